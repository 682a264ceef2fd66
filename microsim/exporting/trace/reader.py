"""Read one strategy's expressions as terms, with an input for each number that it states."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, cast

from microsim.errors import Place
from microsim.exporting.terms.book import Book, InputFacts, Topic, cannot_export
from microsim.exporting.terms.functions import FUNCTIONS
from microsim.exporting.terms.term import Applied, Term, Value, apply, choose, made, operands_of
from microsim.exporting.trace.lookups import looked_up
from microsim.exporting.trace.timeline import Discount
from microsim.exporting.trace.words import describe
from microsim.model import Model
from microsim.model.compile.arm import bind_strategy
from microsim.model.compile.binder import Binder, MayRead
from microsim.model.compile.discount import RATE
from microsim.model.ir.arm import Arm
from microsim.model.ir.call import Call
from microsim.model.ir.distributions import RandomDraw
from microsim.model.ir.expressions import (
    ZERO,
    AttributeValue,
    Condition,
    EntryTime,
    Expression,
    Named,
    Number,
    Operation,
    ParameterValue,
    Stated,
    TrackerValue,
    Variable,
)
from microsim.model.ir.lookup import Lookup
from microsim.model.ir.operators import ROUNDING, Shape
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import DEATH, NOW
from microsim.model.ir.timings.timing import Wait
from microsim.model.ir.traversal import Element, Together, rewritten, walk
from microsim.model.labels import parameter_label, strategy_label
from microsim.model.passes.cycle_clocks import align_cycle_clocks
from microsim.numeric import FINITE, NON_NEGATIVE, Domain
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

_SHAPING = ("horizon", "cycle", "population", "processes")
"""The parts of a scenario in which a value that is settled shapes the trace."""
_AN_INSTANT = 1e-12


def variables(*elements: Element | None) -> set[str]:
    """The keys of all that they name, even what a switch hides at its present value."""
    return {variable.key for variable in walk(Together(elements), Variable)}


def at_least(a: Value, b: Value) -> Value:
    """Whether a >= b, but for the rounding errors that gather in a clock."""
    return apply(">=", apply("round", a - b, 9), 0)


@dataclass(frozen=True)
class Patient:
    """The variables of one kind of patient at one moment, and how labels would describe them."""

    values: Mapping[str, Value]
    about: Mapping[str, str]
    known: dict[int, Value] = field(default_factory=dict)
    """The expressions that have been read for it, by their identity."""

    def but(self, values: Mapping[str, Value]) -> Patient:
        return Patient({**self.values, **values}, self.about)

    def at(self, time: Value) -> Patient:
        return self.but({NOW: time})


class _LiveBinder(Binder):
    """Compiles a model whose values a reviewer may change, so that no two stay equal."""

    def are_equal(self, a: Expression, b: Expression) -> bool:
        return False


class Reader:
    """One strategy as its author wrote it, with no parameter folded away.

    With no strategy, it has the parameters and settings as the scenario itself states them.
    """

    def __init__(self, book: Book, model: Model, strategy: str | None) -> None:
        self.book, self.model = book, model
        self._binder = binder = _LiveBinder(
            model.scenario, strategy, model.origins, model.files, model.variant
        )
        if strategy:
            typed = bind_strategy(binder, strategy)
        else:
            typed = replace(model.typed.strategies[0], parameters=binder.all_parameters())
        _refuse_functions_and_draws(typed.arm)
        self.typed = typed
        # A constant hazard has no clock, and must not seem to read the time of entry.
        arm = rewritten(typed.arm, Wait, lambda w: w if w.has_clock else replace(w, origin=ZERO))
        self.arm, self.parameters = align_cycle_clocks(arm), typed.parameters
        self.nobody = Patient({}, {"": strategy_label(model, strategy)} if strategy else {})
        self._last_at = {stated.path: stated for stated in typed.stated}
        paths = [*_moves(model.scenario), *self._last_at]
        within = dict.fromkeys(path[:end] for path in paths for end in range(1, len(path) + 1))
        self._paths = {model.origins.place(path).item: path for path in reversed(within)}
        shaping = Together(tuple(binder.shaping))
        self._fixed = {
            id(inner)
            for outer in walk(shaping, Stated, stop=Stated)
            if outer.path[0] in _SHAPING
            for inner in walk(outer, Stated)
        }
        self._drawn = {name for group in model.uncertainty for name in group.drawn}
        self._reads: dict[int, tuple[Expression, set[type | str]]] = {}
        self._meanings: dict[int, Expression] = {}
        self.describe = cache(self._describe)
        for parameter in walk(shaping, ParameterValue):
            if id(parameter) in self._fixed and not variables(parameter):
                self.value(parameter, self.nobody)  # No formula reads it, but it must be marked.

    @cached_property
    def unfolded(self) -> Arm:
        """The arm with each parameter as a variable, so that no switch hides what it `reads`."""

        def unknown(node: ParameterValue) -> Expression:
            return node if node.is_text or node.reads else AttributeValue(f"<{node.name}>")

        return rewritten(self.arm, ParameterValue, unknown)

    def _describe(self, place: Place) -> str:
        """A place in the scenario in plain words."""
        return describe(self.model, self.path_of(place)) or place.item or ""

    def path_of(self, place: Place) -> KeyPath:
        """The keys that lead to a place. A share of a destination may have only its parent's."""
        parent, _, key = (item := place.item or "").rpartition(".")
        return self._paths.get(item) or (
            (*self._paths[parent], key) if parent in self._paths else ()
        )

    def setting(self, value: float | str, path: KeyPath, domain: Domain) -> Value:
        """A setting of the scenario, which may name parameters and must lie in `domain`."""
        quantity = self._binder.quantity(value, path, domain, MayRead.PARAMETERS)
        self._last_at[path] = cast(Stated, quantity.expression)
        found = self.value(quantity.expression, self.nobody)
        self.book.require(found, domain, describe(self.model, path))
        return found

    @cached_property
    def discounts(self) -> dict[str | None, Discount]:
        """The discounting of "costs", of "effects", and under None of what is not discounted."""
        none = Discount([], self.arm.per_year, False)
        keys = ("costs", "effects")
        return {None: none, **{k: self._discount(k) if self.arm.horizon else none for k in keys}}

    def _discount(self, key: str) -> Discount:
        spec, path, steps = self.model.scenario.discount, ("discount", key), []
        if isinstance(stated := getattr(spec, key), schema.DiscountSteps):
            for year, rate in stated.steps.items():
                at = (*path, "steps", year if isinstance(year, str) else f"{year:g}")
                start = self.setting(year, (*at, "year"), NON_NEGATIVE) if year else 0.0
                steps.append((start, self.setting(rate, at, RATE)))
            self.book.require_rising([start for start, _ in steps], describe(self.model, path))
        else:
            steps.append((0.0, self.setting(stated, path, RATE)))
        return Discount(steps, self.arm.per_year, spec.method == "continuous")

    def quantity(self, quantity: Quantity, who: Patient) -> Value:
        """The quantity's value for this patient. If that is one cell, the workbook will check that
        it stays valid."""
        value = self.value(quantity.expression, who)
        if (quantity.domain.low, quantity.domain.high) != (FINITE.low, FINITE.high):
            self.book.require(value, quantity.domain, self.describe(quantity.place))
        return value

    def steps(self, steps: Steps, who: Patient) -> Value:
        """A schedule's value at the patient's present time."""
        value = self.quantity(steps.values[0], who)
        for change, later in zip(steps.changes, steps.values[1:], strict=True):
            begun = at_least(who.values[NOW], self.value(change.expression, who))
            value = choose(begun, self.quantity(later, who), value)
        return value

    def value(self, node: Expression, who: Patient) -> Value:
        if id(node) not in who.known:
            who.known[id(node)] = self._value(node, who)
        return who.known[id(node)]

    def follows_clock(self, node: Expression) -> bool:
        """Whether it is worked out from a time, and so may be a hair from a round number."""
        return not self._kinds_read(node).isdisjoint([NOW, DEATH, EntryTime])

    def _kinds_read(self, node: Expression) -> set[type | str]:
        if id(node) not in self._reads:
            own: set[type | str] = (
                {type(node), node.key} if isinstance(node, Variable) else {type(node)}
            )
            self._reads[id(node)] = node, own.union(*map(self._kinds_read, node.operands))
        return self._reads[id(node)][1]

    def _value(self, node: Expression, who: Patient) -> Value:
        match node:
            case Number():
                return float(node.value)
            case Variable():
                return who.values[node.key]
            case Stated():
                return self._stated(node, who)
            case Named():
                return self.value(node.operands[0], who)
            case Condition(operands=(test, then, otherwise)):
                if not isinstance(holds := self.value(test, who), Term) and holds == holds:
                    return self.value(then if holds else otherwise, who)
                return choose(holds, self.value(then, who), self.value(otherwise, who))
            case Lookup():
                return looked_up(self, node, who)
        assert isinstance(node, Operation)
        return self._operation(node, who)

    def _operation(self, node: Operation, who: Patient) -> Value:
        name, drifts = node.operator.name, self.follows_clock(node)
        if node.operator.means and (name not in FUNCTIONS or (name == "round" and drifts)):
            if id(node) not in self._meanings:
                self._meanings[id(node)] = node.operator.means(*node.operands)
            return self.value(self._meanings[id(node)], who)
        operands = [self.value(operand, who) for operand in node.operands]
        a, b = operands[0], operands[-1]
        if TrackerValue in self._kinds_read(node):
            drifts |= not any(isinstance(x, float) and x.is_integer() for x in (a, b))
            drifts |= not any(isinstance(x, Term) for x in (a, b))
        if node.operator.shape is Shape.COMPARISON and drifts:
            return apply(name, apply("round", a - b, 9), 0)
        if name in ("floor", "//") or (name == "%" and drifts):
            whole = apply("floor", (a if name == "floor" else apply("/", a, b)) + ROUNDING * drifts)
            return a - b * whole if name == "%" else whole
        if name == "clamp":
            if (ratio := operands_of(a, "/")) and isinstance(ratio[1], Term):
                a = ratio[0] / apply("max", ratio[1], _AN_INSTANT)  # A line may take no time.
            return apply("min", apply("max", a, 0), 1)
        return apply("-" if name == "gap" else name, *operands)

    def _stated(self, node: Stated, who: Patient) -> Value:
        """The term for a value that the scenario states. It is an input if it holds only numbers,
        and otherwise a formula, which is labelled if it is a parameter's."""
        (inner,), path = node.operands, node.path
        is_parameter = isinstance(node, ParameterValue)
        if node.is_text or not self._kinds_read(inner) <= {Number, Operation}:
            value = self.value(inner, who)
            if isinstance(node, ParameterValue) and not node.is_text:
                label = describe(self.model, ("parameters", node.name))
                if node.is_slot and node.name in self._drawn:
                    value = value + self._shift(node, label)
                self.book.note(value, label, Topic.VALUES, who.about, node.name)
            return value
        number = float(inner.constant)  # type: ignore[arg-type]
        # A step's time and its value have one path, and the value is compiled last.
        is_time = path[-2:-1] in (("steps",), ("linear",)) and self._last_at.get(path) is not node
        if not is_parameter and _is_structure(self.model.scenario, path, number, is_time):
            return number
        key: Any = (path, is_time)
        label, name, slot = describe(self.model, path) + " (the time)" * is_time, "", ""
        if isinstance(node, ParameterValue) and node.is_slot:
            key, slot = ("parameter", node.name), node.name
            label, name = parameter_label(self.model, slot), slot
            if path[0] != "parameters":  # A fit's "os: log(shape)" becomes os.log_shape.
                name = ".".join("_".join(re.findall(r"\w+", part)) for part in slot.split(": ", 1))
        elif isinstance(node, ParameterValue):
            name = f"{path[1]}.{node.name}"
        facts = InputFacts(label, name, path, id(node) in self._fixed, slot)
        return self.book.input(key, number, facts, self._as_written(inner))

    def _shift(self, node: ParameterValue, label: str) -> Value:
        """The input by which a draw of the PSA moves a parameter that is a formula."""
        label, name = f"{label}: added to its formula, as by a draw", f"{node.name}.added"
        facts = InputFacts(label, name, node.path, id(node) in self._fixed, node.name)
        return self.book.input(("shift", node.name), 0.0, facts)

    def _as_written(self, node: Expression) -> Value:
        """Arithmetic on numbers alone, such as 28 / 365.25, with nothing worked out."""
        if not isinstance(node, Operation) or node.operator.name not in FUNCTIONS:
            return float(node.constant)  # type: ignore[arg-type]
        operands = [self._as_written(operand) for operand in node.operands]
        if node.operator.name == "negative" and not isinstance(operands[0], Term):
            return -operands[0]
        return made(Applied, FUNCTIONS[node.operator.name], *operands)


def _refuse_functions_and_draws(arm: Arm) -> None:
    """Raise `InputError` if a value holds either, even behind a switch that is off."""
    for quantity in walk(arm, Quantity):
        for kind, reason, remedy in (
            (Call, "this value is a Python function", "Write it as an expression."),
            (RandomDraw, "this makes a random draw", "Write its mean."),
        ):
            if next(walk(quantity, kind), None):
                raise cannot_export(reason, quantity.place, remedy)


def _moves(scenario: schema.Scenario) -> Iterator[KeyPath]:
    """The path of the hazard of each transition, event and curve, whether or not it has one."""
    for name, process in scenario.processes.items():
        yield from (
            ("processes", name, "partitioned", own, "hazard") for own in process.partitioned
        )
        for label, state in process.states.items():
            path = ("processes", name, "states", label)
            yield from ((*path, "transitions", n, "hazard") for n in range(len(state.transitions)))
            yield from ((*path, "events", event, "hazard") for event in state.events)


def _is_structure(scenario: schema.Scenario, path: KeyPath, number: float, is_time: bool) -> bool:
    """Whether a number is a part of the model's logic, or a default, and so is no input."""
    is_logic = path[0] == "trackers" or "set" in path[-2:-1] or path[-1] == "when"
    if is_logic or math.isinf(number) or (is_time and not number):
        return True
    if number not in (0, 1) or path[0] == "discount":
        return False
    if (path[-1], number) == ("immediate", 1):
        return True
    part: Any = scenario
    for key in path:
        if isinstance(part, schema.Schedule) or (path[0] == "population" and key == "value"):
            return False
        if isinstance(part, dict | list):
            part = part[key] if isinstance(part, list) or key in part else None  # type: ignore[index]
        else:
            part = getattr(part, str(key), None)
    return part is None
