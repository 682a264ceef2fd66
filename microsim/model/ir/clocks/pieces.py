"""Cut spans of time into pieces on which a value is smooth, and can be integrated."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError
from microsim.model.ir.course import degree, next_whole
from microsim.model.ir.expressions import Expression
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import At, Scope, Some
from microsim.numeric import Floats, Numeric

MAX_JUMPS = 100_000
_AROUND_A_CENTRE = 1e-4
"""How far the piece around a possible peak reaches on each side, as a share of the span's end."""
_GENTLE = 6e-5
"""A peak that passes for gentle is under 1/100,000 of the value, or wide enough to be sampled."""


def is_level(value: Quantity) -> bool:
    """Whether it is constant on each of its smooth pieces."""
    return not (value.varies and value.course.degree)


def smooth_pieces(
    steps: Steps,
    scope: Scope,
    start: Floats,
    end: Floats,
    wanted: NDArray[np.bool_] | None = None,
    at_breaks: bool = True,
) -> Iterator[tuple[Any, Floats, Floats, Quantity]]:
    """Cut each row's span at the schedule's steps and, with `at_breaks`, at its values' breaks.

    Gives (rows, start, end, value), in order of time for each row. The caller may clear rows in
    `wanted` meanwhile, which then get no more pieces.
    """
    for a, b, value in steps.spans(scope, start, end):
        going = a < b if wanted is None else (a < b) & wanted
        cut = (
            at_breaks
            and value.varies
            and (value.course.breaks or value.course.centres or value.longest < inf)
        )
        if wanted is None and not cut and going.all():
            yield slice(None), a, b, value
            continue
        rows = going.nonzero()[0]
        a, b = a[rows], b[rows]
        while rows.size:
            if not cut:
                yield rows, a, b, value
                break
            stop = _end_of_piece(value, Some(scope, rows), a, b)
            yield rows, a, stop, value
            going = stop < b if wanted is None else (stop < b) & wanted[rows]
            rows, a, b = rows[going], stop[going], b[going]


def _end_of_piece(value: Quantity, scope: Scope, start: Floats, end: Floats) -> Floats:
    """The end of the smooth piece that begins at `start`, which is `end` at the latest."""
    margin, reach = 1e-10 * end, _AROUND_A_CENTRE * end
    if value.longest < inf:
        end = np.where(start + value.longest < end - margin, start + value.longest, end)
    for watch in value.course.breaks:
        middle = At(scope, (start + end) / 2)
        found, slope = watch.watched(middle), np.float64(watch.slope(middle))
        if watch.threshold is next_whole and np.any(abs(slope) * (end - start) > MAX_JUMPS):
            cause = f"this value jumps more than {MAX_JUMPS:,} times"
            raise InputError.at(value.place, cause, "Write it as a smooth expression.")
        threshold = watch.threshold(found + slope * (start + margin - middle.now), slope > 0)
        time = middle.now + (threshold - found) / slope
        end = np.where((start + margin / 2 < time) & (time < end - margin), time, end)
    for part in value.course.centres:
        # Samples would step over a brief peak, so it gets a short piece with itself in the middle.
        centre = _zero_between(part, scope, start + margin, end - margin)
        if (rows := np.flatnonzero(centre == centre)).size == 0:
            continue
        gentle = _is_gentle(value, Some(scope, rows), start[rows], centre[rows], end[rows])
        centre[rows[gentle]] = np.nan
        side = np.minimum(reach, end - centre)
        end = np.fmin(
            end, np.where(centre - start > 1.001 * side, centre - side, 2 * centre - start)
        )
    return end


def _is_gentle(value: Quantity, scope: Scope, start: Floats, at: Floats, end: Floats) -> Numeric:
    """Whether the value has no peak or edge at `at` that is brief for this span.

    Its fourth differences, in steps of 1/128 of the span, must be a tiny share of its value.
    """
    step = (end - start) / 128
    values = [value.expression(At(scope, np.clip(at + k * step, start, end))) for k in range(-3, 4)]
    return abs(np.diff(values, 4, axis=0)).max(axis=0) < _GENTLE * abs(values[3])


def _zero_between(part: Expression, scope: Scope, start: Floats, end: Floats) -> Floats:
    """For each row, a time at which the part changes sign. It is NaN if both ends have one sign."""

    def value(time: Floats, rows: Numeric) -> Numeric:
        return part(At(Some(scope, rows.astype(np.intp)), time))

    zeros = np.full(len(start), np.nan)
    first, last = part(At(scope, start)), part(At(scope, end))
    if (rows := np.flatnonzero(first * last < 0)).size and degree(part) == 1:
        zeros[rows] = start[rows] + (end - start)[rows] * first[rows] / (first - last)[rows]
    elif rows.size:
        from scipy.optimize.elementwise import find_root  # It is slow to load, and seldom needed.

        near = {"xrtol": 1e-10}
        zeros[rows] = find_root(value, (start[rows], end[rows]), args=(rows,), tolerances=near).x
    return zeros
