"""Turn the text of an expression into a tree, allowing only the syntax listed here."""

from __future__ import annotations

import ast
import keyword
import re
import warnings
from collections.abc import Collection, Iterable
from functools import reduce
from typing import Protocol

from microsim.errors import suggest
from microsim.model.ir.distributions import SAMPLERS
from microsim.model.ir.expressions import ZERO, Expression, Number, TextValue
from microsim.model.ir.operators import OPERATORS

MAX_CHARACTERS = 2000
MAX_DEPTH = 100
MAX_SIZE = 10_000
"""Operations in an expression once the parameters that it names are written out."""

_SYMBOLS = {each.symbol: name for name, each in OPERATORS.items() if each.symbol}
_FUNCTIONS = {name: each for name, each in OPERATORS.items() if each.arguments}
GRAMMAR_WORDS = ("and", "or", "not", "if", "else", "in", "True", "False")
PROCESS_CLOCKS = ("entry_time", "entry_age", "time_in_state")
CORE_FUNCTIONS = ("exp", "log", "sqrt", "abs", "floor", "min", "max", *PROCESS_CLOCKS)
"""A table may take the name of any other function, so that adding one breaks no scenario."""
_TYPESET = str.maketrans("\n\u2212\u2013\u00d7\u2018\u2019\u201c\u201d", " --*''\"\"")
"""What a word processor makes of minus, times and quotation marks."""
_PERCENTAGE = re.compile(r"(?<![\w.])[\d.]+ *% *([-+*/),<>=]|$)|% *\+")
_PLAIN = (ast.Name, ast.Constant, ast.Tuple, ast.List)
_ESCAPE = "__word"
_ALLOWED = (
    "Use numbers, names, + - * / **, comparisons, and, or, not, `a if c else b` and functions."
)


class ExpressionError(Exception):
    """Its arguments are the cause and the remedy. The caller knows the place."""


class Vocabulary(Protocol):
    """What the parser must be told about the names in an expression."""

    def value(self, name: str) -> Expression:
        """What a name stands for: a number, or text."""

    def text(self, text: str) -> Expression:
        """A text in quotes."""

    def tables(self) -> Collection[str]:
        """The functions that the scenario's tables make."""

    def look_up(self, function: str, keys: list[Expression]) -> Expression:
        """One of `tables`, applied to its keys."""

    def draw(self, distribution: str, arguments: list[Expression]) -> Expression:
        """A random draw from one of `SAMPLERS`."""

    def category(self, name: str) -> tuple[Expression, tuple[str, ...]] | None:
        """A process or a text attribute: its code, and the label of each code."""

    def clock(self, name: str, process: str) -> Expression:
        """One of `PROCESS_CLOCKS`, for the named process."""


def translate(text: str, names: Vocabulary) -> Expression:
    """The typed tree of this text. Raises `ExpressionError` if it is no valid expression."""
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
    """Python's syntax tree of an expression. Raises `ExpressionError` if it has none."""

    def escape(match: re.Match[str]) -> str:
        word = match.group()  # `lambda` is an ordinary name for a rate.
        return word + _ESCAPE if keyword.iskeyword(word) and word not in GRAMMAR_WORDS else word

    source = re.sub(r"""'[^']*'|"[^"]*"|\w+""", escape, text.translate(_TYPESET).strip())
    unquoted = re.sub(r"""'[^']*'|"[^"]*\"""", "", source)
    try:
        # Python would drop the rest as a comment, or take 80% + 50 for the remainder of 80 / 50.
        if "#" in unquoted or _PERCENTAGE.search(unquoted):
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError):
        remedy = _ALLOWED
        if _PERCENTAGE.search(unquoted):
            remedy = "Write a percentage as a proportion: 3% is 0.03. Here % is the remainder."
        elif re.fullmatch(r"[$£€¥] ?[\d.,]+|[\d.,]+ ?([a-zA-Z]+|[$£€¥])", source):
            remedy = (
                "Write the number alone, with no unit. Convert a time to the scenario's "
                "`time_unit`: 21 days is 21 / 365.25 in years, or 21 / 365.25 * 12 in months."
            )
        elif re.search(r"[^=!<>]=[^=]", source):
            remedy = "Compare with ==."
        elif source.count("(") > source.count(")"):
            remedy = "Close the bracket. Inside { }, quote an expression that holds a comma."
        raise ExpressionError(f"'{text[:80]}' is not a valid expression", remedy) from None


def numbers_in(text: str) -> list[float]:
    """The numbers that are written in an expression. A text that is no expression has none."""
    try:
        written = (node.value for node in ast.walk(parse(text)) if isinstance(node, ast.Constant))
    except (ExpressionError, RecursionError, MemoryError):
        return []
    return [value for value in written if isinstance(value, int | float)]


def _unparse(node: ast.expr) -> str:
    """The text of a part of what `parse` gives."""
    return ast.unparse(node).replace(_ESCAPE, "")


class _Translator:
    """Turns Python's syntax tree into a typed one, and refuses any syntax that it does not list."""

    def __init__(self, names: Vocabulary) -> None:
        self.names, self._compared = names, dict[ast.expr, Expression]()

    def number(self, node: ast.expr) -> Expression:
        """The node's value, which must not be text."""
        if (found := self.value(node)).is_text:
            raise not_a_number(_unparse(node))
        return found

    def value(self, node: ast.expr) -> Expression:
        """The node's value, which may be text."""
        match node:
            case _ if node in self._compared:
                return self._compared[node]
            case ast.Constant(value=int() | float() as value):
                return Number(float(value) if abs(value) < 2**1023 else float("inf"))
            case ast.Name(id=name):
                return self.names.value(name.removesuffix(_ESCAPE))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.number(operand)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _SYMBOLS:
                return self.number(operand).apply(_SYMBOLS[type(op)])
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _SYMBOLS:
                return self.number(left).apply(_SYMBOLS[type(op)], self.number(right))
            case ast.BoolOp(op=op, values=values):
                return _joined(_SYMBOLS[type(op)], map(self.number, values))
            case ast.IfExp(test=test, body=body, orelse=orelse):
                then, otherwise = self.alike(body, orelse)
                return self.number(test).choose(then, otherwise)
            case ast.Compare(left=left, ops=ops, comparators=rights):
                # A side may serve several links, and a random draw in it must be made only once.
                for side in (side for side in (left, *rights) if not isinstance(side, _PLAIN)):
                    self._compared[side] = self.value(side)
                return _joined("and", map(self.compare, [left, *rights], ops, rights))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self.call(name.removesuffix(_ESCAPE), arguments)
            case ast.BinOp(op=ast.BitXor()):
                raise ExpressionError("^ is not an operator", "Write a power with **.")
            case ast.Tuple():
                raise ExpressionError("a comma is out of place", "Write 1500.5, with no comma.")
            case ast.Constant(value=str() as text):
                return self.names.text(text)
        shown = _unparse(node)[:80]
        raise ExpressionError(f"'{shown}' is not allowed in an expression", _ALLOWED)

    def alike(self, a: ast.expr, b: ast.expr) -> tuple[Expression, Expression]:
        """The values of two nodes, which must be two texts or else two numbers."""
        first, second = self.value(a), self.value(b)
        return (
            (first, second) if first.is_text == second.is_text else (self.number(a), self.number(b))
        )

    def compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Expression:
        """One link of a chain of comparisons. `in` stands for `==` with each of the values."""
        if isinstance(op, ast.In | ast.NotIn) and isinstance(right, ast.Tuple | ast.List):
            found = _joined("or", [ZERO, *(self.compare(left, ast.Eq(), x) for x in right.elts)])
            return found if isinstance(op, ast.In) else found.apply("not")
        if isinstance(op, ast.In | ast.NotIn) and isinstance(right, ast.Constant):
            return self.compare(left, ast.Eq() if isinstance(op, ast.In) else ast.NotEq(), right)
        if type(op) not in _SYMBOLS:
            raise ExpressionError("this comparison is not allowed", 'Use == or `in ("a", "b")`.')
        if not isinstance(op, ast.Eq | ast.NotEq):
            return self.number(left).apply(_SYMBOLS[type(op)], self.number(right))
        for name, label in ((left, right), (right, left)):
            if (
                isinstance(name, ast.Name)
                and isinstance(label, ast.Constant)
                and (category := self.names.category(name.id.removesuffix(_ESCAPE)))
            ):
                (code, labels), text = category, str(label.value)
                if text not in labels:
                    raise ExpressionError(f"{name.id} is never '{text}'", suggest(text, labels))
                return code.apply(_SYMBOLS[type(op)], TextValue(labels.index(text), text))
        first, second = self.alike(left, right)
        return first.apply(_SYMBOLS[type(op)], second)

    def call(self, name: str, arguments: list[ast.expr]) -> Expression:
        if name in self.names.tables():
            return self.names.look_up(name, [self.value(argument) for argument in arguments])
        if name in SAMPLERS:
            return self.names.draw(name, [self.number(argument) for argument in arguments])
        if function := _FUNCTIONS.get(name):
            missing = len(function.arguments) - len(arguments)
            if function.arguments[-1] == "..." and missing <= 1:
                return _joined(name, map(self.number, arguments))
            if function.arguments[-1] != "..." and 0 <= missing <= len(function.defaults):
                first, *others = map(self.number, arguments)
                return first.apply(
                    name, *others, *function.defaults[len(function.defaults) - missing :]
                )
            remedy = f"Write {name}({', '.join(function.arguments)})."
            raise ExpressionError(f"{name}() has the wrong arguments", remedy)
        match arguments:
            case [ast.Name(id=process) | ast.Constant(value=str() as process)] if (
                name in PROCESS_CLOCKS
            ):
                return self.names.clock(name, process.removesuffix(_ESCAPE))
        if name in PROCESS_CLOCKS:
            raise ExpressionError(f"{name}() has the wrong arguments", f"Write {name}(process).")
        if name.lower() == "ln":
            raise ExpressionError(
                f"the function '{name}' is not known", "Write log, which is natural."
            )
        known = [*self.names.tables(), *_FUNCTIONS, *PROCESS_CLOCKS, *SAMPLERS]
        raise ExpressionError(f"the function '{name}' is not allowed", suggest(name, known))


def not_a_number(shown: str) -> ExpressionError:
    """The error for text where a number is needed."""
    if shown.isidentifier():
        remedy = (
            f'A category is text, even if written in digits. Compare it, as in {shown} == "...", '
            "or give each category a number in one of the `tables`."
        )
        return ExpressionError(f"'{shown}' is not a number", remedy)
    return ExpressionError("text is not a number", "Compare it, or look it up in a table.")


def _joined(operator: str, values: Iterable[Expression]) -> Expression:
    return reduce(lambda a, b: a.apply(operator, b), values)
