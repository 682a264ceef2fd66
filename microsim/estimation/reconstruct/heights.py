"""Read the number at risk from the heights of the steps, where it falls too fast to assume.

One event among 20 patients makes the same step as five among 100. If censoring is crowded into
part of an interval, taking it to be steady puts too many at risk there, and so invents events. The
rest of the curve tells the two readings apart, by how often events share a step.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from microsim.estimation.reconstruct.interval import Interval, Walk

_CLICK_ERRORS = (0.0011, 0.002, 0.003)
"""These errors in a step's height are tried in turn. The first suits three decimals."""
_STEEP = 0.3
"""Censoring's timing matters if, beyond one a step, this share of an interval's patients leave."""
_CLOSER = 0.0005
"""Coming this much closer to the curve, as a proportion, is worth one more event."""
_EMPTY_STEP = 0.01
"""This is the chance that a step as high as one event's holds no event."""
_LEAST_EVIDENCE = 6
"""A rate of ties is trusted only if this many steps can be nothing but single events."""


def fewest_events(interval: Interval, top: float, steady: Walk, keep: int) -> Walk:
    """Find the walk with the fewest events that follows the curve and leaves `keep` at risk.

    `top` is the digitised survival before the interval's first drop, and every drop gets an event.
    `steady`, the walk under steady censoring, is returned if there is no such walk, or if so few
    leave that their times do not matter.
    """
    unexplained = interval.at_risk - steady.remaining - len(interval.levels)
    if not interval.levels or unexplained < _STEEP * interval.at_risk:
        return steady
    walks = (_by_heights(interval, top, steady, keep, error) for error in _CLICK_ERRORS)
    allowed = _distance(interval, steady) + _CLOSER
    close = [walk for walk in walks if walk and walk.miss <= allowed]
    return min(close, key=lambda walk: sum(walk.events) + walk.miss / _CLOSER, default=steady)


def tie_rate(readings: Sequence[tuple[Interval, Walk]]) -> float | None:
    """Give the mean number of events beyond the first, at steps whose events are settled.

    `readings` pairs each interval with its `fewest_events`. None unless enough steps are settled,
    and ties are rare among them.
    """
    singles = tied = further = 0
    for interval, walk in readings:
        before = [interval.survival, *interval.levels]
        for top, foot, events in zip(before, interval.levels, walk.events, strict=False):
            singles += events == 1 and interval.at_risk * (top - foot) < 1.5 * top
            tied, further = tied + (events > 1), further + max(events - 1, 0)
    rate = (further + 0.5) / max(singles + tied, 1)
    return rate if singles >= _LEAST_EVIDENCE and rate < 0.5 else None


def likelier(steady: Walk, fewest: Walk, rate: float | None) -> Walk:
    """Choose `fewest` over `steady` only if its numbers of events are far likelier.

    The events beyond the first at each step are taken to be Poisson with mean `rate`.
    """
    if rate is None:
        return steady

    def log_likelihood(walk: Walk) -> float:
        return sum(
            (d - 1) * math.log(rate) - math.lgamma(d) if d else math.log(_EMPTY_STEP)
            for d in walk.events
        )

    # It was fitted step by step, so each step that it changes must earn that.
    moved = sum(a != b for a, b in zip(steady.events, fewest.events, strict=True))
    return fewest if log_likelihood(fewest) > log_likelihood(steady) + 1 + 1.5 * moved else steady


def other_count(interval: Interval, chosen: Walk, fewest: Walk, rate: float | None) -> int:
    """Give the number of events that fits as well as `chosen` does, and differs most from it.

    Where nearly all are censored and ties are common, they may all be so after the last step. If
    ties are rare, the number of steps counts the events, even where each is too small to measure.
    """
    counts, events = [sum(fewest.events)], sum(chosen.events)
    if sum(chosen.censored) > max(0.8 * interval.at_risk, 30):
        fall, steps = 1 - chosen.survival / interval.survival, len(interval.levels)
        most = round(interval.at_risk * fall)
        if rate is None:
            counts.append(most)
        elif abs(events - steps * (1 + rate)) > 2 * math.sqrt(steps * rate):
            counts.append(round(np.clip(steps * (1 + rate), chosen.remaining * fall, most)))
    return max(counts, key=lambda count: abs(count - events))


def _distance(interval: Interval, walk: Walk) -> float:
    """Give a walk's largest gap from the digitised curve, with none of the floor of `miss`."""
    events = np.array(walk.events)
    at_risk = interval.at_risk - np.cumsum(walk.censored[:-1] + events) + events
    survival = interval.survival * np.cumprod(1 - events / np.maximum(at_risk, 1))
    return float(np.abs(survival - interval.levels).max())


def _by_heights(
    interval: Interval, top: float, steady: Walk, keep: int, error: float
) -> Walk | None:
    """Make the walk whose numbers at risk follow from the steps' heights, each within `error`.

    It is None if a step is too small for an event, or if the steps need more patients than there
    are.
    """
    from scipy.optimize import isotonic_regression

    tops = [top, *interval.levels][:-1]
    # From the end backwards, each step has the fewest events that leave enough for the later ones.
    events, floors, needed = list[int](), list[int](), keep
    for top, foot in zip(tops[::-1], interval.levels[::-1], strict=True):
        if (top - foot) * interval.at_risk < top / 2:  # Too small for an event: a hand's wobble.
            return None
        least, most = np.clip([(top - foot - error) / top, (top - foot + error) / top], 0, 1)
        died = max(math.ceil(needed * least / (1 - least) - 1e-9), 1)
        needed = max(needed + died, math.ceil(died / most - 1e-9))
        events, floors = [died, *events], [needed, *floors]
    if needed > interval.at_risk:
        return None

    # One height is a rough guide to the number at risk, which never rises. A run of them is better.
    shares = (1 - np.divide(interval.levels, tops)) / events
    shown = np.round(1 / isotonic_regression(shares).x).astype(int).tolist()
    n, survival, miss, censored = interval.at_risk, interval.survival, 0.0, []
    for step, level in enumerate(interval.levels):
        at_risk = min(max(shown[step], floors[step]), n)
        spare = at_risk - floors[step]
        due = int(at_risk * (1 - level / survival) + 0.4) if survival else 0
        events[step] = min(max(events[step], due), events[step] + spare)
        censored.append(n - at_risk)
        n, survival = at_risk - events[step], survival * (1 - events[step] / at_risk)
        miss = max(miss, abs(survival - level))
    left = min(n, steady.remaining)
    return Walk(events, [*censored, n - left], left, survival, miss, steady.shortfall)
