"""Treat a curve at a few times as a life table, with the exposed and the events of each interval.

`survival` is the share without the event at each time: survival, or 1 - incidence. Censoring
thins the cohort, and `followed` is the size that an uncensored cohort would need in order to
be as informative about an interval.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from microsim.numeric import Z95, Floats


@dataclass(frozen=True, eq=False)
class RiskIntervals:
    """Holds a curve at the ends of its intervals, of which the first starts at time 0."""

    times: Floats
    survival: Floats
    followed: Floats

    @property
    def exposed(self) -> Floats:
        """Give the effective number at risk at the start of each interval, n = followed x S."""
        return self.followed * before(self.survival)

    @property
    def events(self) -> Floats:
        """Give the effective number of events in each interval, d = followed x the fall in S."""
        return self.followed * (before(self.survival) - self.survival)

    @property
    def variance_of_log(self) -> Floats:
        """Give Greenwood's variance of log S, the sum of d / (n (n - d)), at each time.

        It stops growing where the curve reaches 0.
        """
        survivors = self.followed * self.survival
        with np.errstate(all="ignore"):
            return np.cumsum(np.where(survivors == 0, 0, self.events / (self.exposed * survivors)))

    @property
    def size(self) -> Floats:
        """Give, at each time, the size of an uncensored cohort with Greenwood's variance."""
        with np.errstate(all="ignore"):
            size = (1 - self.survival) / (self.survival * self.variance_of_log)
        return np.where(np.isfinite(size), size, self.followed)


def before(survival: Floats) -> Floats:
    """Give survival at the start of each interval: 1, and then each value but the last."""
    return np.concatenate([np.ones_like(survival[..., :1], float), survival[..., :-1]], axis=-1)


def followed_from_risk(n: float, uncensored: Floats) -> Floats:
    """Give `followed` for `n` patients, from the share `uncensored` at each interval's end.

    Censoring is taken to be spread evenly within an interval.
    """
    end = np.minimum.accumulate(np.clip(pd.Series(uncensored).ffill().fillna(1), 0.5 / n, 1))
    end = np.asarray(end)
    start = before(end)
    # Variance goes as 1 / n, which calls for the logarithmic mean. This is close to it.
    return np.asarray(n * ((start + end) / 2 + 2 * np.sqrt(start * end)) / 3)


def followed_from_table(
    n: float | None, times: Floats, survival: Floats, at_risk: dict[float, float]
) -> Floats:
    """Give `followed` from numbers at risk by time, with nobody censored after the last.

    The cohort's size `n` defaults to what the first number implies. All are NaN if there is none.
    """
    known, counts = np.array(list(at_risk.items())).T
    whole = np.interp(known, np.append(0, times), np.append(1, survival))
    known, sizes = known[whole > 0], counts[whole > 0] / whole[whole > 0]
    if not (n := n or sizes[:1].sum()):
        return np.full(len(times), np.nan)
    return followed_from_risk(n, np.interp(times, np.append(0, known), np.append(n, sizes)) / n)


def followed_from_intervals(n: float | None, survival: Floats, width: Floats) -> Floats:
    """Give `followed` from the widths of the curve's 95% intervals, by undoing Greenwood's sum.

    It never rises, and never passes any size `n`.
    """
    followed = np.full(len(survival), np.nan)
    usable = (width > 0) & (survival > 0) & (survival < 1)
    shares = survival[usable]
    variance = (width[usable] / (2 * Z95 * shares)) ** 2
    with np.errstate(all="ignore"):
        sizes = np.diff(1 / shares, prepend=1) / np.diff(variance, prepend=0)
    followed[usable] = np.where(np.isfinite(sizes) & (sizes > 0), sizes, np.nan)
    followed = pd.Series(followed).bfill().ffill().to_numpy()
    return np.minimum.accumulate(np.fmin(followed, n or np.nan))
