"""Hazards that are constant between given times: a user's own steps, and life tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from microsim.hazards.family import Family, quiet
from microsim.hazards.forms import Form, Scaled, family
from microsim.numeric import (
    MANY,
    NON_NEGATIVE,
    PROBABILITY,
    Domain,
    Edges,
    Floats,
    Numeric,
    Symbol,
    as_float,
    ensured,
    maximum,
    minimum,
    taken,
    where,
)

_FEW_PIECES = 8
OLDEST = 150
"""The age from which a cohort's death rate no longer changes."""


class PiecewiseForm(Form):
    """The log of the rate in each piece. A covariate's effect is added to all of them."""

    family, ratio = "piecewise", "hazard ratio"

    def __init__(self, times: Sequence[float] = ()) -> None:
        self.times, self.acted_on = tuple(times), tuple(range(len(times)))
        self.parameters = tuple(Scaled(f"rate{k + 1}") for k in self.acted_on)
        pieces = (f"rate{k + 1} from t = {time:.4g}" for k, time in enumerate(times))
        self.formula = f"h(t) = {', '.join(pieces)}"

    def build(self, values: Sequence[Numeric]) -> Family:
        return Piecewise(self.times, [np.exp(value) for value in values])

    def guesses(self, centre: float, spread: float) -> Sequence[Sequence[float]]:
        return [(-centre,) * len(self.times)]

    def rescaled(self, values: Sequence[Numeric], factor: float) -> Sequence[Numeric]:
        return [value - np.log(factor) for value in values]

    def in_units_of(self, unit: float) -> Form:
        return PiecewiseForm([time / unit for time in self.times])

    def settings(self) -> dict[str, Any]:
        return {"times": list(self.times)}

    def restored(self, stored: Mapping[str, Any]) -> Form:
        return PiecewiseForm(stored["times"] or ())


@family("piecewise", PiecewiseForm())
@dataclass(frozen=True)
class Piecewise(Family):
    """A hazard that is constant in pieces. Each of `rates` holds from its time in `times` until the
    next, and the last holds for ever."""

    times: Sequence[Numeric]
    rates: Sequence[Numeric]
    domains: ClassVar[dict[str, Domain]] = {"times": NON_NEGATIVE, "rates": NON_NEGATIVE}

    def hazard(self, t: Numeric) -> Numeric:
        hazard = self.rates[0] + np.zeros_like(t)
        for start, _, rate in self._pieces():
            hazard = where(t >= start, rate, hazard)
        return hazard

    def cumulative(self, t: Numeric) -> Numeric:
        if self._table:
            return self._table.cumulative(t)
        return sum(
            where(rate > 0, rate * maximum(where(t < end, t, end) - start, 0.0), 0.0)
            for start, end, rate in self._pieces()
        )

    @quiet
    def inverse(self, cumulative: Numeric) -> Numeric:
        if self._table:
            return where(cumulative > 0, self._table.inverse(cumulative), 0.0)
        t, left = np.inf, cumulative
        for start, end, rate in self._pieces():
            t = where(left > 0, start + left / as_float(rate), t)
            left = left - rate * (end - start)
        return where(cumulative > 0, t, 0.0)

    def fault(self) -> str | None:
        if len(self.times) != len(self.rates) or not len(self.times):
            return "there must be one time for each rate, the time at which it starts"
        if not ensured(self.times[0] == 0):
            return "the first time must be 0"
        if not all(ensured(a < b) for a, b in pairwise(self.times)):
            return "times must rise"
        return super().fault()

    @cached_property
    def _table(self) -> Mortality | None:
        """Many pieces that all patients share, as a table that is searched and not gone through."""
        numbers = (*self.times, *self.rates)
        if len(self.times) <= _FEW_PIECES or not all(isinstance(x, float) for x in numbers):
            return None
        return Mortality.from_rates(np.array(self.times), np.array(self.rates))

    def _pieces(self) -> Iterator[tuple[Numeric, Numeric, Numeric]]:
        return zip(self.times, [*self.times[1:], np.inf], self.rates, strict=True)


@dataclass(frozen=True, eq=False)
class Mortality(Family):
    """One sex's death rates a year, constant from each age to the next and after the last."""

    ages: Floats
    rates: Floats
    accumulated: Floats

    @classmethod
    def from_probabilities(cls, ages: Floats, qx: Floats) -> Mortality:
        """From yearly probabilities of dying, by rate = -log(1 - qx).

        A qx of 1 becomes the largest float below 1, which is a rate of 36.7 a year.
        """
        return cls.from_rates(ages, -np.log1p(-np.minimum(qx, np.nextafter(1, 0))))

    @classmethod
    def from_rates(cls, ages: Floats, rates: Floats) -> Mortality:
        return cls(ages, rates, np.append(0.0, np.cumsum(rates[:-1] * np.diff(ages))))

    def life_expectancy(self, age: float) -> float:
        """The mean years left at `age`: the sum over bands of S (1 - exp(-rate width)) / rate."""
        starts = np.append(age, self.ages[self.ages > age])
        rates, widths = self.hazard(starts), np.diff(starts, append=np.inf)
        alive = np.exp(self.cumulative(age) - self.cumulative(starts))
        with np.errstate(all="ignore"):
            years = np.where(rates > 0, -np.expm1(-rates * widths) / rates, widths)
        return float(np.sum(alive * years))

    def hazard(self, age: Numeric) -> Numeric:
        return taken(self.rates, self._band(age))

    def cumulative(self, age: Numeric) -> Numeric:
        band = self._band(age)
        since = minimum(age, 1e300) - taken(self.ages, band)  # So that a rate of 0 adds 0.
        return taken(self.accumulated, band) + taken(self.rates, band) * since

    def inverse(self, cumulative: Numeric) -> Numeric:
        band = self._hazard_edges.passed(cumulative, "left")
        more = cumulative - taken(self.accumulated, band)
        return taken(self.ages, band) + more / taken(self.rates, band)

    def _band(self, age: Numeric) -> Numeric:
        return self._age_edges.passed(age, "right")

    @cached_property
    def _age_edges(self) -> Edges:
        return Edges(self.ages[1:])

    @cached_property
    def _hazard_edges(self) -> Edges:
        return Edges(self.accumulated[1:])


@dataclass(frozen=True, eq=False)
class Generations:
    """One sex's death rates along the diagonals of a table by age and calendar year.

    The arrays are flat, with `OLDEST + 1` whole ages for each year of birth from `first` on.
    """

    first: int
    rates: Floats
    accumulated: Floats

    @cached_property
    def positions(self) -> Edges:
        """Turns a whole number, held as a float, into a position in the arrays."""
        return Edges(np.arange(0.5, len(self.rates) - 1, dtype=np.float64))

    @classmethod
    def of(cls, periods: Mapping[int, Mortality]) -> Generations:
        """From each period's rates by its first year. The first and last reach on for ever."""
        years, ages = np.array(sorted(periods)), np.arange(OLDEST + 1)
        table = np.array([periods[year].hazard(ages * 1.0) for year in years])
        births = np.arange(years[0] - OLDEST - 1, years[-1] + 2)
        rates = table[np.searchsorted(years[1:], births[:, None] + ages, "right"), ages]
        return cls(int(births[0]), rates.ravel(), (rates.cumsum(axis=1) - rates).ravel())


@dataclass(frozen=True, eq=False)
class CohortMortality(Family):
    """Death rates a year by age, for patients who were `born` at that calendar year and fraction.

    One born a fraction f into a year spends the first 1 - f of each year of age on that birth
    year's diagonal, and the rest on the next. The hazard is exact, with no rounding of births.
    """

    table: Generations
    born: Numeric

    def hazard(self, age: Numeric) -> Numeric:
        whole = self._whole(age)
        early, late = self._rates(whole)
        return where(age - whole < self.new_year, early, late)

    def cumulative(self, age: Numeric) -> Numeric:
        whole = self._whole(age)
        (early, late), since = self._rates(whole), minimum(age, 1e300) - whole
        first = minimum(since, self.new_year)
        return self._by(whole) + early * first + late * (since - first)

    @quiet
    def inverse(self, cumulative: Numeric) -> Numeric:
        whole = 0.0 * self.born
        for step in (128.0, 64.0, 32.0, 16.0, 8.0, 4.0, 2.0, 1.0):
            older = minimum(whole + step, float(OLDEST))
            whole = where(self._by(older) < cumulative, older, whole)
        (early, late), more = self._rates(whole), cumulative - self._by(whole)
        beyond = more - early * self.new_year
        within = where(more > 0, more / early, 0.0)
        return whole + where(beyond > 0, self.new_year + beyond / late, within)

    @cached_property
    def new_year(self) -> Numeric:
        """How long after each birthday the calendar year changes, from above 0 to 1."""
        return 1 - (self.born - np.floor(self.born))

    @cached_property
    def _diagonal(self) -> Numeric:
        last = len(self.table.rates) / (OLDEST + 1) - 2
        return minimum(maximum(np.floor(self.born) - self.table.first, 0.0), last) * (OLDEST + 1)

    @staticmethod
    def _whole(age: Numeric) -> Numeric:
        return np.floor(np.fmin(np.fmax(age, 0.0), float(OLDEST)))

    def _both(self, values: Floats, whole: Numeric) -> tuple[Numeric, Numeric]:
        row = self.table.positions.passed(self._diagonal + whole, "right")
        return taken(values, row), taken(values, row + (OLDEST + 1))

    def _rates(self, whole: Numeric) -> tuple[Numeric, Numeric]:
        return self._both(self.table.rates, whole)

    def _by(self, whole: Numeric) -> Numeric:
        """The cumulative hazard up to a birthday."""
        early, late = self._both(self.table.accumulated, whole)
        return self.new_year * early + (1 - self.new_year) * late


@family("life_table", None)
@dataclass(frozen=True)
class LifeTable(Family):
    """General mortality by age in years. `male` is 1 or 0."""

    men: Mortality | CohortMortality
    women: Mortality | CohortMortality
    male: Numeric

    domains: ClassVar[dict[str, Domain]] = {"male": PROBABILITY}

    def hazard(self, t: Numeric) -> Numeric:
        return where(self.male == 1, self.men.hazard(t), self.women.hazard(t))

    def cumulative(self, t: Numeric) -> Numeric:
        return where(self.male == 1, self.men.cumulative(t), self.women.cumulative(t))

    def inverse(self, cumulative: Numeric) -> Numeric:
        return where(self.male == 1, self.men.inverse(cumulative), self.women.inverse(cumulative))

    def time_after(self, start: Numeric, more: Numeric) -> Numeric:
        if not isinstance(self.male, MANY):
            return (self.men if self.male == 1 else self.women).time_after(start, more)
        by_birth = isinstance(self.men, CohortMortality)  # Its rates belong to these very rows.
        if by_birth or any(isinstance(value, Symbol) for value in (self.male, start, more)):
            men, women = self.men.time_after(start, more), self.women.time_after(start, more)
            return where(self.male == 1, men, women)
        male, start, more = np.broadcast_arrays(self.male, start, more)
        times = np.empty(male.shape)
        for table, rows in ((self.men, np.nonzero(male == 1)), (self.women, np.nonzero(male != 1))):
            times[rows] = table.time_after(start[rows], more[rows])
        return times

    def fault(self) -> str | None:
        if not ensured((self.male == 0) | (self.male == 1)):
            return "`male` must be 1 or 0 for each patient (draw it from a bernoulli)"
        return None
