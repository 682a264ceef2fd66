"""The files behind a model: each is read once, and its checksum kept for the manifest."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from microsim.errors import InputError, Place, Problem
from microsim.scenario.document import MAX_BYTES, YamlNode, parse_yaml
from microsim.scenario.layers import Layers
from microsim.scenario.schema import TableFile
from microsim.scenario.schema.objects import InMemory
from microsim.tables import Table, decode, read_bytes, read_table
from microsim.tables.columns import trimmed, without_row_numbers
from microsim.tables.read import MAX_TABLE_BYTES
from microsim.tables.workbook import Workbook

TABLE_OPTIONS = tuple(name for name in TableFile.model_fields if name != "file")


class TableRead(NamedTuple):
    """A table, with the first part of the scenario that names it. The table notes the columns that
    any part reads."""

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
    """The files that one scenario has read. Its variants share them, and so read nothing again."""

    checksums: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each file, by its absolute path."""
    paths: dict[Path, Path] = field(default_factory=dict)
    """The absolute path of each file, by the path under which it was named."""
    companions: dict[Path, Path] = field(default_factory=dict)
    """By a file's absolute path, another that was found beside it and is read with it."""
    layers: Layers = field(default_factory=Layers)
    """The scenario's own files, and how they extend each other."""
    warnings: list[Problem] = field(default_factory=list)
    """The doubts about how each file was read, such as a guessed encoding."""
    noticed: list[Problem] = field(default_factory=list)
    """The warnings that only the first compilation can find, as of a fit that it reads or a tree
    that it writes out. Later ones repeat them."""
    read: dict[tuple[Path, str | None, bool], TableRead] = field(default_factory=dict)
    """Each table's first use, by its path, its sheet and whether its rows are drawn."""
    # The rest keep what has been read, by the file and the keys that say how to read it.
    tables: dict[tuple[object, ...], Table] = field(default_factory=dict)
    fits: dict[tuple[object, ...], tuple[Path, Any]] = field(default_factory=dict)
    """Each `Fit`, after an absolute path that tells it from any others in its file."""
    samples: dict[tuple[object, ...], Any] = field(default_factory=dict)
    """Each posterior sample."""
    workbooks: dict[str, tuple[Workbook, str]] = field(default_factory=dict)
    """Each workbook, with its checksum. It is held in memory, so its file is not left open."""

    def for_another_scenario(self, layers: Layers) -> Files:
        """The files of a scenario that builds on this one, with what is read and no warnings."""
        kept = ("checksums", "paths", "tables", "fits", "samples")
        copies = {name: getattr(self, name).copy() for name in kept}
        return Files(layers=layers, workbooks=self.workbooks, **copies)

    def without_fit(self, path: Path) -> Files:
        """A copy with no checksum of this fit file, for a model that is to use another instead.

        The fit itself is kept, so that others with the same file name keep their labels.
        """
        path = path.resolve()
        return replace(
            self,
            checksums={name: own for name, own in self.checksums.items() if Path(name) != path},
            warnings=self.warnings.copy(),
            noticed=self.noticed.copy(),
            fits=self.fits.copy(),
        )

    def note(self, path: Path, checksum: str) -> None:
        """Record that a file with this SHA-256 was read."""
        self.checksums[str(self.paths.setdefault(path, path.resolve()))] = checksum

    def document(self, path: Path, problems: list[Problem]) -> YamlNode:
        """The contents of a YAML file. Its duplicate keys are added to `problems`."""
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
    """The path that `name` means at `place`: relative to that file, with either separator.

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
