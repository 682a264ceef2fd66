"""Read a table from text, a workbook, Parquet, a statistics package's file or a data frame."""

from __future__ import annotations

import hashlib
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from microsim.errors import InputError, Place, Problem, listing
from microsim.tables import delimited, digitisers, stored
from microsim.tables.cells import as_seen, plain_name
from microsim.tables.layout import ROWS_SEARCHED, Row, find_header, footer_start, gives_units, tidy
from microsim.tables.statistical import read_data_set
from microsim.tables.table import Table, Texts
from microsim.tables.text import decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd

MAX_TABLE_BYTES = 512 * 2**20
"""The limit on a table's file, and on a workbook or Parquet file once unpacked."""
_CHUNK = 500
"""Rows held as Python lists at a time. More would keep the garbage collector busy."""
_TEXT = np.dtypes.StringDType()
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
) -> Table:
    """Read delimited text, XLSX, Parquet, a SAS, Stata, SPSS or R file, or a data frame.

    `columns` are names that the caller hopes for: they tell the header from a title above it,
    and the right sheet from the others. A table of numbers may have no header.
    `decimal` is "." or "," and is needed only where the file leaves it in doubt.
    """
    if decimal not in (None, ".", ","):
        cause = f"'{decimal}' is not a decimal mark"
        raise InputError.at(Place(item="decimal"), cause, 'Give "." or ",".')
    if not isinstance(source, str | os.PathLike):
        return _from_frame(source, "the data frame", None, decimal)
    name, data = str(source), read_bytes(Path(source), MAX_TABLE_BYTES)
    sha256 = hashlib.sha256(data).hexdigest()
    wanted = {plain_name(column) for column in columns}
    if found := read_data_set(data, name, sheet, encoding, wanted, MAX_TABLE_BYTES):
        table = _labelled(_from_frame(found.frame, name, sha256, decimal), found.labels)
        return replace(table, guessed_encoding=found.guessed_encoding, sheet=found.title)
    for signature, what in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError.at(Place(name), f"this is {what}", "Save the table as CSV or XLSX.")
    if data.startswith(b"PAR1") and b"\0" in data[:1000]:
        return _from_frame(stored.parquet_frame(data, name, MAX_TABLE_BYTES), name, sha256, decimal)

    text, guessed, separator, title = "", None, None, None
    if data.startswith(b"PK\x03\x04"):
        rows, title = stored.workbook_rows(data, name, sheet, wanted, decimal, MAX_TABLE_BYTES)
    else:
        text, guessed = decode(data, name, encoding)
        if (points := digitisers.project_frame(text, name)) is not None:
            return _from_frame(points, name, sha256, decimal)
        rows, separator = delimited.split(as_seen(text), name, wanted)
    del data

    filled = (row for row in rows if "".join(row[1]).strip())
    head = tidy(itertools.islice(filled, ROWS_SEARCHED))
    first, has_header = find_header(head, wanted) if head else (0, True)
    body = head[first + has_header :]
    if not body:
        raise _no_rows(name)
    header = [""] * max(len(cells) for _, cells in body)
    if has_header:
        quoted = delimited.quotes_row_names(text, body[0][0])
        header = _full_header(head[first][1], body, separator, quoted)
    elif separator in (" ", ","):  # An uneven row would be misread, so the first sets the width.
        header = [""] * len(body[0][1])
    skipped = [body.pop(0)[0]] if has_header and gives_units(body) else []
    chunks = _chunks(itertools.chain(body, filled), len(header), separator, skipped)
    parts = [_block(chunk, header, separator, name, skipped) for chunk in chunks]
    lines = tuple(itertools.chain.from_iterable(lines for lines, _ in parts))
    if not lines:
        raise _no_rows(name)
    cause = (
        f"notes, units, totals or repeated headers are left out (line {listing(sorted(skipped))})"
    )
    table = Table(
        file=name,
        header=_named(header),
        header_line=head[first][0] if has_header else 0,
        cells=tuple(np.concatenate([b[:, i] for _, b in parts]) for i in range(len(header))),
        lines=lines,
        decimal=decimal,
        sha256=sha256,
        guessed_encoding=guessed,
        separator=separator,
        sheet=title,
        above=tuple(tuple(cells) for _, cells in head[:first]),
        skipped=(Problem(Place(name), cause, "Check that none is data."),) if skipped else (),
    )
    return digitisers.one_under_another(table)


def _no_rows(name: str) -> InputError:
    return InputError.at(Place(name), "the table has no rows", "Give a header and some rows.")


def _named(header: Iterable[str]) -> tuple[str, ...]:
    names = _unescaped(np.array([name.strip() for name in header], dtype=_TEXT)).tolist()
    return tuple(name or f"column {number}" for number, name in enumerate(names, 1))


def _full_header(
    header: list[str], body: list[Row], separator: str | None, quoted: bool
) -> list[str]:
    """The header with a place for each column of the rows."""
    widths = {len(cells) for _, cells in body}
    if header[0] == "#" and separator == " " and len(header) - 1 in widths:
        return header[1:]  # NumPy writes the header as a comment.
    header = [header[0].lstrip("# ") or header[0], *header[1:]]
    if separator is None:  # A workbook's cells cannot slip out of their columns.
        return header + [""] * (max(widths) - len(header))
    # R gives the column of row names no heading. 1,5 split at its decimal comma looks the same.
    names = [cells[0] for _, cells in body]
    counted = any(names == [str(i + start) for i in range(len(names))] for start in (0, 1))
    if (
        widths == {len(header) + 1}
        and any(cells[-1] for _, cells in body)
        and len(set(names)) == len(names)
        and (quoted or (counted and (separator != "," or len(names) >= 10)))
    ):
        return ["", *header]
    return header


def _chunks(
    rows: Iterator[Row], width: int, separator: str | None, skipped: list[int]
) -> Iterator[list[Row]]:
    """The rows a few hundred at a time, without the footer."""
    take = partial(itertools.islice, rows, _CHUNK)
    chunk = list(take())
    while following := list(take()):
        yield chunk[:-ROWS_SEARCHED]
        chunk = chunk[-ROWS_SEARCHED:] + following
    last = tidy(chunk[-ROWS_SEARCHED:])
    end = footer_start(last, width, separator == " ")
    skipped += [line for line, _ in last[end:]]
    yield chunk[:-ROWS_SEARCHED] + last[:end]


def _block(
    rows: list[Row], header: list[str], separator: str | None, name: str, skipped: list[int]
) -> tuple[list[int], Texts]:
    """Lines, and cells by row and column."""
    width, lines, grid = len(header), [], []
    for line, cells in rows:
        if cells == header or (cells[0][:1] == "#" and _is_comment(cells, separator)):
            skipped.append(line)
            continue
        if len(cells) != width:
            # Without a separator between them, empty cells cannot be placed in their columns.
            surplus = separator and any(cell.strip() for cell in cells[width:])
            if surplus or (separator == " " and len(cells) < width):
                cause = f"the row has {len(cells)} cells but the table has {width} columns"
                remedy = "Give one cell a column, and quote any that holds the separator."
                if surplus and separator == ",":
                    remedy += " With decimal commas, separate the columns by semicolons."
                raise InputError.at(Place(name, line), cause, remedy)
            cells = (cells + [""] * width)[:width]
        lines.append(line)
        grid.append(cells)
    return lines, _unescaped(np.strings.strip(np.array(grid, dtype=_TEXT).reshape(-1, width)))


def _is_comment(cells: list[str], separator: str | None) -> bool:
    if separator == " ":
        return cells[0] == "#"
    return cells[0].startswith("# ") and not any(cells[1:])


def _unescaped(cells: Texts) -> Texts:
    """Undo the apostrophe that keeps text such as +1 from being a formula in a spreadsheet."""
    marked = np.strings.startswith(cells, "'")
    if marked.any():
        cells[marked] = [
            cell[1:].strip() if cell[1:].lstrip(" ")[:1] in tuple("=+-@\t\n") else cell
            for cell in cells[marked].tolist()
        ]
    return cells


def _labelled(table: Table, labels: Mapping[str, Mapping[Any, str]]) -> Table:
    """With labels in place of the codes of each column whose every value has its own label."""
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
            cells[index] = np.array([names.get(c, "") for c in cells[index].tolist()], dtype=_TEXT)
            codes[column] = {label: cell for cell, label in names.items()}
        elif names:
            odd[column] = names
    return replace(table, cells=tuple(cells), codes=codes, stray_labels=odd)


def _from_frame(frame: pd.DataFrame, name: str, sha256: str | None, decimal: str | None) -> Table:
    """Rows are numbered as they would be in a CSV file, from line 2."""
    if not hasattr(frame, "columns"):
        cause = f"a {type(frame).__name__} is not a table"
        raise InputError.at(Place(), cause, "Give the path of a file, or a pandas DataFrame.")
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise _no_rows(name)
    header = _named(map(str, frame.columns))
    checksum, cells = hashlib.sha256(repr(header).encode()), []
    for column in stored.frame_columns(frame, decimal):
        checksum.update("\0".join(column).encode(errors="replace"))
        cells.append(np.strings.strip(np.array(column, dtype=_TEXT)))
    lines = tuple(range(2, len(frame) + 2))
    table = Table(
        name, header, 1, tuple(cells), lines, decimal, sha256 or checksum.hexdigest(), None
    )
    return table.select(np.any([column != "" for column in cells], axis=0))
