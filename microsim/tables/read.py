"""Read a table from text, a workbook, Parquet, a statistics package's file or a data frame."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from microsim.errors import InputError, Place
from microsim.tables import delimited, digitisers, stored
from microsim.tables.cells import as_seen, is_number, plain_name
from microsim.tables.mcmc import without_stan_comments
from microsim.tables.scan import Scan, named, no_rows
from microsim.tables.statistical import may_be_data_set, read_data_set
from microsim.tables.table import TEXT, Table
from microsim.tables.text import decode, read_bytes
from microsim.tables.workbook import Workbook, column_letter

if TYPE_CHECKING:
    import pandas as pd

MAX_TABLE_BYTES = 512 * 2**20
"""A table's file may be no larger, nor may a workbook or Parquet file once unpacked."""
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF document",
    b"**COMPRESSED**": "a SAS CPORT file, which only SAS can open",
}


def read_table(
    source: str | Path | pd.DataFrame,
    columns: Sequence[str] = (),
    *,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    range: str | None = None,
    opened: dict[str, tuple[Workbook, str]] | None = None,
) -> Table:
    """Read delimited text, XLSX, Parquet, a SAS, Stata, SPSS or R file, or a data frame.

    `columns` are names that the caller hopes for: they tell the header from a title above it,
    and the right sheet from the others. A table of numbers may have no header.
    `decimal` is "." or "," and is needed only where the file leaves it in doubt. Numbers
    that are stored as numbers are never in doubt, and `decimal` does not change them. Excel's
    `sep=;` line and R's row names are understood, and the apostrophe that microsim writes before
    =, +, - and @ is removed.

    `range` is a workbook's defined name, the name of an Excel table, or cells such as Costs!B4:E20.
    Its first row is the header. A `sheet` that is no sheet's title may name a range too. `opened`
    keeps each workbook and its SHA-256, so that it is opened once for all its tables.
    """
    if decimal not in (None, ".", ","):
        cause = f"'{decimal}' is not a decimal mark"
        raise InputError.at(Place(item="decimal"), cause, 'Give "." or ",".')
    if not isinstance(source, str | os.PathLike):
        return _from_frame(source, "the data frame", None, decimal)
    name, wanted = str(source), {plain_name(column) for column in columns}
    opened = {} if opened is None else opened
    if name not in opened:
        data = read_bytes(Path(source), MAX_TABLE_BYTES)
        sha256 = hashlib.sha256(data).hexdigest()
        if data.startswith(b"PK\x03\x04"):
            opened[name] = Workbook(data, name, MAX_TABLE_BYTES), sha256
    if name in opened:
        book, sha256 = opened[name]
        return replace(_from_workbook(book, sheet, range, wanted, decimal), sha256=sha256)
    if range is not None:
        cause = "only an Excel workbook has ranges, and this is none"
        raise InputError.at(Place(name), cause, "Remove `range`.")
    if found := read_data_set(data, name, sheet, encoding, wanted, MAX_TABLE_BYTES):
        table = _labelled(
            _from_frame(found.frame, name, sha256, decimal, found.difftimes), found.labels
        )
        zoneless = frozenset(map(plain_name, found.zoneless))
        return replace(
            table, guessed_encoding=found.guessed_encoding, sheet=found.title, zoneless=zoneless
        )
    for signature, what in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError.at(Place(name), f"this is {what}", "Save the table as CSV or XLSX.")
    if is_parquet(data):
        return _from_frame(stored.parquet_frame(data, name, MAX_TABLE_BYTES), name, sha256, decimal)

    text, guessed = decode(data, name, encoding)
    del data
    if (points := digitisers.project_frame(text, name)) is not None:
        return _from_frame(points, name, sha256, decimal)
    rows, separator = delimited.split(as_seen(text := without_stan_comments(text)), name, wanted)
    scan = Scan(rows, name, wanted, text, separator)
    table = replace(scan.table(list(scan.blocks()), decimal, guessed), sha256=sha256)
    return digitisers.one_under_another(table)


def _from_workbook(
    book: Workbook, sheet: str | None, cells: str | None, wanted: set[str], decimal: str | None
) -> Table:
    """Read the range `cells`, or else a whole sheet, in which the header is searched for."""
    if cells is None and sheet is not None and book.is_range(sheet):
        sheet, cells = None, sheet
    if cells is None:
        rows, title = book.sheet_rows(sheet, wanted, decimal)
        scan = Scan(rows, book.name, wanted, "", None)
        table = replace(scan.table(list(scan.blocks()), decimal, None), sheet=title)
        return digitisers.one_under_another(_in_columns(table, title, 1))
    area = book.area(cells, sheet)
    lines = book.area_rows(area, decimal)
    if area.is_cell:  # It holds a value, and its name is all that says what that is.
        lines = [
            (0, ["value", "name"]),
            *((n, [*own, cells.rpartition("!")[2]]) for n, own in lines),
        ]
    if len(lines) < 2:
        cause, remedy = f"{area} has no rows under a header", "Give a range that holds both."
        raise InputError.at(Place(book.name, item=f"range {cells}"), cause, remedy)
    (line, header), *body = lines
    if all(map(is_number, filter(None, header))):
        cause = f"the first row of {area} holds only numbers, and must be the header"
        remedy = "Give a range that starts at the headings."
        raise InputError.at(Place(book.name, item=f"range {cells}"), cause, remedy)
    columns = tuple(np.array([own for _, own in body], dtype=TEXT).T)
    numbers = tuple(number for number, _ in body)
    table = Table(book.name, named(header), line or area.top, columns, numbers, decimal, "", None)
    return _in_columns(replace(table, sheet=str(area)), area.sheet, area.left)


def _in_columns(table: Table, sheet: str, first: int) -> Table:
    """Note each column's place on `sheet`, counting from column number `first` (A is 1)."""
    letters = (f"{sheet}!{column_letter(first + index)}" for index in count())
    return replace(table, sheet_columns=dict(zip(table.header, letters, strict=False)))


def is_parquet(start: bytes) -> bool:
    """Say whether a file that starts with these bytes is Parquet, and not text headed PAR1."""
    return start.startswith(b"PAR1") and b"\0" in start[:1000]


def is_text(start: bytes) -> bool:
    """Say whether a file that starts with these bytes is in none of the binary formats."""
    other = start.startswith((b"PK\x03\x04", *_OTHER_FORMATS))
    return not (other or is_parquet(start) or may_be_data_set(start))


def _labelled(table: Table, labels: Mapping[str, Mapping[Any, str]]) -> Table:
    """Put value labels in place of the codes, in each column whose values all have their own.

    The codes are kept in `codes`. A partly labelled column keeps its cells, and its labels go into
    `stray_labels`.
    """
    cells, codes, odd = list(table.cells), {}, {}
    for index, column in enumerate(table.header):
        known = {
            stored.as_cell(value, table.decimal): as_seen(label).strip()
            for value, label in labels.get(column, {}).items()
        }
        if not known:
            continue
        used = sorted(set(cells[index].tolist()) - {""})
        names = {cell: known[cell] for cell in used if known.get(cell)}
        if len(set(names.values())) == len(used):
            cells[index] = np.array([names.get(c, "") for c in cells[index].tolist()], dtype=TEXT)
            codes[column] = {label: cell for cell, label in names.items()}
        elif names:
            odd[column] = names
    return replace(table, cells=tuple(cells), codes=codes, stray_labels=odd)


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn a data frame's index into columns, if it has a name that no column has."""
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        return frame.reset_index(allow_duplicates=True)
    return frame


def _from_frame(
    frame: pd.DataFrame,
    name: str,
    sha256: str | None,
    decimal: str | None,
    difftimes: Mapping[str, str] | None = None,
) -> Table:
    """Make a table of a data frame, with rows numbered from line 2 as in a CSV file.

    Empty rows are dropped. With no `sha256`, the checksum is that of the header and cells.
    """
    if not hasattr(frame, "columns"):
        cause = f"a {type(frame).__name__} is not a table"
        raise InputError.at(Place(), cause, "Give the path of a file, or a pandas DataFrame.")
    if (frame := with_named_index(frame)).empty:
        raise no_rows(name)
    header = named(map(str, frame.columns))
    frame, units, notes = stored.lengths_of_time(frame, header, difftimes or {}, name)
    checksum, cells = hashlib.sha256(repr(header).encode()), []
    for column in stored.frame_columns(frame, decimal):
        checksum.update("\0".join(column).encode(errors="replace"))
        cells.append(np.strings.strip(np.array(column, dtype=TEXT)))
    lines = tuple(range(2, len(frame) + 2))
    table = Table(
        name, header, 1, tuple(cells), lines, decimal, sha256 or checksum.hexdigest(), None
    )
    table = replace(table, units=units, skipped=tuple(notes))
    return table.select(np.any([column != "" for column in cells], axis=0))
