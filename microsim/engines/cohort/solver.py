"""The exact expectation of a cycle model: shares of a cohort move where patients would.

A column stands for all who are alike in everything that the model reads: their attributes,
trackers, states, and entry times where those matter. Columns split as they branch, and equal
ones merge after each cycle.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from microsim.engines.cohort.events import counts_from_entry, events_in_cycle
from microsim.engines.cohort.partitions import CohortCurves, history_matters
from microsim.engines.cohort.shares import (
    MAX_KINDS,
    CohortShares,
    Flows,
    Present,
    cannot_represent,
)
from microsim.engines.cohort.start import starting_cohort
from microsim.engines.cohort.time_to_death import with_times_of_death
from microsim.engines.cycle_steps import shares_in_cycle
from microsim.engines.guards import limit_events
from microsim.engines.patients import Rows, groups
from microsim.model.ir.arm import Arm, NumberedTransition
from microsim.model.ir.scopes import DEATH, Scope
from microsim.numeric import Numeric

_NEGLIGIBLE = 1e-20
"""Shares below this are dropped, so that a counter's long tail comes to an end."""
_COLUMNS_AT_ONCE = 50_000
Chances = Callable[[int, Scope], tuple[list[NumberedTransition], list[Numeric]]]


@dataclass(frozen=True)
class Solution:
    """What the cohort engine gives in place of a history. `steps` can be read once."""

    draws: range
    steps: Iterator[Present | Flows]


def in_batches(steps: Iterator[Present | Flows]) -> Iterator[list[Present | Flows]]:
    """The steps in batches. One has only a few columns, and valuing it alone would be slow."""
    batch: list[Present | Flows] = []
    columns = 0
    for step in steps:
        batch.append(step)
        columns += len(step.shares if isinstance(step, Present) else step.branches)
        if columns > _COLUMNS_AT_ONCE:
            yield batch
            batch, columns = [], 0
    if batch:
        yield batch


def solve(
    arm: Arm, draws: range, subgroup: Callable[[Scope], Numeric] | None = None
) -> Iterator[Present | Flows]:
    """Follow a cohort of weight 1 for each parameter draw, and give all that it does in order."""
    assert arm.cycle
    start = starting_cohort(arm, draws)
    if subgroup is not None:
        start = start.take(np.flatnonzero(np.broadcast_to(subgroup(start), len(start))))
    steps = _Solver(arm, start).steps(start)
    if DEATH in arm.reads:
        # Each copy of the cohort is told apart by where it began, so its history always matters.
        later = _Solver(arm.prolonged, start, keeps_history=True)
        cycles = round(arm.follow_on / arm.cycle.length) + 1
        steps = with_times_of_death(steps, later.cycle, later.boundaries, cycles)
    yield from steps


class _Solver:
    """Moves a cohort from boundary to boundary, and gives its flows and those who are present."""

    def __init__(self, arm: Arm, start: CohortShares, keeps_history: bool = False) -> None:
        assert arm.cycle
        self.arm, self.layout, self.boundaries = arm, start.layout, arm.cycle.boundaries
        self.entry_matters = [_entry_matters(arm, number) for number in range(len(arm.processes))]
        curves = (CohortCurves(arm, each, start, self.boundaries) for each in arm.partitions)
        self.curves, self.keeps_history = {own.number: own for own in curves}, keeps_history

    def steps(self, start: CohortShares) -> Iterator[Present | Flows]:
        """All that happens to a cohort from its start to the horizon."""
        yield Flows(np.zeros(len(start), dtype=np.intp), start, start)
        cohort = start.take(np.flatnonzero(~start.dead()))
        for curves in self.curves.values():
            cohort = curves.divided(cohort, None, 0.0)
        for number in range(len(self.arm.processes)):
            cohort = self.decide_at_once(number, cohort)
        cohort = yield from self.follow(cohort)
        cohort = yield from self.meet_conditions(cohort)
        yield Present(cohort := self.merge(cohort))
        for begin, end in pairwise(self.boundaries.tolist()):
            yield from events_in_cycle(self.arm, cohort, begin, end)
            yield Present(cohort := (yield from self.cycle(cohort, begin, end)))

    def cycle(
        self, cohort: CohortShares, begin: float, end: float
    ) -> Generator[Flows, None, CohortShares]:
        """Give each process its turn at the end of a cycle, and return those who are left."""
        for number in range(len(self.arm.processes)):
            if number in self.curves:
                cohort = self.curves[number].divided(cohort, begin, end)
            cohort = self.decide_in_cycle(number, cohort.at(begin), begin, end)
            cohort = yield from self.follow(cohort.at(end))
        return self.merge((yield from self.meet_conditions(cohort)))

    def decide_in_cycle(
        self, number: int, cohort: CohortShares, begin: float, end: float
    ) -> CohortShares:
        def chances(state: int, scope: Scope) -> tuple[list[NumberedTransition], list[Numeric]]:
            whole = [(scope, np.float64(begin), np.float64(end))]
            return shares_in_cycle(self.arm, number, state, whole, begin, end)

        return self._decide(number, cohort, chances)

    def decide_at_once(self, number: int, cohort: CohortShares) -> CohortShares:
        def chances(state: int, scope: Scope) -> tuple[list[NumberedTransition], list[Numeric]]:
            transitions, shares, left = [], [], 1.0
            for transition in self.arm.transitions_by_state[number][state]:
                if (chance := transition.timing.at_once(scope, cohort.time)) is not None:
                    transitions.append(transition)
                    shares.append(left * chance)
                    left = left - shares[-1]
            return transitions, shares

        return self._decide(number, cohort, chances)

    def _decide(self, number: int, cohort: CohortShares, chances: Chances) -> CohortShares:
        """Split columns by the branch that they are about to take in a process."""
        process = self.arm.processes[number]
        staying = cohort.weight.copy()
        columns, weights, transitions = [np.arange(len(cohort))], [staying], [-1]
        for state, at in groups(cohort[process.state_variable]):
            for transition, share in zip(*chances(state, cohort.take(at)), strict=True):
                columns.append(at)
                weights.append(cohort.weight[at] * share)
                transitions.append(transition.number)
                staying[at] -= weights[-1]
        if len(columns) == 1:
            return cohort
        split = cohort.take(np.concatenate(columns), np.concatenate(weights))
        split.set(self.layout.choice(number), np.repeat(transitions, [len(c) for c in columns]))
        return split.take(np.flatnonzero(split.weight > _NEGLIGIBLE))

    def follow(self, cohort: CohortShares) -> Generator[Flows, None, CohortShares]:
        """Make the transitions decided, the first process first, and those that follow at once."""
        events = 0
        for number in range(len(self.arm.processes)):
            settled = []
            while (leaving := cohort[self.layout.choice(number)] >= 0).any():
                settled.append(cohort.take(np.flatnonzero(~leaving)))
                flows = self._flow(number, cohort.take(np.flatnonzero(leaving)), events)
                yield flows
                alive = flows.after.take(np.flatnonzero(~flows.after.dead()))
                cohort = self.decide_at_once(number, alive if events < 3 else alive.merged())
                events += 1
            cohort = CohortShares.joined([*settled, cohort]) if settled else cohort
        return cohort

    def meet_conditions(self, cohort: CohortShares) -> Generator[Flows, None, CohortShares]:
        """Take the transitions whose `when` has come true, the first listed first."""
        waiting = [(t, t.timing.condition) for t in self.arm.transitions if t.timing.condition]
        settled: list[CohortShares] = []
        while waiting and len(cohort):
            cohort, moving = cohort.take(np.arange(len(cohort))), np.full(len(cohort), False)
            for transition, condition in waiting:
                states = cohort[self.arm.processes[transition.process].state_variable]
                at = np.flatnonzero((states == transition.source) & ~moving)
                at = at[np.broadcast_to(condition(cohort.take(at)) > 0, len(at))]
                if at.size:
                    limit_events(self.arm, transition, len(settled) + 1, cohort.take(at))
                    cohort.matrix[self.layout.rows[self.layout.choice(transition.process)], at] = (
                        transition.number
                    )
                    moving[at] = True
            settled.append(cohort.take(np.flatnonzero(~moving)))
            cohort = (yield from self.follow(cohort.take(np.flatnonzero(moving)))).merged()
        return CohortShares.joined([*settled, cohort]) if settled else cohort

    def _flow(self, number: int, leaving: CohortShares, events: int) -> Flows:
        arm, process = self.arm, self.arm.processes[number]
        columns, weights, branches = [], [], []
        for index, at in groups(leaving[self.layout.choice(number)]):
            transition, scope = arm.transitions[index], leaving.take(at)
            limit_events(arm, transition, events + 1, scope)
            for branch, share in enumerate(transition.branching.probabilities(scope)):
                columns.append(at)
                weights.append(leaving.weight[at] * share)
                branches.append(transition.first_branch + branch)
        weight = np.concatenate(weights)
        real = np.flatnonzero(weight > 0)
        taken = np.repeat(branches, [len(c) for c in columns])[real]
        before = leaving.take(np.concatenate(columns)[real], weight[real])
        after = before.take(np.arange(len(before)))
        if arm.trackers:
            for index, at in groups(before[self.layout.choice(number)]):
                arm.transitions[index].effects.set_trackers(Rows(after, at, after.time))
        after.set(process.state_variable, arm.branches.target[taken])
        after.set(process.entry_variable, after.time)
        after.set(self.layout.choice(number), -1)
        if arm.trackers:
            for state, at in groups(arm.branches.target[taken]):
                process.states[state].on_entry.set_trackers(Rows(after, at, after.time))
        return Flows(taken, before, after)

    def merge(self, cohort: CohortShares) -> CohortShares:
        cohort = cohort.take(np.arange(len(cohort)))
        for process, matters in zip(self.arm.processes, self.entry_matters, strict=True):
            entry = cohort[process.entry_variable] * matters[cohort[process.state_variable]]
            cohort.set(process.entry_variable, entry)
        for curves in self.curves.values():
            curves.forget(cohort, band=not (self.keeps_history or curves.history_matters))
        cohort = cohort.merged()
        if len(cohort) > MAX_KINDS:
            cause = f"by time {cohort.time:g} its patients are of over {MAX_KINDS:,} kinds"
            raise cannot_represent(f"{cause} (by attributes, trackers and times of entry)")
        return cohort


def _entry_matters(arm: Arm, number: int) -> Numeric:
    """For each state of a process, whether anything reads when it was entered."""
    process = arm.processes[number]
    others = (state for other in arm.processes if other is not process for state in other.states)
    elsewhere = any(process.entry_variable in state.reads for state in others)
    elsewhere |= process.entry_variable in arm.outcomes_read
    return np.array(
        [
            elsewhere or process.entry_variable in s.reads or any(map(counts_from_entry, s.events))
            for s in process.states
        ]
    )


def _entry_times_differ(arm: Arm, number: int) -> bool:
    """Whether a process's times of entry tell kinds of patient apart.

    They do not in a state that no transition leads to, since all who are there entered it at 0.
    """
    process = arm.processes[number]
    entered = [i for s in process.states for t in s.transitions for i in t.branching.targets]
    matters = np.asarray(_entry_matters(arm, number))
    return process.entry_variable in arm.reads and bool(matters[entered].any())


def draws_at_once(arm: Arm) -> int:
    """How many parameter draws to solve together, so that the kinds of patient stay few.

    Each entry time that matters multiplies the kinds by up to the number of cycles.
    """
    assert arm.cycle
    clocks = sum(_entry_times_differ(arm, number) for number in range(len(arm.processes)))
    clocks += sum(history_matters(arm, partition) for partition in arm.partitions)
    states = np.prod([len(process.states) for process in arm.processes], dtype=float)
    kinds = len(starting_cohort(arm, range(1))) * states
    kinds *= float(len(arm.cycle.boundaries)) ** clocks * 10 ** len(arm.trackers)
    return int(np.clip(50_000 / kinds, 1, 500))
