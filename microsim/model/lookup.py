"""Looking a value up in a table, as a node of an expression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from microsim.model.expressions import DRAW, ROUNDING, Expression, Scope, constant, drawn
from microsim.numeric import Floats, Indices, Numeric, where


@dataclass(frozen=True, eq=False)
class Axis:
    """One key of a table. Its position is 0 for a key that has no row, and otherwise from 1."""

    column: str
    edges: Floats | None = None
    """The distinct numbers of a numeric key, rising."""
    texts: tuple[str, ...] = ()
    """For a text key, the text behind each code."""

    def position(self, key: Numeric) -> Numeric:
        if self.edges is None:
            return np.asarray(where(key == key, key + 1, 0), np.intp)
        # Twelve months of 1/12 must reach the row for one year.
        return where(key == key, self.edges.searchsorted(key + ROUNDING * abs(key), "right"), 0)

    def wanted(self, key: float) -> str:
        if self.edges is None:
            return f"{self.column} '{self.texts[int(key)]}'"
        return f"{self.column} at or below {key:g}"


@dataclass(frozen=True, eq=False)
class Lookup:
    """A function of a table's keys, followed by the values of its cells that are not constants.

    It gives NaN for a key with no row, because both sides of an `if` are worked out for a block
    of patients and only one may count. `missing_key` then says what was not found.
    """

    table: str
    axes: tuple[Axis, ...]
    rows: Indices
    """The row for each combination of the keys' positions, or -1."""
    values: Floats
    """By row, and then NaN."""
    varying: tuple[int, ...] = ()
    """The rows whose values are given as arguments."""

    def row(self, *keys: Numeric) -> Numeric:
        return self.rows[tuple(a.position(k) for a, k in zip(self.axes, keys, strict=False))]

    def __call__(self, *arguments: Numeric) -> Numeric:
        row = self.row(*arguments)
        value = self.values[row]
        for own, cell in zip(self.varying, arguments[len(self.axes) :], strict=True):
            value = where(row == own, cell, value)
        return value


@dataclass(frozen=True)
class Call(Expression):
    """A function that carries data of its own, applied to the operands."""

    function: Any = None

    def _function(self) -> Any:
        return self.function


def call(function: Any, *operands: Expression) -> Expression:
    """`function` of the operands, worked out now if they allow it and it finds a value."""
    if all(o.constant is not None or o.by_draw is not None for o in operands):
        value = function(*(o({DRAW: slice(None)}) for o in operands))
        if not np.isnan(value).any():
            behind = frozenset().union(*(o.drawn_from for o in operands))
            return drawn(value, behind) if np.ndim(value) else constant(value)
    return Call(
        operation="table",
        operands=operands,
        reads=frozenset().union(*(operand.reads for operand in operands)),
        size=1 + sum(operand.size for operand in operands),
        depth=1 + max(operand.depth for operand in operands),
        function=function,
    )


def missing_key(expression: Expression, scope: Scope, patient: int) -> str | None:
    """Which key has no row, if that is why the value is NaN at this position in `scope`."""

    def value(part: Expression) -> float:
        values = np.ravel(part(scope))
        return float(values[patient % len(values)])

    operands = expression.operands
    if expression.operation == "if" and not np.isnan(condition := value(operands[0])):
        return missing_key(operands[1 if condition else 2], scope, patient)
    if faulty := next((operand for operand in operands if np.isnan(value(operand))), None):
        return missing_key(faulty, scope, patient)
    if isinstance(expression, Call) and isinstance(lookup := expression.function, Lookup):
        wanted = (a.wanted(value(key)) for a, key in zip(lookup.axes, operands, strict=False))
        return f"the table '{lookup.table}' has no row with {' and '.join(wanted)}"
    return None


MISSING_KEY_REMEDY = "Add the row to the table, or correct the key."
