"""`hazard: {file, draw}`: a posterior of whole survival curves."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np

from microsim.errors import InputError, Place
from microsim.hazards.composite import DrawnCurve
from microsim.model.checks.data_files import column_in_other_unit
from microsim.model.compile.binder import Binder
from microsim.model.compile.curves.kaplan_meier import SURVIVING
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.timings.curve import Curve
from microsim.numeric import NON_NEGATIVE, Domain, Floats
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.scenario.files import TABLE_OPTIONS
from microsim.scenario.samples import Sample, read_curves
from microsim.scenario.schema.basics import given_keys
from microsim.tables import Table
from microsim.tables.rows import rows_where

_LEAST = 1e-300
"""Stands in for a survival of 0, which no constant hazard reaches."""


def bind_drawn_curves(
    binder: Binder, spec: schema.Hazard, path: KeyPath, unit: str
) -> tuple[Curve, float]:
    """The curve of each draw, and the last time at which they are known, in `unit`."""
    given = given_keys(spec, "family")
    optional = {"time_unit", "where", "key", "time", "value", *TABLE_OPTIONS}
    if not binder.keys_fit(given, {"file", "draw"}, optional, path, "a sample of curves"):
        raise InputError
    place = binder.place((*path, "file"))
    time, survival = spec.key or str(spec.time or "time"), spec.value or "survival"
    table = binder.files.table(spec, place, [time, survival, *(spec.draw or ())])
    advice = "If it is, give the hazard `time_unit`."
    binder.warn((*path, "file"), column_in_other_unit(table, time, unit, advice))
    if (key := (repr(spec), spec.file, place.file)) not in (kept := binder.files.samples):
        label = " ".join([Path(str(spec.file)).stem, *(spec.where or {}).values()])
        twins = sum(
            isinstance(own, tuple) and own[0].label.startswith(label) for own in kept.values()
        )
        label += f" ({twins + 1})" * bool(twins)
        kept[key] = _read(rows_where(table, spec.where or {}), label, spec, time, survival, place)
    sample, times, accumulated = kept[key]
    ranks = Domain("the rank of a draw", 0, len(accumulated) - 1)
    row = Quantity(binder.draw_of(sample, path), ranks, binder.place(path))
    curve = Curve(partial(DrawnCurve, times, accumulated), {"row": row}, binder.place(path))
    return curve, times[-1]


def _read(
    table: Table, label: str, spec: schema.Hazard, time: str, survival: str, place: Place
) -> tuple[Sample, Floats, Floats]:
    """The sample, its times from 0, and the cumulative hazards of its mean and of each draw."""
    table.numbers(survival, SURVIVING)
    sample, first, shares = read_curves(table, label, spec.draw or (), [time], survival, place)
    order = np.argsort(times := first.numbers(time, NON_NEGATIVE))
    times, shares = times[order], shares[:, order]
    if times[0] > 0:
        times, shares = np.append(0, times), np.c_[np.ones(len(shares)), shares]
    if (np.diff(shares) > 1e-9).any() or (shares[:, 0] < 1 - 1e-9).any() or len(times) < 2:
        cause = "some draw's survival rises, or does not start from 1"
        raise InputError.at(place, cause, "Check that `value` names the column of survival.")
    accumulated = np.maximum.accumulate(-np.log(np.maximum(shares, _LEAST)), axis=1)
    return sample, times, accumulated - accumulated[:, :1]
