"""Find the table among a file's rows: a title above it, its header, and notes below it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from microsim.tables.cells import MISSING, is_number, plain_name
from microsim.tables.dates import readings

Row = tuple[int, list[str]]
"""A row is the number of the line on which it starts, and its cells."""
ROWS_SEARCHED = 100
_NOTE = re.compile(r"#\s|```|[*†©]|(?:data )?(?:sources?|notes?)\s*:|\(\d+ rows?", re.IGNORECASE)
_TOTAL = re.compile(r"(?:grand )?totals?:?|sum:?|summe|gesamt|totale", re.IGNORECASE)
_UNIT = re.compile(r"[(\[]\D*[)\]]|%|days|weeks|months|years", re.IGNORECASE)
_RULE = re.compile(r"[-=+:| ]*(?:---|===)[-=+:| ]*")


def tidy(rows: Iterable[Row]) -> list[Row]:
    """Strip each cell, and drop empty rows and ruled lines."""
    stripped = ((line, [cell.strip() for cell in cells]) for line, cells in rows)
    return [row for row in stripped if any(row[1]) and not _RULE.fullmatch("".join(row[1]))]


def names_found(cells: list[str], wanted: set[str]) -> int:
    """Count the `wanted` plain names that are among a row's cells."""
    return len(wanted & {plain_name(cell.lstrip("#")) for cell in cells})


def find_header(rows: Sequence[Row], wanted: set[str]) -> tuple[int, bool]:
    """Give the position in `rows` at which the table starts, and whether that is a header.

    The row with the most `wanted` names is taken. With none, it is a full row of words above the
    first row of data.
    """
    filled = [sum(map(bool, cells)) for _, cells in rows]
    counts = Counter(filled)
    usual = max(counts, key=lambda count: (counts[count] * min(count, 3), count))
    full = [i for i, count in enumerate(filled) if count >= max(usual - 1, min(usual, 2))]
    numbers = [sum(map(is_number, cells)) for _, cells in rows]

    # A row of data may hold a wanted word, such as "male". It is then beside numbers.
    found = [names_found(cells, wanted) for _, cells in rows]
    named = [
        i
        for i, count in enumerate(found)
        if count > 1 or (count and filled[i] >= min(usual, 2) and (i <= full[0] or not numbers[i]))
    ]
    if named:
        return max(named, key=lambda i: (found[i], -abs(filled[i] - usual), -i)), True

    most = Counter(numbers[i] for i in full).most_common(1)[0][0]
    data = next((i for i in full if most and _is_data(rows[i][1], most)), None)
    if data is None:
        return full[0], True
    above = [i for i in full if i < data and not _NOTE.match(rows[i][1][0])]
    if not above:
        return data, 2 * numbers[data] < filled[data]
    # Of several rows of words, a title differs in width from the data, or a gap follows it.
    return min(
        above, key=lambda i: (filled[i] != filled[data], rows[data][0] - rows[i][0] > data - i, i)
    ), True


def _is_data(cells: list[str], numbers: int) -> bool:
    """Say whether a row starts with a number, or has at least so many numbers and NAs."""
    gaps = sum(cell.casefold() in MISSING for cell in cells if cell)
    return is_number(cells[0]) or sum(map(is_number, cells)) + gaps >= numbers


def gives_units(body: Sequence[Row]) -> bool:
    """Say whether the first row under the header holds only units, such as "months" and "(%)".

    A row also counts if its first cell is empty and the others are words over columns of numbers.
    """
    cells, below = body[0][1], [cells for _, cells in body[1:]]
    words = {i: cell for i, cell in enumerate(cells) if cell not in ("", "-")}
    if len(cells) > 1 and all(map(_UNIT.fullmatch, words.values())):
        return True
    over_numbers = (all(is_number(row[i]) for row in below if row[i:] and row[i]) for i in words)
    plain = all(re.fullmatch(r"\D{2,}", w) and w.casefold() not in MISSING for w in words.values())
    return not cells[0] and len(words) > 1 and len(below) > 2 and plain and all(over_numbers)


def footer_start(rows: Sequence[Row], width: int, spaced: bool) -> int:
    """Give the position at which the notes and totals under a table begin, or `len(rows)`.

    The table has `width` columns, which are separated by blanks if it is `spaced`.
    """
    start = len(rows)
    for index in range(len(rows) - 1, 0, -1):
        line, cells = rows[index]
        words = [cell for cell in cells if cell]
        apart = line > rows[index - 1][0] + 1 or start < len(rows)
        if is_number(words[0]) or readings(words[0]):
            break
        if spaced:
            prose = len(words) != width and not any(map(is_number, words[1:width]))
        else:
            prose = len(words) == 1 and width > 1 and bool(cells[0]) and (apart or " " in cells[0])
        total = _TOTAL.fullmatch(words[0]) and all(words[0] not in c for _, c in rows[:index])
        marked = _NOTE.match(" ".join(words)) and (
            words[0][0].isalpha() or not any(map(is_number, words)) or len(words) != width
        )
        if not (prose or total or marked):
            break
        start = index
    return start
