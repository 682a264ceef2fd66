"""Runs for one observed cohort: with its own patients, row by row, and under parameter draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from microsim.engines.protocol import ENGINES, VECTOR, supports
from microsim.engines.randomness.streams import uniforms
from microsim.model import Model
from microsim.model.ir.arm import Arm
from microsim.model.ir.scopes import DRAW
from microsim.model.ir.streams import INDEPENDENT
from microsim.model.observed import ObservedCohort, PatientRows
from microsim.numeric import SAME_TIME, Floats, Indices
from microsim.outcomes import Sum, time_grid
from microsim.outcomes.endpoints import count_for_cohort, counted_times, first_events
from microsim.outcomes.service import reported
from microsim.runs.blocks import BlockWork
from microsim.runs.own_patients import Starting, given, matched
from microsim.runs.parallel import in_parallel
from microsim.runs.plan import Plan, plan_run, run_settings
from microsim.runs.runner import Runner
from microsim.runs.totals import naming_the_draw

_KIND = "kind of observed patient"
_MOST_HISTORIES = {True: 4_000_000, False: 100_000}
"""The most histories for all of a cohort's rows, by whether a quick engine can do them.

A run that has more histories itself may use as many.
"""
_FEWEST_A_ROW = 30


def starting(model: Model, plan: Plan, cohort: ObservedCohort, jobs: int | None) -> Starting | None:
    """The patients to simulate for a cohort, if they are not the scenario's."""
    arm, rows = model.arm(cohort.strategy), cohort.data
    if cohort.baseline:
        return matched(arm, cohort, plan.seed)
    if not (isinstance(rows, PatientRows) and rows.covariates):
        return None
    own = given(arm, rows.covariates)
    if rows.entry is None:
        return None if own.is_population_of(arm) else own
    # One who enters late also stands for the like patients who did not last until then.
    found = by_row(model, plan, cohort, np.empty(0), 200, jobs)
    return own.weighted((found.simulated + 1) / (found.free[:, 0] + 1))


def counts_of(model: Model, plan: Plan, arm: Arm, cohort: ObservedCohort, jobs: int | None) -> Sum:
    """Run the plan for this one arm, and return its counts for the observed cohort."""
    ENGINES[plan.engine].check(arm)
    work = replace(
        BlockWork.of(model, plan, True),
        arms=[arm],
        cohorts=[cohort],
        compared=[arm.name],
        measured=False,
        yearly=False,
    )
    summary = (
        work.value(arm, range(1)).summary if plan.exact else Runner(jobs).total(plan, work).arms[0]
    )
    assert summary
    return summary.sums["cohort", cohort.name]


@dataclass(frozen=True, eq=False)
class RowCounts:
    """For each row of a cohort, what became of the patients who were simulated as that row.

    `free` and `events` have a column for the row's own entry, and then one for each time.
    """

    simulated: Floats
    free: Floats
    events: Floats


def by_row(
    model: Model, plan: Plan, cohort: ObservedCohort, times: Floats, each: int, jobs: int | None
) -> RowCounts:
    """Simulate every row of a cohort about `each` times, or fewer if that would be slow.

    Rows with the same entry and covariates share their simulated patients.
    """
    rows, arm = cohort.data, model.arm(cohort.strategy)
    assert isinstance(rows, PatientRows)
    size = len(rows.follow_up)
    entry = np.zeros(size) if rows.entry is None else rows.entry
    kinds, kind = np.unique([entry, *rows.covariates.values()], axis=1, return_inverse=True)
    arm = given(arm, rows.covariates | {_KIND: kind.ravel().astype(float)}).start(arm)
    most = max(_MOST_HISTORIES[supports(VECTOR, arm)], _FEWEST_A_ROW * kinds.shape[1])
    plan = _plan(replace(model, arms=(arm,)), plan, max(plan.total, min(each * size, most)), 1)
    moments = np.column_stack([kinds[0], np.broadcast_to(times, (kinds.shape[1], len(times)))])
    work = partial(_count_rows, plan, arm, cohort, moments)
    counts = np.asarray(sum(in_parallel(work, plan.blocks(), plan.block_count(), jobs)))
    simulated, ended, events = counts[:, kind.ravel()]
    return RowCounts(simulated[:, 0], simulated - ended, events)


def by_draw(
    drawn: Model,
    plan: Plan,
    cohorts: Sequence[ObservedCohort],
    own: Starting | None,
    patients: int,
    jobs: int | None,
) -> list[Indices]:
    """The counts of one strategy's cohorts, each by outcome, parameter draw and counted time."""
    arm, draws = drawn.arm(cohorts[0].strategy), len(next(iter(drawn.variant.draws.values())))
    arm = own.start(arm) if own else arm
    if not supports(VECTOR, arm):
        patients = min(patients, drawn.scenario.run.patients)
    grid = time_grid(arm).times
    totals = [np.zeros((3, draws, len(counted_times(c, grid))), np.int32) for c in cohorts]
    with naming_the_draw(drawn, plan.replications if arm.interacts else 1):
        plan = _plan(replace(drawn, arms=(arm,)), plan, patients, draws)
        work = partial(_count_draws, plan, arm, cohorts)
        for first, parts in in_parallel(work, plan.blocks(), plan.block_count(), jobs):
            for total, part in zip(totals, parts, strict=True):
                total[:, first : first + part.shape[1]] += part
    return totals  # type: ignore[return-value]


def _plan(model: Model, like: Plan, patients: int, draws: int) -> Plan:
    """A plan for so many patients a draw, except that patients who interact keep the run's size."""
    arm = model.arms[0]
    size = {"patients": like.patients, "replications": like.replications}
    if not arm.interacts:
        size = {"patients": patients, "replications": 1}
    # The counts are taken to be binomial, which needs independent patients.
    settings = run_settings(model, {"seed": like.seed, "sampling": INDEPENDENT}, **size)
    return plan_run(model, settings, draws=draws)


@np.errstate(all="ignore")
def _count_draws(
    plan: Plan, arm: Arm, cohorts: Sequence[ObservedCohort], block: range
) -> tuple[int, list[Indices]]:
    """The number of a block's first parameter draw, and each cohort's counts by draw from that
    one."""
    history = reported(arm, plan.simulate(arm, block))
    first = block[0] // (plan.patients * plan.replications)
    draw, grid = history.patients.values[DRAW] - first, time_grid(arm).times
    return first, [count_for_cohort(arm, history, cohort, grid, draw) for cohort in cohorts]


@np.errstate(all="ignore")
def _count_rows(
    plan: Plan, arm: Arm, cohort: ObservedCohort, moments: Floats, block: range
) -> Floats:
    """Count a block's patients by kind and moment: all of them, those who have had any event by
    then, and those who have had the cohort's event.

    A kind is a set of the cohort's rows that are alike, and `moments` has a row of times for each.
    """
    history = reported(arm, plan.simulate(arm, block))
    who, time, wanted = first_events(arm, history, cohort)
    if arm.cycle:  # It moves patients at a cycle's end, but means that they move during it.
        within = uniforms(history.patients.keys[who], "moment within a cycle")
        time = np.maximum(time - within * arm.cycle.length, 0)
    kind = history.patients.values[_KIND][who].astype(np.intp)
    ended = (time[:, None] * SAME_TIME <= moments[kind]) & (moments[kind] > 0)
    outcomes = (np.ones_like(ended), ended, ended & wanted[:, None])
    sums = [[np.bincount(kind, column, len(moments)) for column in own.T] for own in outcomes]
    return np.swapaxes(sums, 1, 2).astype(float)
