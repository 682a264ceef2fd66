"""Events within a state, and transitions that wait for a condition."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from microsim.model.clocks.pieces import Some, smooth_pieces
from microsim.model.cycles import Cycle
from microsim.model.expressions import NOW, PATIENT, At, Scope
from microsim.model.quantities import Quantity, Steps
from microsim.numeric import SAME_TIME, Floats, Numeric, where

_BOUNDARIES_AT_ONCE = 16


@dataclass(frozen=True)
class Event:
    """What makes a transition an event: the patient stays, and the state's clock runs on."""

    name: str
    at_most: Quantity | None = None
    """How many there can be in one stay. It is read on entry."""
    when: Quantity | None = None
    """A periodic event that falls due while this is false is skipped."""

    @property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(part.reads for part in (self.at_most, self.when) if part))


@dataclass(frozen=True)
class Periodic:
    """Due `delay` after entry, and then a `period` after each time. Each is read as it begins."""

    delay: Quantity
    period: Quantity
    reads: frozenset[str] = frozenset()
    """Nothing: an appointment that has been made is kept."""

    @property
    def needs(self) -> frozenset[str]:
        return self.delay.reads | self.period.reads

    def first(self, scope: Scope, now: Numeric, exponential: Numeric) -> Numeric:
        return now + self.delay(scope)

    def due(self, scope: Scope, now: Numeric, left: Numeric) -> Numeric:
        """The time of the next one, after one `now`."""
        return now + self.period(scope)


@dataclass(frozen=True)
class Conditional:
    """Leave as soon as a condition is true: in a cycle model, at the first boundary where it is."""

    condition: Quantity
    """1 or 0."""
    end: float
    """The end of follow-up."""
    cycle: Cycle | None

    @property
    def reads(self) -> frozenset[str]:
        return self.condition.reads

    needs = reads

    def due(self, scope: Scope, now: Numeric, left: Numeric) -> Numeric:
        """When that is, from `now` on, if nothing changes but the time."""
        if NOW not in self.reads:
            soonest = self._times[self._boundary(now)] if self.cycle else now
            return where(self.condition(scope) > 0, soonest, np.inf)
        shape = np.broadcast(scope[PATIENT], now).shape
        search = self._first_boundary if self.cycle else self._first_moment
        due = search(scope, np.zeros(shape or 1) + now)
        return due if shape else due[0]

    first = due

    def used(self, scope: Scope, since: Numeric, now: Numeric) -> Numeric:
        """No random number is being used up."""
        return 0.0

    def _first_moment(self, scope: Scope, now: Floats) -> Floats:
        due, waiting = np.full(len(now), np.inf), np.full(len(now), True)
        end = np.maximum(now, self.end)
        for rows, a, b, holds in smooth_pieces(Steps((self.condition,)), scope, now, end, waiting):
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
            holds = self.condition(At(Some(scope, rows), ahead))
            due[rows] = np.where(holds > 0, ahead, np.inf).min(axis=0)
            going = np.isinf(due[rows]) & (ahead[-1] < times[-1])
            rows, first = rows[going], first[going] + _BOUNDARIES_AT_ONCE
        return due

    @property
    def _times(self) -> Floats:
        assert self.cycle
        return self.cycle.boundaries

    def _boundary(self, now: Numeric) -> Numeric:
        return self._times.searchsorted(now * SAME_TIME)
