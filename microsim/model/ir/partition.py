"""A process whose states are the areas between survival curves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from microsim.errors import Place
from microsim.model.ir.attributes import TimeToEvent
from microsim.model.ir.expressions import Variable
from microsim.model.ir.scopes import Scope
from microsim.model.ir.traversal import Element
from microsim.numeric import Floats


def end_of(process: str, state: str) -> Variable:
    """The variable that holds when a patient leaves this state and all earlier ones."""
    return Variable(f"<end of {state} in {process}>")


@dataclass(frozen=True)
class Partition(Element):
    """Each state's curve is of being in that state or an earlier one.

    A patient sits at the same quantile of every curve, so each curve is reproduced.
    """

    process: str
    curves: dict[str, TimeToEvent]
    place: Place
    stream: str

    def uncapped(self, scope: Scope, uniform: Floats) -> list[Floats]:
        """Each patient's time on each curve, as it is stated."""
        return [curve(scope, uniform) for curve in self.curves.values()]

    def ends(self, scope: Scope, uniform: Floats) -> dict[str, Floats]:
        """Each `end_of` variable. No curve's time is later than that of a curve after it."""
        ends, latest = {}, np.full(len(uniform), np.inf)
        for state, time in reversed(
            [*zip(self.curves, self.uncapped(scope, uniform), strict=True)]
        ):
            latest = ends[end_of(self.process, state).key] = np.minimum(time, latest)
        return ends
