"""Keyed random numbers: each is a hash of (seed, replication, patient, stream, occurrence).

With no generator state, a number cannot depend on the engine, the worker or the block, and
strategies share their random numbers. The mixing function is the finaliser of SplitMix64
(Steele, Lea and Flood, OOPSLA 2014), with the constants of Stafford's variant 13.

A patient's key and an occurrence's key are each fully mixed. Mixing the two is the hot path, so it
has only the middle of the function: the first shift is linear and is done to each key beforehand,
and the last would change only bits below 2^-31.

Under Sobol sampling a patient's key also holds their point in the sequence and their replication's
scramble. A `SobolStream` takes its first 16 binary digits from those, and the rest from the hash.
"""

from __future__ import annotations

import hashlib
from array import array
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from microsim.engines.randomness import sobol
from microsim.model.ir.streams import SobolStream
from microsim.numeric import Floats, Indices

Keys: TypeAlias = NDArray[np.uint64]

_FIRST, _SECOND = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_MASK = 2**64 - 1
_BITS_OF_ONE = 0x3FF0000000000000
_POINT = sobol.POINTS - 1


def multiply(x: Keys) -> Keys:
    """Apply the middle of the mixing function to these keys, in place."""
    x *= _FIRST
    x ^= x >> 27
    x *= _SECOND
    return x


def prepared(x: Keys) -> Keys:
    """These keys after the first shift of the mixing function."""
    shifted: Keys = x >> np.uint64(30)
    shifted ^= x
    return shifted


def mix(x: Keys) -> Keys:
    """These keys after the whole mixing function."""
    x = multiply(prepared(x))
    x ^= x >> 31
    return x


def name_key(name: str) -> int:
    """The 64 bits that stand for a name."""
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "little")


def patient_keys(seed: int, replications: Indices, patients: Indices) -> Keys:
    """The key of each patient, from the seed and the numbers of their replication and
    themselves."""
    key = mix(np.array([seed ^ name_key("seed")], dtype=np.uint64))
    # Patients come in runs of one replication, whose own key is worked out once.
    firsts = np.flatnonzero(np.append(True, replications[1:] != replications[:-1])[: len(patients)])
    keys = mix(key ^ replications[firsts].astype(np.uint64))
    keys = keys.repeat(np.diff(firsts, append=len(patients)))
    keys ^= patients.astype(np.uint64)
    return prepared(mix(keys))


def sobol_keys(seed: int, replications: Indices, patients: Indices) -> Keys:
    """Keys that spread a replication's patients evenly. Each 65,536 get a scramble of their own."""
    scrambles = patient_keys(seed ^ name_key("scramble"), replications, patients >> sobol.BITS)
    scrambles &= _MASK - _POINT
    scrambles ^= point_keys().take(patients & _POINT)
    return scrambles


@cache
def point_keys() -> Keys:
    """For each point of the sequence, a hash that ends in the point's number."""
    numbers = np.arange(sobol.POINTS, dtype=np.uint64)
    keys = mix(numbers ^ np.uint64(name_key("point")))
    keys <<= sobol.BITS
    keys |= numbers
    return keys


def occurrence_keys(stream: str, count: int) -> Keys:
    """The keys of a stream's first `count` occurrences, and possibly more."""
    return _occurrence_keys(stream, max(64, 1 << count.bit_length()))


@lru_cache(maxsize=4096)
def _occurrence_keys(stream: str, count: int) -> Keys:
    return prepared(mix(np.arange(count, dtype=np.uint64) ^ np.uint64(name_key(stream))))


def uniforms(keys: Keys, stream: str, occurrence: Indices | int = 0) -> Floats:
    """One number for each patient key, strictly between 0 and 1."""
    if isinstance(stream, SobolStream) and stream.drawn_once:
        occurrence = 0
    latest = occurrence if isinstance(occurrence, int) else int(occurrence.max(initial=0))
    mixed = keys ^ occurrence_keys(stream, latest + 1).take(occurrence)
    if not (isinstance(stream, SobolStream) and (known := len(stream.dimensions))):
        bits = multiply(mixed)
        bits >>= 12
    elif latest < known:
        bits = _sobol_bits(keys, mixed, stream.dimensions, occurrence)
    else:
        early = np.flatnonzero(np.broadcast_to(occurrence < known, len(keys)))
        which = np.broadcast_to(occurrence, len(keys)).take(early)
        spread = _sobol_bits(keys.take(early), mixed.take(early), stream.dimensions, which)
        bits = multiply(mixed)
        bits >>= 12
        bits[early] = spread
    bits |= _BITS_OF_ONE  # The top 52 bits become the fraction of a float from 1 to 2.
    values = bits.view(np.float64)
    values -= 1 - 2.0**-53
    return values


def _sobol_bits(
    keys: Keys, mixed: Keys, dimensions: tuple[int, ...], occurrence: Indices | int
) -> Keys:
    """52 binary digits for each patient. `mixed` is their keys with the occurrence's."""
    point = (keys & _POINT).view(np.int64)
    seeds = multiply(mixed ^ point_keys().take(point))  # The same for a whole scramble.
    point += np.asarray(occurrence, np.int64) << sobol.BITS
    bits = sobol.scrambled(sobol.points(dimensions).take(point), seeds).astype(np.uint64)
    bits <<= 52 - sobol.BITS
    bits |= multiply(mixed) >> 12 + sobol.BITS
    return bits


@cache
def _listed_point_keys() -> Sequence[int]:
    return array("Q", point_keys().tobytes())


class Stream:
    """The same numbers as `uniforms`, one at a time."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._keys: list[int] = []
        self._dimensions = name.dimensions if isinstance(name, SobolStream) else ()
        self._repeats = not (isinstance(name, SobolStream) and name.drawn_once)

    def uniform(self, key: int, occurrence: int) -> float:
        """The number for a patient's key and an occurrence."""
        occurrence *= self._repeats
        if occurrence >= len(self._keys):
            self._keys = occurrence_keys(self._name, occurrence + 1).tolist()
        mixed = key ^ self._keys[occurrence]
        bits = _multiplied(mixed) >> 12
        if occurrence < len(self._dimensions):
            point = key & _POINT
            seed = _multiplied(mixed ^ _listed_point_keys()[point])
            coordinate = self._points.item(point + (occurrence << sobol.BITS))
            digits = sobol.scrambled_one(coordinate, seed >> 20, sobol.reversed_bytes())
            bits = digits << 52 - sobol.BITS | bits >> sobol.BITS
        return (bits + 0.5) * 2.0**-52

    @cached_property
    def _points(self) -> sobol.Digits:
        return sobol.points(self._dimensions)


def _multiplied(x: int) -> int:
    """`multiply` for one key."""
    x = x * _FIRST & _MASK
    return (x ^ x >> 27) * _SECOND & _MASK
