"""Values that follow a running clock: where they jump or bend, and the smooth pieces between.

Between two events only the time changes. A comparison, a rounding, `min`, `max` or `abs` of
something linear in time breaks at moments that can be solved for, so nothing is integrated across
them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError
from microsim.model.clocks.quadrature import Selection
from microsim.model.expressions import COMPARISONS, NOW, ONE, ZERO, At, Expression, Scope, apply
from microsim.model.lookup import Call
from microsim.model.quantities import Quantity, Steps
from microsim.numeric import Floats, Numeric

MAX_JUMPS = 100_000
_BENDS = ("min", "max", "abs")

Threshold = Callable[[Numeric, Numeric], Numeric]
"""From a value, and whether it is rising, to the next value at which something breaks."""


class UnsolvableJump(Exception):
    """An expression jumps at a time that cannot be solved for."""


@dataclass(frozen=True, slots=True)
class Some:
    """A scope for some of another's patients. A value that all of them share stays a number."""

    scope: Scope
    rows: Selection
    _read: dict[str, Numeric] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Numeric:
        if name not in self._read:
            value = self.scope[name]
            self._read[name] = value[self.rows] if getattr(value, "ndim", 0) else value
        return self._read[name]


def _zero(value: Numeric, rising: Numeric) -> Numeric:
    return 0.0


def _whole(value: Numeric, rising: Numeric) -> Numeric:
    return np.where(rising, np.floor(value) + 1, np.ceil(value) - 1)


def _next_edge(edges: Floats, value: Numeric, rising: Numeric) -> Numeric:
    padded = np.concatenate([[-inf], edges, [inf]])
    return padded[edges.searchsorted(value, "right") + rising]


def _jumps(expression: Expression) -> list[tuple[Expression, Threshold]]:
    """For an operation that is level between jumps: what it watches, and where that makes one."""
    if expression.operation in COMPARISONS:
        return [(apply("-", *expression.operands), _zero)]
    if expression.operation == "floor":
        return [(expression.operands[0], _whole)]
    if isinstance(expression, Call):
        keys = zip(expression.operands, expression.function.axes, strict=False)
        return [(key, partial(_next_edge, a.edges)) for key, a in keys if a.edges is not None]
    return []


def degree(expression: Expression) -> float:
    """As a polynomial in time between its breaks: 0 if it is level, infinity if it is none."""
    if NOW not in expression.reads or expression.operation in (*COMPARISONS, "floor"):
        return 0
    if expression.variable == NOW:
        return 1
    operation, degrees = expression.operation, [degree(x) for x in expression.operands]
    if isinstance(expression, Call):
        return inf if any(degrees[len(expression.function.axes) :]) else 0
    if operation == "if":
        return max(degrees[1:])
    if not any(degrees) or operation in ("+", "-", "gap", "clamp"):
        return max(degrees)
    if operation == "*" or (operation == "/" and not degrees[1]):
        return sum(degrees)
    if operation == "**" and (power := expression.operands[1].constant) in (1, 2, 3, 4):
        return degrees[0] * float(power or 1)
    return 1 if operation in _BENDS and max(degrees) == 1 else inf


def _slope(expression: Expression) -> Expression:
    """The derivative in time of an expression whose degree is 0 or 1."""
    if not degree(expression):
        return ZERO
    if expression.variable == NOW:
        return ONE
    operation, (a, *others) = str(expression.operation), expression.operands
    match operation:
        case "if":
            return apply("if", a, *map(_slope, others))
        case "abs":
            return apply("if", apply("<", a, ZERO), apply("-", ZERO, _slope(a)), _slope(a))
        case "min" | "max":
            first = apply("<" if operation == "min" else ">", a, others[0])
            return apply("if", first, _slope(a), _slope(others[0]))
        case "*" if not degree(a):
            return apply("*", a, _slope(others[0]))
        case "*" | "/" | "**":
            return apply(operation, _slope(a), others[0])
    return apply("+" if operation == "+" else "-", _slope(a), _slope(others[0]))


@dataclass(frozen=True)
class Break:
    """Something breaks whenever `watched`, which is linear in time, passes a threshold."""

    watched: Expression
    slope: Expression
    threshold: Threshold


def breaks_of(expression: Expression) -> tuple[Break, ...]:
    """Inner ones first. A bend in a curve is left to the integration, which closes in on it."""
    if NOW not in expression.reads:
        return ()
    found = [inner for operand in expression.operands for inner in breaks_of(operand)]
    watches = _jumps(expression)
    if any(degree(watched) > 1 for watched, _ in watches):
        raise UnsolvableJump
    if expression.operation in _BENDS:
        a, b = (*expression.operands, ZERO)[:2]
        watches = [(apply("-", a, b), _zero)]
    found += [Break(x, _slope(x), threshold) for x, threshold in watches if degree(x) == 1]
    return tuple(found)


def switching_times(expression: Expression, entry: str) -> Iterator[float]:
    """When its comparisons of a clock with a number change, for one whose `entry` time is 0."""
    for operand in expression.operands:
        yield from switching_times(operand, entry)
    if expression.operation in COMPARISONS and expression.reads <= {NOW, entry}:
        gap = apply("-", *expression.operands)
        if degree(gap) == 1 and (slope := _slope(gap).constant):
            yield -float(gap({NOW: 0.0, entry: 0.0})) / slope


@dataclass(frozen=True)
class Varying(Quantity):
    """A quantity that changes between events."""

    longest: float = inf
    """The longest span in which five samples are sure to notice all that it does."""
    varies = True

    @cached_property
    def degree(self) -> float:
        return degree(self.expression)

    @cached_property
    def breaks(self) -> tuple[Break, ...]:
        return breaks_of(self.expression)

    def __call__(self, scope: Scope, wanted: Numeric = True) -> Numeric:
        value = self.expression(scope)
        return value if self.domain.holds_all(value) else self._mended(value, scope, wanted)

    def next_break(self, scope: Scope, start: Numeric, end: Numeric) -> Numeric:
        """The end of the smooth piece that begins at `start`, which is `end` at the latest."""
        margin = 1e-10 * end
        if self.longest < inf:
            end = np.where(start + self.longest < end - margin, start + self.longest, end)
        for watch in self.breaks:
            middle = At(scope, (start + end) / 2)
            value, slope = watch.watched(middle), np.float64(watch.slope(middle))
            if watch.threshold is _whole and np.any(abs(slope) * (end - start) > MAX_JUMPS):
                cause = f"this value jumps more than {MAX_JUMPS:,} times"
                raise InputError.at(self.place, cause, "Write it as a smooth expression.")
            threshold = watch.threshold(value + slope * (start + margin - middle.now), slope > 0)
            time = middle.now + (threshold - value) / slope
            end = np.where((start + margin / 2 < time) & (time < end - margin), time, end)
        return end


def is_level(value: Quantity) -> bool:
    """Whether it is constant on each of its smooth pieces."""
    return not (isinstance(value, Varying) and value.degree)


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
        cut = at_breaks and isinstance(value, Varying) and (value.breaks or value.longest < inf)
        if wanted is None and not cut and going.all():
            yield slice(None), a, b, value
            continue
        rows = going.nonzero()[0]
        a, b = a[rows], b[rows]
        while rows.size:
            if not (cut and isinstance(value, Varying)):
                yield rows, a, b, value
                break
            stop = value.next_break(Some(scope, rows), a, b)
            yield rows, a, stop, value
            going = stop < b if wanted is None else (stop < b) & wanted[rows]
            rows, a, b = rows[going], stop[going], b[going]
