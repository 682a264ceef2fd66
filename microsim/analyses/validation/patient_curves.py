"""The curve of a cohort with a row a patient: Kaplan-Meier, or Aalen-Johansen for a cause."""

from __future__ import annotations

import numpy as np
import pandas as pd

from microsim.estimation import censoring
from microsim.estimation.aalen_johansen import aalen_johansen
from microsim.estimation.censoring import RiskIntervals
from microsim.estimation.kaplan_meier import RiskSets, kaplan_meier
from microsim.estimation.proportions import exact_interval
from microsim.model.observed import PatientRows
from microsim.numeric import SAME_TIME, Floats

_MOST_STEPS, _EVENTS_A_STEP = 10, 5


def patient_curve(rows: PatientRows, incidence: bool, times: Floats, errors: bool) -> pd.DataFrame:
    """Return survival, or the cumulative `incidence`, at these times, as `Observation.curve` does.

    With `errors` it has the further columns of `Observation.points`, which are slow to work out for
    an incidence.
    """
    curve = kaplan_meier(rows.follow_up, rows.events, times, rows.entry)
    at_risk, observed, se = (curve[k].to_numpy() for k in ("at_risk", "survival", "survival_se"))
    if incidence and rows.events.any():
        outcome = np.array([None, "event", "competing"])[rows.events + 2 * rows.competing]
        # Everyone starts just before 0, so that an event at 0 ends a stay of some length.
        start = -1.0 if rows.entry is None else np.where(rows.entry > 0, rows.entry, -1.0)
        stays = pd.DataFrame(
            {"from": "free", "to": outcome, "start": start, "stop": rows.follow_up}
        )
        curve = aalen_johansen(stays.assign(patient=stays.index), times, errors)
        curve = curve[curve["state"] == "event"]
        observed, se = curve["probability"].to_numpy(), curve["se"].to_numpy()
    elif incidence:
        observed = 1 - observed
    table = pd.DataFrame({"time": times, "at_risk": at_risk, "observed": observed})
    if not errors:
        return table
    with np.errstate(all="ignore"):
        size = observed * (1 - observed) / se**2
    # At 0% and 100% there is no standard error, and the interval is the exact binomial one.
    plain = np.where(observed == (not incidence), np.maximum(at_risk, 1), len(rows.follow_up))
    size = np.where(np.isfinite(size) & (size > 0), size, plain)
    lower, upper = exact_interval(observed, size)
    return table.assign(
        observed_lower=np.where(curve["lower"].isna(), lower, curve["lower"]),
        observed_upper=np.where(curve["upper"].isna(), upper, curve["upper"]),
        size=size,
    )


def patient_steps(rows: PatientRows, incidence: bool, end: float) -> RiskIntervals:
    """Return the patients as a life table of up to ten intervals, with about as many events each.

    It stops at `end`, or sooner if only a few patients are left.
    """
    n, ended = len(rows.follow_up), rows.events | rows.competing
    # The last few patients say little, and would leave the last interval's size in doubt.
    end = min(end, np.sort(rows.follow_up)[-1 - min(5, n // 10)])
    events = np.sort(rows.follow_up[rows.events & (rows.follow_up < end)])
    count = int(np.clip(len(events) // _EVENTS_A_STEP, 1, _MOST_STEPS))
    times = np.unique(np.append(events[np.arange(1, count) * len(events) // count], end))
    share = patient_curve(rows, incidence, times, False)["observed"].to_numpy()
    free = kaplan_meier(rows.follow_up, ended, times, rows.entry)
    survival = 1 - share if incidence else share
    if rows.entry is not None:
        followed = life_table(rows, times)[0] / censoring.before(free["survival"].to_numpy()).clip(
            1e-12
        )
        return RiskIntervals(times, survival, followed)
    ending = np.sort(rows.follow_up[ended])
    tied = np.searchsorted(ending * SAME_TIME, times, "right")
    tied -= np.searchsorted(ending, times * SAME_TIME)
    uncensored = ((free["at_risk"] - tied) / (n * free["survival"])).to_numpy()
    followed = censoring.followed_from_risk(n, uncensored)
    return RiskIntervals(times, survival, followed)


def life_table(rows: PatientRows, ends: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the exposed, the events and the competing events in the intervals up to `ends`.

    They are those of an uncensored cohort that would tell as much. The shares with each event are
    Aalen-Johansen's from the interval's start, so nothing is assumed of when in it events come. The
    number exposed is the harmonic mean of the number followed during it.
    """
    sets, size = RiskSets(rows.follow_up, rows.events | rows.competing, rows.entry), len(ends) + 1
    interval = np.searchsorted(ends, sets.times * SAME_TIME)
    free = (
        pd.Series(1 - sets.hazard).groupby(interval).cumprod().groupby(interval).shift(fill_value=1)
    )
    followed = sets.risk / np.maximum(free.to_numpy(), 1e-300)
    own, other = (
        np.bincount(interval, sets.leaving(kind) / followed, size)[:-1]
        for kind in (rows.events, rows.competing)
    )
    moments = ends[:, None] - np.diff(ends, prepend=rows.origin)[:, None] * (np.arange(8) + 0.5) / 8
    upcoming = np.minimum(np.searchsorted(sets.times, moments), len(interval) - 1)
    same = interval[upcoming] == np.arange(len(ends))[:, None]
    # Past an interval's last exit, those still at risk are a share of its own cohort.
    sizes = np.where(
        same, followed[upcoming], sets.risk[upcoming] / np.maximum(1 - own - other, 1e-300)[:, None]
    )
    exposed = 1 / np.mean(1 / np.maximum(sizes, 1), axis=1)
    return exposed, exposed * own, exposed * other
