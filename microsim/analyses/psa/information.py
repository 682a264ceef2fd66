"""Which strategy wins each draw, the removal of noise from the EVPI, and a rough EVPPI."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import special

from microsim.analyses.research.regression import DRAWS_A_TERM
from microsim.numeric import Floats

_SIGNIFICANCE = 0.01


def wins(net_benefit: Floats) -> Floats:
    """Return, by draw and strategy, 1 for the highest net benefit and 0 for the others.

    Strategies that tie share the 1 equally.
    """
    best = net_benefit == net_benefit.max(axis=1, keepdims=True)
    return np.asarray(best / best.sum(axis=1, keepdims=True))


def without_noise(increments: Floats, noise: Floats) -> Floats:
    """Shrink draws towards their mean until their covariance no longer includes `noise`.

    `increments` has a row for each draw, and `noise` is the Monte Carlo covariance of one row.
    Noise alone makes strategies trade places between draws, which overstates the EVPI. The
    correction is exact where the increments are jointly normal.
    """
    mean = increments.mean(axis=0)
    spread, axes = np.linalg.eigh(np.atleast_2d(np.cov(increments.T)))
    real = spread > 1e-12 * spread.max()
    whiten, colour = axes[:, real] / np.sqrt(spread[real]), axes[:, real] * np.sqrt(spread[real])
    share, turn = np.linalg.eigh(whiten.T @ noise @ whiten)
    shrink = (turn * np.sqrt(np.clip(1 - share, 0, 1))) @ turn.T
    return np.asarray(mean + (increments - mean) @ whiten @ shrink @ colour.T)


@np.errstate(divide="ignore", invalid="ignore")  # A constant has nothing to explain.
def expected_given(parameters: Floats, outcomes: Floats) -> Floats:
    """Return E[outcome | parameters] by draw and outcome (Strong, Oakley and Brennan 2014).

    Each outcome is regressed on whichever of the `_bases` generalised cross-validation prefers. It
    takes its mean unless that fit passes an F test at 1%, since a chance fit would have a value
    too. This serves only the column `evppi`, whose numbers stay the same between releases.
    """
    count = len(outcomes)
    best, best_score = np.zeros_like(outcomes), np.full(outcomes.shape[1], np.inf)
    chance = np.zeros(outcomes.shape[1])
    total = ((outcomes - outcomes.mean(axis=0)) ** 2).sum(axis=0)
    for design in _bases(parameters[:, np.ptp(parameters, axis=0) > 0]):
        if design.shape[1] > max(1, count / DRAWS_A_TERM):
            continue
        coefficients, _, rank, _ = np.linalg.lstsq(design, outcomes)
        fitted = design @ coefficients
        residual = ((outcomes - fitted) ** 2).sum(axis=0)
        score = residual / (1 - rank / count) ** 2
        better = score < best_score
        best[:, better], best_score[better] = fitted[:, better], score[better]
        if rank > 1:
            unexplained = np.minimum(residual[better] / total[better], 1)
            chance[better] = special.betainc((count - rank) / 2, (rank - 1) / 2, unexplained)
    return np.where(chance > _SIGNIFICANCE, outcomes.mean(axis=0), best)


def _bases(parameters: Floats) -> Iterator[Floats]:
    """Yield ever richer design matrices: a constant, lines, quadratics and two cubic splines.

    From the quadratics on, they include the product of each pair of parameters.
    """
    from scipy.interpolate import BSpline

    ones = np.ones((len(parameters), 1))
    yield ones
    if not parameters.size:
        return
    x = (parameters - parameters.mean(axis=0)) / parameters.std(axis=0)
    yield np.hstack([ones, x])
    products = [(a * b)[:, None] for a, b in combinations(x.T, 2)]
    yield np.hstack([ones, x, x**2, *products])
    for inner in (1, 4):
        splines = []
        for column in x.T:
            knots = np.unique(np.quantile(column, np.linspace(0, 1, inner + 2)))
            splines.append(BSpline.design_matrix(column, np.pad(knots, 3, "edge"), 3).toarray())
        yield np.hstack(splines + products)
