"""Find a table's columns by the words in their headings, and its rows by a value."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from microsim.tables.cells import band_starts, code, plain_name
from microsim.tables.table import Table
from microsim.units import PER_YEAR

AT_RISK = ("at_risk", "n_risk", "nrisk", "n_at_risk", "number_at_risk", "atrisk")
PERCENT = ("pct", "percent", "percentage")
_ROW_NAMES = re.compile(r"column 1|Unnamed: 0(\.\d)?|X(\.\d)?|\.\.\.\d")
"""What a column of row names is called once it has been read and written again."""
_UNITS = {*PER_YEAR, *(unit[:-1] for unit in PER_YEAR)}
_OF_A_KEY = {"age", "time", "group", "band", "from", "start", "lower", "min", "in", *_UNITS}


def words(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", heading.casefold())


def unit_named(heading: str) -> str | None:
    units = [unit for unit in PER_YEAR if {unit, unit[:-1]} & set(words(heading))]
    return units[0] if len(units) == 1 else None


def find_column(table: Table, *spellings: str, besides: Sequence[str] = ()) -> str | None:
    """The only heading whose words, apart from those in `besides`, spell the earliest name."""
    for spelling in spellings:
        if spelling in table:
            return spelling
        found = [
            heading
            for heading in table.header
            if [word for word in words(heading) if word not in besides] == words(spelling)
        ]
        if len(found) == 1:
            return found[0]
    return None


def time_column(table: Table) -> str | None:
    return find_column(table, "time", besides=[*_UNITS, "in"]) or find_column(table, *PER_YEAR)


def share_column(table: Table, incidence: bool) -> str | None:
    names = ("incidence", "cif") if incidence else ("survival", "surv")
    fillers = (*PERCENT, "cumulative", "overall", "probability", "prob", "proportion")
    return find_column(table, *names, besides=fillers)


def risk_column(table: Table) -> str | None:
    return find_column(table, *AT_RISK)


def numbers_its_rows(table: Table, index: int = 0) -> bool:
    """Whether a column has no heading of its own and counts from 0 or 1, as R's and pandas' do."""
    if not (table.header_line and _ROW_NAMES.fullmatch(table.header[index])):
        return False
    cells = set(map(code, table.cells[index].tolist()))
    return any(cells == {str(row + first) for row in range(len(table))} for first in (0, 1))


def without_row_numbers(table: Table, wanted: Sequence[str] = ()) -> Table:
    """Leave out leading row numbers that are not `wanted`, if the next column is plainly the key.

    It is so if it holds bands, or is named for ages or times alone. Rows that were chosen in R or
    pandas keep their old numbers, so before such a key any whole numbers with no heading are left
    out.
    """
    first = 0
    while first < len(table.header) - 2 and table.header[first] not in wanted:
        unnamed = table.header_line and table.header[first] == "column 1"
        counts = numbers_its_rows(table, first)
        if not (counts or (unnamed and _are_row_names(table))):
            break
        first += 1
        key, cells = set(words(table.header[first])), tuple(table.cells[first].tolist())
        plain = key <= _OF_A_KEY and (key & {"age", "time"} or (counts and key & _UNITS))
        if plain or band_starts(cells):
            above = tuple(row if any(row[:first]) else row[first:] for row in table.above)
            return replace(
                table, header=table.header[first:], cells=table.cells[first:], above=above
            )
    return table


def _are_row_names(table: Table) -> bool:
    cells = list(map(code, table.cells[0].tolist()))
    return all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)


def trimmed(table: Table) -> Table:
    """Without the empty, unnamed last column that a separator at the end of each line gives."""
    if table.header[-1] != f"column {len(table.header)}" or np.any(table.cells[-1] != ""):
        return table
    return replace(table, header=table.header[:-1], cells=table.cells[:-1])


def emptied(table: Table, column: str, values: Sequence[str]) -> Table:
    """With nothing in the cells of a column that hold one of these values."""
    gone = np.any([table.holding(column, value) for value in values], axis=0)
    cells = (
        np.where(gone, "", own) if plain_name(name) == plain_name(column) else own
        for name, own in zip(table.header, table.cells, strict=True)
    )
    return replace(table, cells=tuple(cells))


def column_unit(table: Table, column: str) -> str | None:
    """The unit of time that a column is named after, or else that its file gives it."""
    return unit_named(column) or _given_unit(table, column)


def _given_unit(table: Table, column: str) -> str | None:
    """R stores a unit with a column, and ADTTE's PARAM may read "Overall Survival (Days)"."""
    if plain_name(column) == "aval" and "PARAM" in table:
        titles = " ".join(set(table.aside().text("PARAM")))
        return unit_named(" ".join(re.findall(r"(?:[(\[]|\bin )\s*([A-Za-z]+)", titles)))
    if "AVALU" in table and "AVAL" not in table:  # The column of times has been renamed.
        return unit_named(" ".join(set(table.aside().text("AVALU"))))
    return table.stored_unit(column)


def other_unit(column: str, unit: str | None, table: Table | None = None) -> tuple[str, str] | None:
    """The cause and remedy of a warning, if a column is read in `unit` but seems to be in another.

    That is, if it is named after another, or if its `table` stores another with it.
    """
    own = unit_named(column), _given_unit(table, column) if table else None
    other = next((each for each in own if each not in (None, unit)), None)
    if unit is None or other is None:
        return None
    return f"the column '{column}' is read as {unit}", f"Check that it is not in {other}."
