"""`calibrate`, and its result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from microsim.analyses.calibration import fit as fitting
from microsim.analyses.calibration.scenario import calibrated_model, extending_file
from microsim.analyses.calibration.space import parameter_space
from microsim.analyses.validation.api import Validation, validate
from microsim.display import Answer, Cells, Shown
from microsim.errors import Problem
from microsim.model import Model
from microsim.model.loading import ModelLike, as_model
from microsim.report.result import Contents, Result, axes_or_new, publish
from microsim.runs.options import RunOptions, takes
from microsim.runs.plan import prepare
from microsim.scenario.schema import RunSettings
from microsim.scenario.yaml_files import write_yaml

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page

TABLES = ("calibration", "calibration_validation", "calibration_summary")


@dataclass(frozen=True, eq=False)
class Calibration(Result):
    """The result of a calibration: the estimates, and the fit to every cohort before and after."""

    model: Model
    """The calibrated model, ready for `run` or `psa`."""
    before: Validation
    """The validation of the original model against every cohort."""
    after: Validation
    """The validation of the calibrated model against every cohort."""
    warnings: tuple[Problem, ...]
    """Doubts about the result, such as a poor fit or a parameter that was not identified."""
    _original: Model = field(repr=False)
    _fit: fitting.CalibrationFit = field(repr=False)

    command = "calibrate"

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

    def plot_validation(self, cohort: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the model's curve before and after calibration, over the observed one.

        Args:
            cohort: The cohort's name. Default: the first target.
            ax: The axes to draw on. Default: those of a new figure.
        """
        from microsim.analyses.calibration import plots
        from microsim.report import style

        ax, name = axes_or_new(ax), cohort or self._fit.targets[0]
        runs = self.before._run, self.after._run
        style.legend(ax, plots.plot_change(*runs, name, ax))
        return ax

    def save(
        self, out: str | Path = "outputs", *, report: bool = True, xlsx: bool = False
    ) -> list[Path]:
        """Write the tables and report as `Results.save` does, and the scenario `calibrated.yaml`.

        That file extends the original by a path relative to `out`, so a model that was built in
        Python gets none. An estimate within five standard errors of a bound is written as
        `min(max(exp(calibrated_log_NAME), LOW), HIGH)`, so that its draws stay within the bounds.
        """
        contents = replace(self._contents(), write=partial(self._write, out=Path(out)))
        return publish(out, self.command, contents, report=report, xlsx=xlsx)

    def _contents(self) -> Contents:
        tables = dict(zip(TABLES, (self.estimates, self.table, self.summary), strict=True))
        facts = ("targets", "deviance_before", "deviance", "df", "converged", "runs")
        manifest = self.before._run.manifest | {
            "warnings": list(map(str, self.warnings)),
            "calibration": {fact: getattr(self._fit, fact) for fact in facts},
        }
        return Contents(self._original.files.checksums, tables, manifest, self._page)

    def _write(self, staging: Path, out: Path) -> None:
        """A model that was built in Python has no file to extend, so it gets no calibrated.yaml."""
        if () in self._original.origins.lines:
            file = Path(next(iter(self._original.files.checksums)))  # It is the first to be read.
            keys = extending_file(self._original, self._fit, file, out)
            write_yaml(keys, staging / "calibrated.yaml", "Written by microsim calibrate.")

    def _page(self) -> Page:
        from microsim.analyses.calibration.report import page

        return page(self.before._run, self.after._run, self._fit, self.warnings)

    def _shown(self) -> Iterator[Shown]:
        from microsim.analyses.calibration.words import change_cells, estimate_cells, headline

        yield from (self.model.name, Cells(estimate_cells(self.estimates), 2))
        yield "Each cohort before and after (gaps are model minus observed, in percentage points):"
        yield Cells(change_cells(self.before.summary, self.after.summary), 2)
        yield from (Answer(headline(self.estimates, self.before.table, self.after.table)), "")


@takes(RunOptions)
def calibrate(
    model: ModelLike,
    parameters: Mapping[str, Sequence[float]],
    targets: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> Calibration:
    """Fit parameters to observed cohorts by maximum likelihood.

    Each target is read as a life table: its published times, or up to ten intervals of its
    patients' curve. The events in an interval are binomial, given the patients exposed and the
    model's probability. SciPy's bounded `least_squares` minimises the deviance, with every trial on
    the same random numbers. A parameter whose lower bound is positive moves on the log scale.
    Unless the first fit is almost exact, Sobol points across the bounds are tried as better starts.

    Without `patients` or `replications`, a trial has at least 50,000 patients per strategy, unless
    it must run on the simpy engine.

    Args:
        model: The path of a scenario file, a `Scenario` or a `Model`.
        parameters: Up to 30 parameters with their bounds, such as `{"onset": (0.01, 1)}`. The
            search starts from their values in the scenario.
        targets: The names of the scenario's cohorts to fit to. Default: all that are not external.
    """
    from rich.console import Console

    original = as_model(model, options)
    model = prepare(original, {"engine": options.get("engine")})
    space = parameter_space(model, parameters)
    chosen = fitting.choose_targets(model, [targets] if isinstance(targets, str) else targets)
    plan, jobs = fitting.plan_calibration(model, chosen, options), options.get("jobs")
    with Console(stderr=True, quiet=not options.get("progress")).status("Calibrating") as status:
        fit = fitting.fit_parameters(
            model, space, chosen, plan, jobs, lambda n: status.update(f"Calibrating: {n} runs")
        )
    calibrated = calibrated_model(original, fit)
    same: dict[str, Any] = {k: v for k, v in options.items() if k in RunSettings.model_fields}
    same |= {"replications": plan.replications, "engine": plan.engine, "jobs": jobs}
    before, after = (
        validate(stage, **same)
        for stage in (replace(model, cohorts=calibrated.cohorts), calibrated)
    )
    # Calibration can absorb a wrong time unit, so the doubts from before it matter most.
    warnings = [*before.warnings, *after.warnings, *fitting.shared_patients(chosen), *fit.warnings]
    return Calibration(calibrated, before, after, tuple(dict.fromkeys(warnings)), original, fit)


def _staged(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat({"before": before, "after": after}, names=["stage"])
    return both.reset_index(level="stage").reset_index(drop=True)
