"""Rates and their intervals as people read them."""

from __future__ import annotations

import math

import pandas as pd

from microsim.report.numbers import number


def with_interval(value: float, lower: float, upper: float, decimals: int = 1) -> str:
    """Write a value as in 2.7 (2.2 to 3.3), with more decimals if two digits need them."""
    if value != value:
        return ""
    if 0 < (size := abs(value or upper)) < 1:
        decimals = max(decimals, 1 - math.floor(math.log10(size)))
    limits = f" ({number(lower, decimals)} to {number(upper, decimals)})" if upper == upper else ""
    return number(value, decimals) + limits


def interval_cells(
    table: pd.DataFrame, column: str, scale: float = 1, decimals: int = 1
) -> list[str]:
    """Write each value of `column`, times `scale`, with its interval.

    The limits are in COLUMN_lower and COLUMN_upper, or else in lower and upper.
    """
    prefix = f"{column}_" if f"{column}_lower" in table else ""
    rows = scale * table[[column, f"{prefix}lower", f"{prefix}upper"]].to_numpy(float)
    return [with_interval(value, lower, upper, decimals) for value, lower, upper in rows]


def rate_cells(rates: pd.DataFrame, by: tuple[str, ...], per: float) -> pd.DataFrame:
    cells = {
        "Events": [f"{events:,.8g}" for events in rates["events"]],
        "Time at risk": [f"{time:,.10g}" for time in rates["time"]],
        f"Rate per {per:,g} (95% CI)": interval_cells(rates, "rate"),
    }
    if "standardised" in rates:
        cells["Standardised"] = interval_cells(rates, "standardised")
    if "smr" in rates:
        cells["Expected"] = [number(expected, 1) for expected in rates["expected"]]
        cells["SMR"] = interval_cells(rates, "smr", decimals=2)
    return pd.concat([rates[list(by)], pd.DataFrame(cells)], axis=1)
