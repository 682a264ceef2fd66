"""A scenario's own scenario analyses, which `compare` runs, and their result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from microsim.analyses.arguments import checked_draws
from microsim.analyses.changes import change_line
from microsim.analyses.frames import relabelled
from microsim.analyses.psa.api import MAX_DRAWS
from microsim.analyses.scenarios import words
from microsim.analyses.scenarios.tables import BASE_CASE, beside_base_case, run_each
from microsim.analyses.submission import Analysis
from microsim.display import Answer, Cells, Shown
from microsim.errors import InputError, Place, Problem, listing
from microsim.model import Model
from microsim.model.labels import strategy_label, with_labelled_strategies
from microsim.model.loading import in_analysis, scenario_analysis
from microsim.report.result import Contents, axes_or_new
from microsim.runs.manifest import manifest
from microsim.runs.options import RunOptions
from microsim.runs.plan import Plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Block

TABLES = ("scenario_analyses",)
_THEIR_POINT = ("unread-parameter", "unreachable-state", "unused-resource", "left-its-joint")
"""The warnings that follow from replacing a part of the base case."""


@dataclass(frozen=True, eq=False)
class ScenarioAnalyses(Analysis):
    """The base case beside each of a scenario's `scenario_analyses` and `input_sets`.

    `compare` returns it for one scenario. A column that ends in `_se` is a Monte Carlo standard
    error. If the scenario names another `effect`, the columns of QALYs are called `effect`.
    """

    model: Model
    plan: Plan
    manifest: dict[str, Any] = field(repr=False)
    models: dict[str, Model] = field(repr=False)
    """The model of each analysis, by its name, to run or to look into on its own."""
    warnings: tuple[Problem, ...] = field(repr=False)
    """What is doubtful in an analysis, and not in the base case."""
    _table: pd.DataFrame = field(repr=False)
    command = "compare"

    @property
    def scenario_analyses(self) -> pd.DataFrame:
        """A row for each `analysis`, from the base case on, and each `strategy` but the first.

        `changes` says what differs from the base case. `incremental_cost`, `incremental_qalys`,
        `icer` and `incremental_nmb` are against the `comparator`, which is the first compared
        strategy. Each has its `change_in_` from the base case. `best` has the highest net benefit
        of all the strategies, and `tied` means that another has the same. `in_doubt` means that
        Monte Carlo error, or an event too rare to have been simulated, could change the lead.

        With `draws`, they are means over the draws. Each increment then has a range, from `_lower`
        to `_upper`, that holds 95% of them, and `probability` is the share of draws in which the
        strategy has more net benefit than the comparator.
        """
        return self._table.copy()

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in TABLES}

    def verdict(self) -> str:
        thresholds = {name: own.threshold for name, own in self.models.items()}
        return words.verdict(self.model, self._table, thresholds)

    def sections(self) -> dict[str, list[Block]]:
        from microsim.analyses.scenarios.report import blocks

        return {"Scenario analyses": blocks(self.model, self._table, self.plan, self.warnings)}

    def plot(self, strategy: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw one strategy's incremental net benefit in each analysis, or its ICER if there is no
        threshold. Default: the second compared strategy, on a new figure."""
        from microsim.analyses.scenarios.report import plot

        own = self._labelled
        name = strategy_label(self.model, strategy or self.model.compared[1])
        return plot(own.model, own._table, name, axes_or_new(ax))

    @property
    def _labelled(self) -> ScenarioAnalyses:
        names = {s: strategy_label(own, s) for own in self.models.values() for s in own.strategies}
        table = relabelled(self._table, names, ["best"])
        return replace(self, model=with_labelled_strategies(self.model), _table=table)

    def _contents(self) -> Contents:
        files = dict.fromkeys(file for own in self.models.values() for file in own.files.checksums)
        return replace(super()._contents(), inputs=files)

    def _base_size(self) -> dict[str, Any]:
        if self.plan.exact or self.plan.draws > 1 or self.model.scenario.arrivals:
            return {}
        return {"patients": self.plan.patients, "replications": self.plan.replications}

    def _shown(self) -> Iterator[Shown]:
        yield from (self.model.name, words.caption(self.model, self.plan))
        yield Cells(*words.cells(self.model, self._table))
        yield from (": ".join(row) for row in words.change_cells(self._table).to_numpy())
        yield from ("", Answer(self.verdict()), "")


def _is_its_point(warning: Problem, base: Model) -> bool:
    """Return whether a warning only follows from an analysis's replacing a part of the base case.

    One about a parameter that the base case lacks does not, since its name may be misspelt.
    """
    section, _, name = (warning.place.item or "").partition(".")
    is_new = section == "parameters" and name not in base.scenario.parameters
    return warning.code in _THEIR_POINT and not is_new


def _no_longer_drawn(models: dict[str, Model]) -> Iterator[Problem]:
    """Yield a warning for each analysis that fixes a parameter which the base case draws."""
    drawn = {
        name: {own for group in model.uncertainty for own in group.drawn}
        for name, model in models.items()
    }
    for name, model in models.items():
        if lost := sorted((drawn[BASE_CASE] - drawn[name]).intersection(model.scenario.parameters)):
            cause = f"'{name}' holds {listing(lost)} fixed, so its ranges may be too narrow"
            remedy = "To keep a parameter uncertain, give its distribution with its new value."
            yield Problem(Place(item="scenario analyses"), cause, remedy)


def has_scenario_analyses(model: Model) -> bool:
    """Return whether the model has scenario analyses or input sets, and two compared strategies."""
    return (
        bool(model.scenario.scenario_analyses or model.scenario.input_sets)
        and len(model.compared) > 1
    )


def analyse_scenarios(model: Model, draws: int | None, options: RunOptions) -> ScenarioAnalyses:
    """Run the base case and each of its analyses. The model already has the options' changes."""
    draws = None if draws is None else checked_draws(draws, 2, MAX_DRAWS)
    models = {BASE_CASE: model}
    for section in ("scenario_analyses", "input_sets"):
        for name in getattr(model.scenario, section):
            place = model.origins.place((section, name))
            own = models[f"{name} ({section})" if name in models else name] = (
                model.with_inputs(name)
                if section == "input_sets"
                else scenario_analysis(model, name)
            )
            if own.effect.name != model.effect.name or len(own.compared) < 2:
                cause = "this has another `effect`, or no two strategies to compare"
                raise InputError.at(place, cause, "Make it a scenario file of its own.")
    outcomes = run_each(models, draws, options)
    said = {name: change_line(own, model) for name, own in models.items()}
    table, plan = beside_base_case(outcomes, said, model.effect.column), outcomes[BASE_CASE].plan
    known = {(w.code, w.place.item) for w in (*model.warnings, *model.acknowledged)}
    warnings = tuple(
        in_analysis(w, name)
        for name, own in models.items()
        for w in own.warnings
        if (w.code, w.place.item) not in known and not _is_its_point(w, model)
    )
    warnings += tuple(_no_longer_drawn(models)) if draws else ()
    record = manifest(model, plan) | {
        "draws": draws,
        "engines": {n: own.plan.engine for n, own in outcomes.items()},
    }
    return ScenarioAnalyses(model, plan, record, models, warnings, table)
