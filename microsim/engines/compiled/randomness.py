"""Keyed random numbers in the kernel: those of `randomness/streams.py`, one at a time."""

from __future__ import annotations

import numpy as np

from microsim.engines.compiled.records import Draw, Strategy, Stream
from microsim.engines.randomness import sobol
from microsim.engines.randomness.streams import mix, multiply, prepared
from microsim.engines.scalar.routine import Values

_LOW = np.uint64(sobol.POINTS - 1)


def uniform(strategy: Strategy, stream: Stream, occurrence: int) -> float:
    """The patient's number for this occurrence of the stream, strictly between 0 and 1."""
    occurrence *= stream.repeats
    if occurrence < len(stream.occurrence_keys):
        key = stream.occurrence_keys[occurrence]
    else:
        key = prepared(mix(np.uint64(occurrence) ^ stream.name_key))  # type: ignore[arg-type]
    bits = np.intp(multiply(strategy.key ^ key) >> 12)
    if occurrence < stream.dimensions:
        point = stream.points[strategy.low_row * stream.dimensions + occurrence]
        point ^= stream.points[strategy.high_row * stream.dimensions + occurrence]
        seed = int(np.intp(multiply(strategy.scramble ^ key) >> 20))
        digits = sobol.scrambled_one(int(np.intp(point)), seed, strategy.reversals)
        bits = digits << 52 - sobol.BITS | bits >> sobol.BITS
    return (bits + 0.5) * 2.0**-52


def first_below(strategy: Strategy, stream: Stream, chance: float, start: int, stop: int) -> int:
    """The first occurrence from `start` whose number may be below `chance`, or else `stop`.

    None of them may be a Sobol point.
    """
    if chance >= 1:
        return start
    highest, key = np.uint64(chance * 2.0**52) << np.uint64(12) | np.uint64(0xFFF), strategy.key
    while start < stop and multiply(key ^ stream.occurrence_keys[start]) > highest:
        start += 1
    return start


def take_key(strategy: Strategy, key: np.uint64) -> None:
    """Turn to the patient who has this key."""
    strategy.key = key
    if len(strategy.point_keys):
        point = int(np.intp(key & _LOW))
        strategy.scramble = key ^ strategy.point_keys[point]
        strategy.low_row, strategy.high_row = point & 0xFF, 256 + (point >> 8)


def draw(strategy: Strategy, values: Values, draws: tuple[Draw, ...], occurrence: int) -> None:
    """Put in the patient's variables the random numbers that some expressions will read."""
    for each in draws:
        values[each.key] = uniform(strategy, each.stream, occurrence)
