"""A ratio that is exponential in a clock needs no numerical integration."""

import numpy as np
import pytest
from scipy import integrate
from support import assert_same_tables, exponential, mortal, on_each_engine

from microsim.model.passes.closed_forms import GompertzWait

GOMPERTZ = {"family": "gompertz", "shape": 0.2, "rate": 0.05}
CONSTANT = exponential(0.1)


def model_with(hazard, **transition):
    return mortal(hazard, transition=transition, population={"age": 60}, horizon=30)


def is_recognised(model):
    return isinstance(model.arms[0].transitions[0].timing, GompertzWait)


@pytest.mark.parametrize(
    ("hazard", "keys", "whole"),
    [
        (
            CONSTANT,
            {"hazard_ratio": "exp(0.05 * (current_age - 55))"},
            lambda t: 0.1 * np.exp(0.05 * (t + 5)),
        ),
        (CONSTANT, {"hazard_ratio": "3 / 1.3 ** time"}, lambda t: 0.3 / 1.3**t),
        (GOMPERTZ, {"hazard_ratio": "2 * exp(-0.2 * time_in_state)"}, lambda t: 0.1),
        (
            GOMPERTZ,
            {"hazard_ratio": "exp(time / 10)", "time_ratio": 2},
            lambda t: 0.025 * np.exp(0.2 * t),
        ),
        (
            GOMPERTZ | {"time_unit": "months"},
            {"hazard_ratio": "exp(-time)"},
            lambda t: 0.6 * np.exp(1.4 * t),
        ),
    ],
)
def test_each_patient_dies_when_quadrature_says(hazard, keys, whole):
    """A patient's time under a hazard of 1 is the cumulative hazard that they die at."""
    model = model_with(hazard, **keys)
    assert is_recognised(model)
    assert_same_tables(results := on_each_engine(model, 40), ["events"])
    lived = results[0].patients["life_years"]
    allowed = on_each_engine(model_with(exponential(1)), 40)[0].patients["life_years"]
    used = np.array([integrate.quad(whole, 0, time)[0] for time in lived])
    died = lived < 30
    assert died.sum() > 20 and (used < allowed)[~died].all()
    np.testing.assert_allclose(used[died], allowed[died], rtol=1e-9)


@pytest.mark.parametrize(
    ("hazard", "ratio"),
    [
        (CONSTANT, "1 + exp(time)"),
        (CONSTANT, "exp(time ** 2 / 100)"),
        (CONSTANT, "exp(floor(time) / 10)"),
        (CONSTANT, "exp(min(time, 2))"),
        (CONSTANT, "exp(time) if time < 2 else 0"),
        ({"family": "weibull", "shape": 2, "scale": 5}, "exp(time / 10)"),
    ],
)
def test_other_ratios_are_still_integrated(hazard, ratio):
    assert not is_recognised(model_with(hazard, hazard_ratio=ratio))


@pytest.mark.parametrize("cycle", [None, {"length": 1}])
def test_a_hazard_that_is_switched_off_may_overflow(cycle):
    visit = {"events": {"visit": {"every": 1, "set": {"n": "n + 1"}}}}
    off = {"hazard_ratio": "exp(time / 10)", "when": "n > 100"}
    model = mortal(GOMPERTZ | {"shape": 90}, visit, off, trackers={"n": 0}, cycle=cycle)
    assert [run.summary["life_years"].item() for run in on_each_engine(model, 3)] == [10] * 3
