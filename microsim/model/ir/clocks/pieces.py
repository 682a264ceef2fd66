"""Cut spans of time into pieces on which a value is smooth, and can be integrated."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError
from microsim.model.ir.course import degree, next_whole
from microsim.model.ir.expressions import Expression
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import NOW, At, Scope, Some
from microsim.numeric import Floats, Numeric, as_float, ensured, mended, repeated, where

MAX_JUMPS = 100_000
_AROUND_A_CENTRE = 1e-4
"""How far the piece around a possible peak reaches on each side, as a share of the span's end."""
_GENTLE = 6e-5
"""A peak that passes for gentle is under 1/100,000 of the value, or wide enough to be sampled."""
_HALVINGS = 40


def is_level(value: Quantity) -> bool:
    """Whether it is constant on each of its smooth pieces."""
    return not (value.varies and value.course.degree)


def has_pieces(value: Quantity) -> bool:
    """Whether a span of time may have to be cut before the value is integrated over it."""
    if not value.varies:
        return False
    course = value.course
    return bool(course.breaks or course.searched or course.centres or value.longest < inf)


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
        cut = at_breaks and has_pieces(value)
        if wanted is None and not cut and going.all():
            yield slice(None), a, b, value
            continue
        rows = going.nonzero()[0]
        a, b = a[rows], b[rows]
        while rows.size:
            if not cut:
                yield rows, a, b, value
                break
            stop = end_of_piece(value, Some(scope, rows), a, b)
            yield rows, a, stop, value
            going = stop < b if wanted is None else (stop < b) & wanted[rows]
            rows, a, b = rows[going], stop[going], b[going]


def end_of_piece(value: Quantity, scope: Scope, start: Numeric, end: Numeric) -> Numeric:
    """The end of the smooth piece that begins at `start`, which is `end` at the latest."""
    margin, reach = 1e-10 * end, _AROUND_A_CENTRE * end
    if value.longest < inf:
        end = where(start + value.longest < end - margin, start + value.longest, end)
    for watch in value.course.breaks:
        middle = At(scope, (start + end) / 2)
        found, slope = watch.watched(middle), as_float(watch.slope(middle))
        if watch.threshold is next_whole and not ensured(~(abs(slope) * (end - start) > MAX_JUMPS)):
            cause = f"this value jumps more than {MAX_JUMPS:,} times"
            raise InputError.at(value.place, cause, "Write it as a smooth expression.")
        threshold = watch.threshold(found + slope * (start + margin - middle.now), slope > 0)
        time = middle.now + (threshold - found) / slope
        end = where((start + margin / 2 < time) & (time < end - margin), time, end)
    for part in value.course.searched:
        end = _first_jump(part, scope, start, end, margin)
    for part in value.course.centres:
        # Samples would step over a brief peak, so it gets a short piece with itself in the middle.
        centre = _brief_centre(value, part, scope, start, end, margin)
        side = np.minimum(reach, end - centre)
        end = np.fmin(end, where(centre - start > 1.001 * side, centre - side, 2 * centre - start))
    return end


def _first_jump(
    part: Expression, scope: Scope, start: Numeric, end: Numeric, margin: Numeric
) -> Numeric:
    """When a level part jumps, by bisection, if it differs at the span's ends. Otherwise `end`."""
    names = [*part.reads - {NOW}]

    def search(first: Numeric, low: Numeric, high: Numeric, *read: Numeric) -> Numeric:
        some = dict(zip(names, read, strict=True))

        def halve(low: Numeric, high: Numeric) -> tuple[Numeric, ...]:
            middle = (low + high) / 2
            jumped = abs(part(At(some, middle)) - first) > 0
            return False, where(jumped, low, middle), where(jumped, middle, high)

        return repeated(halve, _HALVINGS + 10, low, high)[1]

    low, high = start + margin, end - margin
    first = part(At(scope, low))
    jumps = (abs(part(At(scope, high)) - first) > 0) & (low < high)
    return mended(end + 0 * start, jumps, search, first, low, high, *(scope[n] for n in names))


def _brief_centre(
    value: Quantity, part: Expression, scope: Scope, start: Numeric, end: Numeric, margin: Numeric
) -> Numeric:
    """A time in the span at which `part` changes sign and the value is not gentle, or else NaN."""
    names = [*value.reads - {NOW}]

    def centre(start: Numeric, end: Numeric, margin: Numeric, *read: Numeric) -> Numeric:
        some = dict(zip(names, read, strict=True))
        zero = _zero_between(part, some, start + margin, end - margin)
        return where(_is_gentle(value, some, start, zero, end), np.nan, zero)

    crosses = part(At(scope, start + margin)) * part(At(scope, end - margin)) < 0
    read = (scope[name] for name in names)
    return mended(start * np.nan, crosses, centre, start, end, margin, *read)


def _is_gentle(value: Quantity, scope: Scope, start: Floats, at: Floats, end: Floats) -> Numeric:
    """Whether the value has no peak or edge at `at` that is brief for this span.

    Its fourth differences, in steps of 1/128 of the span, must be a tiny share of its value.
    """
    step = (end - start) / 128
    values = [value.expression(At(scope, np.clip(at + k * step, start, end))) for k in range(-3, 4)]
    allowed = _GENTLE * abs(values[3])
    for _ in range(4):
        values = [later - earlier for earlier, later in pairwise(values)]
    return reduce(np.maximum, map(abs, values)) < allowed


def _zero_between(part: Expression, scope: Scope, start: Numeric, end: Numeric) -> Numeric:
    """A time at which the part changes sign, given that its signs at the two ends differ."""
    first = part(At(scope, start))
    if degree(part) == 1:
        return start + (end - start) * first / (first - part(At(scope, end)))

    def halve(low: Numeric, high: Numeric) -> tuple[Numeric, ...]:
        middle = (low + high) / 2
        before = part(At(scope, middle)) * first > 0
        return False, where(before, middle, low), where(before, high, middle)

    return repeated(halve, _HALVINGS, start, end)[1]
