"""Split text into rows, finding its separator."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator

from microsim.errors import InputError, Place
from microsim.tables.cells import is_number
from microsim.tables.layout import ROWS_SEARCHED, Row, find_header, names_found, tidy

_SEPARATORS = ("\t", ";", ",", "|", " ")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)  # Excel's own first line.


def split(text: str, name: str, wanted: set[str]) -> tuple[Iterator[Row], str]:
    """Split text into rows whose cells are still padded, and give the separator too.

    The separator " " stands for any run of blanks. `name` is the file's, for errors, and `wanted`
    holds the plain names of the columns that the caller hopes for.
    """
    if declared := _DECLARED.match(text):
        text, separator = text[declared.end() - 1 :], declared[1]
    else:
        separator = max(_SEPARATORS, key=lambda s: _fit(text[:200_000], s, wanted))
    return _rows(text, separator, name), separator


def later_rows(text: str, separator: str, name: str, before: int) -> Iterator[Row]:
    """Split a piece of a file into rows, numbered as if `before` lines came above it."""
    try:
        for line, cells in _rows(text, separator, name):
            yield line + before, cells
    except InputError as error:
        raise _open_quote(name, before + (error.problems[0].place.line or 1)) from None


def quotes_row_names(text: str, line: int) -> bool:
    """Say whether a line, counted from 1, starts with a quotation mark, as in R's write.table."""
    return next(itertools.islice(_lines(text[:200_000], ","), line - 1, None), "").startswith('"')


def _lines(text: str, separator: str) -> Iterator[str]:
    # StringIO would hold four bytes a character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8")
    if separator == " ":
        return (line.replace("\t", " ").strip() + "\n" for line in lines)
    return lines


def _rows(text: str, separator: str, name: str) -> Iterator[Row]:
    """Give each row that has cells, with the line on which it starts."""
    reader = csv.reader(_lines(text, separator), delimiter=separator, skipinitialspace=True)
    line, checked = 1, False
    try:
        for cells in reader:
            if reader.line_num > line and not checked:
                _check_quotes(text, separator, name)
                checked = True
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise _open_quote(name, line) from None
    if line > 1 and cells and cells[-1].endswith("\n") and not checked:
        _check_quotes(text, separator, name)


def _check_quotes(text: str, separator: str, name: str) -> None:
    """Refuse a stray quotation mark that would swallow rows. A cell may hold a line break."""
    lines = _lines(text, separator)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if any(cell[:1] in ("\n", separator) and separator in cell[1:] for cell in cells):
                raise csv.Error  # Two ditto marks have been taken for a pair of quotes.
            line = reader.line_num + 1
    except csv.Error:
        raise _open_quote(name, line) from None


def _open_quote(name: str, line: int) -> InputError:
    cause = "a quotation mark is not closed, or a cell is far too long"
    return InputError.at(Place(name, line), cause, 'Close it, or write a lone one as """".')


def _in_words(body: list[list[str]]) -> bool:
    """Say whether most rows, once split at blanks, still have , ; or

    just after a letter.
    """
    joined = re.compile(r"[^\W\d_][,;|]\S")
    return 2 * sum(any(map(joined.search, cells)) for cells in body) > len(body)


def _fit(text: str, separator: str, wanted: set[str]) -> tuple[int, bool, float, bool]:
    """Score how well a separator explains the start of a file. Higher is better.

    The parts, from the most important, are the number of wanted names in the header, whether most
    rows have its several columns, the share of rows that do, and whether a headless table is all
    numbers.
    """
    reader = csv.reader(_lines(text, separator), delimiter=separator, skipinitialspace=True)
    try:
        filled = (row for row in enumerate(reader, 1) if any(row[1]))
        rows = tidy(itertools.islice(filled, ROWS_SEARCHED))
    except csv.Error:
        rows = []
    if not rows:
        return -1, False, 0.0, False
    first, has_header = find_header(rows, wanted)
    header = rows[first][1][rows[first][1][0] == "#" and separator == " " :]
    body = [cells for _, cells in rows[first + has_header :] if cells[0] != "#"] or [[]]
    # One more cell than the header is a row name, or a separator at the end of the line.
    widths = (len(header), len(header) + (len(header) > 1))
    even = sum(len(cells) in widths for cells in body) / len(body)
    # With no header to go by, "1,5 0,9" is two numbers, and not three cells.
    numbers = not has_header and all(is_number(cell) for cells in body for cell in cells if cell)
    # Blanks also split the heading "Line 1 x" into words.
    trusted = separator != " " or (even > 0.5 and len(body[0]) in widths)
    names = names_found(header, wanted) if trusted else 0
    if separator == " " and not numbers and _in_words(body):
        return 0, False, 0.0, False
    return names, len(header) > 1 and even > 0.5, round(even, 1), numbers
