"""Events over person-time: crude rates, direct standardisation and the SMR, with 95% intervals."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from microsim.numeric import Z95, Floats, Numeric

Interval = Literal["lognormal", "exact"]


class Estimate(NamedTuple):
    value: Numeric
    lower: Numeric
    upper: Numeric


def rate(events: Numeric, time: Numeric, interval: Interval = "lognormal") -> Estimate:
    """Give the rate d / T of d `events` in `time` T, with 95% limits. It is NaN if T is 0.

    An SMR is the same, with the expected deaths as T.

    Log-normal limits are (d / T) exp(+-1.96 / sqrt(d)). Exact ones, which also serve for d = 0,
    are Garwood's: the 2.5% point of gamma(d) and the 97.5% point of gamma(d + 1), over T.
    """
    events, time = np.asarray(events, float), np.asarray(time, float)
    time = np.where(time > 0, time, np.nan)
    with np.errstate(all="ignore"):
        lower = np.where(events > 0, special.gammaincinv(events, 0.025), 0.0)
        upper = special.gammaincinv(events + 1, 0.975)
        if interval == "lognormal":
            spread = np.exp(Z95 / np.sqrt(events))
            lower = np.where(events > 0, events / spread, lower)
            upper = np.where(events > 0, events * spread, upper)
    return Estimate(events / time, lower / time, upper / time)


def with_rates(counts: pd.DataFrame, time: str, interval: Interval, per: float = 1) -> pd.DataFrame:
    """Add rate, lower and upper, for `per` units of the column `time`, to a table of `events`."""
    value, lower, upper = rate(counts["events"], counts[time], interval)
    return counts.assign(rate=per * value, lower=per * lower, upper=per * upper)


def standardised(events: Floats, time: Floats, weights: Floats, interval: Interval) -> Estimate:
    """Give the directly standardised rate R and its 95% limits.

    R is the sum over strata of w d / T, for d events in time T and weights w scaled to add up to 1.

    Its variance is V = sum of (w / T)^2 d. Log-normal limits are R exp(+-1.96 sqrt(V) / R).
    Exact ones, which also serve for R = 0, are the gamma limits of Fay and Feuer (Stat Med
    1997;16:791). All are NaN if a stratum that has weight has no time at risk.
    """
    events, time, weights = (column[weights > 0] for column in (events, time, weights))
    if not len(time) or (time <= 0).any():
        return Estimate(np.nan, np.nan, np.nan)
    each = weights / weights.sum() / time
    value, variance = (each * events).sum(), (each**2 * events).sum()
    if interval == "lognormal" and value > 0:
        spread = np.exp(Z95 * np.sqrt(variance) / value)
        return Estimate(value, value / spread, value * spread)
    lower = _gamma_point(value, variance, 0.025) if value > 0 else 0.0
    upper = _gamma_point(value + each.max(), variance + each.max() ** 2, 0.975)
    return Estimate(value, lower, upper)


def expected_events(time: Floats, reference_events: Floats, reference_time: Floats) -> float:
    """Give the events that the strata's `time` would bring at a reference population's rates."""
    used = time > 0
    return float((time[used] * rate(reference_events[used], reference_time[used]).value).sum())


def _gamma_point(mean: float, variance: float, share: float) -> float:
    """Give the quantile at `share` of the gamma distribution with this mean and variance."""
    return float(special.gammaincinv(mean**2 / variance, share) * variance / mean)
