"""Rows from sources that store typed values: Parquet files and data frames, and any stored cell."""

from __future__ import annotations

import datetime
import decimal as exact
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from microsim.errors import InputError, Place, Problem, install_hint
from microsim.tables.cells import as_seen

if TYPE_CHECKING:
    import pandas as pd

    from microsim.numeric import Floats

_DAYS_IN = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}
_DIVISORS = (7, 30, 30.4, 365 / 12, 30.4375, 30.44)
"""People divide days by one of these to get weeks or months."""
_LONGEST_DIVIDED = 120
"""Times that are all shorter than this many days may well be years, or rounded months."""


@dataclass(frozen=True)
class DataSet:
    """Holds a table from a statistics package's file, and what the file says of its columns."""

    frame: pd.DataFrame
    labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    """It gives, for each column, the label of each value that has one."""
    guessed_encoding: str | None = None
    difftimes: Mapping[str, str] = field(default_factory=dict)
    """It gives the unit with which each of R's difftime columns is marked."""
    zoneless: frozenset[str] = frozenset()
    """The days in these columns depend on a time zone that the file does not give."""
    title: str | None = None
    """It is the table's name within its file, if it has one."""


@dataclass(frozen=True)
class Member:
    """Stands for one table of a statistics package's file, which `read` converts when chosen."""

    columns: list[str]
    read: Callable[[], DataSet]
    nested: bool = False
    """It is true of a part of another object, such as a fitted model's copy of its data."""


def as_cell(value: Any, decimal: str | None) -> str:
    """Write a stored value as a cell's text, with `decimal` (default ".") as the decimal mark."""
    if isinstance(value, float | exact.Decimal):
        return str(value).removesuffix(".0").replace(".", decimal or ".")
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else as_seen(str(value))


def frame_columns(frame: pd.DataFrame, decimal: str | None) -> Iterator[list[str]]:
    """Give each column of a data frame as the texts of its cells."""
    for _, column in frame.items():
        values = column.astype(object).where(column.notna(), None)
        if str(column.dtype).lower() == "float32":  # As printed: 0.1, not 0.10000000149.
            values = column.astype(str).where(column.notna(), "nan").astype(float)
        yield [as_cell(value, decimal) for value in values.tolist()]


def lengths_of_time(
    frame: pd.DataFrame, header: Sequence[str], difftimes: Mapping[str, str], name: str
) -> tuple[pd.DataFrame, dict[str, str], list[Problem]]:
    """Turn timedeltas and R's `difftimes` into numbers of days, or of weeks if so marked.

    It returns the frame, the unit of each such column by its heading, and warnings of conversions.

    R keeps a difftime's mark of days when it is divided by 365.25. So values that look divided are
    left as they are and get no unit, and the user is asked for one.
    """
    import numpy as np

    frame, units, notes = frame.copy(deep=False), {}, []
    for index, (heading, (key, column)) in enumerate(zip(header, [*frame.items()], strict=True)):
        if column.dtype.kind == "m":
            frame.isetitem(
                index, column.dt.total_seconds().to_numpy(float, na_value=np.nan) / 86400
            )
            units[heading] = "days"
        elif (mark := difftimes.get(str(key))) in _DAYS_IN:
            days = column.to_numpy(float, na_value=np.nan) * _DAYS_IN[mark]
            if _looks_divided(days[np.isfinite(days)]):
                continue
            units[heading] = "weeks" if mark == "weeks" else "days"
            if mark != units[heading]:
                frame.isetitem(index, days)
                cause = f"the difftime '{heading}' is converted from {mark} to days"
                remedy = f"If it is no longer in {mark}, save it with as.numeric()."
                notes.append(Problem(Place(name), cause, remedy))
    return frame, units, notes


def _looks_divided(days: Floats) -> bool:
    """Say whether times that are marked as days seem to be in a longer unit.

    They do if all are short, or if they are mostly whole only when multiplied by a usual divisor.
    """

    def mostly_whole(values: Floats) -> bool:  # Summer time moves a difference by an hour.
        return bool((abs(values - values.round()) < 0.05).mean() > 0.9)

    if abs(days).max(initial=0) < _LONGEST_DIVIDED:
        return True
    return not mostly_whole(days) and any(mostly_whole(days * each) for each in _DIVISORS)


def parquet_frame(data: bytes, name: str, limit: int) -> pd.DataFrame:
    try:
        from pyarrow import parquet
    except ImportError:
        remedy = install_hint("pyarrow")
        raise InputError.at(Place(name), "reading Parquet needs pyarrow", remedy) from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_size(max(stored, 2 * about.num_rows * about.num_columns), limit, name)
        return file.read().to_pandas(integer_object_nulls=True)
    except InputError:
        raise
    except Exception as error:  # Arrow has many errors for a damaged file.
        cause = f"the Parquet file cannot be read ({error})"
        raise InputError.at(Place(name), cause, "Write or copy it again.") from None


def check_size(size: int, limit: int, name: str) -> None:
    """Refuse the file `name` if its unpacked `size` passes `limit`. Both are in bytes."""
    if size > limit:
        cause = f"the file unpacks to more than the limit of {limit / 2**20:g} MiB"
        raise InputError.at(Place(name), cause, "Save only the rows and columns that are needed.")
