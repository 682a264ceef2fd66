"""How an expression follows the time between two events: where it jumps, bends or may peak.

Between two events only the time changes. A comparison, a rounding, `min`, `max` or `abs` of
something linear in time breaks at moments that can be solved for, so nothing is integrated across
them. One of a curve that moves only one way, or of a user's function, is found by bisection.
Everything here takes folded expressions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from microsim.model.ir.call import Call
from microsim.model.ir.expressions import ONE, ZERO, Condition, Expression, Operation
from microsim.model.ir.lookup import Lookup
from microsim.model.ir.operators import Shape
from microsim.model.ir.scopes import NOW
from microsim.model.ir.traversal import walk
from microsim.numeric import Floats, Numeric, taken

Threshold = Callable[[Numeric, Numeric], Numeric]
"""This takes a value and whether it is rising, and gives the next at which something breaks."""


@dataclass(frozen=True)
class Break:
    """Something breaks whenever `watched`, which is linear in time, passes a threshold."""

    watched: Expression
    slope: Expression
    threshold: Threshold


@dataclass(frozen=True)
class Course:
    """What an integral over time must know of an expression."""

    degree: float
    """Its degree as a polynomial in time between its breaks, or infinity if it is none."""
    breaks: tuple[Break, ...]
    """Its jumps and corners, with the inner ones first."""
    centres: tuple[Expression, ...]
    """Its parts at whose zeros it may have a peak or a dip, however brief."""
    searched: tuple[Expression, ...]
    """Its parts that are level but for jumps which no formula gives, with the inner ones first."""
    solvable: bool
    """Whether every jump is among the `breaks`, or can be found by searching."""
    is_opaque: bool
    """Whether a user's function follows the time in it, and so may do anything at any time."""


def course_of(expression: Expression) -> Course:
    """Where a folded expression jumps, bends or may peak as time passes."""
    breaks, centres, solvable = list[Break](), list[Expression](), True
    searched = list[Expression]()
    for node in (node for node in walk(expression, Expression) if NOW in node.reads):
        watches = _jumps(node)
        if curves := [watched for watched, _ in watches if degree(watched) > 1]:
            searched += [*_poles(curves), _row_of(node) if isinstance(node, Lookup) else node]
            at_a_point = isinstance(node, Operation) and node.operator.name in ("==", "!=")
            solvable = solvable and all(
                _is_opaque(curve) or (_is_monotone(curve) and not at_a_point) for curve in curves
            )
        if _shape(node) is Shape.BEND:  # The integration closes in on a corner of a curve.
            watches = [(_difference(node), _zero)]
        breaks += [Break(x, slope(x), threshold) for x, threshold in watches if degree(x) == 1]
        if _may_turn(node):
            signed = (x for x in walk(node, Operation) if _shape(x) in (Shape.SUM, Shape.CURVE))
            for part in (x for x in signed if degree(x) and x is not node):
                centres += [part] * (part not in centres)
    power = degree(expression)
    peaks = tuple(centres) * (power == inf)
    return Course(power, tuple(breaks), peaks, tuple(searched), solvable, _is_opaque(expression))


def degree(expression: Expression, key: str = NOW) -> float:
    """Its degree as a polynomial in a variable, between its breaks. Infinite if it is none."""
    if key not in expression.reads or _shape(expression) in (Shape.COMPARISON, Shape.STAIRS):
        return 0
    if not expression.operands:
        return 1
    degrees = [degree(operand, key) for operand in expression.operands]
    if isinstance(expression, Lookup):
        return inf if any(degrees[len(expression.selectors) :]) else 0
    if isinstance(expression, Condition):
        return max(degrees[1:])
    match _shape(expression):
        case Shape.SUM:
            return max(degrees)
        case Shape.PRODUCT:
            return sum(degrees)
        case Shape.QUOTIENT if not degrees[1]:
            return degrees[0]
        case Shape.POWER if (power := expression.operands[1].constant) in (1, 2, 3, 4):
            return degrees[0] * float(power or 1)
        case Shape.BEND if max(degrees) == 1:
            return 1
    return inf if any(degrees) else 0


def slope(expression: Expression, key: str = NOW) -> Expression:
    """The derivative in a variable, for an expression whose `degree` in it is 0 or 1."""
    if not degree(expression, key):
        return ZERO
    if not (operands := expression.operands):
        return ONE
    if isinstance(expression, Condition):
        return operands[0].choose(*(slope(branch, key) for branch in operands[1:])).folded
    assert isinstance(expression, Operation)
    if rule := expression.operator.slope:
        return rule(*operands, *(slope(x, key) for x in operands)).folded  # type: ignore[no-any-return]
    # In a linear product or quotient only one operand varies, and the other scales its slope.
    scaled = (slope(x, key) if degree(x, key) else x for x in operands)
    return Operation(tuple(scaled), expression.operator).folded


def switching_times(expression: Expression, entry: str) -> Iterator[float]:
    """When its comparisons of a clock with a number change, for one whose `entry` time is 0."""
    for node in walk(expression, Operation):
        if _shape(node) is Shape.COMPARISON and node.reads <= {NOW, entry}:
            gap = _difference(node)
            if degree(gap) == 1 and (rate := slope(gap).constant):
                yield -float(gap({NOW: 0.0, entry: 0.0})) / rate


def next_whole(value: Numeric, rising: Numeric) -> Numeric:
    """The `Threshold` of a rounding."""
    return np.where(rising, np.floor(value) + 1, np.ceil(value) - 1)


def _zero(value: Numeric, rising: Numeric) -> Numeric:
    return 0.0


def _next_edge(edges: Floats, value: Numeric, rising: Numeric) -> Numeric:
    padded = np.concatenate([[-inf], edges, [inf]])
    return taken(padded, np.searchsorted(edges, value, "right") + rising)


def _shape(node: Expression) -> Shape | None:
    return node.operator.shape if isinstance(node, Operation) else None


def _difference(node: Expression) -> Expression:
    a, b = (*node.operands, ZERO)[:2]
    return (a - b).folded


def _jumps(node: Expression) -> list[tuple[Expression, Threshold]]:
    """For a node that is level between jumps, what it watches and where that makes it jump."""
    if isinstance(node, Lookup):
        keys = zip(node.selectors, node.table.axes, strict=True)
        return [(key, partial(_next_edge, a.edges)) for key, a in keys if a.edges is not None]
    if _shape(node) is Shape.COMPARISON:
        return [(_difference(node), _zero)]
    return [(node.operands[0], next_whole)] if _shape(node) is Shape.STAIRS else []


def _poles(curves: list[Expression]) -> Iterator[Expression]:
    """The sign of each varying divisor in them. A curve moves one way only between its poles."""
    for node in (node for curve in curves for node in walk(curve, Operation)):
        power = node.operands[1].known if _shape(node) is Shape.POWER else None
        is_divided = _shape(node) is Shape.QUOTIENT or (power is not None and np.any(power < 0))
        if is_divided and degree(divisor := node.operands[_shape(node) is Shape.QUOTIENT]):
            yield divisor.apply(">", 0.0)


def _row_of(lookup: Lookup) -> Expression:
    """The number of the row that it reads. Unlike the row's value, that cannot come back."""
    table = lookup.table
    numbered = replace(table, values=np.arange(len(table.values), dtype=float), varying=())
    return Lookup(lookup.selectors, replace(numbered, holds_text=False))


def _is_opaque(expression: Expression) -> bool:
    return any(degree(call) for call in walk(expression, Call))


def _is_monotone(node: Expression) -> bool:
    """Whether it plainly moves only one way in time, as a tumour's growth curve does."""
    varying = [operand for operand in node.operands if NOW in operand.reads]
    if not varying:
        return True
    if isinstance(node, Condition):
        return NOW not in node.operands[0].reads and all(map(_is_monotone, varying))
    if not isinstance(node, Operation) or len(varying) > 1:
        return False
    if _shape(node) is Shape.POWER and varying[0] is node.operands[0]:
        power = node.operands[1].known  # An even power turns where its base changes sign.
        return power is not None and bool(np.all(power % 2)) and _is_monotone(varying[0])
    one_way = node.operator.monotone or _shape(node) in (Shape.QUOTIENT, Shape.POWER)
    return one_way and _is_monotone(varying[0])


def _may_turn(node: Expression) -> bool:
    """Whether it may rise and then fall, though each of its operands moves only one way."""
    if not (isinstance(node, Operation) and degree(node)):
        return False
    varying = [bool(degree(operand)) for operand in node.operands]
    scaled = node.operator.shape is Shape.QUOTIENT and not varying[1]
    return sum(varying) > 1 or not (node.operator.monotone or scaled)
