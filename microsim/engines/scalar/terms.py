"""Record what a formula does to one patient's values, as a graph of terms.

The hazard families, the operators and the timings are written once, for floats and arrays. Called
with terms, the same functions build this graph. Whatever involves no term is worked out by NumPy
as usual, for every parameter draw at once, and enters the graph as a slot.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np

from microsim import numeric
from microsim.engines.scalar.functions import guide_to
from microsim.numeric import FINITE, POSITIVE, Floats, Numeric, Symbol

_LITERALS = {0, 0.5, 1, -1, 2, 3, math.inf, -math.inf, FINITE.low, FINITE.high, POSITIVE.low}
"""Python's own numbers are written into the source if they are among these. Others are slots."""
_COMPARISONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
_ARITHMETIC = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}
_LOGIC = {"bitwise_and": "&", "logical_and": "&", "bitwise_or": "|", "logical_or": "|"}

SLOT, VARIABLE, TABLE = "p[{}]", "v[k[{}]]", "t[{}]"
"""The forms of the terms that read a formula's own data, each by its position."""
WHERE, LOOP, CARRIED, RESULT = "where", "loop", "carried", "result"
"""The forms of the terms that become statements, which `source.py` writes."""


class Term(Symbol):
    """One step of a formula. Its `form` is Python source, with {} for each of its operands."""

    def __init__(self, trace: Trace, form: str, operands: tuple[Term, ...], data: Any) -> None:
        self.trace, self.form, self.operands, self.data = trace, form, operands, data
        self.number = next(trace.numbers)
        """Every term has a higher number than its operands."""
        self.is_truth = False
        self.may_be_nan = True
        self.factors: tuple[Term, Numeric] | None = None
        """If it is a random number times a known one, those two."""

    def __bool__(self) -> bool:
        raise TypeError("a formula can only choose by a patient's value with `where`")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> Numeric:
        return self.trace.applied(ufunc.__name__, *inputs)

    def __array_function__(
        self, function: Callable[..., Any], _: Any, arguments: Any, __: Any
    ) -> Numeric:
        return self.standing_in(function, *arguments)

    def standing_in(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return _STAND_INS[function](self.trace, *arguments)


class Trace:
    """The terms of one formula. The same step on the same operands is recorded once."""

    def __init__(self) -> None:
        self.numbers = count()
        self.checks: list[Term] = []
        """What must be true for the formula's result to be valid."""
        self._terms: dict[tuple[Any, ...], Term] = {}

    def term(self, form: str, *operands: Numeric, is_truth: bool = False) -> Term:
        terms = tuple(map(self.as_term, operands))
        key = form, *map(id, terms)
        if key not in self._terms:
            self._terms[key] = made = Term(self, form, terms, None)
            made.is_truth, made.may_be_nan = is_truth, not is_truth
        return self._terms[key]

    def given(self, form: str, data: Any = None) -> Term:
        """An argument or a variable, which is never NaN."""
        term = Term(self, form, (), data)
        term.may_be_nan = False
        return term

    def scaled(self, random: Term, factor: Numeric) -> Term:
        """A random number times a known one, into which later known factors are gathered.

        That moves only the last digit, which for anything else could decide a tie or a rounding.
        """
        term = self.term("{} * {}", random, np.float64(factor))
        term.factors = random, factor
        return term

    def as_term(self, value: Numeric) -> Term:
        if isinstance(value, Term):
            return value
        if type(value) in (bool, int, float) and (value in _LITERALS or value != value):
            literal = self.term(repr(float(value)))
            literal.may_be_nan = value != value
            return literal
        return Term(self, SLOT, (), value)

    def as_number(self, value: Numeric) -> Numeric:
        if not (isinstance(value, Term) and value.is_truth):
            return value
        term = self.term("1.0 * {}", value)
        term.may_be_nan = False
        return term

    def as_truth(self, value: Numeric) -> Numeric:
        """A term that is true or false, or else a bool if all parameter draws agree on it."""
        if not isinstance(value, Term):
            if np.all(value) or not np.any(value):
                return bool(np.all(value))
            value = self.as_term(value)
        if value.form == "1.0 * {}":
            return value.operands[0]
        return value if value.is_truth else self.term("{} != {}", value, 0, is_truth=True)

    def applied(self, name: str, *operands: Numeric) -> Numeric:
        """The result of the universal function of NumPy or SciPy that has this name."""
        if name in _LOGIC:
            return self._logic(_LOGIC[name], *map(self.as_truth, operands))
        if name in ("invert", "logical_not"):
            return self.term("not {}", self.as_truth(*operands), is_truth=True)
        a, b = self.as_number(operands[0]), self.as_number(operands[-1])
        if name in _COMPARISONS:
            return self._compared(_COMPARISONS[name], a, b)
        if name in ("multiply", "divide") and (scaled := self._rescaled(name, a, b)) is not None:
            return scaled
        if name in _ARITHMETIC:
            return self.term(f"{{}} {_ARITHMETIC[name]} {{}}", a, b)
        if name in _MEANINGS:
            return _MEANINGS[name](*map(self.as_term, (a, b)))
        arguments = ", ".join(["{}"] * len(operands))
        return self.term(f"{name}({arguments})", *map(self.as_number, operands))

    def _logic(self, symbol: str, a: Numeric, b: Numeric) -> Numeric:
        for known, other in ((a, b), (b, a)):
            if isinstance(known, bool):
                return other if known == (symbol == "&") else known
        return self.term(f"{{}} {symbol} {{}}", a, b, is_truth=True)

    def _compared(self, symbol: str, a: Numeric, b: Numeric) -> Numeric:
        if a is b and not a.may_be_nan:
            return np.bool_("=" in symbol and symbol != "!=")
        if symbol == "!=" and type(b) is int and b == 0:
            return self.as_truth(a)
        return self.term(f"{{}} {symbol} {{}}", a, b, is_truth=True)

    def _rescaled(self, name: str, a: Numeric, b: Numeric) -> Term | None:
        if name == "multiply" and not isinstance(a, Term):
            a, b = b, a
        if isinstance(a, Term) and a.factors and not isinstance(b, Term):
            random, factor = a.factors
            return self.scaled(random, getattr(np, name)(factor, b))
        return None

    def where(self, condition: Numeric, then: Numeric, otherwise: Numeric) -> Numeric:
        condition = self.as_truth(condition)
        if isinstance(condition, bool):
            return self.as_number(then if condition else otherwise)
        if any(condition is check for check in self.checks):
            return self.as_number(then)
        term = self.term(WHERE, condition, self.as_number(then), self.as_number(otherwise))
        term.may_be_nan = any(branch.may_be_nan for branch in term.operands[1:])
        return term

    def ensured(self, valid: Term) -> bool:
        self.checks.append(self.as_truth(valid))
        return True

    def searchsorted(self, edges: Sequence[float], value: Term, side: str = "left") -> Term:
        name = "count_below" if side == "left" else "count_up_to"
        tables = self._table(edges), self._table(guide_to(np.asarray(edges, float)))
        term = self.term(f"{name}({{}}, {{}}, {{}})", *tables, self.as_number(value))
        term.may_be_nan = False
        return term

    def taken(self, table: Sequence[float], row: Term) -> Term:
        term = self.term("item({}, {})", self._table(table), self.as_number(row))
        term.may_be_nan = bool(np.isnan(table).any())
        return term

    def called(self, function: Callable[..., float], *arguments: Numeric) -> Term:
        """A call of a Python function, which is held in a slot. Only Python can run it."""
        places = ", ".join(["{}"] * len(arguments))
        return self.term(f"{{}}({places})", function, *map(self.as_number, arguments))

    def _table(self, table: Sequence[float] | Floats) -> Term:
        return Term(self, TABLE, (), np.ascontiguousarray(table, float))

    def repeated(self, step: Callable[..., Any], most: int, *state: Numeric) -> tuple[Term, ...]:
        """A loop, whose operands are the first state, whether it is done, and the next state."""
        first = [self.as_term(self.as_number(value)) for value in state]
        carried = tuple(Term(self, CARRIED, (), None) for _ in state)
        operands = (*first, *map(self.as_term, step(*carried)))
        loop = Term(self, LOOP, operands, (most, carried))
        return tuple(Term(self, RESULT, (loop,), each) for each in carried)


def _extreme(test: str, nan_wins: bool) -> Callable[[Term, Term], Numeric]:
    def pick(a: Term, b: Term) -> Numeric:
        is_nan = a != a if nan_wins else b != b
        return a.trace.where(a.trace.applied(test, a, b) | is_nan, a, b)

    return pick


_MEANINGS: dict[str, Callable[[Term, Term], Numeric]] = {
    "maximum": _extreme("greater_equal", nan_wins=True),
    "minimum": _extreme("less_equal", nan_wins=True),
    "fmax": _extreme("greater_equal", nan_wins=False),
    "fmin": _extreme("less_equal", nan_wins=False),
    "negative": lambda a, _: a.trace.term("-{}", a),
    "absolute": lambda a, _: a.trace.term("abs({})", a),
}
_STAND_INS: dict[Callable[..., Any], Callable[..., Any]] = {
    np.where: Trace.where,
    np.searchsorted: Trace.searchsorted,
    np.clip: lambda _, value, low, high: np.minimum(np.maximum(value, low), high),
    np.zeros_like: lambda _, value: np.zeros(()),
    numeric.ensured: Trace.ensured,
    numeric.called: Trace.called,
    numeric.taken: Trace.taken,
    numeric.repeated: Trace.repeated,
    numeric.halfway: lambda trace, low, high: trace.term("halfway({}, {})", low, high),
}
