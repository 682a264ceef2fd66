"""Dates as days since 1970, in floats so that NaN can mean none, and ages from birthdays."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from microsim.numeric import Floats, Numeric
from microsim.units import PER_YEAR

YEAR = PER_YEAR["days"]


def day(when: date) -> int:
    return (when - date(1970, 1, 1)).days


def as_dates(days: Numeric) -> NDArray[np.datetime64]:
    """Turn days since 1970 into dates, and NaN into NaT."""
    return np.asarray(np.floor(days)).astype("datetime64[D]")


def birthday(birth: Numeric, age: Numeric) -> Floats:
    """Give the day on which `age` is reached. 29 February becomes 1 March in a common year."""
    born = as_dates(birth)
    month = born.astype("datetime64[M]")
    later = month + (12 * np.asarray(age)).astype("timedelta64[M]")
    return np.asarray(later.astype("datetime64[D]") + (born - month.astype(born.dtype)), float)


def completed_years(birth: Numeric, on: Numeric) -> NDArray[np.int64]:
    """Give the age in whole years on the day `on`, of someone born on the day `birth`."""
    nearest = np.round((np.asarray(on) - np.asarray(birth)) / YEAR).astype(np.int64)
    return np.asarray(nearest - (birthday(birth, nearest) > np.asarray(on)))


def class_names(bounds: Sequence[int]) -> list[str]:
    """Name the age classes that start at `bounds`: [15, 65] gives 15-64 and 65+."""
    closed = [f"{low}-{high - 1}" for low, high in pairwise(bounds)]
    return [*closed, f"{bounds[-1]}+"]
