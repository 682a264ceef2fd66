"""`run`, and its result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Unpack

from microsim.analyses.base_case.tables import RunTables
from microsim.analyses.validation.independence import observations
from microsim.model.labels import strategy_label, with_labelled_strategies
from microsim.model.loading import ModelLike
from microsim.report.result import Contents, RunResult, axes_or_new
from microsim.runs.options import LongRunOptions, takes
from microsim.runs.plan import prepare
from microsim.runs.run import simulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page


@dataclass(frozen=True, eq=False)
class Results(RunTables, RunResult):
    """A finished run: pandas tables, and plots that take and return matplotlib axes."""

    command = "run"

    def _contents(self) -> Contents:
        files = self.model.files.checksums
        return Contents(files, self.tables(), self.manifest, self._page, None, self._checkpoint)

    @cached_property
    def _labelled(self) -> Results:
        """With its strategies named as reports and figures show them."""
        model = with_labelled_strategies(self.model)
        return self if model is self.model else replace(self, model=model)

    def _page(self) -> Page:
        from microsim.analyses.base_case.report import page

        return page(self._labelled)

    def plot_survival(self, ax: Axes | None = None) -> Axes:
        from microsim.analyses.base_case import curve_plots

        return curve_plots.plot_survival(self._labelled, axes_or_new(ax))

    def plot_occupancy(
        self, strategy: str | None = None, process: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """The first strategy and process, unless others are named."""
        from microsim.analyses.base_case import curve_plots
        from microsim.report import style

        ax = axes_or_new(ax)
        strategy = strategy_label(self.model, strategy or self.model.strategies[0])
        entries = curve_plots.plot_occupancy(
            self._labelled, strategy, process or self._first_process, ax
        )
        style.legend(ax, entries, loc="upper left", bbox_to_anchor=(1.01, 1))
        return ax

    def plot_validation(self, cohort: str, ax: Axes | None = None) -> Axes:
        from microsim.analyses.validation import plots as validation_plots
        from microsim.report import style

        ax = axes_or_new(ax)
        style.legend(ax, validation_plots.plot_validation(self._labelled, cohort, ax))
        return ax

    def plot_plane(self, ax: Axes | None = None) -> Axes:
        from microsim.analyses.base_case import plots

        return plots.plot_plane(self._labelled, axes_or_new(ax))

    def plot_costs(self, ax: Axes | None = None) -> Axes:
        from microsim.analyses.base_case import plots

        return plots.plot_costs(self._labelled, axes_or_new(ax))

    def plot_convergence(self, measure: str | None = None, ax: Axes | None = None) -> Axes:
        from microsim.analyses.base_case import plots
        from microsim.report import style

        ax = axes_or_new(ax)
        measure = measure or self.model.effect.column
        style.legend(ax, plots.plot_convergence(self._labelled, measure, ax, incremental=False))
        return ax

    def plot_diagram(self, process: str | None = None, ax: Axes | None = None) -> Axes:
        from microsim.analyses.base_case import diagram

        return diagram.plot_diagram(self._labelled, process or self._first_process, axes_or_new(ax))

    def plot_queue(self, resource: str, ax: Axes | None = None) -> Axes:
        from microsim.analyses.base_case import service_section

        return service_section.plot_queue(self._labelled, resource, axes_or_new(ax))

    def plot_budget(self, ax: Axes | None = None) -> Axes:
        from microsim.analyses.base_case import service_section

        return service_section.plot_budget(self._labelled, axes_or_new(ax))

    @property
    def _first_process(self) -> str:
        return next(iter(self.model.scenario.processes))


@takes(LongRunOptions)
def run(model: ModelLike, **options: Unpack[LongRunOptions]) -> Results:
    """Simulate every strategy, and compare their survival, costs and QALYs.

    `model` is a `Model`, a `Scenario` or a path. `microsim.runs.options` describes the options.
    Those left out come from the scenario.
    """
    model = prepare(model, options)
    observations(model)  # A cohort that cannot be read should stop the run before it starts.
    return Results(**vars(simulate("run", model, options)))
