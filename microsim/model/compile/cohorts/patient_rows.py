"""A cohort with a row a patient."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from microsim.errors import listing
from microsim.model.checks.cohorts import (
    censoring_as_event,
    codes_as_censoring,
    no_competing_event,
    rows_never_at_risk,
    rows_unlike_patients,
)
from microsim.model.compile.cohorts.reading import Reading
from microsim.model.compile.cohorts.starting import read_covariates
from microsim.model.ir.expressions import Expression
from microsim.model.observed import PatientRows, default_times, enough_at_risk
from microsim.numeric import NON_NEGATIVE, SAME_TIME, Floats, with_ties
from microsim.scenario.files import TABLE_OPTIONS
from microsim.scenario.fit_file import fingerprint
from microsim.tables import Table
from microsim.tables.columns import holding
from microsim.tables.endpoints import FollowUp
from microsim.units import duration

_CENSORED = ("0", "censored", "censor", "false", "no")
_KEYS = (
    *("file", "time", "where", "times", "n", "event", "event_value", "censored_value"),
    *("entry", "covariates", "count"),
)
_MOST_COUNTED = 10_000_000


def read_patients(
    reading: Reading, table: Table, time: str, event: str, subgroup: Expression | None
) -> tuple[Floats, PatientRows]:
    spec = reading.spec
    reading.allow("a file with a row a patient", *_KEYS, *TABLE_OPTIONS)
    whole, table = table, reading.selected(table)
    found = FollowUp(table, time, event, spec.event_value, spec.entry).completed()
    table = found.table
    if spec.censored_value is None:
        reading = replace(reading, spec=spec.model_copy(update={"event_value": found.event_value}))
    if subgroup is not None:
        table = reading.in_subgroup(table, subgroup)
    reading.warn("file", rows_unlike_patients(table, reading.spec, time, event, found.entry))
    if spec.count:
        table = _repeated(reading, table, spec.count)
    if spec.n not in (None, len(table)):
        cause = f"n is {spec.n:,} but the file gives {len(table):,} patients"
        raise reading.error("n", cause, "Check the rows, or leave `n` out.")
    entry, origin = None, 0.0
    if found.entry:
        table, entry, origin = _entered(reading, table, time, found.entry)
    follow_up = with_ties(table.numbers(time, NON_NEGATIVE) * reading.factor)
    if not follow_up.any():
        raise reading.error("file", "every time is 0", "Name the column of follow-up as `time`.")
    reading.check_range(follow_up.max())

    end = min(follow_up.max(), reading.horizon)
    if spec.times:
        times = np.unique(spec.times) * reading.factor
        times = reading.within(times, end, "the horizon or the follow-up", "times")
    else:
        times = default_times(end, reading.binder.per_year)
    if origin and not len(times := times[times > origin]):
        if spec.times or end <= origin:
            cause = (
                f"too few have entered before {duration(origin, reading.binder.scenario.time_unit)}"
            )
            raise reading.error("entry", cause, "Compare at later `times`, within the horizon.")
        times = np.array([end])
    # A code may be in the file and yet in none of the chosen rows.
    for key in ("event_value", "censored_value"):
        if (value := getattr(spec, key)) is not None and (key, value) != ("censored_value", "0"):
            reading.matching(whole, event, value, key)
    events, competing = _outcomes(reading, table, event)
    rows = fingerprint(table, spec.sheet), frozenset(table.lines)
    covariates, lines = read_covariates(reading, table, [time, event]), tuple(table.lines)
    return times, PatientRows(follow_up, events, competing, rows, entry, origin, covariates, lines)


def _repeated(reading: Reading, table: Table, column: str) -> Table:
    """Each row as many times as the patients that it counts."""
    counts = table.numbers(column, NON_NEGATIVE)
    remedy = "Give counts of patients. Matching or propensity weights cannot be validated against."
    table.refuse(column, counts % 1 > 0, "a count is not a whole number", remedy)
    if not 0 < counts.sum() <= _MOST_COUNTED:
        remedy = f"Count from 1 to {_MOST_COUNTED:,}, or give the survival at some times, with `n`."
        raise reading.error("count", f"the rows count {counts.sum():,.0f} patients", remedy)
    return table.select(np.repeat(np.arange(len(table)), counts.astype(int)))


def _entered(
    reading: Reading, table: Table, time: str, column: str
) -> tuple[Table, Floats | None, float]:
    """The rows that are at risk once enough have entered, their entries, and that time."""
    entry, leaving = (table.numbers(name, NON_NEGATIVE) * reading.factor for name in (column, time))
    remedy = f"Measure '{column}' and '{time}' from the model's start: '{time}' is not a duration."
    table.refuse(column, entry * SAME_TIME > leaving, "entry is after exit", remedy)
    if not entry.any():
        return table, None, 0.0
    origin = enough_at_risk(entry, leaving)
    entry = np.maximum(entry, origin)
    kept = (leaving * SAME_TIME > entry) | (entry == 0)
    if not kept.any():
        raise reading.error("entry", "no row has any time at risk", remedy)
    reading.warn("entry", rows_never_at_risk(np.sum(~kept)))
    return table.select(kept), entry[kept], origin


def _outcomes(
    reading: Reading, table: Table, column: str
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Who had the event, and who a competing one."""
    spec, codes = reading.spec, sorted(set(table.labels(column)))
    named = None if spec.event_value is None else holding(table, column, spec.event_value)
    censored = None if spec.censored_value is None else holding(table, column, spec.censored_value)
    if named is not None and censored is not None and (named & censored).any():
        raise reading.error("censored_value", "it is also the `event_value`", "Correct one.")
    if spec.cause and named is not None and censored is None:
        usual = (holding(table, column, code) & ~named for code in _CENSORED)
        if (censored := next((rows for rows in usual if rows.any()), None)) is None:
            cause = f"it is unclear which of {listing(codes)} is censoring and which competes"
            raise reading.error("event", cause, "Name the `censored_value`, or 0 if none is.")
    if named is None:
        if spec.cause and censored is not None and len(codes) > 1 + censored.any():
            cause = f"it is unclear which of {listing(codes)} is the cause"
            raise reading.error("event", cause, "Name it as the `event_value`.")
        named = table.events(column) if censored is None else ~censored
        if censored is None:
            reading.warn("event", censoring_as_event(column))
    others = np.zeros(len(table), dtype=bool) if censored is None else ~(named | censored)
    if spec.cause:
        reading.warn("event", no_competing_event(others.sum()))
        return named, others
    if others.any():
        remedy = "Leave out `event_value` to count it as an event, or give the model's `cause`."
        table.refuse(column, others, "a code is neither the event nor censoring", remedy)
    if spec.event_value is not None and censored is None:
        reading.warn("event", codes_as_censoring(table, column, spec.event_value))
    return named, others
