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

    def factor(self, years: float) -> float:
        """The present value of 1 after so many years."""
        lengths = (rate * max(min(last, years) - first, 0) for rate, first, last in self.steps)
        return math.exp(-sum(lengths))

    def in_words(self, is_continuous: bool = False) -> str:
        """As a scenario states it, such as "2.5% (1.5% from year 30)"."""
        percents = [f"{100 * (r if is_continuous else math.expm1(r)):.4g}%" for r in self.rates]
        later = [
            f"{own} from year {year:g}" for own, year in zip(percents, self.years, strict=True)
        ]
        return f"{percents[0]} ({', '.join(later[1:])})" if later[1:] else percents[0]

    def annuity(self, years: float) -> float:
        """The present value of 1 a year for so many years."""
        total = 0.0
        for rate, first, last in self.steps:
            length = max(min(last, years) - first, 0)
            total += self.factor(first) * (-math.expm1(-rate * length) / rate if rate else length)
        return total


UNDISCOUNTED = DiscountRate()
