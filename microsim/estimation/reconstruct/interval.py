"""The Kaplan-Meier equations run backwards, between two rows of a risk table.

At each drop the events are d = round(n (1 - S / K)), with n at risk, S the digitised curve and K
the rebuilt curve so far. The number censored is found by bisection, which always ends.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from microsim.numeric import Floats

_CLOSE = 0.004
"""A rebuilt step this near to the curve is as near as a digitiser can tell."""
_FEW = 150
"""With more at risk than this, whole events always come that near."""
_OTHER_TILTS = (0.8, 1.25, 0.6, 1.6, 0.45, 2.5)


@dataclass(frozen=True)
class Walk:
    """One assignment of events and censoring to an interval between two numbers at risk."""

    events: list[int]
    censored: list[int]
    """Before each drop, and after the last."""
    remaining: int
    survival: float
    miss: float
    """The largest distance from the curve, or `_CLOSE` if that is more."""
    shortfall: int
    """How far it is from the published number at risk, or of events."""


@dataclass(frozen=True, eq=False)
class Interval:
    edges: Floats
    """The start, the time of each drop, and the end."""
    levels: list[float]
    """Digitised survival after each drop."""
    at_risk: int
    survival: float
    """Both as rebuilt at the start."""
    tilt: float
    """Censoring is earlier than steady below 1, and later above it."""

    def leaving(self, target: int) -> Walk:
        """The walk that leaves `target` at risk, unless the curve's own drops leave fewer."""
        leavers = self.at_risk - target

        def too_many(censoring: int) -> bool:
            return censoring + sum(self._walk(censoring, 0).events) > leavers

        def settled(walk: Walk) -> Walk:
            spare = walk.remaining + walk.censored[-1] - target
            censored = [*walk.censored[:-1], max(spare, 0)]
            left = target + min(spare, 0)
            return replace(walk, censored=censored, remaining=left, shortfall=target - left)

        most = bisect_left(range(self.at_risk + 1), True, key=too_many) - 1
        near = (max(most - fewer, 0) for fewer in (0, -1, 1, 2))
        return min((settled(self._walk(censoring, target)) for censoring in near), key=_fault)

    def with_events(self, events: int) -> Walk:
        """The walk that comes nearest to this many events. More censoring gives fewer."""
        options = range(self.at_risk + 1)
        least = bisect_left(options, True, key=lambda c: sum(self._walk(c, 1).events) <= events)
        # Among a few patients the count of events is too uneven to bisect, so all are tried.
        near = options if self.at_risk <= _FEW else range(max(least - 3, 0), least + 4)
        walks = (self._walk(censoring, 1) for censoring in near)
        return min((replace(w, shortfall=abs(sum(w.events) - events)) for w in walks), key=_fault)

    def censoring_about(self, censoring: int) -> Walk:
        """The nearest walk to this much censoring among those that follow the curve."""
        censoring = min(censoring, self.at_risk)
        options = np.linspace(0, self.at_risk, min(self.at_risk + 1, 41)).astype(int).tolist()
        options = sorted([censoring, *options], key=lambda option: abs(option - censoring))
        walks = [self._walk(option, 1) for option in options]
        best = min(walk.miss for walk in walks)
        return next(walk for walk in walks if walk.miss <= best + _CLOSE / 2)

    def solve(self, method: Callable[[Interval], Walk]) -> Walk:
        """With steady censoring, unless only earlier or later censoring can follow the curve."""
        best = steady = method(self)
        for tilt in _OTHER_TILTS:
            if best.miss <= 2 * _CLOSE:
                break
            walk = method(replace(self, tilt=self.tilt * tilt))
            if walk.shortfall <= steady.shortfall + 1 and walk.miss < best.miss - _CLOSE / 2:
                best = walk
        return best

    @cached_property
    def _shares(self) -> list[float]:
        """How much of the censoring comes before each drop: as much as of the time lived."""
        area = np.cumsum(np.diff(self.edges) * [self.survival, *self.levels])
        return list(((area[:-1] / (area[-1] or 1)) ** self.tilt).tolist())

    def _walk(self, censoring: int, keep: int) -> Walk:
        """Censor about `censoring` patients on the way, but never the last `keep`."""
        n, survival, gone, miss = self.at_risk, self.survival, 0, _CLOSE
        events, censored = [], []
        for share, level in zip(self._shares, self.levels, strict=True):
            due = max(min(int((censoring + 1) * share), censoring) - gone, 0)
            at_risk, died = _step(n, max(n - due, min(n, keep + 1)), keep, survival, level)
            survival *= 1 - died / max(at_risk, 1)
            miss = max(miss, abs(survival - level))
            events.append(died)
            censored.append(n - at_risk)
            gone, n = gone + n - at_risk, at_risk - died
        after = max(min(censoring - gone, n - keep), 0)
        return Walk(events, [*censored, after], n - after, survival, miss, 0)


def _fault(walk: Walk) -> float:
    """A patient too few counts as much as half a percentage point."""
    return walk.miss + 0.005 * walk.shortfall


def _step(most: int, planned: int, keep: int, survival: float, level: float) -> tuple[int, int]:
    """The number at risk at a drop, and its events.

    Where few are left, the height of a step shows how many: if whole events among `planned`
    patients miss it, a nearby number that does not is taken.
    """
    if planned == 0 or level >= survival:
        return planned, 0
    fall = 1 - level / survival

    def fits(n: int) -> bool:
        return abs(survival * (1 - round(n * fall) / n) - level) <= _CLOSE

    if not fits(planned):
        reach = max(planned // 2, 5)
        nearby = range(max(planned - reach, 1), min(planned + reach, most, _FEW) + 1)
        fitting = (n for n in nearby if fits(n) and n - round(n * fall) >= keep)
        planned = min(fitting, key=lambda n: abs(n - planned), default=planned)
    return planned, round(planned * fall)
