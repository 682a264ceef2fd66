"""Means and (co)variances that can be merged block by block without losing digits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from microsim.numeric import Floats

_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class Moments:
    """The means and covariances of some quantities over `count` independent units."""

    count: int
    mean: Floats
    squares: Floats
    """For each pair of quantities, the sum of the products of their deviations from the mean."""

    @classmethod
    def joint(cls, samples: Floats) -> Moments:
        """The moments of `samples`, which has a row for each quantity and a column for each
        unit."""
        mean = samples.mean(axis=1)
        centred = samples - mean[:, None]
        # einsum, because BLAS sums in an order that depends on how many threads it has.
        squares = np.empty((len(mean), len(mean)))
        for i, row in enumerate(centred):
            squares[i, i:] = squares[i:, i] = np.einsum("n,jn->j", row, centred[i:])
        return cls(samples.shape[1], mean, squares)

    @classmethod
    def of_ratios(cls, sums: Floats, sizes: Floats) -> Moments:
        """The moments of pooled means, each of which is the sum of its `sums` over the sum of its
        `sizes`.

        Both have a row for each quantity and a column for each replication. By the delta method, a
        replication's deviation is (sum - mean x size) / the mean size.
        """
        mean = sums.sum(axis=1) / sizes.sum(axis=1)
        residuals = (sums - mean[:, None] * sizes) / sizes.mean(axis=1, keepdims=True)
        return cls(sums.shape[1], mean, np.einsum("in,jn->ij", residuals, residuals))

    @classmethod
    def exactly(cls, mean: Floats) -> Moments:
        """The moments of expected values, whose standard errors are 0."""
        return cls(2, mean, np.zeros((len(mean), len(mean))))  # Any count above 1 gives no error.

    def __add__(self, other: Moments) -> Moments:
        """The moments of both sets of units, by the update of Chan, Golub and LeVeque (1979)."""
        count, shift = self.count + other.count, other.mean - self.mean
        between = np.outer(shift, shift)
        squares = self.squares + other.squares + between * (self.count * other.count / count)
        return Moments(count, self.mean + shift * (other.count / count), squares)

    @property
    def covariance_of_mean(self) -> Floats:
        """The Monte Carlo covariance of the means. It is NaN for a single unit."""
        return self.squares / self._pairs

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(np.diag(self.covariance_of_mean))

    def contrast(self, weights: Floats) -> tuple[float, float]:
        """The mean and standard error of a weighted sum of joint quantities."""
        used = np.flatnonzero(weights)  # Few, however many strategies there are.
        weights, squares = weights[used], self.squares[np.ix_(used, used)]
        spread = np.einsum("i,ij,j->", weights, squares, weights)
        # Where the terms cancel, as for equal strategies, the root of their rounding is no error.
        gross = np.einsum("i,ij,j->", abs(weights), abs(squares), abs(weights))
        variance = (0.0 if spread < _ROUNDING * gross else spread) / self._pairs
        return float((weights * self.mean[used]).sum()), float(np.sqrt(variance))

    @property
    def _pairs(self) -> float:
        """n (n - 1), by which `squares` is divided to give the covariance of the means."""
        return self.count * (self.count - 1) or np.nan
