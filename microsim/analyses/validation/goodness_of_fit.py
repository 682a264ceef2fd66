"""Observed against expected events, and a test of whether the model could have given them.

In each short interval the model gives the probability q of an event, and the data give the number
exposed, r. If the model is right, the differences d - r q are uncorrelated, with mean 0 and
variance r q (1 - q) (1 + r / m), where m simulated patients were exposed. Intervals are pooled into
a few periods, and the sum of (O - E)^2 / V over them is chi-squared with a degree of freedom each.
For a cycle model the intervals are its cycles, since it says nothing of the times within them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from microsim.analyses.validation.observed import Observation
from microsim.analyses.validation.predicted import Prediction
from microsim.estimation.censoring import before
from microsim.estimation.kaplan_meier import RiskSets
from microsim.estimation.proportions import exact_interval
from microsim.model.observed import Figures, PatientRows
from microsim.numeric import SAME_TIME, Floats, Numeric
from microsim.outcomes.endpoints import COMPETING, EVENT, EVENT_FREE

MOST_PERIODS = 5
LEAST_VARIANCE = 5.0
"""Below this a count is too skewed to treat as normal."""
_Counts = tuple[Floats, Floats, Floats]
"""By interval: the patients exposed, their events, and their competing events."""


@dataclass(frozen=True, eq=False)
class _Intervals:
    exposed: Floats
    events: Floats
    simulated_exposed: Floats
    simulated_events: Floats
    """Both as shares of all the simulated patients."""
    simulated: float

    @property
    def risk(self) -> Floats:
        alive = self.simulated_exposed > 1e-14
        risk = self.simulated_events / np.where(alive, self.simulated_exposed, np.inf)
        return np.clip(risk, 0, 1)


def goodness_of_fit(seen: Observation, predicted: Prediction) -> dict[str, float]:
    """Observed and expected events and the test's p-value; nothing if the cohort has no size."""
    predicted, end = predicted.with_steady_hazards(), seen.end
    if isinstance(seen.data, Figures):
        steps, survival = seen.steps, predicted.survival(seen.times)
        fallen = before(survival) - survival
        kinds = [_Intervals(steps.exposed, steps.events, before(survival), fallen, predicted.size)]
    else:
        edges, counts = _counted(seen.data, end, predicted)
        kinds, end = _of_patients(edges, *counts, predicted), edges[-1]
    own = kinds[0]
    if np.isnan(own.exposed).any() or np.isnan(predicted.size):
        return {}
    observed, expected = own.events.sum(), np.sum(own.exposed * own.risk)
    trials = max(own.exposed[(own.risk > 0) | (own.events > 0)].sum(), observed, 1e-9)
    with np.errstate(all="ignore"):
        share = observed / trials
        ratios = np.array([share, *exact_interval(share, trials)]) * trials / expected
    squares = [square for intervals in kinds for square in _squares(intervals)] or [0.0]
    return {
        "events_until": end,
        "observed_events": observed,
        "expected_events": expected,
        **dict(zip(("ratio", "ratio_lower", "ratio_upper"), ratios, strict=True)),
        "chi_squared": sum(squares),
        "df": len(squares),
        "p_value": special.chdtrc(len(squares), sum(squares)),
    }


def _counted(rows: PatientRows, end: float, predicted: Prediction) -> tuple[Floats, _Counts]:
    """The ends of the shortest intervals that both the data and the model speak of, and counts."""
    # An event that was recorded coarsely lies anywhere since the recorded time before it.
    edges = predicted.times if (recorded := rows.recorded_times) is None else recorded
    edges = np.append(edges[edges < end * SAME_TIME], end)
    if (ends := predicted.cycle_ends) is not None:
        ends = ends[(ends > 0) & (ends * SAME_TIME <= end)]
        if 0 < len(ends) < (np.inf if recorded is None else len(edges)):
            return ends, _in_cycles(rows, ends)
    return edges, _in_short_intervals(rows, edges)


def _in_cycles(rows: PatientRows, ends: Floats) -> _Counts:
    """The counts of an uncensored cohort that would tell as much as these rows of each cycle.

    Shares are Aalen-Johansen's from the cycle's start, so nothing is assumed of when in a cycle
    events come. The size is the harmonic mean of the number followed during it.
    """
    sets, size = RiskSets(rows.follow_up, rows.events | rows.competing), len(ends) + 1
    cycle = np.searchsorted(ends, sets.times * SAME_TIME)
    free = pd.Series(1 - sets.hazard).groupby(cycle).cumprod().groupby(cycle).shift(fill_value=1)
    followed = sets.risk / np.maximum(free.to_numpy(), 1e-300)
    own, other = (
        np.bincount(cycle, sets.leaving(kind) / followed, size)[:-1]
        for kind in (rows.events, rows.competing)
    )
    moments = ends[:, None] - np.diff(ends, prepend=0)[:, None] * (np.arange(8) + 0.5) / 8
    upcoming = np.minimum(np.searchsorted(sets.times, moments), len(cycle) - 1)
    same = cycle[upcoming] == np.arange(len(ends))[:, None]
    # Past a cycle's last exit, those still at risk are a share of the cycle's own cohort.
    sizes = np.where(
        same, followed[upcoming], sets.risk[upcoming] / np.maximum(1 - own - other, 1e-300)[:, None]
    )
    exposed = 1 / np.mean(1 / sizes, axis=1)
    return exposed, exposed * own, exposed * other


def _in_short_intervals(rows: PatientRows, edges: Floats) -> _Counts:
    """A patient who is censored in an interval is exposed for the share of it that was seen."""
    ended = rows.events | rows.competing
    which = np.searchsorted(edges, rows.follow_up * SAME_TIME)

    def total(amounts: Numeric) -> Floats:
        return np.bincount(which, amounts, len(edges) + 1)[:-1].astype(float)

    starts, stops = np.append(-1, edges)[which], np.append(edges, np.inf)[which]
    starts = np.maximum(starts, 0)
    with np.errstate(all="ignore"):
        unseen = np.nan_to_num((stops - rows.follow_up) / (stops - starts)).clip(0, 1) * ~ended
    leaving = total(np.ones(len(which)))
    exposed = len(which) - np.cumsum(leaving) + leaving - total(unseen)
    return exposed, total(rows.events), total(rows.competing)


def _of_patients(
    edges: Floats, exposed: Floats, events: Floats, competing: Floats, predicted: Prediction
) -> list[_Intervals]:
    """The event's intervals, and then those of competing events: an incidence depends on both."""
    free = before(predicted.of(EVENT_FREE, edges))
    own, other = (np.diff(predicted.of(kind, edges), prepend=0) for kind in (EVENT, COMPETING))
    return [
        _Intervals(exposed, events, free, own, predicted.size),
        _Intervals(exposed - events, competing, free - own, other, predicted.size),
    ]


def _squares(intervals: _Intervals) -> list[float]:
    """(O - E)^2 / V for each period."""
    # The model says nothing of the time after its last patient has gone.
    used = (intervals.simulated_exposed > 1e-14) & (intervals.exposed > 0)
    used &= (intervals.risk > 0) | (intervals.events > 0)
    if not used.any():
        return []
    exposed, events, risk = intervals.exposed[used], intervals.events[used], intervals.risk[used]
    noise = exposed / (intervals.simulated_exposed[used] * intervals.simulated)
    variance = exposed * risk * (1 - risk)
    if variance.sum() < LEAST_VARIANCE:
        mean_noise = float(np.average(noise, weights=exposed))
        return [_exact_square(events.sum(), np.sum(exposed * risk), exposed.sum(), mean_noise)]
    periods = _periods(variance)
    excess = np.bincount(periods, events - exposed * risk)
    return list(excess**2 / np.bincount(periods, variance * (1 + noise)))


def _periods(variance: Floats) -> list[int]:
    """Number the intervals by period, so that each period holds about as much information."""
    left = variance.sum()
    enough = max(LEAST_VARIANCE, left / (MOST_PERIODS + 0.5))
    periods, period, held = [], 0, 0.0
    for amount in variance.tolist():
        if held >= enough and left >= max(LEAST_VARIANCE, enough / 2) and period < MOST_PERIODS - 1:
            period, held = period + 1, 0.0
        periods.append(period)
        held, left = held + amount, left - amount
    return periods


def _exact_square(events: float, expected: float, trials: float, noise: float) -> float:
    """For few events: the chi-squared value that has the binomial's two-sided mid-p."""
    unseen = min(max(noise / 2, 1e-12), trials / 4)  # None simulated does not mean impossible.
    p = np.clip(expected, unseen, trials - unseen) / trials

    def at_least(k: float) -> float:
        return 1.0 if k <= 0 else 0.0 if k >= trials + 1 else special.betainc(k, trials - k + 1, p)

    upper = (at_least(events) + at_least(events + 1)) / 2
    return float(special.ndtri(np.clip(min(upper, 1 - upper), 1e-300, 0.5)) ** 2 / (1 + noise))
