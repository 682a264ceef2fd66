"""From a cohort's keys to an `ObservedCohort`: its endpoint, subgroup and form of data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from microsim.errors import InputError, Place, listing, suggest
from microsim.model.checks.cohorts import fitted_to_cohort
from microsim.model.checks.data_files import column_in_other_unit, pooled_arms
from microsim.model.compile.binder import Binder
from microsim.model.compile.cohorts.figures import (
    RISK_COLUMNS,
    RISK_KEYS,
    read_figures,
    stated_figures,
    stated_size,
)
from microsim.model.compile.cohorts.patient_rows import read_patients
from microsim.model.compile.cohorts.reading import Reading
from microsim.model.compile.cohorts.recurrences import read_recurrences
from microsim.model.compile.cohorts.starting import read_baseline
from microsim.model.compile.endpoints import bind_endpoint
from microsim.model.ir.expressions import Expression
from microsim.model.observed import Digitised, Figures, ObservedCohort, PatientRows
from microsim.numeric import Floats
from microsim.scenario import schema
from microsim.scenario.files import TABLE_OPTIONS
from microsim.tables import Table
from microsim.tables.columns import share_column, time_column
from microsim.tables.doubts import Advice
from microsim.tables.survival import FollowUp

_ADVICE = Advice(
    "`{key}` (--{flag})",
    recurrences="If the rows are recurrences, give `mean_count` (--mean-count).",
)
MOST_FIGURES = 20
"""A file with more rows than this may be a digitised curve without saying so."""


def bind_cohorts(binder: Binder, horizon: float) -> tuple[ObservedCohort, ...]:
    """The observed cohorts of `validation`, read for a model that is followed until `horizon`."""
    cohorts = []
    for name, spec in binder.scenario.validation.items():
        if spec.measure is not None:  # A target is a part of its strategy's arm.
            _strategy(binder, name, spec)
            continue
        with binder.collecting():
            cohorts.append(bind_cohort(binder, name, spec, horizon))
    return tuple(cohorts)


def _strategy(binder: Binder, name: str, spec: schema.Cohort) -> str:
    """The strategy that the observed patients had. Any fault is noted."""
    scenario, path = binder.scenario, ("validation", name)
    strategy = spec.strategy or next(iter(scenario.strategies))
    if spec.strategy is None and len(scenario.strategies) > 1:
        remedy = f"Say which these patients had (--strategy): {listing(scenario.strategies)}."
        binder.problem(path, "the key 'strategy' is missing", remedy)
    elif strategy not in scenario.strategies:
        cause = f"unknown strategy '{strategy}'"
        binder.problem((*path, "strategy"), cause, suggest(strategy, scenario.strategies))
    return strategy


def bind_cohort(binder: Binder, name: str, spec: schema.Cohort, horizon: float) -> ObservedCohort:
    """One observed cohort. A fault in its data raises `InputError`, and others are noted."""
    strategy = _strategy(binder, name, spec)
    reading = Reading(binder, name, spec, horizon, spec.time_unit)
    if spec.rows is not None or spec.measure is not None:
        remedy = "List them under the scenario's `validation`, with the name of their `measure`."
        raise reading.error("rows", "these are figures of a measure", remedy)
    until, cause_states, counted = (
        bind_endpoint(binder, getattr(spec, key), ("validation", name, key))
        for key in ("until", "cause", "mean_count")
    )
    subgroup = None if spec.subgroup is None else reading.at_start(spec.subgroup, "subgroup")
    data: PatientRows | Figures | Digitised
    if spec.mean_count:
        reading, (times, data) = read_recurrences(reading, _ADVICE, subgroup)
    elif spec.file is None:
        times, data = stated_figures(reading)
    else:
        reading, (times, data) = _read_file(reading, subgroup)
    return ObservedCohort(
        name=name,
        kind=_kind(reading, data),
        strategy=strategy,
        source=spec.source,
        place=reading.place(),
        endpoint=tuple(sorted({*until, *cause_states})),
        cause=cause_states,
        subgroup=subgroup,
        subgroup_text=spec.subgroup,
        tolerance=spec.tolerance,
        time_unit=reading.time_unit,
        times=times,
        times_stated=bool(spec.times) or isinstance(data, Figures),
        data=data,
        baseline=read_baseline(reading),
        counted=counted,
    )


def wanted_columns(spec: schema.Cohort) -> list[str]:
    """The names that tell a cohort's header from a title above it."""
    return [spec.time or "time", spec.event or "event", spec.column or "survival", "incidence"]


def _kind(reading: Reading, data: PatientRows | Figures | Digitised) -> str:
    """The cohort's kind. An external one is internal if a hazard was fitted to its patients."""
    spec = reading.spec
    if spec.kind == "external" and isinstance(data, PatientRows):
        found = fitted_to_cohort(reading.binder.files, data.rows[0], spec.where or {})
        reading.warn("kind", found)
        return "internal" if found else spec.kind
    return spec.kind


def _read_file(
    reading: Reading, subgroup: Expression | None
) -> tuple[Reading, tuple[Floats, PatientRows | Figures | Digitised]]:
    """The reading with the file's unit, the times to compare, and the cohort's data.

    Its columns decide whether the file holds patients, published figures or a digitised curve.
    """
    spec = reading.spec
    whole = reading.table("file", wanted_columns(spec))
    codes = spec.event_value, spec.censored_value
    time: str | None = spec.time or time_column(whole)
    rows = FollowUp(
        reading.selected(whole), _ADVICE, time or "time", spec.event, *codes, spec.entry, spec.count
    )
    rows = replace(rows, unit=spec.time_unit, whole=whole).completed()
    table, time = rows.table, time or (rows.time if rows.time in whole else None)
    reading = replace(reading, time_unit=rows.unit)
    for clocked in rows.clocked:
        reading.warn("time_unit", column_in_other_unit(table, clocked, rows.unit))
    event = spec.event or (None if spec.column else rows.event)
    column = spec.column or (None if spec.event else share_column(table, bool(spec.cause)))
    header = Place(table.file, table.header_line)
    if event and column:
        cause = f"with both '{event}' and '{column}', a row may be a patient or a point on a curve"
        raise InputError.at(header, cause, "Name the one to use, as `event` or as `column`.")

    def time_or_refuse() -> str:
        if time is None:
            cause = f"none of the columns ({listing(table.header)}) is named time"
            raise InputError.at(header, cause, "Name the column of times as `time` (--time).")
        return time

    if event:
        return reading, read_patients(reading, replace(rows, time=time_or_refuse()), subgroup)
    reading.warn("file", pooled_arms(rows))
    if _is_digitised(reading, table, time, column):
        return reading, _digitised(reading, table)
    if column:
        return reading, read_figures(reading, table, time_or_refuse(), column)
    share = "incidence" if spec.cause else "survival"
    cause = f"none of the columns ({listing(table.header)}) is named event or {share}"
    remedy = (
        f"Name the column of events as `event` (--event) or that of {share} as `column` (--column)."
        " A cumulative incidence needs its `cause`, and a clicked curve `n` or `at_risk`."
    )
    raise InputError.at(header, cause, remedy)


def _is_digitised(reading: Reading, table: Table, time: str | None, column: str | None) -> bool:
    """Whether the file is a curve that was clicked off a figure.

    Unless `digitised` says, it is if it has many points and either a risk table or a digitiser's
    flaws.
    """
    spec = reading.spec
    if spec.digitised is not None:
        return spec.digitised
    if spec.cause or len(table) <= MOST_FIGURES:
        return False
    if spec.at_risk or spec.total_events is not None:
        return True
    if time is None or column is None:
        return len(table.header) == 2 and len(set(table.text(table.header[1]))) > MOST_FIGURES / 2
    times, shares = table.numbers(time), table.numbers(column)
    order = np.argsort(times, kind="stable")
    flawed = (np.diff(times[order]) == 0) | (np.diff(shares[order]) > 0)
    # Figures for several groups also repeat their times, but then nearly all of them.
    return bool(times.min() < 0 or flawed.any()) and not _regular(times)


def _regular(times: Floats) -> bool:
    steps = np.diff(np.unique(times))
    return bool(np.allclose(steps, steps[:1], rtol=1e-3))


def _digitised(reading: Reading, table: Table) -> tuple[Floats, Digitised]:
    spec = reading.spec
    keys = ("file", "time", "where", "times", "column", "n", "digitised", "total_events")
    reading.allow("a digitised curve", *keys, *RISK_KEYS, *TABLE_OPTIONS)
    if spec.cause:
        remedy = "Give its values at some times, with `n` and any numbers at risk."
        raise reading.error("cause", "patients cannot be rebuilt from an incidence curve", remedy)
    spec = spec.model_copy(update={"n": stated_size(reading, table)})
    if not (spec.n or spec.at_risk):
        remedy = "Give `n` (--n) or, better, the numbers `at_risk` (--at-risk)."
        raise reading.error(
            "n", "this is a digitised curve, and the size of its cohort is not known", remedy
        )
    at_risk = None
    if isinstance(spec.at_risk, str):
        at_risk = reading.table("at_risk", RISK_COLUMNS)
    times = np.unique(spec.times or []) * reading.factor
    times = reading.within(times, reading.horizon, "the horizon", "times")
    return times, Digitised(table, at_risk, spec, reading.factor)
