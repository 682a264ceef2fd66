"""The cells of one of a scenario's tables, whether a file holds them or the scenario does."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from microsim.errors import InputError, Place, suggest
from microsim.numeric import Floats
from microsim.scenario import schema
from microsim.scenario.document import KeyPath, Origins
from microsim.scenario.files import TABLE_OPTIONS, Files
from microsim.scenario.samples import Sample, read_curves
from microsim.scenario.schema.objects import Function
from microsim.tables import Table
from microsim.tables.cells import plain_name
from microsim.tables.columns import numbers_its_rows
from microsim.tables.rows import rows_among

_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")
_CALL = re.compile(r"\w+\(")


@dataclass(frozen=True)
class TableRows:
    """A table from a file. Its methods raise `InputError` for a column or cell that is faulty."""

    table: Table
    keys: tuple[str, ...]
    values: dict[str, str]
    """The column behind each function that the table makes."""
    overrides: dict[tuple[str, int], float] = field(default_factory=dict, kw_only=True)
    """The numbers that replace some cells, by column and row."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that hold values."""
        return tuple(dict.fromkeys(self.values.values()))

    def cell_names(self, table: str, column: str) -> list[str]:
        """What each cell of a column is called: by its keys, and by the column if there are
        several."""
        last = [column] * (len(self.columns) > 1)
        keys = zip(*map(self.texts, self.keys), strict=True)
        return [f"{table}[{', '.join([*key, *last])}]" for key in keys]

    def shown(self, column: str) -> list[str]:
        """A column as it is written, but for the cells that have been given other values."""
        texts = enumerate(self.table.text(column))
        return [
            f"{self.overrides[column, row]:.12g}" if (column, row) in self.overrides else text
            for row, text in texts
        ]

    def texts(self, column: str) -> tuple[str, ...]:
        return self.table.labels(column)

    def holds_text(self, column: str) -> bool:
        return not (self.table.holds_numbers(column) or self.table.holds_yes_no(column))

    def numbers(self, column: str) -> Floats:
        """A column's numbers. Yes and no are 1 and 0, as in a file of patients."""
        if not self.table.holds_numbers(column) and self.table.holds_yes_no(column):
            return self.table.events(column).astype(float)
        return self.table.numbers(column)

    def cells(self, column: str) -> list[float | str]:
        """The numbers, or expressions for them, of a column that does not hold text."""
        stated = enumerate(self._stated(column))
        return [self.overrides.get((column, row), cell) for row, cell in stated]

    def _stated(self, column: str) -> list[float | str]:
        return list(self.numbers(column).tolist())

    def path(self, row: int) -> KeyPath:
        """Where a row is stated, from the table's own key."""
        return ("file",)


@dataclass(frozen=True)
class WrittenRows(TableRows):
    """A table written in the scenario, where a value may be an expression of parameters."""

    written: list[list[float | str]]
    parameters: frozenset[str]

    def texts(self, column: str) -> tuple[str, ...]:
        return self.table.text(column)

    def holds_text(self, column: str) -> bool:
        return is_text(self._stated(column), self.parameters)

    def _stated(self, column: str) -> list[float | str]:
        return [row[self.table.header.index(column)] for row in self.written]

    def path(self, row: int) -> KeyPath:
        return ("rows", row)


@dataclass(frozen=True)
class DrawnRows(TableRows):
    """The rows of one draw from a posterior of whole tables."""

    sample: Sample
    by_draw: Floats
    """Each row's value, in a column: its mean, and then its draws by their rank."""


def is_text(cells: Iterable[float | str], parameters: Collection[str]) -> bool:
    """Whether values written together are text: none is a number, or reads a parameter."""

    def is_number(cell: str) -> bool:
        words = [] if isinstance(cell, Function) else _WORD.findall(cell)
        return not words or any(word in parameters for word in words) or bool(_CALL.match(cell))

    return not any(not isinstance(cell, str) or is_number(cell) for cell in cells)


def read_rows(scenario: schema.Scenario, name: str, origins: Origins, files: Files) -> TableRows:
    """The table of this name. Raises `InputError` if it cannot be read or its keys do not fit."""
    spec, place = scenario.tables[name], origins.place(("tables", name))
    keys = [spec.key] if isinstance(spec.key, str) else spec.key or []
    named = [*keys, *filter(None, [spec.value])]
    if (spec.file is None) == (spec.rows is None):
        raise InputError.at(place, "a table needs either a `file` or `rows`", "Give one of them.")
    stray = (*TABLE_OPTIONS, "where", "draw") if spec.file is None else ("columns",)
    if key := next((key for key in stray if getattr(spec, key) is not None), None):
        raise InputError.at(place, f"'{key}' does not belong to this kind of table", "Remove it.")
    if spec.file is not None:
        chosen = [*(spec.where or ()), *(spec.draw or ())]
        table = files.table(spec, origins.place(("tables", name, "file")), [*named, *chosen])
        table = rows_among(table, spec.where)
    else:
        header, written = _written(spec, name, origins)
        lines = [origins.place(("tables", name, "rows", r)).line or 0 for r in range(len(written))]
        cells = [[c if isinstance(c, str) else f"{c:.15g}" for c in row] for row in written]
        columns = tuple(np.array(cells, dtype=np.dtypes.StringDType()).T)
        file = place.file or f"tables.{name}"
        table = Table(file, header, place.line or 1, columns, tuple(lines), ".", "", None)

    def heading(column: str) -> str:
        found = [h for h in table.header if plain_name(h) == plain_name(column)]
        if not found:
            cause = f"the table has no column '{column}'"
            raise InputError.at(place, cause, suggest(column, table.header))
        return column if column in found else found[0]

    apart = set(map(plain_name, [*(spec.where or ()), *(spec.draw or ())]))
    usable = [
        c for c in table.header if plain_name(c) not in {*apart, plain_name(spec.value or "")}
    ]
    own_keys = tuple(map(heading, keys) if keys else (usable or table.header)[:1])
    first = table.header.index(own_keys[0])
    if not keys and len(table.header) > 2 and numbers_its_rows(table, first):
        cause = f"'{own_keys[0]}' looks like the row numbers that R and pandas write"
        remedy = f"Name the column to look in, as in `key: {usable[1]}` or `key: {usable[0]}`."
        raise InputError.at(place, cause, remedy)
    others = [c for c in table.header if c not in own_keys and plain_name(c) not in apart]
    values = {re.sub(r"\W+", "_", column).strip("_"): column for column in others}
    if spec.value is not None:
        values = {name: heading(spec.value)}
    elif len(others) == 1:
        values[name] = others[0]
    if spec.file is not None:
        for key in own_keys:
            table.labels(key)  # Refuses a row with no key.
        if spec.draw:
            return _drawn(TableRows(table, own_keys, values), name, spec, place, files)
        rows = TableRows(table, own_keys, values)
    else:
        rows = WrittenRows(table, own_keys, values, written, frozenset(scenario.parameters))
    overrides = {
        (column, row): scenario.overrides[cell]
        for column in (rows.columns if scenario.overrides else ())
        for row, cell in enumerate(rows.cell_names(name, column))
        if cell in scenario.overrides
    }
    return replace(rows, overrides=overrides)


def _drawn(rows: TableRows, name: str, spec: schema.Table, place: Place, files: Files) -> DrawnRows:
    if len(columns := set(rows.values.values())) != 1:
        raise InputError.at(
            place, "a table of draws has one column of values", "Name it as `value`."
        )
    if (key := (name, repr(spec), spec.file, place.file)) not in files.samples:
        files.samples[key] = read_curves(
            rows.table, name, spec.draw or (), rows.keys, columns.pop(), place
        )
    sample, first, values = files.samples[key]
    return DrawnRows(first, rows.keys, rows.values, sample, values)


def _written(
    spec: schema.Table, name: str, origins: Origins
) -> tuple[tuple[str, ...], list[list[float | str]]]:
    def fault(at: KeyPath, cause: str, remedy: str) -> InputError:
        return InputError.at(origins.place(("tables", name, *at)), cause, remedy)

    header = tuple(spec.columns or ())
    if isinstance(spec.rows, dict):
        rows: list[list[float | str]] = [[key, value] for key, value in spec.rows.items()]
        header = header or (spec.key if isinstance(spec.key, str) else "key", spec.value or name)
    else:
        rows = spec.rows or []
    if not rows:
        raise fault(("rows",), "the table has no rows", "Give at least one.")
    if not header or len(set(header)) < len(header):
        raise fault((), "each column needs a heading of its own", "List them in `columns`.")
    for index, row in enumerate(rows):
        if len(row) != len(header):
            cause = f"the row has {len(row)} cells but the table has {len(header)} columns"
            raise fault(("rows", index), cause, "Give one cell a column, and no comma in one.")
    return header, rows
