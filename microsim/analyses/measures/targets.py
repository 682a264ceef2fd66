"""How far the model's measures are from the figures that were observed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from microsim.analyses.measures.tables import values
from microsim.model import Model
from microsim.model.ir.measures import BoundMeasure, Figure, Target
from microsim.numeric import Z95, Floats, Numeric, t95
from microsim.outcomes import Sum
from microsim.runs.ratios import by_measure
from microsim.runs.tally import TargetDraws

LEVEL = 0.05
"""The significance level: how often data that the model could have given are called a miss."""
OBSERVED = ["target", "kind", "strategy", "measure", "from", "to"]
OBSERVED += ["observed", "observed_lower", "observed_upper"]
_JUDGED = ["predicted", "predicted_se", "residual", "p_value", "verdict"]
_DRAWN = ["predicted_lower", "predicted_upper", "p_value_as_fitted", "verdict_as_fitted"]
_RAREST = 1e-12


def targets_of(model: Model) -> Iterator[tuple[str, BoundMeasure, Target]]:
    """Yield (strategy, measure, target) for each target. The measure has the target's own bands."""
    return ((a.name, m, m.target) for a in model.arms for m in a.measures if m.target)


def with_only_targets(model: Model, names: Iterable[str]) -> Model:
    """Return the model with only these targets, and with no measures but theirs."""
    kept = set(names)
    arms = (
        replace(arm, measures=tuple(m for m in arm.measures if m.target and m.target.name in kept))
        for arm in model.arms
    )
    return replace(model, arms=tuple(arms))


def count_deviance(events: Numeric, size: Numeric, risk: Numeric, binomial: bool) -> Floats:
    """Return the deviance of binomial or Poisson counts from a risk or rate.

    It is twice the log-likelihood at the observed `events / size`, less twice that at `risk`.
    """
    rest = size * risk - events
    if binomial:
        rest = special.rel_entr(np.maximum(size - events, 0), size * (1 - risk))
    return np.asarray(2 * np.maximum(special.rel_entr(events, size * risk) + rest, 0))


def best_log_likelihood(figure: Figure) -> float:
    """Return the log density or probability of a figure under a model that predicts it exactly."""
    family, events, size = figure
    if family == "normal":
        return float(-np.log(size * np.sqrt(2 * np.pi)))
    if family == "poisson":
        return float(special.xlogy(events, events) - events - special.gammaln(events + 1))
    counts = np.array([events, max(size - events, 0)])
    ways = special.gammaln(size + 1) - special.gammaln(counts + 1).sum()
    return float(ways + special.xlogy(counts, counts / size).sum())


def residuals(measure: BoundMeasure, sums: Sum, shrunk: bool = True) -> Floats:
    """Return a target's deviance residuals by draw and figure, positive if more was observed.

    Their squares sum to -2 log-likelihood, up to a constant. If `shrunk`, the model's Monte Carlo
    variance is added to each figure's own. They are NaN where nobody is counted, or where the
    measure cannot be the probability that a figure needs.
    """
    found, noise = _residuals_and_noise(measure, sums)
    return found / np.sqrt(1 + noise) if shrunk else found


@np.errstate(all="ignore")
def _residuals_and_noise(
    measure: BoundMeasure, sums: Sum, allowance: float = 1.0
) -> tuple[Floats, Floats]:
    """Return the `residuals` with no shrinking, and the Monte Carlo variance of each.

    That variance is a multiple of the figure's own. The measure's Monte Carlo error is first
    multiplied by the `allowance`.
    """
    assert measure.target
    predicted, errors = values(measure, sums)
    # An event that no simulated patient had is rare, not impossible.
    one = np.zeros_like(sums.n) if np.isinf(sums.units) else 1 / sums.n
    found, added = np.empty((2, *predicted.shape))
    for band, (family, value, size) in enumerate(measure.target.figures):
        mean, noise = predicted[:, band], np.nan_to_num(errors[:, band]) * allowance
        if family != "normal" or measure.entries:
            noise = np.maximum(noise, measure.per * one[:, band])
        if family == "normal":
            found[:, band], added[:, band] = (value - mean) / size, (noise / size) ** 2
            continue
        risk, binomial = mean / measure.per, family == "binomial"
        least = np.clip(0.25 * one[:, band], _RAREST, 0.25)
        risk = np.where((risk < 0) | (binomial & (risk > 1 + 1e-9)), np.nan, risk)
        risk = np.clip(risk, least, 1 - least if binomial else np.inf)
        added[:, band] = size * (noise / measure.per) ** 2 / (risk * (1 - risk * binomial))
        deviance = count_deviance(value, size, risk, binomial)
        found[:, band] = np.sign(value - size * risk) * np.sqrt(deviance)
    return found, added


def with_limits(figure: Figure, per: float = 1.0) -> tuple[float, float, float]:
    """Return a figure's value in its measure's units, and then its lower and upper 95% limits.

    They are normal, Clopper and Pearson's for a binomial count, or Garwood's for a Poisson count.
    """
    family, value, size = figure
    if family == "normal":
        return value, value - Z95 * size, value + Z95 * size
    if family == "poisson":
        lower, upper = special.gammaincinv([value, value + 1], [0.025, 0.975]) / size
    else:
        lower = special.betaincinv(value, size - value + 1, 0.025)
        upper = special.betaincinv(value + 1, size - value, 0.975) if value < size else 1.0
    return per * value / size, per * lower if value else 0.0, per * upper


def observed_rows(strategy: str, measure: BoundMeasure) -> list[tuple[object, ...]]:
    """Return the values of the columns `OBSERVED` for each figure of a target."""
    target = measure.target
    assert target
    return [
        (target.name, target.kind, strategy, measure.name, *band, *with_limits(figure, measure.per))
        for band, figure in zip(measure.bands, target.figures, strict=True)
    ]


def targets(
    model: Model, sums: Sum | None, drawn: Mapping[str, TargetDraws] | None = None
) -> pd.DataFrame:
    """Return a row for each figure of each target, with the chi-squared test of its target.

    `drawn` holds each target's measure over parameter draws. With it, the tests allow for the
    uncertainty of the inputs too.
    """
    rows = []
    for arm, measure, own in by_measure(model.arms, sums):
        if not measure.target:
            continue
        (predicted,), (error,) = values(measure, own)
        (gaps,), (noise,) = _residuals_and_noise(measure, own, _allowance(own.units))
        covariance = np.diag(1 + noise)
        found = _tested(gaps, covariance)
        if drawn:
            changes, moves = _changes(measure, drawn[measure.target.name])
            limits = predicted + np.quantile(moves, [0.025, 0.975], axis=0)
            if measure.is_proportion or measure.entries:
                limits = limits.clip(0, measure.per if measure.is_proportion else None)
            spread = np.cov(changes.T) * (1 + 1 / len(changes))
            found = *_tested(gaps + changes.mean(axis=0), covariance + spread), *limits, *found[1:]
        columns = np.broadcast(predicted, error, *found)
        rows += [(*a, *b) for a, b in zip(observed_rows(arm.name, measure), columns, strict=True)]
    return pd.DataFrame(rows, columns=[*OBSERVED, *_JUDGED, *(_DRAWN if drawn else ())])


def _tested(gaps: Floats, covariance: Floats) -> tuple[Any, ...]:
    """Return the standardised residuals, and the p-value and verdict of their joint test.

    The statistic is gaps' inv(covariance) gaps, with a degree of freedom for each gap.
    """
    standard = gaps / np.sqrt(np.diag(covariance))
    if np.isnan(standard).any():
        return standard, np.nan, "untested"
    p = special.chdtrc(len(gaps), gaps @ np.linalg.solve(covariance, gaps))
    return standard, p, "miss" if p < LEVEL else "pass"


def _changes(measure: BoundMeasure, draws: TargetDraws) -> tuple[Floats, Floats]:
    """Return how far each draw moves the residuals, and the predictions, from the base case's.

    A draw that leaves some residual undefined is left out. If fewer than two would remain, all are
    kept, so that the NaN makes the target untested.
    """
    base, drawn = (residuals(measure, sums, shrunk=False) for sums in draws)
    moves = values(measure, draws.drawn)[0] - values(measure, draws.base)[0]
    kept = ~np.isnan(changes := drawn - base).any(axis=1)
    return (changes[kept], moves[kept]) if kept.sum() > 1 else (changes, moves)


def _allowance(units: float) -> float:
    """Return Student's t over 1.96, by which to widen an error that comes from so many units.

    It is NaN for one replication, from which no error can be estimated.
    """
    return float(t95(units - 1) / Z95) if units > 1 else np.nan


def with_verdict(table: pd.DataFrame, verdict: str) -> list[str]:
    """Return the names of the targets that have this verdict."""
    return list(table.loc[table["verdict"] == verdict, "target"].unique())
