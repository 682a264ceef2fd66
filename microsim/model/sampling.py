"""Prepare a model's streams of random numbers for Sobol sampling.

Two things are decided here, from the model's structure and never from a parameter's value, so that
runs with other values share their numbers: which streams the strategies have in common, and which
dimension of the Sobol sequence each number takes. Neither changes any patient's distribution.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from microsim.model.arm import Arm, Effects, Process, State, Transition
from microsim.model.draws import Branching, given
from microsim.model.expressions import RANDOM
from microsim.model.timing import Immediate, Wait

INDEPENDENT, SOBOL = "random", "sobol"
DIMENSIONS = 128
"""So many of a patient's numbers are Sobol points. The rest are independent."""
_MOST_OCCURRENCES = 64
_SELDOM_DECISIVE = 3
"""An immediate transition is mostly a small risk, so it ranks as if it came so many stays later."""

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


def stream_of_draw(place: str, variable: str) -> str:
    """The stream of a draw in an expression, such as `normal(0, 1)`."""
    known = place.draws.get(variable) if isinstance(place, SobolStream) else None
    return known or f"{place} {variable}"


def for_sobol(arms: Sequence[Arm]) -> tuple[Arm, ...]:
    """The same arms, with aligned streams of which the earliest used are `SobolStream`s."""
    starts = [
        {state for arm in arms for state in arm.processes[number].start.targets}
        for number in range(len(arms[0].processes))
    ]
    apart = [
        not arms[0].cycle and len({arm.processes[number].start.targets for arm in arms}) > 1
        for number in range(len(starts))
    ]
    arms = [replace(arm, processes=tuple(map(_aligned, arm.processes, apart))) for arm in arms]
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
        return stream if stream.dimensions or stream.draws else name

    return tuple(_with_streams(arm, marked) for arm in arms)


def _aligned(process: Process, by_stay: bool) -> Process:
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
        pooled = by_stay and any(isinstance(t.timing, Wait) for t in state.transitions)
        transitions = []
        for transition in state.transitions:
            stream, kind = transition.stream, type(transition.timing)
            if pooled:
                like = sorted(t.stream for t in state.transitions if type(t.timing) is kind)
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
                if isinstance(transition.timing, Wait):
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
