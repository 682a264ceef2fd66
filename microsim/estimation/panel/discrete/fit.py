"""Fit a mover-stayer model from several starts, bootstrap it, and set out what it found."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, listing
from microsim.estimation.panel.discrete import tables as discrete_tables
from microsim.estimation.panel.discrete.data import VisitGrid, read_schedule
from microsim.estimation.panel.discrete.mover_stayer import (
    TOLERANCE,
    Chain,
    Climb,
    distinct_histories,
    starting_chain,
)
from microsim.estimation.panel.discrete.scenario import chain_scenario
from microsim.estimation.panel.spec import DiscreteSpec, Notes
from microsim.estimation.panel.tables import Fitted, Search, time_unit, warn_of_doubts
from microsim.runs.parallel import in_parallel
from microsim.runs.progress import progress_bar
from microsim.tables import Table

RESAMPLES = 100
_FEW_MOVES = 5
_SAME_MAXIMUM = 0.5
_RESAMPLE_TOLERANCE = 20 * TOLERANCE
"""A resample can stop sooner, since resamples differ by whole units of log-likelihood."""


def fit_discrete(
    spec: DiscreteSpec,
    table: Table,
    notes: Notes,
    search: Search,
    resamples: int | None,
    jobs: int | None,
    progress: bool,
) -> Fitted:
    if resamples == 1:
        raise InputError.at(
            Place(item="bootstrap"),
            "one resample gives no standard error",
            "Give 0, or many more than 1.",
        )
    schedule = read_schedule(spec, table, notes)
    space = schedule.space
    resamples = RESAMPLES if resamples is None else resamples
    # Each task has a seed of its own, so the number of workers changes nothing.
    jobs = jobs or (None if resamples else 1)
    with progress_bar(progress, "Fitting") as advance:

        def climb_all(task: Callable[[int], Climb], count: int, done: int) -> Iterator[Climb]:
            for number, climb in enumerate(in_parallel(task, range(count), count, jobs)):
                advance(done + number + 1, search.starts + resamples)
                yield climb

        climbs = list(climb_all(partial(_search, schedule, search), search.starts, 0))
        best = max(climbs, key=lambda climb: climb.trace[-1])
        refit = partial(_refit, schedule, best.chain, search)
        refits = list(climb_all(refit, resamples, search.starts)) if best.converged else []

    chain, draws = best.chain, [climb.chain for climb in refits if climb.converged]
    if len(draws) < len(refits):
        cause = f"{len(refits) - len(draws)} of {len(refits)} resamples did not converge"
        notes.warn(Place(), f"{cause} and are left out of the intervals", "Raise --max-iterations.")
    draws = draws if len(draws) > 1 else []
    tables = discrete_tables.of_parameters(schedule, chain, draws)
    checks, moves = discrete_tables.against_data(schedule, chain)
    tables |= checks | {"initial": tables["initial"].assign(moves=moves)}
    tables["starts"] = pd.DataFrame(
        [(n + 1, c.trace[-1], len(c.trace) - 1, c.converged) for n, c in enumerate(climbs)],
        columns=["start", "log_likelihood", "rounds", "converged"],
    )
    tables["trace"] = pd.DataFrame({"round": range(len(best.trace)), "log_likelihood": best.trace})
    estimates = discrete_tables.estimates(tables)
    if best.converged:
        _warn_of_weak_spots(schedule, chain, tables, notes)
    else:
        warn_of_doubts(notes, False, estimates)

    unit = (spec.time_unit or "years") if spec.interval is None else time_unit(spec, notes)
    if spec.interval is None:
        remedy = "Give `interval` and `time_unit`, because the scenario's times depend on them."
        notes.warn((), f"visits are taken to be a {unit[:-1]} apart", remedy)
    details: dict[str, Any] = {
        "stayer_proportion": 0.0 if space.stayer is None else float(chain.start[-1]),
        "n_visits": len(table),
        "bootstrap": len(draws),
    }
    free = sum(int((a > 0).sum()) - a.size // a.shape[-1] for a in starting_chain(space).arrays)
    return Fitted(
        spec=spec,
        time_unit=unit,
        log_likelihood=best.trace[-1],
        converged=best.converged,
        n_parameters=free,
        n_patients=len(schedule.names),
        estimates=estimates,
        tables=tables,
        scenario=chain_scenario(schedule, chain, draws, moves, unit),
        details=details,
        warnings=tuple(notes.warnings),
    )


def _search(schedule: VisitGrid, search: Search, number: int) -> Climb:
    """Run EM from start `number`. Start 0 is the plain one, and the others are jittered."""
    random = np.random.default_rng([search.seed, 0, number]) if number else None
    start = starting_chain(schedule.space, random)
    return distinct_histories(schedule).climb(start, search.max_iterations)


def _refit(schedule: VisitGrid, fitted: Chain, search: Search, number: int) -> Climb:
    """Run EM on bootstrap resample `number` of the patients, from near the fitted chain."""
    count, random = len(schedule.lengths), np.random.default_rng([search.seed, 1, number])
    histories = distinct_histories(schedule, random.multinomial(count, np.full(count, 1 / count)))
    # EM cannot leave a probability of 0, so from the fit itself it would understate the spread.
    start = fitted.blend(starting_chain(schedule.space), 0.1)
    return histories.climb(start, search.max_iterations, _RESAMPLE_TOLERANCE)


def _warn_of_weak_spots(
    schedule: VisitGrid, chain: Chain, tables: dict[str, pd.DataFrame], notes: Notes
) -> None:
    space, initial, found = schedule.space, tables["initial"], tables["starts"]["log_likelihood"]
    if len(rare := initial["state"][initial["moves"] < _FEW_MOVES]):
        cause = f"the data hold fewer than {_FEW_MOVES} steps from {listing(rare, 4)}"
        notes.warn(
            Place(),
            f"{cause}, too few to estimate transition probabilities",
            "Merge levels, or add data.",
        )
    if len(schedule.visits) < 3 and (space.stayer is not None or "test_accuracy" in tables):
        cause = "two visits cannot identify stayers or misclassification"
        notes.warn(Place(), cause, "Leave them out of the model, or add visits.")
    if len(found) > 1 and (found > found.max() - _SAME_MAXIMUM).sum() == 1:
        cause = "only one start reached the best likelihood, so there may be a higher one"
        notes.warn(Place(), cause, "Raise --starts.")
    if (accuracy := tables.get("test_accuracy")) is not None:
        right = accuracy[accuracy["truth"] == accuracy["seen"]]
        if names := [
            f"{t}={level}"
            for t, level in right[right["estimate"] < 0.5][["test", "truth"]].to_numpy()
        ]:
            cause = f"{listing(names)} is estimated to be misclassified more often than not"
            notes.warn(
                Place(), cause, "The levels may have swapped meanings. Add `structural_zeros`."
            )
