"""Observed against expected recurrences, and a test of whether the model could have given them.

A period's expected number is the model's mean count over it, times the patients who would still be
followed then, living or dead. The logs of observed over expected are taken as jointly normal, with
the covariance that the patients themselves show, and are tested as in Hotelling's T-squared.
"""

from __future__ import annotations

import numpy as np
import scipy

from microsim.analyses.validation.distances import widest_gap
from microsim.analyses.validation.observed import Observation
from microsim.analyses.validation.predicted import Prediction
from microsim.estimation.mean_count import MeanCount
from microsim.model.observed import PatientRows
from microsim.numeric import SAME_TIME, Floats, t95

_MOST_PERIODS, _PATIENTS_A_PERIOD, _FEWEST_PATIENTS = 3, 50, 10
"""The test has up to so many periods, with one for each 50 patients who have a recurrence. With
under 10 such patients, only the total is tested."""


def mean_count_fit(seen: Observation, predicted: Prediction) -> dict[str, float]:
    """Return the summary's columns for a mean count: the largest gap, the events and their test."""
    curve, rows = seen.mean_count, seen.data
    assert curve and isinstance(rows, PatientRows) and rows.recurrences
    row = {"restricted_to": float(seen.times[-1]), **_largest_gap(seen, curve, predicted)}
    if np.isnan(predicted.size):
        return row
    within = rows.recurrences.time * SAME_TIME <= seen.end
    affected = len(np.unique(rows.recurrences.patient[within]))
    weights = _periods(curve, seen.end, np.clip(affected // _PATIENTS_A_PERIOD, 1, _MOST_PERIODS))
    times = np.minimum(curve.times, seen.end)

    def expected_under(own: Prediction) -> Floats:
        return np.einsum("...t,pt->...p", np.diff(own.at(times), prepend=0), weights)  # type: ignore[no-any-return]

    counted = weights * (curve.times * SAME_TIME <= seen.end)
    observed, expected = np.einsum("pt,t->p", counted, curve.steps), expected_under(predicted)
    drawn = expected_under(predicted.draws) if predicted.draws else None
    influences = np.array([curve.influence(own) for own in counted])
    size, total = len(rows.follow_up), observed.sum()
    row |= {"events_until": seen.end, "observed_events": round(total)}
    with np.errstate(all="ignore"):
        row |= {"expected_events": expected.sum(), "ratio": total / expected.sum()}
        if affected < _FEWEST_PATIENTS or not np.any(np.abs(influences) > 1e-9):
            return row | _of_few(seen, predicted, round(total), expected.sum(), drawn)
        half = t95(affected - 1) * np.linalg.norm(influences.sum(axis=0)) / total
        relative = influences / observed[:, None]
        sampling = np.einsum("pn,qn->pq", relative, relative)
        # Simulated patients vary as the observed do, or a little less, as none is censored.
        covariance, gaps = sampling * (1 + size / predicted.size), np.log(observed / expected)
        square, p = as_fitted = _hotelling(gaps, covariance, affected)
        if predicted.draws and drawn is not None:
            noise = sampling * size / predicted.draws.size
            p = _hotelling(gaps, covariance + _beyond_noise(np.log(drawn), noise), affected)[1]
    limits = {
        "ratio_lower": row["ratio"] * np.exp(-half),
        "ratio_upper": row["ratio"] * np.exp(half),
    }
    tests = {
        "chi_squared": square,
        "df": len(gaps),
        "p_value": p,
        "p_value_as_fitted": as_fitted[1],
    }
    return row | limits | tests


def _periods(curve: MeanCount, end: float, count: int) -> Floats:
    """Divide the follow-up into up to `count` periods that have about as many recurrences each.

    Returns weights by period and by time of the curve: the patients who would still be followed
    then, living or dead, if the time is in the period, and otherwise 0.
    """
    so_far = np.cumsum(curve.recurrences * (curve.times * SAME_TIME <= end))
    cuts = np.unique(np.searchsorted(so_far, so_far[-1] * np.arange(1, count) / count))
    period = np.searchsorted(cuts[so_far[cuts] < so_far[-1]], np.arange(len(so_far)))
    return np.asarray(np.eye(period.max() + 1)[period].T * curve.uncensored)


def _hotelling(gaps: Floats, covariance: Floats, patients: int) -> tuple[float, float]:
    """Return gaps' inv(covariance) gaps, and its p-value as Hotelling's T-squared."""
    if not np.isfinite(gaps).all():  # The model gives no recurrences in a period that has some.
        return np.inf, 0.0
    square, freedom = float(gaps @ np.linalg.pinv(covariance) @ gaps), patients - len(gaps)
    return square, scipy.special.fdtrc(len(gaps), freedom, square * freedom / patients / len(gaps))


def _beyond_noise(logs: Floats, noise: Floats) -> Floats:
    """Return the covariance between the rows of `logs`, less `noise`.

    Any direction in which that would be negative is set to 0.
    """
    if len(logs := logs[np.isfinite(logs).all(axis=1)]) < 2:
        return 0 * noise
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(logs.T)) - noise)
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T)


def _of_few(
    seen: Observation, predicted: Prediction, observed: int, expected: float, drawn: Floats | None
) -> dict[str, float]:
    """Return two-sided p-values for the total count, from a negative binomial distribution.

    Its variance comes from the model's own spread between patients. `p_value` adds that between the
    expected counts in `drawn`, which is by draw and period.
    """
    end = np.array([seen.end])
    spread = np.fmax(predicted.variance(end) / predicted.at(end), 1)[0] * (1 + 1e-9)
    variance = spread * expected * (1 + (seen.n or 0) / predicted.size)
    inputs = 0.0 if drawn is None else np.nanvar(drawn.sum(axis=1))

    def p_value(variance: float) -> float:
        if expected == 0:
            return float(observed == 0)
        count = scipy.stats.nbinom(expected**2 / (variance - expected), expected / variance)
        return float(min(1, 2 * count.cdf(observed), 2 * count.sf(observed - 1)))

    return {"p_value": p_value(variance + inputs), "p_value_as_fitted": p_value(variance)}


def _largest_gap(seen: Observation, curve: MeanCount, predicted: Prediction) -> dict[str, float]:
    """Return the widest gap of predicted less observed count, up to the last time compared."""
    times = (
        np.union1d(seen.times, curve.times)
        if predicted.cycle_ends is None
        else predicted.cycle_ends
    )
    times = np.union1d(times[times <= seen.times[-1]], seen.times[-1:])
    return widest_gap(times, predicted.at(times) - curve.at(times))
