"""Quantile functions, and random draws as nodes of an expression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from microsim.model.ir.expressions import Compound, Expression, RandomNumber
from microsim.model.ir.traversal import Element, Together, walk
from microsim.numeric import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Domain,
    Floats,
    Numeric,
    as_float,
    everywhere,
    mended,
    taken,
    where,
)

_CELLS = 4096
IMPOSSIBLE_REMEDY = "Keep min below max, and a beta's sd below sqrt(mean (1 - mean))."


def given(u: Numeric, value: Numeric) -> Numeric:
    """The value itself, for an attribute that is not drawn."""
    return value


def bernoulli(u: Numeric, p: Numeric) -> Numeric:
    """1 where u is below p, and 0 elsewhere."""
    return (u < p) * 1.0


def uniform(u: Numeric, low: Numeric, high: Numeric) -> Numeric:
    """The quantile of a uniform distribution. It is NaN if `low` is above `high`."""
    return where(low <= high, low + u * (high - low), np.nan)


def normal(u: Numeric, mean: Numeric, sd: Numeric, low: Numeric, high: Numeric) -> Numeric:
    """The quantile of a normal truncated to [low, high], whose `mean` and `sd` are untruncated."""
    a, b = (low - mean) / sd, (high - mean) / sd
    side = where(a > 0, -1, 1)  # Work in the lower tail, where probabilities keep their digits.
    below, above = scipy.special.ndtr(side * a), scipy.special.ndtr(side * b)
    drawn = where(sd > 0, mean + sd * side * scipy.special.ndtri(below + u * (above - below)), mean)
    return where(low <= high, np.clip(drawn, low, high), np.nan)


def lognormal(u: Numeric, mean: Numeric, sd: Numeric) -> Numeric:
    """The quantile of a log-normal with this mean and standard deviation, on the natural scale."""
    variance = np.log1p((sd / mean) ** 2)
    return mean * np.exp(np.sqrt(variance) * scipy.special.ndtri(u) - variance / 2)


def gamma(u: Numeric, mean: Numeric, sd: Numeric) -> Numeric:
    """The quantile of a gamma with shape (mean / sd)^2 and scale sd^2 / mean."""
    return where(sd > 0, scipy.special.gammaincinv((mean / sd) ** 2, u) * sd**2 / mean, mean)


def beta(u: Numeric, mean: Numeric, sd: Numeric) -> Numeric:
    """The quantile of a beta with this mean and standard deviation. It is NaN if there is none."""
    size = mean * (1 - mean) / sd**2 - 1
    drawn = where(size > 0, scipy.special.betaincinv(mean * size, (1 - mean) * size, u), np.nan)
    return where(sd > 0, drawn, mean)


def poisson(u: Numeric, mean: Numeric) -> Numeric:
    """The first count whose distribution function reaches u."""
    above = np.ceil(scipy.special.pdtrik(u, mean))  # That solves for a fractional count, to 1e-8.
    below = np.maximum(above - 1, 0.0)
    return where(scipy.special.pdtr(below, mean) >= u, below, above)


def _unbounded_normal(u: Numeric, mean: Numeric, sd: Numeric) -> Numeric:
    return mean + sd * standard_normal(u)


@cache
def _normal_cubics() -> Floats:
    """The coefficients of a cubic for each cell of u, with a row for each power, highest first.

    They are NaN in the tails, where a cubic is poor.
    """
    nodes = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
    quantiles = scipy.special.ndtri((np.arange(_CELLS) + nodes[:, None]) / _CELLS)
    cubics = np.einsum("pn,nc->pc", np.linalg.inv(np.vander(nodes)), quantiles)
    cubics[:, : _CELLS // 64] = cubics[:, -_CELLS // 64 :] = np.nan
    return np.asarray(cubics)


def standard_normal(u: Numeric) -> Numeric:
    """The normal quantile to 1e-10, from a table of cubics that is nearly twice as fast."""
    within = u * _CELLS
    cell = within.astype(np.intp) if isinstance(u, np.ndarray) else np.floor(within)
    within -= cell
    highest, *others = _normal_cubics()
    z = taken(highest, cell)
    for coefficients in others:
        z *= within
        z += taken(coefficients, cell)
    return mended(z, z != z, scipy.special.ndtri, u)


@dataclass(frozen=True, eq=False)
class Sampler:
    """A distribution as a function in expressions. Impossible arguments give NaN."""

    quantile: Callable[..., Numeric]
    domains: dict[str, Domain]

    def __call__(self, u: Numeric, *arguments: Numeric) -> Numeric:
        valid = True
        for value, domain in zip(arguments, self.domains.values(), strict=True):
            valid = valid & domain.holds(value)
        drawn = self.quantile(u, *map(as_float, arguments))
        return drawn if everywhere(valid) else where(valid, drawn, np.nan)

    @np.errstate(all="ignore")
    def fault(self, *arguments: Expression) -> str | None:
        """The remedy, if the arguments that are known before the run rule the distribution out."""
        known = [argument.known for argument in arguments]
        for value, (name, domain) in zip(known, self.domains.items(), strict=True):
            if value is not None and not everywhere(domain.holds(value)):
                return f"Make its {name} {domain.description}."
        if any(value is None for value in known) or not np.isnan(self(0.5, *known)).any():
            return None
        return IMPOSSIBLE_REMEDY


@dataclass(frozen=True)
class RandomDraw(Compound):
    """A draw from one of the `SAMPLERS`, whose operands are a `RandomNumber` and the arguments."""

    distribution: str

    @property
    def _function(self) -> Sampler:
        return SAMPLERS[self.distribution]


def random_numbers(*values: Element | None) -> frozenset[str]:
    """The keys of the uniform numbers that these values draw."""
    together = Together(values)
    return together.reads & {number.key for number in walk(together, RandomNumber)}


SAMPLERS = {
    "normal": Sampler(_unbounded_normal, {"mean": FINITE, "sd": NON_NEGATIVE}),
    "lognormal": Sampler(lognormal, {"mean": POSITIVE, "sd": NON_NEGATIVE}),
    "gamma": Sampler(gamma, {"mean": POSITIVE, "sd": NON_NEGATIVE}),
    "beta": Sampler(beta, {"mean": PROBABILITY, "sd": NON_NEGATIVE}),
    "uniform": Sampler(uniform, {"min": FINITE, "max": FINITE}),
    "bernoulli": Sampler(bernoulli, {"p": PROBABILITY}),
    "poisson": Sampler(poisson, {"mean": NON_NEGATIVE}),
}
