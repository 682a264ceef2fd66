"""`calibrate`, and its result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

import pandas as pd

from microsim.analyses.calibration import fit as fitting
from microsim.analyses.calibration.bayes.api import Posterior, calibrate_bayes
from microsim.analyses.calibration.likelihood import Likelihood, Named, likelihood_of
from microsim.analyses.calibration.scenario import Calibrated, calibrated_model, from_estimates
from microsim.analyses.calibration.space import ParameterSpace, parameter_space
from microsim.analyses.cautions import cycle_cautions
from microsim.analyses.measures.words import findings
from microsim.analyses.validation.api import Validation, validate
from microsim.analyses.validation.risks import risks
from microsim.display import Answer, Cells, Shown
from microsim.errors import InputError, Place, suggest
from microsim.model import Model
from microsim.model.loading import ModelLike, as_model
from microsim.report.frames import stacked
from microsim.report.result import Contents, axes_or_new
from microsim.runs.options import ResumableOptions, RunOptions, takes
from microsim.runs.plan import prepare
from microsim.runs.run import simulate
from microsim.scenario.schema import RunSettings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page

METHODS = ("likelihood", "bayes")
_BAYES_ALONE = ("resume", "scheduler")
TABLES = ("calibration", "calibration_validation", "calibration_summary", "calibration_targets")


@dataclass(frozen=True, eq=False)
class Calibration(Calibrated):
    """The result of a calibration: the estimates, and the fit to every cohort before and after."""

    before: Validation
    """The validation of the original model against every cohort and target."""
    after: Validation
    """The validation of the calibrated model against every cohort and target."""
    _fit: fitting.CalibrationFit = field(repr=False)

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each `parameter`, saved as `calibration.csv`.

        It has the `original` value, the `estimate` and its `se`, the 95% interval from `lower` to
        `upper`, and the bounds. The interval ends where the profile deviance has risen by 3.84,
        with the other parameters refitted to first order. It includes Monte Carlo error. The
        covariance is the inverse of the information matrix.

        `identified` is true if `status` is identified, one_sided or at_bound, and false if it is
        confounded, too_weak or no_effect. To judge that, the slopes are taken again with a second
        seed. A combination of parameters is identified only if its effect is three times their
        noise.
        """
        return self._fit.table

    @property
    def table(self) -> pd.DataFrame:
        """`Validation.table` with a `stage`, before or after: `calibration_validation.csv`."""
        return _staged(self.before.table, self.after.table)

    @property
    def summary(self) -> pd.DataFrame:
        """`Validation.summary` with a `stage`, before or after: `calibration_summary.csv`."""
        return _staged(self.before.summary, self.after.summary)

    @property
    def targets(self) -> pd.DataFrame:
        """`Validation.targets` with a `stage`, before or after: `calibration_targets.csv`."""
        return _staged(self.before.targets, self.after.targets)

    def plot_validation(self, cohort: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the model's curve before and after calibration, over the observed one.

        Args:
            cohort: The cohort's name. Default: the first target.
            ax: The axes to draw on. Default: those of a new figure.
        """
        from microsim.analyses.calibration import plots
        from microsim.report import style

        known = [own.name for own in self.after._run.model.cohorts]
        if (name := cohort or self._fit.targets[0]) not in known:
            remedy = suggest(name, known) if known else "Use `after.plot_target` for a measure."
            raise InputError.at(Place(item="cohort"), f"'{name}' is not a cohort", remedy)
        ax = axes_or_new(ax)
        runs = self.before._run, self.after._run
        style.legend(ax, plots.plot_change(*runs, name, ax))
        return ax

    def _contents(self) -> Contents:
        made = self.estimates, self.table, self.summary, self.targets
        tables = {name: table for name, table in zip(TABLES, made, strict=True) if len(table)}
        facts = ("targets", "deviance_before", "deviance", "df", "converged", "runs")
        manifest = self.before._run.manifest | {
            "warnings": list(map(str, self.warnings)),
            "calibration": {fact: getattr(self._fit, fact) for fact in facts},
        }
        return Contents(self._original.files.checksums, tables, manifest, self._page)

    def _page(self) -> Page:
        from microsim.analyses.calibration.report import page

        return page(self.before._run, self.after._run, self._fit, self.warnings)

    def _shown(self) -> Iterator[Shown]:
        from microsim.analyses.calibration.words import change_cells, estimate_cells, headline

        yield from (self.model.name, Cells(estimate_cells(self.estimates), 2))
        if len(self.after.summary):
            gaps = "gaps are model minus observed, in percentage points"
            yield f"Each cohort before and after ({gaps}):"
            yield Cells(change_cells(self.before.summary, self.after.summary), 2)
        yield from findings(self.after.targets)
        yield Answer(headline(self._fit, self.before.table, self.after.table))
        yield from (*cycle_cautions(self.after._run.model), "")


@overload
def calibrate(
    model: ModelLike,
    parameters: Mapping[str, Sequence[float] | None],
    targets: Named | Sequence[Named] | None = None,
    *,
    method: Literal["likelihood"] = "likelihood",
    draws: int | None = None,
    **options: Unpack[ResumableOptions],
) -> Calibration: ...


@overload
def calibrate(
    model: ModelLike,
    parameters: Mapping[str, Sequence[float] | None],
    targets: Named | Sequence[Named] | None = None,
    *,
    method: Literal["bayes"],
    draws: int | None = None,
    **options: Unpack[ResumableOptions],
) -> Posterior: ...


@overload
def calibrate(
    model: ModelLike,
    parameters: Mapping[str, Sequence[float] | None],
    targets: Named | Sequence[Named] | None = None,
    *,
    method: str,
    draws: int | None = None,
    **options: Unpack[ResumableOptions],
) -> Calibration | Posterior: ...


@takes(ResumableOptions)
def calibrate(
    model: ModelLike,
    parameters: Mapping[str, Sequence[float] | None],
    targets: Named | Sequence[Named] | None = None,
    *,
    method: str = "likelihood",
    draws: int | None = None,
    **options: Unpack[ResumableOptions],
) -> Calibration | Posterior:
    """Fit parameters to observed cohorts and measures, or sample their posterior.

    A cohort is read as a life table: its published times, or up to ten intervals of its patients'
    curve. The events in an interval are binomial, given the patients exposed and the model's
    probability. A measure's figures are normal, binomial or Poisson.

    By maximum likelihood, SciPy's bounded `least_squares` minimises the deviance, with every trial
    on the same random numbers. A parameter whose lower bound is positive moves on the log scale.
    Unless the first fit is almost exact, Sobol points across the bounds are tried as better starts.
    Without `patients` or `replications`, a trial has at least 50,000 patients per strategy, unless
    it must run on the simpy engine.

    With `method="bayes"`, nautilus samples the posterior by importance nested sampling, which keeps
    separate modes. Without `patients`, a pilot finds how many make Monte Carlo noise widen no
    interval by more than about a tenth, from 2,000 to 200,000. Only this method resumes, or uses a
    `scheduler`.

    Args:
        model: The path of a scenario file, a `Scenario` or a `Model`.
        parameters: Up to 30 parameters with their bounds, such as `{"onset": (0.01, 1)}`. The
            search starts from their values in the scenario. With `bayes`, bounds give a uniform
            prior. None in their place gives the parameter's own distribution, and brings in the
            other members of its `joint`.
        targets: The entries of the scenario's `validation` to fit to. Default: all that are not
            external. One may also be a function that takes a table like `Results.measures` and
            gives standardised residuals, such as (observed - predicted) / se. The log-likelihood
            is minus half of the sum of their squares.
        method: `"likelihood"` for maximum likelihood, or `"bayes"` for the posterior.
        draws: With `bayes`, the number of effective draws to reach and to keep. Default: 1,000.
    """
    if method not in METHODS:
        cause = f"unknown method '{method}'"
        raise InputError.at(Place(item="method"), cause, suggest(method, METHODS))
    original = as_model(model, options)
    model = prepare(original, {"engine": options.get("engine")})
    if method == "bayes":
        wanted = 1000 if draws is None else draws
        return calibrate_bayes(original, likelihood_of(model, targets), parameters, wanted, options)
    for key, value in ({"draws": draws} | {k: options.get(k) for k in _BAYES_ALONE}).items():
        if value:
            cause = "maximum likelihood does not use this"
            raise InputError.at(Place(item=key), cause, "Leave it out, or add --method bayes.")
    space = parameter_space(model, parameters)
    return _maximise(original, model, likelihood_of(model, targets), space, options)


def _maximise(
    original: Model,
    model: Model,
    likelihood: Likelihood,
    space: ParameterSpace,
    options: RunOptions,
) -> Calibration:
    """Fit by maximum likelihood, and validate the model before and after on the same patients.

    `original` is the model as the user gave it, and `model` is that prepared for its engine.
    """
    from rich.console import Console

    plan, jobs = fitting.plan_calibration(likelihood, options), options.get("jobs")
    with Console(stderr=True, quiet=not options.get("progress")).status("Calibrating") as status:
        fit = fitting.fit_parameters(
            likelihood, space, plan, jobs, lambda n: status.update(f"Calibrating: {n} runs")
        )
    changes = from_estimates(original, model, fit)
    calibrated = calibrated_model(original, changes)
    same: dict[str, Any] = {k: v for k, v in options.items() if k in RunSettings.model_fields}
    same |= {"replications": plan.replications, "engine": plan.engine, "jobs": jobs}
    listed = bool(model.scenario.validation)  # A function may be the only target.
    before, after = (
        validate(stage, **same) if listed else _unvalidated(stage, same)
        for stage in (replace(model, cohorts=calibrated.cohorts), calibrated)
    )
    # Calibration can absorb a wrong time unit, so the doubts from before it matter most.
    warnings = dict.fromkeys(
        [*before.warnings, *after.warnings, *likelihood.warnings, *fit.warnings]
    )
    return Calibration(calibrated, tuple(warnings), original, changes, before, after, fit)


def _unvalidated(model: Model, options: Any) -> Validation:
    """Run a model that has nothing to validate, for empty tables and a record of the run."""
    run = simulate("validate", prepare(model, options), options)
    return Validation(run, risks(run, 1))


def _staged(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    return stacked({"before": before, "after": after}, "stage")
