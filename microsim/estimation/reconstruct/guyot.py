"""Patients from a curve and its risk table (Guyot et al., BMC Med Res Methodol 2012;12:9)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from operator import methodcaller

import numpy as np
from numpy.typing import NDArray

from microsim.estimation.reconstruct.heights import fewest_events, likelier, other_count, tie_rate
from microsim.estimation.reconstruct.interval import Interval, Walk
from microsim.numeric import Floats, Indices


@dataclass(frozen=True)
class _Patients:
    """Holds one attempt's times of events and censoring, and its largest gap from the curve."""

    events: Floats
    censored: Floats
    miss: float
    readings: list[tuple[Interval, Walk]]
    """It pairs each interval with its `fewest_events`, and is empty if the total is known."""
    spare: list[tuple[float, int]]
    """It gives each unsettled interval's start, and how many fewer events fit as well.

    A negative number means more events.
    """


def guyot(
    time: Floats, survival: Floats, risk_times: Floats, at_risk: Indices, total_events: int | None
) -> tuple[Floats, NDArray[np.bool_], list[tuple[float, int]]]:
    """Give each rebuilt patient's time, in rising order, and whether it is that of an event.

    Last come the intervals that the curve leaves unsettled: the start of each, and how many fewer
    events would fit it as well. The curve is clean, and both it and the risk table start at time 0.

    At each drop the events are round(n (1 - S / K)), where n is the number at risk, S the digitised
    survival and K the rebuilt survival so far. Between two rows of the risk table, the number
    censored is the one that leaves the next row's count. After the last row it is the one that
    gives `total_events`, or else censoring keeps its average pace. If the last interval cannot make
    up the total, censoring moves earlier or later in all of them. Every search is bounded.
    """
    attempt = partial(_patients, time, survival, risk_times, at_risk, total_events)
    best = attempt(1.0)
    if total_events is None:
        best = attempt(1.0, rate) if (rate := tie_rate(best.readings)) else best
    else:
        # If the last interval cannot make up the total, all do: earlier censoring, fewer events.
        low, high, log_tilt, tried = -2.0, 2.0, 0.0, [best]
        while (surplus := len(tried[-1].events) - total_events) and high - low > 0.02:
            low, high = (low, log_tilt) if surplus > 0 else (log_tilt, high)
            log_tilt = (low + high) / 2
            tried.append(attempt(np.exp(log_tilt)))
        tried.append(_patients(time, survival, risk_times, at_risk, None, 1.0))
        # The curve is worth no more than the total: 1% of either counts the same.
        best = min(tried, key=lambda p: p.miss + abs(len(p.events) / max(total_events, 1) - 1))
    follow_up = np.concatenate([best.events, best.censored])
    order = np.argsort(follow_up, kind="stable")
    return follow_up[order], order < len(best.events), best.spare if total_events is None else []


def _patients(
    time: Floats,
    survival: Floats,
    risk_times: Floats,
    at_risk: Indices,
    total_events: int | None,
    tilt: float,
    ties: float | None = None,
) -> _Patients:
    """Rebuild the patients interval by interval, with censoring timed by `tilt`.

    `ties` is the curve's `tie_rate`, if that is known.
    """
    drops, last = np.flatnonzero(np.diff(survival) < 0) + 1, float(time[-1])
    starts = risk_times[(risk_times <= last) & (at_risk > 0)].tolist()
    n, level, miss = int(at_risk[0]), 1.0, 0.0
    events: list[float] = []
    censored: list[float] = []
    readings, spare = [], []
    for row, start in enumerate(starts):
        following = int(at_risk[row + 1]) if row + 1 < len(at_risk) else None
        # Before a row of 0, the curve itself shows when the last patient left.
        end = float(risk_times[row + 1]) if following else last
        inside = drops[(time[drops] >= start) & ((time[drops] < end) | (row + 1 == len(starts)))]
        if following:
            method = methodcaller("leaving", following)
        elif total_events is not None:
            method = methodcaller("with_events", total_events - len(events))
        elif following == 0:
            method = methodcaller("leaving", int(survival[-1] > 0))
        else:  # Censoring goes on at its average pace so far.
            pace = len(censored) / start if start else 0.0
            method = methodcaller("censoring_about", round(pace * (end - start)))
        edges = np.concatenate([[start], time[inside], [end]])
        interval = Interval(edges, survival[inside].tolist(), n, level, tilt)
        walk = interval.solve(method)
        if total_events is None:
            top = float(survival[inside[0] - 1]) if inside.size else level
            # A click on the axis may land just above it.
            keep = walk.remaining if following else int(survival[-1] > 0.003)
            fewest = fewest_events(interval, top, walk, keep)
            walk = likelier(walk, fewest, ties)
            readings.append((interval, fewest))
            if fewer := sum(walk.events) - other_count(interval, walk, fewest, ties):
                spare.append((start, fewer))
        events += np.repeat(time[inside], np.array(walk.events, dtype=int)).tolist()
        for gap in np.flatnonzero(walk.censored):
            spread = np.linspace(edges[gap], edges[gap + 1], walk.censored[gap] + 2)
            censored += spread[1:-1].tolist()
        n, level, miss = walk.remaining, walk.survival, max(miss, walk.miss)
    return _Patients(
        np.array(events), np.minimum(censored + [last] * n, last), miss, readings, spare
    )
