"""Read external evidence: patient rows, a published table, or a digitised curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, Problem, listing
from microsim.estimation.survival.design import Design
from microsim.estimation.survival.external import External
from microsim.estimation.survival.published import is_counts, read_counts, read_curve
from microsim.estimation.survival.sample import (
    Sample,
    layout_doubts,
    read_sample,
    read_weights,
    unit_of,
)
from microsim.model.compile.cohorts.figures import share_column
from microsim.numeric import Z95
from microsim.scenario.fit_file import provenance
from microsim.tables import Table, read_table
from microsim.tables.columns import find_column, time_column
from microsim.tables.endpoints import STANDARD_NAMES, FollowUp
from microsim.tables.rows import rows_where
from microsim.units import conversion, duration

Source: TypeAlias = str | Path | pd.DataFrame


@dataclass(frozen=True)
class Evidence:
    """What the user says of an external cohort. See `fit_survival`."""

    data: Source | None
    ratio: float | str | Sequence[float] | None
    since: float | None
    n: int | None
    at_risk: Source | None
    where: Mapping[str, object] | None
    time_unit: str | None
    sheet: str | None


def read_external(
    given: Evidence,
    trial_table: Table,
    trial: Sample,
    columns: Mapping[str, str | None],
    unit: str | None,
    **reading: str | None,
) -> tuple[External | None, list[Problem]]:
    """The cohort in the trial's unit of time, and warnings about it.

    `columns` are the trial's, as `read_sample` takes them, and its `weights`. `reading` is for
    `read_table`.
    """
    if given.data is None:
        if given.where or any(v is not None for k, v in vars(given).items() if k != "where"):
            cause = "an option describes an external cohort, but there is none"
            raise InputError.at(Place(item="--external"), cause, "Give its file.")
        return None, []
    log_ratio = _log_ratio(given.ratio)
    wanted = [
        name for name in (columns["time"], columns["event"], "time", "survival", "stop") if name
    ]
    table = read_table(given.data, [*wanted, *STANDARD_NAMES], sheet=given.sheet, **reading)
    table = rows_where(table, given.where or {})
    own = {key: name if name and name in table else None for key, name in columns.items()}
    value = columns["event_value"] if own["event"] else None
    time = own["time"] or time_column(table) or "time"
    found = FollowUp(table, time, own["event"], value, own["entry"]).completed()
    table = found.table
    stated = found.unit_given(given.time_unit, "--external-time-unit")
    own_unit, warnings = unit_of(stated, table, found.time)
    warnings += _counted_twice(table, trial_table)
    if own_unit and not unit:
        cause = f"the external cohort is in {own_unit}, and the trial's unit is not stated"
        raise InputError.at(Place(table.file), cause, "Give --time-unit.")
    rows, n, grouped, assumed = _rows(found, own, given, trial.design, warnings)
    if (trial.background is None) != (rows.background is None):
        cause = "the trial has a background hazard, and the external cohort has none"
        remedy = f"Give patient rows with the column '{columns['background']}'."
        raise InputError.at(Place(table.file), cause, remedy)
    rows = rows.in_units_of(conversion(unit, own_unit) if unit and own_unit else 1.0)
    if given.since:
        # A table's interval is used whole or not at all.
        before = rows.events.sum()
        rows = rows.rows(rows.entry >= given.since) if grouped else rows.after(given.since)
        if not (given.since > 0 and rows.events.any()):
            cause = f"the external cohort has no event after {given.since:g}"
            raise InputError.at(Place(item="--external-from"), cause, "Give a time within it.")
        if unit and own_unit not in (None, unit) and rows.events.sum() > 0.99 * before:
            cause = f"it is read as {duration(given.since, unit)}, which leaves out next to nothing"
            remedy = f"Give it in the trial's unit, not in {own_unit}."
            warnings.append(Problem(Place(item="--external-from"), cause, remedy))
    source = provenance(table, given.sheet, given.where)
    files = (table.file, *([str(given.at_risk)] if isinstance(given.at_risk, str | Path) else []))
    external = External(files, source, n, rows, grouped, log_ratio, assumed, own_unit)
    shared = trial.events & (trial.upper > external.start)
    if log_ratio is None and trial.design.levels_without(shared):
        cause = (
            f"it starts at {external.start:.4g}, after the trial's last event, "
            "so the ratio of their hazards cannot be estimated"
        )
        raise InputError.at(Place(table.file), cause, "State it with --external-ratio.")
    return external, [*table.warnings, *warnings]


def _counted_twice(table: Table, trial: Table) -> list[Problem]:
    """A warning if some of the cohort's rows are the trial's own."""
    same = (table.sha256, table.sheet) == (trial.sha256, trial.sheet)
    if not (shared := len({*table.lines} & {*trial.lines}) if same else 0):
        return []
    cause = f"{shared:,} of its rows are the trial's too, so they count twice and narrow the errors"
    return [Problem(Place(table.file), cause, "Separate them by --where and --external-where.")]


def _rows(
    found: FollowUp,
    own: Mapping[str, str | None],
    given: Evidence,
    design: Design,
    warnings: list[Problem],
) -> tuple[Sample, int, bool, tuple[str, ...]]:
    """The rows, the number of patients, whether they are grouped, and the covariates assumed."""
    table, time = found.table, found.time if found.time in found.table else None
    event = found.event or (None if own["upper"] else find_column(table, "event"))
    if time and (event or own["upper"]):
        if given.n or given.at_risk is not None:
            cause = "it has one row for each patient, so it needs no size or numbers at risk"
            raise InputError.at(Place(table.file), cause, "Leave out those options.")
        count = own["weights"] or find_column(table, "count")
        table, weights, doubts = read_weights(table, count, None)
        if weights and weights.robust:
            cause = "an external cohort's weights must be counts of patients"
            raise InputError.at(Place(table.file, item=f"column '{count}'"), cause, "Rename it.")
        design, assumed = _design_like(design, table, len(table))
        entry, upper, background = (
            found.entry or find_column(table, "entry"),
            own["upper"],
            own["background"],
        )
        rows, noticed = read_sample(
            table,
            design,
            time=time,
            event=event,
            event_value=found.event_value,
            entry=entry,
            upper=upper,
            background=background,
            weights=weights,
        )
        found = replace(found, table=table, event=event, entry=entry)
        used = [time, event or "", *(covariate.name for covariate in design.covariates)]
        warnings += [*doubts, *noticed, *layout_doubts(found, upper, count, used)]
        return rows, round(rows.patients.sum()), False, assumed
    column = share_column(table, incidence=False)
    if is_counts(table):
        published = read_counts(table)
    elif column or given.n or given.at_risk is not None:
        published = read_curve(table, time, column, given.n, given.at_risk, warnings)
    else:
        cause = f"its columns ({listing(table.header)}) are not those of external evidence"
        remedy = (
            "Give patient rows with the trial's columns of time and event; time and survival, "
            "with --external-n or --external-at-risk; or start, stop, n and r."
        )
        raise InputError.at(Place(table.file, table.header_line), cause, remedy)
    design, assumed = _design_like(design, None, len(published.time))
    rows = Sample(published.entry, published.time, published.upper, design, None, published.counts)
    if not rows.events.any():
        raise InputError.at(Place(table.file), "nobody has an event", "Check its columns.")
    return rows, published.n, published.counts is not None, assumed


def _design_like(design: Design, table: Table | None, rows: int) -> tuple[Design, tuple[str, ...]]:
    """Another cohort's rows in the terms of `design`, and the values assumed for what they lack.

    That is a category's reference level, the lower of two numbers, or else the design's mean.
    """
    columns, assumed = [np.empty((rows, 0))], []
    for covariate in design.covariates:
        name, levels = covariate.name, covariate.levels
        if table is not None and name in table:
            if not levels:
                read = table.events if table.holds_yes_no(name) else table.numbers
                columns.append(read(name).astype(float)[:, None])
                continue
            held = np.array([table.holding(name, level) for level in levels]).T
            if held.any():  # Otherwise it names something else, such as the registry itself.
                remedy = f"Use the trial's: {listing(levels)}."
                table.refuse(name, held.sum(axis=1) == 0, "the trial has no such level", remedy)
                columns.append(held[:, 1:].astype(float))
                continue
        own = design.matrix[:, design.terms.index(covariate.terms[0])]
        value = 0.0 if levels else own.min() if len(np.unique(own)) == 2 else own.mean()
        columns.append(np.full((rows, len(covariate.terms)), value))
        assumed.append(f"{name}={levels[0] if levels else format(value, '.4g')}")
    strata = np.zeros(rows, np.intp)
    return Design(design.covariates, np.hstack(columns), None, strata), tuple(assumed)


def _log_ratio(stated: float | str | Sequence[float] | None) -> tuple[float, float] | None:
    """Its mean and standard error, from a ratio, or from a ratio and its 95% limits."""
    if stated is None:
        return None
    try:
        values = np.array(stated.split(",") if isinstance(stated, str) else stated, float).ravel()
    except ValueError:
        values = np.empty(0)
    ratio, lower, upper = np.resize(values, 3) if len(values) in (1, 3) else np.zeros(3)
    if not 0 < lower <= ratio <= upper < np.inf:
        remedy = "Write it as 0.8, or with its 95% limits as 0.8,0.6,1.05."
        raise InputError.at(Place(item="--external-ratio"), f"{stated} is not a ratio", remedy)
    return float(np.log(ratio)), float(np.log(upper / lower) / (2 * Z95))
