"""Numbers as people read them. The CSV files keep full precision."""

from __future__ import annotations

import math

_NEGLIGIBLE = 1e-10


def number(value: float, decimals: int = 3) -> str:
    if value != value:
        return ""
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"  # Adding 0.0 turns -0.0 into 0.0.


def money(value: float, currency: str | None = None) -> str:
    text = number(value, 0 if abs(value) >= 100 or value == 0 else 2)
    return f"{currency} {text}" if currency and text else text


def estimate(mean: float, se: float, is_money: bool = False, decimals: int = 3) -> str:
    """A mean with any standard error in brackets, which shows at least one digit."""
    if is_money:
        decimals = 0 if abs(mean) >= 100 or mean == 0 else 2
    if 1e-7 * abs(mean) < se < 10**-decimals:
        decimals = max(decimals, min(6, -math.floor(math.log10(se))))
    return number(mean, decimals) + (f" ({number(se, decimals)})" if se > 1e-7 * abs(mean) else "")


def _increment_decimals(mean: float, se: float = 0.0, is_money: bool = False) -> int:
    """Enough for three significant figures, so that a reader can check a ratio of increments.

    It stops at the second figure of a standard error that is larger than the mean. What is only
    rounding error gets the usual decimals.
    """
    usual = 3 if not is_money else 0 if abs(mean) >= 100 or mean == 0 else 2
    if not _NEGLIGIBLE < abs(mean) < math.inf:
        return usual
    size = max(abs(mean), 10 * se if abs(mean) < se < math.inf else 0)
    return max(usual, 2 - math.floor(math.log10(size)))


def increment(mean: float, se: float = 0.0, is_money: bool = False) -> str:
    """The `estimate` of a difference between strategies, however small."""
    return estimate(mean, se, decimals=_increment_decimals(mean, se, is_money))


def added_money(value: float, currency: str | None = None) -> str:
    """An `increment` in cost, with its currency."""
    return " ".join(filter(None, [currency, increment(value, is_money=True)]))


def percent_range(lower: float, upper: float) -> str:
    return f"{100 * lower:.1f} to {100 * upper:.1f}"
