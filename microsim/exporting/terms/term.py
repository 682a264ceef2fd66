"""The terms of a workbook's formulas, and arithmetic that keeps them short.

A value is a float where the model's structure settles it, and otherwise a `Term`. Equal terms are
one object, so that a workbook works each thing out once.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, reduce
from itertools import count
from typing import Any, TypeAlias, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from microsim import numeric
from microsim.exporting.terms.functions import FUNCTIONS
from microsim.model.ir.operators import Operator, Shape
from microsim.numeric import Numeric, Symbol

Value: TypeAlias = Any
"""A float or a `Term`."""
Made = TypeVar("Made", bound="Term")
_NUMBERS = count()
_IN_A_SUM = 8
"""A longer sum is made of subtotals, which can be given cells of their own."""


class Axis(enum.IntFlag):
    """What a term changes with."""

    NONE = 0
    ROW = 1
    """The cycle, so that it fills a column."""
    STAY = 2
    """The number of cycles since a state was entered."""
    BOTH = 3
    """Such a term has no cells, and is worked out within a `Convolution`."""


_AXES = Axis.NONE, Axis.ROW, Axis.STAY, Axis.BOTH


class NeedsTunnelsError(Exception):
    """Time in state matters in a way that only a column for each cycle of a stay can follow."""


class NoFormulaError(Exception):
    """A function has no counterpart in a spreadsheet. The argument is its name."""


class Term(Symbol):
    """A part of a formula."""

    def __init__(self, *operands: Value) -> None:
        self.operands, self.number = operands, next(_NUMBERS)
        self.parts = parts = [each for each in operands if isinstance(each, Term)]
        self.axis: Axis = _AXES[reduce(int.__or__, (part.axis for part in parts), 0)]
        self.first: int = max((part.first for part in parts), default=0)
        """The first row in which it has a value."""
        self.ahead: int = max((part.ahead for part in parts), default=0)
        """How many of the last rows lack a value, because it reads later rows."""

    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        raise TypeError("a formula can only choose by a term's value with `choose`")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> Value:
        if (name := _UFUNCS.get(ufunc.__name__, ufunc.__name__)) in FUNCTIONS:
            return apply(name, *inputs)
        if name not in _MEANINGS:
            raise NoFormulaError(name)
        return _MEANINGS[name](*inputs)

    def __array_function__(self, function: Any, _: Any, arguments: Any, __: Any) -> Value:
        return self.standing_in(function, *arguments)

    def standing_in(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if function not in _STAND_INS:
            raise NoFormulaError(function.__name__)
        return _STAND_INS[function](*arguments)

    @cached_property
    def summands(self) -> dict[Term | None, float]:
        """The term as a sum of multiples of others. The key None holds the constant."""
        return {self: 1.0}


class Input(Term):
    """A number that a reviewer can change. Its cell holds `formula`, if it was written as one."""

    def __init__(self, value: float, formula: Value = None) -> None:
        super().__init__()
        self.value, self.formula = value, formula


class Counter(Term):
    """The number of the row along an axis, from 0."""

    def __init__(self, axis: Axis) -> None:
        super().__init__()
        self.axis = axis


class Clock(Term):
    """A counter times the length of a cycle. Its operands are those two."""


class Applied(Term):
    """An operator and its operands."""

    def __init__(self, operator: Operator, *operands: Value) -> None:
        super().__init__(*operands)
        self.operator = operator

    @cached_property
    def summands(self) -> dict[Term | None, float]:
        match self.operator.name, self.operands:
            case "+" | "-" as name, (a, b):
                found = _combined((a, 1.0), (b, 1.0 if name == "+" else -1.0))
                return found if len(found) <= _IN_A_SUM else {self: 1.0}
            case "negative", (a,):
                return _combined((a, -1.0))
            case ("*", (float(scale), a)) | ("*", (a, float(scale))):
                return _combined((a, scale))
            case "/", (a, float(divisor)) if divisor:
                return _combined((a, 1 / divisor))
        return {self: 1.0}


class Ago(Term):
    """Its operand as it was so many `rows` earlier. They are negative for a later row."""

    def __init__(self, rows: int, term: Term) -> None:
        super().__init__(term)
        self.rows = rows
        self.first, self.ahead = max(term.first + rows, 0), max(term.ahead - rows, 0)

    @cached_property
    def summands(self) -> dict[Term | None, float]:
        parts: list[tuple[Value, float]] = []
        for part, scale in self.parts[0].summands.items():
            if isinstance(part, Clock):
                parts += [(part, scale), (part.operands[1], -scale * self.rows)]
            else:
                parts.append((1.0 if part is None else ago(part, self.rows), scale))
        return {self: 1.0} if parts[0][0] is self else _combined(*parts)


class Cell(Term):
    """Its operand in a cell or a column of its own. Readers take its empty rows as 0."""

    def __init__(self, first: int, term: Term) -> None:
        super().__init__(term)
        self.first = min(first, term.first)


class Running(Term):
    """A column that holds `start`, and then each row's `step` added to or multiplied into the last.

    With no operator, each later row holds its `step` alone.
    """

    def __init__(self, operator: Operator | None, axis: Axis, start: Value, step: Value) -> None:
        super().__init__(start, step)
        self.operator, self.axis, self.first = operator, axis, 0


class Listed(Term):
    """A column of a table, whose operands are its cells."""


_made: WeakValueDictionary[tuple[Any, ...], Any] = WeakValueDictionary()


def made(kind: type[Made], *arguments: Any) -> Made:
    """The term of this kind with these arguments. It is made only if there is none already."""
    if (term := _made.get(key := (kind, *map(identity, arguments)))) is None:
        term = _made[key] = kind(*arguments)
    return term


def identity(value: Value) -> Any:
    """What tells values apart, since `==` between terms gives a term."""
    return (value.number,) if isinstance(value, Term) else "NaN" if value != value else value


def axis_of(value: Value) -> Axis:
    """What a term or a number changes with."""
    return value.axis if isinstance(value, Term) else Axis.NONE


def is_number(value: Value, number: float) -> bool:
    """Whether the model's structure settles the value as this number."""
    return not isinstance(value, Term) and value == number


def operands_of(value: Value, name: str) -> tuple[Value, ...]:
    """The value's operands if it applies the operator of this name, and otherwise none."""
    return value.operands if isinstance(value, Applied) and value.operator.name == name else ()


def is_truth(value: Value) -> bool:
    """Whether it is a comparison."""
    return isinstance(value, Applied) and value.operator.shape is Shape.COMPARISON


def apply(name: str, *values: Value) -> Value:
    """The operator of this name applied to the values, in its simplest form."""
    operator = FUNCTIONS[name]
    operands: list[Value] = [value if isinstance(value, Term) else float(value) for value in values]
    if not (parts := [value for value in operands if isinstance(value, Term)]):
        assert operator.function
        return float(operator.function(*map(np.float64, operands)))
    if (simple := _simplified(name, *operands)) is not None:
        return simple
    varying = [part for part in parts if part.axis]
    earlier = varying[0] if varying else None
    shifts = {(part.axis, getattr(part, "rows", 0)) for part in varying}
    if isinstance(earlier, Ago) and len(shifts) == 1:
        # What is worked out from an earlier row alone is found in that row.
        now = (each.parts[0] if axis_of(each) else each for each in operands)
        return ago(apply(name, *now), earlier.rows)
    term = made(Applied, operator, *operands)
    if term.axis is Axis.BOTH and name in ("min", "max"):  # Excel's would take whole ranges.
        return choose(apply("<" if name == "min" else ">", *operands), *operands)
    if term.axis is Axis.BOTH and name in ("index", "match"):
        raise NeedsTunnelsError
    return term


def choose(test: Value, then: Value, otherwise: Value) -> Value:
    """`then` where the test is not 0, and `otherwise` where it is."""
    return apply("if", test, then, otherwise)


def ago(value: Value, rows: int = 1) -> Value:
    """The value so many rows earlier."""
    if isinstance(value, Ago):
        value, rows = value.parts[0], rows + value.rows
    if axis_of(value) is Axis.BOTH:
        raise NeedsTunnelsError
    return made(Ago, rows, value) if rows and axis_of(value) else value


def running(name: str | None, axis: Axis, start: Value, step: Value) -> Term:
    """A `Running` column, whose operator has this name."""
    return made(Running, FUNCTIONS[name] if name else None, axis, start, step)


def listed(cells: Iterable[Value]) -> Listed:
    """The column of a table that has these cells."""
    return made(Listed, *(cell if isinstance(cell, Term) else float(cell) for cell in cells))


def total(values: Iterable[Value]) -> Value:
    """The sum of the values, with any factors that all have in common written once."""
    parts = [factors(value) for value in values if not is_number(value, 0)]
    common = []
    for factor in list(parts[0]) if len(parts) > 1 else ():
        if all(any(own is factor for own in part) for part in parts):
            common.append(factor)
            for part in parts:
                del part[[own is factor for own in part].index(True)]
    sums = [product(part) for part in parts]
    while len(sums) > 1:
        groups = (sums[at : at + _IN_A_SUM] for at in range(0, len(sums), _IN_A_SUM))
        sums = [reduce(lambda a, b: apply("+", a, b), group) for group in groups]
    return product([*(sums or [0.0]), *common])


def product(values: Iterable[Value]) -> Value:
    """The product of the values, which is 1 if there are none."""
    return reduce(lambda a, b: apply("*", a, b), values, 1.0)


def factors(value: Value) -> list[Value]:
    """The values whose product it is."""
    if isinstance(value, Ago):
        return [ago(own, value.rows) for own in factors(value.parts[0])]
    return [own for each in operands_of(value, "*") for own in factors(each)] or [value]


def in_order(roots: Iterable[Value], parts: Callable[[Term], Iterable[Term]]) -> Iterator[Term]:
    """Each term that the roots lead to through `parts`, once, and after its own parts."""
    seen: set[Term] = set()
    path: list[tuple[Term | None, Iterator[Value]]] = [(None, iter(roots))]
    while path:
        for part in path[-1][1]:
            if isinstance(part, Term) and part not in seen:
                seen.add(part)
                path.append((part, iter(parts(part))))
                break
        else:
            if (finished := path.pop()[0]) is not None:
                yield finished


def _simplified(name: str, *operands: Value) -> Value:
    """A shorter form, or None if there is none. Some operand is a term."""
    a, b = operands[0], operands[-1]
    match name:
        case "+" | "-":
            return _simple_sum(a, b, name == "-")
        case "*":
            for scale, other in ((a, b), (b, a)):
                if not isinstance(scale, Term) and scale in (0, 1, -1):
                    return other if scale == 1 else -other if scale else 0.0
            return a / (1 / b) if _is_reciprocal(b) else None
        case "/" if is_number(a, 0) or is_number(b, 1):
            return a
        case "/" if _is_reciprocal(b):
            return a * (1 / b)
        case "**" if is_number(a, 1) or is_number(b, 1) or is_number(b, 0):
            return 1.0 if is_number(b, 0) else a
        case "negative" if inner := operands_of(a, "negative"):
            return inner[0]
        case "min" | "max":
            beyond = math.inf if name == "min" else -math.inf
            return a if a is b or is_number(b, beyond) else b if is_number(a, beyond) else None
        case "!=" if is_truth(a) and is_number(b, 0):
            return a
        case "if":
            return _simple_choice(*operands)
    return None


def _simple_choice(test: Value, then: Value, otherwise: Value) -> Value:
    if not isinstance(test, Term):
        return test if test != test else then if test else otherwise
    if identity(then) == identity(otherwise):
        return then
    if is_truth(test) and is_number(then, 1) and is_number(otherwise, 0):
        return test
    return None


def _is_reciprocal(value: Value) -> bool:
    """Whether it is a number such as 1/365.25, which reads better as a division."""
    if isinstance(value, Term) or not 0 < abs(value) < 1:
        return False
    return len(f"{1 / value:.14g}") < 9 < len(f"{value:.14g}")


def _simple_sum(a: Value, b: Value, subtract: bool) -> Value:
    if is_number(b, 0):
        return a
    if is_number(a, 0):
        return -b if subtract else b
    if operands_of(b, "negative") or (not isinstance(b, Term) and b < 0):
        return apply("+" if subtract else "-", a, -b)
    summands = _combined((a, 1.0), (b, -1.0 if subtract else 1.0))
    before = {*_combined((a, 1.0)), *_combined((b, 1.0))}
    return None if len(summands) == len(before) else from_summands(summands)


def _combined(*parts: tuple[Value, float]) -> dict[Term | None, float]:
    """The summands of a sum of multiples, without those that cancel."""
    found: dict[Term | None, float] = {}
    for value, scale in parts:
        for part, own in (value.summands if isinstance(value, Term) else {None: value}).items():
            before, more = found.get(part, 0.0), own * scale
            found[part] = 0.0 if abs(before + more) < 1e-13 * abs(more) else before + more
    return {part: scale for part, scale in found.items() if scale}


def from_summands(summands: dict[Term | None, float]) -> Value:
    """The sum of these multiples. A clock less some cycles is that clock in an earlier row."""
    left, parts = dict(summands), list[tuple[Value, float]]()
    for clock in [part for part in left if isinstance(part, Clock) and left[part] == 1]:
        if (rows := -left.get(clock.operands[1], 0.0)) > 0 and rows.is_integer():
            del left[clock], left[clock.operands[1]]
            parts.append((ago(clock, int(rows)), 1.0))
    parts += [(1.0 if part is None else part, scale) for part, scale in left.items()]
    found: Value = 0.0
    for part, scale in sorted(parts, key=lambda pair: pair[1] < 0):
        found = apply("+" if scale > 0 else "-", found, apply("*", part, abs(scale)))
    return found


def _searched(edges: Numeric, key: Value, side: str = "left") -> Value:
    if side != "right":
        raise NoFormulaError("searchsorted")
    return apply("match", key, listed([-math.inf, *edges])) - 1


_UFUNCS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "power": "**",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
    "absolute": "abs",
    "expit": "logistic",
    "minimum": "min",
    "fmin": "min",
    "maximum": "max",
    "fmax": "max",
    "ndtr": "normal_cdf",
}
_MEANINGS: dict[str, Callable[..., Value]] = {
    "expm1": lambda x: choose(abs(x) < 1e-8, x, np.exp(x) - 1),
    "log1p": lambda x: np.log(1 + x),
    "ndtri_exp": lambda x: apply("ndtri", np.exp(x)),
    "gammaincc": lambda a, x: 1 - apply("gammainc", a, x),
    "gammainccinv": lambda a, q: apply("gammaincinv", a, 1 - q),
    "bitwise_and": lambda a, b: choose(a, b, 0.0),
    "bitwise_or": lambda a, b: choose(a, 1.0, b),
}
_STAND_INS: dict[Callable[..., Any], Callable[..., Any]] = {
    np.where: choose,
    np.clip: lambda value, low, high: apply("min", apply("max", value, low), high),
    np.searchsorted: _searched,
    numeric.taken: lambda table, row: apply("index", listed(table), row + 1),
    # A search serves only far out in a tail, where a workbook then shows an error.
    numeric.repeated: lambda step, most, *state: (math.nan,) * len(state),
}
