"""Check the arguments that several fits, or several of their plots, take."""

from __future__ import annotations

import math
from collections.abc import Collection

from microsim.errors import InputError, Place, suggest
from microsim.units import TimeUnit

ARM_EFFECTS = ("separate", "shared")


def check_choice(option: str, value: str, known: Collection[str]) -> None:
    """Refuse a value of `option` that is not among those `known`."""
    if value not in known:
        raise InputError.at(Place(item=option), f"'{value}' is not known", suggest(value, known))


def check_time(option: str, time: float | None) -> None:
    """Refuse a time that is given, and is not finite and above 0."""
    if time is not None and not 0 < time < math.inf:
        cause = f"{time:g} is out of range"
        raise InputError.at(Place(item=option), cause, "Give a time above 0.")


def required_unit(unit: TimeUnit | None, file: str) -> TimeUnit:
    """Give the unit of the times in `file`, and refuse to go on if it is not known."""
    if unit is None:
        remedy = "Give --time-unit: days, weeks, months or years."
        raise InputError.at(Place(file), "the unit of time is not stated", remedy)
    return unit


def one_of(what: str, name: str | None, known: Collection[str]) -> str:
    """Give `name`, or by default the first of those `known`. `what` names its kind in an error."""
    if name is not None and name not in known:
        raise InputError.at(Place(), f"unknown {what} '{name}'", suggest(name, known))
    return next(iter(known)) if name is None else name
