"""Use up a unit exponential under a hazard whose ratio follows a running clock.

The integral of ratio(t) h(t) dt is taken over u = H(t), as that of ratio(H^-1(u)) du. So a family
need only give `between` and `time_after`: a hazard that is infinite at 0, changes every birthday or
drops survival in a step costs no accuracy.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from microsim.hazards import Family
from microsim.model.ir.clocks.pieces import is_level, smooth_pieces
from microsim.model.ir.clocks.quadrature import Selection, integrate_until
from microsim.model.ir.expressions import Expression
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import PATIENT, At, Scope, Some
from microsim.numeric import Floats, Numeric

CERTAIN = 1e12
"""This stands in for an infinite cumulative hazard."""


@dataclass(frozen=True)
class VaryingHazard:
    """A hazard whose ratio changes with time, with the origin and unit of the hazard's clock."""

    family: Callable[[Scope], Family]
    ratio: Steps
    origin: Expression
    unit: float

    def spend(
        self, scope: Scope, times: Sequence[Numeric], left: Numeric
    ) -> tuple[Numeric, Numeric]:
        """Go through `times` until `left` is used up. Gives when (or infinity), and the amount."""
        shape = np.broadcast(scope[PATIENT], left, *times).shape
        zeros = np.zeros(shape or 1)
        due, used, wanted, left = zeros + np.inf, zeros.copy(), zeros == 0, zeros + left
        for start, end in pairwise(times):
            pieces = smooth_pieces(self.ratio, scope, zeros + start, zeros + end, wanted)
            for rows, a, b, ratio in pieces:
                remaining = np.maximum(left[rows] - used[rows], 0.0)
                time, amount = self._piece(Some(scope, rows), ratio, a, b, remaining)
                due[rows], wanted[rows] = time, time == np.inf
                used[rows] += amount
        return (due, used) if shape else (due[0], used[0])

    def _piece(
        self, scope: Scope, ratio: Quantity, start: Floats, end: Floats, left: Floats
    ) -> tuple[Floats, Floats]:
        family, origin = self.family(scope), self.origin(scope)
        clock = (start - origin) / self.unit
        length = np.fmin(family.between(clock, (end - origin) / self.unit), CERTAIN)

        def time_at(some: Scope, rows: Selection, u: Floats) -> Floats:
            reading = self.family(some).time_after(clock[rows], u)
            time = self.origin(some) + self.unit * reading
            return np.asarray(np.minimum(np.maximum(time, start[rows]), end[rows]))

        def ratio_at(rows: Selection, u: Floats) -> Floats:
            rows = exposed[rows]
            some = Some(scope, rows)
            return np.broadcast_to(ratio(At(some, time_at(some, rows, u))), u.shape)

        if is_level(ratio):
            value = ratio(At(scope, (start + end) / 2))
            amount = value * length
            met = np.where((amount > 0) & (amount >= left), left / value, np.inf)
        else:
            exposed = (length > 0).nonzero()[0]
            met, amount = np.full(len(left), np.inf), np.zeros(len(left))
            met[exposed], amount[exposed] = integrate_until(
                ratio_at, length[exposed], left[exposed]
            )
        if (rows := (met < np.inf).nonzero()[0]).size:
            met[rows] = time_at(Some(scope, rows), rows, met[rows])
        return met, amount
