"""Numbers as people read them. The CSV files keep full precision."""

from __future__ import annotations

import math

_NEGLIGIBLE = 1e-10


def number(value: float, decimals: int = 3) -> str:
    """The value with thousands separators and so many decimals. NaN gives an empty text."""
    if value != value:
        return ""
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"  # Adding 0.0 turns -0.0 into 0.0.


def _money_decimals(value: float) -> int:
    return 0 if abs(value) >= 100 or value == 0 else 2


def money(value: float, currency: str | None = None) -> str:
    """An amount after any currency, in whole units from 100 up and otherwise with two decimals."""
    text = number(value, _money_decimals(value))
    return f"{currency} {text}" if currency and text else text


def estimate(mean: float, se: float, is_money: bool = False, decimals: int = 3) -> str:
    """A mean with its standard error in brackets, unless that is 0, unknown or only rounding.

    Decimals are added, up to six, until the error shows a digit.
    """
    if is_money:
        decimals = _money_decimals(mean)
    if 1e-7 * abs(mean) < se < 10**-decimals:
        decimals = max(decimals, min(6, -math.floor(math.log10(se))))
    return number(mean, decimals) + (f" ({number(se, decimals)})" if se > 1e-7 * abs(mean) else "")


def _increment_decimals(mean: float, se: float = 0.0, is_money: bool = False) -> int:
    """The decimals that give three significant figures, so that a reader can check a ratio of
    increments.

    It stops at the second figure of a standard error that is larger than the mean. What is only
    rounding error gets the usual decimals.
    """
    usual = _money_decimals(mean) if is_money else 3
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
    """Two shares as percentages with no sign, such as "12.5 to 20.0"."""
    return f"{100 * lower:.1f} to {100 * upper:.1f}"


def significant(value: float, digits: int = 4, zeros: bool = False) -> str:
    """A number to so many significant figures, but with all of its whole part.

    It keeps trailing zeros only with `zeros`. NaN gives an empty text.
    """
    if value != value:
        return ""
    if 10 ** (digits - 1) <= abs(float(f"{value:.{digits}g}")) < 1e12:
        return f"{value:,.0f}"
    return f"{value:{'#' if zeros else ''}.{digits}g}"


def p_cell(p: float) -> str:
    """A p-value for a table, such as "0.042" or "< 0.001". NaN gives an empty text."""
    return "" if p != p else "< 0.001" if p < 0.001 else f"{p:.3f}"


def p_text(p: float) -> str:
    """A p-value for a sentence, such as "p = 0.042". NaN gives an empty text."""
    return (cell := p_cell(p)) and f"p {'= ' * (cell[0] != '<')}{cell}"
