"""Give the first dimensions of the sequence, which are the most even, to the earliest numbers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from microsim.hazards import Fixed
from microsim.model.arm import Arm
from microsim.model.draws import given
from microsim.model.expressions import RANDOM
from microsim.model.process import Effects, Process, State, Transition
from microsim.model.sampling.alignment import Lifelong, aligned_arms
from microsim.model.sampling.streams import SobolStream, stream_of_draw
from microsim.model.timing import Immediate, Wait
from microsim.scenario import schema

DIMENSIONS = 128
"""So many of a patient's numbers are Sobol points. The rest are independent."""
_MOST_OCCURRENCES = 64
_SELDOM_DECISIVE = 3
"""An immediate transition is mostly a small risk, so it ranks as if it came so many stays later."""
_LAST = 1e9
"""The rank of a lump sum's draws, so that a change in what things are worth changes no history."""

_Use = tuple[float, str, int]
"""About how many stays come before a number is drawn, its stream, and its occurrence."""


def for_sobol(arms: Sequence[Arm], scenario: schema.Scenario) -> tuple[Arm, ...]:
    """The same arms, with aligned streams of which the earliest used are `SobolStream`s."""
    starts = [
        {state for arm in arms for state in arm.processes[number].start.targets}
        for number in range(len(arms[0].processes))
    ]
    arms = aligned_arms(arms, scenario)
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


def _uses(arm: Arm, starts: Sequence[set[int]]) -> Iterator[_Use]:
    """The numbers that a patient may draw. A stream's occurrences rank in their own order."""
    for partition in arm.partitions:
        yield 0, partition.stream, 0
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
                elif isinstance(wait := transition.timing, Wait) and wait.curve.kind is not Fixed:
                    yield from _repeated(transition.stream, depth, step, own)
                elif isinstance(transition.timing, Immediate):
                    yield from _repeated(transition.stream, depth + _SELDOM_DECISIVE, step, own)
                if len(transition.branching.targets) > 1:
                    yield from _repeated(transition.branching.stream, depth, step, own)
            for each in effects:
                own = _MOST_OCCURRENCES if state.events else times
                for name in _drawn(each.sets.values()):
                    yield from _repeated(stream_of_draw(each.stream, name), depth + 1, 2, own)
                for name in _drawn([*each.costs.values(), each.qalys]):
                    yield from _repeated(stream_of_draw(each.stream, name), _LAST, 1, own)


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
        partitions=tuple(map(named, arm.partitions)),
        start_stream=marked(arm.start_stream),
    )
