"""Warnings of an expression that is valid, but reads as if something else were meant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from microsim.errors import nearest
from microsim.model.checks.catalogue import Found, of_model
from microsim.model.ir.expressions import (
    AttributeValue,
    ClockReading,
    Condition,
    Expression,
    Operation,
    ParameterValue,
    Stated,
    StateOf,
)
from microsim.model.ir.lookup import Axis, Lookup
from microsim.model.ir.operators import Operator, Shape
from microsim.model.ir.traversal import Together, walk
from microsim.model.typed import TypedModel
from microsim.scenario.document import KeyPath
from microsim.tables.cells import plain_name
from microsim.tables.columns import other_unit, words


@of_model("probability-as-condition")
def probability_as_condition(model: TypedModel) -> Found:
    """A `when` is given a number between 0 and 1, which counts as true and not as a chance."""
    drawn_as = {n: getattr(a, "distribution", None) for n, a in model.scenario.population.items()}
    risks = {name for name, distribution in drawn_as.items() if distribution in ("beta", "uniform")}
    for value in (value for strategy in model.strategies for value in strategy.stated):
        if value.path[-1] == "when" and _is_fraction(value, risks):
            cause = "this looks like a probability, but as a condition any value but 0 is true"
            remedy = (
                "For a chance, multiply the lump sums by it, give it as a share in `to` or as "
                "`immediate`, or `set` a tracker to `bernoulli(p)` and test that."
            )
            yield value.path, cause, remedy


@of_model("swapped-keys")
def swapped_keys(model: TypedModel) -> Found:
    """A table is given its keys in another order than that of its key columns."""
    for path, lookup in _lookups(model):
        columns = [plain_name(axis.column) for axis in lookup.table.axes]
        given = [_names_in(key).intersection(columns) for key in lookup.selectors]
        wrong = [i for i, column in enumerate(columns) if given[i] and column not in given[i]]
        if any(name not in given[columns.index(name)] for i in wrong for name in given[i]):
            order = ", ".join(axis.column for axis in lookup.table.axes)
            cause = f"the keys given to '{lookup.table.name}' are named after other key columns"
            yield path, cause, f"Give them in the order of the table's `key`: {order}."


def _lookups(model: TypedModel) -> Iterator[tuple[KeyPath, Lookup]]:
    """Each look-up, after the place of the value in which it is written."""
    for value in (v for s in model.strategies for v in walk(Together(s.stated), Stated)):
        yield from ((value.path, lookup) for lookup in walk(value, Lookup, stop=Stated))


def _keys_looked_up(model: TypedModel) -> Iterator[tuple[KeyPath, Lookup, Axis, Expression]]:
    """Each key of each look-up, after the place of its value, the look-up and the key's axis."""
    for path, lookup in _lookups(model):
        for axis, key in zip(lookup.table.axes, lookup.selectors, strict=True):
            yield path, lookup, axis, key


@of_model("code-between-rows")
def code_between_rows(model: TypedModel) -> Found:
    """A table's key is named like a code, and is given one that only the row before it answers."""
    for path, lookup, axis, key in _keys_looked_up(model):
        spec = model.scenario.tables.get(lookup.table.name)
        is_code = spec and not spec.match and {"code", "id"} & set(words(axis.column))
        if is_code and axis.edges is not None and key.constant not in (None, *axis.edges):
            cause = f"no row has {axis.column} {key.constant:g}, so the one before it is used"
            yield path, cause, "Add the row, and give the table `match: exact`."


@of_model("key-in-other-unit")
def key_in_other_unit(model: TypedModel) -> Found:
    """A table's key is named after one unit of time, and is given a clock that counts another."""
    for path, _, axis, key in _keys_looked_up(model):
        is_time = isinstance(key, ClockReading) and "age" not in key.kind
        if is_time and (doubt := other_unit(axis.column, model.scenario.time_unit)):
            yield path, doubt[0], "Convert the clock, as in `table(12 * time)`."


@of_model("unread-family-column")
def unread_family_column(model: TypedModel) -> Found:
    """Nothing reads a column of a family's table, and it is spelt nearly like a parameter."""
    for family, table, column in model.origins.families.spare_columns:
        lookups = (found.table for each in model.strategies for found in walk(each, Lookup))
        meant = nearest(column, model.scenario.parameters)
        if meant and not any((own.name, own.column) == (table, column) for own in lookups):
            cause = f"the column '{column}' sets no parameter, and nothing looks it up"
            yield ("strategies", family, "rows"), cause, f"To set '{meant}', name it just so."


def _is_fraction(node: Expression, risks: set[str]) -> bool:
    """Whether it, or a term that `and` or `or` joins to it, seems to lie between 0 and 1.

    `risks` are the attributes that may. So may a curve such as `exp`, which is hardly ever 0.
    """
    match node:
        case Operation(operator=Operator(name="and" | "or")):
            return any(_is_fraction(operand, risks) for operand in node.operands)
        case Condition():
            return any(_is_fraction(branch, risks) for branch in node.operands[1:])
        case _ if node.known is not None and not node.is_truth:
            return bool(np.any((node.known > 0) & (node.known < 1)))
        case Stated() | ParameterValue() | Operation(operator=Operator(name="*" | "-")):
            return any(_is_fraction(operand, risks) for operand in node.operands)
        case Lookup():
            return bool(np.any((node.table.values > 0) & (node.table.values < 1)))
        case Operation():
            return node.operator.shape is Shape.CURVE and not node.is_truth
    return isinstance(node, AttributeValue) and node.key in risks


def _names_in(key: Expression) -> set[str]:
    """The plain names of what a key reads. `current_age` reads `age`."""
    names = {parameter.name for parameter in walk(key, ParameterValue)} | key.reads
    return set(map(plain_name, names | {state.process for state in walk(key, StateOf)}))
