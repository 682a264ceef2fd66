"""Forgive the rounding errors that gather in clocks and trackers.

Three cycles of 1/12 may come to a hair under 0.25, and ten steps of 0.1 to a hair under 1. Neither
must cost a further step, so comparisons and roundings of such values allow for `ROUNDING`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from microsim.model.ir.arm import Arm
from microsim.model.ir.call import Call
from microsim.model.ir.course import degree
from microsim.model.ir.expressions import (
    Compound,
    Condition,
    EntryTime,
    Expression,
    Operation,
    TrackerValue,
)
from microsim.model.ir.operators import ROUNDING, Shape
from microsim.model.ir.process import BoundEffects
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.scopes import NOW
from microsim.model.ir.traversal import Root, rewritten, walk

_SMOOTH = (Shape.SUM, Shape.PRODUCT, Shape.QUOTIENT, Shape.BEND)


def forgive_rounding(arm: Arm) -> Arm:
    """The folded arm, with a tolerance wherever a clock or a drifting tracker meets an edge."""
    return forgiving(arm, drifting_trackers(arm))


def forgiving(root: Root, drifting: frozenset[str] = frozenset()) -> Root:
    """The folded element with those tolerances, given the trackers that drift."""
    clocks = {NOW, *(entry.key for entry in walk(root, EntryTime))}

    def forgiven(node: Operation) -> Expression:
        name, a, b = node.operator.name, node.operands[0], node.operands[-1]
        if node.reads.isdisjoint(clocks | drifting) or (a.is_truth and b.is_truth):
            return node
        if name in ("+", "-"):  # Ten steps of -0.1 must take a tracker from 1 to exactly 0.
            return node if node.reads.isdisjoint(drifting) or degree(node) else _gap(node)
        if node.operator.shape is Shape.STAIRS:
            return (a + ROUNDING).apply(name).folded
        if name in ("//", "%"):
            quotient = (a / b + ROUNDING).apply("floor")
            return (quotient if name == "//" else a.apply("gap", b * quotient)).folded
        if node.operator.shape is not Shape.COMPARISON:
            return node
        # An error is judged against the size of the terms, which a comparison with 0 would hide.
        if 0 in (a.constant, b.constant):
            return cancelling(a).apply(name, cancelling(b)).folded
        return a.apply("gap", b).apply(name, 0).folded

    def snapped(call: Call) -> Expression:
        """A function's own comparisons are out of sight, so it is given tidy values instead."""
        drifts = [
            not x.is_text and not x.reads.isdisjoint(clocks | drifting) for x in call.operands
        ]
        tidy = (x.apply("snap") if own else x for x, own in zip(call.operands, drifts, strict=True))
        return replace(call, operands=tuple(tidy))

    def tolerant(node: Compound) -> Expression:
        if isinstance(node, Call):
            return snapped(node)
        return forgiven(node) if isinstance(node, Operation) else node

    return rewritten(root, Compound, tolerant)


def drifting_trackers(arm: Arm) -> frozenset[str]:
    """The trackers that are worked out from trackers or clocks, and need not be whole numbers."""
    sets = [pair for effects in walk(arm, BoundEffects, Quantity) for pair in effects.sets.items()]
    values, whole = [*arm.trackers.items(), *sets], set(arm.trackers)
    while lost := whole & {name for name, v in values if not _is_whole(v.expression, whole)}:
        whole -= lost
    entries = (process.entry_variable for process in arm.processes)
    changing = {NOW, *entries, *arm.trackers}
    return frozenset(name for name, value in sets if value.reads & changing) - whole


def _is_whole(node: Expression, whole: set[str]) -> bool:
    """Whether it always gives a whole number, provided that the trackers in `whole` do."""
    if node.known is not None:
        return bool(np.all(node.known == np.floor(node.known)))
    if isinstance(node, Operation):
        kept = node.operator.keeps_whole and all(_is_whole(x, whole) for x in node.operands)
        return kept or node.operator.shape in (Shape.COMPARISON, Shape.STAIRS)
    if isinstance(node, Condition):
        return all(_is_whole(branch, whole) for branch in node.operands[1:])
    return node.is_text or (isinstance(node, TrackerValue) and node.key in whole)


def _gap(node: Operation) -> Expression:
    """A sum or a difference, made 0 where its terms cancel but for rounding."""
    a, b = node.operands
    return a.apply("gap", b if node.operator.name == "-" else -b).folded


def cancelling(node: Expression) -> Expression:
    """The same value, but exactly 0 wherever its sums cancel but for rounding."""
    if not (isinstance(node, Operation) and node.operator.shape in _SMOOTH):
        return node
    node = replace(node, operands=tuple(map(cancelling, node.operands)))
    return _gap(node) if node.operator.name in ("+", "-") else node
