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
        """Give the weight of one patient's information: sum(w^2) / sum(w), or 1 for counts."""
        return float(np.sum(self.values**2) / self.values.sum()) if self.robust else 1.0

    @property
    def effective_size(self) -> float:
        """Give the number of patients, or for robust weights Kish's sum(w)^2 / sum(w^2)."""
        return float(self.values.sum()) / self.per_patient

    def sandwich(self, influence: Floats) -> Floats:
        """Give the covariance of some estimates, as the sum over rows of w^2 U U'.

        Each row U of `influence` holds the estimates' derivatives with respect to that row's weight
        w.
        """
        weighted = influence * self.values[:, None]
        return np.einsum("ij,ik->jk", weighted, weighted)  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class Clusters:
    """Which patient each row belongs to, for errors that allow for a patient's several rows."""

    patient: Indices
    """It gives each row's patient, as a number from 0."""
    propensity_scores: Floats | None = None
    """If the weights were estimated, these are the `scores` of their `Propensity`."""

    def __getitem__(self, rows: Numeric) -> Clusters:
        return Clusters(self.patient[rows], self.propensity_scores)

    def summed(self, values: Floats, count: int) -> Floats:
        """Add up the rows of `values` by patient, giving a row for each of `count` patients."""
        return np.column_stack([np.bincount(self.patient, column, count) for column in values.T])

    def score_variance(self, scores: Floats) -> Floats:
        """Give the middle of the sandwich: the sum of U U' over patients' total scores U.

        `scores` holds each row's weighted gradient.

        Estimating the weights removes the part that the treatment's own scores explain.
        """
        known = self.propensity_scores
        totals = self.summed(scores, self.patient.max() + 1 if known is None else len(known))
        if known is not None:
            totals = totals - known @ np.linalg.lstsq(known, totals)[0]
        return np.einsum("ij,ik->jk", totals, totals)  # type: ignore[no-any-return]


def total(rows: Numeric, size: int, weights: RowWeights | None) -> NDArray[Numeric]:
    """Sum the rows' weights in each of `size` bins. `rows` gives each row's bin.

    With no weights, or with counts, the sums are integers.
    """
    if weights is None:
        return np.bincount(rows, minlength=size)
    sums = np.bincount(rows, weights.values, size)
    return sums if weights.robust or np.any(weights.values % 1) else sums.round().astype(int)


def quantiles(values: Floats, counts: Floats, shares: Floats) -> Floats:
    """Give `np.quantile` at `shares`, as if each value were repeated by its whole-number count."""
    order = np.argsort(values)
    ends, place = np.cumsum(counts[order]), shares * (counts.sum() - 1)
    low, high = (
        values[order][np.searchsorted(ends, f(place), "right")] for f in (np.floor, np.ceil)
    )
    return low + (high - low) * (place % 1)  # type: ignore[no-any-return]
