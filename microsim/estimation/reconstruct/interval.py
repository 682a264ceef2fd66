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
"""A rebuilt step within this proportion of the curve is as near as a digitiser can tell."""
_FEW = 150
"""With more at risk than this, some whole number of events always comes within `_CLOSE`."""
_OTHER_TILTS = (0.8, 1.25, 0.6, 1.6, 0.45, 2.5)


@dataclass(frozen=True)
class Walk:
    """One assignment of events and censoring to an interval between two numbers at risk."""

    events: list[int]
    censored: list[int]
    """It counts the patients censored before each drop, and then after the last."""
    remaining: int
    survival: float
    miss: float
    """It is the largest gap from the digitised curve. `_walk` gives no less than `_CLOSE`."""
    shortfall: int
    """It is the number of patients or events by which the walk misses a published count."""


@dataclass(frozen=True, eq=False)
class Interval:
    """Holds the curve between two rows of the risk table, and finds walks through it."""

    edges: Floats
    """It holds the interval's start, the time of each drop, and the interval's end."""
    levels: list[float]
    """It holds the digitised survival after each drop."""
    at_risk: int
    survival: float
    """This and `at_risk` are the rebuilt values at the interval's start."""
    tilt: float
    """Censoring is steady at a tilt of 1, earlier below 1, and later above it."""

    def leaving(self, target: int) -> Walk:
        """Find the walk that leaves `target` at risk, unless the curve's drops leave fewer."""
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
        """Find the walk that comes nearest to this many events. More censoring gives fewer."""
        options = range(self.at_risk + 1)
        least = bisect_left(options, True, key=lambda c: sum(self._walk(c, 1).events) <= events)
        # Among a few patients the count of events is too uneven to bisect, so all are tried.
        near = options if self.at_risk <= _FEW else range(max(least - 3, 0), least + 4)
        walks = (self._walk(censoring, 1) for censoring in near)
        return min((replace(w, shortfall=abs(sum(w.events) - events)) for w in walks), key=_fault)

    def censoring_about(self, censoring: int) -> Walk:
        """Among the walks that follow the curve, find the nearest to this number censored."""
        censoring = min(censoring, self.at_risk)
        options = np.linspace(0, self.at_risk, min(self.at_risk + 1, 41)).astype(int).tolist()
        options = sorted([censoring, *options], key=lambda option: abs(option - censoring))
        walks = [self._walk(option, 1) for option in options]
        best = min(walk.miss for walk in walks)
        return next(walk for walk in walks if walk.miss <= best + _CLOSE / 2)

    def solve(self, method: Callable[[Interval], Walk]) -> Walk:
        """Find a walk by `method`, at another tilt only if that follows the curve better."""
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
        """Give the share of the censoring that comes before each drop.

        It is the share of the area under the curve so far, to the power of `tilt`.
        """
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
    """Score a walk by its miss, plus half a percentage point for each unit of shortfall."""
    return walk.miss + 0.005 * walk.shortfall


def _step(most: int, planned: int, keep: int, survival: float, level: float) -> tuple[int, int]:
    """Give the number at risk at a drop from `survival` to `level`, and its number of events.

    Where few are left, a step's height shows how many they are. So if no whole number of events
    among `planned` patients fits, the nearest number at risk that does is taken. It is at most
    `most`, and leaves at least `keep`.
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
