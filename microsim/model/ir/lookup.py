"""Looking a value up in a table, as a node of an expression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from microsim.model.ir.expressions import Compound, Expression, Number
from microsim.model.ir.operators import ROUNDING
from microsim.numeric import Floats, Indices, Numeric, taken, where


@dataclass(frozen=True, eq=False)
class Axis:
    """One key of a table. Its position is 0 for a key that has no row, and otherwise from 1."""

    column: str
    edges: Floats | None = None
    """The distinct numbers of a numeric key, rising."""
    texts: tuple[str, ...] = ()
    """For a text key, the text behind each code."""
    positions: Indices | None = None
    """For a text key, 0 for a value that is NaN, and then the position of each code."""
    exact: bool = False
    """Whether a numeric key must equal its edge."""

    def position(self, key: Numeric) -> Numeric:
        if self.edges is None:
            code = where(key == key, key + 1, 0)
            return code if self.positions is None else taken(self.positions, code)
        # Twelve months of 1/12 must reach the row for one year.
        passed = np.searchsorted(self.edges, key + ROUNDING * abs(key), "right")
        if self.exact:
            return where(key - ROUNDING * abs(key) <= taken(self.edges, passed - 1), passed, 0)
        return where(key == key, passed, 0)

    def wanted(self, key: float) -> str:
        """The row that this key asks for, in words."""
        if self.edges is None:
            return f"{self.column} '{self.texts[int(key)]}'"
        return f"{self.column} {'' if self.exact else 'at or below '}{key:g}"


@dataclass(frozen=True, eq=False)
class LookupTable:
    """A function of a table's keys, followed by the values of its cells that are expressions.

    It gives NaN for a key with no row, because both sides of an `if` are worked out for a block
    of patients and only one may count. `why_missing` then says what was not found.
    """

    name: str
    axes: tuple[Axis, ...]
    rows: Indices
    """The row for each combination of the keys' positions, or -1."""
    values: Floats
    """The value in each row, and then NaN."""
    varying: tuple[int, ...] = ()
    """The rows whose values are given as arguments."""
    holds_text: bool = False
    column: str = ""
    """The heading of the column that holds the values."""

    def row(self, *keys: Numeric) -> Numeric:
        cell = self.axes[0].position(keys[0])
        for axis, key, size in zip(self.axes[1:], keys[1:], self.rows.shape[1:], strict=False):
            cell = cell * size + axis.position(key)
        return taken(self.rows.ravel(), cell)

    def __call__(self, *arguments: Numeric) -> Numeric:
        row = self.row(*arguments)
        value = taken(self.values, row)
        for own, cell in zip(self.varying, arguments[len(self.axes) :], strict=True):
            value = where(row == own, cell, value)
        return value


@dataclass(frozen=True)
class Lookup(Compound):
    """A look-up, whose operands are the keys and then the cells in the table's `varying` rows."""

    table: LookupTable

    @property
    def selectors(self) -> tuple[Expression, ...]:
        return self.operands[: len(self.table.axes)]

    def _fold(self, operands: tuple[Expression, ...]) -> Expression:
        table, keys = self.table, operands[: len(self.table.axes)]
        vars(self)["is_text"] = table.holds_text
        cells = dict(zip(table.varying, operands[len(keys) :], strict=True))
        if settled := {row: c.constant for row, c in cells.items() if c.constant is not None}:
            values, varying = table.values.copy(), tuple(r for r in cells if r not in settled)
            values[list(settled)] = list(settled.values())
            table = replace(table, values=values, varying=varying)
            return Lookup((*keys, *(cells[row] for row in varying)), table).folded
        if None not in (known := [key.constant for key in keys]) and table.row(*known) >= 0:
            row = int(table.row(*known))
            return cells[row] if row in cells else Number(table.values[row])
        found = super()._fold(operands)
        # A key with no row is kept as a look-up, so that the error can name it.
        missing = found.known is not None and np.isnan(found.known).any()
        return self._with(operands) if missing else found

    @property
    def _function(self) -> Callable[..., Numeric]:
        return self.table
