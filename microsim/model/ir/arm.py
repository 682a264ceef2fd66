"""One strategy of a scenario, with every name resolved: what the engines run."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from microsim.model.ir.attributes import Copula, Draw
from microsim.model.ir.discount_rate import DiscountRate
from microsim.model.ir.distributions import random_numbers
from microsim.model.ir.expressions import Expression
from microsim.model.ir.measures import BoundMeasure
from microsim.model.ir.partition import Partition
from microsim.model.ir.process import BoundProcess, BoundTransition
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.timings.cycles import BoundCycle
from microsim.model.ir.traversal import Element
from microsim.numeric import SAME_TIME, Floats, Indices

UserProcess: TypeAlias = Callable[[Any, Any], Generator[Any, Any, Any]]
"""A generator function of a SimPy environment and a `microsim.Patient`."""

_TRANSITIONS, _CONDITIONS, _EVENTS = range(3)
DEAD_ELSEWHERE = "(dead)"
"""In tables, where a process's patients are once another process has ended their life."""


@dataclass(frozen=True)
class NumberedTransition(BoundTransition):
    """A transition or event with its place in an arm. They are numbered in the file's order."""

    number: int
    process: int
    source: int
    first_branch: int
    """The number in `Arm.branches` of its first branch. The others follow in order."""
    disturbs: tuple[int, ...]
    """The transitions that stay pending after it, and whose timing reads something it may
    change."""
    race: int
    """The position in `Arm.races` of the race in which it competes."""

    def among(self, branches: Indices) -> Indices:
        """The positions in `branches` that hold one of its branches."""
        last = self.first_branch + len(self.branching.targets) - 1
        return np.flatnonzero((branches >= self.first_branch) & (branches <= last))


@dataclass(frozen=True)
class Branches:
    """Every branch of every transition, as columns. Number 0 stands for none, as at the start."""

    process: Indices
    source: Indices
    target: Indices
    event: NDArray[np.str_]
    """The name of an event within a state. It is empty for a change of state."""

    def __len__(self) -> int:
        return len(self.process)


@dataclass(frozen=True)
class BoundResource(Element):
    """A shared resource, with a `supply` (a rate over calendar time) or else a `capacity`."""

    name: str
    supply: Steps | None
    capacity: Quantity | None


@dataclass(frozen=True)
class BoundOutcome(Element):
    """One of a scenario's own outcomes: the sum, for each patient, of the parts that are given."""

    per_year: Steps | None
    at_death: Quantity | None
    at_end: Quantity | None
    discount: DiscountRate


@dataclass(frozen=True)
class BoundArrivals(Element):
    """An open population, whose patients arrive at `rate` through a warm-up and a period."""

    rate: Steps
    period: float
    warm_up: float
    initial: int


@dataclass(frozen=True)
class Arm(Element):
    """One strategy, with all that an engine needs in order to run it."""

    name: str
    horizon: float
    per_year: float
    """The number of model time units in a year."""
    cost_discount: DiscountRate
    effect_discount: DiscountRate
    max_events: int
    attributes: dict[str, Draw]
    """How each attribute is drawn, in an order in which each reads only earlier ones."""
    labels: dict[str, tuple[str, ...]]
    """The text behind each code of a categorical attribute, or of a tracker that holds text."""
    trackers: dict[str, Quantity]
    requirements: tuple[Quantity, ...]
    """What must be valid for every patient drawn, such as an age that the life table covers."""
    processes: tuple[BoundProcess, ...]
    cycle: BoundCycle | None
    resources: tuple[BoundResource, ...]
    arrivals: BoundArrivals | None
    user_processes: dict[str, UserProcess]
    parameters: dict[str, Expression]
    """Every parameter's value in this strategy, if there are users' own processes to read it."""
    interacts: bool
    """Whether a replication must be simulated whole, in one SimPy environment."""
    outcomes: dict[str, BoundOutcome] = field(default_factory=dict)
    subgroups: dict[str, Quantity] = field(default_factory=dict)
    """Each subgroup's condition on the patient at the start."""
    texts: tuple[str, ...] = ()
    """The text behind each code of a parameter that holds text."""
    text_parameters: frozenset[str] = frozenset()
    """The names of the parameters that hold text."""
    drawn: bool = False
    """Whether its parameters have a value for each of several draws."""
    copula: Copula | None = None
    end_age: float | None = None
    """The age at which follow-up ends, if patients reach it at different times before `horizon`."""
    follow_on: float = 0.0
    """How long past the horizon patients are followed, for values on the `before_death` clock."""
    partitions: tuple[Partition, ...] = ()
    """The curves of each partitioned process."""
    stream: str = "start"
    """The name within which the streams of attributes' and trackers' random draws are named."""
    measures: tuple[BoundMeasure, ...] = ()
    """The scenario's measures, and then those that are taken for this strategy's targets."""

    @cached_property
    def prolonged(self) -> Arm:
        """The same arm with its horizon at the end of `follow_on`."""
        if cycle := self.cycle:  # It is never valued, and any weights would not reach so far.
            beyond = round(self.follow_on / cycle.length)
            cycle = replace(cycle, beyond=beyond, counting="start", weights=())
        return replace(self, horizon=self.horizon + self.follow_on, cycle=cycle, follow_on=0.0)

    @property
    def end(self) -> float:
        """When follow-up stops. A cycle model's last transitions, at the horizon, are included."""
        return self.horizon + (self.cycle.length / 2 if self.cycle else 0)

    def own_horizons(self, ages: Floats) -> Floats:
        """The model time at which patients who start at these ages reach `end_age`.

        For one who is older already, it is just after 0.
        """
        assert self.end_age is not None
        return np.maximum((self.end_age - ages) * self.per_year * SAME_TIME, 1e-300)

    @property
    def has_yearly_cycles(self) -> bool:
        """Whether it has cycles that last a year, to within 1%."""
        return bool(self.cycle and math.isclose(self.cycle.length, self.per_year, rel_tol=1e-2))

    @cached_property
    def races(self) -> tuple[tuple[int, int], ...]:
        """The (rank, process) of each race, which is a set of transitions of which the first due
        wins.

        A tie goes to the first race. Every process has one for its transitions. Events rank last,
        so that no dose is given at the moment of stopping. In a cycle model, conditions wait until
        every process has had its turn.
        """
        found = {
            (self._rank(transition), p)
            for p, process in enumerate(self.processes)
            for state in process.states
            for transition in state.all_transitions
        }
        return tuple(sorted(found | {(_TRANSITIONS, p) for p in range(len(self.processes))}))

    @cached_property
    def races_of_transitions(self) -> int:
        """How many of the races come before those of events."""
        return sum(rank < _EVENTS for rank, _ in self.races)

    def _rank(self, transition: BoundTransition) -> int:
        if self.cycle and transition.timing.condition:
            return _CONDITIONS
        return _EVENTS if transition.event else _TRANSITIONS

    @cached_property
    def transitions(self) -> tuple[NumberedTransition, ...]:
        """Every transition and event of every state, numbered in the file's order."""
        listed = [
            (p, s, transition)
            for p, process in enumerate(self.processes)
            for s, state in enumerate(process.states)
            for transition in state.all_transitions
        ]
        readers = [
            (n, p, s, t.timing.watches) for n, (p, s, t) in enumerate(listed) if t.timing.watches
        ]
        transitions, first_branch = [], 1
        for number, (p, s, transition) in enumerate(listed):
            changes = self.processes[p].changed_by(transition)
            disturbs = tuple(
                n
                for n, other, source, reads in readers
                if reads & changes
                and (other != p or (transition.event and source == s and n != number))
            )
            race = self.races.index((self._rank(transition), p))
            transitions.append(
                NumberedTransition(
                    **transition.as_dict(),
                    number=number,
                    process=p,
                    source=s,
                    first_branch=first_branch,
                    disturbs=disturbs,
                    race=race,
                )
            )
            first_branch += len(transition.branching.targets)
        return tuple(transitions)

    @cached_property
    def transitions_by_state(self) -> list[list[list[NumberedTransition]]]:
        """Each state's transitions and events, indexed by process and then by state."""
        grouped: list[list[list[NumberedTransition]]] = [
            [[] for _ in p.states] for p in self.processes
        ]
        for transition in self.transitions:
            grouped[transition.process][transition.source].append(transition)
        return grouped

    @cached_property
    def contests(self) -> list[list[dict[int, list[NumberedTransition]]]]:
        """For each process and then each state, its transitions in each of that process's races."""
        return [
            [
                {
                    r: [t for t in transitions if t.race == r]
                    for r, (_, p) in enumerate(self.races)
                    if p == number
                }
                for transitions in states
            ]
            for number, states in enumerate(self.transitions_by_state)
        ]

    def rivals(self, transition: NumberedTransition) -> list[NumberedTransition]:
        """The transitions that race with this one, and itself."""
        return self.contests[transition.process][transition.source][transition.race]

    @property
    def stated_trackers(self) -> list[str]:
        """The trackers that the scenario names. The compiler's own have keys that are no names."""
        return [name for name in self.trackers if not name.startswith("<")]

    @cached_property
    def counters(self) -> tuple[str, ...]:
        """The variables that count how often each `set` that draws has been applied."""
        effects = [state.on_entry for process in self.processes for state in process.states]
        effects += [transition.effects for transition in self.transitions]
        return tuple(each.counter for each in effects if each.counter)

    @cached_property
    def first_draws(self) -> frozenset[str]:
        """The keys of the random numbers that attributes and trackers' first values draw."""
        return random_numbers(*self.attributes.values(), *self.trackers.values())

    @cached_property
    def changed_within_cycles(self) -> tuple[str, ...]:
        """The trackers that events set, and that a transition's chance in a cycle reads."""
        read = (t.timing.reads for t in self.transitions if t.timing.per_cycle)
        changed = {name for t in self.transitions if t.event for name in t.effects.sets}
        return tuple(sorted(changed & frozenset().union(*read)))

    @cached_property
    def revisable(self) -> frozenset[tuple[int, int]]:
        """Each (process, state) with a transition that may have to be timed again during a stay."""
        disturbed = (
            self.transitions[number]
            for transition in self.transitions
            for number in transition.disturbs
        )
        if self.interacts:  # A grant or a user's process may come at any time.
            disturbed = (transition for transition in self.transitions)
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
        """For each process and state, the key of the count of stays that numbers its random draws.

        A state has a count of its own, unless it is pooled with others in its process.
        """
        return [
            [(p, -1 if state.pooled else s) for s, state in enumerate(process.states)]
            for p, process in enumerate(self.processes)
        ]

    @cached_property
    def branches(self) -> Branches:
        """Every branch of every transition, by the number that histories record."""
        rows = [(e.process, e.source, t) for e in self.transitions for t in e.branching.targets]
        names = [
            e.event.name if e.event else "" for e in self.transitions for _ in e.branching.targets
        ]
        process, source, target = np.array([(-1, -1, -1), *rows], dtype=np.intp).T.copy()
        return Branches(process, source, target, np.array(["", *names]))

    @cached_property
    def reads(self) -> frozenset[str]:
        """Every variable that something reads once the patient has started."""
        states = (state for process in self.processes for state in process.states)
        clocks = (
            self.processes[t.process].entry_variable
            for t in self.transitions
            if t.timing.spends
            and (wait := t.timing.wait)
            and not wait.memoryless
            and (t.event or (t.process, t.source) in self.revisable)
        )
        return self.outcomes_read.union(clocks, *(state.reads for state in states))

    @cached_property
    def outcomes_read(self) -> frozenset[str]:
        """The variables that the scenario's own outcomes and measures read."""
        return frozenset().union(*(own.reads for own in (*self.outcomes.values(), *self.measures)))

    @cached_property
    def recorded(self) -> tuple[str, ...]:
        """The changing variables that a history keeps, for valuation and for traces."""
        states = [process.state_variable for process in self.processes]
        entries = [p.entry_variable for p in self.processes if p.entry_variable in self.reads]
        return (*states, *entries, *self.trackers)
