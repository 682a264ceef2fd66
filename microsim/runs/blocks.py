"""Run and value one block under every strategy: all that a worker does."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from microsim.engines.cohort.solver import Solution, solve
from microsim.engines.history import HISTORY, TOTALS_ALONE, History, Wanted, Worth
from microsim.engines.patients import Patients
from microsim.errors import InputError, Place
from microsim.model import Model
from microsim.model.effect import Effect
from microsim.model.ir.arm import Arm
from microsim.model.observed import ObservedCohort
from microsim.numeric import Floats
from microsim.outcomes import TOTALS, ArmSummary, Moments, Sum, by_year, measures, summarise
from microsim.outcomes.expectation import Expectation
from microsim.outcomes.expected_endpoints import expected_for_cohort
from microsim.outcomes.groups import group_moments, group_samples, within_groups
from microsim.outcomes.replications import summarise_replications
from microsim.outcomes.service import reported, service_sums
from microsim.outcomes.stated import membership, outcome_values
from microsim.outcomes.summary import Yearly
from microsim.outcomes.valuation import Valuation
from microsim.runs.choice import in_strategy
from microsim.runs.plan import Plan
from microsim.runs.ratios import side_by_side, summed
from microsim.runs.subtotal import GroupSums, Subtotal

BATCH_ENDS = np.unique(np.logspace(0, 18, 901).round()).astype(np.intp)
"""The numbers of patients at which running means are kept, whatever the length of the run."""


class Valued(NamedTuple):
    """What one strategy gives for a block. A run that is not detailed has no `summary`."""

    totals: Floats
    """The `TOTALS`, with the model's effect in the place of QALYs. A column is a patient."""
    summary: ArmSummary | None = None
    groups: Sequence[Floats] = ()
    """The values within each group, if the scenario has outcomes or subgroups."""
    measures: GroupSums | None = None
    by_year: GroupSums | None = None


def ratio_sums(valued: Sequence[Valued]) -> dict[str, Any]:
    """The fields of a `Subtotal` that hold measures and yearly totals."""
    return {
        "measures": side_by_side([own.measures for own in valued if own.measures]),
        "by_year": side_by_side([own.by_year for own in valued if own.by_year]),
    }


@dataclass(frozen=True, eq=False)
class BlockWork:
    """A function from a block to its `Subtotal`, which can be sent to a worker."""

    plan: Plan
    arms: Sequence[Arm]
    cohorts: Sequence[ObservedCohort]
    compared: Sequence[str]
    detailed: bool
    """Whether to keep curves, counts and replications' sums, or only each draw's totals."""
    effect: Effect
    measured: bool = False
    """Whether to take the arms' measures."""
    yearly: bool = False
    """Whether to add up a closed population's totals in each year."""
    _latest: deque[History | Worth | Solution] = field(
        default_factory=lambda: deque(maxlen=1), init=False
    )
    """The last history, which is kept until the next is made so that its memory is reused.

    Otherwise all of it goes back to the system, and asking again takes a quarter of a run's time.
    """

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": deque(maxlen=1)}

    @classmethod
    def of(cls, model: Model, plan: Plan, detailed: bool) -> BlockWork:
        scenario = model.scenario
        dated = bool(scenario.start_year or scenario.population_size)
        return cls(
            plan,
            model.arms,
            model.cohorts if detailed else (),
            model.compared,
            detailed,
            model.effect,
            measured=detailed,
            yearly=detailed and dated and model.horizon > 0 and not scenario.arrivals,
        )

    def __call__(self, block: range) -> Subtotal:
        plan, valued = self.plan, [self.value(arm, block) for arm in self.arms]
        summaries = [own.summary for own in valued if own.summary]
        in_groups = self._groups(valued, block) | ratio_sums(valued)
        if self.arms[0].interacts:  # Only the replication is independent, so keep its sums.
            sums = np.concatenate([own.totals.sum(axis=1) for own in valued])
            sizes = np.repeat([own.totals.shape[1] for own in valued], len(TOTALS))
            if summaries and self.arms[0].arrivals:
                self._add_budget_impact(summaries)
            groups = GroupSums(block.start // plan.patients, np.array([[sums, sizes]]))
            return Subtotal(groups, None, summaries, **in_groups)
        samples = np.concatenate([own.totals for own in valued])
        if plan.stratified:
            return self._by_replication(samples, summaries, block, in_groups)
        size = plan.patients * (1 if self.detailed else plan.replications)
        return Subtotal(
            GroupSums.between(samples, block, np.arange(1, plan.total // size + 1) * size),
            Moments.joint(samples),
            summaries,
            GroupSums.between(samples, block, BATCH_ENDS) if self.detailed else GroupSums(),
            **in_groups,
        )

    def _by_replication(
        self, samples: Floats, summaries: list[ArmSummary], block: range, in_groups: dict[str, Any]
    ) -> Subtotal:
        """The subtotal of a block of Sobol points, which is whole replications or a part of one."""
        size = self.plan.patients
        sums = np.einsum("qrn->rq", samples.reshape(len(samples), -1, min(size, len(block))))
        sizes = np.full_like(sums, min(size, len(block)))
        groups = GroupSums(block.start // size, np.stack([sums, sizes], axis=1))
        if len(block) >= size:
            return Subtotal(groups, None, summaries, **in_groups)
        return Subtotal(groups, unfinished=summaries, finishes=not block.stop % size, **in_groups)

    @np.errstate(all="ignore")
    def value(self, arm: Arm, block: range) -> Valued:
        """Simulate or solve one block under one strategy, and value it."""
        measured = self.measured and bool(arm.measures)
        wanted = Wanted(worth=True) if measured else TOTALS_ALONE
        if self.detailed:
            wanted = Wanted(worth=True, unit=self.plan.patients if self._by_unit(block) else 1)
        self._latest.append(happened := self.plan.run(arm, block, wanted))
        ratios: Iterator[Any]
        with in_strategy(arm):
            if isinstance(happened, Solution):
                cohort = measures.CohortMeasures(arm, block)
                steps = cohort.watching(happened) if measured else happened.steps
                valued = self._value_cohort(arm, Solution(block, steps))
                ratios, years = iter(cohort.sums), partial(by_year.of_cohort, arm, block)
            elif isinstance(happened, Worth):
                return self._grouped(arm, happened.patients, happened.totals, None)
            else:
                valued = self._value_patients(arm, happened, block)
                ratios = measures.of_patients(arm, happened)
                years = partial(by_year.of_patients, arm, happened)
            if measured:
                valued = valued._replace(measures=summed(self.plan, arm, block, ratios))
            if self.yearly:
                totals = ((total, np.ones_like(total)) for year in years() for total in year)
                valued = valued._replace(by_year=summed(self.plan, arm, block, totals))
        return valued

    def _by_unit(self, block: range) -> bool:
        """Whether the block is whole replications of Sobol points, each of which is one unit."""
        return self.plan.stratified and len(block) >= self.plan.patients

    def _value_patients(self, arm: Arm, history: History, block: range) -> Valued:
        counted, totals = reported(arm, history), np.zeros((len(TOTALS), 0))
        summary = ArmSummary({}, Sum.one_unit(0, 0)) if self.detailed else None
        if len(counted.patients) and self.detailed:
            uncut = history if arm.end_age else None
            if self._by_unit(block):
                size = self.plan.patients
                summary, totals = summarise_replications(arm, counted, size, self.cohorts, uncut)
            else:
                summary, totals = summarise(arm, counted, self.cohorts, uncut)
        elif len(counted.patients):
            totals = Valuation(arm, counted).totals_alone()
        if summary and arm.interacts:
            summary = summary.as_one_unit()
            summary = replace(summary, sums=summary.sums | service_sums(arm, history))
        if arm.outcomes:
            totals = np.concatenate([totals, outcome_values(arm, counted)])
        return self._grouped(arm, counted.patients, totals, summary)

    def _grouped(
        self, arm: Arm, patients: Patients, values: Floats, summary: ArmSummary | None
    ) -> Valued:
        """What a strategy gives, from each patient's `TOTALS` and then their outcomes."""
        if not self._has_groups(arm):
            return Valued(values, summary)
        groups = within_groups(values, membership(arm, patients))
        return Valued(self._deciding(values), summary, groups)

    def _value_cohort(self, arm: Arm, solution: Solution) -> Valued:
        expectation, draws = Expectation(arm, solution), solution.draws
        solved = [expectation] if self._has_groups(arm) else []
        for condition in arm.subgroups.values():
            solved.append(Expectation(arm, Solution(draws, solve(arm, draws, condition))))
        groups = [np.concatenate([e.totals, e.outcomes, [e.shares]]) for e in solved]
        totals = self._deciding(groups[0]) if groups else expectation.totals
        if not self.detailed:
            return Valued(totals, None, groups)
        summary = expectation.summary()
        for cohort in (cohort for cohort in self.cohorts if cohort.strategy == arm.name):
            shares = expected_for_cohort(expectation, cohort)
            summary.sums["cohort", cohort.name] = Sum.exactly(shares)
        return Valued(totals, summary, groups)

    def _groups(self, valued: list[Valued], block: range) -> dict[str, Any]:
        """The fields of a `Subtotal` that hold outcomes and subgroups."""
        plan, one_unit = self.plan, self.arms[0].interacts
        by_strategy, size = [own.groups for own in valued], plan.patients * plan.replications
        if (self.detailed and not plan.stratified) or not by_strategy[0]:
            return {"by_group": group_moments(by_strategy, one_unit)}
        samples = np.concatenate(group_samples(by_strategy, one_unit))
        if one_unit:
            return {"groups_by_draw": GroupSums(block.start // size, samples.T)}
        size = plan.patients if self.detailed else size
        ends = np.arange(1, plan.total // size + 1) * size
        return {"groups_by_draw": GroupSums.between(samples, block, ends)}

    def _has_groups(self, arm: Arm) -> bool:
        return bool(arm.outcomes or arm.subgroups) or not self.effect.is_qalys

    def _deciding(self, values: Floats) -> Floats:
        """The three rows on which the decision rests: life-years, the effect and cost.

        `values` has the `TOTALS` and then the outcomes. The effect is signed so that more is
        better.
        """
        return np.array([values[0], self.effect.sign * values[self.effect.position], values[2]])

    def _add_budget_impact(self, summaries: list[ArmSummary]) -> None:
        """Add each strategy's extra cost a year. It is taken within a replication, so its error is
        paired."""
        sums = {arm.name: summary.sums for arm, summary in zip(self.arms, summaries, strict=True)}
        for name in self.compared[1:]:
            added = sums[name][Yearly("cost")].y - sums[self.compared[0]][Yearly("cost")].y
            sums[name]["added cost", self.compared[0]] = Sum.one_unit(added)


class MeasureWork(BlockWork):
    """A function from a block to the sums behind its measures. Nothing is valued."""

    @np.errstate(all="ignore")
    def __call__(self, block: range) -> Subtotal:
        sums = [summed(self.plan, arm, block, self._ratios(arm, block)) for arm in self.arms]
        return Subtotal(GroupSums(), measures=side_by_side(sums))

    def _ratios(self, arm: Arm, block: range) -> Iterator[Any]:
        self._latest.append(happened := self.plan.run(arm, block, HISTORY))
        with in_strategy(arm):
            if isinstance(happened, History):
                yield from measures.of_patients(arm, happened)
            elif isinstance(happened, Solution):
                cohort = measures.CohortMeasures(arm, block)
                deque(cohort.watching(happened), maxlen=0)
                yield from cohort.sums


def pooled(sums: Floats, sizes: Floats) -> Moments:
    """The pooled means, from each replication's sums and the number of patients behind each."""
    if not sizes.sum(axis=0).all():
        raise InputError.at(
            Place(item="arrivals"), "no patient arrived", "Raise the rate or the period."
        )
    return Moments.of_ratios(sums.T, sizes.T)
