"""A compiled process: its states, their transitions, and what happens at each."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from microsim.errors import Place
from microsim.model.ir.branching import Branching
from microsim.model.ir.distributions import random_numbers
from microsim.model.ir.expressions import entry_time_of, state_of
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import Scope, Variables
from microsim.model.ir.timings.timing import Timing
from microsim.model.ir.traversal import Element


@dataclass(frozen=True)
class BoundEffects(Element):
    """What happens at an instant: lump sums, and new values for trackers."""

    costs: dict[str, Quantity]
    qalys: Quantity | None
    sets: dict[str, Quantity]
    stream: str = ""
    """The name within which the streams of its random draws are named."""

    @cached_property
    def draws(self) -> frozenset[str]:
        """The keys of the random numbers that its values draw."""
        return random_numbers(self)

    @cached_property
    def counter(self) -> str | None:
        """If `sets` draws, the variable that counts how often it has been applied to a patient."""
        return f"<uses of {self.stream}>" if random_numbers(*self.sets.values()) else None

    def set_trackers(self, patients: Variables, reading: Scope | None = None) -> None:
        """Give the patients their new values, which are all worked out from the old ones."""
        scope = patients if reading is None else reading
        for name, value in [(name, quantity(scope)) for name, quantity in self.sets.items()]:
            patients[name] = value


@dataclass(frozen=True)
class BoundEvent(Element):
    """What makes a transition an event: the patient stays, and the state's clock runs on."""

    name: str
    at_most: Quantity | None = None
    """How many there can be in one stay. It is read on entry."""
    when: Quantity | None = None
    """A periodic event that falls due while this is false is skipped."""


@dataclass(frozen=True)
class BoundTransition(Element):
    """When a patient leaves a state, which branch they then take, and what else happens."""

    stream: str
    """The name of its random numbers."""
    timing: Timing
    branching: Branching
    effects: BoundEffects
    place: Place
    event: BoundEvent | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class BoundState(Element):
    """A state of a process. Its utility, disutility and costs are rates a year."""

    name: str
    death: bool
    utility: Steps | None
    costs: dict[str, Steps]
    on_entry: BoundEffects
    transitions: tuple[BoundTransition, ...]
    disutility: Steps | None = None
    events: tuple[BoundTransition, ...] = ()
    pooled: bool = False
    """Whether it shares its transitions' streams, and its count of stays, with others so marked."""

    @property
    def all_transitions(self) -> list[BoundTransition]:
        """Its transitions and then its events. The one that users' processes command comes last."""
        return sorted((*self.transitions, *self.events), key=lambda t: t.timing.commanded)


@dataclass(frozen=True)
class BoundProcess(Element):
    """A set of states, of which a patient is always in one."""

    name: str
    start: Branching
    states: tuple[BoundState, ...]
    stream: str
    """In cycles, the stream that gives one number a cycle, whatever state the patient is in."""

    @cached_property
    def state_variable(self) -> str:
        """The key of the patient's present state."""
        return state_of(self.name).key

    @cached_property
    def entry_variable(self) -> str:
        """The key of the time at which the patient entered that state."""
        return entry_time_of(self.name).key

    def changed_by(self, transition: BoundTransition) -> set[str]:
        """The variables that one of its transitions or events may change."""
        changes = set(transition.effects.sets)
        if not transition.event:
            changes |= {self.state_variable, self.entry_variable}
            for target in transition.branching.targets:
                changes.update(self.states[target].on_entry.sets)
        return changes

    def reachable(self, first: Iterable[int], at_once: bool = False) -> set[int]:
        """These states, and all that can follow them; with `at_once`, that can in no time."""
        reached, frontier = set(), list(first)
        while frontier:
            if (index := frontier.pop()) not in reached:
                reached.add(index)
                for transition in self.states[index].transitions:
                    if not at_once or transition.timing.may_be_instant:
                        frontier += transition.branching.targets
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
