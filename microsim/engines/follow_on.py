"""Follow patients past the horizon, to learn when they die."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from microsim.engines.history import History, Simulate
from microsim.engines.patients import Patients
from microsim.model.ir.arm import Arm
from microsim.model.ir.scopes import DEATH


def followed_on(simulate: Simulate, arm: Arm, patients: Patients) -> History:
    """The history up to the horizon, whose patients also hold their time of `DEATH`.

    Those who survive are simulated again for longer. Their random numbers are keyed, so they reach
    the horizon by the same path, and nothing that happens after it can enter a result.
    """
    history = simulate(arm, patients)
    death = history.death.copy()
    again = np.isinf(death) | arm.interacts
    if again.any():
        death[again] = np.minimum(death[again], simulate(arm.prolonged, patients.only(again)).death)
    return replace(history, patients=replace(patients, values=patients.values | {DEATH: death}))
