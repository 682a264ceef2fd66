"""A curve at a few times, as a life table: how many were exposed in each interval, and who fell.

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
    times: Floats
    survival: Floats
    followed: Floats

    @property
    def exposed(self) -> Floats:
        return self.followed * before(self.survival)

    @property
    def events(self) -> Floats:
        return self.followed * (before(self.survival) - self.survival)

    @property
    def variance_of_log(self) -> Floats:
        """Greenwood's sum of d / (n (n - d)). It stops growing where the curve reaches 0."""
        survivors = self.followed * self.survival
        with np.errstate(all="ignore"):
            return np.cumsum(np.where(survivors == 0, 0, self.events / (self.exposed * survivors)))

    @property
    def size(self) -> Floats:
        """At each time, the uncensored cohort whose binomial variance is Greenwood's."""
        with np.errstate(all="ignore"):
            size = (1 - self.survival) / (self.survival * self.variance_of_log)
        return np.where(np.isfinite(size), size, self.followed)


def before(survival: Floats) -> Floats:
    return np.concatenate([np.ones_like(survival[..., :1], float), survival[..., :-1]], axis=-1)


def followed_from_risk(n: float, uncensored: Floats) -> Floats:
    """Each interval's follow-up, from the share not yet censored. Censoring is spread evenly."""
    end = np.minimum.accumulate(np.clip(pd.Series(uncensored).ffill().fillna(1), 0.5 / n, 1))
    end = np.asarray(end)
    start = before(end)
    # Variance goes as 1 / n, which calls for the logarithmic mean. This is close to it.
    return np.asarray(n * ((start + end) / 2 + 2 * np.sqrt(start * end)) / 3)


def followed_from_table(
    n: float | None, times: Floats, survival: Floats, at_risk: dict[float, float]
) -> Floats:
    """Each interval's follow-up, from numbers at risk. Nobody is censored after the last."""
    known, counts = np.array(list(at_risk.items())).T
    whole = np.interp(known, np.append(0, times), np.append(1, survival))
    known, sizes = known[whole > 0], counts[whole > 0] / whole[whole > 0]
    if not (n := n or sizes[:1].sum()):
        return np.full(len(times), np.nan)
    return followed_from_risk(n, np.interp(times, np.append(0, known), np.append(n, sizes)) / n)


def followed_from_intervals(n: float | None, survival: Floats, width: Floats) -> Floats:
    """Each interval's follow-up, from the widths of 95% intervals, by undoing Greenwood."""
    followed = np.full(len(survival), np.nan)
    usable = (width > 0) & (survival > 0) & (survival < 1)
    shares = survival[usable]
    variance = (width[usable] / (2 * Z95 * shares)) ** 2
    with np.errstate(all="ignore"):
        sizes = np.diff(1 / shares, prepend=1) / np.diff(variance, prepend=0)
    followed[usable] = np.where(np.isfinite(sizes) & (sizes > 0), sizes, np.nan)
    followed = pd.Series(followed).bfill().ffill().to_numpy()
    return np.minimum.accumulate(np.fmin(followed, n or np.nan))
