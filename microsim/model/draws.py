"""Turn a uniform random number into an attribute's value or a choice among branches."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate
from typing import Protocol

import numpy as np
import scipy

from microsim.errors import Place
from microsim.model.expressions import PATIENT, REPLICATION, Expression, Scope
from microsim.model.quantities import Quantity, refuse_unless
from microsim.numeric import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Domain,
    Floats,
    Numeric,
    everywhere,
    where,
)

SUM_TOLERANCE = 1.1e-6
"""Lets three shares of 0.333333 pass as 1."""
_CELLS = 4096


def count_passed(point: Numeric, shares: list[Numeric]) -> Numeric:
    """How many of the shares, laid end to end from 0, lie wholly below `point`."""
    passed = np.zeros(point.shape, np.int16) if isinstance(point, np.ndarray) else 0
    for edge in accumulate(shares):
        passed += point >= edge
    return passed


class Draw(Protocol):
    @property
    def stream(self) -> str:
        """The name of its random numbers."""

    @property
    def reads(self) -> frozenset[str]: ...

    def __call__(self, scope: Scope, uniform: Numeric) -> Numeric: ...


@dataclass(frozen=True)
class Branching:
    """A random choice among `targets`, sorted by name so that reordering a file changes nothing."""

    stream: str
    targets: tuple[int, ...]
    shares: tuple[Quantity, ...]
    place: Place

    @cached_property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(share.reads for share in self.shares))

    @cached_property
    def _fixed_shares(self) -> tuple[list[Numeric], Numeric]:
        return self._shares({PATIENT: -1, REPLICATION: 0})

    @cached_property
    def certain(self) -> bool:
        return len(self.shares) == 1 and self.shares[0].constant is not None

    def branch(self, scope: Scope, uniform: Numeric) -> Numeric:
        """The position in `targets` of the branch taken."""
        shares, total = self._shares(scope) if self.reads else self._fixed_shares
        point = uniform * total
        return count_passed(point, shares[:-1])

    def edges(self, scope: Scope) -> tuple[list[float], float]:
        """For one patient, where each branch but the last ends on a line, and its length."""
        shares, total = self._shares(scope)
        return list(map(float, accumulate(shares[:-1]))), float(total)

    def probabilities(self, scope: Scope) -> list[Numeric]:
        shares, total = self._shares(scope)
        return [share / total for share in shares]

    def _shares(self, scope: Scope) -> tuple[list[Numeric], Numeric]:
        shares = [share(scope) for share in self.shares]
        total = sum(shares)
        cause, remedy = "the probabilities sum to {}", "Make them sum to 1, or give one as `rest`."
        refuse_unless(abs(total - 1) <= SUM_TOLERANCE, total, scope, self.place, cause, remedy)
        return shares, total

    def __call__(self, scope: Scope, uniform: Numeric) -> Numeric:
        return np.array(self.targets)[self.branch(scope, uniform)]


@dataclass(frozen=True)
class Distributed:
    """An attribute from the quantile function of a distribution, or of a single value."""

    stream: str
    quantile: Callable[..., Numeric]
    arguments: tuple[Quantity, ...]
    place: Place

    @property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(argument.reads for argument in self.arguments))

    def __call__(self, scope: Scope, uniform: Numeric) -> Numeric:
        value = self.quantile(uniform, *(argument(scope) for argument in self.arguments))
        cause = "no distribution has these parameters"
        refuse_unless(np.isfinite(value), value, scope, self.place, cause, IMPOSSIBLE_REMEDY)
        return value


@dataclass(frozen=True, eq=False)
class Resampled:
    """A column of a file. Columns of one file share a stream, so a patient gets a whole row."""

    stream: str
    column: Floats
    reads: frozenset[str] = frozenset()

    def __call__(self, scope: Scope, uniform: Numeric) -> Numeric:
        return self.column[(uniform * len(self.column)).astype(np.intp)]


IMPOSSIBLE_REMEDY = "Keep min below max, and a beta's sd below sqrt(mean (1 - mean))."


def given(u: Numeric, value: Numeric) -> Numeric:
    return value


def bernoulli(u: Numeric, p: Numeric) -> Numeric:
    return (u < p) * 1.0


def uniform(u: Numeric, low: Numeric, high: Numeric) -> Numeric:
    return where(low <= high, low + u * (high - low), np.nan)


def normal(u: Numeric, mean: Numeric, sd: Numeric, low: Numeric, high: Numeric) -> Numeric:
    """Truncated to [low, high]; `mean` and `sd` are those before truncation."""
    a, b = (low - mean) / sd, (high - mean) / sd
    side = where(a > 0, -1, 1)  # Work in the lower tail, where probabilities keep their digits.
    below, above = scipy.special.ndtr(side * a), scipy.special.ndtr(side * b)
    drawn = where(sd > 0, mean + sd * side * scipy.special.ndtri(below + u * (above - below)), mean)
    return where(low <= high, np.clip(drawn, low, high), np.nan)


def lognormal(u: Numeric, mean: Numeric, sd: Numeric) -> Numeric:
    variance = np.log1p((sd / mean) ** 2)
    return mean * np.exp(np.sqrt(variance) * scipy.special.ndtri(u) - variance / 2)


def gamma(u: Numeric, mean: Numeric, sd: Numeric) -> Numeric:
    return where(sd > 0, scipy.special.gammaincinv((mean / sd) ** 2, u) * sd**2 / mean, mean)


def beta(u: Numeric, mean: Numeric, sd: Numeric) -> Numeric:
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
    """By power, the highest first, and by cell of u. NaN in the tails, where a cubic is poor."""
    nodes = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
    quantiles = scipy.special.ndtri((np.arange(_CELLS) + nodes[:, None]) / _CELLS)
    cubics = np.einsum("pn,nc->pc", np.linalg.inv(np.vander(nodes)), quantiles)
    cubics[:, : _CELLS // 64] = cubics[:, -_CELLS // 64 :] = np.nan
    return np.asarray(cubics)


def standard_normal(u: Numeric) -> Numeric:
    """The normal quantile to 1e-10, from a table of cubics that is nearly twice as fast."""
    if not isinstance(u, np.ndarray):
        cell, within = divmod(u * _CELLS, 1)
        a, b, c, d = _normal_cubics()[:, int(cell)].tolist()
        return ((a * within + b) * within + c) * within + d if a == a else scipy.special.ndtri(u)
    within = u * _CELLS
    cell = within.astype(np.intp)
    within -= cell
    highest, *others = _normal_cubics()
    z = highest.take(cell)
    for coefficients in others:
        z *= within
        z += coefficients.take(cell)
    tails = np.flatnonzero(z != z)
    z[tails] = scipy.special.ndtri(u.take(tails))
    return z


@dataclass(frozen=True, eq=False)
class Sampler:
    """A distribution as a function in expressions. Impossible arguments give NaN."""

    quantile: Callable[..., Numeric]
    domains: dict[str, Domain]

    def __call__(self, u: Numeric, *arguments: Numeric) -> Numeric:
        valid = True
        for value, domain in zip(arguments, self.domains.values(), strict=True):
            valid = valid & domain.holds(value)
        drawn = self.quantile(u, *map(np.float64, arguments))
        return drawn if everywhere(valid) else where(valid, drawn, np.nan)

    @np.errstate(all="ignore")
    def fault(self, arguments: list[Expression]) -> str | None:
        """The remedy, if the arguments that are known before the run rule the distribution out."""
        known = [a.constant if a.by_draw is None else a.by_draw for a in arguments]
        for value, (name, domain) in zip(known, self.domains.items(), strict=True):
            if value is not None and not everywhere(domain.holds(value)):
                return f"Make its {name} {domain.description}."
        if any(value is None for value in known) or not np.isnan(self(0.5, *known)).any():
            return None
        return IMPOSSIBLE_REMEDY


SAMPLERS = {
    "normal": Sampler(_unbounded_normal, {"mean": FINITE, "sd": NON_NEGATIVE}),
    "lognormal": Sampler(lognormal, {"mean": POSITIVE, "sd": NON_NEGATIVE}),
    "gamma": Sampler(gamma, {"mean": POSITIVE, "sd": NON_NEGATIVE}),
    "beta": Sampler(beta, {"mean": PROBABILITY, "sd": NON_NEGATIVE}),
    "uniform": Sampler(uniform, {"min": FINITE, "max": FINITE}),
    "bernoulli": Sampler(bernoulli, {"p": PROBABILITY}),
    "poisson": Sampler(poisson, {"mean": NON_NEGATIVE}),
}
