"""`match: linear`: straight lines between a table's rows, as look-ups of those rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from microsim.model.ir.expressions import Expression, Number
from microsim.model.ir.lookup import Lookup, LookupTable
from microsim.numeric import Floats

_BEYOND = Number(1e300)


def interpolated(
    value_at: Callable[[Sequence[Expression]], Expression],
    keys: Sequence[Expression],
    table: LookupTable,
) -> Expression:
    """The value between the rows around the keys, linear in each numeric key and level beyond its
    ends. `value_at` looks keys up in steps, and `table` finds their rows."""

    def of_row(values: Floats, at: Sequence[Expression]) -> Expression:
        return Lookup(tuple(at), replace(table, values=np.append(values, np.nan)))

    edges = {n: _edges(table, n) for n, axis in enumerate(table.axes) if axis.edges is not None}
    last = [_BEYOND if n in edges else key for n, key in enumerate(keys)]
    within = [
        key.apply("max", of_row(edges[n][0], last)) if n in edges else key
        for n, key in enumerate(keys)
    ]

    def along(remaining: list[int], at: list[Expression]) -> Expression:
        if not remaining:
            return value_at(at)
        n, *others = remaining
        own, following = (of_row(values, within) for values in edges[n][1:])
        low, high = along(others, at), along(others, [*at[:n], following, *at[n + 1 :]])
        return low + (high - low) * ((within[n] - own) / (following - own))

    return along(list(edges), within)


def _edges(table: LookupTable, number: int) -> tuple[Floats, Floats, Floats]:
    """For each row and one numeric key: the first of its line, its own, and the next.

    After the last comes one that lies beyond it and so finds the same row, which makes it level.
    """
    edges = table.axes[number].edges
    assert edges is not None
    first, own, following = np.zeros((3, len(table.values) - 1))
    for line in np.moveaxis(table.rows, number, -1).reshape(-1, len(edges) + 1)[:, 1:]:
        starts = np.flatnonzero((line >= 0) & (np.diff(line, prepend=-1) != 0))
        if starts.size:
            rows, keys = line[starts], edges[starts]
            first[rows], own[rows] = keys[0], keys
            following[rows] = np.append(keys[1:], keys[-1] + 1 + abs(keys[-1]))
    return first, own, following
