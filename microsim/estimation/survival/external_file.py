"""Read external evidence: patient rows, a published table, or a digitised curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, Problem, listing
from microsim.estimation.reconstruct.risk_file import RISK_COLUMNS
from microsim.estimation.survival.design import Design
from microsim.estimation.survival.external import External
from microsim.estimation.survival.published import is_counts, read_counts, read_curve
from microsim.estimation.survival.sample import Sample, read_sample, read_weights
from microsim.numeric import Z95
from microsim.scenario.fit_file import provenance
from microsim.tables import Table, read_table
from microsim.tables.cells import code, plain_name
from microsim.tables.columns import find_column, risk_column, share_column, time_column
from microsim.tables.doubts import Advice, as_warnings
from microsim.tables.rows import rows_where
from microsim.tables.survival import STANDARD_NAMES, FollowUp
from microsim.units import conversion, duration

Source: TypeAlias = str | Path | pd.DataFrame
_ADVICE = Advice(
    "--external-{flag}",
    count="If it holds counts of patients, rename it count.",
    entry="If it holds late entry, rename it entry.",
)


@dataclass(frozen=True)
class Evidence:
    """Holds the `external` arguments of `fit_survival`, as the user gave them."""

    data: Source | None
    ratio: float | str | Sequence[float] | None
    since: float | None
    n: int | None
    at_risk: Source | None
    where: Mapping[str, object] | None
    time_unit: str | None
    sheet: str | None
    event_value: str | None
    censored_value: str | None


def read_external(
    given: Evidence,
    theirs: FollowUp,
    trial: Sample,
    background: str | None,
    **reading: Any,
) -> tuple[External | None, list[Problem]]:
    """Read the external cohort in the trial's unit of time, and give warnings about it.

    `theirs` are the trial's rows, whose columns' names the cohort may share, as it may share
    `background`. `reading` is for `read_table`.
    """
    if given.data is None:
        if given.where or any(v is not None for k, v in vars(given).items() if k != "where"):
            cause = "an option describes an external cohort, but there is none"
            raise InputError.at(Place(item="--external"), cause, "Give its file.")
        return None, []
    log_ratio = _log_ratio(given.ratio)
    wanted = [theirs.time, theirs.event or "event", "time", "survival", "stop", *STANDARD_NAMES]
    table = read_table(given.data, wanted, sheet=given.sheet, **reading)
    found = _like_the_trial(rows_where(table, given.where), theirs, given)
    table, unit, own_unit = found.table, theirs.unit, found.unit
    warnings = _counted_twice(table, theirs.table)
    if not own_unit:
        warnings += as_warnings(table.file, replace(found, unit=unit).longer_than_life())
    if own_unit and not unit:
        cause = f"the external cohort is in {own_unit}, and the trial's unit is not stated"
        raise InputError.at(Place(table.file), cause, "Give --time-unit.")
    risk = None if given.at_risk is None else read_table(given.at_risk, RISK_COLUMNS, **reading)
    warnings += risk.warnings if risk else ()
    rows, n, grouped, assumed = _rows(
        found, _shared(table, background), given.n, risk, trial.design, warnings
    )
    if (trial.background is None) != (rows.background is None):
        cause = "the trial has a background hazard, and the external cohort has none"
        remedy = f"Give patient rows with the column '{background}'."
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


def _like_the_trial(table: Table, trial: FollowUp, given: Evidence) -> FollowUp:
    """Choose the cohort's columns: the trial's names where it has them, or else usual names.

    The trial's codes are used only for a column of events that holds the same ones.
    """
    event, codes = _shared(table, trial.event), (given.event_value, given.censored_value)
    alike = event and len({frozenset(map(code, t.text(event))) for t in (table, trial.table)}) == 1
    if (alike or plain_name(event or "") == "cnsr") and codes == (None, None):
        codes = trial.event_value, trial.censored_value
    time = _shared(table, trial.time) or time_column(table) or "time"
    entry, count, upper = (_shared(table, c) for c in (trial.entry, trial.count, trial.upper))
    found = FollowUp(table, _ADVICE, time, event, *codes, entry, count, upper, given.time_unit)
    found = found.completed()
    entry, count = found.entry or find_column(table, "entry"), count or find_column(table, "count")
    return replace(found, entry=entry, count=count)


def _shared(table: Table, column: str | None) -> str | None:
    """Give `column` if the table has it too, or else None."""
    return column if column and column in table else None


def _counted_twice(table: Table, trial: Table) -> list[Problem]:
    """Warn if some of the cohort's rows are the trial's own, from the same lines of one file."""
    same = (table.sha256, table.sheet) == (trial.sha256, trial.sheet)
    if not (shared := len({*table.lines} & {*trial.lines}) if same else 0):
        return []
    cause = f"{shared:,} of its rows are the trial's too, so they count twice and narrow the errors"
    return [Problem(Place(table.file), cause, "Separate them by --where and --external-where.")]


def _rows(
    found: FollowUp,
    background: str | None,
    n: int | None,
    risk: Table | None,
    design: Design,
    warnings: list[Problem],
) -> tuple[Sample, int, bool, tuple[str, ...]]:
    """Read the cohort as patient rows, counts of survivors, or a published curve.

    It gives the rows, the number of patients, whether the rows are grouped, and the covariates that
    were assumed. `n` and `risk` are any stated size and table of numbers at risk.
    """
    table, time = found.table, found.time if found.time in found.table else None
    column = share_column(table, incidence=False)
    if time and (found.event or found.upper) and not (column and risk_column(table)):
        if n or risk:
            cause = "it has one row for each patient, so it needs no size or numbers at risk"
            raise InputError.at(Place(table.file), cause, "Leave out those options.")
        found, weights, _ = read_weights(found)
        design, assumed = _design_like(design, found.table, warnings)
        rows, noticed = read_sample(found, design, background, weights)
        warnings += noticed
        return rows, round(rows.patients.sum()), False, assumed
    if is_counts(table):
        published = read_counts(table)
    elif column or n or risk:
        published = read_curve(table, time, column, n, risk, warnings)
    else:
        cause = f"its columns ({listing(table.header)}) are not those of external evidence"
        remedy = (
            "Give patient rows with the trial's columns of time and event; time and survival, "
            "with --external-n or --external-at-risk; or start, stop, n and r."
        )
        raise InputError.at(Place(table.file, table.header_line), cause, remedy)
    design, assumed = _design_like(design, published.rows, warnings)
    doubts = (*found.other_units(), *found.pooled("start", "stop", "n", "r", column))
    warnings += as_warnings(table.file, doubts)
    rows = Sample(published.entry, published.time, published.upper, design, None, published.counts)
    if not rows.events.any():
        raise InputError.at(Place(table.file), "nobody has an event", "Check its columns.")
    return rows, published.n, published.counts is not None, assumed


def _design_like(
    design: Design, table: Table, warnings: list[Problem]
) -> tuple[Design, tuple[str, ...]]:
    """Read another cohort's covariates as the terms of `design`, and list any values assumed.

    A covariate that the table lacks is at its reference level, at the lower of its two values, or
    else at the design's mean.
    """
    rows = len(table)
    columns, assumed = [np.empty((rows, 0))], []
    for covariate in design.covariates:
        name, levels = covariate.name, covariate.levels
        if name in table:
            if not levels:
                read = table.events if table.holds_yes_no(name) else table.numbers
                columns.append(read(name).astype(float)[:, None])
                continue
            held = np.array([table.holding(name, level) for level in levels]).T
            remedy = f"Use the trial's: {listing(levels)}."
            if held.any():  # Otherwise it may name something else, such as the registry itself.
                table.refuse(name, held.sum(axis=1) == 0, "the trial has no such level", remedy)
                columns.append(held[:, 1:].astype(float))
                continue
            cause = f"'{name}' has none of the trial's levels, so it is taken to be {levels[0]}"
            warnings.append(Problem(Place(table.file), cause, remedy))
        own = design.matrix[:, design.terms.index(covariate.terms[0])]
        value = 0.0 if levels else own.min() if len(np.unique(own)) == 2 else own.mean()
        columns.append(np.full((rows, len(covariate.terms)), value))
        assumed.append(f"{name}={levels[0] if levels else format(value, '.4g')}")
    strata = np.zeros(rows, np.intp)
    return Design(design.covariates, np.hstack(columns), None, strata), tuple(assumed)


def _log_ratio(stated: float | str | Sequence[float] | None) -> tuple[float, float] | None:
    """Give the log of a stated ratio, and the standard error that any 95% limits imply."""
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
