"""A continuous attribute in a few groups of equal size, each of which is taken at its mean."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from microsim.model.ir import distributions
from microsim.numeric import Floats, Numeric, as_float, where


@dataclass(frozen=True)
class InGroups:
    """The quantile function that gives the mean of the group in which a uniform number falls."""

    quantile: Callable[..., Numeric]
    """That of the continuous distribution."""
    count: int

    @np.errstate(all="ignore")
    def __call__(self, u: Numeric, *arguments: Numeric) -> Numeric:
        arguments = tuple(map(as_float, arguments))

        def mean(group: int) -> Numeric:
            return _MEANS[self.quantile](group / self.count, (group + 1) / self.count, *arguments)

        if not np.ndim(u):
            return mean(min(int(u * self.count), self.count - 1))
        value = mean(0)
        for group in range(1, self.count):
            value = where(u * self.count >= group, mean(group), value)
        return value


def column_in_groups(values: Floats, weights: Floats | None, count: int) -> Floats:
    """Each value replaced by its group's mean. Equal values stay together, so sizes may differ."""
    weights = np.ones(len(values)) if weights is None else weights
    level = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(level, weights) / weights.sum()
    group = ((shares.cumsum() - shares / 2) * count).astype(np.intp)[level]
    totals, sizes = (np.bincount(group, each)[group] for each in (weights * values, weights))
    return np.asarray(totals / sizes)


# Each of these gives the mean of a distribution between its quantiles at `low` and `high`.


def _uniform(low: float, high: float, least: Numeric, most: Numeric) -> Numeric:
    return distributions.uniform((low + high) / 2, least, most)


def _normal(
    low: float, high: float, mean: Numeric, sd: Numeric, least: Numeric, most: Numeric
) -> Numeric:
    def score(limit: Numeric) -> Numeric:
        return limit if isinstance(limit, float) and np.isinf(limit) else (limit - mean) / sd

    ends = score(least), score(most)
    below, above = map(scipy.special.ndtr, ends)

    def density(u: float) -> Numeric:
        z = ends[int(u)] if u in (0, 1) else scipy.special.ndtri(below + u * (above - below))
        return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

    shift = (density(low) - density(high)) / ((high - low) * (above - below))
    return where(sd > 0, mean + sd * shift, np.clip(mean, least, most))


def _by_share(share: Callable[..., Numeric]) -> Callable[..., Numeric]:
    """From `share(u, mean, sd)`, the share of the mean that lies below the quantile at u."""

    def between(low: float, high: float, mean: Numeric, sd: Numeric) -> Numeric:
        below, above = (u if u in (0, 1) else share(u, mean, sd) for u in (low, high))
        return where(sd > 0, mean * (above - below) / (high - low), mean)

    return between


def _lognormal(u: float, mean: Numeric, sd: Numeric) -> Numeric:
    return scipy.special.ndtr(scipy.special.ndtri(u) - np.sqrt(np.log1p((sd / mean) ** 2)))


def _gamma(u: float, mean: Numeric, sd: Numeric) -> Numeric:
    shape = (mean / sd) ** 2
    return scipy.special.gammainc(shape + 1, scipy.special.gammaincinv(shape, u))


def _beta(u: float, mean: Numeric, sd: Numeric) -> Numeric:
    size = mean * (1 - mean) / sd**2 - 1
    a, b = mean * size, (1 - mean) * size
    return scipy.special.betainc(a + 1, b, scipy.special.betaincinv(a, b, u))


_MEANS: dict[Callable[..., Numeric], Callable[..., Numeric]] = {
    distributions.uniform: _uniform,
    distributions.normal: _normal,
    distributions.lognormal: _by_share(_lognormal),
    distributions.gamma: _by_share(_gamma),
    distributions.beta: _by_share(_beta),
}
CONTINUOUS = frozenset(_MEANS)
"""The quantile functions that can be put in groups."""
