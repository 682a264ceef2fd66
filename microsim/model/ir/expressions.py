"""Expressions as trees of small typed nodes, evaluated for one patient or a block of them.

A tree keeps what its author wrote, such as the names of parameters and the kinds of clocks. Each
node also knows its `folded` form, in which those are written out and all that is already known is
worked out. Nothing here calls `eval`: a tree can only hold these nodes and the `OPERATORS`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from microsim.model.ir.operators import OPERATORS, Operator, Shape
from microsim.model.ir.scopes import ARRIVAL, DEATH, DRAW, NOW, Scope
from microsim.model.ir.traversal import Element
from microsim.numeric import MANY, Floats, Numeric, where
from microsim.scenario.document import KeyPath

Evaluator: TypeAlias = Callable[[Scope], Numeric]


def _arithmetic(name: str, reflected: bool = False) -> Callable[..., Expression]:
    return lambda a, b: _node(b).apply(name, a) if reflected else a.apply(name, b)


class Expression(Element):
    """A value that may differ by patient, time or parameter draw. Call it with a scope to read it.

    `constant`, `known` and `reads` describe it at the parameters' present values. Python's
    arithmetic, `apply` and `choose` build larger expressions from it.
    """

    operands: tuple[Expression, ...] = ()
    constant: float | None = None
    """Its value, if that is one number for everyone."""
    known: Numeric = None
    """Its value if all patients share it: a number, or an array by parameter draw. Else None."""
    is_text = False
    """Whether its value is the code of a text, and not a number."""
    is_truth = False
    """Whether its folded form can only be 1 or 0."""
    size = depth = 1
    """How many nodes its folded form has, and how many levels."""

    @property
    def folded(self) -> Expression:
        """The same value with names written out, and with all that is known worked out."""
        return vars(self).get("_folded", self)  # type: ignore[no-any-return]

    @cached_property
    def evaluate(self) -> Evaluator:
        """The tree as nested functions, which spare each call the choice of what to do."""
        return self._evaluator() if self.folded is self else self.folded.evaluate

    def __call__(self, scope: Scope) -> Numeric:
        return self.evaluate(scope)

    def _evaluator(self) -> Evaluator:
        raise NotImplementedError

    def apply(self, name: str, *others: Expression | float) -> Expression:
        """The operator of this name, applied to this expression and then the others."""
        return Operation((self, *map(_node, others)), OPERATORS[name])

    def choose(self, then: Expression | float, otherwise: Expression | float) -> Expression:
        """`then` where this expression is not 0, and `otherwise` where it is."""
        return Condition((self, _node(then), _node(otherwise)))

    def __neg__(self) -> Expression:
        return self.apply("negative")

    __add__, __sub__, __mul__, __truediv__ = map(_arithmetic, "+-*/")
    __rsub__, __rpow__ = _arithmetic("-", reflected=True), _arithmetic("**", reflected=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__init__(**state)  # type: ignore[misc]


@dataclass(frozen=True)
class Number(Expression):
    """A number that was written, or that folding has worked out."""

    value: float

    def __post_init__(self) -> None:
        value = np.float64(self.value)  # NumPy's floats give an infinity where Python's raise.
        vars(self).update(constant=value, known=value, is_truth=value in (0, 1), parts=())

    def _evaluator(self) -> Evaluator:
        value = self.constant
        return lambda _: value


@dataclass(frozen=True)
class TextValue(Number):
    """A text, a category or a state. Its `value` is the code by which scopes hold it."""

    text: str
    is_text = True


@dataclass(frozen=True, eq=False)
class ByDraw(Expression):
    """A value for each draw of the parameters."""

    values: Floats
    drawn_from: dict[str, Floats]
    """The draws of the uncertain parameters behind it, by name."""

    def __post_init__(self) -> None:
        vars(self).update(known=self.values, reads=frozenset([DRAW]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByDraw) and np.array_equal(self.values, other.values)

    def _evaluator(self) -> Evaluator:
        values = self.values
        return lambda scope: values[scope[DRAW]]


@dataclass(frozen=True)
class Variable(Expression):
    """A value that a scope holds. The subclass says what it is, and `key` only where to find it."""

    key: str

    def __post_init__(self) -> None:
        vars(self).update(reads=frozenset([self.key]), parts=())

    def _evaluator(self) -> Evaluator:
        return operator.itemgetter(self.key)


class AttributeValue(Variable):
    """One of the patient's attributes. Its key is its name."""


class TrackerValue(Variable):
    """One of the patient's trackers. Its key is its name."""


class RandomNumber(Variable):
    """The uniform number behind a random draw. Its key names its stream, within its place's."""


@dataclass(frozen=True)
class StateOf(Variable):
    """The position of the patient's present state among those of a process."""

    process: str


@dataclass(frozen=True)
class EntryTime(Variable):
    """The model time at which the patient entered their present state in a process."""

    process: str


def state_of(process: str) -> StateOf:
    """The variable that holds a patient's present state in this process."""
    return StateOf(f"<state of {process}>", process)


def last_time_of(process: str, state: str, event: str) -> TrackerValue:
    """The tracker, unknown to users, that holds when an event on its own clock last happened."""
    return TrackerValue(f"<last time of {process} / {state} / {event}>")


def entry_time_of(process: str) -> EntryTime:
    """The variable that holds when a patient entered their present state in this process."""
    return EntryTime(f"<entry time of {process}>", process)


@dataclass(frozen=True)
class Compound(Expression):
    """A node that has operands. It works out its folded form as it is made."""

    operands: tuple[Expression, ...] = field()

    def __post_init__(self) -> None:
        if (folded := self._fold(tuple(operand.folded for operand in self.operands))) is self:
            vars(self).update(
                reads=frozenset().union(*(operand.reads for operand in self.operands)),
                size=1 + sum(operand.size for operand in self.operands),
                depth=1 + max((operand.depth for operand in self.operands), default=0),
            )
        else:
            facts = ("constant", "known", "reads", "size", "depth", "is_truth")
            vars(self).update({fact: getattr(folded, fact) for fact in facts}, _folded=folded)
        vars(self)["parts"] = self.operands

    @property
    def selectors(self) -> tuple[Expression, ...]:
        """The operands whose values can decide that the others do not count."""
        return self.operands

    def _fold(self, operands: tuple[Expression, ...]) -> Expression:
        """Its folded form, given that of each operand."""
        if all(operand.known is not None for operand in operands):
            with np.errstate(all="ignore"):
                return _worked_out(self._function(*(o.known for o in operands)), operands)
        return self._with(operands)

    def _with(self, operands: tuple[Expression, ...]) -> Expression:
        same = all(map(operator.is_, operands, self.operands))
        return self if same else replace(self, operands=operands).folded

    @property
    def _function(self) -> Callable[..., Numeric]:
        """The function that gives its value from the values of its operands."""
        raise NotImplementedError

    def _evaluator(self) -> Evaluator:
        function, parts = self._function, [operand.evaluate for operand in self.operands]
        if len(parts) == 1:
            (only,) = parts
            return lambda scope: function(only(scope))
        if len(parts) != 2:
            return lambda scope: function(*[part(scope) for part in parts])
        (left, right), (a, b) = parts, (operand.constant for operand in self.operands)
        if function is np.divide and (a is not None or b is not None):
            function = operator.truediv  # It is quicker, and one of NumPy's floats cannot raise.
        if b is not None:
            return lambda scope: function(left(scope), b)
        if a is not None:
            return lambda scope: function(a, right(scope))
        return lambda scope: function(left(scope), right(scope))


@dataclass(frozen=True)
class Operation(Compound):
    """One of the `OPERATORS`, applied to the operands."""

    operator: Operator

    def _fold(self, operands: tuple[Expression, ...]) -> Expression:
        if self.operator.means:
            return _node(self.operator.means(*operands)).folded
        if self.operator.shape is Shape.QUOTIENT and operands[1].constant == 1:
            return operands[0]  # As in the age of a model whose unit is years.
        vars(self)["is_truth"] = self.operator.shape is Shape.COMPARISON
        return super()._fold(operands)

    @property
    def _function(self) -> Callable[..., Numeric]:
        assert self.operator.function
        return self.operator.function


class Condition(Compound):
    """`then if test else otherwise`, whose operands are `test`, `then` and `otherwise`."""

    @property
    def selectors(self) -> tuple[Expression, ...]:
        return self.operands[:1]

    def _fold(self, operands: tuple[Expression, ...]) -> Expression:
        test, then, otherwise = operands
        vars(self).update(
            is_text=self.operands[1].is_text, is_truth=then.is_truth and otherwise.is_truth
        )
        if test.constant is not None and not np.isnan(test.constant):
            return then if test.constant else otherwise
        return super()._fold(operands)

    @property
    def _function(self) -> Callable[..., Numeric]:
        return lambda test, a, b: where(test != test, np.nan, where(test != 0, a, b))

    def _evaluator(self) -> Evaluator:
        choose, (test, then, otherwise) = self._function, (o.evaluate for o in self.operands)

        def evaluate(scope: Scope) -> Numeric:
            condition = test(scope)
            if isinstance(condition, MANY) or condition != condition:
                return choose(condition, then(scope), otherwise(scope))
            return then(scope) if condition else otherwise(scope)

        return evaluate


class Named(Compound):
    """A node that says what its one operand means. Folding writes the operand out in its place."""

    def _fold(self, operands: tuple[Expression, ...]) -> Expression:
        vars(self)["is_text"] = self.operands[0].is_text
        return operands[0]


@dataclass(frozen=True)
class ClockReading(Named):
    """A clock, such as `time_in_state`. Its operand works it out from the time and an entry."""

    kind: str
    process: str
    is_bare: bool
    """Whether its author named no process, so that `process` follows from where it stands."""


@dataclass(frozen=True)
class Stated(Named):
    """The whole of a value that the scenario states at `path`."""

    path: KeyPath


@dataclass(frozen=True)
class ParameterValue(Stated):
    """A parameter, or a fit's coefficient. Its operand is its value, which may be an expression."""

    name: str
    is_slot: bool = True
    """Whether other values can be put in it. A strategy's own `set` keeps the value that it has."""


def value_of(name: str, value: Numeric) -> Expression:
    """A parameter's value as an expression, from a number or from an array of draws."""
    return ByDraw(value, {name: value}) if np.ndim(value) else Number(value)


def _worked_out(value: Numeric, operands: Sequence[Expression]) -> Expression:
    if not np.ndim(value):
        return Number(float(value))
    behind = (operand.drawn_from for operand in operands if isinstance(operand, ByDraw))
    return ByDraw(value, {name: draws for each in behind for name, draws in each.items()})


def _node(value: Expression | float) -> Expression:
    return value if isinstance(value, Expression) else Number(value)


ZERO, ONE = Number(0), Number(1)
TIME, ARRIVAL_TIME, TIME_OF_DEATH = Variable(NOW), Variable(ARRIVAL), Variable(DEATH)
