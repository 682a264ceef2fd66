"""`parameter_table`: the rows of tables as a document's own `parameters`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError, Place, Problem, in_file_order, suggest
from microsim.scenario.document import Origins, YamlNode
from microsim.scenario.files import Files
from microsim.scenario.schema import ParameterTable
from microsim.scenario.shape import ShapeCheck
from microsim.tables import Table
from microsim.tables.cells import MISSING, is_number, plain_name, unit
from microsim.tables.columns import find_column
from microsim.tables.rows import rows_among

KEY = "parameter_table"
OTHER_EDITS = "other_inputs_changed"
"""In an exported workbook, the name of the cell that counts the edits outside its parameters."""
EXPORTED_CYCLE = "exported.cycle_length"
"""In such a workbook, the name of the cell that gives its cycle, as `--cycle-length` takes it."""
AS_EXPORTED, DRAWN_WITH = "as exported", "drawn with"
"""In such a workbook, the columns of a parameter's first value and of a `joint` that draws it."""
_FIGURES = ("value", "se", "lower", "upper")
_COLUMNS = ("name", *_FIGURES, "distribution", "label", "description", "source")
_DISTRIBUTIONS = {name: name for name in ("beta", "gamma", "lognormal", "normal", "uniform")}
_DISTRIBUTIONS |= {"lnorm": "lognormal", "norm": "normal", "gaussian": "normal", "unif": "uniform"}
_NOT_DRAWN = ("fixed", "none", "constant", "deterministic", "notvaried")
_NAMES = "a column of short names such as u_well, headed `name`"
_SPAN = re.compile(r"[\d.,]+-[\d.,]+")
_LIMITS = ("95%", "95% CI", "CI", "limit", "bound")
_LIKE = {
    "se": ("sd", "standard_error", "std_error", "std_err"),
    "distribution": ("dist", "distr"),
    **{end: tuple(f"{end} {word}" for word in _LIMITS) for end in ("lower", "upper")},
}
"""Other headings that often hold these, and so must not be passed over in silence."""


def with_parameter_tables(root: YamlNode, files: Files, problems: list[Problem]) -> YamlNode:
    """The document with each row of its tables among its `parameters`, placed at its own cell.

    Raises `InputError` with the faults of all tables that cannot be read, since every use of their
    names would then fail.
    """
    own = dict(root.value)
    if (stated := own.pop(KEY, None)) is None or stated.value is None:
        return replace(root, value=own)
    written = own.get("parameters", replace(stated, value={}))
    parameters = dict(written.value) if isinstance(written.value, dict) else {}
    origins, default = Origins.of(root), getattr(own.get("source"), "value", None)
    listed, unreadable = isinstance(stated.value, list), list[Problem]()
    for number, node in enumerate(stated.value if listed else [stated]):
        path = (KEY, number) if listed else (KEY,)
        check = ShapeCheck(Origins(Origins.of(node).lines, {(): path}))
        if (spec := check.salvage(ParameterTable, node.data())) is None or check.problems:
            raise InputError(*check.problems)
        if spec.file is None:
            raise InputError.at(origins.place(path), "the key 'file' is missing", "Add it.")
        try:
            rows = [*_rows(spec, origins.place((*path, "file")), files)]
        except InputError as error:
            unreadable += error.problems
            continue
        for name, cell, keys in rows:
            if name in parameters:
                first = Place(parameters[name].file, parameters[name].line)
                cause = (
                    f"'{name}' is also stated at {first}"
                    if str(first)
                    else f"'{name}' is stated twice"
                )
                remedy = "Keep one. To replace it, use a file that `extends` this one, or --set."
                problems.append(Problem(Place(cell), cause, remedy))
            source = keys.get("source") or spec.source or default
            parameters[name] = YamlNode.of(keys | ({"source": source} if source else {}), cell)
            files.layers.cells.add(cell)
    if unreadable:
        raise InputError(*unreadable)
    return replace(root, value=own | {"parameters": replace(written, value=parameters)})


def _rows(
    spec: ParameterTable, place: Place, files: Files
) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each parameter's name, where its value stands, and its keys."""
    headings = {key: dict[str, str](spec.columns.items()).get(key, key) for key in _COLUMNS}
    table = files.table(spec, place, list(headings.values()))
    book = files.workbooks[table.file][0] if table.file in files.workbooks else None
    if book and book.is_range(EXPORTED_CYCLE):
        for _, (length, *_) in book.area_rows(book.area(EXPORTED_CYCLE, None), None):
            files.layers.exported_cycles[place] = length
    if problems := [*_faulty_headings(table, headings, place)]:
        raise InputError(*problems)
    needed = ("name", "value", *spec.columns)
    taken = {plain_name(headings[key]) for key in spec.columns}  # Such as Description, as `label`.
    headings = {
        key: own
        for key, own in headings.items()
        if key in needed or (own in table and plain_name(own) not in taken)
    }
    name, value = headings.pop("name"), headings["value"]
    # A row with no figures and no usable name is the heading of a section.
    figures = [~table.missing(headings[key]) for key in _FIGURES if key in headings]
    is_named = np.array([text.isidentifier() and not text.istitle() for text in table.text(name)])
    table = rows_among(table.select(np.any([is_named, *figures], axis=0)), spec.where)
    if problems := [*_faulty_cells(table, name, headings, files)]:
        raise InputError(*in_file_order(problems))
    columns = {
        key: _figures(table, own) if key in _FIGURES else _texts(table, own)
        for key, own in headings.items()
    }
    if "distribution" in headings:
        columns["distribution"] = _distributions(table, headings["distribution"])
    blank = [None] * len(table)
    exported = _figures(table, AS_EXPORTED) if AS_EXPORTED in table else blank
    joints = _texts(table, DRAWN_WITH) if DRAWN_WITH in table else blank
    for row, own in enumerate(table.text(name)):
        keys = {key: column[row] for key, column in columns.items() if column[row] is not None}
        if isinstance(then := exported[row], float) and isinstance(keys.get("value"), float):
            if not math.isclose(keys["value"], then, rel_tol=1e-13):
                given = f". The row's source reads: {keys['source']}" if "source" in keys else ""
                keys["source"] = f"assumption: edited in the workbook from {then:.10g}{given}"
            elif joints[row]:  # A parameter that is stated again would be held out of its joint.
                continue
        if keys.get("distribution") in _NOT_DRAWN:
            keys = {key: cell for key, cell in keys.items() if key not in ("distribution", "se")}
        if "se" in keys and not keys.keys() >= {"lower", "upper"}:
            keys = {key: cell for key, cell in keys.items() if key not in ("lower", "upper")}
        where = f"cell {cell}" if (cell := table.cell(value, row)) else f"line {table.lines[row]}"
        yield own, f"{Path(table.file).name}, {where}", keys


def _faulty_headings(table: Table, headings: dict[str, str], place: Place) -> Iterator[Problem]:
    """The columns that the table needs and lacks, and those that it has under another heading."""
    for key in ("name", "value"):
        if (heading := headings[key]) not in table:
            remedy = f"Name it with `columns: {{{key}: ...}}`. {suggest(heading, table.header)}"
            remedy += f" If the rows have only descriptions, add {_NAMES}." * (key == "name")
            yield Problem(place, f"the table has no column '{heading}'", remedy)
    for key, others in _LIKE.items():
        if headings[key] not in table and (other := find_column(table, *others)):
            cause = f"the column '{other}' would not be read"
            yield Problem(place, cause, f"Add `columns: {{{key}: {other}}}`, or rename it.")


def _faulty_cells(
    table: Table, name: str, headings: dict[str, str], files: Files
) -> Iterator[Problem]:
    """A problem for each kind of cell that cannot be used. `name` heads the column of names."""
    spare = (
        "move the row below the table, and end a `range` above it"
        if table.sheet_columns
        else "remove the row"
    )
    value, unnamed = headings["value"], table.missing(name)
    yield from table.faults(name, unnamed, "this row has no name", f"Give it one, or {spare}.")
    unusable = ~unnamed & np.array([not text.isidentifier() for text in table.text(name)], bool)
    remedy = f"Use only letters, digits and _, or {spare}."
    if 2 * unusable.sum() > len(table):
        remedy = (
            f"A name has only letters, digits and _. Add {_NAMES}, and keep these words as labels, "
            f"with `columns: {{label: {name if plain_name(name) != 'name' else '...'}}}`."
        )
        remedy += " Leave any spare rows out with `range`." * bool(table.sheet_columns)
    yield from table.faults(name, unusable, "this name cannot be written in an expression", remedy)
    remedy = f"Fill it in, or {spare}."
    yield from table.faults(value, table.missing(value), "a value is missing", remedy)
    for column in (headings[key] for key in _FIGURES if key in headings):
        cells = [cell or "" for cell in _texts(table, column)]
        errors = (cell.startswith("#") for cell in cells)
        yield from table.faults(column, errors, "the cell holds an error", "Correct its formula.")
        spans, remedy = map(bool, map(_SPAN.fullmatch, cells)), "Give one number in each cell."
        yield from table.faults(column, spans, "this looks like a range", remedy)
    if error := headings.get("se"):
        in_doubt = _in_percent(table, error, files) & ~_in_percent(table, value, files)
        cause, remedy = "this may be a share of the value, or of 1", "Write `0.1 * value`, or 0.1."
        yield from table.faults(error, in_doubt, cause, remedy)
    if family := headings.get("distribution"):
        known = (None, "", *_DISTRIBUTIONS, *_NOT_DRAWN)
        unknown = (own not in known for own in _distributions(table, family))
        remedy = "Give beta, gamma, lognormal, normal, uniform or fixed. Use `joint` for any other."
        yield from table.faults(family, unknown, "this distribution is not known", remedy)


def _in_percent(table: Table, column: str, files: Files) -> NDArray[np.bool_]:
    """Whether each cell is written as a percentage, or is shown as one in its workbook."""
    cells, shown = [table.cell(column, row) for row in range(len(table))], set[str]()
    if cells and cells[0] and table.file in files.workbooks:
        shown = files.workbooks[table.file][0].shown_in_percent(cells[0].rpartition("!")[0])
    pairs = zip(table.text(column), cells, strict=True)
    return np.array([unit(text) == "%" or cell in shown for text, cell in pairs], bool)


def _texts(table: Table, column: str) -> list[Any]:
    return [None if cell.casefold() in MISSING else cell for cell in table.text(column)]


def _figures(table: Table, column: str) -> list[Any]:
    """Each cell as a number, an expression or None. Unlike a column of data, it may mix units."""
    cells = _texts(table, column)
    signs = np.array([unit(cell) if cell and is_number(cell) else None for cell in cells])
    for sign in set(signs) - {None}:
        rows = np.flatnonzero(signs == sign)
        for row, number in zip(rows, table.select(rows).numbers(column).tolist(), strict=True):
            cells[row] = number
    return cells


def _distributions(table: Table, column: str) -> list[Any]:
    names = [
        cell and plain_name(cell).replace("_", "").replace("-", "")
        for cell in _texts(table, column)
    ]
    return [_DISTRIBUTIONS.get(name, name) for name in names]
