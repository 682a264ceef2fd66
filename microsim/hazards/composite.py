"""Hazards made of parts: an observed curve, one hazard after another, and a later start."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from microsim.hazards.accelerated import Accelerated
from microsim.hazards.cure import MixtureCure
from microsim.hazards.family import Family, quiet
from microsim.hazards.piecewise import OLDEST, CohortMortality, LifeTable, Mortality, Piecewise
from microsim.hazards.proportional import Proportional
from microsim.numeric import SAME_TIME, Floats, Numeric, ensured, maximum, repeated, taken, where

NOBODY_LEFT = 1e4
"""Stands in for the cumulative hazard, and the hazard, where survival is 0."""
_JUST = 1e-9


@dataclass(frozen=True, eq=False)
class KaplanMeier(Family):
    """An observed curve: H is `accumulated` at each of `times`, and rises at `rates` after it.

    What a rate does not reach by the next time is a step there.
    """

    times: Floats
    accumulated: Floats
    rates: Floats

    @classmethod
    def through_points(cls, times: Floats, survival: Floats, steps: bool) -> KaplanMeier:
        """From survival at rising times. It falls in `steps`, or else at a constant hazard.

        No constant hazard reaches a survival of 0, so that last fall is always a step.
        """
        later = (times > 0) | (survival < 1)  # A fall at time 0 comes just after the start.
        times = np.append(0.0, np.maximum(times[later], _JUST * times[-1]))
        with np.errstate(divide="ignore"):
            accumulated = np.minimum(np.append(0.0, -np.log(survival[later])), NOBODY_LEFT)
        gone = accumulated == NOBODY_LEFT
        rates = np.where(steps | gone[1:], 0.0, np.diff(accumulated) / np.diff(times))
        return cls(times, accumulated, np.where(gone, NOBODY_LEFT, np.append(rates, 0.0)))

    @property
    def known_until(self) -> float:
        """The last time observed, or for ever if nobody is left by then."""
        return np.inf if self.rates[-1] else float(self.times[-1])

    def hazard(self, t: Numeric) -> Numeric:
        return taken(self.rates, self._row(t))

    def cumulative(self, t: Numeric) -> Numeric:
        row = self._row(t)
        since = np.minimum(t, 1e300) - taken(self.times, row)
        return taken(self.accumulated, row) + taken(self.rates, row) * since

    @quiet
    def inverse(self, cumulative: Numeric) -> Numeric:
        row = np.searchsorted(self.accumulated[1:], cumulative, "left")
        more = cumulative - taken(self.accumulated, row)
        within = taken(self.times, row) + more / taken(self.rates, row)
        latest = taken(np.append(self.times[1:], np.inf), row)
        return where(cumulative > 0, np.minimum(within, latest), 0.0)

    def _row(self, t: Numeric) -> Numeric:
        # A step at five months must have come by five twelfths of a year, however that rounds.
        return np.searchsorted(self.times[1:] * SAME_TIME, t, "right")


@dataclass(frozen=True, eq=False)
class DrawnCurve(Family):
    """One of many curves, such as a posterior's. The hazard is constant between their `times`.

    `accumulated` has a row for each curve, with H at each time, and `row` chooses among them.
    """

    times: Floats
    accumulated: Floats
    row: Numeric

    def hazard(self, t: Numeric) -> Numeric:
        return self._rate(self._piece(t))

    def cumulative(self, t: Numeric) -> Numeric:
        piece = self._piece(t)
        return self._at(piece) + self._rate(piece) * (
            np.minimum(t, 1e300) - taken(self.times, piece)
        )

    @quiet
    def inverse(self, cumulative: Numeric) -> Numeric:
        def halve(low: Numeric, high: Numeric) -> tuple[Numeric, ...]:
            middle = np.floor((low + high) / 2)
            short = self._at(middle) < cumulative
            return False, where(short, middle, low), where(short, high, middle)

        last = len(self.times) - 1
        piece = repeated(halve, last.bit_length(), np.float64(0), np.float64(last))[0]
        within = (cumulative - self._at(piece)) / self._rate(piece)
        return where(cumulative > 0, taken(self.times, piece) + within, 0.0)

    def _piece(self, t: Numeric) -> Numeric:
        return np.searchsorted(self.times[1:-1], t, "right")

    def _at(self, point: Numeric) -> Numeric:
        return taken(self.accumulated.ravel(), np.floor(self.row) * len(self.times) + point)

    def _rate(self, piece: Numeric) -> Numeric:
        return (self._at(piece + 1) - self._at(piece)) / taken(np.diff(self.times), piece)


@dataclass(frozen=True)
class Splice(Family):
    """h(t) is that of `first` up to the time `until`, and then that of `then` at the same t."""

    first: Family
    until: Numeric
    then: Family

    def hazard(self, t: Numeric) -> Numeric:
        return where(t < self.until, self.first.hazard(t), self.then.hazard(t))

    @quiet
    def cumulative(self, t: Numeric) -> Numeric:
        later = where(t > self.until, self.then.between(self.until, maximum(t, self.until)), 0.0)
        return self.first.cumulative(np.minimum(t, self.until)) + later

    @quiet
    def inverse(self, cumulative: Numeric) -> Numeric:
        beyond = cumulative - self.first.cumulative(self.until)
        early = np.minimum(self.first.inverse(cumulative), self.until)
        return where(beyond > 0, self.then.time_after(self.until, maximum(beyond, 0.0)), early)

    def fault(self) -> str | None:
        if isinstance(self.then, Splice) and not ensured(self.then.until >= self.until):
            return "each part's `until` must be later than the one above it"
        return self.first.fault() or self.then.fault()


@dataclass(frozen=True)
class Shifted(Family):
    """h(t) = h_base(start + t), as for a life table from the age at which a clock began."""

    base: Family
    start: Numeric

    def hazard(self, t: Numeric) -> Numeric:
        return self.base.hazard(self.start + t)

    def cumulative(self, t: Numeric) -> Numeric:
        return self.base.between(maximum(self.start, 0.0), maximum(self.start + t, 0.0))

    def inverse(self, cumulative: Numeric) -> Numeric:
        return self.base.time_after(maximum(self.start, 0.0), cumulative) - self.start

    def fault(self) -> str | None:
        return self.base.fault()


class Jumps(NamedTuple):
    """A hazard jumps at `offset + scale * time` for each of the rising `times`."""

    times: Floats
    offset: Numeric = 0.0
    scale: Numeric = 1.0


def jumps_of(family: Family) -> list[Jumps]:
    """The times at which a hazard jumps. A step in survival has one on either side."""
    match family:
        case KaplanMeier(times, accumulated, rates):
            steps = times[1:][(rates[:-1] == 0) & (np.diff(accumulated) > 0)]
            return [Jumps(np.sort([*times[1:], *steps * (1 - _JUST), *steps * (1 + _JUST)]))]
        case DrawnCurve(times):
            return [Jumps(times[1:])]
        case Splice(first, until, then):
            return [*jumps_of(first), Jumps(np.zeros(1), until), *jumps_of(then)]
        case Shifted(base, start):
            return [Jumps(times, offset - start, scale) for times, offset, scale in jumps_of(base)]
        case Accelerated(base, ratio):
            return [Jumps(t, offset * ratio, scale * ratio) for t, offset, scale in jumps_of(base)]
        case Proportional(base=base) | MixtureCure(uncured=base):
            return jumps_of(base)
        case Piecewise(times=starts) if all(isinstance(start, float) for start in starts):
            return [Jumps(np.array(starts))]
        case Piecewise(times=starts):
            return [Jumps(np.zeros(1), start) for start in starts]
        case LifeTable(Mortality() as men, Mortality() as women):
            return [Jumps(np.union1d(men.ages, women.ages))]
        case LifeTable(CohortMortality() as cohort):
            birthdays = np.arange(OLDEST + 1.0)
            return [Jumps(birthdays), Jumps(birthdays, cohort.new_year)]
    return []
