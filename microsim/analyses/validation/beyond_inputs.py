"""Whether a model misses a cohort by more than the uncertainty of its inputs allows.

Over parameter draws, the model's log cumulative hazards in the test's periods, y, are taken to be
jointly normal, with the draws' covariance less what is only simulation noise. The statistic is the
least, over y, of the chi-squared of observed against expected events plus y's own squared distance
from the draws' mean. With exact inputs that is the ordinary test, and it keeps its distribution.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from microsim.analyses.validation.periods import Intervals, Periods
from microsim.numeric import Floats


def p_beyond_inputs(kinds: Sequence[tuple[Periods, Intervals]]) -> float:
    """Return the p-value of the test that this module describes, or NaN with too few draws.

    `kinds` holds, for each kind of event, its periods as fitted and its intervals in each draw.
    """
    with np.errstate(all="ignore"):
        logs, noise = (
            np.concatenate(p, axis=-1) for p in zip(*(_drawn(*k) for k in kinds), strict=True)
        )
    logs = logs[np.isfinite(logs).all(axis=1)]  # A draw may leave nobody alive for a late period.
    draws, size = logs.shape
    if draws <= size:
        return np.nan
    spread = np.atleast_2d(np.cov(logs.T))
    # On the scale of the noise, so that its remains in one period do not spill into the others.
    unit = np.sqrt(np.outer(noise, noise))
    values, vectors = np.linalg.eigh(spread / unit)
    root = np.sqrt(noise)[:, None] * vectors * np.sqrt(np.maximum(values - 1, 0) + values / draws)
    ends = np.cumsum([len(periods.observed) for periods, _ in kinds])[:-1]

    def statistic(steps: Floats) -> float:
        risks = -np.expm1(-np.exp(np.clip(logs.mean(axis=0) + root @ steps, -40, 3)))
        pairs = zip(kinds, np.split(risks, ends), strict=True)
        return float(steps @ steps + sum(p.squares_at(risk).sum() for (p, _), risk in pairs))

    # Far from the data the chi-squared is very steep, so start where a normal theory would end.
    observed, trials = (
        np.concatenate([getattr(p, n) for p, _ in kinds]) for n in ("observed", "trials")
    )
    seen, sampling = _log_hazard(np.minimum(observed / trials, 1), trials)
    covariance = root @ root.T
    weights = np.linalg.inv(covariance + np.diag(sampling))
    start = root.T @ weights @ (seen - logs.mean(axis=0))
    least = min(scipy.optimize.minimize(statistic, start).fun, statistic(0 * start))
    # Hotelling's allowance for a covariance that is estimated, as far as it makes up the whole.
    share = weights @ covariance
    known = (draws - 1) * size / max(np.trace(share @ share), 1e-6)
    left = max(known - size + 1, 1)
    return float(scipy.special.fdtrc(size, left, least * left / (size * known)))


def _drawn(periods: Periods, drawn: Intervals) -> tuple[Floats, Floats]:
    """Return the log cumulative hazard by draw and period, and each period's variance of noise.

    A draw's risk is the fitted one times the ratio of its simulated events to those that the fitted
    risks would give, with each interval weighted to the cohort's own follow-up.
    """
    fitted, chosen = periods.intervals, periods.member
    weight = np.where(chosen.any(axis=1), fitted.exposed / fitted.simulated_exposed, 0)
    expected = drawn.simulated_exposed * (weight * fitted.risk) @ chosen
    risk = periods.risk * (drawn.simulated_events * weight @ chosen) / expected
    events = np.nanmean(drawn.simulated_events, axis=0)
    variance = (events * (1 - fitted.risk) * weight**2 @ chosen) / drawn.simulated
    variance *= (periods.risk / np.nanmean(expected, axis=0)) ** 2
    mean = (
        np.nanmean(np.minimum(risk, 1), axis=0) if np.isfinite(risk).any(axis=0).all() else risk[0]
    )
    size = np.where(variance * mean * (1 - mean) > 0, mean * (1 - mean) / variance, drawn.simulated)
    logs, noise = _log_hazard(np.minimum(risk, 1), size)
    return logs, np.nansum(noise, axis=0) / np.isfinite(noise).sum(axis=0)


def _log_hazard(risk: Floats, size: Floats) -> tuple[Floats, Floats]:
    """Return log(-log(1 - risk)), and its binomial variance among `size` patients.

    Half a patient is added to those with the event and to those without, to keep both finite.
    """
    risk = (risk * size + 0.5) / (size + 1)
    hazard = -np.log1p(-risk)
    return np.log(hazard), risk / ((1 - risk) * hazard**2 * (size + 1))
