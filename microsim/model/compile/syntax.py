"""Turn the text of an expression into a tree, allowing only the syntax listed here."""

from __future__ import annotations

import ast
import keyword
import re
import warnings
from collections.abc import Collection
from dataclasses import replace
from functools import reduce
from typing import Protocol

from microsim.errors import suggest
from microsim.model.draws import SAMPLERS
from microsim.model.expressions import (
    ONE,
    ROUNDING,
    ZERO,
    Expression,
    apply,
    constant,
    is_random,
    reads_clock,
)
from microsim.model.language import FUNCTIONS

MAX_CHARACTERS = 2000
MAX_DEPTH = 100
MAX_SIZE = 10_000
"""Operations in an expression once the parameters that it names are written out."""

_OPERATORS: dict[type[ast.AST], str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
GRAMMAR_WORDS = ("and", "or", "not", "if", "else", "in", "True", "False")
PROCESS_CLOCKS = ("entry_time", "entry_age", "time_in_state")
CORE_FUNCTIONS = ("exp", "log", "sqrt", "abs", "floor", "min", "max", *PROCESS_CLOCKS)
"""A table may take the name of any other function, so that adding one breaks no scenario."""
_FUNCTIONS = ("exp", "log", "sqrt", "abs", "floor", "logistic", "normal_cdf")
_TYPESET = str.maketrans("\n\u2212\u2013\u00d7\u2018\u2019\u201c\u201d", " --*''\"\"")
"""What a word processor makes of minus, times and quotation marks."""
_ESCAPE = "__word"
_ALLOWED = (
    "Use numbers, names, + - * / **, comparisons, and, or, not, `a if c else b` and functions."
)


class ExpressionError(Exception):
    """Its arguments are the cause and the remedy. The caller knows the place."""


class Names(Protocol):
    def value(self, name: str) -> Expression:
        """What a name stands for: a number, or text."""

    def text(self, text: str) -> Expression:
        """A text in quotes."""

    def tables(self) -> Collection[str]:
        """The functions that the scenario's tables make."""

    def drifting(self) -> Collection[str]:
        """The trackers whose new values are worked out from their old ones."""

    def look_up(self, function: str, keys: list[Expression]) -> Expression:
        """One of `tables`, applied to its keys."""

    def draw(self, distribution: str, arguments: list[Expression]) -> Expression:
        """A random draw from one of `SAMPLERS`."""

    def category(self, name: str) -> tuple[Expression, tuple[str, ...]] | None:
        """A process or a text attribute: its code, and the label of each code."""

    def clock(self, name: str, process: str) -> Expression:
        """One of `PROCESS_CLOCKS`, for the named process."""


def translate(text: str, names: Names) -> Expression:
    too_large = ExpressionError(
        f"the expression passes the limit of {MAX_CHARACTERS:,} characters, "
        f"{MAX_DEPTH} levels or {MAX_SIZE:,} operations",
        "Simplify it.",
    )
    if len(text) > MAX_CHARACTERS:
        raise too_large
    try:
        expression = _Translator(names).value(parse(text))
    except (RecursionError, MemoryError):
        raise too_large from None
    if expression.depth > MAX_DEPTH or expression.size > MAX_SIZE:
        raise too_large
    return expression


def parse(text: str) -> ast.expr:
    def escape(match: re.Match[str]) -> str:
        word = match.group()  # `lambda` is an ordinary name for a rate.
        return word + _ESCAPE if keyword.iskeyword(word) and word not in GRAMMAR_WORDS else word

    source = re.sub(r"""'[^']*'|"[^"]*"|\w+""", escape, text.translate(_TYPESET).strip())
    try:
        if "#" in re.sub(r"""'[^']*'|"[^"]*\"""", "", source):
            raise SyntaxError  # Python would drop the rest as a comment.
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError):
        remedy = _ALLOWED
        if re.fullmatch(r"[\d.]+ ?%", source):
            remedy = "Write a percentage as a proportion: 3% is 0.03."
        elif re.fullmatch(r"[$£€¥] ?[\d.,]+|[\d.,]+ ?([a-zA-Z]+|[$£€¥])", source):
            remedy = "Write the number alone, with no unit. Times are in the `time_unit`."
        elif re.search(r"[^=!<>]=[^=]", source):
            remedy = "Compare with ==."
        elif source.count("(") > source.count(")"):
            remedy = "Close the bracket. Inside { }, quote an expression that holds a comma."
        raise ExpressionError(f"'{text[:80]}' is not a valid expression", remedy) from None


def unparse(node: ast.expr) -> str:
    """The text of a part of what `parse` gives."""
    return ast.unparse(node).replace(_ESCAPE, "")


class _Translator:
    def __init__(self, names: Names) -> None:
        self.names = names

    def visit(self, node: ast.expr) -> Expression:
        """A number."""
        if (found := self.value(node)).text:
            raise not_a_number(unparse(node))
        return found

    def value(self, node: ast.expr) -> Expression:
        """A number, or text."""
        match node:
            case ast.Constant(value=int() | float() as value):
                return constant(value if abs(value) < 2**1023 else float("inf"))
            case ast.Name(id=name):
                return self.names.value(name.removesuffix(_ESCAPE))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.visit(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return apply("-", ZERO, self.visit(operand))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return apply("==", self.visit(operand), ZERO)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return self.operate(_OPERATORS[type(op)], self.visit(left), self.visit(right))
            case ast.BoolOp(op=op, values=values):
                return reduce(
                    _both if isinstance(op, ast.And) else _either, map(self.visit, values)
                )
            case ast.IfExp(test=test, body=body, orelse=orelse):
                then, otherwise = self.alike(body, orelse)
                return replace(apply("if", self.visit(test), then, otherwise), text=then.text)
            case ast.Compare(left=left, ops=ops, comparators=rights):
                return reduce(_both, map(self.compare, [left, *rights], ops, rights))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self.call(name.removesuffix(_ESCAPE), arguments)
            case ast.BinOp(op=ast.BitXor()):
                raise ExpressionError("^ is not an operator", "Write a power with **.")
            case ast.Tuple():
                raise ExpressionError("a comma is out of place", "Write 1500.5, with no comma.")
            case ast.Constant(value=str() as text):
                return self.names.text(text)
        shown = unparse(node)[:80]
        raise ExpressionError(f"'{shown}' is not allowed in an expression", _ALLOWED)

    def alike(self, a: ast.expr, b: ast.expr) -> tuple[Expression, Expression]:
        """Two texts, or else two numbers."""
        first, second = self.value(a), self.value(b)
        return (first, second) if first.text == second.text else (self.visit(a), self.visit(b))

    def compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Expression:
        if isinstance(op, ast.In | ast.NotIn) and isinstance(right, ast.Tuple | ast.List):
            found = reduce(_either, (self.compare(left, ast.Eq(), x) for x in right.elts), ZERO)
            return found if isinstance(op, ast.In) else apply("==", found, ZERO)
        if isinstance(op, ast.In | ast.NotIn) and isinstance(right, ast.Constant):
            return self.compare(left, ast.Eq() if isinstance(op, ast.In) else ast.NotEq(), right)
        if type(op) not in _OPERATORS:
            raise ExpressionError("this comparison is not allowed", 'Use == or `in ("a", "b")`.')
        for name, label in ((left, right), (right, left)):
            if (
                isinstance(op, ast.Eq | ast.NotEq)
                and isinstance(name, ast.Name)
                and isinstance(label, ast.Constant)
                and (category := self.names.category(name.id.removesuffix(_ESCAPE)))
            ):
                (code, labels), text = category, str(label.value)
                if text not in labels:
                    raise ExpressionError(f"{name.id} is never '{text}'", suggest(text, labels))
                return apply(_OPERATORS[type(op)], code, constant(labels.index(text)))
        if isinstance(op, ast.Eq | ast.NotEq):
            return self.operate(_OPERATORS[type(op)], *self.alike(left, right))
        return self.operate(_OPERATORS[type(op)], self.visit(left), self.visit(right))

    def call(self, name: str, arguments: list[ast.expr]) -> Expression:
        if name in self.names.tables():
            return self.names.look_up(name, [self.value(argument) for argument in arguments])
        if name in SAMPLERS:
            return self.names.draw(name, [self.visit(argument) for argument in arguments])
        match arguments:
            case [argument] if name in _FUNCTIONS:
                value = self.visit(argument)
                return self.floor(value) if name == "floor" else apply(name, value)
            case [argument] if name == "ceil":
                return apply("-", ZERO, self.floor(apply("-", ZERO, self.visit(argument))))
            case [_] | [_, _] if name == "round":
                return self.round(*map(self.visit, arguments))
            case [_, _, *_] if name in ("min", "max"):
                return reduce(lambda a, b: apply(name, a, b), map(self.visit, arguments))
            case [ast.Name(id=process) | ast.Constant(value=str() as process)] if (
                name in PROCESS_CLOCKS
            ):
                return self.names.clock(name, process.removesuffix(_ESCAPE))
        if name.lower() == "ln":
            raise ExpressionError(
                f"the function '{name}' is not known", "Write log, which is natural."
            )
        known = [*self.names.tables(), *(call.partition("(")[0] for call in FUNCTIONS)]
        if name in known:
            remedy = "min and max take two or more, a clock takes a process, the others take one."
            raise ExpressionError(f"{name}() has the wrong arguments", remedy)
        raise ExpressionError(
            f"the function '{name}' is not allowed", suggest(name, [*known, *SAMPLERS])
        )

    def floor(self, value: Expression) -> Expression:
        return self.operate("//", value, ONE) if self.is_inexact(value) else apply("floor", value)

    def round(self, value: Expression, digits: Expression = ZERO) -> Expression:
        """Halves go away from 0, as in a spreadsheet, even 1.005, which is stored short."""
        scale = apply("**", constant(10), digits)
        scaled = apply("*", apply("abs", value), apply("*", scale, constant(1 + 1e-15)))
        size = apply("/", self.floor(apply("+", scaled, constant(0.5))), scale)
        return apply("if", apply("<", value, ZERO), apply("-", ZERO, size), size)

    def operate(self, operation: str, a: Expression, b: Expression) -> Expression:
        """Three cycles of 1/12 may come to a hair under 0.25, which must not cost a fourth."""
        if operation in ("+", "-") and self.is_step(a, b):
            return _difference(operation, a, b)
        if operation in ("+", "-", "*", "/", "**") or not (
            self.is_inexact(a) or self.is_inexact(b)
        ):
            return apply(operation, a, b)
        if operation == "//":
            return apply("floor", apply("+", apply("/", a, b), constant(ROUNDING)))
        if operation == "%":
            return apply("gap", a, apply("*", b, self.operate("//", a, b)))
        # Rounding is judged against the size of the terms, which a comparison with 0 hides.
        if b.constant == 0 and a.operation in ("+", "-"):
            return apply(operation, _difference(a.operation, *a.operands), b)
        if a.constant == 0 and b.operation in ("+", "-"):
            return apply(operation, a, _difference(b.operation, *b.operands))
        return apply(operation, apply("gap", a, b), ZERO)

    def is_step(self, a: Expression, b: Expression) -> bool:
        """Whether they are a drifting tracker and a fixed step: ten of -0.1 must take 1 to 0."""
        drifts = any(term.variable in self.names.drifting() for term in (a, b))
        return drifts and not any(is_random(term.reads) or reads_clock(term) for term in (a, b))

    def is_inexact(self, value: Expression) -> bool:
        """Whether it reads a sum of many steps, in which rounding errors gather."""
        return reads_clock(value) or not value.reads.isdisjoint(self.names.drifting())


def not_a_number(shown: str) -> ExpressionError:
    """The error for text where a number is needed."""
    if shown.isidentifier():
        remedy = (
            f'A category is text, even if written in digits. Compare it, as in {shown} == "...", '
            "or give each category a number in one of the `tables`."
        )
        return ExpressionError(f"'{shown}' is not a number", remedy)
    return ExpressionError("text is not a number", "Compare it, or look it up in a table.")


def _difference(sign: str, a: Expression, b: Expression) -> Expression:
    """a + b or a - b, which is 0 where they cancel but for rounding."""
    return apply("gap", a, b if sign == "-" else apply("-", ZERO, b))


def _both(a: Expression, b: Expression) -> Expression:
    return apply("if", a, apply("!=", b, ZERO), ZERO)


def _either(a: Expression, b: Expression) -> Expression:
    return apply("if", a, ONE, apply("!=", b, ZERO))
