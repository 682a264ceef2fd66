"""Find a table's columns by the words in their headings, and its rows by a value."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from microsim.tables.cells import plain_name
from microsim.tables.table import Table
from microsim.units import PER_YEAR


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
    units = [*PER_YEAR, *(unit[:-1] for unit in PER_YEAR)]
    return find_column(table, "time", besides=[*units, "in"]) or find_column(table, *PER_YEAR)


def holding(table: Table, column: str, value: str) -> NDArray[np.bool_]:
    return table.holding(column, value)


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
    """The unit of time that a column is named after, or else that its file stores with it."""
    return unit_named(column) or table.stored_unit(column)


def other_unit(column: str, unit: str | None, table: Table | None = None) -> tuple[str, str] | None:
    """The cause and remedy of a warning, if a column is read in `unit` but seems to be in another.

    That is, if it is named after another, or if its `table` stores another with it.
    """
    own = unit_named(column), table.stored_unit(column) if table else None
    other = next((each for each in own if each not in (None, unit)), None)
    if unit is None or other is None:
        return None
    return f"the column '{column}' is read as {unit}", f"Check that it is not in {other}."
