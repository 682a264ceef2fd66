"""Simulate each cohort again under draws of the uncertain parameters and fits."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from microsim.analyses.validation.independence import observations
from microsim.analyses.validation.observed import Observation
from microsim.analyses.validation.predicted import prediction
from microsim.numeric import Indices
from microsim.runs.cohorts import by_draw
from microsim.runs.run import Run
from microsim.runs.totals import draw_parameters

FEWEST_DRAWS, MOST_DRAWS = 10, 2000
_FEWEST_PATIENTS, _MOST_PATIENTS, _EVENTS_A_DRAW = 1000, 20_000, 50
Finished = TypeVar("Finished", bound=Run)


def with_draws(run: Finished, draws: int, seed: int, jobs: int | None = None) -> Finished:
    """The run, with the uncertainty of its inputs in all that it says of its cohorts.

    The parameters are those of the first `draws` of a `psa` with this seed.
    """
    model, tally = run.model, run.tally
    if not (model.cohorts and (values := draw_parameters(model, draws, seed))):
        return run
    drawn, counts = model.at(values), dict[str, Indices]()
    together: dict[tuple[str, str], list[Observation]] = {}
    for seen in observations(model):
        alone = seen.cohort.name if seen.cohort.name in tally.starting else ""
        together.setdefault((seen.cohort.strategy, alone), []).append(seen)
    for (_, alone), group in together.items():
        cohorts, own = [seen.cohort for seen in group], tally.starting.get(alone)
        patients = max(_patients(run, seen, draws) for seen in group)
        found = by_draw(drawn, run.plan, cohorts, own, patients, jobs)
        counts |= {cohort.name: count for cohort, count in zip(cohorts, found, strict=True)}
    return replace(run, tally=replace(tally, cohort_draws=counts))


def _patients(run: Run, seen: Observation, draws: int) -> int:
    """Enough in a draw for its noise to be known to about 5% of the cohort's own variance."""
    predicted, end = prediction(run.model, run.tally, seen.cohort), np.array([seen.end])
    risk = (predicted.at(end) if seen.mean_count else 1 - predicted.survival(end))[0]
    each = 28 / np.sqrt(draws) * (3 if seen.mean_count else 1)  # A count's noise is less sure.
    needed = max((seen.n or 0) * each, _EVENTS_A_DRAW / np.fmax(risk, 1e-6))
    needed = max(needed, _FEWEST_PATIENTS) / np.fmax(predicted.in_subgroup, 1e-6)
    return int(min(needed, _MOST_PATIENTS))
