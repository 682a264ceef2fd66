"""A cycle model is judged at the ends of its cycles, and not on the line drawn between them."""

import numpy as np
import pandas as pd
import pytest

import microsim
from microsim.analyses.validation.choose import with_only_cohort
from microsim.analyses.validation.independence import observations
from microsim.analyses.validation.predicted import prediction
from microsim.analyses.validation.tables import summarise


@pytest.fixture(scope="module")
def model():
    """Half die in each yearly cycle."""
    alive = {"transitions": [{"to": "dead", "hazard": {"median": 1}}]}
    process = {"start": "alive", "states": {"alive": alive, "dead": {"death": True}}}
    keys = {"horizon": 10, "cycle": {"length": 1}, "processes": {"d": process}}
    return microsim.build(microsim.Scenario.model_validate(keys))


def quantiles(median):
    times = -median * np.log2(1 - (np.arange(2000) + 0.5) / 2000)
    return pd.DataFrame({"time": np.minimum(times, 10), "event": times < 10})


def test_an_exact_cycle_model_passes_and_a_wrong_one_does_not(model):
    right = microsim.validate(model, quantiles(1), engine="cohort", times=[0.5, 1, 5, 10])
    assert right.summary["p_value"][0] > 0.99
    assert abs(right.summary["largest_gap"][0]) < 0.001
    assert set(right.table["verdict"]) == {"within"}
    assert microsim.validate(model, quantiles(1.15), engine="cohort").missed


def test_figures_within_a_cycle_are_not_held_to_the_straight_line(model):
    times = np.array([0.5, 1, 1.5, 2.5])
    figures = pd.DataFrame({"time": times, "survival": 0.5**times})
    result = microsim.validate(model, figures, n=5000, engine="cohort")
    assert result.summary["p_value"][0] > 0.99


@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.slow
def test_cohorts_that_agree_at_the_cycle_ends_are_missed_at_the_nominal_rate(model, censored):
    """Within a cycle their deaths come early, as neither a line nor a steady hazard has it."""
    rng, trials = np.random.default_rng(1), 200
    run = microsim.validate(model, quantiles(1), engine="cohort")._run
    predicted, misses = prediction(run.model, run.tally, run.model.cohorts[0]), 0
    for _ in range(trials):
        death = rng.geometric(0.5, 1000) - 1 + rng.uniform(size=1000) ** 2
        leaving = rng.uniform(0, 4, 1000) if censored else 10
        rows = pd.DataFrame({"time": np.minimum(death, leaving), "event": death < leaving})
        (seen,) = observations(with_only_cohort(model, "rows", {"file": rows}))
        misses += summarise(seen, predicted)["verdict"] == "miss"
    assert abs(misses / trials - 0.05) < 3 * np.sqrt(0.05 * 0.95 / trials)
