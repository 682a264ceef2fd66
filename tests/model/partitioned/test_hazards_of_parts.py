"""Kaplan-Meier hazards, splices and floors, against closed forms and sums over fine steps."""

import numpy as np
import pytest
from support import (
    DEAD,
    SCENARIOS,
    after,
    assert_share,
    assert_within_error,
    exponential,
    mortal,
    one_process,
    simulate,
    survival_at,
)

import microsim
from microsim.model.ir.expressions import entry_time_of
from microsim.model.ir.scopes import PATIENT, REPLICATION

TABLE = {"family": "life_table", "file": str(SCENARIOS / "data" / "italy_2002.csv")}
WEIBULL = {"family": "weibull", "shape": 0.6, "scale": 9}
MAN = {"age": 70.4, "male": 1}


def observed(tmp_path, text, **keys):
    (path := tmp_path / "curve.csv").write_text(text)
    return {"family": "kaplan_meier", "file": str(path)} | keys


def curve_of(model):
    return model.arms[0].transitions[0].timing.curve.family(MAN | {entry_time_of("p").key: 0.0})


def general(ages):
    return curve_of(mortal(TABLE, population=MAN)).hazard(ages)


@pytest.mark.parametrize(
    ("between", "expected"),
    [("steps", [1, 0.8, 0.8, 0.4]), ("constant_hazard", [0.8**0.5, 0.8, 0.8 * 0.5**0.5, 0.4])],
)
def test_a_curve_of_points(tmp_path, between, expected):
    hazard = observed(tmp_path, "time,survival\n0,1\n2,0.8\n4,0.4\n10,0.4\n", between=between)
    assert curve_of(mortal(hazard)).survival(np.arange(1.0, 5)) == pytest.approx(expected)
    alive = np.array(expected)[[0, 2]]
    assert_share(survival_at(simulate(mortal(hazard), 20_000), [1, 3]), alive, 20_000)


def test_patient_rows_give_the_product_limit_estimate(tmp_path):
    rows = "ARM,AVAL,CNSR\na,0,0\na,2,1\na,3,0\na,3,1\na,6,0\nb,1,0\n"
    family = curve_of(mortal(observed(tmp_path, rows, where={"ARM": "a"})))
    assert family.survival(np.array([0, 1, 3, 6.0])) == pytest.approx([1, 0.8, 0.8 * 2 / 3, 0])


@pytest.mark.parametrize(
    ("keys", "transition"),
    [({}, {"time_ratio": 0.5}), ({"time_unit": "months"}, {}), ({}, {"clock": "age"})],
)
def test_a_curve_is_never_read_beyond_its_last_time(tmp_path, keys, transition):
    hazard = observed(tmp_path, "time,survival\n10,0.4\n", **keys)
    with pytest.raises(microsim.InputError, match=r"ends at 10 .*splice"):
        mortal(hazard, transition=transition, population=MAN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,survival\n1,0.5\n10,0.6\n", "survival rises"),
        ("time,survival\n1,90\n10,60\n", "from 0 to 1"),
        ("time,survival\n10,0.5\n1,0.4\n", "the time goes back"),
        ("time,alive\n10,0.5\n", "neither survival nor events"),
    ],
)
def test_a_faulty_curve_is_refused(tmp_path, text, message):
    with pytest.raises(microsim.InputError, match=message):
        mortal(observed(tmp_path, text))


def test_a_splice_runs_each_part_on_one_clock_and_a_life_table_by_age():
    months = {"family": "weibull", "shape": 2, "scale": 60, "time_unit": "months"}
    parts = [{"until": 1, "hazard": exponential(0.3)}, {"until": 4, "hazard": months}]
    model = mortal({"splice": [*parts, {"hazard": TABLE}]}, population=MAN)
    later = general(70.4 + np.arange(4.0005, 9, 0.001)).sum() / 1000
    expected = np.array([0.15, 0.3 + 8 / 25, 0.3 + 15 / 25 + later])
    times = np.array([0.5, 3, 9])
    assert curve_of(model).cumulative(times) == pytest.approx(expected)
    assert curve_of(model).inverse(expected) == pytest.approx(times)


@pytest.mark.parametrize(
    ("untils", "message"),
    [([1, 2], "each but the last"), ([None], "two or more"), ([3, 2, None], "must be later")],
)
def test_a_faulty_splice_is_refused(untils, message):
    with pytest.raises(microsim.InputError, match=message):
        mortal({"splice": [{"until": until, "hazard": WEIBULL} for until in untils]})


@pytest.mark.parametrize(
    ("ratio", "by_time"),
    [
        (0.5, lambda t: 0.5),
        ({"clock": "model", "linear": {2: 0.2, 4: 1}}, lambda t: np.interp(t, [2, 4], [0.2, 1])),
        (
            "0.3 if time < 2.5 else exp(-time / 20)",
            lambda t: np.where(t < 2.5, 0.3, np.exp(-t / 20)),
        ),
    ],
)
def test_a_floor_applies_after_the_ratio_to_a_part_in_ten_thousand(ratio, by_time):
    keys = {"hazard_ratio": ratio, "at_least": TABLE, "clock": "model"}
    wait = (
        mortal(WEIBULL, transition=keys, population=MAN, horizon=30).arms[0].transitions[0].timing
    )
    edges = np.linspace(0, 30, 300_001)
    middle = edges[1:] - 5e-5
    own = by_time(middle) * np.diff((edges / 9) ** 0.6)
    exact = np.append(0, np.maximum(own, general(70.4 + middle) * 1e-4).cumsum())
    times, scope = np.array([1.0, 3, 7, 15, 29]), MAN | {PATIENT: 0, REPLICATION: 0}
    spent = np.interp(times, edges, exact)
    assert wait.used(scope, 0.0, times) == pytest.approx(spent, rel=1e-4)
    assert wait.due(scope, 0.0, spent) == pytest.approx(times, rel=3e-4)


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])
def test_a_floor_on_the_state_clock_follows_the_patients_age(engine):
    dying = {"to": "dead", "hazard": exponential(1e-9), "at_least": TABLE, "when": "time < 8"}
    states = {"well": {"transitions": [after(5, "ill")]}, "ill": {"transitions": [dying]}}
    model = one_process(states | {"dead": DEAD}, population=MAN | {"age": 85})
    expected = np.exp(-general(np.array([90.5, 91.5, 92.5])).sum())
    assert_share(survival_at(simulate(model, 1000, engine), [9]), expected, 1000)


@pytest.mark.parametrize("clock", ["state", "model", "age"])
def test_a_life_table_spliced_into_a_floor_follows_the_patients_age(clock):
    floor = {"splice": [{"until": 1, "hazard": exponential(0)}, {"hazard": TABLE}]}
    dying = {"to": "dead", "hazard": exponential(0), "clock": clock, "at_least": floor}
    states = {"well": {"transitions": [after(5, "ill")]}, "ill": {"transitions": [dying]}}
    model = one_process(states | {"dead": DEAD}, population=MAN)
    patient = MAN | {entry_time_of("p").key: 5.0, PATIENT: 0, REPLICATION: 0}
    table = curve_of(mortal(TABLE, population=MAN))
    used = model.arms[0].transitions[1].timing.used(patient, np.float64(6), np.float64(9))
    assert used == pytest.approx(table.between(76.4, 79.4))


@pytest.mark.parametrize(("unit", "codes"), [(None, ["age-in-other-unit"]), ("years", [])])
@pytest.mark.parametrize("is_spliced", [False, True])
def test_a_floor_on_the_age_clock_must_confirm_a_unit_that_is_not_years(unit, codes, is_spliced):
    floor = {"family": "gompertz", "shape": 0.09, "rate": 5e-5}
    if is_spliced:
        floor = {"splice": [{"until": 80, "hazard": exponential(0)}, {"hazard": floor}]}
    by_age = {"clock": "age", "at_least": floor | {"time_unit": unit}}
    model = mortal(WEIBULL | {"time_unit": "years"}, {}, by_age, population=MAN, time_unit="months")
    assert [warning.code for warning in model.warnings] == codes


def test_the_cohort_engine_and_events_take_a_floor():
    floored = {"hazard": exponential(0.1), "at_least": exponential(0.25)}
    model = mortal(floored["hazard"], transition=floored, cycle={"length": 1})
    assert survival_at(simulate(model, engine="cohort"), [4]) == pytest.approx(np.exp(-1))
    model = mortal(exponential(0), state={"events": {"fall": floored | {"costs": {"care": 1}}}})
    total = simulate(model, 2000).summary
    assert_within_error(total["cost"], 2.5, total["cost_se"])


def test_a_floor_under_steps_is_added_to_them_with_a_warning(tmp_path):
    hazard = observed(tmp_path, "time,survival\n2,0.5\n10,0.5\n")
    model = mortal(hazard, transition={"at_least": exponential(0.1)})
    assert "between: constant_hazard" in str(model.warnings[0])
    assert_share(survival_at(simulate(model, 20_000), [3]), 0.5 * np.exp(-0.3), 20_000)
