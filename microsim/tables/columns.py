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
"""It matches the headings that this reader, pandas and R give a column of row names."""
_UNITS = {*PER_YEAR, *(unit[:-1] for unit in PER_YEAR)}
_OF_A_KEY = {"age", "time", "group", "band", "from", "start", "lower", "min", "in", *_UNITS}


def words(heading: str) -> list[str]:
    """Split a heading into its runs of letters, in lower case."""
    return re.findall(r"[^\W\d_]+", heading.casefold())


def unit_named(heading: str) -> str | None:
    """Give the unit of time that is a word of the heading, or None unless there is just one."""
    units = [unit for unit in PER_YEAR if {unit, unit[:-1]} & set(words(heading))]
    return units[0] if len(units) == 1 else None


def find_column(table: Table, *spellings: str, besides: Sequence[str] = ()) -> str | None:
    """Find the column for the first of `spellings` that the table has, or give None.

    A heading also matches if its words, without those in `besides`, are the spelling's words, and
    no other heading does so.
    """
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
    """Find the column that is named for time, or else the one named for a unit of time."""
    return find_column(table, "time", besides=[*_UNITS, "in"]) or find_column(table, *PER_YEAR)


def share_column(table: Table, incidence: bool) -> str | None:
    """Find the column of survival, or with `incidence` that of cumulative incidence."""
    names = ("incidence", "cif") if incidence else ("survival", "surv")
    fillers = (*PERCENT, "cumulative", "overall", "probability", "prob", "proportion")
    return find_column(table, *names, besides=fillers)


def risk_column(table: Table) -> str | None:
    """Find the column of numbers at risk."""
    return find_column(table, *AT_RISK)


def numbers_its_rows(table: Table, index: int = 0) -> bool:
    """Say whether a column has no real heading and counts from 0 or 1, as row names do."""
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
    """Say whether the first column holds whole numbers, no two of them the same."""
    cells = list(map(code, table.cells[0].tolist()))
    return all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)


def trimmed(table: Table) -> Table:
    """Drop the empty, unnamed last column that a separator at the end of each line makes."""
    if table.header[-1] != f"column {len(table.header)}" or np.any(table.cells[-1] != ""):
        return table
    return replace(table, header=table.header[:-1], cells=table.cells[:-1])


def emptied(table: Table, column: str, values: Sequence[str]) -> Table:
    """Give the table with the cells of `column` blanked where they hold one of `values`."""
    gone = np.any([table.holding(column, value) for value in values], axis=0)
    cells = (
        np.where(gone, "", own) if plain_name(name) == plain_name(column) else own
        for name, own in zip(table.header, table.cells, strict=True)
    )
    return replace(table, cells=tuple(cells))


def column_unit(table: Table, column: str) -> str | None:
    """Give the unit of time that a column is named after, or else that its file states."""
    return unit_named(column) or _given_unit(table, column)


def _given_unit(table: Table, column: str) -> str | None:
    """Give the unit of time that the file states for a column, if any.

    R stores a unit with a difftime, and ADTTE's PARAM may read "Overall Survival (Days)".
    """
    if plain_name(column) == "aval" and "PARAM" in table:
        titles = " ".join(set(table.aside().text("PARAM")))
        return unit_named(" ".join(re.findall(r"(?:[(\[]|\bin )\s*([A-Za-z]+)", titles)))
    if "AVALU" in table and "AVAL" not in table:  # The column of times has been renamed.
        return unit_named(" ".join(set(table.aside().text("AVALU"))))
    return table.stored_unit(column)


def other_unit(column: str, unit: str | None, table: Table | None = None) -> tuple[str, str] | None:
    """Give a warning's cause and remedy if a column that is read in `unit` seems to be in another.

    It seems so if it is named after another unit, or if `table` stores another with it.
    """
    own = unit_named(column), _given_unit(table, column) if table else None
    other = next((each for each in own if each not in (None, unit)), None)
    if unit is None or other is None:
        return None
    return f"the column '{column}' is read as {unit}", f"Check that it is not in {other}."
