"""Choose a table's rows."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError, Place, Problem, listing, suggest
from microsim.tables.cells import YES, code
from microsim.tables.table import Table


def rows_holding(
    table: Table, column: str, values: Iterable[object], place: Place | None = None
) -> NDArray[np.bool_]:
    """Mark the rows whose cell in `column` is one of `values`, and refuse a value that none has.

    The error is placed at the column, unless `place` gives the key or option that named the value.
    """
    kept = np.zeros(len(table), bool)
    for value in map(str, values):
        if not (rows := table.holding(column, value)).any():
            cause = f"no row has '{value}'" + (f" in the column '{column}'" if place else "")
            remedy = suggest(value, sorted(set(table.text(column)) - {""}))
            raise InputError.at(
                place or Place(table.file, item=f"column '{column}'"), cause, remedy
            )
        kept |= rows
    return kept


def rows_among(table: Table, values: Mapping[str, Collection[object]] | None) -> Table:
    """Keep the rows in which each named column holds one of its values.

    An empty cell is refused, since its row may belong, unless every value `is_flag`.
    """
    for column, wanted in (values or {}).items():
        if not all(map(is_flag, wanted)):
            table.labels(column)
        table = table.select(rows_holding(table, column, wanted))
    return table


def rows_where(table: Table, values: Mapping[str, object] | None) -> Table:
    """Keep the rows in which each named column holds its one value, as `rows_among` does."""
    return rows_among(table, {column: [value] for column, value in (values or {}).items()})


def is_flag(value: object) -> bool:
    """Say whether a value is a word for yes, as in ADaM's flags, where an empty cell means no."""
    return code(str(value)) in YES - {"1"}


def complete_rows(
    table: Table, columns: Iterable[str | None], drop: bool
) -> tuple[Table, list[Problem]]:
    """Refuse rows that lack a value in `columns`, or with `drop` leave them out and warn."""
    gaps = {column: table.missing(column) for column in columns if column}
    gaps = {column: rows for column, rows in gaps.items() if rows.any()}
    if not gaps:
        return table, []
    lacking = np.any(list(gaps.values()), axis=0)
    if not drop or lacking.all():
        column, rows = next(iter(gaps.items()))
        remedy = "Fill it in" + ("." if drop else ", or leave such rows out with --drop-missing.")
        table.refuse(column, rows, "a value is missing", remedy)
    cause = (
        f"{lacking.sum():,} of {len(table):,} rows are left out for a missing {listing(gaps)} "
        f"(line {listing(np.array(table.lines)[lacking])})"
    )
    remedy = "The fit is biased if those patients differ from the rest."
    return table.select(~lacking), [Problem(Place(table.file), cause, remedy)]
