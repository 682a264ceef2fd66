"""Give the first dimensions of the Sobol sequence, the most even, to the earliest numbers.

The dimensions follow the model's structure, so runs with other values of its parameters share their
numbers.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from microsim.model.ir.arm import Arm
from microsim.model.ir.attributes import Copula
from microsim.model.ir.distributions import given, random_numbers
from microsim.model.ir.process import BoundEffects, BoundProcess
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.streams import DIMENSIONS, SobolStream, stream_of_draw
from microsim.model.ir.timings.timing import Timing
from microsim.model.ir.traversal import Element, rewritten, walk
from microsim.model.passes.alignment import aligned_arms
from microsim.scenario import schema

_MOST_OCCURRENCES = 64
_LAST = 1e9
"""The rank of a lump sum's draws, so that a change in what things are worth changes no history."""

_Use = tuple[float, str, int]
"""About how many stays come before a number is drawn, its stream, and its occurrence."""


def assign_sobol_dimensions(arms: Sequence[Arm], scenario: schema.Scenario) -> tuple[Arm, ...]:
    """The same arms, with aligned streams of which the earliest used are `SobolStream`s."""
    starts = [
        {state for arm in arms for state in arm.processes[number].start.targets}
        for number in range(len(arms[0].processes))
    ]
    arms = aligned_arms(arms, scenario)
    ranks: dict[tuple[str, int], float] = {}
    draws = defaultdict[str, dict[str, str]](dict)
    for arm in arms:
        for rank, name, occurrence in _uses(arm, starts):
            ranks[name, occurrence] = min(rank, ranks.get((name, occurrence), rank))
        places = [(effects.stream, effects.draws) for effects in walk(arm, BoundEffects, Quantity)]
        for place, keys in [(arm.stream, arm.first_draws), *places]:
            draws[place] |= {key: stream_of_draw(place, key) for key in keys}
    dimensions = defaultdict[str, list[int]](list)
    for dimension, (name, _) in enumerate(sorted(ranks, key=lambda u: (ranks[u], u))[:DIMENSIONS]):
        dimensions[name].append(dimension)
    lifelong = {t.stream for arm in arms for t in arm.transitions if t.timing.for_life}

    def marked(name: str) -> str:
        stream = SobolStream.of(name, dimensions.get(name, ()))
        stream.drawn_once = name in lifelong
        stream.draws = {key: marked(own) for key, own in draws[name].items() if own in dimensions}
        return stream if stream.dimensions or stream.draws or stream.drawn_once else name

    def with_points(element: Any) -> Any:
        if isinstance(element, Copula):
            return replace(element, streams=tuple(map(marked, element.streams)))
        has_stream = hasattr(element, "stream")
        return replace(element, stream=marked(element.stream)) if has_stream else element

    return tuple(rewritten(arm, Element, with_points, (Quantity, Timing)) for arm in arms)


def _uses(arm: Arm, starts: Sequence[set[int]]) -> Iterator[_Use]:
    """The numbers that a patient may draw. A stream's occurrences rank in their own order."""
    for partition in arm.partitions:
        yield 0, partition.stream, 0
    for draw in arm.attributes.values():
        if getattr(draw, "quantile", None) is not given:
            yield 0.5, draw.stream, 0
    for name in arm.first_draws:
        yield 0.5, stream_of_draw(arm.stream, name), 0
    for number, process in enumerate(arm.processes):
        if len(process.start.targets) > 1:
            yield 0.5, process.start.stream, 0
        if arm.cycle:
            yield from _repeated(process.stream, 0, 0.25, len(arm.cycle.boundaries) - 1)
        for index, depth in _depths(process, starts[number]).items():
            state = process.states[index]
            again = state.pooled or (number, index) in arm.revisited
            times, step = _MOST_OCCURRENCES if again else 1, 1 if state.pooled else 2
            effects = [state.on_entry]
            for transition in state.all_transitions:
                effects.append(transition.effects)
                own = _MOST_OCCURRENCES if transition.event else times
                if transition.timing.for_life:
                    yield 0, transition.stream, 0
                elif (delay := transition.timing.sobol_delay) is not None:
                    yield from _repeated(transition.stream, depth + delay, step, own)
                if len(transition.branching.targets) > 1:
                    yield from _repeated(transition.branching.stream, depth, step, own)
            for each in effects:
                own = _MOST_OCCURRENCES if state.events else times
                for name in random_numbers(*each.sets.values()):
                    yield from _repeated(stream_of_draw(each.stream, name), depth + 1, 2, own)
                for name in random_numbers(*each.costs.values(), each.qalys):
                    yield from _repeated(stream_of_draw(each.stream, name), _LAST, 1, own)


def _repeated(stream: str, first: float, step: float, times: int) -> Iterator[_Use]:
    return ((first + step * n, stream, n) for n in range(min(times, _MOST_OCCURRENCES)))


def _depths(process: BoundProcess, starts: set[int]) -> dict[int, int]:
    """For each state that can be reached, the fewest transitions that lead to it."""
    depths, queue = dict.fromkeys(starts, 0), list(starts)
    for index in queue:  # It grows as it is read.
        for transition in process.states[index].transitions:
            for target in transition.branching.targets:
                if target not in depths:
                    depths[target] = depths[index] + 1
                    queue.append(target)
    return depths
