"""The purpose-made extract gives exactly what its dates imply."""

import copy
from datetime import date

import numpy as np
import pandas as pd
import pytest
from support import assert_within_error, simulate

from microsim.model import build
from microsim.registry.api import run_study
from microsim.registry.words import rows_of
from microsim.scenario.schema import Scenario

END = "2010-12-31"
STAYS = [
    ("acute_366", "mild", None, "2005-01-01", END),
    ("both_parts", "mild", None, "2005-01-01", END),
    ("dies_on_day", "mild", "cirrhosis", "2005-01-01", "2006-01-01"),
    ("dies_on_day", "cirrhosis", "death", "2006-01-01", "2006-01-01"),
    ("first_day", "mild", None, "2001-01-01", END),
    ("just_15", "mild", None, "2005-01-01", END),
    ("last_day", "mild", None, "2009-12-31", END),
    ("listed_after", "mild", None, "2005-01-01", END),
    ("nearly_90", "mild", "death", "2005-01-01", "2005-03-01"),
    ("plain", "mild", None, "2005-01-01", END),
    ("prevalent", "cirrhosis", None, "2005-01-01", END),
    ("progresses", "mild", "cirrhosis", "2005-01-01", "2006-01-01"),
    ("progresses", "cirrhosis", "operated", "2006-01-01", "2008-01-01"),
    ("progresses", "operated", "death", "2008-01-01", "2009-01-01"),
    ("seen_365", "mild", None, "2005-01-01", END),
    ("skips", "mild", "operated", "2005-01-01", "2006-01-01"),
    ("skips", "operated", None, "2006-01-01", "2008-01-01"),
]


def days(start, stop):
    return (date.fromisoformat(stop) - date.fromisoformat(start)).days or 0.5


def test_flow_counts_who_left_at_each_rule(result):
    assert result.flow.to_numpy().tolist() == [
        ["People", 0, 27],
        ["Index rule not met", 2, 25],
        ["Incomplete or impossible personal data", 4, 21],
        ["Index date outside 2001-01-01 to 2009-12-31", 2, 19],
        ["Observed for under 365 days before the index date", 1, 18],
        ["Wash-out: acute in those days", 1, 17],
        ["Younger than 15", 1, 16],
        ["Older than 89", 1, 15],
        ["Excluded: other", 1, 14],
        ["Excluded: listed", 1, 13],
        ["Treated", 1, 12],
    ]
    assert list(result.cohort.query("treated == 1")["patient"]) == ["skips"]


def test_episodes_are_exactly_those_expected(result):
    episodes = result.episodes.merge(result.cohort[["patient", "index_date"]])
    found = [
        (patient, state, None if pd.isna(to) else to, str(index + pd.Timedelta(days=start))[:10])
        for patient, state, to, index, start in zip(
            *(episodes[c] for c in ("patient", "from", "to", "index_date")),
            (episodes["start"] * 365.25).round(),
            strict=True,
        )
    ]
    assert found == [stay[:4] for stay in STAYS]
    lengths = 365.25 * (episodes["stop"] - episodes["start"])
    assert list(lengths) == pytest.approx([days(*stay[3:]) for stay in STAYS], abs=1e-9)


def test_person_time_is_split_on_the_65th_birthday(result):
    table = rows_of(result.person_years, group="cohort").set_index(["state", "age_class", "sex"])
    found = 365.25 * table["person_years"]
    for state in ("mild", "cirrhosis", "operated"):
        expected = sum(days(*stay[3:]) for stay in STAYS if stay[1] == state)
        assert found[state, "all", "all"] == pytest.approx(expected)
    assert found["cirrhosis", "65+", "male"] == pytest.approx(days("2007-07-01", "2008-01-01"))
    assert found["mild", "65+", "female"] == pytest.approx(59)
    assert found["mild", "15-64", "male"] == pytest.approx(3 * 365)
    rates = rows_of(result.transition_rates, group="cohort", sex="all", to="operated")
    rates = rates.set_index(["from", "age_class"])
    assert rates.loc[("cirrhosis", "15-64"), "events"] == 0
    assert rates.loc[("cirrhosis", "65+"), "rate"] == pytest.approx(365.25 / 184)


def test_each_cost_falls_in_its_state_and_year(result):
    costs = rows_of(result.costs, group="cohort", age_class="all")
    costs = costs.set_index(["state", "phase", "category"])
    totals = costs["total"].drop("all", level="phase").drop("all", level="category")
    assert totals[totals != 0].to_dict() == {
        ("mild", "first_year", "drugs"): 20.5 + 30.25 - 0.25,
        # The prevalent case's first year runs from its first code, half a year before the index.
        ("cirrhosis", "first_year", "stays"): 100 + 1000 + 400,
        ("cirrhosis", "later", "stays"): 10,
        ("operated", "first_year", "stays"): 5000 + 2000,
        ("operated", "later", "stays"): 300,
    }
    first_year = costs.loc["cirrhosis", "first_year", "all"]
    assert first_year["cost"] == pytest.approx(1500 / ((181 + 365 + 0.5) / 365.25))


def test_every_fault_is_counted_with_its_line(result):
    table = result.data_quality.query("count > 0").set_index(["data", "problem"])
    assert table["count"].to_dict() == {
        ("people", "no identifier"): 1,
        ("people", "duplicate row"): 1,
        ("people", "rows that disagree about one person"): 2,
        ("people", "only the year of birth"): 1,
        ("people", "missing or unknown sex"): 1,
        ("people", "missing or impossible date of birth"): 1,
        ("people", "birth, entry, exit and death out of order"): 1,
        ("stays", "unknown patient"): 1,
        ("stays", "missing or impossible date"): 1,
        ("stays", "dated before birth"): 1,
        ("stays", "dated after death"): 1,
        ("stays", "dated after exit"): 1,
        ("stays", "dated after the period"): 1,
        ("stays", "dated before the period"): 1,
        ("stays", "missing cost"): 1,
        ("stays", "duplicate row"): 1,
        ("drugs", "negative cost"): 1,
        ("episodes", "stay that begins on the last day of follow-up"): 1,
    }
    assert table.loc[("stays", "unknown patient"), "first"].endswith("stays.csv, line 38")


def test_charlson_reads_only_the_time_before_the_index_date(result):
    scores = result.cohort.set_index("patient")["charlson"]
    # An infarction, and severe liver disease in place of mild. Then hepatitis coded 571.40.
    assert scores[scores > 0].to_dict() == {"prevalent": 1 + 3, "both_parts": 1}


def test_visits_show_the_state_as_coded(result):
    visits = rows_of(result.visits, patient="progresses")
    assert list(visits["state"]) == ["mild", "cirrhosis", "operated", "cirrhosis", "death"]
    assert list((visits["time"] * 365.25).round()) == [0, 365, 1095, 1247, 1461]
    assert result.panel_model["misclassification"] == {"operated": ["cirrhosis"]}


def test_population_rates_have_the_right_denominators(result):
    rates = rows_of(result.population_rates, age_class="all", sex="male").set_index("measure")
    gone = ["2004-01-01", END, "2009-01-01", "2008-01-01", "2006-01-01"]
    lived = sum(days("2000-01-01", end) for end in gone)
    assert rates.loc["population_mortality", "rate"] == pytest.approx(3 / (lived / 365.25))
    # From the first day of inclusion to the index date or death, both days included.
    waited = days("2001-01-01", "2004-01-01") + 4 * days("2001-01-01", "2005-01-01") + 5
    assert rates.loc["incidence", "rate"] == pytest.approx(4 / (waited / 365.25))
    # Women under 90 at the end: 12 cases (5 of them outside the cohort), 2 excluded, 1 well.
    women = rows_of(result.population_rates, measure="prevalence", age_class="all", sex="female")
    assert women[["events", "at_risk"]].to_numpy().tolist() == [[13, 16]]


def test_each_sex_is_standardised_to_the_same_ages(result):
    rates = rows_of(result.population_rates, measure="population_mortality")
    weights = rows_of(rates, sex="all")["at_risk"].iloc[1:]
    for sex in ("female", "male"):
        own = rows_of(rates, sex=sex)
        expected = np.average(own["rate"].iloc[1:], weights=weights)
        assert own["standardised"].iloc[0] == pytest.approx(expected)


def test_the_scenario_keeps_the_mean_and_spread_of_age(result):
    model = result.scenario | {"horizon": 0.01}
    (_, patients), *_ = simulate(build(Scenario.model_validate(model)), 5000).replay()
    drawn, ages = patients["attribute.age"], result.cohort.query("treated == 0")["age"]
    assert_within_error(drawn.mean(), ages.mean(), drawn.sem())
    squares = (drawn - ages.mean()) ** 2
    assert_within_error(squares.mean(), ages.var(ddof=0), squares.sem())


def test_the_scenario_charges_only_what_is_left_of_a_first_year(result):
    # The one patient who starts with cirrhosis has had it for 184 days.
    scenario = copy.deepcopy(result.scenario) | {"horizon": 1}
    for name, parameter in scenario["parameters"].items():
        if name.startswith(("rate", "cost_mild")):
            scenario["parameters"][name] = 0 * parameter["value"]
    first, later = (
        scenario["parameters"][f"cost_cirrhosis_stays_{phase}"]["value"]
        for phase in ("first_year", "later")
    )

    def cost_from(start):
        scenario["processes"]["disease"]["start"] = start
        return simulate(build(Scenario.model_validate(scenario)), 10).summary["cost"].item()

    assert cost_from("cirrhosis") == pytest.approx((181 * first + 184 * later) / 365, rel=1e-5)
    mild = scenario["processes"]["disease"]["states"]["mild"]
    mild["transitions"][0]["hazard"] = {"family": "exponential", "rate": 1e9}
    assert cost_from("mild") == pytest.approx(first)


def test_the_scenario_says_what_it_borrows(result):
    assert "nobody was followed in operated at 15-64" in str(result.warnings[-1])


@pytest.fixture(scope="module")
def varied(extract):
    study = extract(
        study=("file: stays.csv\n", "duplicates: keep\n    file: stays.csv\n"),
        people=("", "unborn,2025-01-01,F,,,\n"),
    )
    options = "scenario: {by_sex: true, group: cohort, utilities: {mild: 0.9}, horizon: 20}"
    text = study.read_text().replace("max: 89", "max: 64")
    study.write_text(f"{text}reversible: true\n{options}\n")
    return run_study(study)


def test_reversible_states_and_kept_duplicates(varied):
    path = rows_of(varied.episodes, patient="progresses")
    assert list(path["to"]) == ["cirrhosis", "operated", "cirrhosis", "death"]
    costs = rows_of(varied.costs, group="cohort", state="cirrhosis", age_class="all", phase="all")
    assert costs["total"].iloc[-1] == 1510 + 1000 + 300


def test_an_age_limit_does_not_cut_follow_up_short(varied):
    # Of the two who die, one joins at 62 and dies at 66.
    assert varied.mortality_ratios["deaths"].iloc[0] == 2
    old = rows_of(varied.population_rates, age_class="65+", sex="all").set_index("measure")
    years = days("2007-07-01", "2009-01-01") / 365.25
    assert list(old.loc["cohort_mortality", ["events", "at_risk"]]) == pytest.approx([1, years])
    followed = rows_of(varied.person_years, group="cohort", age_class="65+", sex="all")
    assert followed["person_years"].sum() == pytest.approx(years)
    assert old.loc["incidence", "at_risk"] == 0
    incidence = varied.population_rates.iloc[0]
    assert incidence["standardised"] == pytest.approx(incidence["rate"], rel=0.2)


def test_people_outside_the_period_are_counted(varied):
    assert rows_of(varied.data_quality, rule="adds no time at risk")["count"].item() == 1


def test_scenario_options(varied):
    assert not varied.model.warnings
    rate = varied.scenario["parameters"]["rate_mild_to_cirrhosis_15_64_male"]["value"]
    assert rate == pytest.approx(2 / (3 * 365 / 365.25), rel=1e-5)
    summary = simulate(varied.model, 200).summary.iloc[0]
    assert 0.9 * summary["life_years"] < summary["qalys"] < summary["life_years"] <= 20
