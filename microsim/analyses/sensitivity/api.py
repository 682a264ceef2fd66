"""`sensitivity`, and its result."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from microsim.analyses.frames import relabelled
from microsim.analyses.sensitivity import ranges, tables
from microsim.analyses.specification.inputs import inputs as inputs_table
from microsim.analyses.submission import Analysis
from microsim.display import Cells, Shown
from microsim.errors import InputError, Place, listing, suggest
from microsim.model import Model, load
from microsim.model.labels import strategy_label, with_labelled_strategies
from microsim.model.loading import ModelLike
from microsim.report.result import axes_or_new
from microsim.runs.manifest import manifest
from microsim.runs.options import RunOptions, takes
from microsim.runs.plan import MANY_RUNS, Plan, plan_run, prepare, run_settings
from microsim.runs.progress import progress_bar
from microsim.scenario import schema

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Block

_MOST_ROWS = 40
TABLES = ("base_case", "one_way", "grid", "switching_values", "swap")


@dataclass(frozen=True, eq=False)
class Sensitivity(Analysis):
    """The result of a deterministic sensitivity analysis.

    A table is empty if its analysis was not asked for. `one_way`, `grid` and `swap` have the
    columns of `base_case` after their own.
    """

    model: Model
    plan: Plan
    manifest: dict[str, Any] = field(repr=False)
    base_case: pd.DataFrame = field(repr=False)
    """A row for each strategy at the scenario's own values.

    It has the means per patient, and the increments and `icer` against the first compared strategy.
    `status` is the strategy's place on or off the efficient frontier. With a threshold, `best`
    marks the highest net benefit, and `lead` is net benefit minus that of the best other strategy.
    `in_doubt` marks a lead whose sign Monte Carlo error, or an event too rare to have been
    simulated, could change. `increments_in_doubt` marks such an increment in cost or QALYs. Each of
    the scenario's own outcomes has a column `outcome.NAME`.
    """
    one_way: pd.DataFrame = field(repr=False)
    """A row for each `parameter`, `level` (low or high) and strategy, with the `value` used."""
    grid: pd.DataFrame = field(repr=False)
    """A row for each point of the grid and strategy, with the values in `parameter.NAME`."""
    switching_values: pd.DataFrame = field(repr=False)
    """A row for each `value` of a `parameter` at which the best strategy changes.

    `below` and `above` name the best strategy on each side. If it never changes between `low` and
    `high`, there is one row with no value. `in_doubt` means that Monte Carlo error, or an event too
    rare to have been simulated, could have made the change or hidden one.
    """
    swap: pd.DataFrame = field(repr=False)
    """A row for each `step` and strategy. Step 0 is the base case.

    Each later step changes one more `parameter` `from` one value `to` another, and keeps the
    earlier changes.
    """
    spread: float | None = None
    """The share of its value by which each input with no stated range was moved, if any was."""
    command = "sensitivity"

    @property
    def _labelled(self) -> Sensitivity:
        labels = {name: strategy_label(self.model, name) for name in self.model.strategies}
        tables: dict[str, Any] = {
            name: relabelled(table, labels, ("below", "above"))
            for name, table in self.tables().items()
        }
        return replace(self, model=with_labelled_strategies(self.model), **tables)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: table for name in TABLES if not (table := getattr(self, name)).empty}

    def _ranked_tables(self) -> dict[str, pd.DataFrame]:
        from microsim.analyses.sensitivity.words import influential

        if self.one_way.empty:
            return {}
        order = dict.fromkeys([*influential(self.tables()), *self.one_way["parameter"]])
        return {"one_way": self.one_way.set_index("parameter").loc[list(order)].reset_index()}

    def sections(self) -> dict[str, list[Block]]:
        from microsim.analyses.sensitivity.report import sensitivity_blocks

        return {"Sensitivity": sensitivity_blocks(self.model, self.tables(), self.spread)}

    def verdict(self) -> str:
        from microsim.analyses.sensitivity.words import findings

        return " ".join(findings(self.model, self.tables(), self.spread))

    def _base_size(self) -> dict[str, Any]:
        """Return this analysis's size, so that the report's base case has the same patients."""
        patients = None if self.model.scenario.arrivals else self.plan.patients
        return {"patients": patients, "replications": self.plan.replications}

    def plot_tornado(self, strategy: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the tornado diagram of the 15 inputs that matter most.

        Args:
            strategy: The strategy to show against the first. Default: the second or, with a
                threshold and three or more strategies, the best against the best of the others.
            ax: The axes to draw on. Default: those of a new figure.
        """
        from microsim.analyses.sensitivity import plots

        shown, strategy = self._labelled, strategy and strategy_label(self.model, strategy)
        return plots.plot_tornado(shown.model, shown.tables(), strategy, axes_or_new(ax))

    def plot_grid(self, strategy: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the result against the grid's first parameter, with a line for the others' values.

        Args:
            strategy: The strategy to show against the first. Default: the second.
            ax: The axes to draw on. Default: those of a new figure.
        """
        from microsim.analyses.sensitivity import plots

        shown, strategy = self._labelled, strategy and strategy_label(self.model, strategy)
        return plots.plot_grid(shown.model, shown.tables(), strategy, axes_or_new(ax))

    def _shown(self) -> Iterator[Shown]:
        from microsim.analyses.sensitivity import words

        model = self.model
        yield model.name
        against = f", compared with {model.compared[0]}" if len(model.compared) > 1 else ""
        if not self.one_way.empty and (widest := words.influential(self.tables())[:5]):
            rows = self.one_way.set_index("parameter").loc[widest].reset_index()
            labels = {"parameter": "Parameter", "value": "Value"}
            yield f"Results at the low and high values of the most influential inputs{against}:"
            yield Cells(words.outcome_cells(model, rows, labels))
        for caption, table, labels, file in (
            ("Results over the grid", self.grid, words.grid_labels(self.grid), "grid.csv"),
            ("Results as each swap is added", self.swap, words.SWAP_LABELS, "swap.csv"),
        ):
            if not table.empty:
                cells = words.outcome_cells(model, table, labels)
                cut = f" (the first {_MOST_ROWS} rows; {file} has all)" * (len(cells) > _MOST_ROWS)
                yield from (f"{caption}{against}{cut}:", Cells(cells.head(_MOST_ROWS)))
        yield from (*words.findings(model, self.tables(), self.spread), "")


@takes(RunOptions)
def sensitivity(
    model: ModelLike,
    *,
    vary: tables.Ranges | None = None,
    grid: Mapping[str, Sequence[float]] | None = None,
    switch: tables.Ranges | None = None,
    swap: str | Path | ranges.Point | None = None,
    spread: float | None = None,
    **options: Unpack[RunOptions],
) -> Sensitivity:
    """Run a deterministic sensitivity analysis: other values, on the same random numbers.

    With none of `vary`, `grid`, `switch` and `swap`, it does what the scenario's `sensitivity`
    asks, and varies every parameter and fitted coefficient over its range or its central 95%. A
    covariate's effect then moves alone,
    unless it is of an uncentred number such as age. A fitted curve's other parameters follow the
    one that is varied, by their covariance, and a Dirichlet distribution's other shares make room
    in proportion. For a cycle model, the engine `auto` is the cohort engine.

    Wherever it takes a parameter it takes any name of `Model.list_inputs`: a value that a strategy
    sets, a table's cell or a fit's coefficient. A coefficient that you name moves alone.

    Raises `InputError` if a parameter is unknown or unused, or a value makes the model invalid.

    Args:
        model: The path of a scenario file, a `Scenario` or a `Model`.
        vary: Low and high values to try one at a time, such as `{"price": (1000, 3000)}`.
        grid: Values to try in every combination, up to 10,000 of them, such as
            `{"price": [1000, 2000], "hr": [0.6, 0.8]}`.
        switch: Ranges in which to find where the best strategy changes, written like `vary`. This
            needs a threshold. A range is first scanned in eight steps, so two changes that undo
            each other within one step are missed.
        swap: Values to change to, one parameter after another. Give the name of an input set, a
            dictionary, or a scenario file that differs from this one only in its parameters.
        spread: Also vary each input that has no range by this share of its value, such as 0.2,
            within the values that it can take.
    """
    model = prepare(model, options)
    if spread is not None and not 0 < spread < 1:
        remedy = "Give a share between 0 and 1, such as 0.2 for 20%."
        raise InputError.at(Place(item="spread"), f"the value is {spread:g}", remedy)
    ends = {name: ranges.alone(name, low, high) for name, (low, high) in (vary or {}).items()}
    if not (vary or grid or switch or swap):
        if not (spread or has_default_analysis(model)):
            place = model.origins.place(("parameters",))
            cause = "no parameter has a range or a distribution"
            remedy = (
                "Give some `lower` and `upper`, or use `--vary NAME=LOW:HIGH` or `--spread 0.2`."
            )
            raise InputError.at(place, cause, remedy)
        planned = model.scenario.sensitivity
        ends, grid, swap = ranges.stated(model).ends, planned.grid, planned.swap
        switch = {name: (low, high) for name, (low, high) in planned.switch.items()}
    for name, (low, high) in (*(vary or {}).items(), *(switch or {}).items()):
        if not -math.inf < low < high < math.inf:
            cause = f"the range is {low:g} to {high:g}"
            raise InputError.at(Place(item=name), cause, "Give finite ends, the lower first.")
    if spread:
        ends |= {
            name: own for name, own in ranges.assumed(model, spread).items() if name not in ends
        }
    _check_varied(model, [*(vary or {}), *(grid or {}), *(switch or {})])
    other = _swap_values(model, swap) if swap else None

    settings, engine = run_settings(model, options), options.get("engine")
    plan = plan_run(
        model,
        settings,
        engine,
        repeats=MANY_RUNS,
        prefer_exact=True,
        progress=options.get("progress"),
    )
    with progress_bar(options.get("progress")) as advance:
        evaluate, nothing = (
            tables.Evaluator(model, plan, options.get("jobs"), advance),
            pd.DataFrame(),
        )
        return Sensitivity(
            model,
            plan,
            manifest(model, plan),
            evaluate([{}], [{}]),
            tables.one_way(evaluate, ends),
            tables.grid(evaluate, grid) if grid else nothing,
            tables.switching_values(evaluate, switch) if switch else nothing,
            nothing if other is None else tables.swap(evaluate, other),
            spread,
        )


def has_default_analysis(model: Model) -> bool:
    """Return whether `sensitivity` has anything to vary when it is given no arguments."""
    return bool(ranges.stated(model).ends) or model.scenario.sensitivity != schema.Planned()


def _check_varied(model: Model, names: list[str]) -> None:
    """Raise `InputError` for an unknown input, or a parameter that nothing reads.

    A parameter that cannot reach the model would pass for one that does not matter.
    """
    inputs = (model.input(name, Place(item=name)) for name in names)
    own = {i.name: i.value for i in inputs if i.name in model.scenario.parameters}
    unread = model.with_parameters(own).typed.without_effect
    for name in (name for name in names if name in unread):
        cause = "nothing reads this parameter's own value, so varying it would show nothing"
        remedy = "Use it, or leave it out. `--threshold` hides the scenario's own threshold."
        raise InputError.at(model.origins.place(("parameters", name)), cause, remedy)


def _swap_values(model: Model, swap: str | Path | ranges.Point) -> ranges.Point:
    """Return the values that `swap` stands for: its own, an input set's or another file's."""
    if not isinstance(swap, str | Path):
        return swap
    sets = model.scenario.input_sets
    if swap not in sets and not str(swap).lower().endswith((".yaml", ".yml")):
        raise InputError.at(
            Place(item="swap"), f"unknown input set '{swap}'", suggest(str(swap), sets)
        )
    if swap in sets:
        other = model.with_inputs(str(swap)).scenario
        return {name: other.value_of(name) for name in sets[str(swap)]}
    target = load(swap)
    if differences := sorted({name for name, _ in _structure(model) ^ _structure(target)}):
        cause = f"only parameters can be swapped, and it also differs in {listing(differences)}"
        remedy = "Write each difference as a parameter that both files have."
        raise InputError.at(Place(str(swap)), cause, remedy)
    return {name: target.scenario.value_of(name) for name in target.scenario.parameters}


def _structure(model: Model) -> frozenset[tuple[str, object]]:
    """Return what the scenario states outside its parameters that bears on costs or QALYs."""
    rows = inputs_table(model).query(
        "section not in ('parameters', 'joint') and input not in ('threshold', 'visits')"
    )
    stated = zip(rows["section"] + " " + rows["input"], rows["value"], strict=True)
    spans = ((key, getattr(model.scenario, key)) for key in ("horizon", "time_unit", "effect"))
    return frozenset([*stated, *spans, *model.scenario.trackers.items()])
