"""Expressions as trees of arithmetic, evaluated for one patient or a block of them.

Nothing here calls `eval`: a tree can only hold the operations in `OPERATIONS`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy
from numpy import ndarray

from microsim.numeric import Floats, Numeric, maximum, minimum, where

# Variables that the engines keep. They cannot clash with a user's names, which are identifiers.
NOW = "<time>"
PATIENT = "<patient>"
REPLICATION = "<replication>"
DRAW = "<draw>"
ARRIVAL = "<arrival>"
DEATH = "<time of death>"
"""Known only when a history is valued. Infinite for a patient who is never seen to die."""
RANDOM = "<random"
"""Begins the name of the uniform number behind a draw such as `normal(0, 1)`."""

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
ROUNDING = 1e-9
"""The relative error allowed in a clock's reading, which is a difference of sums of waits."""


def state_of(process: str) -> str:
    return f"<state of {process}>"


def entry_time_of(process: str) -> str:
    return f"<entry time of {process}>"


class Scope(Protocol):
    """Each variable's value: a number for one patient, an array for several."""

    def __getitem__(self, name: str, /) -> Numeric: ...


class Variables(Scope, Protocol):
    """A scope whose variables can also be given new values."""

    def __setitem__(self, name: str, value: Numeric, /) -> None: ...


@dataclass(frozen=True, slots=True)
class At:
    """The patients of a scope at another time, or at several."""

    scope: Scope
    now: Numeric

    def __getitem__(self, name: str) -> Numeric:
        return self.now if name == NOW else self.scope[name]


def _choose(condition: Numeric, then: Numeric, otherwise: Numeric) -> Numeric:
    return where(condition != condition, np.nan, where(condition != 0, then, otherwise))


def _comparison(test: Callable[[Numeric, Numeric], Numeric]) -> Callable[..., Numeric]:
    def compare(a: Numeric, b: Numeric) -> Numeric:
        # NaN must reach the range checks, not turn quietly into "false".
        if isinstance(a, ndarray) or isinstance(b, ndarray):
            return np.where((a != a) | (b != b), np.nan, test(a, b))
        return np.nan if a != a or b != b else 1.0 if test(a, b) else 0.0

    return compare


def _gap(a: Numeric, b: Numeric) -> Numeric:
    """a - b, or 0 where they differ only by rounding."""
    return where((a == b) | (abs(a - b) < ROUNDING * abs(b)), 0.0, a - b)


def _as_numpy(value: Numeric) -> Numeric:
    """So that it gives an infinity where a Python float would raise."""
    return value if isinstance(value, ndarray) else np.float64(value)


def _power(base: Numeric, exponent: Numeric) -> Numeric:
    if isinstance(base, ndarray) or isinstance(exponent, ndarray):
        return np.power(base, exponent)
    return np.float64(base) ** exponent


# Python's operators are quicker on single numbers. NumPy's stand in for those that can raise.
OPERATIONS: dict[str, Callable[..., Numeric]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
    "**": _power,
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
    "if": _choose,
    "gap": _gap,
    "clamp": lambda share: np.fmin(np.fmax(share, 0.0), 1.0),
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "logistic": lambda x: scipy.special.expit(x),  # SciPy loads it, slowly, on first use.
    "normal_cdf": lambda x: scipy.special.ndtr(x),
    "min": lambda a, b: _as_numpy(minimum(a, b)),
    "max": lambda a, b: _as_numpy(maximum(a, b)),
}


@dataclass(frozen=True)
class Expression:
    """A constant, a value for each parameter draw, a variable, or an operation on expressions."""

    constant: float | None = None
    by_draw: Floats | None = field(default=None, compare=False)
    drawn_from: frozenset[str] = frozenset()
    """The uncertain parameters behind `by_draw`."""
    variable: str | None = None
    operation: str | None = None
    operands: tuple[Expression, ...] = ()
    reads: frozenset[str] = frozenset()
    size: int = 1
    depth: int = 1
    text: bool = False
    """Whether its value is the code of a text, and not a number."""

    def __call__(self, scope: Scope) -> Numeric:
        return self.evaluate(scope)

    @cached_property
    def evaluate(self) -> Callable[[Scope], Numeric]:
        """The tree as nested functions, which spare each call the choice of what to do."""
        if self.variable is not None:
            return operator.itemgetter(self.variable)
        if self.operation is None:
            value, by_draw = self.constant, self.by_draw
            return (lambda _: value) if by_draw is None else lambda scope: by_draw[scope[DRAW]]
        parts = [operand.evaluate for operand in self.operands]
        if self.operation == "if":
            return _branching(*parts)
        function = self._function()
        if len(parts) == 1:
            (only,) = parts
            return lambda scope: function(only(scope))
        if len(parts) > 2:
            return lambda scope: function(*[part(scope) for part in parts])
        (left, right), (a, b) = parts, (operand.constant for operand in self.operands)
        if self.operation == "/" and (a is not None or b is not None):
            function = operator.truediv  # A constant is one of NumPy's floats.
        if b is not None:
            return lambda scope: function(left(scope), b)
        if a is not None:
            return lambda scope: function(a, right(scope))
        return lambda scope: function(left(scope), right(scope))

    def _function(self) -> Callable[..., Numeric]:
        return OPERATIONS[str(self.operation)]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "evaluate"}


def _branching(*parts: Callable[[Scope], Numeric]) -> Callable[[Scope], Numeric]:
    test, then, otherwise = parts

    def evaluate(scope: Scope) -> Numeric:
        condition = test(scope)
        if isinstance(condition, ndarray) or condition != condition:
            return _choose(condition, then(scope), otherwise(scope))
        return then(scope) if condition else otherwise(scope)

    return evaluate


def is_random(reads: frozenset[str]) -> bool:
    """Whether something that reads these variables makes a random draw."""
    return any(name.startswith(RANDOM) for name in reads)


def reads_clock(expression: Expression) -> bool:
    return any(name == NOW or name.startswith("<entry time") for name in expression.reads)


def constant(value: float) -> Expression:
    return Expression(constant=np.float64(value))  # NumPy's floats give inf where Python's raise.


def drawn(values: Floats, parameters: frozenset[str]) -> Expression:
    return Expression(by_draw=values, drawn_from=parameters, reads=frozenset([DRAW]))


def variable(name: str) -> Expression:
    return Expression(variable=name, reads=frozenset([name]))


def apply(operation: str, *operands: Expression) -> Expression:
    """The operation on `operands`, worked out now if they allow it."""
    values = [operand.constant for operand in operands]
    if None not in values:
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[operation](*values))
    if operation == "if" and values[0] is not None and not np.isnan(values[0]):
        return operands[1] if values[0] else operands[2]
    if operation == "/" and values[1] == 1:  # As in the age of a model whose unit is years.
        return operands[0]
    if all(o.constant is not None or o.by_draw is not None for o in operands):
        with np.errstate(all="ignore"):
            result = OPERATIONS[operation](*(o({DRAW: slice(None)}) for o in operands))
        return drawn(result, frozenset().union(*(o.drawn_from for o in operands)))
    return Expression(
        operation=operation,
        operands=operands,
        reads=frozenset().union(*(operand.reads for operand in operands)),
        size=1 + sum(operand.size for operand in operands),
        depth=1 + max(operand.depth for operand in operands),
    )


def substituted(expression: Expression, old: Expression, new: Expression) -> Expression:
    """The expression with `new` wherever it has the part `old`."""
    if expression == old:
        return new
    if not old.reads <= expression.reads:
        return expression
    operands = tuple(substituted(operand, old, new) for operand in expression.operands)
    reads = frozenset().union(*(operand.reads for operand in operands))
    return replace(expression, operands=operands, reads=reads)


ZERO, ONE = constant(0), constant(1)
