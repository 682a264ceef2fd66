"""Fit parametric survival curves to patient data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, Problem
from microsim.estimation.survival.choices import SPLINES, parse_choices
from microsim.estimation.survival.comparison import compare, contradicted_ratio
from microsim.estimation.survival.design import column_list, read_design
from microsim.estimation.survival.external import External, mismatches
from microsim.estimation.survival.external_file import Evidence, read_external
from microsim.estimation.survival.observed import groups_of
from microsim.estimation.survival.sample import (
    Sample,
    layout_doubts,
    read_sample,
    read_weights,
    unit_of,
)
from microsim.estimation.survival.tables import SurvivalTables
from microsim.report.result import Contents, Result, axes_or_new
from microsim.scenario.fit_file import provenance
from microsim.tables import read_table
from microsim.tables.endpoints import STANDARD_NAMES, FollowUp
from microsim.tables.rows import complete_rows, rows_where

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page


class SurvivalFits(SurvivalTables, Result):
    """Families fitted to one data set: pandas tables, and plots that take and return axes."""

    command = "fit survival"

    def _contents(self) -> Contents:
        names = ("fits", "estimates", "summary", "curves", "kaplan_meier")
        tables = {name: getattr(self, name) for name in names}
        if test := self.log_rank:
            tables["log_rank"] = test.groups.assign(
                chi_square=test.chi_square, df=test.df, p=test.p
            )
        if self.cox:
            tables["cox"] = self.cox.coefficients
            tables["proportional_hazards"] = self.cox.proportional_hazards()
        if (overlap := self.external_overlap) is not None:
            tables |= {"external_ratios": self.external_ratios, "external_overlap": overlap}
        if self.backtested:
            tables["backtest"] = self.backtest
        return Contents(
            [self.file, *(self.external.files if self.external else ())],
            tables,
            page=self._page,
            write=self._write,
        )

    def _write(self, folder: Path) -> None:
        for name, fit in self.models.items():
            fit.write(folder / f"{name.replace(':', '_')}.json")

    def _page(self) -> Page:
        from microsim.estimation.survival.report import page

        return page(self)

    def plot_fit(self, family: str | None = None, ax: Axes | None = None) -> Axes:
        """One family (default: lowest AIC) over the Kaplan-Meier curves, with numbers at risk."""
        return self._plot("plot_fit", ax, family)

    def plot_extrapolation(self, group: str | None = None, ax: Axes | None = None) -> Axes:
        """Every family up to the horizon, for one group (default: the first)."""
        return self._plot("plot_extrapolation", ax, group)

    def plot_hazard(self, group: str | None = None, ax: Axes | None = None) -> Axes:
        """Every family's hazard over the observed one, for one group (default: the first)."""
        return self._plot("plot_hazard", ax, group)

    def plot_log_cumulative_hazard(self, ax: Axes | None = None) -> Axes:
        """Straight lines suggest a Weibull, and parallel ones proportional hazards."""
        return self._plot("plot_log_cumulative_hazard", ax)

    def plot_schoenfeld(self, term: str | None = None, ax: Axes | None = None) -> Axes:
        """How the Cox model's effect of one term (default: the first) changes with time."""
        return self._plot("plot_schoenfeld", ax, term)

    def plot_external(self, group: str | None = None, ax: Axes | None = None) -> Axes:
        """The best fit with its interval, and both cohorts, for one group (default: the first)."""
        return self._plot("plot_external", ax, group)

    def plot_backtest(self, group: str | None = None, ax: Axes | None = None) -> Axes:
        """Each family's error by where follow-up was cut, for one group (default: the first)."""
        return self._plot("plot_backtest", ax, group)

    def _plot(self, name: str, ax: Axes | None, *which: str | None) -> Axes:
        from microsim.estimation.survival import evidence_report, plots
        from microsim.report import style

        ax = axes_or_new(ax)
        style.legend(
            ax, (getattr(plots, name, None) or getattr(evidence_report, name))(self, *which, ax)
        )
        return ax


def fit_survival(
    data: str | Path | pd.DataFrame,
    time: str = "time",
    event: str | None = None,
    *,
    event_value: str | None = None,
    where: Mapping[str, object] | None = None,
    entry: str | None = None,
    upper: str | None = None,
    background: str | None = None,
    covariates: str | Sequence[str] = (),
    by: str | None = None,
    categorical: str | Sequence[str] = (),
    reference: Mapping[str, str] | None = None,
    families: str | Sequence[str] | None = None,
    time_unit: str | None = None,
    horizon: float | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    weights: str | None = None,
    robust: bool | None = None,
    drop_missing: bool = False,
    external: str | Path | pd.DataFrame | None = None,
    external_ratio: float | str | Sequence[float] | None = None,
    external_from: float | None = None,
    external_n: int | None = None,
    external_at_risk: str | Path | pd.DataFrame | None = None,
    external_where: Mapping[str, object] | None = None,
    external_time_unit: str | None = None,
    external_sheet: str | None = None,
    backtest: bool = False,
) -> SurvivalFits:
    """Fit each of `families` (default: the standard seven) by maximum likelihood.

    `time`, `event` (default: "event"), `entry`, `upper` and `background` name columns. With
    `upper`, the event came between `time` and `upper`, and an empty `upper` is censored.
    `covariates` shift one parameter, as in flexsurv; each level of `by` has all of its own.
    `reference` gives a category's baseline level, `where` the values of the rows to keep, and
    `horizon` how far to extrapolate. CDISC's ADTTE and Stata's stset need no columns named.
    `drop_missing` leaves out the rows that lack a value, and warns of how many.

    `weights` names a column. Whole numbers are counts of patients; other weights, such as those
    of matching or a propensity score, get robust errors. `robust` overrides that choice.

    `external` is a cohort with longer follow-up: patient rows with the same columns, or a
    published curve or table with `external_n` or `external_at_risk`. Each family is fitted to both
    cohorts, whose hazards are taken to keep one ratio, and splines join the default families.
    `external_ratio` states the trial's hazard over the cohort's, alone or with its 95% limits; by
    default it is estimated. `external_from` leaves out the cohort's follow-up before that time,
    which is in the trial's unit.

    `backtest` adds the table of that name to what is saved and reported.
    """
    choices = parse_choices(families or ["standard", *(() if external is None else SPLINES)])
    covariates, event_value = (
        column_list(covariates),
        None if event_value is None else str(event_value),
    )
    others = [name for name in (upper, background, weights, by, *covariates) if name]
    hoped = [time, event or "event", *filter(None, [entry]), *others, *STANDARD_NAMES]
    table = read_table(data, hoped, decimal=decimal, sheet=sheet, encoding=encoding)
    found = FollowUp(rows_where(table, where or {}), time, event, event_value, entry).completed()
    time, event, entry = found.time, found.event or (None if upper else "event"), found.entry
    unit, misnamed = unit_of(found.unit_given(time_unit), time, entry, upper)
    needed = [None if upper else time, event, entry, weights, by, *covariates]
    table, dropped = complete_rows(found.table, needed, drop_missing)
    table, weighted, doubts = read_weights(table, weights, robust)
    sample, warnings = read_sample(
        table,
        read_design(table, covariates, by, column_list(categorical), reference),
        time=time,
        event=event,
        event_value=found.event_value,
        entry=entry,
        upper=upper,
        background=background,
        weights=weighted,
    )
    found, used = replace(found, table=table, event=event), [time, event or "", *others]
    warnings += [*dropped, *misnamed, *doubts, *layout_doubts(found, upper, weights, used)]
    evidence = Evidence(
        external,
        external_ratio,
        external_from,
        external_n,
        external_at_risk,
        external_where,
        external_time_unit,
        external_sheet,
    )
    columns = {"time": time, "event": event, "event_value": found.event_value, "entry": entry}
    columns |= {"upper": upper, "background": background, "weights": weights}
    cohort, doubts = read_external(
        evidence, table, sample, columns, unit, decimal=decimal, encoding=encoding
    )
    warnings += [*doubts, *(mismatches(groups_of(sample), cohort) if cohort else ())]
    horizon = _horizon(sample, horizon, cohort)
    comparison = compare(
        choices, sample, cohort, time_unit=unit, source=provenance(table, sheet, where)
    )
    if cohort:
        warnings += contradicted_ratio(choices, sample, cohort, comparison)
    for name, reason in comparison.failures.items():
        cause = f"{name} did not converge and is not ranked: {reason}"
        warnings.append(Problem(Place(), cause, "Use a simpler family or fewer covariates."))
    if unit is None:
        remedy = "Give --time-unit, so that a scenario can use the fit files as they are."
        warnings.append(Problem(Place(table.file), "the unit of time is not stated", remedy))
    said = tuple(dict.fromkeys([*table.warnings, *warnings]))
    return SurvivalFits(
        table.file, unit, horizon, said, sample, comparison, choices, cohort, backtest
    )


def _horizon(sample: Sample, stated: float | None, external: External | None) -> float:
    """By default four times the follow-up, or a little beyond it on a clock such as age.

    It reaches at least to the end of any external cohort's.
    """
    first, last = float(sample.entry.min()), float(sample.midpoints.max())
    if stated is None:
        usual = float(f"{last + (3 if first == 0 else 0.3) * (last - first):.2g}")
        return max(usual, float(f"{external.group.end:.2g}")) if external else usual
    if not sample.entry.max() < stated < np.inf:
        remedy = f"Give a time above {sample.entry.max():g}, in the data's unit."
        raise InputError.at(Place(item="--horizon"), f"{stated:g} is out of range", remedy)
    return stated
