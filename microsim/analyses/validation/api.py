"""`validate`, and its result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from microsim.analyses.arguments import checked_draws
from microsim.analyses.cautions import cycle_cautions
from microsim.analyses.measures import words as target_words
from microsim.analyses.measures.targets import targets, targets_of, with_verdict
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
    """How well a model agrees with observed cohorts.

    Times are in the model's unit, survival and incidence are proportions, and a mean count is per
    patient. Every difference is the model minus the observed, and `_lower` to `_upper` is a 95%
    interval.
    """

    _run: Run = field(repr=False)
    _risks: Risks = field(repr=False)
    _warnings: tuple[Problem, ...] = field(default=(), repr=False)

    command = "validate"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each `cohort` and `time`, saved as `validation.csv`.

        It has the number `at_risk`, and `observed`, `predicted` and their `difference`. If the
        model is right, 95% of cohorts of this size fall between `range_lower` and `range_upper`.
        `verdict` is within, too_low or too_high, by whether the prediction is inside the observed
        interval. `borderline` means that Monte Carlo error could change that. `p_value` and
        `cohort_verdict` repeat `summary`'s judgement of the whole cohort.

        Observed curves are Kaplan-Meier or Aalen-Johansen estimates, with log-log intervals.
        Published figures keep their own intervals, or get exact binomial ones at the size that
        Greenwood's formula implies. Newcombe's method adds Monte Carlo error to the interval of a
        difference. A mean count is Ghosh and Lin's estimate, with an interval on the log scale.
        """
        return validation(self._run.model, self._run.tally)

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each `cohort`, saved as `validation_summary.csv`.

        `verdict` is miss if `p_value` is under 0.05 and the `largest_gap` exceeds any `tolerance`.
        It is untested if there is neither a test nor a tolerance, and otherwise pass. With `draws`,
        both allow for the uncertainty of the inputs, and the columns that end in `_as_fitted` do
        not.

        `observed_mean`, `predicted_mean` and `mean_difference` are restricted mean survival times
        up to `restricted_to`, the last time compared. For an incidence they are the time lost to
        the cause. Published figures, and the model at the same times, are joined by straight lines,
        so with few figures only the difference is of use.

        `expected_events` is the sum, over short intervals, of the patients exposed times the
        model's probability of an event. It runs to the end of follow-up, the horizon or the last of
        `times`. `ratio` is `observed_events` over that. The test pools the intervals into up to
        five periods, and `chi_squared` sums (O - E)² / V, where V includes Monte Carlo error. With
        few events it is an exact binomial test. For an incidence, competing events add periods.

        With `draws`, the periods' log hazards are taken as jointly normal over the draws, less
        their simulation noise. The statistic is then the least sum of the chi-squared above and the
        squared distance of those hazards from their mean. So an uncertain level of risk does not
        excuse a wrong shape.

        For a mean count, the events are the counted transitions. The test compares their observed
        and expected numbers in up to three periods, with errors that allow for each patient's
        transitions being alike. There is no restricted mean.

        A cycle model's curve is drawn straight between the ends of its cycles, but patients are
        tested only at those ends. Figures within a cycle are tested with its hazard held constant.
        """
        return validation_summary(self._run.model, self._run.tally)

    @property
    def targets(self) -> pd.DataFrame:
        """A row for each figure of each `target` on a `measure`, saved as `targets.csv`.

        `observed` has normal, Clopper-Pearson or Garwood limits, and `predicted` a Monte Carlo
        error. `residual` is the signed root of the deviance, shrunk to allow for that error, and is
        positive if more was observed than predicted. `p_value` and `verdict` are the whole
        target's, from the chi-squared test of its residuals. The test treats the figures as
        independent and the inputs as exact, and is rough where under five events are expected.

        With `draws`, the residuals' mean and covariance over the draws are added to the test, and
        the columns that end in `_as_fitted` are without them. `predicted_lower` to
        `predicted_upper` then holds 95% of the draws.
        """
        run = self._run
        return targets(run.model, run.tally.measures, run.tally.target_draws)

    @property
    def risk_groups(self) -> pd.DataFrame:
        """The `observed` and `predicted` risk in each `cohort`, `time` and `group` of patients.

        Patients are put in up to five groups by their predicted risk. The times are the cohort's
        `times`, or else up to three of the usual ones. Empty unless a cohort has `covariates`.
        """
        return self._risks.groups.copy()

    @property
    def risk_scores(self) -> pd.DataFrame:
        """How well the model predicts individuals, in each `cohort` and `time`.

        - `slope` is the calibration slope: Cox's coefficient of log(-log(1 - risk)), with follow-up
          cut at that time. It should be 1. It is not given if events compete.
        - `concordance` is Harrell's C up to that time. Chance gives 0.5.
        - `brier` is the mean squared error, weighted by the inverse probability of censoring. It
          should be below `brier_null`, which gives everyone the cohort's own risk.

        The scores treat the model's inputs as exact. Empty unless a cohort has `covariates`.
        """
        return self._risks.scores.copy()

    @property
    def risks(self) -> pd.DataFrame:
        """Each observed patient's predicted `risk` by each `time`, with their `line` in the file.

        Each patient is simulated about 2,000 times. The risks are shrunk towards their mean to
        remove simulation noise, and all get the mean if noise is over half of their variance. Empty
        unless a cohort has `covariates`.
        """
        return self._risks.patients.copy()

    @property
    def missed(self) -> list[str]:
        """The names of the cohorts and targets whose verdict is a miss."""
        return [*missed(self.table), *with_verdict(self.targets, "miss")]

    @property
    def warnings(self) -> tuple[Problem, ...]:
        """Doubts about the model or the data, such as times that seem to be in another unit."""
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
        if names := with_verdict(self.targets, "untested"):
            cause = f"{listing(map(repr, names))} could not be tested, so nothing could fail"
            raise InputError.at(Place(item="--strict"), cause, "Check its rows, or add patients.")

    def plot_target(self, target: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the model's measure over a target's figures. Default: the first target."""
        from microsim.analyses.measures import plots
        from microsim.report import style

        ax = axes_or_new(ax)
        style.legend(ax, plots.plot_target(self._run.model, self.targets, target, ax))
        return ax

    def plot_validation(self, cohort: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the model's curve over the observed one, with the numbers at risk.

        Args:
            cohort: The cohort's name. Default: the first.
            ax: The axes to draw on. Default: those of a new figure.
        """
        from microsim.analyses.validation import plots
        from microsim.report import style

        ax, name = axes_or_new(ax), cohort or self._first_cohort
        style.legend(ax, plots.plot_validation(self._run, name, ax))
        return ax

    def plot_difference(self, cohort: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the model minus the observed at each time. Takes `plot_validation`'s arguments."""
        from microsim.analyses.validation import plots

        name = cohort or self._first_cohort
        return plots.plot_difference(self._run, name, axes_or_new(ax))

    def plot_risk_groups(self, cohort: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw observed against predicted risk: a calibration plot.

        Args:
            cohort: The name of a cohort that has `covariates`. Default: the first such.
            ax: The axes to draw on. Default: those of a new figure.
        """
        from microsim.analyses.validation import plots
        from microsim.report import style

        ax, model, groups = axes_or_new(ax), self._run.model, self._risks.groups
        name = cohort or next(iter(groups["cohort"]), None) or self._first_cohort
        style.legend(ax, plots.plot_risk_groups(groups, name, model.scenario.time_unit, ax))
        return ax

    @property
    def _first_cohort(self) -> str:
        """The name of the cohort that a plot shows by default."""
        if not (cohorts := self._run.model.cohorts):
            cause = "this validation has targets on measures, and no cohort"
            raise InputError.at(Place(item="cohort"), cause, "Use `plot_target`.")
        return cohorts[0].name

    def _write_events(self, folder: Path) -> None:
        self._run._write_events(folder)

    def _contents(self) -> Contents:
        run, tables = self._run, {"validation": self.table, "validation_summary": self.summary}
        if len(self._risks.scores):
            tables |= {"risk_groups": self.risk_groups, "risk_scores": self.risk_scores}
        if len(self.targets):
            tables["targets"] = self.targets
        record = run.manifest | {"warnings": list(map(str, self.warnings))}
        return Contents(
            run.model.files.checksums,
            tables,
            record,
            self._page,
            checkpoint=run._checkpoint,
            model=run.model,
        )

    def _page(self) -> Page:
        from microsim.analyses.validation.report import page

        return page(self._run, self._risks)

    def _shown(self) -> Iterator[Shown]:
        yield self._run.model.name
        if len(figures := self.targets):
            yield f"{target_words.target_caption(figures)}:"
            yield Cells(target_words.target_cells(figures), 3)
            yield from (*target_words.findings(figures), "")
        if self._run.model.cohorts:
            yield from self._cohorts_shown()
        yield from cycle_cautions(self._run.model)

    def _cohorts_shown(self) -> Iterator[Shown]:
        from microsim.analyses.validation import words

        table, summary, unit = self.table, self.summary, self._run.model.scenario.time_unit
        if len(table) <= 40:
            yield "The model against the observed data at each time (95% intervals in brackets):"
            for rows in words.by_scale(table):
                yield Cells(words.time_cells(rows, unit, brief=True), 2)
        yield "Each cohort as a whole (gaps and differences are model minus observed):"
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
    """Compare the model with observed survival, incidence, recurrences or measures.

    Only the strategies that the cohorts had are simulated, unless `precision` is given. A miss
    raises no error: read `missed` on the result, or call its `require`.

    Args:
        model: The path of a scenario file, a `Scenario` or a `Model`.
        observed: A file or data frame of patients, of figures at given times, or of a digitised
            curve. Default: the cohorts under the scenario's `validation`.
        name: What to call the `observed` cohort. Default: the file's name. Without `observed`, it
            chooses one of the scenario's cohorts.
        draws: How many times to draw the uncertain parameters and fits, from 10 to 2,000, so that
            the intervals and verdicts allow for them. About 200 is enough. Default: none.
        cohort: Any keys of a scenario's cohort, such as `strategy`, `n`, `time_unit`, `until` and
            `at_risk`, which may be a data frame. Without `observed`, `strategy` and `kind` choose
            among the scenario's cohorts, and `tolerance` applies to those that state none.
    """
    if draws is not None:
        draws = checked_draws(draws, FEWEST_DRAWS, MOST_DRAWS, "About 200 is enough.")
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
        + (repr(c.counted) if c.counted else "")
        for c in model.cohorts
    ] + [target.name for *_, target in targets_of(model)]
    run, warnings = simulate("validate", model, options, cohorts=counted), []
    if draws:
        run = with_draws(run, draws, run.plan.seed, options)
        run = replace(run, manifest=run.manifest | {"draws": draws})
        if not (run.tally.cohort_draws or run.tally.target_draws):
            cause = "no parameter has a distribution and no hazard is fitted, so nothing was drawn"
            warnings.append(Problem(Place(item="draws"), cause, "Give some a `distribution`."))
    return Validation(run, risks(run, options.get("jobs")), tuple(warnings))
