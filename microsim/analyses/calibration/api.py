"""`calibrate`, and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from microsim.analyses.calibration import fit as fitting
from microsim.analyses.calibration.scenario import calibrated_model, extending_file
from microsim.analyses.calibration.space import parameter_space
from microsim.analyses.validation.api import Validation, validate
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


@dataclass(frozen=True, eq=False)
class Calibration(Result):
    """The calibrated `model`, and how it fares against every cohort `before` and `after`."""

    model: Model
    before: Validation
    after: Validation
    warnings: tuple[Problem, ...]
    _original: Model = field(repr=False)
    _fit: fitting.CalibrationFit = field(repr=False)

    command = "calibrate"

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each parameter, with its 95% interval and whether it is identified."""
        return self._fit.table

    @property
    def table(self) -> pd.DataFrame:
        """`Validation.table` for each `stage`: before and after."""
        return _staged(self.before.table, self.after.table)

    @property
    def summary(self) -> pd.DataFrame:
        """`Validation.summary` for each `stage`: before and after."""
        return _staged(self.before.summary, self.after.summary)

    def plot_validation(self, cohort: str | None = None, ax: Axes | None = None) -> Axes:
        """The model before and after, over a cohort (default: the first target)."""
        from microsim.analyses.calibration import plots
        from microsim.report import style

        ax, name = axes_or_new(ax), cohort or self._fit.targets[0]
        runs = self.before._run, self.after._run
        style.legend(ax, plots.plot_change(*runs, name, ax))
        return ax

    def save(
        self, out: str | Path = "outputs", *, report: bool = True, xlsx: bool = False
    ) -> list[Path]:
        """As `Result.save`, with calibrated.yaml, whose paths are relative to `out`."""
        contents = replace(self._contents(), write=partial(self._write, out=Path(out)))
        return publish(out, self.command, contents, report=report, xlsx=xlsx)

    def _contents(self) -> Contents:
        tables = {
            "calibration": self.estimates,
            "calibration_validation": self.table,
            "calibration_summary": self.summary,
        }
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


@takes(RunOptions)
def calibrate(
    model: ModelLike,
    parameters: Mapping[str, Sequence[float]],
    targets: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> Calibration:
    """Fit `parameters`, each a name with its (lower, upper) bounds, by maximum likelihood.

    `targets` are cohorts of the scenario: by default all but the external ones. The other options
    are `run`'s, but with no size given a trial has 50,000 patients a strategy or more.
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
