"""The forms that observed data come in, and what is said when they cannot be read."""

import numpy as np
import pandas as pd
import pytest
from support import SHARED, exponential, mortal, needs_shared

import microsim
from microsim.analyses.validation.api import validate
from microsim.estimation.kaplan_meier import kaplan_meier

FAST = {"engine": "vector", "jobs": 1, "patients": 2000}
ILL = {"disease": ["ill"]}
ROWS = "time,event\n1,1\n2,0\n3,1\n4,1\n"


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("time,survival\n1,0.9\n3,0.75\n", {"n": 80}),
        ("time,survival,n\n0,100,80\n3,75,\n1,90,NA\n", {}),
        ("Time (months);Survival (%);N\n12;90,0;80\n36;75,0;80\n", {}),
        ("Table 2\n\ntime\tsurvival\n365.25\t90%\n1095.75\t75%\n", {"n": 80, "time_unit": "days"}),
        (
            "arm,t,os\nA,1,.9\nB,1,.5\nA,3,.75\n",
            {"n": 80, "time": "t", "column": "os", "where": {"arm": "a"}},
        ),
    ],
)
def test_published_figures_however_they_are_typed(scenario, write, text, keys):
    result = validate(scenario(), write("f.csv", text), **keys, **FAST)
    assert result.table[["time", "observed", "n"]].to_numpy() == pytest.approx(
        np.array([[1, 0.9, 80], [3, 0.75, 80]])
    )
    assert result.warnings == ()


def test_without_n_the_differences_are_still_given(scenario, write):
    result = validate(scenario(), write("f.csv", "time,survival\n2,50\n"), **FAST)
    row = result.table.iloc[0]
    assert row["difference"] == row["predicted"] - 0.5
    assert np.isnan(row[["observed_lower", "difference_upper", "p_value"]].tolist()).all()
    assert (row["verdict"], result.missed) == ("untested", [])


def test_numbers_at_risk_and_intervals_bring_back_greenwoods_errors(scenario, trial):
    rows = trial(2000, 0.1)
    curve = kaplan_meier(rows["time"].to_numpy(), rows["event"].to_numpy() > 0, np.r_[2.0:11:2])
    at_risk = {time: int((rows["time"] >= time).sum()) for time in (0, 3, 6, 9, 11)}
    plain = curve[["time", "survival"]]

    def widths(file, **keys):
        table = validate(scenario(), file, **keys, **FAST).table
        return (table["observed_upper"] - table["observed_lower"]).to_numpy()

    truth = (curve["upper"] - curve["lower"]).to_numpy()
    assert widths(curve[["time", "survival", "lower", "upper"]]) == pytest.approx(truth)
    assert widths(curve[["time", "survival", "at_risk"]], n=2000) == pytest.approx(truth, rel=0.08)
    assert widths(plain, at_risk=at_risk) == pytest.approx(truth, rel=0.08)
    table = pd.DataFrame(at_risk.items(), columns=["years", "n.risk"])
    assert widths(plain, at_risk=table) == pytest.approx(truth, rel=0.08)
    assert widths(plain, n=2000)[-1] < 0.7 * truth[-1]


def test_a_digitised_curve_in_a_scenario_gives_what_its_patients_would(scenario, trial, write):
    rows = trial(300, 0.1)
    curve = kaplan_meier(12 * rows["time"].to_numpy(), rows["event"].to_numpy() > 0)
    points = curve[(curve["events"] > 0) | (curve.index == 299)]
    write(
        "curve.txt", "".join(f"{p.time:.2f}\t{100 * p.survival:.2f}\n" for p in points.itertuples())
    )
    counts = (f"{12 * year},{(rows['time'] >= year).sum()}\n" for year in range(12))
    write("risk.csv", "time,at_risk\n" + "".join(counts))
    cohort = "{kind: external, file: curve.txt, at_risk: risk.csv, time_unit: months}"
    rebuilt = validate(scenario(f"validation: {{c: {cohort}}}"), **FAST)
    real = validate(scenario(), rows, **FAST)
    for column in ("time", "observed", "observed_lower"):
        assert rebuilt.table[column].tolist() == pytest.approx(
            real.table[column].tolist(), abs=0.01
        )
    assert rebuilt.table["at_risk"].tolist() == real.table["at_risk"].tolist()
    for column in ("observed_events", "expected_events", "observed_mean"):
        assert rebuilt.summary[column][0] == pytest.approx(real.summary[column][0], rel=0.03)
    assert rebuilt.summary["form"][0] == "digitised"
    assert "percentages" in rebuilt.summary["cleaning"][0]


@needs_shared
@pytest.mark.parametrize("file", ["radio.csv", "radioscanit.txt", "radiodigit.csv"])
def test_bonners_curves_as_they_are(scenario, file):
    folder = SHARED / "outside/digitised/bonner2006"
    keys = {"at_risk": folder / "at_risk.csv", "n": 213, "time_unit": "months"}
    table = validate(scenario(), folder / file, times=[10, 14.4, 15.4], **keys, **FAST).table
    assert table["at_risk"][0] == 122
    assert table["observed"][1] > 0.5 > table["observed"][2]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("time,event\n" + "".join(f"{5 * t},1\n" for t in range(1, 40)), {}, "better as months"),
        ("time,event\n400,1\n900,0\n", {}, "run to 900 years"),
        ("time,survival\n5,.6\n12,.3\n", {}, "1 of the times are beyond the horizon"),
        ("months,event\n10,1\n20,0\n", {"time_unit": "weeks"}, "'months' is read as weeks"),
        ("time,event,arm\n1,1,A\n2,0,B\n", {}, "every 'arm' (A, B)"),
        ("id,time,event\n7,1,1\n7,2,0\n", {}, "'id' has 1 values"),
        ("entry,time,event\n0,1,1\n1,2,0\n", {}, "late entry"),
        ("time,CNSR\n1,0\n2,1\n", {"event": "CNSR"}, "its name suggests censoring"),
        ("time,event\n1,0\n2,1\n3,2\n", {"event_value": 1}, "count as censoring"),
        ("time,survival,n\n1,.9,50\n2,.8,30\n", {}, "read as numbers at risk"),
        (ROWS, {"cause": ILL}, "no row has a competing event"),
        (ROWS, {"subgroup": "age > 60"}, "all its rows are taken"),
        ("time,event\n" + "1,1\n2,1\n" * 5, {}, "only 2 distinct times"),
    ],
)
def test_what_is_doubtful_gets_a_warning(scenario, write, text, keys, words):
    result = validate(scenario(), write("f.csv", text), **keys, **FAST)
    assert words in " ".join(map(str, result.warnings))


def test_years_in_a_model_of_months_get_a_warning(scenario, trial):
    model = scenario("time_unit: months")
    warnings = validate(model, trial(200, 1.2, censoring=0.8), **FAST).warnings
    assert "far better as years" in str(warnings[0])


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("time,event\n1,1\n2,2\n", {}, "line 3: column 'event': it is unclear which code"),
        ("time,event\n1,1\n-2,0\n", {}, "line 3: column 'time'"),
        ("time,event\n1,1\n,0\n", {}, "line 3: column 'time': a value is missing"),
        ("time,event\n0,1\n0,0\n", {}, "every time is 0"),
        ("t,event\n1,1\n", {}, "--time"),
        ("time,dead\n1,1\n", {}, "--event"),
        ("time,event,survival\n1,1,0.5\n", {}, "may be a patient or a point"),
        ("time,survival\n3,.8\n1,.7\n", {}, "line 2: column 'survival': survival rises"),
        ("time,survival\n1,.8\n1,.7\n", {}, "line 3: column 'time': a time comes twice"),
        ("time,survival\n1,120\n", {}, "line 2"),
        ("time,survival\n12,.8\n", {}, "no time is between 0 and the horizon"),
        ("time,survival\n0,1\n1,.8\n", {"times": [1]}, "'times' does not belong"),
        ("time,survival,lower,upper\n1,80,.7,.9\n", {}, "does not enclose"),
        ("time,survival,lower\n1,.8,.7\n", {}, "one limit"),
        ("time,survival,at_risk\n1,.8,90\n", {"n": 50}, "exceed n"),
        ("time,survival,n\n1,.8,90\n", {"n": 50}, "had 90 patients"),
        ("time,survival\n1,.8\n2,.7\n", {"digitised": True}, "--at-risk"),
        ("time,survival\n1,.8\n", {"cause": ILL}, "is named event or incidence"),
        ("time,event\n1,1\n2,2\n", {"cause": ILL, "event_value": 1}, "censored_value"),
        ("time,event\n1,0\n2,1\n3,2\n", {"cause": ILL, "censored_value": 0}, "is the cause"),
        ("time,event\n1,0\n2,1\n3,2\n", {"event_value": 1, "censored_value": 0}, "line 4"),
        ("time,event,site\n1,1,liver\n", {"subgroup": 'site == "colon"'}, "no such value"),
        ("time,event,age\n1,1,60\n", {"subgroup": 'age > 1 and site == "colon"'}, "no column site"),
        ("time,event,age\n1,1,60\n", {"subgroup": "age > 70"}, "no row of the file is in it"),
        (ROWS, {"subgroup": "1"}, "--subgroup: this does not tell patients apart"),
        (ROWS, {"where": {"event": "yes"}}, "--where: no row has 'yes'"),
        (ROWS, {"n": 5}, "--n: n is 5 but the file gives 4"),
        (ROWS, {"times": [5]}, "beyond the horizon or the follow-up"),
        (ROWS, {"until": {"disease": "il"}}, "Did you mean 'ill'"),
        (ROWS, {"strategy": "bass"}, "--strategy: unknown strategy 'bass'. Did you mean 'base'"),
        (ROWS, {"time_units": "days"}, "Did you mean 'time_unit'"),
    ],
)
def test_what_cannot_be_read_is_refused(scenario, write, text, keys, words):
    with pytest.raises(microsim.InputError) as error:
        validate(scenario(), write("f.csv", text), **keys, **FAST)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("n: 9", "the cohort has no data"),
        ("incidence: {1: 0.2}", "'incidence' does not fit this endpoint"),
        ("cause: {disease: ill}, incidence: {1: 0.2, 2: 0.1}", "incidence falls"),
        ("survival: {1: 0.8}, intervals: {1: [70, 90]}", "not two proportions around 0.8"),
        ("survival: {1: 0.8}, intervals: {2: [0.7, 0.9]}", "no figure is at 2"),
        ("survival: {1: 0.8}, at_risk: {0: 9, 1: 10}", "numbers at risk rise"),
        ("survival: {1: 0.8}, event: died", "'event' does not belong"),
    ],
)
def test_a_scenarios_own_figures_are_checked_when_it_loads(scenario, keys, words):
    with pytest.raises(microsim.InputError, match=f"line 18: validation.c.*{words}"):
        microsim.load(scenario(f"validation: {{c: {{kind: external, {keys}}}}}"))


def test_each_endpoint_of_adtte_has_its_own_unit(scenario):
    rows = pd.DataFrame({"AVAL": [12, 24, 36, 48], "CNSR": [0, 1, 0, 0]})
    adtte = pd.concat(
        [rows.assign(PARAMCD="OS", AVALU="MONTHS"), rows.assign(PARAMCD="PFS", AVALU="DAYS")]
    )
    keys = {"where": {"PARAMCD": "OS"}} | FAST
    table = validate(scenario(), adtte, **keys).table.set_index("time")
    assert table.loc[[1, 3], "observed"].tolist() == pytest.approx([0.75, 0.375])
    with pytest.raises(microsim.InputError, match="the times are in months"):
        validate(scenario(), adtte, time_unit="weeks", **keys)


def test_counted_rows_give_what_the_repeated_rows_do(scenario):
    grouped = pd.DataFrame({"time": [1, 2, 2, 3, 4], "event": [1, 1, 0, 1, 0]})
    grouped["count"] = [9, 14, 5, 0, 52]
    repeated = grouped.loc[grouped.index.repeat(grouped["count"]), ["time", "event"]]
    counted = validate(scenario(), grouped, count="count", n=80, **FAST)
    pd.testing.assert_frame_equal(counted.summary, validate(scenario(), repeated, **FAST).summary)
    assert counted.table.set_index("time").loc[2, "observed"] == pytest.approx(57 / 80)
    assert "--count" in " ".join(map(str, validate(scenario(), grouped, **FAST).warnings))
    with pytest.raises(microsim.InputError, match="not a whole number"):
        validate(scenario(), grouped.assign(count=1.5), count="count", **FAST)


@pytest.mark.parametrize("keys", [{"covariates": "male"}, {"subgroup": "male == 1"}])
def test_a_column_coded_1_and_2_is_not_taken_for_one_of_1_and_0(keys):
    population = {"male": {"distribution": "bernoulli", "p": 0.5}}
    model = mortal(exponential(0.1), transition={"hazard_ratio": "2**male"}, population=population)
    rows = pd.DataFrame({"time": [1, 2, 3, 4], "event": 1, "male": [1, 2, 2, 1]})
    with pytest.raises(microsim.InputError, match="'male' is 1 or 0"):
        validate(model, rows, **keys, **FAST)


@pytest.mark.parametrize(("value", "warned"), [("A", 1), ("Y", 0)])
def test_rows_that_where_cannot_place_are_told_of_unless_it_is_a_flag(scenario, value, warned):
    rows = pd.DataFrame({"time": [1, 2, 3, 4], "event": 1, "kept": [value, value, value, None]})
    result = validate(scenario(), rows, where={"kept": value}, **FAST)
    assert [w.code for w in result.warnings] == ["rows-not-assigned"] * warned
