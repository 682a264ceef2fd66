"""Weights on the rows of a survival analysis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from microsim.numeric import Floats, Indices, Numeric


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


@dataclass(frozen=True, eq=False)
class Clusters:
    """Which patient each row belongs to, for errors that allow for a patient's several rows."""

    patient: Indices
    """Each row's patient, as a number from 0."""
    propensity_scores: Floats | None = None
    """Where weights were estimated, each patient's gradient of the treatment's log-likelihood."""

    def __getitem__(self, rows: Numeric) -> Clusters:
        return Clusters(self.patient[rows], self.propensity_scores)

    def summed(self, values: Floats, count: int) -> Floats:
        """For each of `count` patients, the sum of their rows of a matrix."""
        return np.column_stack([np.bincount(self.patient, column, count) for column in values.T])

    def score_variance(self, scores: Floats) -> Floats:
        """The middle of the sandwich, from each row's weighted gradient.

        Estimating the weights removes the part that the treatment's own scores explain.
        """
        known = self.propensity_scores
        totals = self.summed(scores, self.patient.max() + 1 if known is None else len(known))
        if known is not None:
            totals = totals - known @ np.linalg.lstsq(known, totals)[0]
        return np.einsum("ij,ik->jk", totals, totals)  # type: ignore[no-any-return]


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
