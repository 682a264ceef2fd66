"""`family: kaplan_meier`: a curve from its points, or from patients' rows."""

from __future__ import annotations

import numpy as np

from microsim.errors import InputError, listing
from microsim.hazards.composite import KaplanMeier
from microsim.model.checks.data_files import column_in_other_unit
from microsim.model.compile.binder import Binder
from microsim.numeric import NON_NEGATIVE, Domain, Floats, with_ties
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.scenario.files import TABLE_OPTIONS
from microsim.tables import Table
from microsim.tables.endpoints import STANDARD_NAMES, FollowUp, stated_unit
from microsim.tables.rows import rows_where

_SHARE = Domain("a share from 0 to 1 (85% is 0.85)", 0.0, 1.0)


def read_kaplan_meier(
    binder: Binder, spec: schema.Hazard, path: KeyPath, unit: str
) -> KaplanMeier | None:
    """The curve, whose times are taken to be in `unit`. Raises `InputError` for a faulty file."""
    given = {key for key, value in spec if value is not None and key != "family"}
    optional = {"between", "time_unit", "key", "value", "event", "where", *TABLE_OPTIONS}
    if not binder.keys_fit(given, {"file"}, optional, path, "a Kaplan-Meier hazard"):
        return None
    place, time = binder.place((*path, "file")), spec.key or "time"
    survival = spec.value or "survival"
    table = binder.files.table(
        spec, place, [time, survival, spec.event or "event", *STANDARD_NAMES]
    )
    table = rows_where(table, spec.where or {})
    if (stated := stated_unit(table)) not in (None, unit):
        cause = f"the column 'AVALU' says that the times are in {stated}, not {unit}"
        raise InputError.at(place, cause, f"Give the hazard `time_unit: {stated}`.")
    advice = "If it is, give the hazard `time_unit`."
    binder.warn((*path, "file"), column_in_other_unit(table, time, unit, advice))
    if spec.value or (survival in table and not spec.event):
        points = _points(table, time, survival)
    else:
        rows = FollowUp(table, time, spec.event).completed()
        if rows.event is None and "event" not in table:
            cause = f"the table has neither survival nor events ({listing(table.header)})"
            remedy = "Name a curve's column with `value`, or patients' status with `event`."
            raise InputError.at(place, cause, remedy)
        if rows.entry:
            remedy = "Give the curve's `time` and `survival`, which `fit survival` writes."
            raise InputError.at(place, "these patients enter late", remedy)
        points = _product_limit(rows)
    if not (len(points[0]) and points[0][-1] > 0):
        raise InputError.at(place, "the curve has no time after 0", "Check the file.")
    return KaplanMeier.through_points(*points, steps=spec.between != "constant_hazard")


def _points(table: Table, time: str, survival: str) -> tuple[Floats, Floats]:
    """The curve's times and survival. Of two rows at one time, the second counts."""
    times, shares = table.numbers(time, NON_NEGATIVE), table.numbers(survival, _SHARE)
    remedy = "List one curve in order of time, or choose its rows with `where`."
    table.refuse(time, np.diff(times, prepend=0) < 0, "the time goes back", remedy)
    remedy = "Correct it. For a curve clicked off a figure, use `microsim reconstruct`."
    table.refuse(survival, np.diff(shares, prepend=1) > 0, "survival rises", remedy)
    last = np.diff(times, append=np.inf) > 0
    return times[last], shares[last]


def _product_limit(rows: FollowUp) -> tuple[Floats, Floats]:
    """Survival at each time of an event, and at the end of follow-up."""
    follow_up = with_ties(rows.table.numbers(rows.time, NON_NEGATIVE))
    happened = rows.table.events(rows.event or "event", rows.event_value)
    times, index, leaving = np.unique(follow_up, return_inverse=True, return_counts=True)
    events = np.bincount(index, happened)
    survival = np.cumprod(1 - events / leaving[::-1].cumsum()[::-1])
    kept = (events > 0) | (times == times[-1])
    return times[kept], survival[kept]
