"""The operators and functions of expressions, each with all that is known about it.

The parser, the passes, the integration over time and the manual all read `OPERATORS`, so a new
operator is one more entry there.
"""

from __future__ import annotations

import ast
import enum
import operator
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from microsim.numeric import MANY, Numeric, maximum, minimum, where

ROUNDING = 1e-9
"""The relative error that is forgiven in a clock or a tracker, which is a sum of many steps."""
_DENOMINATOR = 12 * 52 * 10_000


class Shape(enum.Enum):
    """How an operator's result follows operands that change with time."""

    SUM = enum.auto()
    PRODUCT = enum.auto()
    QUOTIENT = enum.auto()
    POWER = enum.auto()
    BEND = enum.auto()
    """It has a corner where its operands are equal, or where its only operand is 0."""
    COMPARISON = enum.auto()
    """It is 1 or 0, and jumps where its operands are equal."""
    STAIRS = enum.auto()
    """It is level, and jumps where its operand is a whole number."""
    CURVE = enum.auto()
    """It is smooth, and is no polynomial."""


class Binding(enum.IntEnum):
    """How tightly something holds together in a formula. A looser operand needs brackets."""

    CHOICE = enum.auto()
    OR = enum.auto()
    AND = enum.auto()
    NOT = enum.auto()
    COMPARISON = enum.auto()
    SUM = enum.auto()
    PRODUCT = enum.auto()
    SIGN = enum.auto()
    POWER = enum.auto()
    WHOLE = enum.auto()


@dataclass(frozen=True, eq=False)
class Operator:
    """An operator or a function. It has either a `function`, or a formula that it `means`."""

    name: str
    function: Callable[..., Numeric] | None = None
    """This takes numbers or arrays, and gives NaN or an infinity where there is no result."""
    shape: Shape = Shape.CURVE
    _: KW_ONLY
    means: Callable[..., Any] | None = None
    """This takes the operands as expressions, and gives the result in simpler operators."""
    symbol: type[ast.AST] | None = None
    """How the parser sees it, if users write it as a symbol or a keyword."""
    arguments: tuple[str, ...] = ()
    """Its arguments' names, if users call it. "..." stands for any number more."""
    defaults: tuple[float, ...] = ()
    """The values of the last arguments, where they are left out."""
    description: str = ""
    """What the manual says of a function."""
    words: tuple[str, Binding] | None = None
    """How it reads, with {} for each operand, if that is not as a function of its own name."""
    excel: str = ""
    """Its Excel formula, with {} for each operand. One with none is written as what it `means`."""
    slope: Callable[..., Any] | None = None
    """This takes the operands and then their slopes, and gives the slope of a linear result."""
    monotone: bool = False
    """Whether the result moves only one way as any single operand rises."""
    total: bool = False
    """Whether all finite operands have a result."""
    keeps_whole: bool = False
    """Whether whole numbers give a whole number."""
    divides: bool = False
    """Whether its second operand is a divisor."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)


def _named(name: str) -> Operator:
    return OPERATORS[name]


def _comparison(
    name: str, symbol: type[ast.AST], test: Callable[..., Numeric], word: str
) -> Operator:
    def compare(a: Numeric, b: Numeric) -> Numeric:
        # NaN must reach the range checks, and not turn quietly into "false".
        if isinstance(a, MANY) or isinstance(b, MANY):
            return np.where((a != a) | (b != b), np.nan, test(a, b))
        return np.nan if a != a or b != b else 1.0 if test(a, b) else 0.0

    words = f"{{}} {word} {{}}", Binding.COMPARISON
    excel = "{}" + {"==": "=", "!=": "<>"}.get(name, name) + "{}"
    return Operator(
        name, compare, Shape.COMPARISON, symbol=symbol, total=True, words=words, excel=excel
    )


def _extreme(name: str, pick: Callable[..., Numeric], test: str, which: str) -> Operator:
    return _plain(
        name,
        lambda a, b: value if isinstance(value := pick(a, b), MANY) else np.float64(value),
        Shape.BEND,
        arguments=("a", "b", "..."),
        description=f"The {which} of two or more values.",
        excel=f"{name.upper()}({{}},{{}})",
        slope=lambda a, b, da, db: a.apply(test, b).choose(da, db),
    )


def _curve(
    name: str, function: Callable[..., Numeric], description: str, excel: str, total: bool
) -> Operator:
    return _of_x(name, function, description=description, excel=excel, monotone=True, total=total)


def _gap(a: Numeric, b: Numeric) -> Numeric:
    """a - b, or 0 where they differ only by rounding."""
    return where((a == b) | (abs(a - b) < ROUNDING * abs(b)), 0.0, a - b)


def _snap(value: Numeric) -> Numeric:
    """The nearest simple fraction, such as 0.3 or 5/12, if the value is that but for rounding."""
    simple = np.floor(value * _DENOMINATOR + 0.5) / _DENOMINATOR
    return where(abs(value - simple) < 1e-13 * (1 + abs(value)), simple, value)


def _power(base: Numeric, exponent: Numeric) -> Numeric:
    # Only some versions of NumPy take this for a square root, which differs from pow at -infinity.
    if isinstance(base, np.ndarray) and not isinstance(exponent, MANY) and exponent == 0.5:
        return np.sqrt(base)
    if isinstance(base, MANY) or isinstance(exponent, MANY):
        return np.power(base, exponent)
    return np.float64(base) ** exponent


def _round(value: Any, digits: Any) -> Any:
    """Halves go away from 0, as in a spreadsheet, even 1.005, which is stored a little short."""
    scale = 10**digits
    size = (value.apply("abs") * (scale * (1 + 1e-15)) + 0.5).apply("floor") / scale
    return value.apply("<", 0).choose(-size, size)


_plain = partial(Operator, monotone=True, total=True, keeps_whole=True)
_of_x = partial(Operator, arguments=("x",))
# Python's operators are quicker on single numbers. NumPy's stand in for those that can raise.
_ALL = (
    _plain(
        "+",
        operator.add,
        Shape.SUM,
        symbol=ast.Add,
        words=("{} + {}", Binding.SUM),
        excel="{}+{}",
        slope=lambda a, b, da, db: da + db,
    ),
    _plain(
        "-",
        operator.sub,
        Shape.SUM,
        symbol=ast.Sub,
        words=("{} \N{MINUS SIGN} {}", Binding.SUM),
        excel="{}-{}",
        slope=lambda a, b, da, db: da - db,
    ),
    _plain(
        "*",
        operator.mul,
        Shape.PRODUCT,
        symbol=ast.Mult,
        words=("{} \N{MULTIPLICATION SIGN} {}", Binding.PRODUCT),
        excel="{}*{}",
    ),
    Operator(
        "/",
        np.divide,
        Shape.QUOTIENT,
        symbol=ast.Div,
        words=("{} / {}", Binding.PRODUCT),
        excel="{}/{}",
        divides=True,
    ),
    Operator(
        "//",
        np.floor_divide,
        symbol=ast.FloorDiv,
        words=("floor({} / {})", Binding.PRODUCT),
        keeps_whole=True,
        divides=True,
    ),
    Operator(
        "%",
        np.mod,
        symbol=ast.Mod,
        words=("{} modulo {}", Binding.PRODUCT),
        excel="MOD({},{})",
        keeps_whole=True,
    ),
    Operator(
        "**", _power, Shape.POWER, symbol=ast.Pow, words=("{}^{}", Binding.POWER), excel="{}^{}"
    ),
    _comparison("<", ast.Lt, operator.lt, "<"),
    _comparison("<=", ast.LtE, operator.le, "≤"),
    _comparison(">", ast.Gt, operator.gt, ">"),
    _comparison(">=", ast.GtE, operator.ge, "≥"),
    _comparison("==", ast.Eq, operator.eq, "is"),
    _comparison("!=", ast.NotEq, operator.ne, "is not"),
    Operator(
        "negative", symbol=ast.USub, words=("\N{MINUS SIGN}{}", Binding.SIGN), means=lambda a: 0 - a
    ),
    Operator(
        "not", symbol=ast.Not, words=("not {}", Binding.NOT), means=lambda a: a.apply("==", 0)
    ),
    Operator(
        "and",
        symbol=ast.And,
        words=("{} and {}", Binding.AND),
        means=lambda a, b: a.choose(b.apply("truth"), 0),
    ),
    Operator(
        "or",
        symbol=ast.Or,
        words=("{} or {}", Binding.OR),
        means=lambda a, b: a.choose(1, b.apply("truth")),
    ),
    _curve("exp", np.exp, "e to the power x.", "EXP({})", total=True),
    _curve("log", np.log, "The natural logarithm.", "LN({})", total=False),
    _curve("sqrt", np.sqrt, "The square root.", "SQRT({})", total=False),
    _of_x(
        "abs",
        np.abs,
        Shape.BEND,
        description="The size of x, without its sign.",
        excel="ABS({})",
        slope=lambda a, da: a.apply("<", 0).choose(-da, da),
        total=True,
        keeps_whole=True,
    ),
    _of_x(
        "floor", np.floor, Shape.STAIRS, description="x rounded down.", excel="INT({})", total=True
    ),
    _curve(
        "logistic",
        lambda x: scipy.special.expit(x),  # SciPy loads it, slowly, on first use.
        "1 / (1 + exp(-x)), which turns log odds into a probability.",
        "(1/(1+EXP(-({}))))",
        total=True,
    ),
    _curve(
        "normal_cdf",
        lambda x: scipy.special.ndtr(x),
        "The standard normal distribution function.",
        "NORM.S.DIST({},TRUE)",
        total=True,
    ),
    _of_x("ceil", means=lambda x: -(-x).apply("floor"), description="x rounded up."),
    Operator(
        "round",
        means=_round,
        arguments=("x", "digits"),
        defaults=(0,),
        description="x rounded, with halves away from 0. `digits` may be left out, for 0.",
    ),
    _extreme("min", minimum, "<", "least"),
    _extreme("max", maximum, ">", "greatest"),
    # Only the compiler writes the rest. `clamp` keeps a share from 0 to 1 within a schedule's step.
    Operator("truth", means=lambda a: a if a.is_truth else a.apply("!=", 0)),
    _plain("snap", _snap),
    _plain("gap", _gap, Shape.SUM, slope=lambda a, b, da, db: da - db),
    _plain("clamp", lambda a: np.fmin(np.fmax(a, 0.0), 1.0), Shape.SUM, slope=lambda a, da: da),
)
OPERATORS = {each.name: each for each in _ALL}
