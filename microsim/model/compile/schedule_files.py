"""Schedules and piecewise hazards that a file holds."""

from __future__ import annotations

import numpy as np

from microsim.errors import InputError, listing
from microsim.model.checks.clocks import ages_on_other_clock
from microsim.model.checks.data_files import column_in_other_unit
from microsim.model.compile.binder import Binder
from microsim.numeric import NON_NEGATIVE, Domain
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.scenario.files import TABLE_OPTIONS
from microsim.tables import Table
from microsim.tables.cells import band_starts, plain_name
from microsim.tables.columns import trimmed, unit_named, words

FILE_KEYS = dict.fromkeys(("file", "key", "value", *TABLE_OPTIONS))


def schedule_from_file(
    binder: Binder, spec: schema.Schedule, path: KeyPath, domain: Domain
) -> schema.Schedule:
    """The schedule with its file's rows written out."""
    steps = {0.0: 1.0}  # Stands in for a faulty file's.
    with binder.collecting():
        if spec.steps or spec.linear:
            cause = "a schedule is written here or is in a file, and not both"
            raise InputError.at(binder.place(path), cause, "Keep one of them.")
        unit = "years" if spec.clock == "age" else binder.scenario.time_unit
        steps = _read(
            binder,
            spec,
            path,
            (spec.key, spec.value),
            domain,
            unit,
            "clock" in spec.model_fields_set,
        )
        first = min(steps)
        if first > 0 and spec.clock == "age":
            binder.age(path, first)  # Nobody may be younger than the table.
            steps = {0.0: steps.pop(first)} | steps
    return spec.model_copy(update=FILE_KEYS | {"steps": steps})


def piecewise_from_file(
    binder: Binder, spec: schema.Hazard, path: KeyPath, unit: str, has_clock: bool
) -> schema.Hazard:
    """The hazard with its file's `times` and `rates`. Raises `InputError` for a faulty file."""
    if spec.times is not None or spec.rates is not None:
        cause = "the rates are written here or are in a file, and not both"
        raise InputError.at(binder.place(path), cause, "Keep one of them.")
    rows = _read(binder, spec, path, (spec.key, spec.value), NON_NEGATIVE, unit, has_clock)
    return spec.model_copy(update=FILE_KEYS | {"times": list(rows), "rates": list(rows.values())})


def _read(
    binder: Binder,
    spec: schema.TableFile,
    path: KeyPath,
    named: tuple[str | None, str | None],
    domain: Domain,
    unit: str,
    has_clock: bool,
) -> dict[float, float]:
    """Each value by its time. The times are in `unit`, and the values are the only other column."""
    place = binder.place((*path, "file"))
    table = trimmed(binder.files.table(spec, place, list(filter(None, named))))
    key, value = named[0] or _times_column(table, named[1]), named[1]
    binder.warn((*path, "file"), column_in_other_unit(table, key, unit))
    if not has_clock:
        takes_none = "hazard_ratio" not in path and (
            "at_least" in path or path[2:3] == ("partitioned",)
        )
        binder.warn((*path, "file"), ages_on_other_clock(key, takes_none))
    others = [column for column in table.header if plain_name(column) != plain_name(key)]
    if value is None and len(others) != 1:
        cause = f"it is unclear which column holds the values ({listing(table.header)})"
        raise InputError.at(place, cause, "Name the columns with `key` and `value`.")
    times = np.array(band_starts(table.text(key)) or table.numbers(key, NON_NEGATIVE))
    falls = np.diff(times, prepend=-1) <= 0
    table.refuse(key, falls, "the times do not rise", "List each time once, in order.")
    return dict(
        zip(times.tolist(), table.numbers(value or others[0], domain).tolist(), strict=True)
    )


def _times_column(table: Table, value: str | None) -> str:
    """The first column, unless it holds the values or only a later one is named time or age."""
    columns = [c for c in table.header if plain_name(c) != plain_name(value or "")] or table.header
    bare = {c: [w for w in words(c) if w != "in" and not unit_named(w)] for c in columns}
    named = (column for column in columns if bare[column] in (["time"], ["age"]))
    return columns[0] if unit_named(columns[0]) else next(named, columns[0])
