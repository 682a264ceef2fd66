"""Run each scenario analysis, and set its increments beside the base case's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.analyses.reference import against_reference
from microsim.errors import InputError
from microsim.model import Model
from microsim.model.loading import in_analysis
from microsim.numeric import Floats
from microsim.outcomes import incremental
from microsim.runs.options import RunOptions
from microsim.runs.parallel import in_parallel
from microsim.runs.plan import Plan, plan_run, prepare, run_settings, settings_for_draws
from microsim.runs.progress import progress_bar
from microsim.runs.runner import Runner
from microsim.runs.totals import draw_parameters, naming_the_draw, run_totals

BASE_CASE = "base case"


class Outcome(NamedTuple):
    """What one analysis gave."""

    increments: pd.DataFrame
    plan: Plan


@dataclass(frozen=True)
class _Analysis:
    """Runs one of the models, in a worker or here."""

    models: Mapping[str, Model]
    draws: int | None
    options: RunOptions

    def __call__(self, name: str) -> Outcome:
        try:
            return self._run(prepare(self.models[name], {"engine": self.options.get("engine")}))
        except InputError as error:
            problems = (p if name == BASE_CASE else in_analysis(p, name) for p in error.problems)
            raise InputError(*problems) from None

    def _run(self, model: Model) -> Outcome:
        settings = (settings_for_draws if self.draws else run_settings)(model, self.options)
        if self.draws:
            model = model.at(self._drawn(model, self.draws, settings.seed))
        planned = partial(plan_run, draws=self.draws or 1, repeats=len(self.models))
        with naming_the_draw(model, settings.replications):
            plan = planned(model, settings, self.options.get("engine"))
        totals = run_totals(model, plan, Runner(jobs=1))
        decision, pairs = totals.decision(), against_reference(model)
        table = incremental.increments(model, decision.totals, pairs)
        table["best"] = decision.ranking[0] if decision.ranking else None
        table["in_doubt"] = bool(decision.rivals)
        table["tied"] = bool(decision.ties)
        if self.draws:
            table = table.join(incremental.ranges(model, totals.means, pairs))
        return Outcome(table, plan)

    def _drawn(self, model: Model, draws: int, seed: int) -> dict[str, Floats]:
        """Its parameters' draws. Each keeps the Sobol dimension that it has in the base case."""
        both = replace(model, uncertainty=(*self.models[BASE_CASE].uncertainty, *model.uncertainty))
        values = draw_parameters(both, draws, seed)
        return {name: values[name] for group in model.uncertainty for name in group.drawn}


def run_each(
    models: Mapping[str, Model], draws: int | None, options: RunOptions
) -> dict[str, Outcome]:
    """Each model's outcome. They share a seed, and so their patients and their draws."""
    sizes = options.copy()
    sizes.update({"progress": False, "set": None, "strategies": None, "sampling": None})
    sizes["seed"] = run_settings(models[BASE_CASE], options).seed
    results = in_parallel(_Analysis(models, draws, sizes), models, len(models), options.get("jobs"))
    found = {}
    with progress_bar(options.get("progress")) as progress:
        for name, outcome in zip(models, results, strict=True):
            found[name] = outcome
            progress(len(found), len(models))
    return found


def beside_base_case(
    outcomes: Mapping[str, Outcome], changes: Mapping[str, str], effect: str
) -> pd.DataFrame:
    """All the increments, each with its change from that of the same pair in the base case."""
    parts = [
        own.increments.assign(analysis=name, changes=changes[name])
        for name, own in outcomes.items()
    ]
    table, pair = pd.concat(parts, ignore_index=True), ["strategy", "comparator"]
    measures = ["incremental_cost", f"incremental_{effect}", "icer", "incremental_nmb"]
    base = table[pair].merge(outcomes[BASE_CASE].increments, how="left", on=pair)
    for measure in measures:
        table[f"change_in_{measure}"] = np.subtract(table[measure], base[measure])
    first = ["analysis", "changes", *pair, *measures, *(f"{measure}_se" for measure in measures)]
    first += [f"change_in_{measure}" for measure in measures]
    return table[[*first, *table.columns.drop(first)]]
