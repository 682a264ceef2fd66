"""Prepare a model's streams of random numbers for Sobol sampling.

Two things are decided here, from the model's structure and never from a parameter's value, so that
runs with other values share their numbers: which streams the strategies have in common, and which
dimension of the Sobol sequence each number takes. Neither changes any patient's distribution.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from microsim.hazards import FAMILIES
from microsim.model.arm import Arm, Effects, Process, State, Transition
from microsim.model.draws import Branching, given
from microsim.model.expressions import DRAW, RANDOM, Scope
from microsim.model.timing import Immediate, Wait
from microsim.numeric import Numeric, maximum
from microsim.scenario import schema

INDEPENDENT, SOBOL = "random", "sobol"
DIMENSIONS = 128
"""So many of a patient's numbers are Sobol points. The rest are independent."""
_MOST_OCCURRENCES = 64
_SELDOM_DECISIVE = 3
"""An immediate transition is mostly a small risk, so it ranks as if it came so many stays later."""
_LIFELONG = "lifelong hazard"
_SMOOTH = [FAMILIES[f] for f in ("exponential", "weibull", "weibull_ph", "gompertz", "life_table")]
"""Families of background mortality. They put no chance on one instant, where exits could tie."""
_NOT_OF_TIMING = ("to", "normalise", "on_transition", "name", "source")

_Use = tuple[float, str, int]
"""About how many stays come before a number is drawn, its stream, and its occurrence."""


class SobolStream(str):
    """The name of a stream whose first occurrences are Sobol points."""

    dimensions: tuple[int, ...] = ()
    """By occurrence."""
    draws: Mapping[str, str] = {}
    """The streams of the draws in expressions at this place, by their variable's name."""

    @classmethod
    def of(cls, name: str, dimensions: Iterable[int]) -> SobolStream:
        stream = cls(name)
        stream.dimensions = tuple(dimensions)
        return stream

    @cached_property
    def drawn_once(self) -> bool:
        """Whether every occurrence gives the first one's number."""
        return self.startswith(_LIFELONG)


@dataclass(frozen=True)
class Lifelong(Wait):
    """A hazard of death that is the same in every state, timed once from the start.

    A patient then has one time of death from this cause, whatever path a strategy takes them on.
    """

    def first(self, scope: Scope, now: Numeric, exponential: Numeric) -> Numeric:
        return maximum(self._from_the_start.first(scope, np.zeros_like(now)[()], exponential), now)

    @cached_property
    def _from_the_start(self) -> Wait:
        return Wait(**_parts(self))

    @property
    def needs(self) -> frozenset[str]:
        return self._from_the_start.needs

    @cached_property
    def starts_afresh(self) -> bool:
        return False


def stream_of_draw(place: str, variable: str) -> str:
    """The stream of a draw in an expression, such as `normal(0, 1)`."""
    known = place.draws.get(variable) if isinstance(place, SobolStream) else None
    return known or f"{place} {variable}"


def for_sobol(arms: Sequence[Arm], scenario: schema.Scenario) -> tuple[Arm, ...]:
    """The same arms, with aligned streams of which the earliest used are `SobolStream`s."""
    starts = [
        {state for arm in arms for state in arm.processes[number].start.targets}
        for number in range(len(arms[0].processes))
    ]
    apart = [
        not arms[0].cycle and len({arm.processes[number].start.targets for arm in arms}) > 1
        for number in range(len(starts))
    ]
    lifelong = [_lifelong(arms, number, scenario) for number in range(len(starts))]
    arms = [
        replace(arm, processes=tuple(map(_aligned, arm.processes, apart, lifelong))) for arm in arms
    ]
    ranks: dict[tuple[str, int], float] = {}
    for arm in arms:
        for rank, name, occurrence in _uses(arm, starts):
            ranks[name, occurrence] = min(rank, ranks.get((name, occurrence), rank))
    dimensions = defaultdict[str, list[int]](list)
    for dimension, (name, _) in enumerate(sorted(ranks, key=lambda u: (ranks[u], u))[:DIMENSIONS]):
        dimensions[name].append(dimension)

    def marked(name: str) -> str:
        stream = SobolStream.of(name, dimensions.get(name, ()))
        stream.draws = {
            other.removeprefix(f"{name} "): SobolStream.of(other, own)
            for other, own in dimensions.items()
            if other.startswith(f"{name} {RANDOM}")
        }
        return stream if stream.dimensions or stream.draws or stream.drawn_once else name

    return tuple(_with_streams(arm, marked) for arm in arms)


def _lifelong(arms: Sequence[Arm], number: int, scenario: schema.Scenario) -> dict[str, str]:
    """The transitions of a process that can be `Lifelong`: by each one's stream, the shared one."""
    name, living = arms[0].processes[number].name, []
    deaths = {i for i, state in enumerate(arms[0].processes[number].states) if state.death}
    lasting = {DRAW, *scenario.population}

    def holds_for_life(transition: Transition) -> bool:
        wait = transition.timing
        return (
            type(wait) is Wait
            and wait.curve.kind in _SMOOTH
            and (wait.memoryless or not wait.restarts)
            and not (wait.ratio.changes or wait.ratio.varies)
            and wait.needs <= lasting
            and deaths.issuperset(transition.branching.targets)
        )

    for index, spec in enumerate(scenario.processes[name].states.values()):
        found: dict[str, str] = {}
        for position, stated in enumerate(spec.transitions):
            own = [arm.processes[number].states[index].transitions[position] for arm in arms]
            if isinstance(stated.hazard, schema.Hazard) and all(map(holds_for_life, own)):
                keys = {key: value for key, value in stated if key not in _NOT_OF_TIMING}
                keys["hazard"] = [item for item in stated.hazard if item[0] != "source"]
                found[repr(keys)] = min(own[0].stream, found.get(repr(keys), own[0].stream))
        living += [] if spec.death else [found]
    shared = sorted(set(living[0]).intersection(*living)) if len(living) > 1 else []
    return {
        found[key]: f"{_LIFELONG} #{count} of {name}"
        for count, key in enumerate(shared)
        for found in living
    }


def _parts(wait: Any) -> dict[str, Any]:
    return {part.name: getattr(wait, part.name) for part in fields(wait)}


def _aligned(process: Process, by_stay: bool, lifelong: Mapping[str, str]) -> Process:
    """Order each choice of states from worst to best, and key numbers `by_stay` if asked.

    Strategies that start in different states have no stream of a state in common. By stay, they
    share the numbers of their first stay, their second, and so on, whichever states those are in.
    A state that is only passed through is no stay.
    """
    prospects = [
        (not state.death, len(process.reachable([index])), state.name)
        for index, state in enumerate(process.states)
    ]

    def ordered(choice: Branching, stream: str) -> Branching:
        pairs = sorted(
            zip(choice.targets, choice.shares, strict=True), key=lambda pair: prospects[pair[0]]
        )
        targets, shares = zip(*pairs, strict=True)
        return replace(choice, stream=stream, targets=targets, shares=shares)

    def aligned(state: State) -> State:
        own = [t for t in state.transitions if t.stream not in lifelong]
        pooled = by_stay and any(isinstance(t.timing, Wait) for t in own)
        transitions = []
        for transition in state.transitions:
            stream, kind = transition.stream, type(transition.timing)
            if stream in lifelong:
                timing = Lifelong(**_parts(transition.timing))
                transitions.append(replace(transition, stream=lifelong[stream], timing=timing))
                continue
            if pooled:
                like = sorted(t.stream for t in own if type(t.timing) is kind)
                stream = f"stay in {process.name}: {kind.__name__} #{like.index(stream)}"
            branching = ordered(transition.branching, f"{stream} branch")
            transitions.append(replace(transition, stream=stream, branching=branching))
        return replace(state, transitions=tuple(transitions), pooled=pooled)

    start = ordered(process.start, process.start.stream)
    return replace(process, start=start, states=tuple(map(aligned, process.states)))


def _uses(arm: Arm, starts: Sequence[set[int]]) -> Iterator[_Use]:
    """The numbers that a patient may draw. A stream's occurrences rank in their own order."""
    for draw in arm.attributes.values():
        if getattr(draw, "quantile", None) is not given:
            yield 0.5, draw.stream, 0
    for name in _drawn([*arm.attributes.values(), *arm.trackers.values()]):
        yield 0.5, stream_of_draw(arm.start_stream, name), 0
    for number, process in enumerate(arm.processes):
        if len(process.start.targets) > 1:
            yield 0.5, process.start.stream, 0
        if arm.cycle:
            yield from _repeated(process.cycle_stream, 0, 0.25, len(arm.cycle.boundaries) - 1)
        for index, depth in _depths(process, starts[number]).items():
            state = process.states[index]
            again = state.pooled or (number, index) in arm.revisited
            times, step = _MOST_OCCURRENCES if again else 1, 1 if state.pooled else 2
            effects = [state.on_entry]
            for transition in state.exits:
                effects.append(transition.effects)
                own = _MOST_OCCURRENCES if transition.event else times
                if isinstance(transition.timing, Lifelong):
                    yield 0, transition.stream, 0
                elif isinstance(transition.timing, Wait):
                    yield from _repeated(transition.stream, depth, step, own)
                elif isinstance(transition.timing, Immediate):
                    yield from _repeated(transition.stream, depth + _SELDOM_DECISIVE, step, own)
                if len(transition.branching.targets) > 1:
                    yield from _repeated(transition.branching.stream, depth, step, own)
            for each in effects:
                for name in _drawn([*each.sets.values(), *each.costs.values(), each.qalys]):
                    own = _MOST_OCCURRENCES if state.events else times
                    yield from _repeated(stream_of_draw(each.stream, name), depth + 1, 2, own)


def _repeated(stream: str, first: float, step: float, times: int) -> Iterator[_Use]:
    return ((first + step * n, stream, n) for n in range(min(times, _MOST_OCCURRENCES)))


def _drawn(values: Iterable[Any]) -> set[str]:
    return {name for value in values if value for name in value.reads if name.startswith(RANDOM)}


def _depths(process: Process, starts: set[int]) -> dict[int, int]:
    """By each state that can be reached, the fewest moves that it takes."""
    depths, queue = dict.fromkeys(starts, 0), list(starts)
    for index in queue:  # It grows as it is read.
        for transition in process.states[index].transitions:
            for target in transition.branching.targets:
                if target not in depths:
                    depths[target] = depths[index] + 1
                    queue.append(target)
    return depths


def _with_streams(arm: Arm, marked: Callable[[str], str]) -> Arm:
    def named(part: Any) -> Any:
        return replace(part, stream=marked(part.stream))

    def of_exit(transition: Transition) -> Transition:
        effects: Effects = named(transition.effects)
        stream, branching = marked(transition.stream), named(transition.branching)
        return replace(transition, stream=stream, branching=branching, effects=effects)

    def of_state(state: State) -> State:
        transitions, events = (tuple(map(of_exit, x)) for x in (state.transitions, state.events))
        on_entry = named(state.on_entry)
        return replace(state, on_entry=on_entry, transitions=transitions, events=events)

    def of_process(process: Process) -> Process:
        states, cycles = tuple(map(of_state, process.states)), marked(process.cycle_stream)
        return replace(process, start=named(process.start), states=states, cycle_stream=cycles)

    return replace(
        arm,
        attributes={name: named(draw) for name, draw in arm.attributes.items()},
        copula=arm.copula and replace(arm.copula, streams=tuple(map(marked, arm.copula.streams))),
        processes=tuple(map(of_process, arm.processes)),
        start_stream=marked(arm.start_stream),
    )
