"""Which cohorts count as the same patients, and when an endpoint's state counts as entered."""

import numpy as np
import pandas as pd
import pytest
from support import DEAD, assert_share, exponential, mortal, one_process

import microsim


def kinds(model):
    found = microsim.validate(model, engine="vector", patients=2000, jobs=1)
    return found.summary["kind"].tolist()


@pytest.mark.parametrize(
    ("other", "kind"), [({5: 0.993, 10: 0.988}, "external"), ({5: 0.996, 10: 0.992}, "calibration")]
)
def test_two_towns_with_few_deaths_are_the_same_only_if_their_figures_are(other, kind):
    cohorts = {
        "A": {"kind": "calibration", "survival": {5: 0.996, 10: 0.992}, "n": 20000},
        "B": {"kind": "external", "survival": other, "n": 20000},
    }
    assert kinds(mortal(exponential(0.0008), validation=cohorts)) == ["calibration", kind]


def test_cohorts_of_two_causes_are_not_the_same():
    ways = [{"to": "x", "hazard": exponential(0.0018)}, {"to": "y", "hazard": exponential(0.0015)}]
    cohorts = {
        "X": {"kind": "calibration", "cause": {"p": ["x"]}, "incidence": {5: 0.009, 10: 0.018}},
        "Y": {"kind": "external", "cause": {"p": ["y"]}, "incidence": {10: 0.015}},
    }
    model = one_process(
        {"a": {"transitions": ways}, "x": DEAD, "y": DEAD},
        validation={name: cohort | {"n": 20000} for name, cohort in cohorts.items()},
    )
    assert kinds(model) == ["calibration", "external"]


SIMULATED = pd.DataFrame({"time": np.linspace(0.1, 5, 100), "event": 1})


def recurring(**keys):
    ways = [{"to": "free", "hazard": exponential(0.4)}, {"to": "dead", "hazard": exponential(0.1)}]
    return one_process({"free": {"transitions": ways}, "dead": DEAD}, horizon=5, **keys)


@pytest.mark.parametrize("engine", ["simpy", "vector", "compiled"])
def test_until_the_starting_state_counts_a_return_to_it(engine):
    options = {"engine": engine, "patients": 4000, "replications": 1, "jobs": 1}
    table = microsim.validate(recurring(), SIMULATED, until={"p": ["free"]}, **options).table
    assert_share(table["predicted"], np.exp(-0.5 * table["time"]), 4000)


def test_until_a_starting_state_with_no_way_back_is_refused():
    with pytest.raises(microsim.InputError, match="every patient starts in 'alive'"):
        microsim.validate(mortal(exponential(0.1)), SIMULATED, until={"p": ["alive"]}, jobs=1)


def test_the_cohort_engine_says_that_it_cannot_count_returns():
    model = recurring(cycle={"length": 1})
    with pytest.raises(microsim.InputError, match="counts returns to the starting state"):
        microsim.validate(model, SIMULATED, until={"p": ["free"]}, engine="cohort")
