"""A rate of discounting, which may change over the years."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class DiscountRate:
    """Continuous rates a year, each of which holds from its year until the next one's."""

    rates: tuple[float, ...] = (0.0,)
    years: tuple[float, ...] = (0.0,)

    def __bool__(self) -> bool:
        return any(self.rates)

    @property
    def steps(self) -> list[tuple[float, float, float]]:
        """The rate, the first year and the last year of each step."""
        return list(zip(self.rates, self.years, (*self.years[1:], math.inf), strict=True))

    def annuity(self, years: float) -> float:
        """The present value of 1 a year for so many years."""
        total, factor = 0.0, 1.0
        for rate, first, last in self.steps:
            length = max(min(last, years) - first, 0)
            total += factor * (-math.expm1(-rate * length) / rate if rate else length)
            factor *= math.exp(-rate * length)
        return total


UNDISCOUNTED = DiscountRate()
