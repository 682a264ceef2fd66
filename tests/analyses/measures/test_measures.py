"""Measures and yearly totals, against matrix exponentials and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats
from support import (
    DEAD,
    after,
    assert_within_error,
    exponential,
    mortal,
    one_process,
    simulate,
)

import microsim
from microsim.analyses.measures import report, words

STATES = ["none", "hidden", "early", "late", "dead"]
RATES = {
    (0, 1): 0.06,
    (0, 4): 0.02,
    (1, 2): 0.25,
    (1, 3): 0.15,
    (1, 4): 0.02,
    (2, 4): 0.1,
    (3, 4): 0.4,
}
AGES = {50: 0.25, 53.5: 0.75}
UNDIAGNOSED = 'p in ("none", "hidden")'
MEASURES = {
    "prevalence": {"mean": 'p == "hidden"', "by": "current_age", "at": [52, 58, 60]},
    "incidence": {
        "entries": {"p": ["early", "late"]},
        "among": UNDIAGNOSED,
        "by": "current_age",
        "bands": [50, 55, 62],
        "per": 1000,
    },
    "late": {"entries": {"p": "late"}, "out_of": {"p": ["early", "late"]}, "bands": [0, 10]},
    "age": {
        "mean": "current_age",
        "among": UNDIAGNOSED,
        "by": "calendar_year",
        "bands": [2022, 2025],
    },
    "at_end": {"mean": 'p == "late"', "at": [10]},
}


def natural_history(unit="years", **keys):
    per_year = {"years": 1, "months": 12}[unit]
    states = {name: {"transitions": []} for name in STATES[:-1]} | {"dead": DEAD}
    for (source, target), rate in RATES.items():
        hazard = exponential(rate / per_year)
        states[STATES[source]]["transitions"].append({"to": STATES[target], "hazard": hazard})
    ages = pd.DataFrame({"age": [50, 53.5, 53.5, 53.5]})
    keys = {"measures": MEASURES, "start_year": 2020, "horizon": 10 * per_year} | keys
    population = {"age": {"file": ages, "column": "age"}}
    return one_process(states, time_unit=unit, population=population, **keys)


def shares(time):
    rates = np.zeros((5, 5))
    rates[tuple(zip(*RATES, strict=True))] = list(RATES.values())
    return linalg.expm((rates - np.diag(rates.sum(axis=1))) * time)[0]


def exact_measures():
    def years(first, last):
        return integrate.quad_vec(shares, max(first, 0), min(last, 10))[0]

    found = []
    for age in (52, 58, 60):
        there = sum(share * shares(age - start) for start, share in AGES.items() if start <= age)
        found.append(there[1] / there[:4].sum())
    for first, last in ((50, 55), (55, 62)):
        lived = sum(share * years(first - start, last - start) for start, share in AGES.items())
        found.append(1000 * 0.4 * lived[1] / lived[:2].sum())
    timed = integrate.quad(lambda t: t * shares(t)[:2].sum(), 2, 5)[0] / years(2, 5)[:2].sum()
    mean_age = sum(start * share for start, share in AGES.items())
    return np.array([*found, 0.15 / 0.4, mean_age + timed, shares(10)[3] / shares(10)[:4].sum()])


@pytest.mark.parametrize(
    ("engine", "patients"), [("simpy", 3000), ("vector", 40_000), ("compiled", 40_000)]
)
def test_measures_match_the_matrix_exponential(engine, patients):
    table = simulate(natural_history(), patients, engine).measures
    assert list(table) == ["strategy", "measure", "from", "to", "value", "value_se"]
    assert_within_error(table["value"], exact_measures(), table["value_se"])


def test_the_cohort_engine_closes_in_on_them_as_its_cycle_shortens():
    def error(length):
        model = natural_history(start_year=None, measures=MEASURES | {"age": MEASURES["at_end"]})
        table = microsim.run(model, engine="cohort", cycle_length=length, jobs=1).measures
        assert (table["value_se"] == 0).all()
        return np.delete(table["value"] / exact_measures() - 1, 6)

    coarse, fine = error(1 / 12), error(1 / 24)
    assert np.abs(coarse).max() < 0.03
    assert np.abs(2 * fine - coarse).max() < 3e-4


def test_rates_are_per_year_whatever_the_time_unit():
    by_age = {name: MEASURES[name] for name in ("prevalence", "incidence", "age")}
    years, months = (
        simulate(natural_history(unit, measures=by_age), 2000) for unit in ("years", "months")
    )
    pd.testing.assert_frame_equal(years.measures, months.measures, rtol=1e-8)


@pytest.mark.parametrize("counting", ["start", "half", "end"])
def test_patients_in_cycles_agree_with_the_cohort_engine(counting):
    model = natural_history(
        cycle={"length": 0.7, "counting": counting},
        horizon=9.8,
        measures={k: v for k, v in MEASURES.items() if k != "at_end"},
    )
    exact, drawn = microsim.run(model, engine="cohort", jobs=1), simulate(model, 20_000)
    assert_within_error(
        drawn.measures["value"], exact.measures["value"], drawn.measures["value_se"]
    )
    for column in ("alive", "deaths", "life_years"):
        assert_within_error(
            drawn.by_year[column], exact.by_year[column], drawn.by_year[f"{column}_se"] + 1e-9
        )


def test_a_cycles_deaths_belong_to_the_band_in_which_that_cycle_lies():
    states = {
        "alive": {"transitions": [{"to": "dead", "probability": "0.1 if time < 1 else 0.5"}]},
        "dead": DEAD,
    }
    measures = {"deaths": {"entries": {"p": "dead"}, "bands": [0, 1, 2]}}
    model = one_process(
        states, horizon=2, cycle={"length": 1, "counting": "half"}, measures=measures
    )
    values = microsim.run(model, engine="cohort").measures["value"]
    assert list(values) == pytest.approx([0.1 / 0.95, 0.5 / 0.75])


def test_a_band_holds_its_lower_edge_and_events_can_be_counted():
    alive = {"events": {"visit": {"every": 1}}, "transitions": [after(3.5, "dead")]}
    measures = {
        "visits": {
            "entries": {"p": "visit"},
            "by": "current_age",
            "bands": [40.1, 41.1, 42.1, 50, 60],
        }
    }
    model = one_process({"alive": alive, "dead": DEAD}, population={"age": 40.1}, measures=measures)
    values = simulate(model, 3).measures["value"]
    assert list(values) == pytest.approx([0, 1, 2 / 1.5, np.nan], nan_ok=True)


def test_patients_leave_the_measure_at_the_age_that_ends_their_follow_up():
    measures = {
        "age": {"mean": "current_age", "bands": [0, 20]},
        "last": {"mean": 1, "by": "current_age", "at": [60, 61]},
    }
    ages = {"age": {"distribution": "uniform", "min": 50, "max": 55}}
    results = simulate(
        mortal(exponential(0), population=ages, horizon={"age": 60}, measures=measures), 50
    )
    start = results.patients["attribute.age"]
    mean = ((60 - start) * (60 + start) / 2).sum() / (60 - start).sum()
    assert list(results.measures["value"]) == pytest.approx([mean, 1, np.nan], nan_ok=True)


def test_calendar_years_allow_for_arrivals_and_the_warm_up():
    measures = {
        "since": {"mean": "time", "by": "calendar_year", "at": [2030, 2032]},
        "year": {"mean": "calendar_year", "by": "calendar_year", "bands": [2031, 2032]},
    }
    arrivals = {"rate": 40, "period": 3, "warm_up": 2}
    model = mortal(exponential(0), arrivals=arrivals, start_year=2030, measures=measures)
    table = microsim.run(model, replications=12, jobs=1).measures
    assert_within_error(table["value"], [1, 2, 2031.5 + 1 / 42], table["value_se"])


def test_results_do_not_depend_on_blocks_or_on_other_strategies(monkeypatch):
    model = natural_history(strategies={"a": {}, "b": {}}).with_sampling("sobol")
    whole = simulate(model, 300, replications=4)
    monkeypatch.setattr("microsim.engines.protocol.VECTOR.largest_block", 70)
    cut = simulate(model, 300, replications=4, strategies="b")
    for name in ("measures", "by_year"):
        own = getattr(whole, name).query("strategy == 'b'").reset_index(drop=True)
        pd.testing.assert_frame_equal(getattr(cut, name), own, rtol=1e-6)


@pytest.mark.parametrize("engine", ["vector", "compiled", "cohort"])
def test_the_psa_gives_each_measure_over_the_draws(engine):
    model = mortal(
        exponential("rate"),
        horizon=2,
        parameters={"rate": {"value": 0.3, "distribution": "gamma", "se": 0.1}},
        measures={"deaths": {"entries": {"p": "dead"}, "bands": [0, 2]}},
    )
    result = microsim.psa(model, 50, patients=4000, engine=engine, jobs=1)
    (row,), drawn = result.tables()["psa_measures"].itertuples(), result.parameter_draws["rate"]
    assert row.value == pytest.approx(drawn.mean(), abs=4 * 0.3 / np.sqrt(50 * 4000 * 0.45))
    assert row.value_upper == pytest.approx(drawn.quantile(0.975), abs=0.04)


def test_yearly_totals_match_the_closed_form_and_add_up_to_the_run():
    model = mortal(
        exponential(0.2),
        {"utility": 0.8, "costs": {"care": 100}},
        {"on_transition": {"costs": {"end": 50}}},
        horizon=3.5,
        start_year=2026,
        population_size=1000,
        discount={"costs": 0.05, "effects": 0.02},
    )
    results = simulate(model, 20_000)
    table, alive = results.by_year, 1000 * np.exp(-0.2 * np.array([0, 1, 2, 3, 3.5]))
    assert list(table["year"]) == [2026, 2027, 2028, 2029]
    deaths = -np.diff(alive)
    expected = {"alive": alive[1:], "deaths": deaths, "qalys": 4 * deaths, "cost": 550 * deaths}
    exact = microsim.run(model, engine="cohort")
    for column, values in expected.items():
        assert_within_error(table[column], values, table[f"{column}_se"])
        assert list(exact.by_year[column]) == pytest.approx(values, rel=1e-3)
    for run in (results, exact):
        for column in ("qalys", "cost"):
            total = run.by_year[f"discounted_{column}"].sum()
            assert total == pytest.approx(1000 * run.summary[column][0])


def test_an_event_at_new_year_belongs_to_the_year_that_begins():
    visits = {"events": {"visit": {"first": 0, "every": 1, "costs": {"visits": "10 ** time"}}}}
    model = mortal(exponential(0), visits, horizon=3, cycle={"length": 1}, population_size=1)
    table = simulate(model, 2).by_year
    assert list(table["cost"]) == pytest.approx([1, 10, 100])
    assert list(table["life_years"]) == pytest.approx([1, 1, 1])


def lexis_table():
    cells = [
        (year, age, sex)
        for year in (2020, 2022, 2025)
        for age in range(111)
        for sex in ("male", "female")
    ]
    table = pd.DataFrame(cells, columns=["year", "age", "sex"])
    return table.assign(mx=lexis_rate(table["age"], table["year"], table["sex"] == "male"))


def lexis_rate(age, year, male):
    period = np.select([year >= 2025, year >= 2022], [0.3, 2], 1)
    return 0.002 * (np.floor(age) + 1) * period * np.where(male, 1, 0.5)


@pytest.mark.parametrize(
    ("engine", "patients"),
    [("simpy", 1500), ("vector", 30_000), ("compiled", 30_000), ("cohort", 1)],
)
def test_a_calendar_life_table_follows_each_birth_cohort_through_its_years(engine, patients):
    people = pd.DataFrame({"age": [30.25, 60.6], "male": [1, 0]})
    model = mortal(
        {"family": "life_table", "file": lexis_table(), "year": "calendar"},
        population={name: {"file": people, "column": name} for name in people},
        start_year=2021,
        horizon=6,
    )
    times = (np.arange(6000) + 0.5) / 1000
    hazards = [lexis_rate(age + times, 2021 + times, male) for age, male in people.to_numpy()]
    alive = np.exp(-np.cumsum(hazards, axis=1)[:, 999::1000] / 1000).mean(axis=0)
    table = simulate(model, patients, engine).by_year
    assert_within_error(table["alive"], alive, table["alive_se"] + 1e-9)


def test_calendar_year_is_a_clock_that_a_scenarios_own_name_hides():
    state = {"costs": {"care": "100 * (calendar_year >= 2028)"}}
    dated = mortal(exponential(0), state, start_year=2026, horizon=5)
    named = mortal(exponential(0), state, parameters={"calendar_year": 2030}, horizon=5)
    assert simulate(dated, 2).summary["cost"][0] == pytest.approx(300, rel=1e-5)
    assert simulate(named, 2).summary["cost"][0] == pytest.approx(500)


def test_entries_from_a_fleeting_state_outside_among_get_a_warning():
    states = {
        "well": {"transitions": [{"to": "test", "hazard": exponential(1)}]},
        "test": {"transitions": [{"to": "ill", "immediate": 1}]},
        "ill": {"transitions": [after(1, "dead")]},
        "dead": DEAD,
    }
    measure = {"entries": {"p": "ill"}, "among": 'p == "well"', "bands": [0, 5]}
    assert "entries-not-among" in [
        w.code for w in one_process(states, measures={"m": measure}).warnings
    ]


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ({"at": [1]}, "nothing is measured"),
        ({"mean": 1, "at": [1], "bands": [0, 1]}, "'at' does not belong"),
        ({"entries": {"p": "dead"}, "at": [1]}, "'at' does not belong"),
        ({"entries": {"p": "ded"}, "bands": [0, 1]}, "unknown state or event 'ded'"),
        ({"mean": 1, "bands": [2, 1]}, "do not rise"),
        ({"mean": 1, "at": [1], "by": "calendar_year"}, "Add `start_year`"),
        ({"mean": 1, "at": [1], "by": "current_age"}, "needs the patient's age"),
    ],
)
def test_a_faulty_measure_is_refused(measure, message):
    with pytest.raises(microsim.InputError, match=message):
        mortal(exponential(1), measures={"m": measure})


def with_target(rows, measure="deaths", rate=0.1, **keys):
    measures = {"deaths": {"entries": {"p": "dead"}, "per": 1000}} if measure == "deaths" else {}
    source = {"file": rows} if isinstance(rows, pd.DataFrame) else {"rows": rows}
    target = {"kind": "external", "measure": measure} | source | keys
    return mortal(exponential(rate), measures=measures, validation={"seen": target})


def test_targets_are_tested_by_their_deviance(tmp_path):
    rows = pd.DataFrame(
        [
            {"from": 0, "to": 2, "events": 130, "person_years": 1000},
            {"from": 2, "to": 4, "value": 90, "se": 5},
            {"from": 4, "to": 6, "value": 110, "lower": 90.4, "upper": 129.6},
        ]
    )
    result = microsim.validate(with_target(rows), engine="cohort")
    poisson = np.sqrt(2 * (stats.poisson.logpmf(130, 130) - stats.poisson.logpmf(130, 100)))
    assert list(result.targets["residual"]) == pytest.approx([poisson, -2, 1], abs=1e-3)
    assert result.targets["p_value"][0] == pytest.approx(stats.chi2.sf(poisson**2 + 5, 3), rel=1e-2)
    assert result.missed == ["seen"]
    assert "misses the external target 'seen'" in str(result)
    result.save(tmp_path)
    assert (tmp_path / "figures" / "targets.png").exists()


def test_survival_is_a_measure_and_noise_widens_its_test():
    model = with_target([{"at": 5, "events": 60_653, "n": 100_000}], "survival")
    (row,) = microsim.validate(model, patients=500, replications=1, jobs=1).targets.itertuples()
    assert row.residual == pytest.approx((0.60653 - row.predicted) / row.predicted_se, rel=0.05)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"at": 1, "value": 1, "se": 1}, "need a span of time"),
        ({"from": 0, "value": 1, "se": 1}, "does not say when"),
        ({"from": 0, "to": 11, "value": 1, "se": 1}, "followed only while `time` is 0 to 10"),
        ({"from": 0, "to": 1, "value": 1}, "this row has `value`"),
        ({"from": 0, "to": 1, "events": 1, "n": 5}, "is a rate"),
        ({"from": 0, "to": 1, "value": 1, "se": 0}, "not above 0"),
        ({"from": 0, "to": 1, "value": 1, "lower": 2, "upper": 3}, "do not hold the value"),
    ],
)
def test_a_faulty_target_is_refused(row, message):
    with pytest.raises(microsim.InputError, match=message):
        with_target([row])


def test_a_saved_model_keeps_its_measures_and_targets(tmp_path):
    model = with_target(pd.DataFrame([{"from": 0, "to": 2, "events": 9, "person_years": 100}]))
    again = microsim.load(model.save(tmp_path))
    pd.testing.assert_frame_equal(simulate(again, 200).targets, simulate(model, 200).targets)


def test_a_last_year_that_the_horizon_cuts_short_is_marked():
    results = simulate(mortal(exponential(0), horizon=2.25, start_year=2026), 2)
    table = results.by_year
    assert list(table["share_of_year"]) == [1, 1, 0.25] == pytest.approx(list(table["life_years"]))
    (grid,) = report.yearly_blocks(results.model, table)
    assert list(grid.cells["Year"]) == ["2026", "2027", "2028 (first 25% of it)"]


@pytest.mark.parametrize(
    ("measure", "label"),
    [
        ({"mean": 'p == "hidden"', "among": UNDIAGNOSED}, "Proportion"),
        ({"mean": 'p in ("early", "late")', "per": 100}, "Percentage"),
        ({"mean": 'p == "hidden" and age > 51', "per": 100_000}, "Per 100,000"),
        ({"mean": "current_age"}, "Mean"),
        ({"mean": "current_age", "per": 100}, "Per 100 people"),
        ({"entries": {"p": "late"}, "per": 1e6}, "Per 1,000,000 person-years"),
        (MEASURES["late"] | {"per": 100}, "Percentage"),
        ({"entries": {"p": "dead"}, "out_of": {"p": "late"}}, "Ratio"),
    ],
)
def test_a_measures_axis_names_its_units(measure, label):
    model = natural_history(measures={"own": measure | {"bands": [0, 10]}})
    assert words.unit(model, "own") == label


def test_a_narrow_range_is_shown_with_enough_digits():
    table = pd.DataFrame({"x": [52.34, 0.2], "x_lower": [52.31, 0.1], "x_upper": [52.38, 0.45678]})
    assert words.with_range(table, "x") == ["52.34 (52.31 to 52.38)", "0.2 (0.1 to 0.457)"]
