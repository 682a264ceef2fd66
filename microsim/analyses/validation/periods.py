"""Short intervals of follow-up, pooled into the few periods that a test compares."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from microsim.numeric import Floats

MOST_PERIODS = 5
LEAST_VARIANCE = 5.0
"""A count with less variance than this is too skewed to treat as normal."""


@dataclass(frozen=True, eq=False)
class Intervals:
    """The observed and the simulated counts of one kind of event, by interval of follow-up."""

    exposed: Floats
    events: Floats
    simulated_exposed: Floats
    simulated_events: Floats
    """This and `simulated_exposed` are shares of all the simulated patients. With draws, they have
    a row for each draw."""
    simulated: float
    """The effective number of simulated patients, which is infinite for expected values."""

    @property
    def risk(self) -> Floats:
        """The model's probability of the event in each interval, or 0 where it has nobody left."""
        alive = self.simulated_exposed > 1e-14
        risk = self.simulated_events / np.where(alive, self.simulated_exposed, np.inf)
        return np.clip(risk, 0, 1)


class Periods:
    """Intervals pooled into up to five periods, each with its observed and expected events.

    With few events there is one period, which is tested exactly.
    """

    def __init__(self, intervals: Intervals) -> None:
        self.intervals, risk = intervals, intervals.risk
        # The model says nothing of the time after its last patient has gone.
        followed = (intervals.simulated_exposed > 1e-14) & (intervals.exposed > 0)
        self._used = followed & ((risk > 0) | (intervals.events > 0))
        self._variance = intervals.exposed * risk * (1 - risk)
        self.exact = self._variance[self._used].sum() < LEAST_VARIANCE
        period = np.zeros(len(risk), np.intp)
        if not self.exact:
            period[self._used] = _periods(self._variance[self._used])
        period = np.maximum.accumulate(period)
        count = period.max() + 1 if self._used.any() else 0
        self.member: Floats = np.eye(period.max() + 1)[period, :count] * followed[:, None]
        """By interval and period, 1 where the interval is in the period."""
        self.observed = self._total(intervals.events)
        self.expected = self._total(intervals.exposed * risk)

    @cached_property
    def risk(self) -> Floats:
        """Each period's p in the binomial that has its expected events and their variance."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(1 - self._total(self._variance) / self.expected).clip(1e-12, 1)

    @cached_property
    def trials(self) -> Floats:
        """Each period's n in that binomial, raised if need be to its observed events."""
        return np.maximum(self.expected / self.risk, np.maximum(self.observed, 1e-9))

    def squares(self) -> list[float]:
        """Return (O - E)^2 / V for each period, with V widened by Monte Carlo error.

        With few events, it returns the one value of `_exact_square`.
        """
        own, used = self.intervals, self._used
        noise = own.exposed / (np.where(used, own.simulated_exposed, 1) * own.simulated)
        if self.exact and used.any():
            mean_noise = float(np.average(noise[used], weights=own.exposed[used]))
            trials = own.exposed[used].sum()
            return [_exact_square(self.observed[0], self.expected[0], trials, mean_noise)]
        variance = self._total(self._variance * (1 + noise))
        return list((self.observed - self.expected) ** 2 / variance)

    def squares_at(self, risk: Floats) -> Floats:
        """Return the `squares` that there would be if each period's risk were exactly `risk`."""
        expected = self.trials * risk
        if self.exact:
            pairs = zip(self.observed, expected, self.trials, strict=True)
            return np.array([_exact_square(*pair, 0.0) for pair in pairs])
        return np.asarray((self.observed - expected) ** 2 / (expected * (1 - risk)))

    def _total(self, values: Floats) -> Floats:
        """Return the sum over each period of values that are given by interval."""
        return np.asarray(np.einsum("j,jk->k", values, self.member))


def _periods(variance: Floats) -> list[int]:
    """Return each interval's period, so that the periods share the variance about equally."""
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
    """Return the chi-squared value, on one degree of freedom, with the binomial's two-sided mid-p.

    It is divided by 1 + `noise`, which is the Monte Carlo variance over the binomial's own.
    """
    unseen = min(max(noise / 2, 1e-12), trials / 4)  # None simulated does not mean impossible.
    p = np.clip(expected, unseen, trials - unseen) / trials

    def at_least(k: float) -> float:
        return (
            1.0
            if k <= 0
            else 0.0
            if k >= trials + 1
            else scipy.special.betainc(k, trials - k + 1, p)
        )

    upper = (at_least(events) + at_least(events + 1)) / 2
    return float(
        scipy.special.ndtri(np.clip(min(upper, 1 - upper), 1e-300, 0.5)) ** 2 / (1 + noise)
    )
