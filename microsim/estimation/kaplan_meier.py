"""The Kaplan-Meier estimate, with Greenwood errors and log-log intervals.

With `entry`, a row is at risk after its entry time and up to its `follow_up` time.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from microsim.estimation.proportions import log_log_interval
from microsim.estimation.weights import RowWeights, total
from microsim.numeric import SAME_TIME, Floats, Numeric, spans_with_ties


class RiskSets:
    """Counts those at risk (`risk`) and the events (`failed`) at each distinct time of exit."""

    def __init__(
        self,
        follow_up: Floats,
        events: NDArray[np.bool_],
        entry: Floats | None = None,
        weights: RowWeights | None = None,
    ) -> None:
        entry, follow_up = spans_with_ties(0 * follow_up if entry is None else entry, follow_up)
        self.events, self.weights = events, weights
        self.times, self.last = np.unique(follow_up, return_inverse=True)
        self.first = np.where(entry > 0, np.searchsorted(self.times, entry, "right"), 0)
        """Row i is at risk at the times numbered first[i] to last[i]."""
        self.risk, self.failed = self.at_risk(slice(None)), self.leaving(events)

    def leaving(self, rows: Numeric) -> NDArray[Numeric]:
        """At each time, count the chosen rows whose follow-up ends there, by any weights."""
        return total(self.last[rows], len(self.times), self.weights and self.weights[rows])

    def at_risk(self, rows: Numeric) -> NDArray[Numeric]:
        """At each time, count the chosen rows that are at risk, by any weights."""
        late = total(self.first[rows], len(self.times) + 1, self.weights and self.weights[rows])
        return np.cumsum((self.leaving(rows) - late[1:])[::-1])[::-1]

    @property
    def hazard(self) -> Floats:
        """At each time, give d / n, the share of those at risk who have the event."""
        share = self.failed / np.where(self.failed > 0, self.risk, 1)
        return np.where(share > 1 - 1e-12, 1.0, share)

    @property
    def per_survivor(self) -> Floats:
        """At each time, give 1 / (n - d) for n at risk and d events, or 0 if nobody is left."""
        left = self.risk * (1 - self.hazard)
        return 1 / np.where(left > 0, left, np.inf)

    def residuals(self, worth: Floats) -> Floats:
        """For each row, sum `worth` x (its event - the hazard) over its times at risk.

        `worth` has a value for each time.
        """
        expected = np.append(0.0, np.cumsum(worth * self.hazard))
        own = self.events * worth[self.last]
        return np.asarray(own - (expected[self.last + 1] - expected[self.first]))

    def variance_of_log(self) -> Floats:
        """Give the variance of log S at each time.

        It is Greenwood's, or with robust weights the infinitesimal jackknife's.
        """
        if not (self.weights and self.weights.robust):
            with np.errstate(all="ignore"):
                terms = self.failed / (self.risk * (self.risk - self.failed.astype(float)))
            return np.cumsum(np.where(self.failed > 0, terms, 0))
        size, squares = len(self.times), self.weights.values**2
        expected = np.cumsum(self.hazard * self.per_survivor)
        missed = np.append(0.0, expected)[self.first]

        def summed(rows: Numeric, values: Floats) -> Numeric:
            return np.cumsum(np.bincount(rows, squares * values, size + 1))[:size]

        # A row still at risk has the residual missed - expected, whose square is expanded here.
        s0, s1, s2 = (
            summed(self.first, missed**k) - summed(self.last, missed**k) for k in range(3)
        )
        gone = summed(self.last, self.residuals(self.per_survivor) ** 2)
        variance = np.maximum(gone + expected**2 * s0 - 2 * expected * s1 + s2, 0)
        return np.where(np.cumsum(self.hazard == 1) > 0, np.inf, variance)


def at_risk(
    follow_up: Floats, times: Floats, entry: Floats | None = None, weights: RowWeights | None = None
) -> Numeric:
    """Count those followed just before each of `times`. At time 0, count those entering then."""
    order = np.argsort(times)

    def reaching(ends: Floats) -> Numeric:
        """For each of `times`, count the rows whose `ends` are at or after it."""
        passed = total(
            np.searchsorted(times[order] * SAME_TIME, ends, "right"), len(times) + 1, weights
        )
        return np.cumsum(passed[::-1])[::-1][1:][np.argsort(order)]

    if entry is None:
        return reaching(follow_up)
    return np.maximum(reaching(follow_up) - reaching(np.where(entry > 0, entry, -np.inf)), 0)


def kaplan_meier(
    follow_up: Floats,
    events: NDArray[np.bool_],
    times: Floats | None = None,
    entry: Floats | None = None,
    weights: RowWeights | None = None,
) -> pd.DataFrame:
    """Estimate at_risk, survival, survival_se, and 95% lower and upper at each of `times`.

    The interval is S^exp(+-1.96 se / (S log S)). It is NaN where S is 0 or 1.
    With no `times` there is a row for each distinct follow-up time, with `events` and `censored`.
    """
    sets = RiskSets(np.asarray(follow_up), np.asarray(events, bool), entry, weights)
    with np.errstate(all="ignore"):
        survival = np.cumprod(1 - sets.hazard)
        se = survival * np.sqrt(sets.variance_of_log())
        if times is None:
            censored = sets.leaving(~sets.events)
            counts = {"at_risk": sets.risk, "events": sets.failed, "censored": censored}
            times = sets.times
        else:
            passed = np.searchsorted(sets.times * SAME_TIME, times, side="right")
            survival, se = np.append(1.0, survival)[passed], np.append(0.0, se)[passed]
            counts = {"at_risk": at_risk(follow_up, np.asarray(times), entry, weights)}
    lower, upper = log_log_interval(survival, se)
    estimates = {"survival": survival, "survival_se": se, "lower": lower, "upper": upper}
    return pd.DataFrame({"time": times, **counts, **estimates})


def median_survival(curve: pd.DataFrame) -> tuple[float, float, float]:
    """Give the median and its 95% limits from a whole curve. Each is NaN if not reached.

    Where a curve rests at exactly a half, it is the middle of that stretch, as in R.
    """
    times = curve["time"].to_numpy()

    def crossing(column: str) -> float:
        reached, passed = (times[curve[column] < 0.5 + margin] for margin in (1e-9, -1e-9))
        if not len(reached):
            return np.nan
        return float(reached[0] + (passed[0] if len(passed) else times[-1])) / 2

    return crossing("survival"), crossing("lower"), crossing("upper")


def restricted_mean(
    curve: pd.DataFrame, until: float, since: float = 0.0, sets: RiskSets | None = None
) -> tuple[float, float]:
    """Give the area under a whole curve from `since` to `until`, and its standard error.

    The variance is the sum over event times of (area after t)^2 d / (n (n - d)). If the curve's
    `sets` have robust weights, it is the infinitesimal jackknife's.
    """
    steps = curve[curve["time"] <= until]
    areas = np.append(1.0, steps["survival"]) * np.diff([since, *steps["time"], until])
    after = np.cumsum(areas[::-1])[::-1][1:]
    if sets and sets.weights and sets.weights.robust:
        worth = np.pad(after, (0, len(curve) - len(after))) * sets.per_survivor
        variance = sets.weights.sandwich(sets.residuals(worth)[:, None]).item()
    else:
        n, d = steps["at_risk"].to_numpy(float), steps["events"].to_numpy(float)
        variance = np.sum(after**2 * np.divide(d, n * (n - d), out=np.zeros_like(d), where=n > d))
    return float(areas.sum()), float(np.sqrt(variance))
