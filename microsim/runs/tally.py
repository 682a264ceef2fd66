"""Simulate every strategy, and keep all that a run reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from microsim.model import Model
from microsim.numeric import Floats, Indices
from microsim.outcomes import ArmSummary, Moments, Sum
from microsim.outcomes.groups import GroupMeans, group_moments
from microsim.runs.blocks import BATCH_ENDS, BlockWork, pooled, ratio_sums
from microsim.runs.cohorts import counts_of, starting
from microsim.runs.own_patients import Starting
from microsim.runs.parallel import in_parallel
from microsim.runs.plan import Plan
from microsim.runs.ratios import by_draw
from microsim.runs.runner import Runner
from microsim.runs.subtotal import GroupSums, Subtotal


class TargetDraws(NamedTuple):
    """The sums behind a target's measure, on one set of patients."""

    base: Sum
    """With the parameters at their values."""
    drawn: Sum
    """With a row for each draw of the parameters."""


@dataclass(frozen=True)
class Tally:
    """The sums of a whole run, from which its tables are made.

    Its quantities are the `TOTALS` of the first strategy, then those of the second, and so on. The
    model's effect stands in the place of QALYs, except in `groups`.
    """

    arms: list[ArmSummary]
    totals: Moments
    """The joint moments of the quantities, so that differences between strategies get paired
    errors."""
    replication_means: Floats
    """The mean of each quantity in each replication, with a row for each replication."""
    running_sizes: Indices
    running_means: Floats
    """The mean of each quantity over the first so many patients, for each of `running_sizes`."""
    groups: Sequence[GroupMeans] = ()
    """The means of the `TOTALS` and then the outcomes, for everyone and then for each subgroup. It
    is empty if the scenario has no outcomes or subgroups."""
    starting: Mapping[str, Starting] = field(default_factory=dict)
    """For each observed cohort, the patients who were simulated for it in place of the
    scenario's."""
    cohort_draws: Mapping[str, Indices] = field(default_factory=dict)
    """For each observed cohort, its counts under each draw of the parameters, if those were
    made."""
    stratified: bool = False
    """Whether its patients took Sobol points."""
    measures: Sum | None = None
    """The sums behind the strategies' measures, which `ratios.by_measure` divides up."""
    by_year: Sum | None = None
    """The sums behind a patient's totals: by strategy, then by year, then by column."""
    target_draws: Mapping[str, TargetDraws] = field(default_factory=dict)
    """For each target, its measure under draws of the parameters, if those were made."""


def execute(model: Model, plan: Plan, runner: Runner) -> Tally:
    """Carry out the plan, or what the runner has not yet done of it, and then simulate any observed
    cohort that has patients of its own."""
    own = {c: rows for c in model.cohorts if (rows := starting(model, plan, c, runner.jobs))}
    tally = _scenarios_patients(model, plan, runner)
    arms = list(tally.arms)
    for cohort, rows in own.items():
        place = model.strategies.index(cohort.strategy)
        counts = counts_of(model, plan, rows.start(model.arms[place]), cohort, runner.jobs)
        arms[place] = replace(
            arms[place], sums=arms[place].sums | {("cohort", cohort.name): counts}
        )
    return replace(tally, arms=arms, starting={c.name: rows for c, rows in own.items()})


def _scenarios_patients(model: Model, plan: Plan, runner: Runner) -> Tally:
    work = BlockWork.of(model, plan, detailed=True)
    if plan.exact:
        return _exactly(work, runner.jobs)
    whole = runner.total(plan, work)
    return _with_ratios(_from_patients(model, plan, whole), work, whole)


def _with_ratios(tally: Tally, work: BlockWork, whole: Subtotal) -> Tally:
    """The tally with the sums behind any measures and yearly totals."""
    measures, by_year = (
        by_draw(work.plan, work.arms[0], own) if own.sums.size else None
        for own in (whole.measures, whole.by_year)
    )
    return replace(tally, measures=measures, by_year=by_year)


def _from_patients(model: Model, plan: Plan, whole: Subtotal) -> Tally:
    """The tally of a patient engine, from the sum of all its blocks."""
    by_group, summed = whole.by_group, whole.groups_by_draw.sums
    if summed.size:
        by_group = list(map(Moments.joint, np.split(summed.T, 1 + len(model.scenario.subgroups))))
    groups = [GroupMeans.of(sums, len(model.arms), exact=False) for sums in by_group]
    if whole.totals is None:
        return replace(_from_replications(whole), groups=groups, stratified=plan.stratified)
    sizes = np.minimum(BATCH_ENDS[: len(whole.batches.sums)], plan.total)
    running_means = whole.batches.sums.cumsum(axis=0) / sizes[:, None]
    shown = sizes >= plan.total // 100
    by_replication = whole.groups.sums / plan.patients
    return Tally(
        whole.arms, whole.totals, by_replication, sizes[shown], running_means[shown], groups
    )


def _from_replications(whole: Subtotal) -> Tally:
    """The tally where only replications are independent, as patients interact or take Sobol
    points."""
    sums, sizes = whole.groups.sums.swapaxes(0, 1)
    totals = pooled(sums, sizes)
    with np.errstate(all="ignore"):
        seen = sizes.cumsum(axis=0)
        kept = np.unique(seen[:, 0], return_index=True)[1]
        running = (sums.cumsum(axis=0) / seen)[kept]
        return Tally(whole.arms, totals, sums / sizes, seen[kept, 0].astype(np.intp), running)


def _exactly(work: BlockWork, jobs: int | None) -> Tally:
    """The tally of an exact engine. It has only one block, so the workers share out the
    strategies."""
    cycle = work.arms[0].cycle
    assert cycle
    tasks = len(work.arms) if len(cycle.boundaries) > 500 else 1  # Else starting them takes longer.
    valued = list(in_parallel(partial(work.value, block=range(1)), work.arms, tasks, jobs))
    means = np.concatenate([own.totals[:, 0] for own in valued])
    arms = [own.summary for own in valued if own.summary]
    groups = [
        GroupMeans.of(Moments.exactly(sums.mean), len(valued), exact=True)
        for sums in group_moments([own.groups for own in valued], one_unit=True)
    ]
    tally = Tally(arms, Moments.exactly(means), means[None], np.array([1]), means[None], groups)
    return _with_ratios(tally, work, Subtotal(GroupSums(), **ratio_sums(valued)))
