"""`validate`, and its result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from microsim.analyses.validation.choose import (
    with_only_cohort,
    with_only_their_arms,
    with_own_cohorts,
)
from microsim.analyses.validation.draws import FEWEST_DRAWS, MOST_DRAWS, with_draws
from microsim.analyses.validation.findings import missed, validation_warnings
from microsim.analyses.validation.risks import Risks, risks
from microsim.analyses.validation.tables import validation, validation_summary
from microsim.display import Cells, Shown
from microsim.errors import CheckFailed, InputError, Place, Problem, listing
from microsim.model.loading import ModelLike
from microsim.report.result import Contents, RunResult, axes_or_new
from microsim.runs.options import LongRunOptions, takes
from microsim.runs.plan import prepare
from microsim.runs.run import Run, simulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page


@dataclass(frozen=True, eq=False)
class Validation(RunResult):
    """How a model fares against observed cohorts. Each table is made afresh."""

    _run: Run = field(repr=False)
    _risks: Risks = field(repr=False)
    _warnings: tuple[Problem, ...] = field(default=(), repr=False)

    command = "validate"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each cohort and time: observed, predicted and their difference."""
        return validation(self._run.model, self._run.tally)

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each cohort: restricted means, largest gap, events, p-value and verdict."""
        return validation_summary(self._run.model, self._run.tally)

    @property
    def risk_groups(self) -> pd.DataFrame:
        """With `covariates`: observed against predicted risk, by cohort, time and risk group."""
        return self._risks.groups.copy()

    @property
    def risk_scores(self) -> pd.DataFrame:
        """With `covariates`: the calibration slope, concordance and Brier score at each time."""
        return self._risks.scores.copy()

    @property
    def risks(self) -> pd.DataFrame:
        """With `covariates`: each patient's predicted risk by each time, and line in the file."""
        return self._risks.patients.copy()

    @property
    def missed(self) -> list[str]:
        return missed(self.table)

    @property
    def warnings(self) -> tuple[Problem, ...]:
        model = self._run.model
        return (*model.warnings, *self._warnings, *validation_warnings(model, self._run.tally))

    def require(self) -> None:
        """Raise `CheckFailed` if a cohort is missed, and `InputError` if one cannot be judged."""
        if names := self.missed:
            raise CheckFailed(f"the model misses {listing(map(repr, names))}.")
        if names := self.summary.query("verdict == 'untested'")["cohort"].tolist():
            cause = f"{listing(map(repr, names))} could not be tested, so nothing could fail"
            remedy = "Give its `n` (--n) or a `tolerance` (--tolerance), and check any subgroup."
            raise InputError.at(Place(item="--strict"), cause, remedy)

    def plot_validation(self, cohort: str | None = None, ax: Axes | None = None) -> Axes:
        """The model over a cohort (default: the first), with the numbers at risk."""
        from microsim.analyses.validation import plots
        from microsim.report import style

        ax, name = axes_or_new(ax), cohort or self._run.model.cohorts[0].name
        style.legend(ax, plots.plot_validation(self._run, name, ax))
        return ax

    def plot_difference(self, cohort: str | None = None, ax: Axes | None = None) -> Axes:
        from microsim.analyses.validation import plots

        name = cohort or self._run.model.cohorts[0].name
        return plots.plot_difference(self._run, name, axes_or_new(ax))

    def plot_risk_groups(self, cohort: str | None = None, ax: Axes | None = None) -> Axes:
        """Observed against predicted risk in a cohort that has `covariates`."""
        from microsim.analyses.validation import plots
        from microsim.report import style

        ax, model, groups = axes_or_new(ax), self._run.model, self._risks.groups
        name = cohort or next(iter(groups["cohort"]), model.cohorts[0].name)
        style.legend(ax, plots.plot_risk_groups(groups, name, model.scenario.time_unit, ax))
        return ax

    def _write_events(self, folder: Path) -> None:
        self._run._write_events(folder)

    def _contents(self) -> Contents:
        run, tables = self._run, {"validation": self.table, "validation_summary": self.summary}
        if len(self._risks.scores):
            tables |= {"risk_groups": self.risk_groups, "risk_scores": self.risk_scores}
        record = run.manifest | {"warnings": list(map(str, self.warnings))}
        return Contents(
            run.model.files.checksums, tables, record, self._page, None, run._checkpoint
        )

    def _page(self) -> Page:
        from microsim.analyses.validation.report import page

        return page(self._run, self._risks)

    def _shown(self) -> Iterator[Shown]:
        from microsim.analyses.validation import words

        table, summary, unit = self.table, self.summary, self._run.model.scenario.time_unit
        yield self._run.model.name
        if len(table) <= 40:
            yield "The model against the observed data at each time (95% intervals in brackets):"
            yield Cells(words.time_cells(table, unit, brief=True), 2)
        yield (
            "Each cohort over its whole follow-up (gaps and differences are model minus observed):"
        )
        yield Cells(words.summary_cells(summary, unit), 3)
        if len(scores := self.risk_scores):
            yield Cells(words.score_cells(scores, unit))
        yield from (
            *words.conclusions(table, summary, unit),
            *words.risk_findings(scores, unit),
            "",
        )


@takes(LongRunOptions)
def validate(
    model: ModelLike,
    observed: str | Path | pd.DataFrame | None = None,
    *,
    name: str | None = None,
    draws: int | None = None,
    **cohort: Any,
) -> Validation:
    """Compare the model with `observed`, or else with its scenario's own cohorts.

    `cohort` takes the keys of a scenario's cohort: `strategy`, `n`, `time_unit`, `until`,
    `at_risk` (which may be a data frame) and so on. Without `observed`, `name`, `strategy` and
    `kind` choose among the scenario's cohorts, and `tolerance` serves those that state none.
    The other options are `run`'s.

    With `draws`, such as 200, the uncertain parameters and fits are drawn that many times, and the
    bands and verdicts allow for them.
    """
    if draws is not None and not (FEWEST_DRAWS <= draws <= MOST_DRAWS and draws % 1 == 0):
        remedy = f"Give from {FEWEST_DRAWS} to {MOST_DRAWS:,}. About 200 is enough."
        raise InputError.at(Place(item="draws"), f"the value is {draws}", remedy)
    names = cohort.keys() & LongRunOptions.__optional_keys__
    options = cast(LongRunOptions, {key: cohort.pop(key) for key in names})
    # Binding a model again brings back its scenario's cohorts, so all of that comes first.
    model = prepare(model, options)
    keys = {key: value for key, value in cohort.items() if value is not None}
    if observed is not None:
        stem = "observed" if isinstance(observed, pd.DataFrame) else Path(observed).stem
        model = with_only_cohort(model, name or stem, keys | {"file": observed})
    else:
        model = with_own_cohorts(model, keys | ({"name": name} if name else {}))
    if options.get("precision") is None:  # That is of net benefit, so it needs every strategy.
        model = with_only_their_arms(model)
    counted = [
        repr((c.name, c.strategy, c.endpoint, c.cause, c.subgroup_text, c.times.tolist()))
        for c in model.cohorts
    ]
    run, jobs, warnings = (
        simulate("validate", model, options, cohorts=counted),
        options.get("jobs"),
        [],
    )
    if draws:
        run = with_draws(run, int(draws), run.plan.seed, jobs)
        run = replace(run, manifest=run.manifest | {"draws": int(draws)})
        if not run.tally.cohort_draws:
            cause = "no parameter has a distribution and no hazard is fitted, so nothing was drawn"
            warnings.append(Problem(Place(item="draws"), cause, "Give some a `distribution`."))
    return Validation(run, risks(run, jobs), tuple(warnings))
