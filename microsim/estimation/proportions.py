"""95% intervals for a proportion `p` of `n`."""

from __future__ import annotations

import numpy as np
import scipy

from microsim.numeric import Numeric
from microsim.outcomes.student import Z95


def wilson_interval(p: Numeric, n: Numeric) -> tuple[Numeric, Numeric]:
    centre = p + Z95**2 / (2 * n)
    half = Z95 * np.sqrt(p * (1 - p) / n + (Z95 / (2 * n)) ** 2)
    scale = 1 + Z95**2 / n
    return np.clip((centre - half) / scale, 0, p), np.clip((centre + half) / scale, p, 1)


def exact_interval(p: Numeric, n: Numeric) -> tuple[Numeric, Numeric]:
    """The Clopper-Pearson 95% interval for a proportion `p` of `n`. p n need not be whole."""
    k = p * n
    lower = np.where(p > 0, scipy.special.betaincinv(k, n - k + 1, 0.025), 0.0)
    upper = np.where(p < 1, scipy.special.betaincinv(k + 1, n - k, 0.975), 1.0)
    return lower, upper


def sampling_range(p: Numeric, n: Numeric) -> tuple[Numeric, Numeric]:
    """The central 95% of the proportions that `n` patients would show if the truth were `p`."""
    p, n = np.broadcast_arrays(p, np.maximum(np.round(n), 1))
    return _binomial_quantile(0.025, n, p) / n, _binomial_quantile(0.975, n, p) / n


def _binomial_quantile(level: float, n: Numeric, p: Numeric) -> Numeric:
    """By bisection, since scipy.stats takes longer to import than most runs take to simulate."""
    valid = np.isfinite(n) & (p >= 0) & (p <= 1)
    short, enough = np.full(n.shape, -1.0), np.where(valid, np.minimum(n, 2.0**52), 0.0)
    while (unsettled := enough - short > 1).any():
        count = np.floor((short + enough) / 2)
        reached = scipy.special.betainc(n - count, count + 1, 1 - p) >= level
        short = np.where(unsettled & ~reached, count, short)
        enough = np.where(unsettled & reached, count, enough)
    return np.where(valid, enough, np.nan)
