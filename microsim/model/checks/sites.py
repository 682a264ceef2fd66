"""A state of one strategy, with what the checks need to know of its surroundings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from microsim.model.ir.arm import Arm
from microsim.model.ir.branching import SUM_TOLERANCE
from microsim.model.ir.process import BoundProcess
from microsim.model.ir.quantities import Steps
from microsim.model.ir.scopes import NOW
from microsim.model.ir.timings.cycles import BoundCycle
from microsim.model.typed import TypedModel
from microsim.scenario.document import KeyPath


@dataclass(frozen=True)
class Surroundings:
    """What is worked out once for all the states of a process."""

    arm: Arm
    process: BoundProcess

    @cached_property
    def lasting(self) -> set[int]:
        """The living states that patients can reach, and in which time can pass."""
        states = self.process.states
        reached = self.process.reachable(self.process.start.targets) if self.arm.horizon else ()
        return {
            index
            for index in reached
            if not (
                states[index].death or any(t.timing.is_instant for t in states[index].transitions)
            )
        }

    @cached_property
    def first(self) -> set[int]:
        """The states in which a patient can be at time 0."""
        return self.process.reachable(self.process.start.targets, at_once=True)

    @cached_property
    def changed_elsewhere(self) -> set[str]:
        """The variables that the clock or another process can change while a patient lives."""
        found = {NOW}
        for other in (p for p in self.arm.processes if p is not self.process):
            for transition in (t for state in other.states for t in state.all_transitions):
                targets = [
                    other.states[i] for i in transition.branching.targets if not transition.event
                ]
                found.update(transition.effects.sets, *(state.on_entry.sets for state in targets))
                if not all(target.death for target in targets):
                    found |= {other.state_variable, other.entry_variable}
        return found


class Site:
    """One state of one process in one strategy."""

    def __init__(self, model: TypedModel, around: Surroundings, index: int) -> None:
        self.scenario, self.around, self.index = model.scenario, around, index
        self.arm, self.process, self.state = (
            around.arm,
            around.process,
            around.process.states[index],
        )
        self.path: KeyPath = ("processes", self.process.name, "states", self.state.name)
        self.spec = self.scenario.processes[self.process.name].states[self.state.name]
        """The state as the scenario states it."""
        self.lasts = index in around.lasting
        self.cycle = self.arm.cycle if self.scenario.own_cycle else None
        """The cycle, if it is the scenario's own and does not only stand in for continuous time."""

    @property
    def rewards(self) -> dict[KeyPath, Steps]:
        """The state's cost rates, utility and disutility, by their paths."""
        found: dict[KeyPath, Steps | None] = {("costs", k): v for k, v in self.state.costs.items()}
        found |= {("utility",): self.state.utility, ("disutility",): self.state.disutility}
        return {(*self.path, *part): rate for part, rate in found.items() if rate}


def sites(model: TypedModel) -> Iterator[Site]:
    """Every state of every process in every strategy."""
    for around in (Surroundings(arm, process) for arm in model.arms for process in arm.processes):
        yield from (Site(model, around, index) for index in range(len(around.process.states)))


def lasts_one_cycle(process: BoundProcess, index: int, cycle: BoundCycle) -> bool:
    """Whether every patient in the state is certain to leave at the end of the cycle."""
    total = 0.0
    for transition in process.states[index].transitions:
        timing = transition.timing
        if timing.per_cycle and index not in transition.branching.targets:
            if timing.wait:
                total += (timing.fixed_time or np.inf) <= cycle.length * (1 + 1e-9)
            elif not timing.hazard_ratio:
                total += (timing.chance_in_cycle.constant or 0) if timing.chance_in_cycle else 1
    return total >= 1 - SUM_TOLERANCE
