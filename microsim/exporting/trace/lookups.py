"""A look-up in one of the model's tables, as a term."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from microsim.exporting.terms.book import Book
from microsim.exporting.terms.term import Term, Value, apply, axis_of, choose, listed
from microsim.exporting.trace.domains import suited_domain
from microsim.model.ir.expressions import Expression
from microsim.model.ir.lookup import Axis, Lookup, LookupTable
from microsim.model.ir.operators import ROUNDING

if TYPE_CHECKING:
    from microsim.model import Model


class _Reader(Protocol):
    book: Book
    model: Model

    def value(self, node: Expression, who: Any) -> Value: ...

    def follows_clock(self, node: Expression) -> bool: ...


def looked_up(reader: _Reader, node: Lookup, who: Any) -> Value:
    """The cell that the keys choose. Keys that a reviewer can change are looked up by MATCH."""
    table, book = node.table, reader.book
    cells = _cells(reader, table)
    written = dict(zip(table.varying, node.operands[len(table.axes) :], strict=True))
    chosen: list[Any] = []
    positions: list[Value] = []
    for axis, selector in zip(table.axes, node.selectors, strict=True):
        if isinstance(key := reader.value(selector, who), Term):
            chosen.append(slice(1, None))
            positions.append(_position(axis, key, reader.follows_clock(selector)))
        else:
            chosen.append(int(axis.position(np.float64(key))))
    rows = table.rows[tuple(chosen)]
    found = [reader.value(written[r], who) if r in written else cells[r] for r in np.ravel(rows)]
    if not positions:
        return found[0]
    position = positions[-1]
    for number, earlier in enumerate(positions[:-1]):
        position = (earlier - 1) * math.prod(rows.shape[number + 1 :]) + position
    # A cell that follows a clock cannot stand in a list, and is chosen apart.
    level = [math.nan if axis_of(cell) else cell for cell in found]
    columns: dict[str, Any] = {table.column or "Value": level}
    axis = table.axes[[isinstance(each, slice) for each in chosen].index(True)]
    if len(positions) == 1 and axis.edges is not None:
        columns = {f"{axis.column or 'Key'} from": axis.edges} | columns
    title = f"Look-up in {table.name}" if table.name else "Look-up"
    value = apply("index", book.table(title, ("tables", table.name), columns)[-1], position)
    for number, cell in enumerate(found, 1):
        value = choose(position == number, cell, value) if axis_of(cell) else value
    return value


def _position(axis: Axis, key: Term, drifts: bool) -> Value:
    """Where a key falls along an axis, from 1."""
    if axis.edges is None:
        if axis.positions is None:
            return key + 1
        codes = [position or math.nan for position in axis.positions[1:]]
        return apply("index", listed(codes), key + 1)
    edges = listed(axis.edges)
    position = apply("match", key + ROUNDING * (drifts or axis.exact), edges)
    if axis.exact:
        return choose(abs(key - apply("index", edges, position)) < 2 * ROUNDING, position, math.nan)
    return position


def _cells(reader: _Reader, table: LookupTable) -> list[Value]:
    """The value in each row, and then NaN. A user's own numbers are inputs."""
    spec = reader.model.scenario.tables.get(table.name)
    values: list[Value] = table.values.tolist()
    if not (spec and table.column) or spec.draw or table.holds_text:
        return values
    rows = [row for row in range(len(values) - 1) if row not in table.varying]
    for row in rows:
        values[row] = reader.book.input((table.name, table.column, row), values[row], None)
    if rows:
        first = {row: place for place, row in reversed([*np.ndenumerate(table.rows)])}
        keys = {
            axis.column: tuple(_key(axis, first[row][number]) for row in rows)
            for number, axis in enumerate(table.axes)
        }
        columns = keys | {table.column: [values[row] for row in rows]}
        cells = reader.book.table(f"The table {table.name}", ("tables", table.name), columns)[-1]
        if cells not in reader.book.limits:
            reader.book.limits[cells] = suited_domain(reader.model, (table.name, table.column))
    return values


def _key(axis: Axis, position: int) -> str:
    """The key at a position along an axis, as text."""
    if axis.edges is not None:
        return f"{axis.edges[position - 1]:g}"
    assert axis.positions is not None
    return axis.texts[list(axis.positions).index(position) - 1]
