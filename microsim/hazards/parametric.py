"""The families with closed forms.

`through(t, H, ...)` gives the member whose cumulative hazard at t is H. That is how a median
(H = log 2) or a probability over a period (H = -log(1 - p)) becomes a hazard.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy

from microsim.hazards.family import Family, quiet
from microsim.hazards.forms import FAMILIES, Fitting, family
from microsim.numeric import (
    DURATION,
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    Domain,
    Numeric,
    as_float,
    maximum,
    power,
    where,
)


@family(
    "exponential",
    Fitting(
        formula="S(t) = exp(-rate t)",
        scales={"rate": "log"},
        location="rate",
        ratio="hazard ratio",
        guess=lambda centre, spread: [(-centre,)],
        rescale=lambda factor, rate: (rate - np.log(factor),),
    ),
)
@dataclass(frozen=True)
class Exponential(Family):
    """A constant hazard: h(t) = rate."""

    rate: Numeric
    domains: ClassVar[dict[str, Domain]] = {"rate": NON_NEGATIVE}

    @classmethod
    def through(cls, t: Numeric, cumulative: Numeric) -> Exponential:
        return cls(cumulative / t)

    def hazard(self, t: Numeric) -> Numeric:
        return self.rate + np.zeros_like(t)

    def cumulative(self, t: Numeric) -> Numeric:
        return self.rate * t

    def inverse(self, cumulative: Numeric) -> Numeric:
        return cumulative / as_float(self.rate)


@family(
    "weibull",
    Fitting(
        formula="S(t) = exp(-(t / scale)^shape)",
        scales={"shape": "log", "scale": "log"},
        location="scale",
        ratio="time ratio",
        guess=lambda centre, spread: [(-np.log(spread), centre)],
        rescale=lambda factor, shape, scale: (shape, scale + np.log(factor)),
    ),
)
@dataclass(frozen=True)
class Weibull(Family):
    """The Weibull in its accelerated failure time form: H(t) = (t / scale)^shape."""

    shape: Numeric
    scale: Numeric
    domains: ClassVar[dict[str, Domain]] = {"shape": POSITIVE, "scale": POSITIVE}

    @classmethod
    def through(cls, t: Numeric, cumulative: Numeric, shape: Numeric) -> Weibull:
        return cls(shape, t / cumulative ** (1 / shape))

    @quiet
    def hazard(self, t: Numeric) -> Numeric:
        return self.shape / self.scale * np.power(t / self.scale, self.shape - 1)

    def cumulative(self, t: Numeric) -> Numeric:
        return (t / self.scale) ** self.shape

    def inverse(self, cumulative: Numeric) -> Numeric:
        return self.scale * power(cumulative, 1 / self.shape)


@family(
    "weibull_ph",
    Fitting(
        formula="S(t) = exp(-rate t^shape)",
        scales={"shape": "log", "rate": "log"},
        location="rate",
        ratio="hazard ratio",
        guess=lambda centre, spread: [(-np.log(spread), -centre / spread)],
        rescale=lambda factor, shape, rate: (shape, rate - np.log(factor) * np.exp(shape)),
    ),
)
@dataclass(frozen=True)
class WeibullPH(Family):
    """The Weibull in its proportional hazards form: H(t) = rate t^shape."""

    shape: Numeric
    rate: Numeric
    domains: ClassVar[dict[str, Domain]] = {"shape": POSITIVE, "rate": NON_NEGATIVE}

    @classmethod
    def through(cls, t: Numeric, cumulative: Numeric, shape: Numeric) -> WeibullPH:
        return cls(shape, cumulative / t**shape)

    @quiet
    def hazard(self, t: Numeric) -> Numeric:
        return self.rate * self.shape * np.power(t, self.shape - 1.0)

    def cumulative(self, t: Numeric) -> Numeric:
        return self.rate * t**self.shape

    def inverse(self, cumulative: Numeric) -> Numeric:
        return power(cumulative / as_float(self.rate), 1 / self.shape)


def _gompertz_guess(typical: float, spread: float) -> list[tuple[float, float]]:
    shape = (1 / spread - 1) / typical
    gompertz: Any = FAMILIES["gompertz"]
    return [(shape, np.log(gompertz.through(typical, 1.0, shape).rate))]


@family(
    "gompertz",
    Fitting(
        formula="h(t) = rate exp(shape t)",
        scales={"shape": "", "rate": "log"},
        location="rate",
        ratio="hazard ratio",
        guess=lambda centre, spread: _gompertz_guess(np.exp(centre), spread),
        rescale=lambda factor, shape, rate: (shape / factor, rate - np.log(factor)),
    ),
)
@dataclass(frozen=True)
class Gompertz(Family):
    """The hazard changes exponentially: h(t) = rate exp(shape t). With a negative shape, a share
    exp(rate / shape) never has the event."""

    shape: Numeric
    rate: Numeric
    domains: ClassVar[dict[str, Domain]] = {"shape": FINITE, "rate": NON_NEGATIVE}

    @classmethod
    def through(cls, t: Numeric, cumulative: Numeric, shape: Numeric) -> Gompertz:
        return cls(shape, cumulative / cls(shape, 1.0).cumulative(t))

    @cached_property
    def _slope(self) -> Numeric:
        # Shape 0 is the exponential, which a slope this small gives to the last digit.
        return as_float(where(self.shape == 0, 1e-100, self.shape))

    @quiet
    def hazard(self, t: Numeric) -> Numeric:
        return self.rate * np.exp(self.shape * t)

    @quiet
    def cumulative(self, t: Numeric) -> Numeric:
        slope = self._slope
        return self.rate / slope * np.expm1(slope * t)

    @quiet
    def inverse(self, cumulative: Numeric) -> Numeric:
        slope = self._slope
        return np.log1p(maximum(cumulative * (slope / self.rate), -1.0)) / slope

    def time_after(self, start: Numeric, more: Numeric) -> Numeric:
        # The rest of a Gompertz is a Gompertz, which holds even where H(start) would overflow.
        return start + Gompertz(self.shape, self.hazard(start)).inverse(more)


@family(
    "lognormal",
    Fitting(
        formula="S(t) = 1 - Phi((log t - meanlog) / sdlog)",
        scales={"meanlog": "", "sdlog": "log"},
        location="meanlog",
        ratio="time ratio",
        guess=lambda centre, spread: [(centre, np.log(spread))],
        rescale=lambda factor, meanlog, sdlog: (meanlog + np.log(factor), sdlog),
    ),
    try_now=False,
)
@dataclass(frozen=True)
class LogNormal(Family):
    """The logarithm of T is normal: S(t) = 1 - Phi((log t - meanlog) / sdlog)."""

    meanlog: Numeric
    sdlog: Numeric
    domains: ClassVar[dict[str, Domain]] = {"meanlog": FINITE, "sdlog": POSITIVE}

    @classmethod
    def through(cls, t: Numeric, cumulative: Numeric, sdlog: Numeric) -> LogNormal:
        return cls(np.log(t) + sdlog * scipy.special.ndtri_exp(-cumulative), sdlog)

    @quiet
    def hazard(self, t: Numeric) -> Numeric:
        z = (np.log(t) - self.meanlog) / self.sdlog
        mills = np.sqrt(2 / np.pi) / scipy.special.erfcx(z / np.sqrt(2))
        return where(t > 0, mills / (self.sdlog * t), 0.0)

    @quiet
    def cumulative(self, t: Numeric) -> Numeric:
        return -scipy.special.log_ndtr((self.meanlog - np.log(t)) / self.sdlog)

    def inverse(self, cumulative: Numeric) -> Numeric:
        return np.exp(self.meanlog - self.sdlog * scipy.special.ndtri_exp(-cumulative))


@family(
    "loglogistic",
    Fitting(
        formula="S(t) = 1 / (1 + (t / scale)^shape)",
        scales={"shape": "log", "scale": "log"},
        location="scale",
        ratio="time ratio",
        guess=lambda centre, spread: [(-np.log(spread), centre)],
        rescale=lambda factor, shape, scale: (shape, scale + np.log(factor)),
    ),
)
@dataclass(frozen=True)
class LogLogistic(Family):
    """The logarithm of T is logistic: S(t) = 1 / (1 + (t / scale)^shape)."""

    shape: Numeric
    scale: Numeric
    domains: ClassVar[dict[str, Domain]] = {"shape": POSITIVE, "scale": POSITIVE}

    @classmethod
    def through(cls, t: Numeric, cumulative: Numeric, shape: Numeric) -> LogLogistic:
        return cls(shape, t / np.expm1(cumulative) ** (1 / shape))

    @quiet
    def hazard(self, t: Numeric) -> Numeric:
        x = t / self.scale
        return self.shape / self.scale / (np.power(x, 1.0 - self.shape) + x)

    @quiet
    def cumulative(self, t: Numeric) -> Numeric:
        return np.logaddexp(0, self.shape * np.log(t / self.scale))

    @quiet
    def inverse(self, cumulative: Numeric) -> Numeric:
        return self.scale * np.exp((cumulative + np.log(-np.expm1(-cumulative))) / self.shape)


@family("fixed", None)
@dataclass(frozen=True)
class Fixed(Family):
    """The event comes when the clock shows `time`, or at once if that has passed."""

    time: Numeric
    domains: ClassVar[dict[str, Domain]] = {"time": DURATION}

    def hazard(self, t: Numeric) -> Numeric:
        return self.cumulative(t)

    def cumulative(self, t: Numeric) -> Numeric:
        return where(t < self.time, 0.0, np.inf)

    def inverse(self, cumulative: Numeric) -> Numeric:
        return where(cumulative < np.inf, self.time, np.inf)

    def between(self, start: Numeric, end: Numeric) -> Numeric:
        return 0.0  # Waiting brings a fixed time no closer in probability.

    def time_after(self, start: Numeric, more: Numeric) -> Numeric:
        return maximum(start, self.inverse(more))
