"""The timing of a transition that waits for a condition."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from microsim.model.ir.clocks.pieces import smooth_pieces
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import NOW, PATIENT, At, Scope, Some
from microsim.model.ir.timings.cycles import BoundCycle
from microsim.model.ir.timings.timing import Timing
from microsim.numeric import SAME_TIME, Floats, Numeric, taken, where

_BOUNDARIES_AT_ONCE = 16


@dataclass(frozen=True)
class Conditional(Timing):
    """It happens as soon as a condition is true: in cycles, at the first boundary where it is."""

    when: Quantity
    """The condition, which is 1 or 0."""
    end: float
    """The end of follow-up."""
    cycle: BoundCycle | None
    label = "Conditional"

    @cached_property
    def watches(self) -> frozenset[str]:
        return self.reads

    @property
    def condition(self) -> Quantity:
        return self.when

    @property
    def read_ahead(self) -> Steps:
        return Steps((self.when,) * self.when.varies)

    def first(self, scope: Scope, now: Numeric, exponential: Numeric) -> Numeric:
        """When the condition is first true, from `now` on, if nothing changes but the time."""
        if NOW not in self.reads:
            soonest = taken(self._times, self._boundary(now)) if self.cycle else now
            return where(self.when(scope) > 0, soonest, np.inf)
        shape = np.broadcast(scope[PATIENT], now).shape
        search = self._first_boundary if self.cycle else self._first_moment
        due = search(scope, np.zeros(shape or 1) + now)
        return due if shape else due[0]

    def _first_moment(self, scope: Scope, now: Floats) -> Floats:
        due, waiting = np.full(len(now), np.inf), np.full(len(now), True)
        end = np.maximum(now, self.end)
        for rows, a, b, holds in smooth_pieces(Steps((self.when,)), scope, now, end, waiting):
            # `time == 2` holds only as a piece begins, and `time > 2` only just after.
            times = np.array([a, (a + b) / 2])
            met = np.broadcast_to(holds(At(Some(scope, rows), times)), times.shape).any(axis=0)
            due[rows[met]], waiting[rows[met]] = a[met], False
        return due

    def _first_boundary(self, scope: Scope, now: Floats) -> Floats:
        times, due = self._times, np.full(len(now), np.inf)
        rows, first = np.arange(len(now)), self._boundary(now)
        while rows.size:
            ahead = times.take(first + np.arange(_BOUNDARIES_AT_ONCE)[:, None], mode="clip")
            holds = self.when(At(Some(scope, rows), ahead))
            due[rows] = np.where(holds > 0, ahead, np.inf).min(axis=0)
            going = np.isinf(due[rows]) & (ahead[-1] < times[-1])
            rows, first = rows[going], first[going] + _BOUNDARIES_AT_ONCE
        return due

    @property
    def _times(self) -> Floats:
        assert self.cycle
        return self.cycle.boundaries

    def _boundary(self, now: Numeric) -> Numeric:
        return np.searchsorted(self._times, now * SAME_TIME)
