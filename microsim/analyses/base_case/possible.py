"""Whether something that no simulated patient did could have happened by chance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from microsim.engines.block import Block
from microsim.errors import InputError
from microsim.hazards import Fixed
from microsim.model.arm import Arm, Exit
from microsim.model.compile.stays.slips import is_instant
from microsim.model.cycles import PerCycle
from microsim.model.draws import Branching
from microsim.model.expressions import NOW, Scope
from microsim.model.process import Timing
from microsim.model.timing import Immediate, Wait
from microsim.numeric import Numeric

_PATIENTS, _TIMES = 200, 25


@dataclass(frozen=True)
class Chances:
    """Judged on some patients as they are at the start, at times spread over the horizon.

    So what only a later change of state or tracker would open is not counted as possible.
    """

    arm: Arm

    def of_exit(self, way: Exit) -> bool:
        """Whether it is random, is not switched off, and is not forestalled by a certain exit."""
        process = self.arm.processes[way.process]
        rivals = self.arm.exits_by_state[way.process][way.source]
        if isinstance(way.timing, Immediate):
            rivals = [rival for rival in rivals if rival.number < way.number]
        if any(is_instant(rival) for rival in rivals if not rival.event):
            return False
        here = np.full(len(self._scope[NOW]), way.source)
        return self.of_timing(way.timing, self._scope | {process.state_variable: here})

    def of_timing(self, timing: Timing, scope: Scope | None = None) -> bool:
        return _ever(lambda: self._chance(timing, scope or self._scope))

    def of_branch(self, branching: Branching, branch: int) -> bool:
        if (share := branching.shares[branch].constant) is not None:
            return bool(share)
        return _ever(lambda: branching.probabilities(self._scope)[branch])

    def _chance(self, timing: Timing, scope: Scope) -> Numeric:
        """For each row of the scope, a number that is above 0 if the exit can be taken."""
        now = scope[NOW]
        match timing:
            case Immediate(probability=probability):
                return probability(scope)
            case PerCycle(wait=Wait() as wait):
                return self._chance(wait, scope)
            case PerCycle(probability=steps, ratio=ratio) if steps:
                return steps.at(scope, now) * (ratio.at(scope, now) if ratio else 1)
            case Wait(curve=curve) if curve.kind is not Fixed:
                return timing.used(scope, now, now + self.arm.horizon / _TIMES)
        return 0.0

    @cached_property
    def _scope(self) -> dict[str, Numeric]:
        values = Block(0, _PATIENTS, 1, range(_PATIENTS)).draw(self.arm).values
        scope = {name: column[:_PATIENTS].repeat(_TIMES) for name, column in values.items()}
        times = np.arange(_TIMES) * self.arm.horizon / _TIMES
        return scope | {NOW: np.resize(times, len(next(iter(scope.values()))))}


@np.errstate(all="ignore")
def _ever(chance: Callable[[], Numeric]) -> bool:
    try:
        return bool(np.any(chance() > 0))
    except InputError:  # It is invalid for patients who are never there, so nothing rules it out.
        return True
