"""Weights on the rows of a survival analysis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from microsim.numeric import Floats, Numeric


@dataclass(frozen=True, eq=False)
class RowWeights:
    """A positive weight for each row.

    Counts say that a row stands for that many patients, and give what the repeated rows would.
    With `robust`, a row is one patient however it is weighted, as after matching or by a
    propensity score. Errors are then sandwich estimates, and do not depend on the weights' scale.
    """

    values: Floats
    robust: bool = False

    def __getitem__(self, rows: Numeric) -> RowWeights:
        return RowWeights(self.values[rows], self.robust)

    @property
    def per_patient(self) -> float:
        """The weight that carries one patient's information: sum(w^2) / sum(w), or 1 for counts."""
        return float(np.sum(self.values**2) / self.values.sum()) if self.robust else 1.0

    @property
    def effective_size(self) -> float:
        """The number of patients, or Kish's sum(w)^2 / sum(w^2)."""
        return float(self.values.sum()) / self.per_patient

    def sandwich(self, influence: Floats) -> Floats:
        """The covariance of estimates, from their derivatives (columns) in each row's weight."""
        weighted = influence * self.values[:, None]
        return np.einsum("ij,ik->jk", weighted, weighted)  # type: ignore[no-any-return]


def total(rows: Numeric, size: int, weights: RowWeights | None) -> NDArray[Numeric]:
    """The weight in each of `size` bins, given each row's bin. Counts stay whole numbers."""
    if weights is None:
        return np.bincount(rows, minlength=size)
    sums = np.bincount(rows, weights.values, size)
    return sums if weights.robust or np.any(weights.values % 1) else sums.round().astype(int)


def quantiles(values: Floats, counts: Floats, shares: Floats) -> Floats:
    """`np.quantile` of the values, as if each were repeated by its whole-number count."""
    order = np.argsort(values)
    ends, place = np.cumsum(counts[order]), shares * (counts.sum() - 1)
    low, high = (
        values[order][np.searchsorted(ends, f(place), "right")] for f in (np.floor, np.ceil)
    )
    return low + (high - low) * (place % 1)  # type: ignore[no-any-return]
