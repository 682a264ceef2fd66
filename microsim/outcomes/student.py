"""Student's t for a 95% interval. Loading SciPy's would take a twentieth of a short run."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

Z95 = 1.959963984540054
"""The normal distribution's 97.5% point."""
_MANY = 1000
"""Degrees of freedom from which the expansion is exact to about 1e-14."""


@lru_cache(maxsize=256)
def t95(freedom: float) -> float:
    """The 97.5% point for a whole or infinite number of degrees of freedom. NaN for none.

    The formulas are 26.7.3 to 26.7.5 of Abramowitz and Stegun's Handbook of Mathematical Functions.
    """
    if not freedom >= 1:
        return math.nan
    if freedom >= _MANY:
        terms = (
            (Z95**3 + Z95) / 4,
            (5 * Z95**5 + 16 * Z95**3 + 3 * Z95) / 96,
            (3 * Z95**7 + 19 * Z95**5 + 17 * Z95**3 - 15 * Z95) / 384,
            (79 * Z95**9 + 776 * Z95**7 + 1482 * Z95**5 - 1920 * Z95**3 - 945 * Z95) / 92160,
        )
        return Z95 + sum(term / float(freedom) ** power for power, term in enumerate(terms, 1))
    low, high = 0.0, math.pi / 2
    while low < (angle := (low + high) / 2) < high:
        low, high = (angle, high) if _within(angle, round(freedom)) < 0.95 else (low, angle)
    return math.sqrt(freedom) * math.tan(angle)


def _within(angle: float, freedom: int) -> float:
    """The probability that |t| is below sqrt(freedom) x tan(angle)."""
    powers = np.arange(freedom % 2, freedom - 1, 2)
    weights = np.cumprod(np.where(powers > 1, 1 - 1 / np.maximum(powers, 1), 1.0))
    series = math.sin(angle) * float((weights * math.cos(angle) ** powers).sum())
    return (angle + series) * 2 / math.pi if freedom % 2 else series
