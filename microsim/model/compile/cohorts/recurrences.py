"""A cohort whose endpoint is a mean count, from a file with a row for each stay."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from microsim.errors import InputError, Place, listing
from microsim.model.checks import data_files
from microsim.model.checks.cohorts import (
    count_without_deaths,
    recurrences_at_once,
    recurrences_only,
    times_like_gaps,
)
from microsim.model.compile.cohorts.patient_rows import compared_times
from microsim.model.compile.cohorts.reading import Reading
from microsim.model.compile.cohorts.starting import read_covariates
from microsim.model.ir.expressions import Expression
from microsim.model.observed import PatientRows, Recurrences
from microsim.numeric import Floats, with_ties
from microsim.scenario.files import TABLE_OPTIONS
from microsim.scenario.fit_file import fingerprint
from microsim.tables import Table
from microsim.tables.cells import CENSORED, code
from microsim.tables.columns import find_column, time_column
from microsim.tables.doubts import PATIENT_NAMES, Advice
from microsim.tables.survival import TIME, Flags, FollowUp, unit_of
from microsim.units import PER_YEAR

COLUMNS = ["patient", "id", "stop", "tstop", "time", "to", "status", "event"]
"""The names that tell such a file's header from a title above it."""
_KEYS = ("file", "time", "where", "times", "n", "event", "event_value", "censored_value")
_NOTHING = {"censored", "censor", "cens"}


def read_recurrences(
    reading: Reading, advice: Advice, subgroup: Expression | None
) -> tuple[Reading, tuple[Floats, PatientRows]]:
    """The reading with the file's unit, the times to compare, and each patient's follow-up."""
    spec = reading.spec
    if spec.file is None or spec.until or spec.cause:
        cause = "a mean count needs a `file` of stays, and takes no `until` or `cause`"
        raise reading.error("mean_count", cause, "Give each endpoint a cohort of its own.")
    reading.allow("a mean count", *_KEYS, "patient", "covariates", *TABLE_OPTIONS)
    table = reading.selected(reading.table("file", COLUMNS))
    who = _named(table, spec.patient or find_column(table, *PATIENT_NAMES), "patient")
    stop = (
        spec.time or find_column(table, "stop", "tstop", besides=[*PER_YEAR]) or time_column(table)
    )
    stop = _named(table, stop, "time")
    reading = replace(reading, time_unit=unit_of(spec.time_unit, table, stop)[0])
    reading.warn("time_unit", data_files.column_in_other_unit(table, stop, reading.time_unit))
    is_long = _is_long(table, who, stop)
    table = _in_order(table, who, stop, is_long)
    if subgroup is not None:
        kept = reading.in_subgroup(table.select(_firsts(table, who)), subgroup).labels(who)
        table = table.select(np.isin(table.labels(who), kept))
    first, times = _firsts(table, who), with_ties(table.numbers(stop, TIME) * reading.factor)
    last, patient = np.roll(first, -1), np.cumsum(first) - 1
    _check_follow_up(table, stop, first)
    column, counted, died = _outcomes(reading, table, advice, is_long)
    remedy = "Check the codes: any but the counted transition and censoring means death."
    table.refuse(column, died & ~last, "the patient dies here, and has a later row", remedy)
    if spec.n not in (None, first.sum()):
        cause = f"n is {spec.n:,} but the file gives {first.sum():,} patients"
        raise reading.error("n", cause, "Check the rows, or leave `n` out.")
    covariates = read_covariates(reading, table.select(first), [who, stop, column])
    reading.warn("file", data_files.pooled_arms(FollowUp(table, advice, stop, column)))
    processes = reading.binder.scenario.processes.values()
    mortal = any(state.death for process in processes for state in process.states.values())
    reading.warn("file", count_without_deaths(mortal and not died.any() and code(column) != "to"))
    again = counted & np.roll(counted, 1) & ~first & (times == np.roll(times, 1))
    reading.warn("file", recurrences_at_once(again.sum()))
    reading.warn("file", recurrences_only(all(counted[last])))
    latest_line = np.maximum.reduceat(np.array(table.lines), np.flatnonzero(first))
    ends_early = (
        ~(counted | last) & (times < times[last][patient]) & (latest_line[patient] == table.lines)
    )
    reading.warn("file", times_like_gaps(0 if _start(table) else ends_early.sum()))
    rows = PatientRows(
        times[last],
        died[last],
        np.zeros(first.sum(), bool),
        (fingerprint(table, spec.range or spec.sheet), frozenset(table.lines)),
        covariates=covariates,
        recurrences=Recurrences(patient[counted], times[counted]),
    )
    return reading, (compared_times(reading, times), rows)


def _named(table: Table, column: str | None, key: str) -> str:
    if column is None:
        cause = f"none of the columns ({listing(table.header)}) has a usual name for the {key}"
        remedy = f"Name it as `{key}` (--{key})."
        raise InputError.at(Place(table.file, table.header_line), cause, remedy)
    return column


def _is_long(table: Table, who: str, stop: str) -> bool:
    """Whether a `status` of 0 undoes the move in `to`, as in mstate's long format.

    It is something else, such as who died, if a patient goes on after a stay with no 1.
    """
    if not ("to" in table and "status" in table and table.aside().holds_yes_no("status")):
        return False
    patient, time = np.unique(table.labels(who), return_inverse=True)[1], table.numbers(stop, TIME)
    stays, stay = np.unique(np.column_stack([patient, time]), axis=0, return_inverse=True)
    moved = np.bincount(stay.ravel(), table.events("status")) > 0
    return bool(moved[:-1][np.diff(stays[:, 0]) == 0].all())


def _in_order(table: Table, who: str, stop: str, is_long: bool) -> Table:
    """By patient and time. In mstate's long format, a stay keeps only the move that it made."""
    patient, time = np.unique(table.labels(who), return_inverse=True)[1], table.numbers(stop, TIME)
    start = _start(table)
    began = table.numbers(start, TIME) if start else time
    if not is_long:
        return table.select(np.lexsort((began, time, patient)))
    order = np.lexsort((~table.events("status"), began, time, patient))
    stays = np.column_stack([patient, time, began])[order]
    return table.select(order[(stays != np.roll(stays, 1, axis=0)).any(axis=1)])


def _start(table: Table) -> str | None:
    return find_column(table, "start", "tstart", besides=[*PER_YEAR])


def _firsts(table: Table, who: str) -> Flags:
    labels = np.array(table.labels(who))
    return np.append(True, labels[1:] != labels[:-1])


def _check_follow_up(table: Table, stop: str, first: Flags) -> None:
    """Where the rows have starts, refuse late entry, gaps and overlaps of over a day in a year."""
    if start := _start(table):
        stops = table.numbers(stop, TIME)
        apart = np.abs(table.numbers(start, TIME) - np.where(first, 0, np.roll(stops, 1)))
        cause = "the row does not start at 0, or where the patient's last one stops"
        remedy = "A mean count needs each patient followed without a break from the model's start."
        table.refuse(start, apart > stops.max() / 365, cause, remedy)


def _outcomes(
    reading: Reading, table: Table, advice: Advice, is_long: bool
) -> tuple[str, Flags, Flags]:
    """The column that says how each row ends, which rows count, and which end in death."""
    spec, processes = reading.spec, reading.binder.scenario.processes
    column = _named(table, spec.event or find_column(table, "to", "status", "event"), "event")
    states = {code(name): state for p in processes.values() for name, state in p.states.items()}
    cells = np.array([code(cell) for cell in table.text(column)])
    if spec.event_value is None and (
        code(column) == "to" or any(c.isalpha() for c in states.keys() & cells)
    ):
        nothing = table.missing(column) | np.isin(
            cells, [*_NOTHING, code(spec.censored_value or "")]
        )
        if is_long:
            nothing |= ~table.events("status")
        remedy = (
            f"Use the model's states ({listing(states, 12)}). If this is the event that is "
            f"counted, give it as {advice.key('event_value')}, and if censoring, as "
            f"{advice.key('censored_value')}."
        )
        unknown = ~nothing & ~np.isin(cells, list(states))
        table.refuse(column, unknown, "the model has no such state", remedy)
        wanted = [code(state) for own in spec.mean_count.values() for state in own]
        deaths = [name for name, state in states.items() if state.death]
        return column, ~nothing & np.isin(cells, wanted), ~nothing & np.isin(cells, deaths)
    if (spec.event_value, spec.censored_value) == (None, None) and table.holds_yes_no(column):
        return column, table.events(column), np.zeros(len(table), bool)
    codes = spec.event_value or "1", spec.censored_value or "0"
    counted, died = FollowUp(table, advice, "time", column, *codes).outcomes()
    if spec.censored_value is None:
        died &= [not CENSORED.match(cell) for cell in table.text(column)]
        cause = "no row is censored, so this code may mean either censoring or death"
        remedy = f"Name the code for censoring with {advice.key('censored_value')}, used or not."
        table.refuse(column, died & (counted | died).all(), cause, remedy)
    return column, counted, died
