"""`check` warns of a division by zero only where a patient meets it."""

import pytest
from support import DEAD, after, exponential, one_process, simulate

import microsim

WANING = "max(0, 1 - time_in_state / years)"
PLACE = "processes.p.states.stopped.costs.care"


def stopping(rate, recorded=False, **keys):
    """Treatment stops after 2 years, and `years` may be left at 0."""
    records = {"on_transition": {"set": {"years": "time_in_state"}}} if recorded else {}
    dying = {"to": "dead", "hazard": exponential(0)}
    states = {
        "taking": {"transitions": [after(2, "stopped", **records)]},
        "stopped": {"costs": {"care": rate}, "transitions": [dying]},
        "dead": DEAD,
    }
    return one_process(states, trackers={"years": 0}, **keys)


def test_a_divisor_that_was_never_set():
    [warning] = microsim.check(stopping(WANING)).warnings
    assert warning.place.item == PLACE
    assert "divides by zero" in warning.cause
    mended = microsim.check(stopping(WANING, recorded=True))
    assert not mended.warnings
    assert simulate(mended, 2).summary["cost"].item() == pytest.approx(1.0)


def test_it_is_found_in_cycles_and_said_once():
    model = microsim.check(stopping("min(1, 5 / years)", cycle={"length": 1}))
    assert len(model.warnings) == len(microsim.check(model).warnings) == 1


def test_it_can_be_acknowledged():
    model = microsim.check(stopping(WANING, acknowledge={PLACE: "no years, no effect"}))
    assert not model.warnings
    assert len(model.acknowledged) == 1


@pytest.mark.parametrize(
    "rate",
    [
        f"{WANING} if years > 0 else 0",
        f"(years > 0) * {WANING}",
        "years > 0 and 1 / years > 2",
        {"steps": {0: 1, 50: "min(1, 1 / years)"}},
        {"linear": {0: 1, "years": 0}},
        "min(1, 1 / time_in_state)",
    ],
)
def test_a_division_that_no_patient_meets_gets_no_warning(rate):
    assert not microsim.check(stopping(rate)).warnings
