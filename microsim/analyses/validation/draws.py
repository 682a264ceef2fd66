"""Simulate each cohort and target again under draws of the uncertain parameters and fits."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from microsim.analyses.measures.targets import targets_of, with_only_targets
from microsim.analyses.validation.independence import observations
from microsim.analyses.validation.observed import Observation
from microsim.analyses.validation.predicted import prediction
from microsim.model import Model
from microsim.model.ir.streams import INDEPENDENT
from microsim.numeric import Indices
from microsim.outcomes import Sum
from microsim.runs import ratios
from microsim.runs.blocks import MeasureWork
from microsim.runs.cohorts import by_draw
from microsim.runs.options import RunOptions
from microsim.runs.plan import plan_run, run_settings
from microsim.runs.progress import Progress, progress_bar
from microsim.runs.run import Run
from microsim.runs.runner import Runner
from microsim.runs.tally import TargetDraws
from microsim.runs.totals import draw_parameters, naming_the_draw

FEWEST_DRAWS, MOST_DRAWS = 10, 2000
_FEWEST_PATIENTS, _MOST_PATIENTS, _EVENTS_A_DRAW = 1000, 20_000, 50
Finished = TypeVar("Finished", bound=Run)


def with_draws(run: Finished, draws: int, seed: int, options: RunOptions) -> Finished:
    """Return the run with its cohorts and targets also simulated in draws of the parameters.

    Its tables then allow for the uncertainty of the inputs. The parameters are those of the first
    `draws` of a `psa` with this seed. With nothing to draw or to compare, the run is unchanged.
    """
    model = run.model
    is_compared = model.cohorts or any(targets_of(model))
    if not (is_compared and (values := draw_parameters(model, draws, seed))):
        return run
    drawn = model.at(values)
    tally = replace(
        run.tally,
        cohort_draws=_cohort_draws(run, drawn, draws, options.get("jobs")),
        target_draws=_target_draws(run, drawn, draws, seed, options),
    )
    return replace(run, tally=tally)


def _cohort_draws(run: Run, drawn: Model, draws: int, jobs: int | None) -> dict[str, Indices]:
    """Return each observed cohort's simulated counts in each draw of the model `drawn`.

    The cohorts of one strategy share a run, unless they have patients of their own.
    """
    model, tally, counts = run.model, run.tally, dict[str, Indices]()
    together: dict[tuple[str, str], list[Observation]] = {}
    for seen in observations(model):
        alone = seen.cohort.name if seen.cohort.name in tally.starting else ""
        together.setdefault((seen.cohort.strategy, alone), []).append(seen)
    for (_, alone), group in together.items():
        cohorts, own = [seen.cohort for seen in group], tally.starting.get(alone)
        patients = max(_patients(run, seen, draws) for seen in group)
        found = by_draw(drawn, run.plan, cohorts, own, patients, jobs)
        counts |= {cohort.name: count for cohort, count in zip(cohorts, found, strict=True)}
    return counts


def _target_draws(
    run: Run, drawn: Model, draws: int, seed: int, options: RunOptions
) -> dict[str, TargetDraws]:
    """Return each target's measure in the base case, and in each draw of the model `drawn`.

    The base case and all the draws share their patients, so that they differ by little noise.
    """
    if not (names := [target.name for *_, target in targets_of(run.model)]):
        return {}
    size = {"patients": run.plan.patients, "replications": run.plan.replications}
    if not run.model.common.interacts:
        size = {"patients": min(run.plan.total, _MOST_PATIENTS), "replications": 1}
    settings = run_settings(run.model, {"seed": seed, "sampling": INDEPENDENT}, **size)

    def by_target(model: Model, count: int, progress: Progress | None) -> dict[str, Sum]:
        model = with_only_targets(model, names)
        model = replace(model, arms=tuple(arm for arm in model.arms if arm.measures))
        plan = plan_run(model, settings, options.get("engine"), draws=count)
        plan, runner = (
            replace(plan, same_patients=True),
            Runner(options.get("jobs"), None, progress),
        )
        with naming_the_draw(model, plan.replications):
            whole = runner.total(plan, MeasureWork.of(model, plan, detailed=False))
        found = ratios.by_measure(model.arms, ratios.by_draw(plan, model.common, whole.measures))
        return {measure.target.name: sums for _, measure, sums in found if measure.target}

    base = by_target(run.model, 1, None)
    with progress_bar(options.get("progress")) as progress:
        each = by_target(drawn, draws, progress)
    return {name: TargetDraws(base[name], each[name]) for name in names}


def _patients(run: Run, seen: Observation, draws: int) -> int:
    """Return how many patients to simulate for this cohort in each draw, at most 20,000.

    They are enough for the draws' noise to be known to about 5% of the cohort's own variance. They
    also give 50 events a draw, and 1,000 patients in any subgroup.
    """
    predicted, end = prediction(run.model, run.tally, seen.cohort), np.array([seen.end])
    risk = (predicted.at(end) if seen.mean_count else 1 - predicted.survival(end))[0]
    each = 28 / np.sqrt(draws) * (3 if seen.mean_count else 1)  # A count's noise is less sure.
    needed = max((seen.n or 0) * each, _EVENTS_A_DRAW / np.fmax(risk, 1e-6))
    needed = max(needed, _FEWEST_PATIENTS) / np.fmax(predicted.in_subgroup, 1e-6)
    return int(min(needed, _MOST_PATIENTS))
