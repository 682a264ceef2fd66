"""Choose a table's rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from microsim.errors import InputError, Place, Problem, listing, suggest
from microsim.tables.cells import YES, code
from microsim.tables.table import Table


def rows_where(table: Table, values: Mapping[str, object]) -> Table:
    """The rows in which each named column holds its value.

    An empty cell is refused, since its row may belong, unless the value `is_flag`.
    """
    for column, value in values.items():
        cells = table.text(column) if is_flag(value) else table.labels(column)
        if not (keep := table.holding(column, str(value))).any():
            place, known = Place(table.file, item=f"column '{column}'"), sorted(set(cells) - {""})
            raise InputError.at(place, f"no row has '{value}'", suggest(str(value), known))
        table = table.select(keep)
    return table


def is_flag(value: object) -> bool:
    """Whether rows are chosen by a Y, as in ADaM's flags, where an empty cell means no."""
    return code(str(value)) in YES - {"1"}


def complete_rows(
    table: Table, columns: Iterable[str | None], drop: bool
) -> tuple[Table, list[Problem]]:
    """The rows with a value in every one of `columns`. Others are refused, or with `drop` told."""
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


def rows_among(table: Table, values: Mapping[str, Iterable[object]] | None) -> Table:
    """The rows in which each named column holds one of its values, as `rows_where` chooses them."""
    for column, wanted in (values or {}).items():
        chosen = [line for value in wanted for line in rows_where(table, {column: value}).lines]
        table = table.select(np.isin(table.lines, chosen))
    return table
