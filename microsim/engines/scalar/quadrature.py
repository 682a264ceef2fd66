"""The typed model's adaptive integration, for one function at a time.

The method and its constants are those of `model/ir/clocks/quadrature.py`. Both choose the same
panels, so that their results agree to rounding and not only to their tolerance.
"""

from __future__ import annotations

from math import inf, nan
from typing import TypeAlias

from microsim.engines.scalar.routine import Routine, Values
from microsim.model.ir.clocks import quadrature
from microsim.model.ir.clocks.quadrature import (
    DEEPEST,
    NARROWEST,
    PARTS,
    TOLERANCE,
    TOLERANCE_UNTIL,
)
from microsim.numeric import Floats

Five: TypeAlias = tuple[float, float, float, float, float]

_NODES: Five = tuple(quadrature.NODES.tolist())
_MEAN, _ERROR = map(tuple, quadrature.MEAN_AND_ERROR.tolist())
_POWERS = tuple(map(tuple, quadrature.POWERS.tolist()))


def integrate(function: Routine, values: Values, start: float, end: float, room: Floats) -> float:
    """The integral from `start` to `end`. It is NaN if it does not converge.

    `room` is used to hold the panels, and one that is too small also gives NaN.
    """
    most, width = len(room) // 3, end - start
    room[0], panels, found, size = start, 1, 0.0, 0.0
    for _ in range(DEEPEST + 1):
        scale = size
        for panel in range(panels):
            samples = _samples(function, values, room[3 * panel], width)
            room[3 * panel + 1] = _dot(_MEAN, samples) * width
            room[3 * panel + 2] = abs(_dot(_ERROR, samples) * width)
            scale += abs(room[3 * panel + 1])
        rough = 0
        for panel in range(panels):
            if TOLERANCE * scale < room[3 * panel + 2] < inf:
                room[3 * rough] = room[3 * panel]
                rough += 1
            else:
                found, size = found + room[3 * panel + 1], size + abs(room[3 * panel + 1])
        panels, width = rough * PARTS, width / PARTS
        if not rough or panels > most:
            return nan if rough else found
        for panel in range(panels - 1, -1, -1):
            room[3 * panel] = room[3 * (panel // PARTS)] + width * (panel % PARTS)
    return nan


def integrate_until(
    function: Routine, values: Values, length: float, target: float
) -> tuple[float, float]:
    """Integrate a function that is never negative from 0 to `length`, or until `target` is met.

    Gives the point at which it was met (infinity if it was not), and otherwise the integral.
    """
    at, total, scale, width = 0.0, 0.0, 0.0, min(length, 2 * target + 1e-9)
    narrowest = width * NARROWEST
    while True:
        samples = _samples(function, values, at, width)
        amount, error = _dot(_MEAN, samples) * width, abs(_dot(_ERROR, samples) * width)
        if amount != amount:
            return nan, nan
        scale = max(scale, min(total + samples[2] * width, target))
        room = TOLERANCE_UNTIL * scale / error if error else inf
        good = not room < 1 or width <= narrowest + 1e-13 * at
        if good and amount > 0 and total + amount >= target:
            wanted = target - total
            return at + _share(samples, wanted / width, wanted / amount) * width, total + amount
        if good and width >= length - at:
            return inf, total + amount
        if good:
            at, total = at + width, total + amount
        change = 0.8 * room**0.25 if room < 1e4 else 6.0
        width = min(width * max(min(change, 6.0), 1.0 if good else 0.1), length - at)


def _share(samples: Five, wanted: float, x: float) -> float:
    """The x from 0 to 1 at which the integral of the quartic through the samples is `wanted`."""
    c0, c1, c2 = _dot(_POWERS[0], samples), _dot(_POWERS[1], samples), _dot(_POWERS[2], samples)
    c3, c4 = _dot(_POWERS[3], samples), _dot(_POWERS[4], samples)
    low, high = 0.0, 1.0
    for _ in range(60):
        excess = x * (c0 + x * (c1 / 2 + x * (c2 / 3 + x * (c3 / 4 + x * (c4 / 5))))) - wanted
        if not abs(excess) > 1e-11 * wanted:
            break
        low, high = (x, high) if excess < 0 else (low, x)
        slope = c0 + x * (c1 + x * (c2 + x * (c3 + x * c4)))
        step = x - excess / slope if slope else nan
        x = step if low < step < high else (low + high) / 2
    return x


def _samples(function: Routine, values: Values, start: float, width: float) -> Five:
    return (
        function.run(values, start + _NODES[0] * width),
        function.run(values, start + _NODES[1] * width),
        function.run(values, start + _NODES[2] * width),
        function.run(values, start + _NODES[3] * width),
        function.run(values, start + _NODES[4] * width),
    )


def _dot(w: tuple[float, ...], y: Five) -> float:
    return w[0] * y[0] + w[1] * y[1] + w[2] * y[2] + w[3] * y[3] + w[4] * y[4]
