"""Fit parametric survival curves to patient data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from microsim.display import Cells, Shown
from microsim.errors import InputError, Place, Problem
from microsim.estimation.fitted_scenario import PROCESS, FittedScenario, Values
from microsim.estimation.survival.choices import SPLINES, parse_choices
from microsim.estimation.survival.comparison import FamilyFits, compare, contradicted_ratio
from microsim.estimation.survival.design import read_design
from microsim.estimation.survival.external import External, mismatches
from microsim.estimation.survival.external_file import Evidence, read_external
from microsim.estimation.survival.observed import groups_of
from microsim.estimation.survival.sample import Sample, read_sample, read_weights
from microsim.estimation.survival.tables import SurvivalTables
from microsim.estimation.survival.trial_writer import TrialWriter
from microsim.invocation import listed
from microsim.keywords import like_command
from microsim.model import Model
from microsim.report.result import Contents, Result, axes_or_new
from microsim.scenario.fit_file import provenance
from microsim.tables import read_table
from microsim.tables.doubts import Advice
from microsim.tables.rows import complete_rows, rows_where
from microsim.tables.survival import STANDARD_NAMES, FollowUp, as_code
from microsim.units import TimeUnit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page

_ADVICE = Advice(
    "--{flag}", count="If it holds counts or weights, name it with --weights.", arm="--by"
)


class SurvivalFits(SurvivalTables, Result):
    """The result of `fit_survival`: each family's fit, with tables and plots to choose among them.

    Times are in the data's unit. A group is a level of `by`, or else of the first covariate that is
    a category or has two values, and is named as in "hormon=1". Each `plot_*` method draws on `ax`,
    or on a new figure, and returns the axes.
    """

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

    def to_model(self, values: Values = None, family: str | None = None) -> Model:
        """A model of one fit, ready to simulate, in which patients go from `alive` to `dead`.

        Its process is called `disease`, and it ends at the `horizon`. Each level of `by` is a
        strategy, and covariates are drawn from the fitted patients. To use a fit in a model of
        your own, give `model()` as a hazard's `fit` instead.

        Args:
            values: Further scenario keys, such as costs and utilities, which are read as if they
                extended the scenario. Give a dictionary, or the path of a file.
            family: The family to use. Default: the one with the lowest AIC.
        """
        fit, counts = self.model(family), self.sample.weight
        if self.time_unit is None or fit.late_entry or fit.excess:
            cause = (
                "a fit with no time unit, with late entry or of an excess hazard is no whole model"
            )
            remedy = "Give `time_unit`, or use `model()` as the `fit` of a hazard in your own."
            raise InputError.at(Place(self.file), cause, remedy)
        writer = TrialWriter(self.sample.design, weights=counts if np.ptp(counts) else None)
        hazard = writer.fitted("survival", FamilyFits({fit.family: fit}, {}), fit.family)
        states = {
            "alive": {"transitions": [{"to": "dead", "hazard": hazard}]},
            "dead": {"death": True},
        }
        keys = {
            "name": f"Survival fitted to {Path(self.file).name}",
            "source": fit.source,
            "time_unit": self.time_unit,
            "horizon": self.horizon,
            "parameters": writer.parameters,
            "population": writer.population,
            "processes": {PROCESS: {"start": "alive", "states": states}},
            "strategies": writer.strategies,
        }
        return FittedScenario(keys, writer.files).model(values)

    def _page(self) -> Page:
        from microsim.estimation.survival.report import page

        return page(self)

    def plot_fit(self, family: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot one family (default: lowest AIC) over the Kaplan-Meier curves."""
        return self._plot("plot_fit", ax, family)

    def plot_extrapolation(self, group: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot every family's survival up to the horizon, for one group (default: the first)."""
        return self._plot("plot_extrapolation", ax, group)

    def plot_hazard(self, group: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot every family's hazard over the observed one, for one group (default: the first)."""
        return self._plot("plot_hazard", ax, group)

    def plot_log_cumulative_hazard(self, ax: Axes | None = None) -> Axes:
        """Plot each group's log(-log survival) against log time.

        Straight lines suggest a Weibull distribution, and parallel lines proportional hazards.
        """
        return self._plot("plot_log_cumulative_hazard", ax)

    def plot_schoenfeld(self, term: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot the Cox model's log hazard ratio of one term (default: the first) against time."""
        return self._plot("plot_schoenfeld", ax, term)

    def plot_external(self, group: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot the lowest-AIC fit over both cohorts' curves, for one group (default: the first)."""
        return self._plot("plot_external", ax, group)

    def plot_backtest(self, group: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot each family's back-test error at each cut, for one group (default: the first)."""
        return self._plot("plot_backtest", ax, group)

    def _plot(self, name: str, ax: Axes | None, *which: str | None) -> Axes:
        from microsim.estimation.survival import evidence_report, plots
        from microsim.report import style

        ax = axes_or_new(ax)
        style.legend(
            ax, (getattr(plots, name, None) or getattr(evidence_report, name))(self, *which, ax)
        )
        return ax

    def _shown(self) -> Iterator[Shown]:
        from microsim.estimation.survival import words

        yield from (words.description(self), Cells(words.ranking(self.fits)))
        if self.models:
            best = next(iter(self.models))
            yield f"{best}: {self.model().formula}"
            yield Cells(*words.estimates(self.estimates, best))
            yield from (*words.advice(self), "")
        if self.backtested:
            yield from (words.BACKTEST_CAPTION, Cells(words.backtest(self), 2))
            yield from (words.backtest_summary(self), "")


@like_command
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
    censored_value: str | None = None,
    count: str | None = None,
    external_event_value: str | None = None,
    external_censored_value: str | None = None,
) -> SurvivalFits:
    """Fit parametric survival curves to patient data by maximum likelihood, and rank them by AIC.

    AIC is Akaike's information criterion, and lower is better. A spline's inner knots lie at
    equally spaced quantiles of the log event times, and its boundary knots at the first and last.

    Args:
        data: A file or a data frame, with one row for each patient.
        time: The column of times to the event or to censoring. A CDISC ADTTE table or a Stata stset
            table needs neither `time` nor `event`.
        event: The column that says whether the event happened. Default: "event" or "status".
        event_value: The code that means an event, if it is not 1, TRUE or yes.
        censored_value: The code that means censoring. Without `event_value`, every other code is
            then an event.
        count: The column that says how many patients each row stands for.
        where: Keeps only the rows with these values, by column.
        entry: The column of late entry times, on the same clock as `time`.
        upper: For interval censoring, the column of times by which the event had happened. An empty
            cell or Inf means right-censored.
        background: For relative survival, the column of the general population's hazard at `time`,
            per unit of the data's time.
        covariates: Columns that affect the hazard. A column of words is a category.
        categorical: Covariates whose numbers are codes of categories.
        reference: The reference level of each category, by column. Default: the first in sorted
            order.
        by: A column whose levels each get their own parameters.
        families: Names as for `--family`, such as "weibull", "spline:2" or
            "mixture_cure:lognormal". Default: the standard seven, and with `external` four splines
            too.
        time_unit: "days", "weeks", "months" or "years". Default: the unit that the file states, or
            that is in the name of the time column.
        horizon: How far to extrapolate, in the data's unit. Default: four times the follow-up.
        weights: The column of counts of patients, or of matching or propensity weights.
        robust: Whether each row is one patient, with robust (sandwich) standard errors. Default:
            true if any weight is not a whole number.
        drop_missing: Leaves out rows that lack a value, with a warning, in place of an error.
        external: A cohort with longer follow-up, whose hazard is taken to be proportional to the
            trial's: patient rows, a published table or a digitised curve.
        external_ratio: The hazard ratio of the trial to that cohort, or the ratio and its 95%
            limits. Default: estimated.
        external_from: Uses that cohort only after this time, in the trial's unit.
        external_n: The number of patients behind an external curve or table.
        external_at_risk: The numbers at risk of an external curve.
        external_where: As `where`, for the external cohort.
        external_event_value: As `event_value`, if the external cohort has other codes.
        external_censored_value: As `censored_value`, if the external cohort has other codes.
        external_time_unit: The external cohort's unit of time, if it is not the trial's.
        external_sheet: The workbook sheet that holds the external cohort.
        backtest: Whether `save` adds the back-test to the tables and the report.
        decimal: The decimal mark, "." or ",", if the file leaves it in doubt.
        sheet: The sheet of a workbook, or the data frame of an R workspace.
        encoding: The code page of a text file that is not Unicode, such as "cp1251".

    Returns:
        The fits. A family that did not converge is left unranked, with a warning.

    Raises:
        InputError: If the data or an argument cannot be used. It names the place and the remedy.
    """
    choices = parse_choices(families or ["standard", *(() if external is None else SPLINES)])
    covariates = listed(covariates)
    others = [name for name in (entry, upper, background, weights, count, by, *covariates) if name]
    hoped = [time, event or "event", *others, *STANDARD_NAMES]
    table = read_table(data, hoped, decimal=decimal, sheet=sheet, encoding=encoding)
    codes = as_code(event_value), as_code(censored_value)
    found = FollowUp(
        rows_where(table, where), _ADVICE, time, event, *codes, entry, count, upper, time_unit
    ).completed()
    needed = [None if upper else found.time, found.event, found.entry, weights, count, by]
    table, dropped = complete_rows(found.table, [*needed, *covariates], drop_missing)
    found, weighted, doubts = read_weights(replace(found, table=table), weights, robust)
    table, unit = found.table, cast("TimeUnit | None", found.unit)
    design = read_design(table, covariates, by, listed(categorical), reference)
    sample, warnings = read_sample(found, design, background, weighted)
    warnings += [*dropped, *doubts]
    evidence = Evidence(
        external,
        external_ratio,
        external_from,
        external_n,
        external_at_risk,
        external_where,
        external_time_unit,
        external_sheet,
        as_code(external_event_value),
        as_code(external_censored_value),
    )
    trial = replace(found, count=count or weights)
    cohort, doubts = read_external(
        evidence, trial, sample, background, decimal=decimal, encoding=encoding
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
    """Give the stated horizon, or else four times the follow-up, to two significant figures.

    If everyone enters late, as on a clock of age, it is 30% of the span beyond the follow-up. It is
    extended to the end of any external cohort's follow-up.
    """
    first, last = float(sample.entry.min()), float(sample.midpoints.max())
    if stated is None:
        usual = float(f"{last + (3 if first == 0 else 0.3) * (last - first):.2g}")
        return max(usual, float(f"{external.group.end:.2g}")) if external else usual
    if not sample.entry.max() < stated < np.inf:
        remedy = f"Give a time above {sample.entry.max():g}, in the data's unit."
        raise InputError.at(Place(item="--horizon"), f"{stated:g} is out of range", remedy)
    return stated
