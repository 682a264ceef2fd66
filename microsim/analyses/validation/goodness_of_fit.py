"""Observed against expected events, and a test of whether the model could have given them.

In each short interval the model gives the probability q of an event, and the data give the number
exposed, r. If the model is right, the differences d - r q are uncorrelated, with mean 0 and
variance r q (1 - q) (1 + r / m), where m simulated patients were exposed. Intervals are pooled into
a few periods, and the sum of (O - E)^2 / V over them is chi-squared with a degree of freedom each.
For a cycle model the intervals are its cycles, since it says nothing of the times within them.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy

from microsim.analyses.validation.beyond_inputs import p_beyond_inputs
from microsim.analyses.validation.observed import Observation
from microsim.analyses.validation.patient_curves import life_table
from microsim.analyses.validation.periods import Intervals, Periods
from microsim.analyses.validation.predicted import Prediction
from microsim.estimation.censoring import before
from microsim.estimation.proportions import exact_interval
from microsim.model.observed import Figures, PatientRows
from microsim.numeric import SAME_TIME, Floats, Numeric
from microsim.outcomes.endpoints import COMPETING, EVENT, EVENT_FREE

_Counts = tuple[Floats, Floats, Floats]
"""Three arrays by interval: the patients exposed, their events, and their competing events."""


def goodness_of_fit(seen: Observation, predicted: Prediction) -> dict[str, float]:
    """Return the summary's columns for observed and expected events, and for their test.

    There are none if the cohort's size is not known, or its subgroup has no simulated patient.
    `p_value` allows for the uncertainty of the inputs if the prediction has draws.
    """
    predicted, end = predicted.with_steady_hazards(), seen.end
    if isinstance(seen.data, Figures):
        intervals = partial(_of_figures, seen)
    else:
        edges, counts = _counted(seen.data, end, predicted)
        intervals, end = partial(_of_patients, edges, *counts), edges[-1]
    own, *_ = kinds = intervals(predicted)
    if np.isnan(own.exposed).any() or np.isnan(predicted.size):
        return {}
    observed, expected = own.events.sum(), np.sum(own.exposed * own.risk)
    trials = max(own.exposed[(own.risk > 0) | (own.events > 0)].sum(), observed, 1e-9)
    with np.errstate(all="ignore"):
        share = observed / trials
        ratios = np.array([share, *exact_interval(share, trials)]) * trials / expected
    pooled = [Periods(kind) for kind in kinds]
    squares = [square for periods in pooled for square in periods.squares()] or [0.0]
    p = as_fitted = scipy.special.chdtrc(len(squares), sum(squares))
    if predicted.draws:
        pairs = zip(pooled, intervals(predicted.draws.with_steady_hazards()), strict=True)
        if drawn := [(periods, kind) for periods, kind in pairs if periods.expected.any()]:
            # An event that the fitted model cannot give is a miss whatever the other kind says.
            possible = all(
                periods.expected.any() or not periods.observed.any() for periods in pooled
            )
            p = np.fmax(as_fitted, p_beyond_inputs(drawn)) if possible else as_fitted
    return {
        "events_until": end,
        "observed_events": observed,
        "expected_events": expected,
        **dict(zip(("ratio", "ratio_lower", "ratio_upper"), ratios, strict=True)),
        "chi_squared": sum(squares),
        "df": len(squares),
        "p_value": p,
        "p_value_as_fitted": as_fitted,
    }


def _of_figures(seen: Observation, predicted: Prediction) -> list[Intervals]:
    """Return the intervals between a cohort's published times, for its one kind of event."""
    steps, survival = seen.steps, predicted.survival(seen.times)
    fallen = before(survival) - survival
    return [Intervals(steps.exposed, steps.events, before(survival), fallen, predicted.size)]


def _counted(rows: PatientRows, end: float, predicted: Prediction) -> tuple[Floats, _Counts]:
    """Return the ends of the test's intervals, and the cohort's counts in each.

    They are the shortest that both sides can tell apart: the model's counted times, the data's if
    those were recorded coarsely, or the model's cycles.
    """
    # An event that was recorded coarsely lies anywhere since the recorded time before it.
    edges = predicted.times if (recorded := rows.recorded_times) is None else recorded
    edges = np.append(edges[edges < end * SAME_TIME], end)
    if (ends := predicted.cycle_ends) is not None:
        ends = ends[(ends > rows.origin) & (ends * SAME_TIME <= end)]
        if 0 < len(ends) < (np.inf if recorded is None else len(edges)):
            return ends, life_table(rows, ends)
    return edges, _in_short_intervals(rows, edges)


def _in_short_intervals(rows: PatientRows, edges: Floats) -> _Counts:
    """Return the cohort's counts in the intervals that end at `edges`.

    A patient who is censored or enters within an interval is exposed for the share that was seen.
    """

    def beyond(times: Floats, partly: Numeric) -> Floats:
        """Return, for each interval, how many of these times are in it or later.

        One that is marked `partly` counts in its own interval only for the share that came before
        it.
        """
        which = np.searchsorted(edges, times * SAME_TIME)
        starts, stops = np.append(0, edges)[which], np.append(edges, np.inf)[which]
        with np.errstate(all="ignore"):
            unseen = np.nan_to_num((stops - times) / (stops - starts)).clip(0, 1) * partly
        here, short = (np.bincount(which, w, len(edges) + 1)[:-1] for w in (None, unseen))
        return np.asarray(len(which) - np.cumsum(here) + here - short)

    exposed = beyond(rows.follow_up, ~(rows.events | rows.competing))
    if rows.entry is not None:
        exposed = np.maximum(exposed - beyond(rows.entry[rows.entry > 0], True), 0)
    which = np.searchsorted(edges, rows.follow_up * SAME_TIME)
    events, competing = (
        np.bincount(which, ended, len(edges) + 1)[:-1] for ended in (rows.events, rows.competing)
    )
    return exposed, events.astype(float), competing.astype(float)


def _of_patients(
    edges: Floats, exposed: Floats, events: Floats, competing: Floats, predicted: Prediction
) -> list[Intervals]:
    """Return the intervals of the event, and then those of competing events.

    An incidence depends on both. Those who have the event are not exposed to a competing one.
    """
    free = before(predicted.of(EVENT_FREE, edges))
    own, other = (np.diff(predicted.of(kind, edges), prepend=0) for kind in (EVENT, COMPETING))
    return [
        Intervals(exposed, events, free, own, predicted.size),
        Intervals(exposed - events, competing, free - own, other, predicted.size),
    ]
