"""How far apart two curves are: in the areas under them, and at their widest."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from microsim.analyses.validation.observed import Observation
from microsim.analyses.validation.predicted import Prediction
from microsim.estimation.censoring import RiskIntervals
from microsim.estimation.kaplan_meier import RiskSets
from microsim.model.observed import Figures, PatientRows
from microsim.numeric import SAME_TIME, Z95, Floats


def restricted_means(seen: Observation, predicted: Prediction) -> dict[str, float]:
    """Return the summary's columns for the areas under both curves, up to the last time compared.

    An area is restricted mean survival or, under an incidence, the mean time lost to the cause, in
    the model's time unit. Published figures are joined by straight lines, and so are the model's at
    the same times.
    """
    end, incidence = float(seen.times[-1]), predicted.incidence
    if isinstance(seen.data, Figures):
        times = seen.times
        lost, variance = _lost_in_steps(seen.steps)
    else:
        times = np.append(predicted.times[predicted.times < end], end)
        lost, variance = _lost_by_patients(seen.data, end)
    one_patient = RiskIntervals(times, predicted.survival(times), np.ones(len(times)))
    predicted_lost, spread = _lost_in_steps(one_patient)
    if (draws := predicted.draws) and np.isfinite(predicted_lost):
        by_draw = np.nanvar((1 - draws.survival(times)) @ _trapezium(times), ddof=1)
        variance += max(by_draw - spread / draws.size, 0)
    half = Z95 * np.sqrt(variance + spread / predicted.size)
    observed, model = (lost, predicted_lost) if incidence else (end - lost, end - predicted_lost)
    return {
        "restricted_to": end,
        "observed_mean": observed,
        "predicted_mean": model,
        "mean_difference": model - observed,
        "mean_difference_lower": model - observed - half,
        "mean_difference_upper": model - observed + half,
    }


def largest_gap(seen: Observation, predicted: Prediction) -> dict[str, float]:
    """Return the widest gap of predicted less observed, up to the last time compared.

    A cycle model is compared with patients only at the ends of its cycles.
    """
    times = seen.times
    if isinstance(seen.data, PatientRows):
        # Both sides of each step in the observed curve, and wherever the model may step.
        steps = seen.data.follow_up[seen.data.events]
        times = np.unique(np.concatenate([times, predicted.times, steps, steps * (1 - 1e-9)]))
        times = times[times <= seen.times[-1]]
        # A model that steps at a counted time has not begun to do so just before it.
        times = times[~_just_before(times, predicted.times)]
        if (ends := predicted.cycle_ends) is not None and ends[1] * SAME_TIME <= seen.times[-1]:
            times = ends[ends * SAME_TIME <= seen.times[-1]]
    return widest_gap(times, predicted.at(times) - seen.curve(times)["observed"].to_numpy())


def widest_gap(times: Floats, gaps: Floats) -> dict[str, float]:
    """Return the gap that is furthest from 0 and its time, as columns of the summary."""
    widest = np.abs(gaps).argmax()
    return {"largest_gap": gaps[widest], "largest_gap_time": float(f"{times[widest]:.8g}")}


def _just_before(times: Floats, counted: Floats) -> NDArray[np.bool_]:
    """Return which of `times` come before one of the `counted` times by under 1 part in 10^8."""
    following = counted[np.minimum(np.searchsorted(counted, times), len(counted) - 1)]
    return (times < following * SAME_TIME) & (times > following * (1 - 1e-8))


def _trapezium(times: Floats) -> Floats:
    """Return the trapezium rule's weight for each time, for a curve that is 0 at time 0."""
    widths = np.diff(times, prepend=0)
    return np.asarray((widths + np.append(widths[1:], 0)) / 2)


def _lost_in_steps(steps: RiskIntervals) -> tuple[float, float]:
    """Return the area between 1 and the survival curve that joins these points, and its variance.

    The variance follows from cov(S_i, S_j) = S_i S_j var(log S_i), for i <= j.
    """
    weights = _trapezium(steps.times)
    remaining = np.cumsum((weights * steps.survival)[::-1])[::-1]
    variance = np.sum(remaining**2 * np.diff(steps.variance_of_log, prepend=0))
    return float(np.sum(weights * (1 - steps.survival))), float(variance)


def _lost_by_patients(rows: PatientRows, end: float) -> tuple[float, float]:
    """Return the area under the Aalen-Johansen incidence up to `end`, and its variance.

    The variance is by the delta method. With no competing events, the area is that above the
    Kaplan-Meier curve and the variance is Greenwood's.
    """
    sets = RiskSets(rows.follow_up, rows.events, rows.entry)
    times, at_risk = sets.times, np.maximum(sets.risk, 1)
    own, other = (sets.leaving(ended) / at_risk for ended in (rows.events, rows.competing))
    staying = 1 - own - other
    # An event's worth, in time lost by `end`, for all who were still free of events before it.
    worth = np.append(1, np.cumprod(staying)[:-1]) * np.maximum(end - times, 0)
    later = np.append(np.cumsum((worth * own)[::-1])[::-1][1:], 0)
    later = np.divide(later, staying, out=np.zeros(len(times)), where=staying > 1e-12)
    mean = (worth - later) * own - later * other
    variance = ((worth - later) ** 2 * own + later**2 * other - mean**2) / at_risk
    return float(np.sum(worth * own)), float(max(variance.sum(), 0))
