"""`validate`, and its result."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from microsim.analyses.validation.choose import (
    with_only_cohort,
    with_only_their_arms,
    with_own_cohorts,
)
from microsim.analyses.validation.findings import missed, validation_warnings
from microsim.analyses.validation.tables import validation, validation_summary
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
    def missed(self) -> list[str]:
        return missed(self.table)

    @property
    def warnings(self) -> tuple[Problem, ...]:
        model = self._run.model
        return (*model.warnings, *validation_warnings(model, self._run.tally))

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

    def _write_events(self, folder: Path) -> None:
        self._run._write_events(folder)

    def _contents(self) -> Contents:
        run, tables = self._run, {"validation": self.table, "validation_summary": self.summary}
        record = run.manifest | {"warnings": list(map(str, self.warnings))}
        return Contents(
            run.model.files.checksums, tables, record, self._page, None, run._checkpoint
        )

    def _page(self) -> Page:
        from microsim.analyses.validation.report import page

        return page(self._run)


@takes(LongRunOptions)
def validate(
    model: ModelLike,
    observed: str | Path | pd.DataFrame | None = None,
    *,
    name: str | None = None,
    **cohort: Any,
) -> Validation:
    """Compare the model with `observed`, or else with its scenario's own cohorts.

    `cohort` takes the keys of a scenario's cohort: `strategy`, `n`, `time_unit`, `until`,
    `at_risk` (which may be a data frame) and so on. Without `observed`, `name`, `strategy` and
    `kind` choose among the scenario's cohorts, and `tolerance` serves those that state none.
    The other options are `run`'s.
    """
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
    return Validation(simulate("validate", model, options, cohorts=counted))
