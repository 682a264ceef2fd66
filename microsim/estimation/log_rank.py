"""The log-rank test that several groups have the same hazard."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from microsim.estimation.kaplan_meier import RiskSets
from microsim.estimation.weights import RowWeights
from microsim.numeric import Floats


@dataclass(frozen=True, eq=False)
class LogRank:
    groups: pd.DataFrame
    """It has each group's name, its size n, and its observed and expected events."""
    variance: Floats
    """It is the covariance matrix of the groups' observed minus expected events."""
    chi_square: float
    df: int
    p: float


def log_rank(
    follow_up: Floats,
    events: NDArray[np.bool_],
    groups: NDArray[Any],
    entry: Floats | None = None,
    weights: RowWeights | None = None,
) -> LogRank:
    """Test that the groups, which come in sorted order, have the same hazard.

    The statistic is (O - E)' V^- (O - E), for observed and expected events O and E with the
    hypergeometric variance V. With robust weights V is the sandwich, which makes this Cox's robust
    score test.
    """
    labels, sets = np.unique(groups), RiskSets(follow_up, np.asarray(events, bool), entry, weights)
    members = [groups == label for label in labels]
    share = np.array([sets.at_risk(m) for m in members]) / np.where(sets.failed > 0, sets.risk, 1)
    observed = np.array([sets.leaving(m & sets.events).sum() for m in members])
    expected = (share * sets.failed).sum(axis=1)
    if weights and weights.robust:
        own = sets.residuals(np.ones(len(sets.times)))
        scores = [m * own - sets.residuals(s) for m, s in zip(members, share, strict=True)]
        variance = weights.sandwich(np.transpose(scores))
    else:
        failed, total = sets.failed, sets.risk.astype(float)
        weighted = share * (failed * (total - failed) / np.maximum(total - 1, 1))
        variance = np.diag(weighted.sum(axis=1)) - np.einsum("it,jt->ij", weighted, share)
    # A group that is never at risk beside another adds no degree of freedom.
    values, vectors = np.linalg.eigh(variance)
    kept = values > 1e-10 * max(values[-1], weights.per_patient**2 if weights else 1)
    chi_square = float(np.sum(((observed - expected) @ vectors[:, kept]) ** 2 / values[kept]))
    sizes, df = [sets.leaving(m).sum() for m in members], int(kept.sum())
    table = pd.DataFrame({"group": labels, "n": sizes, "observed": observed, "expected": expected})
    p = float(special.chdtrc(df, chi_square)) if df else np.nan
    return LogRank(table, variance, chi_square, df, p)
