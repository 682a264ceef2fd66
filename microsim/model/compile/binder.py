"""Resolve the names in a scenario's expressions for one strategy, collecting what is wrong."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from microsim.errors import InputError, Place, Problem
from microsim.model.checks.catalogue import placed
from microsim.model.compile.functions import bind_function
from microsim.model.compile.names import BROKEN, ScenarioNames, described, level, not_allowed
from microsim.model.compile.names import MayRead as MayRead
from microsim.model.compile.syntax import GRAMMAR_WORDS, ExpressionError
from microsim.model.compile.tables.functions import Tables
from microsim.model.ir.call import Call
from microsim.model.ir.expressions import (
    ONE,
    AttributeValue,
    ByDraw,
    Expression,
    Number,
    ParameterValue,
    Stated,
    Variable,
    value_of,
)
from microsim.model.ir.missing import why_missing
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.scopes import DRAW
from microsim.model.ir.strategy import Constraint, Fault
from microsim.model.ir.timings.cycles import BoundCycle
from microsim.model.ir.traversal import Element, Together, walk
from microsim.model.variant import Variant
from microsim.numeric import NON_NEGATIVE, Domain
from microsim.scenario import schema
from microsim.scenario.document import KeyPath, Origins
from microsim.scenario.files import Files
from microsim.scenario.samples import Sample
from microsim.scenario.schema.objects import Function
from microsim.units import PER_YEAR


class Binder:
    """Compiles the values that a scenario states, as one strategy sees them or with no strategy.

    The shape of what it builds must not depend on a parameter's value, which may be changed later.
    So a test of values goes through `require`, and any other use of one through `settle`.
    """

    def __init__(
        self,
        scenario: schema.Scenario,
        strategy: str | None,
        origins: Origins,
        files: Files,
        variant: Variant | None = None,
    ) -> None:
        self.scenario, self.strategy, self.origins, self.files = scenario, strategy, origins, files
        self.variant = variant or Variant()
        self.per_year = PER_YEAR[scenario.time_unit]
        self.problems: list[Problem] = []
        self.warnings: list[Problem] = []
        self.stated: list[Stated] = []
        self.constraints: list[Constraint] = []
        self.settled: set[str] = set()
        """The parameters whose values have decided the shape of the model."""
        self.shaping: list[Element] = []
        """The values on which the expressions that were compiled depend without naming them."""
        self.coefficients: dict[str, dict[str, float]] = {}
        """The coefficients of each fit that has been read, by the fit's label."""
        self.stated_ranges: dict[str, tuple[float, float]] = {}
        """The `lower` and `upper` of each parameter that states them."""
        self.samples: dict[str, Sample] = {}
        """The posterior samples of tables and curves that have been read, by their labels."""
        self.labels: dict[str, tuple[str, ...]] = {}
        """The texts of each categorical attribute, and of each tracker that holds text."""
        self.first_draws: dict[str, str] = {}
        """The place of each value that draws at the patient's start, by the name of its draws."""
        self.tables = Tables(self)
        self.requirements: list[Quantity] = []
        # These are bound before the processes, which need them.
        self.cycle: BoundCycle | None = None
        self.horizon, self.follow_on = 1.0, 0.0
        self._overrides = scenario.strategies[strategy].set if strategy is not None else {}
        self._parameters: dict[tuple[KeyPath, str | None], Expression] = {}
        self._resolving: list[KeyPath] = []

    @property
    def in_cycles(self) -> bool:
        """Whether time moves in cycles, by the scenario's choice or by the run's."""
        return bool(self.scenario.cycle or self.variant.cycle_length)

    def place(self, path: KeyPath) -> Place:
        return self.origins.place(path)

    def problem(self, path: KeyPath, cause: str, remedy: str) -> None:
        """Note a fault of the part at `path`. Compiling goes on, so that one pass finds all."""
        self.problems.append(Problem(self.place(path), cause, remedy))

    def warn(self, path: KeyPath, found: Iterable[Problem]) -> None:
        """Note what one of the checks in `model/checks/` has found about the part at `path`."""
        self.warnings += placed(found, self.place(path))

    def require(self, path: KeyPath, test: Callable[..., Fault], *arguments: object) -> bool:
        """Whether `test(*arguments)` finds no fault. It is kept, to be tried on any new values."""
        self.constraints.append(constraint := Constraint(test, arguments, self.place(path)))
        self.problems += filter(None, [constraint.problem])
        return constraint.problem is None

    def settle(self, *values: Element, shapes: bool = True) -> None:
        """Note that these values decide the model's shape, so that others need a new compilation.

        Without `shapes`, they decide only what the passes can leave out.
        """
        self.shaping += values * shapes
        self.settled.update(p.name for p in walk(Together(values), ParameterValue) if p.is_slot)

    def are_equal(self, a: Expression, b: Expression) -> bool:
        """Whether two values are the same number. If they are, both are settled."""
        if equal := a.constant is not None and a.constant == b.constant:
            self.settle(a, b)
        return equal

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note the problems of a data file and carry on."""
        try:
            yield
        except InputError as error:
            self.problems.extend(error.problems)

    def keys_fit(
        self, given: set[str], required: set[str], optional: set[str], path: KeyPath, what: str
    ) -> bool:
        """Whether a part that has several forms has the keys of the form that it chose."""
        remedy = f"It takes: {', '.join([*sorted(required), *sorted(optional)])}."
        for key in sorted(given - required - optional):
            self.problem((*path, key), f"'{key}' does not belong to {what}", remedy)
        for key in sorted(required - given):
            self.problem(path, f"{what} needs '{key}'", remedy)
        return required <= given <= required | optional

    def expression(
        self, value: float | str, path: KeyPath, may_read: MayRead, process: str | None = None
    ) -> Expression:
        """Compile a value of the model. `process` owns its clocks if `path` does not lie in one."""
        self.stated.append(stated := self._stated(value, path, may_read, process))
        return stated

    def hazard_function(self, function: Function, path: KeyPath, t: Expression) -> Quantity:
        """Compile a hazard that is a function of `t` and of the scenario's names."""
        found = self.translate(function, path, str(path[1]), t=t)
        if isinstance(found, Call) and "t" not in found.function.names:
            cause = "a hazard that is a function needs the argument `t`"
            self.problem(path, cause, "Write it as `lambda t, age: ...`, or give a `rate`.")
        self.stated.append(stated := Stated((found,), path))
        return Quantity(stated, NON_NEGATIVE, self.place(path))

    def table_cell(self, value: float | str, path: KeyPath) -> Expression:
        """Compile a cell of a table that is written in the scenario."""
        with self._defining(path, value):
            return self._stated(value, path, MayRead.CLOCKS, None)

    def may_be_read(self, value: Element, text: str, path: KeyPath, may_read: MayRead) -> bool:
        """Whether the value keeps within `may_read`. If it does not, the problem is noted."""
        variables = sorted(walk(value, Variable), key=lambda variable: variable.key)
        worst = max((v for v in variables if v.key in value.reads), key=level, default=BROKEN)
        if level(worst) > may_read:
            reading = f"'{text}' reads {described(worst, value)}"
            self.problem(path, *not_allowed(reading, worst, path, may_read))
        return level(worst) <= may_read

    def quantity(
        self,
        value: float | str,
        path: KeyPath,
        domain: Domain,
        may_read: MayRead,
        process: str | None = None,
    ) -> Quantity:
        """Compile a value that must lie in `domain`."""
        expression = self.expression(value, path, may_read, process)
        valid = self.require(path, _out_of_range, expression, value, domain)
        return Quantity(expression if valid else BROKEN, domain, self.place(path))

    def fixed(self, value: float | str, path: KeyPath, domain: Domain) -> float:
        """A number that is the same for all patients and draws. 1 stands in for a faulty one."""
        found = self.quantity(value, path, domain, MayRead.PARAMETERS)
        self.settle(found)
        if DRAW in found.reads:
            remedy = "Remove the distribution behind it."
            self.problem(path, "this cannot differ between draws", remedy)
        return 1.0 if found.constant is None else float(found.constant)

    def age(self, path: KeyPath, youngest: float = 0.0) -> Expression:
        """The `age` attribute, which every patient must have from `youngest` up."""
        if "age" not in self.scenario.population or "age" in self.labels:
            remedy = "Add `age` in years to `population`."
            if "age" in self.labels:
                remedy = (
                    "Give `age` in `population` as a number of years, and not as text or bands."
                )
            self.problem(path, "this needs the patient's age", remedy)
            return BROKEN
        domain = Domain(
            f"an age from {youngest:g} to 150 years (a normal takes `min`)", youngest, 150
        )
        requirement = Quantity(AttributeValue("age"), domain, self.place(("population", "age")))
        if requirement not in self.requirements:
            self.requirements.append(requirement)
        return requirement.expression

    def parameter(self, name: str, process: str | None) -> Expression:
        """A parameter as this strategy sees it. A bare clock in its value is that of `process`."""
        path: KeyPath = ("strategies", self.strategy or "", "set", name)
        # In `set: {hr: hr * 0.7}`, the second hr is the scenario's own.
        if is_slot := name not in self._overrides or self._resolving[-1:] == [path]:
            path = ("parameters", name)
        if (path, process) not in self._parameters:
            stated = self.scenario.value_of(name) if is_slot else self._overrides[name]
            with self._defining(path, name):
                if is_slot and name in self.variant.slots:
                    value = value_of(name, self.variant.slots[name])
                else:
                    value = self.translate(stated, path, process)
            if is_slot and (value.constant is None or value.is_text):
                self.settled.add(name)  # What was built around it need not suit a number.
            self._parameters[path, process] = ParameterValue((value,), path, name, is_slot)
        return self._parameters[path, process]

    def estimates(self, label: str, values: dict[str, float], path: KeyPath) -> list[Expression]:
        """A fit's coefficients, as parameters. Calls with the same `label` mean the same fit."""
        fitted, slots = {f"{label}: {n}": v for n, v in values.items()}, self.variant.slots
        named = {name: self.scenario.overrides.get(name, value) for name, value in fitted.items()}
        self.coefficients[label] = named
        return [ParameterValue((value_of(n, slots.get(n, v)),), path, n) for n, v in named.items()]

    def draw_of(self, sample: Sample, path: KeyPath) -> Expression:
        """Which of a sample's tables or curves applies, as a parameter. It is 0 for their mean."""
        self.samples[sample.label], (name,) = sample, sample.names
        return ParameterValue((value_of(name, self.variant.slots.get(name, 0.0)),), path, name)

    def all_parameters(self) -> dict[str, Expression]:
        """Every parameter, compiled so that unused ones are checked too."""
        names = (n for n in self.scenario.parameters if n.isidentifier() and n not in GRAMMAR_WORDS)
        found = {name: self.translate(name, ("parameters", name)) for name in names}
        for name, value in found.items():
            self.require(("parameters", name), _not_a_number, value)
        return found

    def translate(
        self, value: float | str, path: KeyPath, process: str | None = None, /, **own: Expression
    ) -> Expression:
        """Compile a value without counting it as a part of the model.

        `own` holds any names that only this place has.
        """
        if not isinstance(value, str):
            return Number(value)
        try:
            names = ScenarioNames(self, path, process, own)
            if isinstance(value, Function):
                return bind_function(value, names)
            return self.tables.translate(value, path, names)
        except ExpressionError as error:
            if isinstance(value, Function) or not self.tables.explains(value):
                self.problem(path, *error.args)
        except InputError as error:
            self.problems += error.problems
        return BROKEN

    def _stated(
        self, value: float | str, path: KeyPath, may_read: MayRead, process: str | None
    ) -> Stated:
        found = self.translate(value, path, str(path[1]) if path[0] == "processes" else process)
        if BROKEN.key not in found.reads and (fault := self.tables.misfit(found, value, path)):
            self.problem(path, *fault)
            found = BROKEN
        stated = Stated((found,), path)
        valid = not isinstance(value, str) or (
            self.may_be_read(stated, value, path, may_read) and self.require(path, _missing, found)
        )
        return stated if valid else Stated((BROKEN,), path)

    @contextmanager
    def _defining(self, path: KeyPath, shown: float | str) -> Iterator[None]:
        if path in self._resolving:
            raise ExpressionError(f"'{shown}' is defined in terms of itself", "Break the circle.")
        self._resolving.append(path)
        try:
            yield
        finally:
            self._resolving.pop()


def only_when(condition: Expression, quantity: Quantity, otherwise: Expression | float) -> Quantity:
    """The quantity where the condition holds, and `otherwise` elsewhere."""
    if condition is ONE:
        return quantity
    return replace(quantity, expression=condition.choose(quantity.expression, otherwise))


def _out_of_range(value: Expression, stated: float | str, domain: Domain) -> Fault:
    if value.known is None or domain.holds_all(value.known):
        return None
    draw = int(np.argmin(valid := domain.holds(value.known)))
    cause = f"the value is {np.ravel(value.known)[draw]:g}"
    cause += f" (from '{stated}')" if isinstance(stated, str) else ""
    if not isinstance(drawn := value.folded, ByDraw):
        return cause, f"Make it {domain.description}."
    values = ", ".join(f"{n} = {drawn.drawn_from[n][draw]:g}" for n in sorted(drawn.drawn_from))
    cause += f" in draw {draw}, where {values}; {np.sum(~valid):,} draws have this fault"
    return cause, f"Choose distributions that keep it {domain.description}."


def _missing(value: Expression) -> Fault:
    return why_missing(value, {}, 0) if not value.reads and value.constant is None else None


def _not_a_number(value: Expression) -> Fault:
    return ("the value is NaN", "Give a number.") if value.constant != value.constant else None
