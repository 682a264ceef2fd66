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
        point = stream.points[(occurrence << sobol.BITS) + np.intp(strategy.key & _LOW)]
        digits = sobol.scrambled_one(point, multiply(strategy.scramble ^ key), strategy.reversals)
        bits = digits << 52 - sobol.BITS | bits >> sobol.BITS
    return (bits + 0.5) * 2.0**-52  # type: ignore[return-value]


def independent(strategy: Strategy, occurrence_key: np.uint64) -> float:
    """The patient's number for an occurrence that is no Sobol point."""
    return (np.intp(multiply(strategy.key ^ occurrence_key) >> 12) + 0.5) * 2.0**-52


def take_key(strategy: Strategy, key: np.uint64) -> None:
    """Turn to the patient who has this key."""
    strategy.key = key
    if len(strategy.point_keys):
        strategy.scramble = key ^ strategy.point_keys[np.intp(key & _LOW)]


def draw(strategy: Strategy, values: Values, draws: tuple[Draw, ...], occurrence: int) -> None:
    """Put in the patient's variables the random numbers that some expressions will read."""
    for each in draws:
        values[each.key] = uniform(strategy, each.stream, occurrence)
