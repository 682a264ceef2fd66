"""Run each scenario analysis, and set its increments beside the base case's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.analyses.reference import against_reference
from microsim.engines.protocol import ENGINES, SIMPY
from microsim.errors import InputError
from microsim.model import Model
from microsim.model.loading import in_analysis
from microsim.numeric import Floats
from microsim.outcomes import incremental
from microsim.runs.choice import disagreement, engines_for
from microsim.runs.options import RunOptions
from microsim.runs.parallel import in_parallel
from microsim.runs.plan import Plan, plan_run, prepare, run_settings, settings_for_draws
from microsim.runs.progress import progress_bar
from microsim.runs.runner import Runner
from microsim.runs.totals import draw_parameters, naming_the_draw, run_totals

BASE_CASE = "base case"
_REPLAYED = 5


class Outcome(NamedTuple):
    """One analysis's increments over its reference strategy, and the plan of its run."""

    increments: pd.DataFrame
    plan: Plan


@dataclass(frozen=True)
class _Analysis:
    """Runs any one of the models by its name. It can be sent to a worker process."""

    models: Mapping[str, Model]
    draws: int | None
    options: RunOptions
    first: Plan | None = None
    """The base case's plan, whose engine the others take if they can."""

    def __call__(self, name: str) -> Outcome:
        try:
            return self._run(*self.planned(name))
        except InputError as error:
            problems = (p if name == BASE_CASE else in_analysis(p, name) for p in error.problems)
            raise InputError(*problems) from None

    def planned(self, name: str) -> tuple[Model, Plan]:
        """Return one of the models, with any draws in place, and the plan of its run."""
        engine = self.options.get("engine")
        model = prepare(self.models[name], {"engine": engine})
        settings = (settings_for_draws if self.draws else run_settings)(model, self.options)
        if self.draws:
            model = model.at(self._drawn(model, self.draws, settings.seed))
        if self.first and name == BASE_CASE:
            return model, self.first
        with naming_the_draw(model, settings.replications):
            if self.first and _suits(self.first, model, engine):
                engine = self.first.engine
            plan = plan_run(
                model, settings, engine, draws=self.draws or 1, repeats=len(self.models)
            )
        return model, plan

    def _run(self, model: Model, plan: Plan) -> Outcome:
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
        """Return the draws of the model's parameters.

        Each parameter keeps the Sobol dimension that it has in the base case, and so its draws.
        """
        both = replace(model, uncertainty=(*self.models[BASE_CASE].uncertainty, *model.uncertainty))
        values = draw_parameters(both, draws, seed)
        return {name: values[name] for group in model.uncertainty for name in group.drawn}


def _suits(plan: Plan, model: Model, asked: str | None) -> bool:
    """Return whether `auto` may take this plan's engine for another model, without timing it.

    The engine must be one among which it would choose, and must give a few of the model's patients
    the histories that SimPy does.
    """
    offered, engine = engines_for(model, asked), ENGINES[plan.engine]
    if len(offered) < 2 or engine not in offered:
        return False
    few = plan.block(range(min(_REPLAYED, plan.total)))
    return engine is SIMPY or not disagreement(engine, model.arms, few)


def run_each(
    models: Mapping[str, Model], draws: int | None, options: RunOptions
) -> dict[str, Outcome]:
    """Run every model with the base case's seed, so that they share their patients and draws."""
    sizes = options.copy()
    sizes.update({"progress": False, "set": None, "strategies": None, "sampling": None})
    sizes["seed"] = run_settings(models[BASE_CASE], options).seed
    work = _Analysis(models, draws, sizes)
    work = replace(work, first=work.planned(BASE_CASE)[1])
    results = in_parallel(work, models, len(models), options.get("jobs"))
    found = {}
    with progress_bar(options.get("progress")) as progress:
        for name, outcome in zip(models, results, strict=True):
            found[name] = outcome
            progress(len(found), len(models))
    return found


def beside_base_case(
    outcomes: Mapping[str, Outcome], changes: Mapping[str, str], effect: str
) -> pd.DataFrame:
    """Return all the analyses' increments, each with its change from the base case's.

    A change is NaN if the base case does not compare that pair. `changes` says in words what each
    analysis alters, and `effect` is the name of the effect's column.
    """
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
