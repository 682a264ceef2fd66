"""The curve of a cohort with a row a patient: Kaplan-Meier, or Aalen-Johansen for a cause."""

from __future__ import annotations

import numpy as np
import pandas as pd

from microsim.estimation import censoring
from microsim.estimation.aalen_johansen import aalen_johansen
from microsim.estimation.censoring import RiskIntervals
from microsim.estimation.kaplan_meier import kaplan_meier
from microsim.estimation.proportions import exact_interval
from microsim.model.observed import PatientRows
from microsim.numeric import SAME_TIME, Floats

_MOST_STEPS, _EVENTS_A_STEP = 10, 5


def patient_curve(rows: PatientRows, incidence: bool, times: Floats, errors: bool) -> pd.DataFrame:
    """As `Observation.curve`. Standard errors are slow for an incidence, so need `errors`."""
    curve = kaplan_meier(rows.follow_up, rows.events, times)
    at_risk, observed, se = (curve[k].to_numpy() for k in ("at_risk", "survival", "survival_se"))
    if incidence and rows.events.any():
        outcome = np.array([None, "event", "competing"])[rows.events + 2 * rows.competing]
        # Everyone starts just before 0, so that an event at 0 ends a stay of some length.
        stays = pd.DataFrame({"from": "free", "to": outcome, "start": -1.0, "stop": rows.follow_up})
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
    """The curve at a few times, with about as many events between each."""
    n, ended = len(rows.follow_up), rows.events | rows.competing
    # The last few patients say little, and would leave the last interval's size in doubt.
    end = min(end, np.sort(rows.follow_up)[-1 - min(5, n // 10)])
    events = np.sort(rows.follow_up[rows.events & (rows.follow_up < end)])
    count = int(np.clip(len(events) // _EVENTS_A_STEP, 1, _MOST_STEPS))
    times = np.unique(np.append(events[np.arange(1, count) * len(events) // count], end))
    share = patient_curve(rows, incidence, times, False)["observed"].to_numpy()
    free = kaplan_meier(rows.follow_up, ended, times)
    ending = np.sort(rows.follow_up[ended])
    tied = np.searchsorted(ending * SAME_TIME, times, "right")
    tied -= np.searchsorted(ending, times * SAME_TIME)
    uncensored = ((free["at_risk"] - tied) / (n * free["survival"])).to_numpy()
    followed = censoring.followed_from_risk(n, uncensored)
    return RiskIntervals(times, 1 - share if incidence else share, followed)
