"""Discounting, in continuous time and in cycles."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from microsim.model.ir.arm import Arm
from microsim.model.ir.discount_rate import UNDISCOUNTED, DiscountRate
from microsim.model.ir.timings.cycles import BoundCycle
from microsim.numeric import SAME_TIME, Floats


@dataclass(frozen=True)
class Discounting:
    """One rate of discounting, for a model in continuous time or in cycles."""

    rate: DiscountRate
    per_year: float
    """The number of model time units in a year."""

    cycle: BoundCycle | None = None

    def factor(self, time: Floats) -> Floats:
        """The present value of 1 paid at `time`: exp(-R), where R is the rate's integral so far."""
        rates = self.rate.rates
        exponent = time * (-rates[0] / self.per_year)
        for year, before, after in zip(self.rate.years[1:], rates, rates[1:], strict=False):
            exponent -= (after - before) * np.maximum(time / self.per_year - year, 0)
        return np.exp(exponent, out=exponent)

    def years(self, start: Floats, end: Floats, lengths: Floats | None = None) -> Floats:
        """The integral of `factor` in years: the present value of 1 a year from start to end.

        `lengths` is `end - start`, if that is already known.
        """
        if self.cycle:
            first, last = (
                np.searchsorted(self.cycle.boundaries, t * SAME_TIME) for t in (start, end)
            )
            return np.asarray(self.counted[last] - self.counted[first])
        if len(self.rate.rates) > 1:
            parts = [self._level(a, b - a, rate) for rate, a, b in self.spans(start, end)]
            return np.asarray(np.sum(parts, axis=0))
        return self._level(start, end - start if lengths is None else lengths, self.rate.rates[0])

    def spans(self, start: Floats, end: Floats) -> Iterator[tuple[float, Floats, Floats]]:
        """Each step's rate, and the part of these spans of time that lies within it."""
        for rate, first, last in self.rate.steps:
            limits = first * self.per_year, last * self.per_year
            yield rate, np.clip(start, *limits), np.clip(end, *limits)

    def _level(self, start: Floats, lengths: Floats, rate: float) -> Floats:
        """`years`, for spans within a step that has this rate."""
        if rate == 0:
            years = lengths if self.per_year == 1 else lengths / self.per_year
            return years * self.factor(start) if self.rate else years
        years = lengths * (-rate / self.per_year)
        np.expm1(years, out=years)  # In place, as this is the costliest step of valuation.
        years *= self.factor(start)
        years *= -1 / rate
        return years

    @cached_property
    def boundary_years(self) -> Floats:
        """In a cycle model, the discounted years that being in a state at each boundary stands for.

        A cycle counts the states at its start, those at its end, or half of each. It is
        discounted at that same moment, which for halves is its middle. Other rules weight each
        boundary, which is discounted at its own time.
        """
        assert self.cycle
        times = self.cycle.boundaries
        if self.cycle.weights:
            return self.cycle.counts * (self.cycle.length / self.per_year) * self.factor(times)
        late, lengths = self.cycle.late, np.diff(times)
        years = lengths / self.per_year * self.factor(times[:-1] + late * lengths)
        return np.asarray(np.append((1 - late) * years, 0) + np.append(0, late * years))

    @cached_property
    def counted(self) -> Floats:
        """In a cycle model, the sum of `boundary_years` before each boundary, and then of all."""
        return np.append(0, np.cumsum(self.boundary_years))


def discounting(arm: Arm) -> tuple[Discounting, Discounting, Discounting]:
    """The discounting of life-years, which is none, then that of effects, and that of costs."""
    life, effects, costs = (
        Discounting(rate, arm.per_year, arm.cycle)
        for rate in (UNDISCOUNTED, arm.effect_discount, arm.cost_discount)
    )
    return life, effects, costs
