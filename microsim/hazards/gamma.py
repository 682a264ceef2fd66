"""The gamma and generalised gamma families, accurate far into the tail."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from microsim.hazards.family import Family, quiet
from microsim.hazards.forms import Fitting, family
from microsim.hazards.parametric import LogNormal
from microsim.numeric import FINITE, POSITIVE, Domain, Numeric, everywhere, mended, repeated, where

_UNDERFLOW = 600.0
"""Beyond this cumulative hazard, survival nears the smallest float and logs must take over."""
_LOGNORMAL_Q = 1e-6


def _log_upper(a: Numeric, x: Numeric) -> Numeric:
    """log Q(a, x), the regularised upper incomplete gamma function."""
    p = scipy.special.gammainc(a, x)
    result = mended(
        np.log1p(-np.minimum(p, 0.9)),
        p > 0.9,
        lambda a, x: np.log(scipy.special.gammaincc(a, x)),
        a,
        x,
    )
    representable = (result > -_UNDERFLOW) | (x == np.inf)
    if everywhere(representable):
        return result

    def deeper(n: Numeric, fraction: Numeric) -> tuple[Numeric, ...]:
        """A level of Legendre's continued fraction, which converges fast out here."""
        return False, n - 1, n * (n - a) / (x + 2 * n + 1 - a - fraction)

    fraction = repeated(deeper, 40, 40.0, 0.0)[1]
    tail = a * np.log(x) - x - scipy.special.gammaln(a) - np.log(x + 1 - a - fraction)
    return where(representable, result, tail)


def _log_lower(a: Numeric, x: Numeric, log_x: Numeric) -> Numeric:
    """log P(a, x), the regularised lower incomplete gamma function."""
    p = scipy.special.gammainc(a, x)
    result = mended(np.log(p), p > 0.9, lambda a, x: np.log1p(-scipy.special.gammaincc(a, x)), a, x)
    representable = result > -_UNDERFLOW
    if everywhere(representable):
        return result
    series = scipy.special.hyp1f1(1, a + 1, where(representable, 0.0, x))
    return where(
        representable, result, a * log_x - x - scipy.special.gammaln(a + 1) + np.log(series)
    )


def _quantile(a: Numeric, below: Numeric, above: Numeric) -> Numeric:
    """x with P(a, x) = below and Q(a, x) = above, from whichever is held more precisely."""
    return where(
        below < 0.5, scipy.special.gammaincinv(a, below), scipy.special.gammainccinv(a, above)
    )


@family(
    "gamma",
    Fitting(
        formula="f(t) = rate^shape t^(shape - 1) exp(-rate t) / Gamma(shape)",
        scales={"shape": "log", "rate": "log"},
        location="rate",
        ratio="1 / time ratio",
        guess=lambda centre, spread: [(-2 * np.log(spread), -2 * np.log(spread) - centre)],
        rescale=lambda factor, shape, rate: (shape, rate - np.log(factor)),
    ),
    try_now=False,
)
@dataclass(frozen=True)
class Gamma(Family):
    """T has the gamma density rate^shape t^(shape - 1) exp(-rate t) / Gamma(shape)."""

    shape: Numeric
    rate: Numeric
    domains: ClassVar[dict[str, Domain]] = {"shape": POSITIVE, "rate": POSITIVE}

    @classmethod
    def through(cls, t: Numeric, cumulative: Numeric, shape: Numeric) -> Gamma:
        return cls(shape, cls(shape, 1.0).inverse(cumulative) / t)

    @quiet
    def hazard(self, t: Numeric) -> Numeric:
        x = self.rate * t
        log_density = scipy.special.xlogy(self.shape - 1, x) - x - scipy.special.gammaln(self.shape)
        return self.rate * np.exp(log_density + self.cumulative(t))

    @quiet
    def cumulative(self, t: Numeric) -> Numeric:
        return -_log_upper(self.shape, self.rate * t)

    @quiet
    def inverse(self, cumulative: Numeric) -> Numeric:
        t = _quantile(self.shape, -np.expm1(-cumulative), np.exp(-cumulative)) / self.rate
        direct = (cumulative < _UNDERFLOW) | (cumulative == np.inf)
        return t if everywhere(direct) else where(direct, t, super().inverse(cumulative))


@family(
    "gengamma",
    Fitting(
        formula="exp(q (log T - mu) / sigma) / q^2 is gamma with shape 1 / q^2",
        scales={"mu": "", "sigma": "log", "q": ""},
        location="mu",
        ratio="time ratio",
        guess=lambda centre, spread: [(centre, np.log(spread), q) for q in (-0.5, 0.8)],
        rescale=lambda factor, mu, sigma, q: (mu + np.log(factor), sigma, q),
    ),
    try_now=False,
)
@dataclass(frozen=True)
class GeneralisedGamma(Family):
    """The generalised gamma in Prentice's form: exp(q (log T - mu) / sigma) / q^2 is gamma with
    shape 1 / q^2. It is the Weibull if q = 1, the gamma if q = sigma, and the log-normal if q = 0.
    """

    mu: Numeric
    sigma: Numeric
    q: Numeric
    domains: ClassVar[dict[str, Domain]] = {"mu": FINITE, "sigma": POSITIVE, "q": FINITE}

    @quiet
    def hazard(self, t: Numeric) -> Numeric:
        q, shape = self._q_and_shape()
        qw = q * (np.log(t) - self.mu) / self.sigma
        # log|q| + k log k - k - log Gamma(k): by Stirling's series where that would cancel.
        exact = (shape - 0.5) * np.log(shape) - shape - scipy.special.gammaln(shape)
        constant = where(shape < 1e4, exact, -np.log(2 * np.pi) / 2 - 1 / (12 * shape))
        log_density = constant + shape * (qw - np.expm1(qw)) - np.log(self.sigma * t)
        hazard = np.exp(log_density + self.cumulative(t))
        return where(self._is_lognormal, self._lognormal.hazard(t), hazard)

    @quiet
    def cumulative(self, t: Numeric) -> Numeric:
        q, shape = self._q_and_shape()
        qw = q * (np.log(t) - self.mu) / self.sigma
        x, log_x = shape * np.exp(qw), np.log(shape) + qw
        if everywhere(q > 0):
            log_survival = _log_upper(shape, x)
        else:
            log_survival = _log_lower(shape, x, log_x)
            if not everywhere(q < 0):
                log_survival = where(q > 0, _log_upper(shape, x), log_survival)
        return where(self._is_lognormal, self._lognormal.cumulative(t), -log_survival)

    @quiet
    def inverse(self, cumulative: Numeric) -> Numeric:
        q, shape = self._q_and_shape()
        failed, surviving = -np.expm1(-cumulative), np.exp(-cumulative)
        x = _quantile(shape, where(q > 0, failed, surviving), where(q > 0, surviving, failed))
        t = np.exp(self.mu + self.sigma * np.log(x / shape) / q)
        direct = ((cumulative < _UNDERFLOW) & ((x > 1e-290) | (q > 0))) | (cumulative == np.inf)
        if not everywhere(direct):
            t = where(direct, t, super().inverse(cumulative))
        return where(self._is_lognormal, self._lognormal.inverse(cumulative), t)

    @property
    def _is_lognormal(self) -> Numeric:
        return abs(self.q) < _LOGNORMAL_Q

    @property
    def _lognormal(self) -> LogNormal:
        return LogNormal(self.mu, self.sigma)

    def _q_and_shape(self) -> tuple[Numeric, Numeric]:
        q = where(self._is_lognormal, 1.0, self.q)
        return q, 1 / q**2
