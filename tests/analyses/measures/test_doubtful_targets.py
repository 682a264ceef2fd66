"""Measures and targets that would give a wrong figure are refused or warned of."""

import pytest
from support import DEAD, exponential, mortal, one_process

import microsim
from microsim import InputError

DEATHS = {"deaths": {"entries": {"p": ["dead"]}, "by": "current_age"}}
COUNT = {"events": 10, "person_years": 100}


def with_target(rows, measure="deaths", **keys):
    target = {"kind": "external", "measure": measure, "rows": rows}
    keys = {"measures": DEATHS, "population": {"age": 50}, "validation": {"seen": target}} | keys
    return mortal(exponential(0.1), **keys)


def test_staying_in_a_state_is_not_counted_as_entering_it():
    ways = [{"to": "ill", "probability": 0.9}, {"to": "dead", "probability": 0.1}]
    measures = {"onsets": {"entries": {"p": ["ill"]}, "by": "time", "bands": [0, 10]}}
    with pytest.raises(InputError, match="staying would be an entry"):
        one_process(
            {"ill": {"transitions": ways}, "dead": DEAD}, cycle={"length": 1}, measures=measures
        )


def test_cycles_cannot_choose_entries_by_a_running_clock():
    measures = {"deaths": DEATHS["deaths"] | {"among": "current_age < 57", "bands": [50, 60]}}
    model = mortal(exponential(0.1), measures=measures, population={"age": 50})
    with pytest.raises(InputError, match="at different moments"):
        model.with_cycle_length(1)


@pytest.mark.parametrize(
    ("bands", "cause"),
    [
        ([(50, 55), (55, 60)], None),
        ([(50, 54), (55, 59)], "does not include its `to`"),
        ([(50, 60), (50, 60)], "the same band"),
        ([(40, 60)], "only part of ages 40 to 60"),
        ([(55, 80)], "only part of ages 55 to 80"),
    ],
)
def test_doubtful_bands_are_warned_of(bands, cause):
    warnings = with_target([{"from": a, "to": b} | COUNT for a, b in bands]).warnings
    assert [cause in warning.cause for warning in warnings] == [True] * bool(cause)


def test_lopsided_limits_and_a_percentage_are_refused():
    with pytest.raises(InputError, match="too lopsided"):
        with_target([{"from": 50, "to": 60, "value": 200, "lower": 5, "upper": 1114}])
    with pytest.raises(InputError, match="a share cannot be above 1"):
        with_target([{"at": 5, "value": 90, "se": 1}], "survival")


def test_one_replication_of_an_open_population_tests_nothing():
    model = with_target(
        [{"at": 5, "value": 0.6065, "se": 0.001}], "survival", arrivals={"rate": 20}
    )
    verdicts = [microsim.run(model, replications=n, jobs=1).targets["verdict"][0] for n in (1, 2)]
    assert verdicts == ["untested", "pass"]


def test_a_second_calibration_writes_no_file_that_would_lose_the_first(tmp_path):
    target = {
        "kind": "calibration",
        "measure": "survival",
        "rows": [{"at": 5, "events": 50, "n": 100}],
    }
    keys = {"parameters": {"a": 0.05, "b": 0.05}, "validation": {"seen": target}}
    file = mortal(exponential("a + b"), cycle={"length": 1}, **keys).save(tmp_path / "model")
    first = microsim.calibrate(file, {"a": (0.01, 0.5)}, engine="cohort", jobs=1)
    for folder in (tmp_path / "once", tmp_path / "again"):
        second = microsim.calibrate(first.model, {"b": (0.01, 0.5)}, engine="cohort", jobs=1)
        for name, result in (("first", first), ("second", second)):
            result.save(folder / name, report=False)
            assert (folder / name / "calibrated.yaml").exists() == (result is first)
        file = folder / "first" / "calibrated.yaml"
        first = microsim.calibrate(file, {"a": (0.02, 0.4)}, set={"b": 0.04}, jobs=1)


def test_calibration_names_the_targets_that_a_choice_of_strategies_leaves_out():
    rows = [{"at": 5, "events": 50, "n": 100}]
    seen = {
        "first": {"kind": "internal", "strategy": "a", "measure": "survival", "rows": rows},
        "second": {"kind": "internal", "strategy": "b", "n": 100, "survival": {5: 0.5}},
    }
    keys = {"strategies": {"a": {}, "b": {}, "c": {}}, "validation": seen, "cycle": {"length": 1}}
    model = mortal(exponential("rate"), parameters={"rate": 0.1}, **keys)

    def calibrated(strategies, targets=None):
        bounds = {"rate": (0.01, 0.5)}
        return microsim.calibrate(model, bounds, targets, strategies=strategies, jobs=1)

    for kept, lost in (("a", "second"), ("b", "first")):
        (warning,) = calibrated([kept]).warnings
        assert warning.cause.endswith(f"leaves out the strategy of '{lost}'")
    assert not calibrated(["a"], "first").warnings
    for strategies, targets in ((["a"], "second"), (["c"], None)):
        with pytest.raises(InputError, match="leaves out the strategy of"):
            calibrated(strategies, targets)


def from_file(tmp_path, text, per=1, **keys):
    (file := tmp_path / "seen.csv").write_text(text)
    target = {"kind": "external", "measure": "old", "file": file} | keys
    measures = {"old": {"mean": "current_age > 52", "per": per}}
    keys = {"measures": measures, "population": {"age": 50}, "validation": {"seen": target}}
    return mortal(exponential(0.1), **keys)


def test_a_column_of_a_target_file_that_is_not_read_is_named(tmp_path):
    with pytest.raises(InputError, match=r"has `value` \(not read: 'stderr'\)"):
        from_file(tmp_path, "at,value,stderr\n1,0.2,0.01\n")
    text = "at,events,n,valeu,sex,source\n1,2,9,0.2,m,A\n2,3,9,0.3,m,A\n3,4,9,0.4,f,B\n"
    numbers, groups = from_file(tmp_path, text).warnings
    assert "'valeu' is not read" in numbers.cause and "meant for 'value'" in numbers.remedy
    assert "'sex' is not read" in groups.cause
    assert from_file(tmp_path, text, where={"sex": "m"}).warnings == (numbers,)


@pytest.mark.parametrize("per", [1, 100, 1000])
def test_percent_signs_in_a_target_file_are_read_in_the_measures_units(tmp_path, per):
    model = from_file(tmp_path, "at,value,se\n1,25%,2%\n", per)
    row = microsim.validate(model, patients=10, jobs=1).targets.iloc[0]
    assert [row.observed, row.observed_upper] == pytest.approx([0.25 * per, 0.2892 * per], rel=1e-4)
    with pytest.raises(InputError, match="percentages, which the other columns do not match"):
        from_file(tmp_path, "at,value,se\n1,25%,2\n", per)


def test_a_prevalence_above_its_whole_is_refused(tmp_path):
    with pytest.raises(InputError, match="a share cannot be above 1"):
        from_file(tmp_path, "at,value,se\n1,25,2\n")


@pytest.mark.parametrize(
    ("rate", "patients", "weak"), [(0.1, 80, True), (1e-5, 50, True), (0.1, 5000, False)]
)
def test_a_pass_that_rests_on_few_patients_says_so(rate, patients, weak):
    rows = [{"from": 50, "to": 60, "events": 100, "person_years": 100 / rate}]
    target = {"kind": "external", "measure": "deaths", "rows": rows}
    keys = {"measures": DEATHS, "population": {"age": 50}, "validation": {"seen": target}}
    model = mortal(exponential(rate), **keys)
    shown = str(microsim.validate(model, patients=patients, replications=1, jobs=1))
    assert "is consistent with" in shown and ("weak" in shown) == weak


@pytest.mark.parametrize("plot", ["plot_validation", "plot_difference", "plot_risk_groups"])
def test_a_plot_of_a_cohort_is_refused_where_there_are_only_targets(plot):
    model = with_target([{"from": 50, "to": 60} | COUNT])
    result = microsim.validate(model, patients=50, replications=1, engine="vector", jobs=1)
    with pytest.raises(InputError, match="plot_target"):
        getattr(result, plot)()
