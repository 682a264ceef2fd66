"""Each shortcut of the simpy engine against the plain way."""

import pickle

import pandas as pd
import pytest
from support import DEAD, SCENARIOS, exponential, one_process, simulate

import microsim


def test_stays_beyond_those_worked_out_in_advance_agree_with_the_vector_engine():
    onward = {"to": {"a": 0.5, "b": 0.5}, "hazard": exponential(40)}
    states = {name: {"transitions": [onward]} for name in "ab"}
    states["a"]["events"] = {"scan": {"hazard": exponential(60)}}
    model = one_process(states, horizon=20)
    ours, theirs = (simulate(model, 4, engine).events for engine in ("simpy", "vector"))
    assert ours.groupby("patient").size().min() > 1200
    pd.testing.assert_frame_equal(ours, theirs)


@pytest.mark.parametrize("start", ["a", {"a": "frail", "b": "1 - frail"}])
def test_a_hazard_need_be_valid_only_for_those_who_meet_it(start):
    def model(rate):
        states = {
            "a": {"transitions": [{"to": "b", "hazard": exponential("1 - frail")}]},
            "b": {"transitions": [{"to": "dead", "hazard": exponential(rate)}]},
            "dead": DEAD,
        }
        frail = {"distribution": "bernoulli", "p": 0.5}
        return one_process(states, start, population={"frail": frail})

    ours, theirs = (simulate(model("0.5 - frail"), 50, e).events for e in ("simpy", "vector"))
    pd.testing.assert_frame_equal(ours, theirs)
    with pytest.raises(microsim.InputError, match=r"-0\.5 for patient"):
        simulate(model("frail - 0.5"), 50, "simpy")


@pytest.mark.slow
def test_patients_who_can_no_longer_queue_may_be_left_to_themselves():
    def idle(env, patient):  # It might act at any time, so everyone is followed in full.
        yield env.timeout(0)

    model = microsim.load(SCENARIOS / "hcc_transplant.yaml")
    quick, full = (
        microsim.run(each, replications=1, jobs=1) for each in (model, model.with_process(idle))
    )
    for table in ("summary", "resources", "queues", "budget"):
        pd.testing.assert_frame_equal(getattr(quick, table), getattr(full, table), rtol=1e-10)


def test_a_model_that_has_run_can_be_pickled():
    model = microsim.load(SCENARIOS / "illness_death.yaml")
    first = simulate(model, 50, "simpy").summary
    again = simulate(pickle.loads(pickle.dumps(model)), 50, "simpy").summary
    pd.testing.assert_frame_equal(first, again)


@pytest.mark.parametrize("ratio", ["on", "min(on, on)", "on > 0"])
@pytest.mark.parametrize("hazard", [exponential(2), {"family": "gompertz", "shape": 9, "rate": 1}])
def test_a_ratio_that_is_switched_to_0_and_back_agrees_with_the_vector_engine(ratio, hazard):
    onward = {"to": {"a": 0.9, "dead": 0.1}, "hazard": hazard, "hazard_ratio": ratio}
    switch = {"switch": {"every": 0.3, "set": {"on": "1 - on"}}}
    states = {"a": {"transitions": [onward], "events": switch}, "dead": DEAD}
    model = one_process(states, trackers={"on": 0}, horizon=5)
    ours, theirs = (simulate(model, 30, engine).events for engine in ("simpy", "vector"))
    pd.testing.assert_frame_equal(ours, theirs)
