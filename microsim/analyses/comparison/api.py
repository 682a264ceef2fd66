"""`compare`, and its result."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from microsim.analyses.base_case.api import run
from microsim.analyses.comparison import words
from microsim.analyses.comparison.families import with_each_family
from microsim.analyses.comparison.tables import ComparisonTables
from microsim.analyses.scenarios.api import (
    ScenarioAnalyses,
    analyse_scenarios,
    has_scenario_analyses,
)
from microsim.display import Answer, Cells, Shown
from microsim.errors import InputError, Place, Problem, listing
from microsim.model import Model
from microsim.model.loading import ModelLike, as_model, build, load
from microsim.report.prose import series
from microsim.report.result import Contents, Result, axes_or_new
from microsim.runs.options import RunOptions, takes
from microsim.scenario.schema import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from microsim.report.page import Page

TABLES = ("compared", "compared_states", "compared_survival")


@dataclass(frozen=True, eq=False)
class Comparison(ComparisonTables, Result):
    """The results of several scenarios, side by side."""

    command = "compare"

    def plot_survival(self, strategy: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw each scenario's overall survival under one strategy.

        Args:
            strategy: The strategy's name. Default: the first.
            ax: The axes to draw on. Default: those of a new figure.
        """
        from microsim.analyses.comparison.report import plot_survival
        from microsim.report import style

        ax = axes_or_new(ax)
        style.legend(ax, plot_survival(self, strategy, ax))
        return ax

    def _contents(self) -> Contents:
        files = dict.fromkeys(f for each in self.runs.values() for f in each.model.files.checksums)
        tables = {name: getattr(self, name) for name in TABLES}
        manifest = {"runs": {name: each.manifest for name, each in self.runs.items()}}
        return Contents(files, tables, manifest, self._page, subject=", ".join(self.runs))

    def _page(self) -> Page:
        from microsim.analyses.comparison.report import page

        return page(self)

    def _shown(self) -> Iterator[Shown]:
        for caption, cells, text_columns in words.grids(self):
            yield from (caption, Cells(cells, text_columns))
        yield from (Answer(words.verdict(self)), *words.cautions(self))


@takes(RunOptions)
def compare(
    scenarios: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike],
    *,
    families: str | None = None,
    values: str | Path | Mapping[str, Any] | None = None,
    draws: int | None = None,
    **options: Unpack[RunOptions],
) -> Comparison | ScenarioAnalyses:
    """Run several scenarios, and set their survival, years in each state and ICERs side by side.

    Given one scenario, it runs that one's `scenario_analyses` and `input_sets` beside its base
    case, and returns `ScenarioAnalyses`.

    Raises `InputError` if the scenarios measure health by different effects, or if they differ in
    their time unit and `cycle_length` is a bare number. Give its unit too, as in "30 days".

    Args:
        scenarios: A path, a `Scenario` or a `Model`; or several, as a list or as a dictionary that
            names them.
        families: A fitted curve, named by its partitioned state or its fit file. The scenario is
            run once for each family that was fitted to the same data and saved beside that file.
        values: Scenario keys, such as costs and utilities, to lay over each scenario as `extends`
            would. Give a file or a dictionary. The scenarios cannot then be `Model`s.
        draws: For one scenario's analyses, how many times to draw the uncertain parameters. Each
            analysis is then the mean of a probabilistic sensitivity analysis. Default: none.
    """
    models = {name: _model(each, values) for name, each in _named(scenarios).items()}
    if (
        families is None
        and len(models) == 1
        and has_scenario_analyses(only := as_model(next(iter(models.values())), options))
    ):
        return analyse_scenarios(only, draws, options)
    if draws is not None:
        cause = "only one scenario's own `scenario_analyses` can be probabilistic"
        raise InputError.at(Place(item="draws"), cause, "Leave it out, or run `psa` on each.")
    aic = {}
    if families is not None and len(models) == 1:
        candidates = with_each_family(next(iter(models.values())), families)
        models = {name: model for name, (model, _) in candidates.items()}
        aic = {name: fit.aic for name, (_, fit) in candidates.items()}
    elif families is not None or len(models) < 2:
        remedy = (
            "Give two or more scenarios, or one with --families, or one that has "
            "`scenario_analyses` and two strategies."
        )
        raise InputError.at(Place(), "it is unclear what to compare", remedy)
    if len(effects := {model.effect.name for model in models.values()}) > 1:
        cause = f"the scenarios' ICERs rest on different effects ({listing(sorted(effects))})"
        raise InputError.at(Place(item="effect"), cause, "Give them the same `effect`.")
    _check_cycle_length(options.get("cycle_length"), models.values())
    runs = {name: run(model, **options) for name, model in models.items()}
    ran = [each.model for each in runs.values()]
    warnings = [*(warning for model in ran for warning in model.warnings), *_unlike(ran)]
    return Comparison(runs, aic, tuple(dict.fromkeys(warnings)))


def _check_cycle_length(length: float | str | None, models: Iterable[Model]) -> None:
    """Raise `InputError` for a cycle length with no unit, if the scenarios' time units differ.

    A bare number is in each scenario's own unit, so it would give them different cycles.
    """
    units = sorted({model.scenario.time_unit for model in models})
    if length is not None and len(units) > 1 and not str(length).strip()[-1:].isalpha():
        cause = f"the scenarios' times are in {series(units)}, so {length} could mean either"
        raise InputError.at(Place(item="cycle length"), cause, 'Add its unit, as in "30 days".')


def _named(
    scenarios: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike],
) -> dict[str, ModelLike]:
    """Return the scenarios under the names that the tables will give them.

    A file goes by its stem, and any other scenario by its own name. If two names are then the same,
    files go by their paths and the others are numbered.
    """
    if isinstance(scenarios, Mapping) and not _is_scenario(scenarios):
        return dict(scenarios)
    several = isinstance(scenarios, Sequence) and not isinstance(scenarios, str)
    listed: list[ModelLike] = list(scenarios) if several else [scenarios]  # type: ignore[arg-type, list-item]
    own = [
        each.get("name", "") if isinstance(each, Mapping) else getattr(each, "name", "")
        for each in listed
    ]
    names = [
        Path(each).stem if isinstance(each, str | Path) else name or "Unnamed scenario"
        for each, name in zip(listed, own, strict=True)
    ]
    if len(set(names)) < len(names):
        names = [
            str(each) if isinstance(each, str | Path) else f"{name} ({number})"
            for number, (each, name) in enumerate(zip(listed, names, strict=True), 1)
        ]
    return dict(zip(names, listed, strict=True))


def _is_scenario(keys: Mapping[str, Any]) -> bool:
    """Return whether a dictionary holds one scenario's keys, and not several named scenarios.

    One of several may happen to be named as a key is, such as "tree".
    """
    parts = (keys[key] for key in ("processes", "tree") if key in keys)
    return "extends" in keys or any(not isinstance(x, str | Path | Model | Scenario) for x in parts)


def _model(scenario: ModelLike, values: str | Path | Mapping[str, Any] | None) -> Model:
    """Return the scenario as a model, with any `values` laid over it."""
    if values is None:
        return as_model(scenario, {})
    if isinstance(scenario, Model):
        remedy = "Give paths or scenarios, or give `values` when you make each model."
        raise InputError.at(Place(item="values"), "these cannot be laid over a model", remedy)
    if isinstance(scenario, str | Path):
        return load(scenario, values=values)
    return build(scenario, values=values)


def _unlike(models: Sequence[Model]) -> Iterator[Problem]:
    """Yield a warning if the models differ in a setting, such as the horizon or the discounting.

    Such a difference explains some of any gap between their results.
    """
    arms = [model.common for model in models]
    settings: dict[str, set[object]] = {
        "horizon": {round(arm.horizon / arm.per_year, 6) for arm in arms},
        "discounting": {(arm.cost_discount, arm.effect_discount) for arm in arms},
        "currency": {model.scenario.currency for model in models},
        "threshold": {model.threshold for model in models},
        "first strategy": {model.compared[:1] for model in models},
    }
    if differing := [name for name, found in settings.items() if len(found) > 1]:
        cause = f"the scenarios differ in their {listing(differing)}"
        yield Problem(Place(), cause, "Unless that is the question, make them alike with --values.")
