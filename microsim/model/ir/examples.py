"""A few example patients, on whom a value that follows a clock is tried before any run."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from microsim.errors import InputError
from microsim.model.ir.arm import Arm
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import ARRIVAL, DEATH, DRAW, PATIENT, REPLICATION, At, Scope
from microsim.numeric import Floats, Numeric

EXAMPLES = 24
_TIMES = 600


def example_patients(arm: Arm) -> dict[str, Numeric]:
    """Patients who entered their states at time 0. They are the same few in every run."""
    random = np.random.default_rng(0)
    scope: dict[str, Numeric] = defaultdict(lambda: random.random(EXAMPLES))  # For random draws.
    scope |= {PATIENT: -1, REPLICATION: 0, DRAW: 0, ARRIVAL: 0.0, DEATH: arm.horizon}
    for name, draw in arm.attributes.items():
        scope[name] = draw(scope, random.random(EXAMPLES))
    for name, initial in arm.trackers.items():
        scope[name] = initial(scope)
    for process in arm.processes:
        scope[process.state_variable] = random.integers(len(process.states), size=EXAMPLES)
        scope[process.entry_variable] = 0.0
    return scope


@np.errstate(all="ignore")
def first_for_all(
    arm: Arm, steps: Steps, test: Callable[[Quantity, Floats], Numeric]
) -> tuple[Quantity, Scope] | None:
    """The first step whose running value meets the test for every example, and the examples then.

    A step that reads a tracker is left out, since its first value need not be the one that counts.
    """
    if not steps.varies:
        return None
    times, late = np.linspace(0, arm.horizon, _TIMES + 1)[1:, None], arm.horizon / 3
    with suppress(InputError):  # A fault of some patients is left to the run, which can name one.
        scope = example_patients(arm)
        for start, end, value in steps.spans(scope, 0.0, arm.horizon):
            if not value.varies or value.reads & arm.trackers.keys():
                continue
            met = test(value, value.expression(At(scope, times)) + np.zeros(EXAMPLES))
            if entries := value.reads & {process.entry_variable for process in arm.processes}:
                later = At(scope | dict.fromkeys(entries, late), times + late)
                met = met & test(value, value.expression(later))  # Nobody need enter at time 0.
            if (always := (met & (start < times) & (times <= end)).all(axis=1)).any():
                return value, At(scope, times[always.argmax(), 0])
    return None
