"""From a file's rows to its table's: find the header, and leave out what is not data."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from microsim.errors import InputError, Place, Problem, listing
from microsim.tables import delimited
from microsim.tables.layout import ROWS_SEARCHED, Row, find_header, footer_start, gives_units, tidy
from microsim.tables.table import TEXT, Table, Texts

_CHUNK = 500
"""So many rows are held as Python lists at once. More would busy the garbage collector."""
Block = tuple[list[int], Texts]
"""A block is some rows' line numbers, and their cells by row and column."""


class Scan:
    """Finds the header among the first `rows`. `blocks` then reads the rest, once.

    `text` is the start of a text file, and `separator` is None for a workbook.
    """

    def __init__(
        self, rows: Iterator[Row], name: str, wanted: set[str], text: str, separator: str | None
    ) -> None:
        filled = (row for row in rows if "".join(row[1]).strip())
        head = tidy(itertools.islice(filled, ROWS_SEARCHED))
        first, has_header = find_header(head, wanted) if head else (0, True)
        body = head[first + has_header :]
        if not body:
            raise no_rows(name)
        header = [""] * max(len(cells) for _, cells in body)
        if has_header:
            quoted = delimited.quotes_row_names(text, body[0][0])
            header = _full_header(head[first][1], body, separator, quoted)
        elif separator in (" ", ","):  # An uneven row would be misread: the first sets the width.
            header = [""] * len(body[0][1])
        self.name, self.separator, self.header = name, separator, header
        self._line = head[first][0] if has_header else 0
        self._above = tuple(tuple(cells) for _, cells in head[:first])
        self._skipped = [body.pop(0)[0]] if has_header and gives_units(body) else []
        self._rows = itertools.chain(body, filled)

    def blocks(self) -> Iterator[Block]:
        """Give the rows of data in blocks, without comments, repeated headers or the footer."""
        for chunk in _chunks(self._rows, len(self.header), self.separator, self._skipped):
            yield _block(chunk, self.header, self.separator, self.name, self._skipped)

    def table(self, parts: Sequence[Block], decimal: str | None, guessed: str | None) -> Table:
        """Join these blocks into a table with no checksum. `guessed` is any guessed encoding."""
        lines = tuple(itertools.chain.from_iterable(lines for lines, _ in parts))
        if not lines:
            raise no_rows(self.name)
        left_out = listing(sorted(self._skipped))
        cause = f"notes, units, totals or repeated headers are left out (line {left_out})"
        warning = Problem(Place(self.name), cause, "Check that none is data.")
        return Table(
            file=self.name,
            header=named(self.header),
            header_line=self._line,
            cells=tuple(
                np.concatenate([b[:, i] for _, b in parts]) for i in range(len(self.header))
            ),
            lines=lines,
            decimal=decimal,
            sha256="",
            guessed_encoding=guessed,
            separator=self.separator,
            above=self._above,
            skipped=(warning,) if left_out else (),
        )


def no_rows(name: str) -> InputError:
    return InputError.at(Place(name), "the table has no rows", "Give a header and some rows.")


def named(header: Iterable[str]) -> tuple[str, ...]:
    """Tidy the headings, and call an empty one "column N", counting from 1."""
    names = _unescaped(np.array([name.strip() for name in header], dtype=TEXT)).tolist()
    return tuple(name or f"column {number}" for number, name in enumerate(names, 1))


def _full_header(
    header: list[str], body: list[Row], separator: str | None, quoted: bool
) -> list[str]:
    """Give the header one cell for each column of the rows, as by adding one for row names.

    `quoted` says that the first row of data starts with a quotation mark.
    """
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
    """Give the rows a few hundred at a time, and add the footer's lines to `skipped`."""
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
) -> Block:
    """Make a block of rows of the header's width, and refuse a row that cannot be made so.

    The lines of comments and repeated headers are added to `skipped`.
    """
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
    return lines, _unescaped(np.strings.strip(np.array(grid, dtype=TEXT).reshape(-1, width)))


def _is_comment(cells: list[str], separator: str | None) -> bool:
    if separator == " ":
        return cells[0] == "#"
    return f"{cells[0]} ".startswith("# ") and not any(cells[1:])


def _unescaped(cells: Texts) -> Texts:
    """Undo the apostrophe that keeps text such as +1 from being a formula in a spreadsheet."""
    marked = np.strings.startswith(cells, "'")
    if marked.any():
        cells[marked] = [
            cell[1:].strip() if cell[1:].lstrip(" ")[:1] in tuple("=+-@\t\n") else cell
            for cell in cells[marked].tolist()
        ]
    return cells
