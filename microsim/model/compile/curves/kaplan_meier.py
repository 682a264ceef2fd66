"""`family: kaplan_meier`: a curve from its points, or from patients' rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from microsim.errors import InputError, Place, listing
from microsim.hazards.composite import KaplanMeier
from microsim.model.checks import data_files
from microsim.model.compile.binder import Binder
from microsim.model.observed import enough_at_risk
from microsim.numeric import NON_NEGATIVE, Domain, Floats, spans_with_ties, with_ties
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.scenario.files import TABLE_OPTIONS
from microsim.scenario.schema.basics import given_keys
from microsim.tables import Table
from microsim.tables.cells import plain_name
from microsim.tables.columns import risk_column, share_column
from microsim.tables.doubts import Advice
from microsim.tables.rows import rows_where
from microsim.tables.survival import STANDARD_NAMES, FollowUp
from microsim.units import conversion

_ROW_KEYS = ("event", "event_value", "censored_value", "entry", "count")
SURVIVING = Domain("a share from 0 to 1 (85% is 0.85)", 0.0, 1.0)


def read_kaplan_meier(
    binder: Binder, spec: schema.Hazard, path: KeyPath, unit: str
) -> KaplanMeier | None:
    """The curve, with its times in `unit`. Raises `InputError` for a faulty file."""
    given = given_keys(spec, "family")
    optional = {"between", "time_unit", "where", "key" if spec.time is None else "time"}
    optional |= {*TABLE_OPTIONS, *(["value"] if spec.value else ["value", *_ROW_KEYS])}
    if not binder.keys_fit(given - {"event"}, {"file"}, optional, path, "a Kaplan-Meier hazard"):
        return None
    at, time = (*path, "file"), spec.key or str(spec.time or "time")
    place, survival = binder.place(at), spec.value or "survival"
    whole = binder.files.table(
        spec, place, [time, survival, spec.event or "event", *STANDARD_NAMES]
    )
    table, keys = rows_where(whole, spec.where or {}), {k: getattr(spec, k) for k in _ROW_KEYS}
    rows = FollowUp(table, Advice("`{key}`"), time, unit=spec.time_unit, whole=whole, **keys)
    rows = rows.completed()
    # ADTTE states its unit. A column's name only suggests one, and so gets a warning.
    own_unit = (plain_name(rows.time) == "aval" and rows.unit) or unit
    advice = "If it is, give the hazard `time_unit`."
    for column in rows.clocked:
        binder.warn(at, data_files.column_in_other_unit(table, column, own_unit, advice))
    binder.warn(at, data_files.longer_than_life(replace(rows, unit=own_unit)))
    if survival not in table and not spec.value and risk_column(table):
        survival = share_column(table, incidence=False) or survival
    if spec.value or (survival in table and not given & set(_ROW_KEYS)):
        points = _points(table, rows.time, survival)
    elif rows.event is None:
        cause = f"the table has neither survival nor events ({listing(table.header)})"
        remedy = "Name a curve's column with `value`, or patients' status with `event`."
        raise InputError.at(place, cause, remedy)
    else:
        points = _product_limit(rows, place)
        binder.warn(at, data_files.censoring_as_event(rows) + data_files.codes_as_censoring(rows))
        binder.warn(at, data_files.rows_unlike_patients(rows) + data_files.pooled_arms(rows))
    points = points[0] * conversion(own_unit, unit), points[1]
    if not (len(points[0]) and points[0][-1] > 0):
        raise InputError.at(place, "the curve has no time after 0", "Check the file.")
    return KaplanMeier.through_points(*points, steps=spec.between != "constant_hazard")


def _points(table: Table, time: str, survival: str) -> tuple[Floats, Floats]:
    """The curve's times and survival. Of two rows at one time, the second counts."""
    times, shares = table.numbers(time, NON_NEGATIVE), table.numbers(survival, SURVIVING)
    remedy = "List one curve in order of time, or choose its rows with `where`."
    table.refuse(time, np.diff(times, prepend=0) < 0, "the time goes back", remedy)
    remedy = "Correct it. For a curve clicked off a figure, use `microsim reconstruct`."
    table.refuse(survival, np.diff(shares, prepend=1) > 0, "survival rises", remedy)
    last = np.diff(times, append=np.inf) > 0
    return times[last], shares[last]


def _product_limit(rows: FollowUp, place: Place) -> tuple[Floats, Floats]:
    """Survival at each time of an event, and at the end of follow-up."""
    entry, ends, counts = rows.entries(), with_ties(rows.times()), rows.counts()
    if entry.any():
        entry, ends = spans_with_ties(entry, ends)
        if enough_at_risk(entry, ends, counts) > 0:
            remedy = "Give the curve's `time` and `survival`, which `microsim fit survival` writes."
            raise InputError.at(place, "these patients enter late, and too few at time 0", remedy)
    seen = (counts > 0) & ((entry < ends) | (entry == 0))
    entry, ends, counts, happened = entry[seen], ends[seen], counts[seen], rows.events()[seen]
    times, index = np.unique(ends, return_inverse=True)
    first = np.where(entry > 0, np.searchsorted(times, entry, "right"), 0)
    leaving, events = np.bincount(index, counts), np.bincount(index, counts * happened)
    at_risk = np.cumsum(np.bincount(first, counts, len(times)) - leaving) + leaving
    survival = np.cumprod(1 - events / at_risk)
    kept = (events > 0) | (times == times[-1])
    return times[kept], survival[kept]
