"""`run`, and its result."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Unpack

from microsim.analyses.base_case.tables import RunTables
from microsim.analyses.measures.words import findings as target_findings
from microsim.analyses.result import ModelResult
from microsim.analyses.validation.findings import findings, validation_warnings
from microsim.analyses.validation.independence import observations
from microsim.display import Answer, Cells, Shown
from microsim.model.costs import per_year_reminder
from microsim.model.labels import strategy_label, with_labelled_strategies
from microsim.model.loading import ModelLike
from microsim.report.result import RunResult, axes_or_new
from microsim.runs.options import LongRunOptions, takes
from microsim.runs.plan import prepare
from microsim.runs.run import simulate
from microsim.units import duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page
    from microsim.report.palette import Palette


@dataclass(frozen=True, eq=False)
class Results(RunTables, RunResult, ModelResult):
    """The result of `run`: each strategy's life-years, QALYs and costs, and their comparison.

    Each table is a pandas data frame, which `save` writes as a CSV file of the same name. Amounts
    are means for one patient unless a table says otherwise. QALYs and costs are discounted, and
    life-years are not. Times are in the scenario's time unit, and patients and replications are
    numbered from 0.

    A column that ends in `_se` is the Monte Carlo standard error of the column that it names. It
    measures the noise of the simulation, and not the uncertainty of the inputs. If the scenario has
    another `effect` than QALYs, the comparisons have `effect` in place of `qalys`.

    Each `plot_*` method draws on the matplotlib axes `ax`, or on a new figure, and returns the
    axes. Of more than nine strategies, the frontier, the reference and any that you `highlight`
    have a colour, and the rest are grey.
    """

    command = "run"

    @cached_property
    def _labelled(self) -> Results:
        """The same results, with each strategy named by its label, as in reports and figures."""
        model = with_labelled_strategies(self.model)
        if model is self.model:
            return self
        labelled = replace(self, model=model)
        labelled._take_tables(self)
        return labelled

    def _page(self) -> Page:
        from microsim.analyses.base_case.report import page

        return page(self._labelled, self.model)

    def plot_survival(self, ax: Axes | None = None, *, highlight: str | Sequence[str] = ()) -> Axes:
        """Overall survival under each strategy."""
        from microsim.analyses.base_case import curve_plots

        return curve_plots.plot_survival(self._labelled, axes_or_new(ax), self._palette(highlight))

    def plot_occupancy(
        self, strategy: str | None = None, process: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """The share of patients in each state over time (the Markov trace), for one strategy and
        process. Default: the first of each."""
        from microsim.analyses.base_case import curve_plots
        from microsim.analyses.plotting import legend_beside

        ax = axes_or_new(ax)
        strategy = strategy_label(self.model, strategy or self.model.strategies[0])
        entries = curve_plots.plot_occupancy(
            self._labelled, strategy, process or self._first_process, ax
        )
        legend_beside(ax, entries)
        return ax

    def plot_validation(self, cohort: str, ax: Axes | None = None) -> Axes:
        """The model's curve over that of the observed cohort of this name."""
        from microsim.analyses.validation import plots as validation_plots
        from microsim.report import style

        ax = axes_or_new(ax)
        style.legend(ax, validation_plots.plot_validation(self._labelled, cohort, ax))
        return ax

    def plot_measure(
        self,
        measure: str | None = None,
        ax: Axes | None = None,
        *,
        highlight: str | Sequence[str] = (),
    ) -> Axes:
        """One of the scenario's `measures` under each strategy. Default: the first."""
        from microsim.analyses.measures import plots
        from microsim.report import style

        ax, run = axes_or_new(ax), self._labelled
        entries = plots.plot_measure(run.model, run.measures, measure, ax, self._palette(highlight))
        style.legend(ax, entries)
        return ax

    def plot_plane(self, ax: Axes | None = None, *, highlight: str | Sequence[str] = ()) -> Axes:
        """The cost-effectiveness plane: each compared strategy against the first, with a faint dot
        for each replication."""
        from microsim.analyses.base_case import plots

        return plots.plot_plane(self._labelled, axes_or_new(ax), self._palette(highlight))

    def plot_costs(self, ax: Axes | None = None, *, highlight: str | Sequence[str] = ()) -> Axes:
        """Each strategy's discounted cost, by category. One that would be grey is left out."""
        from microsim.analyses.base_case import plots

        return plots.plot_costs(self._labelled, axes_or_new(ax), self._palette(highlight))

    def plot_convergence(
        self,
        measure: str | None = None,
        ax: Axes | None = None,
        *,
        highlight: str | Sequence[str] = (),
    ) -> Axes:
        """How each strategy's mean settles as patients are added. `measure` is a column of
        `convergence`. Default: QALYs, or the scenario's `effect`."""
        from microsim.analyses.base_case import plots
        from microsim.analyses.plotting import legend_beside

        ax = axes_or_new(ax)
        measure = measure or self.model.effect.column
        entries = plots.plot_convergence(
            self._labelled, measure, ax, False, self._palette(highlight)
        )
        legend_beside(ax, entries)
        return ax

    def plot_diagram(self, process: str | None = None, ax: Axes | None = None) -> Axes:
        """The state-transition diagram of a process. Default: the first."""
        from microsim.analyses.base_case import diagram

        return diagram.plot_diagram(self._labelled, process or self._first_process, axes_or_new(ax))

    def plot_queue(self, resource: str, ax: Axes | None = None) -> Axes:
        """The mean number of patients who are waiting for this resource, over calendar time."""
        from microsim.analyses.base_case import service_section

        return service_section.plot_queue(self._labelled, resource, axes_or_new(ax))

    def plot_budget(self, ax: Axes | None = None) -> Axes:
        """An open population's undiscounted cost in each calendar year, by strategy."""
        from microsim.analyses.base_case import service_section

        return service_section.plot_budget(self._labelled, axes_or_new(ax))

    def _palette(self, highlight: str | Sequence[str] = ()) -> Palette:
        """Return the strategies' colours, which always include those to `highlight`."""
        from microsim.report.palette import Palette, highlighted

        return Palette.of(self._labelled._decision, highlighted(self.model, highlight))

    @property
    def _first_process(self) -> str:
        return next(iter(self.model.scenario.processes))

    def _doubts(self) -> Iterable[object]:
        return (*self.model.warnings, *validation_warnings(self.model, self.tally))

    def _shown(self) -> Iterator[Shown]:
        from microsim.analyses.base_case import group_words, words

        model = self.model
        yield from (model.name, words.method(self))
        yield from per_year_reminder(model.scenario, model.common)
        yield from words.precision_reached(self.manifest, "replications")
        yield Cells(words.summary_cells(self))
        if words.decides(self):
            yield Cells(words.incremental_cells(model, self.incremental), 3)
        for grids in (group_words.outcome_grids, group_words.subgroup_grids):
            for caption, cells, text_columns in grids(self):
                yield from (f"{caption}:", Cells(cells, text_columns))
        for resource in model.scenario.resources:
            yield f"Waiting for {resource} (means per replication):"
            yield Cells(words.resource_cells(self, resource))
        yield from (Answer(words.headline(self)), *words.cautions(self))
        yield from (*group_words.subgroup_verdicts(self), *group_words.subgroup_cautions(self))
        if model.cohorts:
            unit = model.scenario.time_unit
            misses = findings(self.validation, self.validation_summary, unit, in_terminal=True)
            agreed = "Every prediction is inside its observed 95% interval."
            if (last := self.validation["time"].max()) < model.horizon:
                agreed += f" None was checked beyond {duration(last, unit)}."
            yield from ("", *(misses or [agreed]))
        yield from target_findings(self.targets)


@takes(LongRunOptions)
def run(model: ModelLike, **options: Unpack[LongRunOptions]) -> Results:
    """Simulate every strategy, and compare their survival, costs and QALYs: the base case.

    Raises `InputError` if the scenario or an option cannot be used.

    Args:
        model: The path of a scenario file, a `Scenario` or a `Model`.
    """
    model = prepare(model, options)
    observations(model)  # A cohort that cannot be read should stop the run before it starts.
    return Results(**vars(simulate("run", model, options)))
