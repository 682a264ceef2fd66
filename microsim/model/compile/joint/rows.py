"""A `joint` distribution that is the rows of a table, such as a posterior sample."""

from __future__ import annotations

from functools import partial

import numpy as np

from microsim.errors import InputError, suggest
from microsim.model.checks.data_files import few_draws, value_outside_its_draws
from microsim.model.compile.binder import Binder
from microsim.model.uncertainty import Uncertain
from microsim.numeric import Floats
from microsim.scenario import schema


def bind_rows(binder: Binder, label: str, spec: schema.Joint, values: Floats) -> Uncertain:
    """Each draw takes a whole row, with replacement. Raises `InputError` for a faulty file."""
    path = ("joint", label)
    for name in spec.columns or {}:
        if name not in spec.parameters:
            cause = f"'{name}' is not one of its `parameters`"
            binder.problem((*path, "columns", name), cause, suggest(name, spec.parameters))
    columns = [(spec.columns or {}).get(name, name) for name in spec.parameters]
    place = binder.place((*path, "file"))
    table = binder.files.table(spec, place, columns)
    rows = np.array([table.numbers(column) for column in columns])
    if len(table) < 2:
        raise InputError.at(place, "one row is not a distribution", "Give a row for each draw.")
    binder.warn((*path, "file"), few_draws(len(table)))
    for name, value, own in zip(spec.parameters, values, rows, strict=True):
        if name not in binder.variant.replaced:
            binder.warn(path, value_outside_its_draws(name, value, own))
    drawn, moved = partial(_whole_rows, rows), partial(_one_column, rows, values)
    return Uncertain(label, tuple(spec.parameters), values, "rows", drawn, moved=moved)


def _whole_rows(rows: Floats, uniforms: Floats) -> Floats:
    return rows[:, (uniforms[0] * rows.shape[1]).astype(np.intp)]


def _one_column(rows: Floats, values: Floats, index: int, probabilities: Floats) -> Floats:
    moved = np.repeat(values[:, None], len(probabilities), axis=1)
    moved[index] = np.quantile(rows[index], probabilities)
    return moved
