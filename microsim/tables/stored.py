"""Rows from sources that store typed values: workbooks, Parquet files and data frames."""

from __future__ import annotations

import datetime
import decimal as exact
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from microsim.errors import InputError, Place, Problem, install_hint, listing, suggest
from microsim.tables.cells import as_seen, is_number, option, plain_name
from microsim.tables.layout import ROWS_SEARCHED, Row, find_header, names_found, tidy

if TYPE_CHECKING:
    import pandas as pd

    from microsim.numeric import Floats

_FORMULA = rb"<f(?:[^>]*/>|[^>]*>[^<]*</f>)"
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*>%b(?:<v ?/>|<v></v>)?</c>' % _FORMULA
)
_RESULT = re.compile(rb'<c r="(\w+)"[^>]*>%b<v>([^<]*)</v>' % _FORMULA)
_DAYS_IN = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}
_DIVISORS = (7, 30, 30.4, 365 / 12, 30.4375, 30.44)
"""By which people turn days into weeks and months."""
_LONGEST_DIVIDED = 120
"""Times that are all shorter than this many days may well be years, or rounded months."""


@dataclass(frozen=True)
class DataSet:
    """A table from a statistics package's file, with what the file says of its columns."""

    frame: pd.DataFrame
    labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    """By column, the label of each value that has one."""
    guessed_encoding: str | None = None
    difftimes: Mapping[str, str] = field(default_factory=dict)
    """For each of R's difftime columns, the unit that it is marked with."""
    zoneless: frozenset[str] = frozenset()
    """The columns of times whose day depends on a time zone that the file does not give."""
    title: str | None = None
    """Its name among the tables of its file."""


@dataclass(frozen=True)
class Member:
    """One of the tables of a statistics package's file, before it is read."""

    columns: list[str]
    read: Callable[[], DataSet]
    nested: bool = False
    """Whether it is a part of another object, as a fitted model's copy of its data is."""


def as_cell(value: Any, decimal: str | None) -> str:
    """A stored value as text that reads back as that value, whatever the decimal mark."""
    if isinstance(value, float | exact.Decimal):
        return str(value).removesuffix(".0").replace(".", decimal or ".")
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else as_seen(str(value))


def frame_columns(frame: pd.DataFrame, decimal: str | None) -> Iterator[list[str]]:
    for _, column in frame.items():
        values = column.astype(object).where(column.notna(), None)
        if str(column.dtype).lower() == "float32":  # As printed: 0.1, not 0.10000000149.
            values = column.astype(str).where(column.notna(), "nan").astype(float)
        yield [as_cell(value, decimal) for value in values.tolist()]


def lengths_of_time(
    frame: pd.DataFrame, header: Sequence[str], difftimes: Mapping[str, str], name: str
) -> tuple[pd.DataFrame, dict[str, str], list[Problem]]:
    """The frame with timedeltas and R's `difftimes` in days or weeks, those units, and warnings.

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


def workbook_rows(
    data: bytes, name: str, sheet: str | None, wanted: set[str], decimal: str | None, limit: int
) -> tuple[Iterator[Row], str]:
    """The rows of the sheet that holds the table, and that sheet's title."""
    import openpyxl

    with _undamaged(name), zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles and other things not read.
        check_size(sum(member.file_size for member in archive.infolist()), limit, name)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        chosen = _choose_sheet(book.worksheets, name, sheet, wanted)
        formula = _uncalculated(archive, chosen._worksheet_path)
    if formula:
        place = Place(name, item=f"sheet '{chosen.title}', cell {formula}")
        remedy = "Open the workbook in a spreadsheet program, recalculate it and save it."
        raise InputError.at(place, "a formula has never been calculated", remedy)

    def rows() -> Iterator[Row]:
        with _undamaged(name):
            yield from _sheet_rows(chosen, decimal)

    return rows(), chosen.title


@contextmanager
def _undamaged(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in many ways inside openpyxl.
        cause = f"the file cannot be read as an XLSX workbook ({error})"
        raise InputError.at(Place(name), cause, "Save the sheet again as XLSX or CSV.") from None


def _uncalculated(archive: zipfile.ZipFile, sheet: str) -> str | None:
    """The first cell of a sheet whose formula has no result."""
    cells = archive.read(sheet)
    if empty := _UNCALCULATED.search(cells):
        return empty[1].decode()
    # XlsxWriter stores 0 for every formula, and asks whoever opens the file to calculate them.
    settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
    if re.search(rb'fullCalcOnLoad="(?:1|true)"', settings):
        results = _RESULT.findall(cells)
        if results and all(value == b"0" for _, value in results):
            return str(results[0][0].decode())
    return None


def check_size(size: int, limit: int, name: str) -> None:
    if size > limit:
        cause = f"the file unpacks to more than the limit of {limit / 2**20:g} MiB"
        raise InputError.at(Place(name), cause, "Save only the rows and columns that are needed.")


def _sheet_rows(sheet: Any, decimal: str | None) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record them wrongly, which would cut rows off.
    for line, values in enumerate(sheet.values, 1):
        cells = [as_cell(value, decimal) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _choose_sheet(sheets: list[Any], name: str, title: str | None, wanted: set[str]) -> Any:
    """The sheet named, or else the one that best holds the table. A tie is never broken."""
    if title is not None:
        named = [s for s in sheets if s.title == title] or [
            s for s in sheets if plain_name(s.title) == plain_name(title)
        ]
        if not named:
            remedy = suggest(title, [s.title for s in sheets])
            raise InputError.at(Place(name), f"no sheet is named '{title}'", remedy)
        return named[0]
    visible = [s for s in sheets if s.sheet_state == "visible"] or sheets
    scores = [_promise(s, wanted) for s in visible]
    best = [s for s, score in zip(visible, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and any(max(scores)):
        cause = f"{len(best)} sheets could hold the table ({listing(s.title for s in best)})"
        raise InputError.at(Place(name), cause, f"Choose one with {option('sheet', 'NAME')}.")
    return best[0]


def _promise(sheet: Any, wanted: set[str]) -> tuple[int, bool, bool]:
    rows = tidy(itertools.islice(_sheet_rows(sheet, None), ROWS_SEARCHED))
    if len(rows) < 2:
        return 0, False, False
    first, _ = find_header(rows, wanted)
    numeric = sum(any(map(is_number, cells)) for _, cells in rows[first:])
    return names_found(rows[first][1], wanted), 2 * numeric >= len(rows) - first, True
