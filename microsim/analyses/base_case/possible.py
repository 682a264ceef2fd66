"""Whether something that no simulated patient did could have happened by chance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from microsim.engines.block import Block
from microsim.errors import InputError
from microsim.model.ir.arm import Arm, NumberedTransition
from microsim.model.ir.branching import Branching
from microsim.model.ir.scopes import NOW, Scope
from microsim.model.ir.timings.timing import Timing
from microsim.numeric import Numeric

_PATIENTS, _TIMES = 200, 25


@dataclass(frozen=True)
class Chances:
    """Says which of a strategy's random events have any chance of happening.

    It judges by 200 patients as they are at the start, at 25 times spread over the horizon. So an
    event that only a later change of state or tracker would allow is not counted as possible.
    """

    arm: Arm

    def of_transition(self, transition: NumberedTransition) -> bool:
        """Return whether a transition has a chance, and no certain one forestalls it."""
        process = self.arm.processes[transition.process]
        rivals = self.arm.transitions_by_state[transition.process][transition.source]
        if transition.timing.chance_on_entry:
            rivals = [rival for rival in rivals if rival.number < transition.number]
        if any(rival.timing.is_instant for rival in rivals if not rival.event):
            return False
        here = np.full(len(self._scope[NOW]), transition.source)
        return self.of_timing(transition.timing, self._scope | {process.state_variable: here})

    def of_timing(self, timing: Timing, scope: Scope | None = None) -> bool:
        """Return whether this timing has a risk above 0 for any of the patients at any time."""
        scope = scope or self._scope
        return _ever(lambda: timing.risk(scope, scope[NOW], scope[NOW] + self.arm.horizon / _TIMES))

    def of_branch(self, branching: Branching, branch: int) -> bool:
        """Return whether this destination has a probability above 0 for any of the patients."""
        if (share := branching.shares[branch].constant) is not None:
            return bool(share)
        return _ever(lambda: branching.probabilities(self._scope)[branch])

    @cached_property
    def _scope(self) -> dict[str, Numeric]:
        """The patients' variables, with an entry for each patient at each of the times."""
        values = Block(0, _PATIENTS, 1, range(_PATIENTS)).draw(self.arm).values
        scope = {name: column[:_PATIENTS].repeat(_TIMES) for name, column in values.items()}
        times = np.arange(_TIMES) * self.arm.horizon / _TIMES
        return scope | {NOW: np.resize(times, len(next(iter(scope.values()))))}


@np.errstate(all="ignore")
def _ever(chance: Callable[[], Numeric]) -> bool:
    """Return whether any of the chances is above 0, or they cannot be worked out."""
    try:
        return bool(np.any(chance() > 0))
    except InputError:  # It is invalid for patients who are never there, so nothing rules it out.
        return True
