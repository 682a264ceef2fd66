"""The values that an input can take, as they follow from its distribution and its uses."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from microsim.model.inputs import Input
from microsim.model.ir.expressions import (
    Condition,
    Expression,
    Named,
    Operation,
    ParameterValue,
    Stated,
)
from microsim.model.ir.lookup import Lookup
from microsim.model.ir.operators import Shape
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.traversal import Together, walk
from microsim.model.typed import TypedModel
from microsim.scenario.document import KeyPath

Range = tuple[float, float]
_Subject = str | tuple[str, str]
"""A parameter, or a table with one of its columns."""

_POSITIVE: Range = 0, math.inf
_SHARE: Range = 0, 1
_OF_DISTRIBUTIONS = dict.fromkeys(("beta", "dirichlet"), _SHARE)
_OF_DISTRIBUTIONS |= dict.fromkeys(("gamma", "lognormal"), _POSITIVE)
_OF_KEYS: dict[object, Range] = {"costs": _POSITIVE, "utility": (-math.inf, 1)}
_OF_KEYS["disutility"] = _SHARE
"""The model allows a negative cost or a utility above 1, but in a changed input it is a slip."""


def limits_of(model: TypedModel, inputs: Iterable[Input]) -> dict[str, Range]:
    """The lowest and highest value of each of these inputs, by its name.

    A limit that its value breaks is left out, since the modeller must have meant that.
    """
    demands = defaultdict[_Subject, set[Range]](set)
    for subject, ends in _demands(model):
        demands[subject].add(ends)
    found = {}
    for own in inputs:
        kept = [(-math.inf, math.inf)] + [
            (low, high)
            for low, high in demands[own.subject]
            if isinstance(own.value, str) or low <= own.value <= high
        ]
        found[own.name] = max(low for low, _ in kept), min(high for _, high in kept)
    return found


def switches(model: TypedModel) -> set[_Subject]:
    """The parameters that are a whole test of an `if`, or say whether a fit's level applies."""
    stated = [value for strategy in model.strategies for value in strategy.stated]
    tests = [node.operands[0] for node in walk(Together((*stated,)), Condition)]
    tests += [value.operands[0] for value in stated if _is_level(value)]
    return {test.name for test in tests if isinstance(test, ParameterValue)}


def _is_level(value: Stated) -> bool:
    return value.path[-3:-2] == ("covariates",)


def _demands(model: TypedModel) -> Iterator[tuple[_Subject, Range]]:
    for group in model.uncertainty:
        if ends := _OF_DISTRIBUTIONS.get(group.distribution):
            yield from ((name, ends) for name in group.names)
    for strategy in model.strategies:
        for quantity in walk(strategy.arm, Quantity):
            yield from _within(quantity.expression, (quantity.domain.low, quantity.domain.high))
        for share in _rescaled_shares(strategy.stated):
            yield from _within(share, _SHARE)
        for value in strategy.stated:
            if _is_level(value):
                yield from _within(value, _SHARE)
            for node in walk(value, Operation) if value.path[-1] == "qalys" else ():
                if node.operator.name == "negative":  # What follows the minus sign is a loss.
                    yield from _within(node.operands[0], _POSITIVE)
            # A schedule's times stand at the same place as its values, and are named by its end.
            is_time = str(value.path[-1]) == getattr(value.operands[0], "name", None)
            for key in () if is_time and "costs" not in value.path else value.path[1:]:
                if key in _OF_KEYS:
                    yield from _within(value, _OF_KEYS[key], is_cost=key == "costs")


def _rescaled_shares(stated: Iterable[Stated]) -> Iterator[Stated]:
    """The shares of each transition's destinations, unless one is above 1, as a count may be.

    With `normalise` the model takes any weights, so it would not notice 18 typed for 18%.
    """
    branches = defaultdict[KeyPath, list[Stated]](list)
    for value in stated:
        if value.path[0] == "processes" and value.path[-2] == "to":
            branches[value.path[:-1]].append(value)
    for shares in branches.values():
        if all(share.constant is not None and share.constant <= 1 for share in shares):
            yield from shares


def _within(
    node: Expression, ends: Range, is_cost: bool = False
) -> Iterator[tuple[_Subject, Range]]:
    """The inputs that must lie within some range, each with it, if `node` is to lie within `ends`.

    An input that is its whole value, for some patients, has those ends. No factor of an amount that
    cannot be negative should be negative either, and nor should a part of a cost.
    """
    parts: tuple[Expression, ...] = ()
    if isinstance(node, ParameterValue):
        yield node.name, ends
    if isinstance(node, Named):
        parts = node.operands
    elif isinstance(node, Condition):
        parts = node.operands[1:]
    elif isinstance(node, Lookup):
        yield (node.table.name, node.table.column), ends
        parts = node.operands[len(node.selectors) :]
    elif isinstance(node, Operation) and ends[0] >= 0:
        scales = node.operator.shape in (Shape.PRODUCT, Shape.QUOTIENT)
        if scales or (is_cost and node.operator.name == "+"):
            parts, ends = node.operands, _POSITIVE
    for part in parts:
        yield from _within(part, ends, is_cost)
