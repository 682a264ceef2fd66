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

from microsim.errors import InputError, Place, Problem, suggest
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
AS_EXPORTED, DRAWN_WITH = "as exported", "drawn with"
"""In such a workbook, the columns of a parameter's first value and of a `joint` that draws it."""
_FIGURES = ("value", "se", "lower", "upper")
_COLUMNS = ("name", *_FIGURES, "distribution", "label", "description", "source")
_DISTRIBUTIONS = {name: name for name in ("beta", "gamma", "lognormal", "normal", "uniform")}
_DISTRIBUTIONS |= {"lnorm": "lognormal", "norm": "normal", "gaussian": "normal", "unif": "uniform"}
_NOT_DRAWN = ("fixed", "none", "constant", "deterministic", "notvaried")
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

    Raises `InputError` if a table cannot be read, since every use of its names would then fail.
    """
    own = dict(root.value)
    if (stated := own.pop(KEY, None)) is None or stated.value is None:
        return replace(root, value=own)
    written = own.get("parameters", replace(stated, value={}))
    parameters = dict(written.value) if isinstance(written.value, dict) else {}
    origins, default = Origins.of(root), getattr(own.get("source"), "value", None)
    listed = isinstance(stated.value, list)
    for number, node in enumerate(stated.value if listed else [stated]):
        path = (KEY, number) if listed else (KEY,)
        check = ShapeCheck(Origins(Origins.of(node).lines, {(): path}))
        if (spec := check.salvage(ParameterTable, node.data())) is None or check.problems:
            raise InputError(*check.problems)
        if spec.file is None:
            raise InputError.at(origins.place(path), "the key 'file' is missing", "Add it.")
        for name, cell, keys in _rows(spec, origins.place((*path, "file")), files):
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
    return replace(root, value=own | {"parameters": replace(written, value=parameters)})


def _rows(
    spec: ParameterTable, place: Place, files: Files
) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each parameter's name, where its value stands, and its keys."""
    headings = {key: dict[str, str](spec.columns.items()).get(key, key) for key in _COLUMNS}
    table = files.table(spec, place, list(headings.values()))
    for key, others in _LIKE.items():
        if headings[key] not in table and (other := find_column(table, *others)):
            cause = f"the column '{other}' would not be read"
            raise InputError.at(place, cause, f"Add `columns: {{{key}: {other}}}`, or rename it.")
    needed = ("name", "value", *spec.columns)
    taken = {plain_name(headings[key]) for key in spec.columns}  # Such as Description, as `label`.
    headings = {
        key: own
        for key, own in headings.items()
        if key in needed or (own in table and plain_name(own) not in taken)
    }
    name, value = headings.pop("name"), headings["value"]
    for key, heading in (("name", name), ("value", value)):
        if heading not in table:
            remedy = f"Name it with `columns: {{{key}: ...}}`. {suggest(heading, table.header)}"
            raise InputError.at(place, f"the table has no column '{heading}'", remedy)
    # A row with no figures and no usable name is the heading of a section.
    figures = [~table.missing(headings[key]) for key in _FIGURES if key in headings]
    is_named = np.array([text.isidentifier() and not text.istitle() for text in table.text(name)])
    table = rows_among(table.select(np.any([is_named, *figures], axis=0)), spec.where)
    table.refuse(value, table.missing(value), "a value is missing", "Fill it in or remove the row.")
    remedy = "Use letters, digits and _. A column `label` can hold the words."
    unusable = (not text.isidentifier() for text in table.labels(name))
    table.refuse(name, unusable, "this name cannot be written in an expression", remedy)
    columns = {
        key: _figures(table, own) if key in _FIGURES else _texts(table, own)
        for key, own in headings.items()
    }
    if "se" in headings:
        in_percent = [_in_percent(table, own, files) for own in (headings["se"], value)]
        cause, remedy = "this may be a share of the value, or of 1", "Write `0.1 * value`, or 0.1."
        table.refuse(headings["se"], in_percent[0] & ~in_percent[1], cause, remedy)
    if "distribution" in headings:
        columns["distribution"] = _distributions(table, headings["distribution"])
    untouched = _still_in_a_joint(table, columns["value"])
    for row, own in enumerate(table.text(name)):
        if row in untouched:
            continue
        keys = {key: column[row] for key, column in columns.items() if column[row] is not None}
        if keys.get("distribution") in _NOT_DRAWN:
            keys = {key: cell for key, cell in keys.items() if key not in ("distribution", "se")}
        if "se" in keys and not keys.keys() >= {"lower", "upper"}:
            keys = {key: cell for key, cell in keys.items() if key not in ("lower", "upper")}
        where = f"cell {cell}" if (cell := table.cell(value, row)) else f"line {table.lines[row]}"
        yield own, f"{Path(table.file).name}, {where}", keys


def _still_in_a_joint(table: Table, values: list[Any]) -> set[int]:
    """The rows of an exported workbook that a `joint` draws, and that have not been edited.

    They are passed over, since a parameter that is stated again is held out of its joint.
    """
    if DRAWN_WITH not in table or AS_EXPORTED not in table:
        return set()
    rows = zip(_texts(table, DRAWN_WITH), values, _figures(table, AS_EXPORTED), strict=True)
    return {
        row
        for row, (joint, now, then) in enumerate(rows)
        if joint and isinstance(now, float) and isinstance(then, float)
        if math.isclose(now, then, rel_tol=1e-13)
    }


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
    errors = (isinstance(cell, str) and cell.startswith("#") for cell in cells)
    table.refuse(column, errors, "the cell holds an error", "Correct its formula.")
    spans = (isinstance(cell, str) and bool(_SPAN.fullmatch(cell)) for cell in cells)
    table.refuse(column, spans, "this looks like a range", "Give one number in each cell.")
    return cells


def _distributions(table: Table, column: str) -> list[Any]:
    names = [
        cell and plain_name(cell).replace("_", "").replace("-", "")
        for cell in _texts(table, column)
    ]
    unknown = (bool(name) and name not in (*_DISTRIBUTIONS, *_NOT_DRAWN) for name in names)
    remedy = "Give beta, gamma, lognormal, normal, uniform or fixed. Use `joint` for any other."
    table.refuse(column, unknown, "this distribution is not known", remedy)
    return [_DISTRIBUTIONS.get(name, name) for name in names]
