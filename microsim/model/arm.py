"""One strategy of a scenario, with every name resolved: what the engines run."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from microsim.model.attributes import Copula
from microsim.model.cycles import Cycle
from microsim.model.draws import Draw
from microsim.model.effect import Outcome
from microsim.model.events import Conditional
from microsim.model.expressions import (
    Expression,
    is_random,
)
from microsim.model.partitioned.partition import Partition
from microsim.model.process import Process, Transition
from microsim.model.quantities import Quantity, Steps
from microsim.model.timing import Wait
from microsim.numeric import Indices

UserProcess: TypeAlias = Callable[[Any, Any], Generator[Any, Any, Any]]
"""A generator function of a SimPy environment and a `microsim.Patient`."""

_TRANSITIONS, _CONDITIONS, _EVENTS = range(3)
DEAD_ELSEWHERE = "(dead)"
"""In tables, where a process's patients are once another process has ended their life."""


@dataclass(frozen=True)
class Exit(Transition):
    """A transition or event with its place in an arm. They are numbered in the file's order."""

    number: int
    process: int
    source: int
    first_arc: int
    """Its branches are the arcs numbered from here."""
    disturbs: tuple[int, ...]
    """The exits that stay pending after it, and whose timing reads something it may change."""
    race: int
    """Its place in `Arm.races`."""

    def among(self, arcs: Indices) -> Indices:
        """The positions in `arcs` that hold one of its branches."""
        last = self.first_arc + len(self.branching.targets) - 1
        return np.flatnonzero((arcs >= self.first_arc) & (arcs <= last))


@dataclass(frozen=True)
class Arcs:
    """Every possible move, as columns. Arc 0 stands for no move, as at a patient's start."""

    process: Indices
    source: Indices
    target: Indices
    event: NDArray[np.str_]
    """The name of an event within a state. Empty for a move."""

    def __len__(self) -> int:
        return len(self.process)


@dataclass(frozen=True)
class Resource:
    """It has a `supply` (a rate over calendar time) or else a `capacity`."""

    name: str
    supply: Steps | None
    capacity: Quantity | None


@dataclass(frozen=True)
class Arrivals:
    rate: Steps
    period: float
    warm_up: float
    initial: int


@dataclass(frozen=True)
class Arm:
    name: str
    horizon: float
    per_year: float
    """Time units in a year."""
    cost_discount: float
    effect_discount: float
    """Both as a continuous rate a year."""
    max_events: int
    attributes: dict[str, Draw]
    """In an order in which each reads only earlier ones."""
    labels: dict[str, tuple[str, ...]]
    """The text behind each code of a categorical attribute, or of a tracker that holds text."""
    trackers: dict[str, Quantity]
    requirements: tuple[Quantity, ...]
    """What must be valid for every patient drawn, such as an age that the life table covers."""
    processes: tuple[Process, ...]
    cycle: Cycle | None
    resources: tuple[Resource, ...]
    arrivals: Arrivals | None
    user_processes: dict[str, UserProcess]
    parameters: dict[str, Expression]
    """For users' own processes to read."""
    drawn: bool
    """Whether its parameters have a value for each of several draws."""
    interacts: bool
    """Whether a replication must be simulated whole, in one SimPy environment."""
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    subgroups: dict[str, Quantity] = field(default_factory=dict)
    """Conditions on the patient at the start."""
    texts: tuple[str, ...] = ()
    """The text behind each code of a parameter that holds text."""
    copula: Copula | None = None
    end_age: float | None = None
    """The age at which follow-up ends, if patients reach it at different times before `horizon`."""
    follow_on: float = 0.0
    """How long past the horizon patients are followed, for values on the `before_death` clock."""
    partitions: tuple[Partition, ...] = ()
    """The curves of each partitioned process."""
    start_stream: str = "start"
    """Names the random numbers of the draws in attributes' and trackers' expressions."""

    @cached_property
    def prolonged(self) -> Arm:
        """The same arm with its horizon at the end of that time."""
        cycle = self.cycle and replace(self.cycle, beyond=round(self.follow_on / self.cycle.length))
        return replace(self, horizon=self.horizon + self.follow_on, cycle=cycle, follow_on=0.0)

    @property
    def end(self) -> float:
        """When follow-up stops. A cycle model's last transitions, at the horizon, are included."""
        return self.horizon + (self.cycle.length / 2 if self.cycle else 0)

    @cached_property
    def races(self) -> tuple[tuple[int, int], ...]:
        """The (rank, process) of each set of exits that compete. A tie goes to the first set.

        Every process has one for its transitions. Events rank last, so that no dose is given at
        the moment of stopping. In a cycle model, conditions wait for every process to have moved.
        """
        found = {
            (self._rank(transition), p)
            for p, process in enumerate(self.processes)
            for state in process.states
            for transition in state.exits
        }
        return tuple(sorted(found | {(_TRANSITIONS, p) for p in range(len(self.processes))}))

    @cached_property
    def races_of_moves(self) -> int:
        """How many of the races come before those of events."""
        return sum(rank < _EVENTS for rank, _ in self.races)

    def _rank(self, transition: Transition) -> int:
        if self.cycle and isinstance(transition.timing, Conditional):
            return _CONDITIONS
        return _EVENTS if transition.event else _TRANSITIONS

    @cached_property
    def exits(self) -> tuple[Exit, ...]:
        listed = [
            (p, s, transition)
            for p, process in enumerate(self.processes)
            for s, state in enumerate(process.states)
            for transition in state.exits
        ]
        readers = [
            (n, p, s, t.timing.reads) for n, (p, s, t) in enumerate(listed) if t.timing.reads
        ]
        exits, first_arc = [], 1
        for number, (p, s, transition) in enumerate(listed):
            process, changes = self.processes[p], set(transition.effects.sets)
            if not transition.event:
                changes |= {process.state_variable, process.entry_variable}
                for target in transition.branching.targets:
                    changes.update(process.states[target].on_entry.sets)
            disturbs = tuple(
                n
                for n, other, source, reads in readers
                if reads & changes
                and (other != p or (transition.event and source == s and n != number))
            )
            race = self.races.index((self._rank(transition), p))
            exits.append(
                Exit(
                    **vars(transition),
                    number=number,
                    process=p,
                    source=s,
                    first_arc=first_arc,
                    disturbs=disturbs,
                    race=race,
                )
            )
            first_arc += len(transition.branching.targets)
        return tuple(exits)

    @cached_property
    def exits_by_state(self) -> list[list[list[Exit]]]:
        """Indexed by process, then by state."""
        grouped: list[list[list[Exit]]] = [[[] for _ in p.states] for p in self.processes]
        for transition in self.exits:
            grouped[transition.process][transition.source].append(transition)
        return grouped

    @cached_property
    def contests(self) -> list[list[dict[int, list[Exit]]]]:
        """Indexed by process, then by state: its exits in each of that process's races."""
        return [
            [
                {
                    r: [t for t in exits if t.race == r]
                    for r, (_, p) in enumerate(self.races)
                    if p == number
                }
                for exits in states
            ]
            for number, states in enumerate(self.exits_by_state)
        ]

    def rivals(self, transition: Exit) -> list[Exit]:
        """The exits that race with this one, and itself."""
        return self.contests[transition.process][transition.source][transition.race]

    @cached_property
    def counters(self) -> tuple[str, ...]:
        """Every `Effects.counter`."""
        effects = [state.on_entry for process in self.processes for state in process.states]
        effects += [transition.effects for transition in self.exits]
        return tuple(each.counter for each in effects if each.counter)

    @cached_property
    def draws(self) -> bool:
        """Whether any expression makes a random draw."""
        first: list[Any] = [*self.attributes.values(), *self.trackers.values()]
        return is_random(self.reads.union(*(value.reads for value in first)))

    @cached_property
    def revisable(self) -> frozenset[tuple[int, int]]:
        """Each (process, state) with an exit that may have to be timed again during a stay."""
        disturbed = (
            self.exits[number] for transition in self.exits for number in transition.disturbs
        )
        if self.interacts:  # A grant or a user's process may come at any time.
            disturbed = (transition for transition in self.exits)
        return frozenset((transition.process, transition.source) for transition in disturbed)

    @cached_property
    def revisited(self) -> frozenset[tuple[int, int]]:
        """Each (process, state) that a patient could stay in more than once."""
        return frozenset(
            (number, index)
            for number, process in enumerate(self.processes)
            for index in process.on_circles()
        )

    @cached_property
    def stay_counts(self) -> list[list[tuple[int, int]]]:
        """By process and state, the count of stays that is its streams' occurrence."""
        return [
            [(p, -1 if state.pooled else s) for s, state in enumerate(process.states)]
            for p, process in enumerate(self.processes)
        ]

    @cached_property
    def arcs(self) -> Arcs:
        rows = [(e.process, e.source, t) for e in self.exits for t in e.branching.targets]
        names = [e.event.name if e.event else "" for e in self.exits for _ in e.branching.targets]
        process, source, target = np.array([(-1, -1, -1), *rows], dtype=np.intp).T.copy()
        return Arcs(process, source, target, np.array(["", *names]))

    @cached_property
    def reads(self) -> frozenset[str]:
        """Every variable that something reads once the patient has started."""
        states = (state for process in self.processes for state in process.states)
        clocks = (
            self.processes[t.process].entry_variable
            for t in self.exits
            if isinstance(t.timing, Wait)
            and not t.timing.memoryless
            and (t.event or (t.process, t.source) in self.revisable)
        )
        return self.outcomes_read.union(clocks, *(state.reads for state in states))

    @cached_property
    def outcomes_read(self) -> frozenset[str]:
        return frozenset().union(*(outcome.reads for outcome in self.outcomes.values()))

    @cached_property
    def recorded(self) -> tuple[str, ...]:
        """The changing variables that a history keeps, for valuation and for traces."""
        states = [process.state_variable for process in self.processes]
        entries = [p.entry_variable for p in self.processes if p.entry_variable in self.reads]
        return (*states, *entries, *self.trackers)
