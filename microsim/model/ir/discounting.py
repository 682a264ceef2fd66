"""Discounting, in continuous time and in cycles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from microsim.model.ir.arm import Arm
from microsim.model.ir.timings.cycles import BoundCycle
from microsim.numeric import SAME_TIME, Floats


@dataclass(frozen=True)
class Discounting:
    """One rate of discounting, for a model in continuous time or in cycles."""

    rate: float
    """The continuous rate a year."""
    per_year: float
    """The number of model time units in a year."""

    cycle: BoundCycle | None = None

    def factor(self, time: Floats) -> Floats:
        """exp(-rate t), with t in years: the present value of 1 paid at `time`."""
        exponent = time * (-self.rate / self.per_year)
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
        lengths = end - start if lengths is None else lengths
        if self.rate == 0:
            return lengths if self.per_year == 1 else lengths / self.per_year
        years = lengths * (-self.rate / self.per_year)
        np.expm1(years, out=years)  # In place, as this is the costliest step of valuation.
        years *= self.factor(start)
        years *= -1 / self.rate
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
        for rate in (0.0, arm.effect_discount, arm.cost_discount)
    )
    return life, effects, costs
