"""Recognise the columns of digitisers' files and risk tables by their headings."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from microsim.errors import InputError, Place, suggest
from microsim.tables import Table
from microsim.tables.cells import code, plain_name

TIME = (
    "time",
    "times",
    "months",
    "month",
    "years",
    "year",
    "weeks",
    "week",
    "days",
    "day",
    "t",
    "x",
)
_ARM = ("arm", "group", "strata", "treatment", "curve", "dataset")


def headed(names: Sequence[str], words: Sequence[str]) -> list[str]:
    """Give the headings that equal one of `words`, or else those that have one as a word.

    Only the first of `words` that matches any heading is used.
    """
    for part in (r".+", r"[^\W_]+"):
        for word in words:
            if found := [name for name in names if word in re.findall(part, plain_name(name))]:
                return found
    return []


def numeric(table: Table) -> list[str]:
    """List the columns that hold numbers, without a first one that only counts the rows."""
    names = [n for n in table.header if not table.missing(n).all() and table.holds_numbers(n)]
    counting = tuple(str(row + 1) for row in range(len(table)))
    if len(names) > 2 and not headed(names[:1], TIME) and table.text(names[0]) == counting:
        return names[1:]
    return names


def rows_of_arm(table: Table, arm: str | None) -> tuple[Table, bool]:
    """Keep one arm's rows, and say whether the table had several arms one under another."""
    for column in [name for name in table.header if plain_name(name) in _ARM]:
        labels = list(dict.fromkeys(table.text(column)))
        if not 1 < len(labels) < len(table):
            continue
        place = Place(table.file, table.header_line, f"column '{column}'")
        if arm is None:
            remedy = f"Name one with --arm. {suggest('', labels)}"
            raise InputError.at(place, f"the file holds {len(labels)} arms", remedy)
        keep = np.array([code(cell) == code(arm) for cell in table.text(column)])
        if not keep.any():
            raise InputError.at(place, f"no row is of the arm '{arm}'", suggest(arm, labels))
        return table.select(keep), True
    return table, False
