"""An expression as a reader would write it, with the values of the parameters that it names."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from microsim.model import Model
from microsim.model.compile.syntax import ExpressionError, translate
from microsim.model.compile.tables.rows import TableRows, read_rows
from microsim.model.ir.distributions import SAMPLERS
from microsim.model.ir.expressions import Condition, Expression, Number, Operation, Variable
from microsim.model.ir.operators import Binding
from microsim.model.labels import parameter_label, strategy_label
from microsim.report.prose import series
from microsim.scenario.schema.objects import Function

_CLOCKS = {
    "time": "time since the start",
    "current_age": "current age",
    "entry_time": "time of entering {}",
    "entry_age": "age on entering {}",
    "time_in_state": "time in {}",
    "calendar_year": "calendar year",
    "arrival_time": "time of arrival",
}
_MOST_VALUES = 4
"""A parameter with more values than this over the strategies is said to depend on them."""


def figure(value: float) -> str:
    """Format a stated number with all the digits that matter, and separators from 10,000 on."""
    text = np.format_float_positional(value, 10, fractional=False, trim="-")
    if 10_000 <= abs(value) < 1e15 or 0 < abs(value) < 1e-9:
        text = f"{value:,.15g}" if abs(value) > 1 else f"{value:.10g}"
    return text.replace("-", "\N{MINUS SIGN}", text.startswith("-"))


def quoted(text: str) -> str:
    return f"\N{LEFT DOUBLE QUOTATION MARK}{text}\N{RIGHT DOUBLE QUOTATION MARK}"


@dataclass
class Formulas:
    """Writes a model's expressions in words, and notes which parameters they have named.

    It is the `Vocabulary` of the model's own parser, in which each name stands for its words. So a
    formula has the structure that the engines run.
    """

    model: Model
    named: dict[str, None] = field(default_factory=dict)
    """The parameters that formulas have named since `glossed` was last called, in that order."""
    explained: set[str] = field(default_factory=set)
    """The parameters whose formula, or the place to find it, has been given already."""
    fits: set[str] = field(default_factory=set)
    """The fits whose coefficients have been given already."""

    def __call__(self, stated: float | str, within: Binding = Binding.CHOICE) -> str:
        """Return a stated value in words, in brackets if it binds less tightly than `within`."""
        if isinstance(stated, Function):
            return str(stated)
        if not isinstance(stated, str):
            return figure(stated)
        try:
            return _bracketed(translate(stated, self), within)
        except ExpressionError:  # It is a text, such as a level of a covariate.
            return quoted(stated)

    def span(self, stated: float | str, unit: str | None = None) -> str:
        """Return a length of time in words, with its unit, which by default is the scenario's."""
        unit = unit or self.model.scenario.time_unit
        return f"{self(stated, Binding.POWER)} {unit.removesuffix('s') if stated == 1 else unit}"

    def glossed(self, sentences: str) -> str:
        """Return the sentences, followed by the meaning of each parameter that is in `named`.

        It then forgets those parameters, so call it once for each statement.
        """
        meanings = {name: self._meaning(name, as_formula=True) for name in list(self.named)}
        meanings |= {name: self._meaning(name) for name in self.named if name not in meanings}
        self.named = {}
        glosses = [
            f"{self.title(name)} is {meaning}" for name, meaning in meanings.items() if meaning
        ]
        return f"{sentences} Here {'; '.join(glosses)}." if glosses else sentences

    def _meaning(self, name: str, as_formula: bool = False) -> str:
        """Return a parameter's values or, if it has no few values, its formula or where to find it.

        The formula is given only `as_formula`. Values are given every time, but the other two are
        empty after the first.
        """
        if values := self.value_of(name):
            return values
        if name in self.explained:
            return ""
        self.explained.add(name)
        scenario = self.model.scenario
        if any(name in strategy.set for strategy in scenario.strategies.values()):
            return "as under The strategies"
        return self.held(name, scenario.value_of(name)) if as_formula else "as under Parameters"

    def held(self, name: str, stated: float | str, is_tracker: bool = False) -> str:
        """Return a parameter's or a tracker's value in words, quoted if it is a text."""
        arm, scenario = self.model.common, self.model.scenario
        holds_text = name in (arm.labels if is_tracker else arm.text_parameters)
        is_text = holds_text and stated in arm.texts and stated not in scenario.parameters
        return quoted(str(stated)) if is_text else self(stated)

    def title(self, name: str) -> str:
        """Return a parameter's name, with its label in brackets if it has one."""
        label = parameter_label(self.model, name)
        return name if label == name else f"{name} ({label})"

    def value_of(self, name: str) -> str | None:
        """Return a parameter's usual value, with any others and their strategies in brackets.

        Returns None if it is not a constant number, or has more than `_MOST_VALUES` values.
        """
        users: dict[float | None, list[str]] = {}
        for strategy in self.model.typed.strategies:
            if (
                value := strategy.parameters.get(name)
            ) and strategy.arm.name in self.model.strategies:
                constant = None if value.is_text else value.constant
                users.setdefault(constant, []).append(strategy_label(self.model, strategy.arm.name))
        values = sorted((v for v in users if v is not None), key=lambda v: -len(users[v]))
        if None in users or not 0 < len(values) <= _MOST_VALUES:
            return None
        usual, *others = (figure(float(f"{value:.8g}")) for value in values)
        exceptions = (
            f"{x} under {series(users[v], 6)}" for x, v in zip(others, values[1:], strict=True)
        )
        return f"{usual} ({'; '.join(exceptions)})" if others else usual

    @cached_property
    def rows(self) -> dict[str, TableRows]:
        """The rows of each of the scenario's tables, by the table's name."""
        model = self.model
        return {
            name: read_rows(model.scenario, name, model.origins, model.files)
            for name in model.scenario.tables
        }

    def value(self, name: str) -> Expression:
        scenario = self.model.scenario
        if name in scenario.parameters:
            self.named[name] = None
        elif name in _CLOCKS and not (name in scenario.population or name in scenario.trackers):
            return Variable(_CLOCKS[name].format("this state"))
        return Variable(name)

    def text(self, text: str) -> Expression:
        return Variable(quoted(text))

    def tables(self) -> Collection[str]:
        return {function for rows in self.rows.values() for function in rows.values}

    def look_up(self, function: str, keys: list[Expression]) -> Expression:
        return Variable(f"{function}({', '.join(map(_bracketed, keys))})")

    def draw(self, distribution: str, arguments: list[Expression]) -> Expression:
        pairs = zip(SAMPLERS[distribution].domains, map(_bracketed, arguments), strict=True)
        return Variable(f"[a {distribution} draw with {series(map(' '.join, pairs))}]")

    def category(self, name: str) -> None:
        return None

    def clock(self, name: str, process: str) -> Expression:
        return Variable(_CLOCKS[name].format(f"the present state of {process}"))


def _bracketed(node: Expression, within: int = Binding.CHOICE) -> str:
    """Return an expression in words, in brackets if it binds less tightly than `within`."""
    text, binding = _written(node)
    return text if binding >= within else f"({text})"


def _written(node: Expression) -> tuple[str, Binding]:
    """Return an expression in words, and how tightly its outermost operator binds."""
    if isinstance(node, Number):
        return figure(node.value), Binding.WHOLE
    if isinstance(node, Variable):
        is_phrase = " " in node.key and node.key[-1].isalpha()
        return node.key, Binding.PRODUCT if is_phrase else Binding.WHOLE
    if isinstance(node, Condition):
        test, then = (_bracketed(operand, Binding.AND) for operand in node.operands[:2])
        return f"{then} if {test}, otherwise {_bracketed(node.operands[2])}", Binding.CHOICE
    assert isinstance(node, Operation)
    if not node.operator.words:
        arguments = (_bracketed(operand, Binding.OR) for operand in node.operands)
        return f"{node.operator.name}({', '.join(arguments)})", Binding.WHOLE
    if members := [*_members(node)]:
        subject = _bracketed(members[0].operands[0], Binding.SUM)
        among = ", ".join(_bracketed(member.operands[1], Binding.SUM) for member in members)
        return f"{subject} is one of {{{among}}}", Binding.COMPARISON
    template, binding = node.operator.words
    # Operators group from the left, but for powers and comparisons, which are always bracketed.
    first = binding + (binding in (Binding.POWER, Binding.COMPARISON))
    if binding is Binding.OR:  # Readers need not know that `and` binds more tightly.
        first = (
            binding if getattr(node.operands[0], "operator", None) is node.operator else Binding.NOT
        )
    later = Binding.NOT if binding is Binding.OR else binding + 1
    levels = [Binding.SIGN + 1] if len(node.operands) == 1 else [first, later]
    return template.format(*map(_bracketed, node.operands, levels)), binding


def _members(node: Expression) -> Iterator[Operation]:
    """Yield the comparisons that a test with `in` was parsed into, or nothing for any other node.

    The parser writes `a in (x, y)` as `0 or a == x or a == y`.
    """
    found = []
    while isinstance(node, Operation) and node.operator.name == "or":
        node, last = node.operands
        found.append(last)
    equals = [own for own in found if isinstance(own, Operation) and own.operator.name == "=="]
    is_of_one = len(equals) == len(found) and len({own.operands[0] for own in equals}) == 1
    if isinstance(node, Number) and node.value == 0 and is_of_one:
        yield from reversed(equals)
