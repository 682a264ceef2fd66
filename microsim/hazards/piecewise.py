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
    NON_NEGATIVE,
    PROBABILITY,
    Domain,
    Edges,
    Floats,
    Numeric,
    everywhere,
    maximum,
    where,
)


class PiecewiseForm(Form):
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
        return sum(
            where(rate > 0, rate * maximum(where(t < end, t, end) - start, 0.0), 0.0)
            for start, end, rate in self._pieces()
        )

    @quiet
    def inverse(self, cumulative: Numeric) -> Numeric:
        t, left = np.inf, cumulative
        for start, end, rate in self._pieces():
            t = where(left > 0, start + left / np.float64(rate), t)
            left = left - rate * (end - start)
        return where(cumulative > 0, t, 0.0)

    def fault(self) -> str | None:
        if len(self.times) != len(self.rates) or not len(self.times):
            return "there must be one time for each rate, the time at which it starts"
        if not everywhere(self.times[0] == 0):
            return "the first time must be 0"
        if not all(everywhere(a < b) for a, b in pairwise(self.times)):
            return "times must rise"
        return super().fault()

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
        """rate = -log(1 - qx). A qx of 1 becomes the largest float below 1, or 36.7 a year."""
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
        return self.rates[self._band(age)]

    def cumulative(self, age: Numeric) -> Numeric:
        band = self._band(age)
        return self.accumulated[band] + self.rates[band] * (age - self.ages[band])

    def inverse(self, cumulative: Numeric) -> Numeric:
        band = self._hazard_edges.passed(cumulative, "left")
        return self.ages[band] + (cumulative - self.accumulated[band]) / self.rates[band]

    def _band(self, age: Numeric) -> Numeric:
        return self._age_edges.passed(age, "right")

    @cached_property
    def _age_edges(self) -> Edges:
        return Edges(self.ages[1:])

    @cached_property
    def _hazard_edges(self) -> Edges:
        return Edges(self.accumulated[1:])


@family("life_table", None)
@dataclass(frozen=True)
class LifeTable(Family):
    """General mortality by age in years. `male` is 1 or 0."""

    men: Mortality
    women: Mortality
    male: Numeric

    domains: ClassVar[dict[str, Domain]] = {"male": PROBABILITY}

    def hazard(self, t: Numeric) -> Numeric:
        return where(self.male == 1, self.men.hazard(t), self.women.hazard(t))

    def cumulative(self, t: Numeric) -> Numeric:
        return where(self.male == 1, self.men.cumulative(t), self.women.cumulative(t))

    def inverse(self, cumulative: Numeric) -> Numeric:
        return where(self.male == 1, self.men.inverse(cumulative), self.women.inverse(cumulative))

    def time_after(self, start: Numeric, more: Numeric) -> Numeric:
        if not isinstance(self.male, np.ndarray):
            return (self.men if self.male == 1 else self.women).time_after(start, more)
        male, start, more = np.broadcast_arrays(self.male, start, more)
        times = np.empty(male.shape)
        for table, rows in ((self.men, np.nonzero(male == 1)), (self.women, np.nonzero(male != 1))):
            times[rows] = table.time_after(start[rows], more[rows])
        return times

    def fault(self) -> str | None:
        if not everywhere((self.male == 0) | (self.male == 1)):
            return "`male` must be 1 or 0 for each patient (draw it from a bernoulli)"
        return None
