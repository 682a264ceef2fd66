"""95% intervals for a proportion."""

from __future__ import annotations

import numpy as np
import scipy

from microsim.numeric import Z95, Numeric


def wilson_interval(p: Numeric, n: Numeric) -> tuple[Numeric, Numeric]:
    """Give Wilson's 95% score interval for a proportion `p` of `n`."""
    centre = p + Z95**2 / (2 * n)
    half = Z95 * np.sqrt(p * (1 - p) / n + (Z95 / (2 * n)) ** 2)
    scale = 1 + Z95**2 / n
    return np.clip((centre - half) / scale, 0, p), np.clip((centre + half) / scale, p, 1)


def exact_interval(p: Numeric, n: Numeric) -> tuple[Numeric, Numeric]:
    """Give the Clopper-Pearson 95% interval for a proportion `p` of `n`. p n may be a fraction."""
    k = p * n
    lower = np.where(p > 0, scipy.special.betaincinv(k, n - k + 1, 0.025), 0.0)
    upper = np.where(p < 1, scipy.special.betaincinv(k + 1, n - k, 0.975), 1.0)
    return lower, upper


@np.errstate(all="ignore")
def log_log_interval(p: Numeric, se: Numeric) -> tuple[Numeric, Numeric]:
    """Give the 95% limits p^exp(-+1.96 se / (p log p)), which are NaN where `p` is 0 or 1.

    They are symmetric in log(-log p), and so stay between 0 and 1.
    """
    spread, inside = np.exp(-Z95 * se / (p * np.log(p))), (p > 0) & (p < 1)
    return np.where(inside, p**spread, np.nan), np.where(inside, p ** (1 / spread), np.nan)


def sampling_range(p: Numeric, n: Numeric) -> tuple[Numeric, Numeric]:
    """Give the central 95% of the proportions that `n` patients would show if `p` were true."""
    n = np.maximum(np.round(n), 1)
    return scipy.stats.binom.ppf(0.025, n, p) / n, scipy.stats.binom.ppf(0.975, n, p) / n
