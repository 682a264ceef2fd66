"""The functions that a scenario's tables make, and the texts that it knows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from microsim.errors import InputError, Problem, suggest
from microsim.model.checks.data_files import misspelt_category
from microsim.model.compile.syntax import (
    CORE_FUNCTIONS,
    ExpressionError,
    Vocabulary,
    not_a_number,
    translate,
)
from microsim.model.compile.tables.linear import interpolated
from microsim.model.compile.tables.rows import DrawnRows, TableRows, read_rows
from microsim.model.compile.tables.texts import stated_texts
from microsim.model.ir.expressions import Expression, TextValue
from microsim.model.ir.lookup import Axis, Lookup, LookupTable
from microsim.model.ir.traversal import Element
from microsim.numeric import Indices
from microsim.scenario import schema
from microsim.scenario.document import KeyPath, Origins
from microsim.scenario.files import Files
from microsim.scenario.samples import Sample
from microsim.tables.cells import band_starts, bands

MAX_COMBINATIONS = 10_000_000


class _CellBinder(Protocol):
    scenario: schema.Scenario
    origins: Origins
    files: Files
    labels: dict[str, tuple[str, ...]]

    def collecting(self) -> AbstractContextManager[None]: ...

    def problem(self, path: KeyPath, cause: str, remedy: str) -> None: ...

    def warn(self, path: KeyPath, found: Iterable[Problem]) -> None: ...

    def settle(self, *values: Element) -> None: ...

    def draw_of(self, sample: Sample, path: KeyPath) -> Expression: ...

    def table_cell(self, value: float | str, path: KeyPath) -> Expression: ...


@dataclass(frozen=True)
class Tables:
    """One binder's view of the tables. Nothing is read until it is needed."""

    binder: _CellBinder

    @cached_property
    def rows(self) -> dict[str, TableRows]:
        """Each table that can be read. The faults of the others are noted."""
        binder, found = self.binder, {}
        for name in binder.scenario.tables:
            with binder.collecting():
                found[name] = read_rows(binder.scenario, name, binder.origins, binder.files)
                for key in found[name].keys:
                    binder.warn(("tables", name), misspelt_category(found[name].table, key))
        return found

    @cached_property
    def functions(self) -> dict[str, list[str]]:
        """The tables that offer each function."""
        offers = defaultdict(list)
        for name, rows in self.rows.items():
            for function in rows.values.keys() - set(CORE_FUNCTIONS):
                offers[function].append(name)
        return {f: [f] if f in tables else tables for f, tables in offers.items()}

    @cached_property
    def texts(self) -> tuple[str, ...]:
        """Every text that a value can hold. Its position here is its code."""
        found = stated_texts(self.binder.scenario).union(*self.binder.labels.values())
        for rows in (replace(own, table=own.table.aside()) for own in self.rows.values()):
            for column in (*rows.keys, *rows.values.values()):
                with suppress(InputError):  # A column's faults matter only if it is used.
                    if column in rows.keys or rows.holds_text(column):
                        found.update(rows.texts(column))
        return tuple(sorted(found))

    @cached_property
    def _codes(self) -> dict[str, int]:
        return {text: code for code, text in enumerate(self.texts)}

    def translate(self, value: str, path: KeyPath, names: Vocabulary) -> Expression:
        """An expression, or for a parameter or tracker a known text with its quotes left out."""
        if not _may_be_text(path):
            return translate(value, names)
        try:
            found = translate(value, names)
        except ExpressionError as error:
            if value not in self.texts:
                if value.isidentifier() and error.args[0].startswith("unknown name"):
                    remedy = (
                        f"{error.args[1]} If it is text, declare {path[-1]} with "
                        "{value: ..., choices: [...]}, and list it there."
                    )
                    raise ExpressionError(error.args[0], remedy) from None
                raise
            found = self.text(value)
        scenario, name = self.binder.scenario, str(path[-1])
        spec = scenario.parameters.get(name) or scenario.trackers.get(name)
        if (choices := getattr(spec, "choices", None)) and found.constant is not None:
            self.binder.settle(found)
            text = self.texts[int(found.constant)] if found.is_text else value
            if not found.is_text or text not in choices:
                cause = f"'{text}' is not one of the choices of {name}"
                raise ExpressionError(cause, suggest(text, choices))
        return found

    def misfit(self, found: Expression, value: float | str, path: KeyPath) -> tuple[str, ...]:
        """The cause and the remedy if a value cannot serve at `path`, and otherwise nothing.

        Only a tracker takes text, and it keeps to the kind of its first value.
        """
        takes_text = _may_be_text(path) and path[-1] in self.binder.labels
        if found.is_text and not takes_text and path[0] != "trackers":
            return not_a_number(str(value)).args
        if takes_text and not found.is_text:
            return f"the tracker '{path[-1]}' holds text, and this is a number", "Give it text."
        return ()

    def explains(self, expression: str) -> bool:
        """Whether its fault may only follow from a table that could not be read."""
        return "(" in expression and len(self.rows) < len(self.binder.scenario.tables)

    def text(self, text: str) -> Expression:
        if text not in self._codes:
            cause = f"nothing in this scenario is ever '{text}'"
            raise ExpressionError(cause, suggest(text, self.texts))
        return TextValue(self._codes[text], text)

    def as_text(self, code: Expression, labels: tuple[str, ...]) -> Expression:
        """A category or a state, which has codes of its own, as a text with the common codes."""
        values = np.array([*(self._codes[label] for label in labels), np.nan])
        rows = np.arange(-1, len(labels))
        return Lookup((code,), LookupTable("", (Axis("", texts=labels),), rows, values, (), True))

    def look_up(self, function: str, keys: list[Expression]) -> Expression:
        """The value in the row that `keys` choose. Raises `InputError` for a faulty cell."""
        name, *others = self.functions[function]
        if others:
            cause = f"the tables {name} and {others[0]} both have a column '{function}'"
            raise ExpressionError(cause, "Give one of them a `value`, or rename the column.")
        rows = self.rows[name]
        if len(keys) != len(rows.keys):
            remedy = f"Write {function}({', '.join(rows.keys)})."
            raise ExpressionError(f"{function}() has the wrong arguments", remedy)
        match = self.binder.scenario.tables[name].match
        axes, index = self._index(name, function, keys, match)
        is_text = rows.holds_text(column := rows.values[function])
        stated = (
            [self._codes[text] for text in rows.texts(column)] if is_text else rows.cells(column)
        )
        cells = {
            row: self.binder.table_cell(cell, ("tables", name, *rows.path(row)))
            for row, cell in enumerate(stated)
            if isinstance(cell, str)
        }
        values = np.array([*(0.0 if isinstance(cell, str) else cell for cell in stated), np.nan])
        table = LookupTable(name, axes, index, values, tuple(cells), is_text, column)
        first: list[Expression] = []
        if isinstance(rows, DrawnRows):
            first, table = (
                [self.binder.draw_of(rows.sample, ("tables", name))],
                _by_draw(table, rows),
            )

        def value_at(keys: Sequence[Expression]) -> Expression:
            return Lookup((*first, *keys, *cells.values()), table)

        if match != "linear":
            return value_at(keys)
        if is_text:
            raise ExpressionError(f"{function}() gives text, which has no line", "Remove `match`.")
        return interpolated(value_at, keys, LookupTable(name, axes, index, values))

    def _index(
        self, name: str, function: str, keys: list[Expression], match: str | None
    ) -> tuple[tuple[Axis, ...], Indices]:
        """The table's axes, and the row for each combination of positions along them.

        A key is text or a number as its argument is, so a category may be called 1.
        """
        rows, axes, positions = self.rows[name], [], []
        for column, key in zip(rows.keys, keys, strict=True):
            if key.is_text:
                codes = [self._codes[text] + 1 for text in rows.texts(column)]
                own, position = np.unique(codes, return_inverse=True)
                of_codes = np.zeros(1 + len(self.texts), np.intp)
                of_codes[own] = np.arange(1, len(own) + 1)
                axes.append(Axis(column, texts=self.texts, positions=of_codes))
            elif not (starts := band_starts(rows.texts(column))) and rows.holds_text(column):
                found = bands(cells := rows.texts(column))
                if any(found) or all(cell.startswith(("(", "[")) for cell in cells):
                    cause = f"{function}() is given a number, but this is not a band of numbers"
                    remedy = "Write bands as in <55, 55-64 and 65+, and remove any other row."
                    rows.table.refuse(column, (not limits for limits in found), cause, remedy)
                cause = f"{function}() is given a number, but its key '{column}' is text"
                raise ExpressionError(cause, f'Give it text, such as "{rows.texts(column)[0]}".')
            else:
                if starts and match not in (None, "step"):
                    cause = f"the key '{column}' of '{name}' holds bands, which can only be steps"
                    raise ExpressionError(cause, "Give each row one number, or remove `match`.")
                edges, position = np.unique(starts or rows.numbers(column), return_inverse=True)
                axes.append(Axis(column, edges, exact=match == "exact"))
            positions.append(position + 1)
        shape = [1 + int(position.max()) for position in positions]
        if np.prod(shape, dtype=float) > MAX_COMBINATIONS:
            cause = f"the keys of '{name}' have over {MAX_COMBINATIONS:,} combinations"
            raise ExpressionError(cause, "Split it into tables with fewer keys.")
        index, places = np.full(shape, -1), tuple(positions)
        index[places] = np.arange(len(rows.table))
        remedy = "Keep one row for each key, or list every column that tells rows apart in `key`."
        repeated = index[places] != np.arange(len(rows.table))
        rows.table.refuse(rows.keys[0], repeated, "a later row has the same key", remedy)
        _fill_bands(name, index, [axis.edges is None or axis.exact for axis in axes])
        return tuple(axes), index


def _by_draw(table: LookupTable, rows: DrawnRows) -> LookupTable:
    """The table with a first key that is the rank of a draw, or 0 for their mean."""
    count, size = rows.by_draw.shape
    offsets = size * np.arange(count).reshape(-1, *[1] * table.rows.ndim)
    index = np.concatenate(
        [np.full((1, *table.rows.shape), -1), np.where(table.rows < 0, -1, table.rows + offsets)]
    )
    axes = Axis("draw", np.arange(count, dtype=float)), *table.axes
    return replace(table, axes=axes, rows=index, values=np.append(rows.by_draw, np.nan))


def _may_be_text(path: KeyPath) -> bool:
    """Whether this is where a parameter or a tracker is given a value."""
    return len(path) > 1 and path[-2] in ("parameters", "trackers", "set")


def _fill_bands(name: str, index: Indices, is_text: list[bool]) -> None:
    """Fill the gaps in `index` with the row at or below, among rows that have the same text keys.

    So each combination of text keys may have bands of its own, such as other ages for men.
    """
    by_text = np.moveaxis(index, np.flatnonzero(is_text), range(sum(is_text)))
    for texts in np.unique(np.argwhere(by_text >= 0)[:, : sum(is_text)], axis=0):
        if not (grid := by_text[(*texts, ...)]).ndim:
            return
        own = [np.unique(positions) for positions in np.nonzero(grid >= 0)]
        if (grid[np.ix_(*own)] < 0).any():
            cause = f"the table '{name}' lacks some combinations of its numeric keys"
            raise ExpressionError(cause, "Give a row for each combination.")
        below = (
            np.append(0, stated)[stated.searchsorted(np.arange(size), "right")]
            for stated, size in zip(own, grid.shape, strict=True)
        )
        grid[...] = grid[np.ix_(*below)]
