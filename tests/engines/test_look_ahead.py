"""A value need be valid only at the times that patients reach."""

import numpy as np
import pytest
from support import (
    DEAD,
    after,
    assert_share,
    build,
    exponential,
    one_process,
    simulate,
    survival_at,
)

import microsim
from microsim.engines.block import Block
from microsim.engines.history import first_difference
from microsim.engines.protocol import COMPILED, SIMPY, VECTOR

STAGES = {"stages": {"columns": ["gfr", "smr"], "rows": [[10, 3], [30, 1]]}}
UNEVEN = {"start_at": {"distribution": "uniform", "min": 12, "max": 60}}


def kidney(ratio, *leave, state=None, **keys):
    """The marker passes 30 at time 2 and 10 at time 6. Only those with the disease die."""
    dying = {"to": "dead", "hazard": exponential(0.05), "hazard_ratio": ratio}
    leave = leave or [{"to": "dialysis", "when": "egfr < 10"}]
    ckd = {"transitions": [*leave, dying]} | (state or {})
    marker = {"population": {"start_at": 40}, "parameters": {"egfr": "start_at - 5 * time"}}
    keys = marker | {"tables": STAGES, "horizon": 20} | keys
    return one_process({"ckd": ckd, "dialysis": {}, "dead": DEAD}, **keys)


def assert_engines_agree(model):
    block = Block(1, 60, 1, range(60))
    simpy, *others = (engine.run(model.arms[0], block) for engine in (SIMPY, VECTOR, COMPILED))
    assert not any(first_difference(simpy, other) for other in others)


@pytest.mark.parametrize("leave", [{"to": "dialysis", "when": "egfr < 10"}, after(6, "dialysis")])
@pytest.mark.parametrize(
    ("ratio", "integral"),
    [
        ("smr(egfr)", 2 * 1 + 4 * 3),
        ("(egfr - 10) / 10", 9),
        ("sqrt(egfr - 10)", 30**1.5 * 2 / 15),
        ({"clock": "model", "steps": {0: 2, 6: "-start_at"}}, 12),
    ],
)
def test_a_ratio_may_be_invalid_once_everyone_has_left(ratio, integral, leave):
    model = kidney(ratio, leave)
    assert_share(survival_at(simulate(model, 8000), [20]), np.exp(-0.05 * integral), 8000)
    assert_engines_agree(model)


def test_bounding_the_value_changes_no_history():
    block = Block(1, 500, 1, range(500))
    free, bounded = (
        VECTOR.run(kidney(f"smr({key})", population=UNEVEN).arms[0], block)
        for key in ("egfr", "max(egfr, 10)")
    )
    assert not first_difference(free, bounded)


def test_a_tracker_may_step_out_of_a_table_as_the_patient_leaves():
    visit = {"events": {"visit": {"every": 1, "set": {"egfr": "egfr - 8"}}}}
    model = kidney("smr(egfr)", state=visit, parameters={}, trackers={"egfr": 40})
    assert_share(survival_at(simulate(model, 8000), [20]), np.exp(-0.05 * (2 + 2 * 3)), 8000)
    assert_engines_agree(model)


def test_a_reward_may_be_invalid_once_everyone_has_left():
    model = kidney(0, after(4, "dialysis"), state={"costs": {"care": "sqrt(4 - time)"}})
    cost = simulate(model, 2).summary["cost"][0]
    assert cost == pytest.approx(16 / 3, rel=1e-4)


def test_a_floored_hazard_and_an_event_are_read_no_further_either():
    floored = {"hazard": exponential(0.05), "hazard_ratio": "smr(egfr)"}
    leave = {"to": "dialysis", "when": "egfr < 10"}
    dying = floored | {"to": "dead", "at_least": exponential(0.1)}
    model = kidney(0, leave, dying, state={"events": {"flare": floored}})
    assert_share(survival_at(simulate(model, 8000), [20]), np.exp(-0.2 - 0.6), 8000)
    assert_engines_agree(model)


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])
@pytest.mark.parametrize(
    ("ratio", "words"),
    [
        ("smr(egfr)", r"no row with gfr at or below 9\.\d+ for patient"),
        ("egfr - 10", r"the value is -0\.\d+ at time 6\.\d+ for patient"),
        ({"clock": "model", "steps": {0: 1, 6: "-start_at"}}, "the value is -40 for patient"),
    ],
)
def test_an_invalid_value_that_is_reached_is_named(ratio, words, engine):
    with pytest.raises(microsim.InputError, match=words) as caught:
        simulate(kidney(ratio, {"to": "dialysis", "when": "egfr < 9.9"}), 200, engine)
    assert "read ahead" not in str(caught.value)


@pytest.mark.parametrize(
    ("engine", "cycle"),
    [("simpy", None), ("vector", None), ("simpy", 1), ("vector", 1), ("cohort", 1)],
)
def test_a_condition_is_read_only_until_another_is_met(engine, cycle):
    keys = {"cycle": {"length": cycle, "counting": "start"}} if cycle else {}
    never, leave = {"to": "dead", "when": "smr(egfr) > 5"}, {"to": "dialysis", "when": "egfr < 10"}

    def years_with_disease(*moves, **more):
        return simulate(kidney(0, *moves, **keys, **more), 5, engine).by_state["life_years"][0]

    assert years_with_disease(leave, never) == pytest.approx(7 if cycle else 6)
    for moves, start in (([never], 40), ([never, leave], 40 if cycle else 5)):
        with pytest.raises(microsim.InputError, match="no row with gfr"):
            years_with_disease(*moves, population={"start_at": start})


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled", "cohort"])
def test_a_later_step_of_a_probability_is_not_read_early(engine):
    def model(stay):
        chance = {"clock": "model", "steps": {0: 0.1, 3: "start_at"}}
        moves = after(stay, "dialysis"), {"to": "dead", "probability": chance}
        return kidney(0, *moves, cycle={"length": 1})

    found = survival_at(simulate(model(3), 1000, engine), [20])
    assert_share(found, 0.9**3, 1e18 if engine == "cohort" else 1000)
    with pytest.raises(microsim.InputError, match="the value is 40"):
        simulate(model(4), 50, engine)


def test_patients_who_arrive_or_run_python_are_read_no_further():
    def idle(env, patient):
        yield env.timeout(1)

    ward = {"to": "dialysis", "wait_for": "bed"}
    service = {"arrivals": {"rate": 20, "period": 3}, "resources": {"bed": {"capacity": 0}}}
    for limit, ratio in ((10, "smr(egfr)"), (5, "smr(egfr)")):
        leave = {"to": "dialysis", "when": f"egfr < {limit}"}
        for model in (
            kidney(ratio, leave).with_process(idle),
            kidney(ratio, leave, arrivals=service["arrivals"]),
            kidney(ratio, leave, ward, **service),
        ):
            run = {"patients": None if model.scenario.arrivals else 60, "replications": 2}
            if limit == 10:
                results = simulate(model, engine="simpy", **run)
                assert_share(survival_at(results, [20]), np.exp(-0.7), 100)
            else:
                with pytest.raises(microsim.InputError, match="no row with gfr"):
                    simulate(model, engine="simpy", **run)


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])
@pytest.mark.parametrize(("last_age", "ahead"), [(70, True), (65, False)])
def test_a_value_past_the_horizons_age_is_said_to_be_read_ahead(last_age, ahead, engine):
    ages = {"start_at": 40, "age": {"distribution": "uniform", "min": 50, "max": 60}}
    model = kidney(
        f"({last_age} - current_age) / 100",
        after(99, "dialysis"),
        population=ages,
        horizon={"age": 70},
    )
    with pytest.raises(microsim.InputError, match="the value is -") as caught:
        simulate(model, 20, engine)
    assert ("read ahead, past the horizon's age" in str(caught.value)) == ahead


@pytest.mark.parametrize("ratio", ["1 - time / 5", "smr(40 - 5 * time)"])
def test_a_partitioned_curve_is_said_to_be_read_ahead(ratio):
    curves = {"alive": {"hazard": exponential(0.1), "hazard_ratio": ratio}}
    process = {"partitioned": curves, "states": {"alive": {}, "dead": DEAD}}
    with pytest.raises(microsim.InputError, match=r"read ahead.*bound it with `max` or `min`"):
        simulate(build(processes={"p": process}, tables=STAGES), 50)
