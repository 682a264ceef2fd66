"""The first 65,536 points of the Sobol sequence, and their scrambling, in 16-bit arithmetic.

A coordinate is held with its bits reversed. A sum or a product then lets each binary digit depend
only on the digits before it, which is what Owen's nested scrambling asks for. Laine and Karras
(2011) proposed this kind of hash, and Burley (2020) its use as a scramble.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Digits: TypeAlias = NDArray[np.uint16]

BITS = 16
POINTS = 1 << BITS


@lru_cache(maxsize=256)
def points(dimensions: tuple[int, ...]) -> Digits:
    """The reversed coordinates of every point in the first dimension, then in the second..."""
    directions = reversals().take([_directions(dimension) for dimension in dimensions])
    table = np.zeros((len(dimensions), POINTS), np.uint16)
    for bit in range(BITS):
        table[:, 1 << bit : 2 << bit] = table[:, : 1 << bit] ^ directions[:, [bit]]
    return table.ravel()


@lru_cache(maxsize=4096)
def points_by_byte(dimensions: tuple[int, ...]) -> Digits:
    """`points` in a table small enough for a processor's cache, with a column for each dimension.

    The sequence is linear in the bits of a point's number. So a point is the exclusive or of two
    rows: that of its low byte among the first 256, and that of its high byte among the rest.
    """
    table = points.__wrapped__(dimensions).reshape(len(dimensions), POINTS)
    return np.concatenate([table[:, :256].T, table[:, ::256].T]).ravel()


def scrambled(reversed_points: Digits, seeds: NDArray[np.uint64]) -> Digits:
    """Coordinates in units of 2^-16. Each is uniform, and those with one seed stay evenly spread.

    Last comes a small random rotation. Without it, 1,024 points would put exactly one below 0.001
    in nearly every scramble, and the spread between replications would show no error at all.
    """
    added, factor, turn = ((seeds >> shift).astype(np.uint16) for shift in (48, 32, 20))
    x = reversed_points ^ reversed_points * 0xADEA
    x += added
    x *= factor | 1
    x ^= x * 0x6C56
    x ^= x * 0x2864
    x = reversals().take(x)
    x += turn & 0x0FFF
    return x


def scrambled_one(x: int, bits: int, reverse: Sequence[int]) -> int:
    """`scrambled` for one coordinate, whose seed has these top 44 `bits`.

    `reverse` is `reversed_bytes`.
    """
    x = ((x ^ x * 0xADEA) + (bits >> 28)) & 0xFFFF
    x *= bits >> 12 & 0xFFFF | 1
    x = (x ^ x * 0x6C56) & 0xFFFF
    x ^= x * 0x2864
    return ((reverse[x & 0xFF] | reverse[x >> 8 & 0xFF] >> 8) + (bits & 0x0FFF)) & 0xFFFF


@cache
def reversals() -> Digits:
    """Each 16-bit number with its bits in the opposite order."""
    table = np.zeros(POINTS, np.uint16)
    for bit in range(BITS):
        table[1 << bit : 2 << bit] = table[: 1 << bit] | 1 << (BITS - 1 - bit)
    return table


@cache
def reversed_bytes() -> tuple[int, ...]:
    """The first 256 `reversals`, which are few enough to stay in the processor's cache."""
    return tuple(reversals()[:256].tolist())


def _directions(dimension: int) -> list[int]:
    """A dimension's direction numbers, by the recurrence of Bratley and Fox (1988). The first is
    0."""
    polynomial, *numbers = _published()[dimension]
    degree = len(numbers)
    while len(numbers) < BITS:
        following = numbers[-degree]
        for back in range(1, degree + 1):
            following ^= (polynomial >> (degree - back) & 1) * numbers[-back] << back
        numbers.append(following)
    return [number << (BITS - 1 - bit) for bit, number in enumerate(numbers)]


@cache
def _published() -> list[list[int]]:
    lines = Path(__file__).with_name("sobol_directions.txt").read_text("utf-8").splitlines()
    first = [1] * (1 + BITS)
    return [first, *([*map(int, line.split())] for line in lines if not line.startswith("#"))]
