"""One strategy of a scenario, with every name resolved: what the engines run."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from microsim.errors import Place
from microsim.model.cycles import Cycle, PerCycle
from microsim.model.draws import Branching, Draw
from microsim.model.expressions import Expression, Variables, entry_time_of, state_of
from microsim.model.outcomes import Outcome
from microsim.model.quantities import Quantity, Steps
from microsim.model.timing import Commanded, Immediate, Queued, Wait
from microsim.numeric import Indices

Timing: TypeAlias = Wait | Immediate | PerCycle | Queued | Commanded
UserProcess: TypeAlias = Callable[[Any, Any], Generator[Any, Any, Any]]
"""A generator function of a SimPy environment and a `microsim.Patient`."""

DEAD_ELSEWHERE = "(dead)"
"""In tables, where a process's patients are once another process has ended their life."""


@dataclass(frozen=True)
class Effects:
    costs: dict[str, Quantity]
    qalys: Quantity | None
    sets: dict[str, Quantity]

    def set_trackers(self, patients: Variables) -> None:
        """Every new value is worked out from the old ones, so their order does not matter."""
        for name, value in [(name, quantity(patients)) for name, quantity in self.sets.items()]:
            patients[name] = value


@dataclass(frozen=True)
class Transition:
    stream: str
    """The name of its random numbers."""
    timing: Timing
    branching: Branching
    effects: Effects
    place: Place


@dataclass(frozen=True)
class State:
    name: str
    death: bool
    utility: Steps | None
    costs: dict[str, Steps]
    on_entry: Effects
    transitions: tuple[Transition, ...]
    disutility: Steps | None = None

    @cached_property
    def reads(self) -> frozenset[str]:
        parts: list[Any] = [self.utility, self.disutility, *self.costs.values()]
        for effects in (self.on_entry, *(transition.effects for transition in self.transitions)):
            parts += [effects.qalys, *effects.costs.values(), *effects.sets.values()]
        transitions = (
            transition.timing.needs | transition.branching.reads for transition in self.transitions
        )
        return frozenset().union(*transitions, *(part.reads for part in parts if part))


@dataclass(frozen=True)
class Process:
    name: str
    start: Branching
    states: tuple[State, ...]

    @cached_property
    def state_variable(self) -> str:
        return state_of(self.name)

    @cached_property
    def entry_variable(self) -> str:
        return entry_time_of(self.name)

    def reachable(self, first: Iterable[int]) -> set[int]:
        """These states, and all that can follow them."""
        reached, frontier = set(), list(first)
        while frontier:
            if (index := frontier.pop()) not in reached:
                reached.add(index)
                frontier += [
                    t
                    for transition in self.states[index].transitions
                    for t in transition.branching.targets
                ]
        return reached

    def on_circles(self) -> set[int]:
        """The states that can follow themselves, by Kosaraju's two passes, in linear time."""
        after = [{t for e in s.transitions for t in e.branching.targets} for s in self.states]
        before: list[list[int]] = [[] for _ in after]
        finished, seen, stack = [], set(), [(index, False) for index in range(len(after))]
        while stack:
            index, done = stack.pop()
            if done:
                finished.append(index)
            elif index not in seen:
                seen.add(index)
                stack += [(index, True), *((target, False) for target in after[index])]
                for target in after[index]:
                    before[target].append(index)
        found = {index for index, targets in enumerate(after) if index in targets}
        for root in reversed(finished):
            group = [root] if root in seen else []
            seen.discard(root)
            for index in group:  # It grows as it is read.
                group += (sources := [source for source in before[index] if source in seen])
                seen.difference_update(sources)
            found.update(group if len(group) > 1 else ())
        return found


@dataclass(frozen=True)
class Exit(Transition):
    """A transition with its place in an arm. Exits are numbered in the order of the file."""

    number: int
    process: int
    source: int
    first_arc: int
    """Its branches are the arcs numbered from here."""
    disturbs: tuple[int, ...]
    """The exits of other processes whose hazards read something that this one may change."""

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
    follow_on: float = 0.0
    """How long past the horizon patients are followed, for values on the `before_death` clock."""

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
    def exits(self) -> tuple[Exit, ...]:
        listed = [
            (p, s, transition)
            for p, process in enumerate(self.processes)
            for s, state in enumerate(process.states)
            for transition in state.transitions
        ]
        readers = [(n, p, t.timing.reads) for n, (p, _, t) in enumerate(listed) if t.timing.reads]
        exits, first_arc = [], 1
        for number, (p, s, transition) in enumerate(listed):
            process = self.processes[p]
            changes = {process.state_variable, process.entry_variable, *transition.effects.sets}
            for target in transition.branching.targets:
                changes.update(process.states[target].on_entry.sets)
            disturbs = tuple(n for n, other, reads in readers if other != p and reads & changes)
            fields: list[Any] = [*vars(transition).values(), number, p, s, first_arc, disturbs]
            exits.append(Exit(*fields))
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
    def arcs(self) -> Arcs:
        rows = [(e.process, e.source, t) for e in self.exits for t in e.branching.targets]
        return Arcs(*np.array([(-1, -1, -1), *rows], dtype=np.intp).T.copy())

    @cached_property
    def reads(self) -> frozenset[str]:
        """Every variable that something reads once the patient has started."""
        states = (state for process in self.processes for state in process.states)
        clocks = (self.processes[process].entry_variable for process, _ in self.revisable)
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
