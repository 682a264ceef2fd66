"""A cohort whose file has a row for each patient."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from microsim.errors import listing
from microsim.model.checks import data_files
from microsim.model.checks.cohorts import no_competing_event, rows_never_at_risk, times_too_early
from microsim.model.compile.cohorts.reading import Reading
from microsim.model.compile.cohorts.starting import read_covariates
from microsim.model.ir.expressions import Expression
from microsim.model.observed import PatientRows, default_times, enough_at_risk
from microsim.numeric import SAME_TIME, Floats, with_ties
from microsim.scenario.files import TABLE_OPTIONS
from microsim.scenario.fit_file import fingerprint
from microsim.tables.survival import Flags, FollowUp
from microsim.units import duration

_CENSORED = ("0", "censored", "censor", "false", "no")
_KEYS = (
    *("file", "time", "where", "times", "n", "event", "event_value", "censored_value"),
    *("entry", "covariates", "count"),
)
_MOST_COUNTED = 10_000_000


def read_patients(
    reading: Reading, found: FollowUp, subgroup: Expression | None
) -> tuple[Floats, PatientRows]:
    """The times at which to compare, and the patients of the subgroup, all in model time."""
    spec = reading.spec
    reading.allow("a file with a row a patient", *_KEYS, *TABLE_OPTIONS)
    if subgroup is not None:
        found = replace(found, table=reading.in_subgroup(found.table, subgroup))
    chosen, found = found, _repeated(reading, found)
    if spec.n not in (None, len(found.table)):
        cause = f"n is {spec.n:,} but the file gives {len(found.table):,} patients"
        raise reading.error("n", cause, "Check the rows, or leave `n` out.")
    found, entry, origin = _entered(reading, found)
    table, follow_up = found.table, with_ties(found.times() * reading.factor)
    times, end = compared_times(reading, follow_up), min(follow_up.max(), reading.horizon)
    if origin and not len(times := times[times > origin]):
        if spec.times or end <= origin:
            cause = (
                f"too few have entered before {duration(origin, reading.binder.scenario.time_unit)}"
            )
            raise reading.error("entry", cause, "Compare at later `times`, within the horizon.")
        times = np.array([end])
    events, competing = _outcomes(reading, found)
    rows = fingerprint(table, spec.range or spec.sheet), frozenset(table.lines)
    covariates = read_covariates(reading, table, [found.time, found.event or ""])
    reading.warn("file", data_files.rows_unlike_patients(chosen, split=not covariates))
    reading.warn("file", data_files.pooled_arms(chosen))
    lines = tuple(table.lines)
    return times, PatientRows(follow_up, events, competing, rows, entry, origin, covariates, lines)


def compared_times(reading: Reading, follow_up: Floats) -> Floats:
    """The cohort's `times` in model time, or else the usual ones within its follow-up."""
    if not follow_up.any():
        raise reading.error("file", "every time is 0", "Name the column of follow-up as `time`.")
    reading.check_range(follow_up.max())
    end = min(follow_up.max(), reading.horizon)
    if not reading.spec.times:
        return default_times(end, reading.binder.per_year)
    times = np.unique(reading.spec.times) * reading.factor
    times = reading.within(times, end, "the horizon or the follow-up", "times")
    reading.warn("times", times_too_early(times[-1], end, reading.binder.scenario.time_unit))
    return times


def _repeated(reading: Reading, found: FollowUp) -> FollowUp:
    """Each row as many times as the patients that it counts."""
    if not found.count:
        return found
    if (counts := found.counts()).sum() > _MOST_COUNTED:
        remedy = f"Count from 1 to {_MOST_COUNTED:,}, or give the survival at some times, with `n`."
        raise reading.error("count", f"the rows count {counts.sum():,.0f} patients", remedy)
    rows = np.repeat(np.arange(len(counts)), counts.astype(int))
    return replace(found, table=found.table.select(rows))


def _entered(reading: Reading, found: FollowUp) -> tuple[FollowUp, Floats | None, float]:
    """The rows that are at risk once enough have entered, their entries, and that time."""
    if not (entry := found.entries() * reading.factor).any():
        return found, None, 0.0
    leaving = found.times() * reading.factor
    origin = enough_at_risk(entry, leaving)
    entry = np.maximum(entry, origin)
    kept = (leaving * SAME_TIME > entry) | (entry == 0)
    if not kept.any():
        remedy = f"Measure '{found.entry}' and '{found.time}' from the model's start."
        raise reading.error("entry", "no row has any time at risk", remedy)
    reading.warn("entry", rows_never_at_risk(np.sum(~kept)))
    return replace(found, table=found.table.select(kept)), entry[kept], origin


def _outcomes(reading: Reading, found: FollowUp) -> tuple[Flags, Flags]:
    """Who had the event, and who a competing one."""
    reading.warn("event", data_files.censoring_as_event(found))
    if not reading.spec.cause:
        reading.warn("event", data_files.codes_as_censoring(found))
        return found.events(), np.zeros(len(found.table), dtype=bool)
    table, column = found.table, found.event or "event"
    codes = sorted(set(table.labels(column)))
    if found.event_value is not None and found.censored_value is None:
        named = found.events()
        usual = (code for code in _CENSORED if (table.holding(column, code) & ~named).any())
        if (censored := next(usual, None)) is None:
            cause = f"it is unclear which of {listing(codes)} is censoring and which competes"
            raise reading.error("event", cause, "Name the `censored_value`, or 0 if none is.")
        found = replace(found, censored_value=censored)
    events, competing = found.outcomes()
    if found.event_value is None and found.censored_value and len(codes) > 1 + (~events).any():
        cause = f"it is unclear which of {listing(codes)} is the cause"
        raise reading.error("event", cause, "Name it as the `event_value`.")
    reading.warn("event", no_competing_event(competing.sum()))
    return events, competing
