"""A compiled process: its states, their transitions, and what happens at each."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

from microsim.errors import Place
from microsim.model.cycles import PerCycle
from microsim.model.draws import Branching
from microsim.model.events import Conditional, Event, Periodic
from microsim.model.expressions import (
    Scope,
    Variables,
    entry_time_of,
    is_random,
    state_of,
)
from microsim.model.quantities import Quantity, Steps
from microsim.model.timing import Commanded, Immediate, Queued, Wait

Timing: TypeAlias = Wait | Immediate | PerCycle | Queued | Commanded | Periodic | Conditional


@dataclass(frozen=True)
class Effects:
    costs: dict[str, Quantity]
    qalys: Quantity | None
    sets: dict[str, Quantity]
    stream: str = ""
    """Names the random numbers of the draws that these make."""

    @cached_property
    def counter(self) -> str | None:
        """If `sets` draws, the variable that counts how often it has been applied to a patient."""
        drawn = any(is_random(value.reads) for value in self.sets.values())
        return f"<uses of {self.stream}>" if drawn else None

    def set_trackers(self, patients: Variables, reading: Scope | None = None) -> None:
        """Every new value is worked out from the old ones, so their order does not matter."""
        scope = patients if reading is None else reading
        for name, value in [(name, quantity(scope)) for name, quantity in self.sets.items()]:
            patients[name] = value


@dataclass(frozen=True)
class Transition:
    stream: str
    """The name of its random numbers."""
    timing: Timing
    branching: Branching
    effects: Effects
    place: Place
    event: Event | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class State:
    name: str
    death: bool
    utility: Steps | None
    costs: dict[str, Steps]
    on_entry: Effects
    transitions: tuple[Transition, ...]
    disutility: Steps | None = None
    events: tuple[Transition, ...] = ()
    pooled: bool = False
    """Whether it shares its transitions' streams, and its count of stays, with others so marked."""

    @property
    def exits(self) -> list[Transition]:
        """Its transitions and its events. The way out for users' processes comes last."""
        return sorted(
            (*self.transitions, *self.events), key=lambda t: isinstance(t.timing, Commanded)
        )

    @cached_property
    def reads(self) -> frozenset[str]:
        parts: list[Any] = [self.utility, self.disutility, *self.costs.values()]
        parts += [transition.event for transition in self.events]
        for effects in (self.on_entry, *(transition.effects for transition in self.exits)):
            parts += [effects.qalys, *effects.costs.values(), *effects.sets.values()]
        transitions = (
            transition.timing.needs | transition.branching.reads for transition in self.exits
        )
        return frozenset().union(*transitions, *(part.reads for part in parts if part))


@dataclass(frozen=True)
class Process:
    name: str
    start: Branching
    states: tuple[State, ...]
    cycle_stream: str = ""
    """One number a cycle, whatever state a strategy is in."""

    def __post_init__(self) -> None:
        if not self.cycle_stream:
            object.__setattr__(self, "cycle_stream", f"cycle of {self.name}")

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
