"""A process whose states are the areas between survival curves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from microsim.errors import Place
from microsim.model.attributes import TimeToEvent
from microsim.model.expressions import Scope
from microsim.numeric import Floats


def end_of(process: str, state: str) -> str:
    """The variable that holds when a patient leaves this state and all earlier ones."""
    return f"<end of {state} in {process}>"


@dataclass(frozen=True)
class Partition:
    """Each state's curve is of being in that state or an earlier one.

    A patient sits at the same quantile of every curve, so each curve is reproduced.
    """

    process: str
    curves: dict[str, TimeToEvent]
    place: Place
    stream: str = ""

    def __post_init__(self) -> None:
        if not self.stream:
            object.__setattr__(self, "stream", f"partition of {self.process}")

    @property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(curve.reads for curve in self.curves.values()))

    def uncapped(self, scope: Scope, uniform: Floats) -> list[Floats]:
        """Each patient's time on each curve, as it is stated."""
        return [curve(scope, uniform) for curve in self.curves.values()]

    def ends(self, scope: Scope, uniform: Floats) -> dict[str, Floats]:
        """Each `end_of` variable. No curve's time is later than that of a curve after it."""
        ends, latest = {}, np.full(len(uniform), np.inf)
        for state, time in reversed(
            [*zip(self.curves, self.uncapped(scope, uniform), strict=True)]
        ):
            latest = ends[end_of(self.process, state)] = np.minimum(time, latest)
        return ends
