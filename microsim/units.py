"""Units of time. A year is 365.25 days and 12 months."""

import contextlib
import re
from typing import Literal

from microsim.errors import InputError, Place

TimeUnit = Literal["days", "weeks", "months", "years"]

PER_YEAR: dict[str, float] = {"days": 365.25, "weeks": 365.25 / 7, "months": 12.0, "years": 1.0}


def conversion(source: str, target: str) -> float:
    """How many `target` units make one `source` unit."""
    return PER_YEAR[target] / PER_YEAR[source]


def duration(time: float, unit: str) -> str:
    """A time with its unit, such as "1 year" or "2.5 months"."""
    return f"{time:,.6g} {unit.removesuffix('s') if time == 1 else unit}"


def parse_duration(text: str, unit: str, place: Place) -> float:
    """Read a time such as "0.5", "1/12" or "30 days", and return it in `unit`. Raises `InputError`,
    at `place`, for any other text."""
    if found := re.fullmatch(r"\s*([\d.e+-]+?)(?:/([\d.]+))?\s*([a-df-z][a-z]*)?\s*", text.lower()):
        units = [name for name in PER_YEAR if name.startswith(found[3] or unit)]
        with contextlib.suppress(ValueError, ZeroDivisionError, IndexError):
            return float(found[1]) / float(found[2] or 1) * conversion(units[0], unit)
    remedy = f'Give a number of {unit}, or one with its unit, such as "30 days".'
    raise InputError.at(place, f"'{text}' is not a time", remedy)
