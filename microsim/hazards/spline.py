"""The Royston-Parmar flexible parametric family (Statistics in Medicine 2002;21:2175)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar, Literal

import numpy as np

from microsim.hazards.family import Family, quiet
from microsim.hazards.forms import Form, Scaled, family
from microsim.hazards.parametric import LogLogistic, LogNormal, Weibull
from microsim.numeric import (
    FINITE,
    Domain,
    Floats,
    Numeric,
    ensured,
    maximum,
    repeated,
    where,
)

# With no inner knots each scale gives one of these, so a spline is that family on warped time.
_STANDARD: dict[str, Family] = {
    "hazard": Weibull(1.0, 1.0),
    "odds": LogLogistic(1.0, 1.0),
    "normal": LogNormal(0.0, 1.0),
}


Link = Literal["hazard", "odds", "normal"]
_MEANINGS = {
    "hazard": ("log(-log S(t))", "hazard ratio"),
    "odds": ("log(1 / S(t) - 1)", "odds ratio"),
    "normal": ("-Phi^-1(S(t))", ""),
}


class SplineForm(Form):
    """A spline's coefficients, for knots that are log times. Covariates act on the first."""

    family, acted_on = "spline", (0,)

    def __init__(self, knots: Sequence[float] = (), link: Link = "hazard") -> None:
        self.knots, self.link = tuple(knots), link
        self.parameters = tuple(Scaled(f"gamma{k}", "") for k in range(len(knots)))
        warped, self.ratio = _MEANINGS[link]
        times = ", ".join(f"{time:.4g}" for time in np.exp(knots))
        self.formula = f"{warped} is a natural cubic spline of log t, knots at t = {times}"

    def build(self, values: Sequence[Numeric]) -> Family:
        return Spline(self.knots, list(values), self.link)

    def guesses(self, centre: float, spread: float) -> Sequence[Sequence[float]]:
        return [(-centre / spread, 1 / spread, *[0.0] * (len(self.knots) - 2))]

    def rescaled(self, values: Sequence[Numeric], factor: float) -> Sequence[Numeric]:
        return [values[0] - np.log(factor) * values[1], *values[1:]]

    def in_units_of(self, unit: float) -> Form:
        return SplineForm([knot - np.log(unit) for knot in self.knots], self.link)

    def settings(self) -> dict[str, Any]:
        return {"knots": list(self.knots), "link": self.link}

    def restored(self, stored: Mapping[str, Any]) -> Form:
        return SplineForm(stored["knots"] or (), stored["link"] or "hazard")

    def basis(self) -> Floats:
        """Makes the spline's terms uncorrelated over the span of its knots."""
        size = len(self.knots)
        log_times = np.interp(np.linspace(0, size - 1, 100), range(size), self.knots)
        terms = [Spline(self.knots, list(u)).value_and_slope(log_times)[0] for u in np.eye(size)]
        triangle = np.linalg.qr(np.transpose(terms)).R
        return np.triu(np.linalg.inv(triangle / triangle[0, 0]))


@family("spline", SplineForm())
@dataclass(frozen=True)
class Spline(Family):
    """The Royston-Parmar model: g(S(t)) is a natural cubic spline of log t, with coefficients
    `gamma`.

    g is log(-log S) if `link` is `hazard`, log(1/S - 1) if it is `odds`, and -Phi^-1(S) if it is
    `normal`. `knots` are log times and include both boundary knots.
    """

    knots: Sequence[Numeric]
    gamma: Sequence[Numeric]
    link: str = "hazard"
    domains: ClassVar[dict[str, Domain]] = {"knots": FINITE, "gamma": FINITE}

    @quiet
    def hazard(self, t: Numeric) -> Numeric:
        value, slope = self.value_and_slope(np.log(t))
        warped = np.exp(value)
        return _STANDARD[self.link].hazard(warped) * warped * slope / t

    @quiet
    def cumulative(self, t: Numeric) -> Numeric:
        return _STANDARD[self.link].cumulative(np.exp(self.value_and_slope(np.log(t))[0]))

    @quiet
    def inverse(self, cumulative: Numeric) -> Numeric:
        target = np.log(_STANDARD[self.link].inverse(cumulative))
        low, high = self.knots[0], self.knots[-1]
        at_low, at_high = self.value_and_slope(low)[0], self.value_and_slope(high)[0]
        inner = np.clip(target, at_low, at_high)

        def closer(x: Numeric, low: Numeric, high: Numeric) -> tuple[Numeric, ...]:
            """A step of Newton's method, or half of the bracket if that step would leave it."""
            value, slope = self.value_and_slope(x)
            settled = ~(np.abs(value - inner) > 1e-13)
            low, high = where(value < inner, x, low), where(value < inner, high, x)
            step = x + (inner - value) / slope
            step = where((low < step) & (step < high), step, (low + high) / 2)
            return settled, where(settled, x, step), low, high

        guess = low + (high - low) * (inner - at_low) / (at_high - at_low)
        x = repeated(closer, 100, guess, low, high)[0]
        slope = self.value_and_slope(x)[1]
        return np.exp(x + (target - inner) / slope)  # Linear beyond the boundary knots.

    def fault(self) -> str | None:
        if self.link not in _STANDARD:
            return "link must be hazard, odds or normal"
        if len(self.knots) != len(self.gamma) or len(self.knots) < 2:
            return "there must be as many knots as gamma values, and at least two"
        if not all(ensured(a < b) for a, b in pairwise(self.knots)):
            return "knots must rise"
        if fault := super().fault():
            return fault
        for a, b in pairwise(self.knots):
            # The slope is quadratic between knots: it is least at an end or at its vertex.
            left, middle, right = (self.value_and_slope(x)[1] for x in (a, (a + b) / 2, b))
            bend = left - 2 * middle + right
            offset = np.clip((left - right) / (2 * where(bend > 0, bend, np.inf)), -1, 1)
            least = self.value_and_slope((a + b) / 2 + offset * (b - a) / 2)[1]
            if not ensured((left > 0) & (right > 0) & (least > 0)):
                return "these gamma values give a negative hazard at some times"
        return None

    def value_and_slope(self, log_time: Numeric) -> tuple[Numeric, Numeric]:
        """The spline s and its derivative."""
        first, last = self.knots[0], self.knots[-1]
        x = where(log_time < last, log_time, last)  # Cubes would cancel badly beyond it.
        value, slope = self.gamma[0] + self.gamma[1] * x, self.gamma[1]
        since_first = maximum(x - first, 0.0)
        for knot, gamma in zip(self.knots[1:-1], self.gamma[2:], strict=True):
            since, weight = maximum(x - knot, 0.0), (last - knot) / (last - first)
            value = value + gamma * (since**3 - weight * since_first**3)
            slope = slope + 3 * gamma * (since**2 - weight * since_first**2)
        return value + slope * maximum(log_time - last, 0.0), slope
