"""The files behind a model: each is read once, and its checksum kept for the manifest."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from microsim.errors import InputError, Place, Problem
from microsim.scenario.document import MAX_BYTES, YamlNode, parse_yaml
from microsim.scenario.schema import Scenario, TableFile
from microsim.scenario.schema.objects import InMemory
from microsim.tables import Table, decode, read_bytes, read_table
from microsim.tables.columns import trimmed, without_row_numbers
from microsim.tables.read import MAX_TABLE_BYTES
from microsim.tables.workbook import Workbook

TABLE_OPTIONS = tuple(name for name in TableFile.model_fields if name != "file")


class TableRead(NamedTuple):
    """A table, with the first part of the scenario to name it. It notes what all of them read."""

    table: Table
    spec: TableFile
    place: Place


class TableUse(NamedTuple):
    """What a scenario made of one table."""

    name: str
    rows: int
    used: tuple[str, ...]
    unused: tuple[str, ...]


@dataclass
class Files:
    checksums: dict[str, str] = field(default_factory=dict)
    """SHA-256 by absolute path."""
    paths: dict[Path, Path] = field(default_factory=dict)
    """The absolute path of each file, by the path under which it was named."""
    warnings: list[Problem] = field(default_factory=list)
    """The doubts about how each file was read."""
    tables: dict[tuple[object, ...], Table] = field(default_factory=dict)
    sources: dict[str | None, str] = field(default_factory=dict)
    """Each scenario file's own top-level `source`, which `extends` would otherwise hide."""
    noticed: list[Problem] = field(default_factory=list)
    """The warnings about shorthand, which a scenario no longer shows once it is written out."""
    replaced: set[str] = field(default_factory=set)
    """The parameters that one file replaces in another, and that no later `joint` takes up."""
    weights: set[str] = field(default_factory=set)
    """The columns that a file which is extended names as an attribute's `weight`."""
    family_parameters: dict[str, None] = field(default_factory=dict)
    """The parameters that some family of strategies varies, in order."""
    family_columns: list[tuple[str, str, str]] = field(default_factory=list)
    """Each family of strategies with a table, and each column of that which sets no parameter."""
    family_cells: dict[tuple[str, str], str] = field(default_factory=dict)
    """By member of a family and parameter, the name of the table's cell that sets it."""
    changed_units: list[tuple[Place, str, str]] = field(default_factory=list)
    """Each `time_unit` that replaces its base's: its place, the base's unit and its own."""
    stale_thresholds: list[tuple[Place, YamlNode, object]] = field(default_factory=list)
    """Each `effect` for which the threshold was not stated: its place, that threshold, its name."""
    read: dict[tuple[Path, str | None, bool], TableRead] = field(default_factory=dict)
    """Each table by its path and sheet, and by whether its rows are drawn."""
    documents: list[YamlNode] = field(default_factory=list)
    """What each file or dictionary states, from the base to the last that extends it."""
    scenario: Scenario | None = None
    """What those documents came to, before any change was made to the model."""
    root: YamlNode | None = None
    """Those documents, each laid over the one before."""
    workbooks: dict[str, tuple[Workbook, str]] = field(default_factory=dict)
    """Each workbook that is open, with its checksum."""
    samples: dict[tuple[object, ...], Any] = field(default_factory=dict)
    """The posterior samples that have been read, by their file and the keys that chose them."""
    companions: dict[Path, Path] = field(default_factory=dict)
    """By a file's absolute path, another that was found beside it and is read with it."""
    cells: set[str] = field(default_factory=set)
    """The rows of parameter tables, under the names that stand for their files in `Origins`."""

    def note(self, path: Path, checksum: str) -> None:
        """Record that a file with this SHA-256 was read."""
        self.checksums[str(self.paths.setdefault(path, path.resolve()))] = checksum

    def document(self, path: Path, problems: list[Problem]) -> YamlNode:
        data = read_bytes(path, MAX_BYTES)
        text, guessed_encoding = decode(data, str(path))
        self.note(path, hashlib.sha256(data).hexdigest())
        if guessed_encoding:
            cause = f"the file is not Unicode and was read as {guessed_encoding}"
            self.warnings.append(Problem(Place(str(path)), cause, "Save it as UTF-8 to be sure."))
        return parse_yaml(text, str(path), problems)

    def table(self, spec: TableFile, place: Place, columns: Sequence[str]) -> Table:
        """The table that the scenario names at `place`."""
        path = beside(spec.file or "", place)
        options = {name: getattr(spec, name) for name in TABLE_OPTIONS}
        key = (str(path), *columns, *options.items())
        if key not in self.tables:
            try:
                table = without_row_numbers(self._read(spec.file, place, columns, options), columns)
            except InputError as error:
                raise named_at(place, error) from None
            self.note(path, table.sha256)
            self.warnings += table.warnings
            self.tables[key] = table
        table = self.tables[key]
        which = (path.resolve(), table.sheet, spec.rows_are_drawn)
        first = self.read.setdefault(which, TableRead(table.aside(), spec, place))
        return replace(table, usage=first.table.usage).afresh()

    def _read(
        self, name: str | None, place: Place, columns: Sequence[str], options: dict[str, Any]
    ) -> Table:
        if not isinstance(name, InMemory):
            return read_table(beside(name or "", place), columns, **options, opened=self.workbooks)
        if stray := [key for key, value in options.items() if value and key != "decimal"]:
            raise InputError.at(
                Place(), f"'{stray[0]}' does not belong to a data frame", "Remove it."
            )
        table = read_table(name.value, columns, decimal=options["decimal"])
        return replace(table, file=f"the data frame of {(place.item or '').removesuffix('.file')}")

    def contents(self, path: Path) -> bytes:
        """The bytes of a file that is no table."""
        self.note(path, hashlib.sha256(data := read_bytes(path, MAX_TABLE_BYTES)).hexdigest())
        return data

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"workbooks": {}}  # An open workbook cannot be pickled.

    def table_uses(self) -> list[TableUse]:
        """Each table that was read, with its number of rows and its used and unused columns.

        It lists no columns for a life table, whose reader rearranges and renames them.
        """
        uses: dict[tuple[Path, str | None], TableUse] = {}
        for (path, sheet, _), (table, _, _) in self.read.items():
            earlier = uses[path, sheet].used if (path, sheet) in uses else ()
            read, header = table.usage[-1].columns.union(earlier), trimmed(table).header
            used = tuple(column for column in header if column in read)
            unused = tuple(column for column in header if used and column not in read)
            name = path.name + (f", {'' if '!' in sheet else 'sheet '}{sheet}" if sheet else "")
            uses[path, sheet] = TableUse(name, len(table), used, unused)
        return list(uses.values())


def beside(name: str, place: Place) -> Path:
    """A path is relative to the file that states it. Windows separators work everywhere.

    What is held in memory gets a path that no file has, and that differs with its contents.
    """
    if isinstance(name, InMemory):
        return Path(f"in memory {name.identity}", name)
    return Path(place.file or "").parent / name.replace("\\", "/")


def named_at(place: Place, error: InputError) -> InputError:
    """Report a file that cannot be opened at the line that names it."""
    return InputError(
        *(
            p
            if p.place.line
            else replace(p, place=place, cause=": ".join(filter(None, [str(p.place), p.cause])))
            for p in error.problems
        )
    )
