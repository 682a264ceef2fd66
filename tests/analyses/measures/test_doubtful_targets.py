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
    second = microsim.calibrate(first.model, {"b": (0.01, 0.5)}, engine="cohort", jobs=1)
    for name, result in (("first", first), ("second", second)):
        result.save(tmp_path / name, report=False)
        assert (tmp_path / name / "calibrated.yaml").exists() == (result is first)
