"""Value what the cohort engine gives: exact expected life-years, QALYs, costs and curves."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from microsim.engines.cohort.shares import CohortShares, Flows, Present
from microsim.engines.cohort.solver import Solution, in_batches
from microsim.engines.patients import groups
from microsim.model.ir.arm import Arm
from microsim.model.ir.discounting import Discounting, discounting
from microsim.model.ir.process import BoundEffects
from microsim.model.ir.scopes import DRAW
from microsim.numeric import SAME_TIME, Floats, Indices, Numeric
from microsim.outcomes.curves import time_grid
from microsim.outcomes.ledger import Account, sum_by
from microsim.outcomes.summary import ArmSummary, Sum, transitions_of_branches, with_survival
from microsim.outcomes.valuation import TOTALS


class Expectation:
    """The expected totals, outcomes and curves of a solved cohort, for each parameter draw."""

    def __init__(self, arm: Arm, solution: Solution) -> None:
        assert arm.cycle
        self.arm, self.cycle, self.draws = arm, arm.cycle, solution.draws
        self.for_life, self.for_effects, self.for_costs = discounting(arm)
        self.totals = np.zeros((len(TOTALS), len(self.draws)))
        self.outcomes = np.zeros((len(arm.outcomes), len(self.draws)))
        self.shares = np.zeros(len(self.draws))
        """For each draw, the share of the cohort that was solved, which for a subgroup is below
        1."""
        self._outcomes = [
            (total, outcome, Discounting(outcome.discount, arm.per_year, arm.cycle))
            for total, outcome in zip(self.outcomes, arm.outcomes.values(), strict=True)
        ]
        self._parts: dict[Account, float] = defaultdict(float)
        self._branches = np.zeros(len(arm.branches))
        shapes = [(len(p.states) + 1, len(self.cycle.boundaries)) for p in arm.processes]
        self._living, self._deaths = ([np.zeros(shape) for shape in shapes] for _ in range(2))
        with np.errstate(all="ignore"):
            for batch in in_batches(solution.steps):
                self._value(batch)

    def summary(self) -> ArmSummary:
        """The expected values under the keys that `summarise` uses. It serves a single draw."""
        means: dict[Hashable, Numeric] = defaultdict(float)
        for process in self.arm.processes:
            for state in process.states:
                for measure in TOTALS[:2]:
                    means[Account(measure, process.name, state.name)] = 0.0
        means.update(self._parts.items())
        for transition, number in sorted(
            zip(transitions_of_branches(self.arm)[1:], self._branches[1:], strict=True)
        ):
            means[transition] += number
        means |= with_survival(self.arm, self.occupancy(time_grid(self.arm).times))
        return ArmSummary({key: Sum.exactly(mean) for key, mean in means.items()}, Sum.exactly(0.0))

    def occupancy(self, times: Floats) -> list[Floats]:
        """For each process, the share of the cohort in each state at these times.

        The shares change in steps in a cycle model, and along straight lines where cycles stand in
        for continuous time.
        """
        boundaries = self.cycle.boundaries
        shares = [a + b.cumsum(axis=1) for a, b in zip(self._living, self._deaths, strict=True)]
        if self.cycle.approximates:
            lines = [[np.interp(times, boundaries, row) for row in rows] for rows in shares]
            return [np.clip(rows, 0, 1) for rows in lines]
        passed = np.searchsorted(boundaries * SAME_TIME, times, side="right") - 1
        return [np.clip(rows[:, passed], 0, 1) for rows in shares]

    def _value(self, batch: list[Present | Flows]) -> None:
        if present := [step.shares for step in batch if isinstance(step, Present)]:
            self._value_stays(CohortShares.joined(present))
        if flows := [step for step in batch if isinstance(step, Flows)]:
            before, after = (
                CohortShares.joined([getattr(m, k) for m in flows]) for k in ("before", "after")
            )
            self._value_flows(np.concatenate([m.branches for m in flows]), before, after)

    def _value_stays(self, cohort: CohortShares) -> None:
        when, utility = self._boundary(cohort), np.ones(len(cohort))
        lost = np.zeros(len(cohort))
        for process, living in zip(self.arm.processes, self._living, strict=True):
            np.add.at(living, (cohort[process.state_variable], when), cohort.weight)
            for index, at in groups(cohort[process.state_variable]):
                state, some = process.states[index], cohort.take(at)
                if state.utility:
                    utility[at] *= state.utility.at(some, some.time)
                if state.disutility:
                    lost[at] += state.disutility.at(some, some.time)
                for category, rate in state.costs.items():
                    cost = rate.at(some, some.time) * self.for_costs.boundary_years[when[at]]
                    self._charge(process.name, state.name, category, some, cost)
        self._credit("life_years", cohort, self.for_life.boundary_years[when])
        self._credit("qalys", cohort, (utility - lost) * self.for_effects.boundary_years[when])
        for total, outcome, discounted in self._outcomes:
            if outcome.per_year:
                rate = outcome.per_year.at(cohort, cohort.time)
                total += self._by_draw(
                    cohort, cohort.weight * rate * discounted.boundary_years[when]
                )
        if self._outcomes:
            self._value_endings(
                cohort.take(np.flatnonzero(when == len(self.cycle.boundaries) - 1)), died=False
            )

    def _value_endings(self, who: CohortShares, died: bool) -> None:
        time = np.full(len(who), who.time, dtype=float)
        for total, outcome, discounted in self._outcomes:
            for amount in filter(None, [outcome.at_end, outcome.at_death if died else None]):
                total += self._by_draw(who, who.weight * amount(who) * discounted.factor(time))

    def _value_flows(self, branches: Indices, before: CohortShares, after: CohortShares) -> None:
        arm = self.arm
        self._branches += np.bincount(branches, after.weight, len(arm.branches))
        self.shares += self._by_draw(after, after.weight * (branches == 0))
        dead = after.take(np.flatnonzero(after.dead()))
        self._value_endings(dead, died=True)
        for number, process in enumerate(arm.processes):
            states, (_, fatal) = dead[process.state_variable], dead.layout.fatal[number]
            cells = (np.where(fatal[states], states, -1), self._boundary(dead))
            np.add.at(self._deaths[number], cells, dead.weight)
            moves = (arm.branches.process == number) & (arm.branches.event == "")
            entering = np.flatnonzero((branches == 0) | moves[branches])
            for index, at in groups(after[process.state_variable][entering]):
                state, some = process.states[index], after.take(entering[at])
                self._lump_sums(process.name, state.name, state.on_entry, some, some)
        for transition in arm.transitions:
            if (effects := transition.effects).costs or effects.qalys:
                at, process = transition.among(branches), arm.processes[transition.process]
                self._lump_sums(
                    process.name,
                    process.states[transition.source].name,
                    effects,
                    before.take(at),
                    after.take(at),
                )

    def _lump_sums(
        self,
        process: str,
        state: str,
        effects: BoundEffects,
        scope: CohortShares,
        after: CohortShares,
    ) -> None:
        time = np.full(len(scope), scope.time, dtype=float)
        for category, lump in effects.costs.items():
            self._charge(process, state, category, scope, lump(scope) * self.for_costs.factor(time))
        if effects.qalys:
            self._credit("qalys", after, effects.qalys(scope) * self.for_effects.factor(time))

    def _charge(
        self, process: str, state: str, category: str, who: CohortShares, cost: Numeric
    ) -> None:
        total = self._add("cost", who, who.weight * cost)
        for part in ((process, state, category), (process, state, None), (None, None, category)):
            self._parts[Account("cost", *part)] += total

    def _credit(self, measure: str, who: CohortShares, amount: Numeric) -> None:
        self._add(measure, who, amounts := who.weight * amount)
        for process in self.arm.processes:
            by_state = np.bincount(who[process.state_variable], amounts, len(process.states))
            for state, share in zip(process.states, by_state, strict=True):
                self._parts[Account(measure, process.name, state.name)] += share

    def _add(self, measure: str, who: CohortShares, amounts: Floats) -> float:
        by_draw = self._by_draw(who, amounts)
        self.totals[TOTALS.index(measure)] += by_draw
        return float(by_draw.sum())

    def _by_draw(self, who: CohortShares, amounts: Floats) -> Floats:
        return sum_by(who[DRAW] - self.draws.start, amounts, len(self.draws))

    def _boundary(self, cohort: CohortShares) -> Indices:
        return np.searchsorted(self.cycle.boundaries, np.full(len(cohort), cohort.time))
