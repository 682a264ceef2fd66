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
    """The rows, with their cells still padded, and the separator. " " is any run of blanks."""
    if declared := _DECLARED.match(text):
        text, separator = text[declared.end() - 1 :], declared[1]
    else:
        separator = max(_SEPARATORS, key=lambda s: _fit(text[:200_000], s, wanted))
    return _rows(text, separator, name), separator


def later_rows(text: str, separator: str, name: str, before: int) -> Iterator[Row]:
    """The rows of a piece of a file that has `before` lines above it."""
    try:
        for line, cells in _rows(text, separator, name):
            yield line + before, cells
    except InputError as error:
        raise _open_quote(name, before + (error.problems[0].place.line or 1)) from None


def quotes_row_names(text: str, line: int) -> bool:
    """Whether this line starts with a quotation mark, as the rows of R's write.table do."""
    return next(itertools.islice(_lines(text[:200_000], ","), line - 1, None), "").startswith('"')


def _lines(text: str, separator: str) -> Iterator[str]:
    # StringIO would hold four bytes a character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8")
    if separator == " ":
        return (line.replace("\t", " ").strip() + "\n" for line in lines)
    return lines


def _rows(text: str, separator: str, name: str) -> Iterator[Row]:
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
    """A cell may hold a line break, but a stray quotation mark must not swallow rows."""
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
    """Whether rows split at blanks still have another separator after a word."""
    joined = re.compile(r"[^\W\d_][,;|]\S")
    return 2 * sum(any(map(joined.search, cells)) for cells in body) > len(body)


def _fit(text: str, separator: str, wanted: set[str]) -> tuple[int, bool, float, bool]:
    """How well a separator explains the file: names found, even rows, then unbroken numbers."""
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
