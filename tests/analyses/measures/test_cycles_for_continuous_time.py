"""Measures where cycles only stand in for continuous time, and what the user is told of that."""

import numpy as np
import pytest
from scipy import linalg
from support import DEAD, assert_within_error, exponential, mortal, one_process, simulate

import microsim

RATES = np.array([[-0.08, 0.06, 0, 0.02], [0, -0.42, 0.4, 0.02], [0, 0, -0.2, 0.2], [0, 0, 0, 0]])
NAMES = ["none", "hidden", "found", "dead"]
TARGET = {"kind": "internal", "measure": "survival", "rows": [{"at": 5, "events": 50, "n": 100}]}


def chain():
    states = {
        name: {
            "transitions": [
                {"to": NAMES[to], "hazard": exponential(row[to])} for to in np.flatnonzero(row > 0)
            ]
        }
        for name, row in zip(NAMES[:3], RATES, strict=False)
    }
    measures = {
        "incidence": {"entries": {"p": "found"}, "among": 'p != "found"', "bands": [0, 5]},
        "prevalence": {"mean": 'p == "found"', "at": [2.3]},
    }
    return one_process(states | {"dead": DEAD}, horizon=5, measures=measures)


def by_hand(length, step):
    """The two measures from a transition matrix, with straight lines between the boundaries."""
    times = np.arange(round(5 / length) + 1) * length
    shares = np.array([np.linalg.matrix_power(step, n)[0] for n in range(len(times))])
    years = np.trapezoid(shares, times, axis=0)
    # All who leave `hidden` are shared between its transitions in proportion to their rates.
    leaving = shares[:-1, 0].sum() * (1 - step[0, 0]) * 0.06 / 0.08 - shares[-1, 1]
    then = [np.interp(2.3, times, column) for column in shares.T]
    return np.array([leaving * 0.4 / 0.42 / years[:2].sum(), then[2] / sum(then[:3])])


def one_move(length):
    staying = np.exp(np.diag(RATES) * length)
    moving = RATES / np.where(np.diag(RATES), -np.diag(RATES), 1)[:, None] * (1 - staying)[:, None]
    return np.where(np.eye(4), staying, moving)


def test_their_error_is_that_of_one_transition_a_cycle_and_not_of_the_tally():
    exact = by_hand(1 / 1000, linalg.expm(RATES / 1000))
    errors = []
    for length in (1 / 12, 1 / 24):
        found = microsim.run(chain(), engine="cohort", cycle_length=length).measures["value"]
        assert list(found) == pytest.approx(by_hand(length, one_move(length)), rel=1e-9)
        assert by_hand(length, linalg.expm(RATES * length)) == pytest.approx(exact, rel=3e-4)
        errors.append(found.to_numpy() / exact - 1)
    assert errors[0] / errors[1] == pytest.approx(2, abs=0.05)


def test_an_instant_inside_a_cycle_lies_between_its_boundaries():
    measures = {"age": {"mean": "current_age", "at": [0, 2.25, 9.9]}}
    rows = [{"at": at, "value": 0.5, "se": 0.1} for at in (0, 2.25, 3, 9.75, 10)]
    keys = {"measures": measures, "validation": {"seen": TARGET | {"rows": rows}}}
    model = mortal(exponential(0.1), population={"age": 50}, horizon=10, **keys)
    model, ends = model.with_cycle_length(1), np.arange(11)
    expected = np.interp([row["at"] for row in rows], ends, np.exp(-0.1 * ends))
    solved, drawn = microsim.run(model, engine="cohort"), simulate(model, 20_000).targets
    assert list(solved.targets["predicted"]) == pytest.approx(expected)
    assert list(solved.measures["value"]) == pytest.approx([50, 52.25, 59.9], abs=0.02)
    assert_within_error(drawn["predicted"], expected, drawn["predicted_se"] + 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("own", [True, False])
def test_results_say_when_cycles_only_approximate(own):
    model = mortal(
        exponential("rate"),
        parameters={"rate": {"value": 0.1, "distribution": "gamma", "se": 0.02}},
        measures={"deaths": {"entries": {"p": "dead"}, "bands": [0, 5]}},
        validation={"seen": TARGET},
        **({"cycle": {"length": 1}} if own else {}),
    )
    options, bounds = {"engine": "cohort", "jobs": 1}, {"rate": (0.01, 0.5)}
    for result in (
        microsim.run(model, **options),
        microsim.psa(model, 10, **options),
        microsim.validate(model, **options),
        microsim.calibrate(model, bounds, **options),
        microsim.calibrate(model, bounds, method="bayes", draws=100, **options),
    ):
        assert ("only approximate" in str(result)) != own


def test_saved_scenarios_still_know_that_their_cycles_only_approximate(tmp_path):
    keys = {"horizon": 10, "parameters": {"rate": 0.1}, "validation": {"seen": TARGET}}
    file = mortal(exponential("rate"), **keys).save(tmp_path / "model")
    fit = microsim.calibrate(file, {"rate": (0.01, 0.5)}, engine="cohort", cycle_length=0.7, jobs=1)
    fit.save(tmp_path / "out", report=False)
    expected = microsim.run(fit.model, engine="cohort")
    for saved in (tmp_path / "out" / "calibrated.yaml", fit.model.save(tmp_path / "saved")):
        results = microsim.run(saved, engine="cohort")
        assert "only approximate" in str(results)
        assert results.summary.equals(expected.summary)


def test_such_cycles_have_no_counting_and_no_probabilities_of_their_own():
    cycle = {"length": 1, "approximates": True}
    with pytest.raises(microsim.InputError, match="counted half at each end"):
        mortal(exponential(0.1), cycle=cycle | {"counting": "start"})
    states = {"alive": {"transitions": [{"to": "dead", "probability": 0.1}]}, "dead": DEAD}
    with pytest.raises(microsim.InputError, match="only for the scenario's own cycle"):
        one_process(states, cycle=cycle)
