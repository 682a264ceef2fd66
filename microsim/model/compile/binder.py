"""Resolve the names in a scenario's expressions for one strategy, collecting what is wrong."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from microsim.errors import InputError, Place, Problem
from microsim.model.compile.names import MayRead as MayRead
from microsim.model.compile.names import ScenarioNames, described, drifting_trackers, not_allowed
from microsim.model.compile.syntax import GRAMMAR_WORDS, ExpressionError
from microsim.model.compile.tables.functions import Tables
from microsim.model.cycles import Cycle
from microsim.model.draws import Draw
from microsim.model.expressions import (
    ARRIVAL,
    DRAW,
    NOW,
    RANDOM,
    Expression,
    apply,
    constant,
    drawn,
    variable,
)
from microsim.model.quantities import Quantity
from microsim.model.variant import Variant
from microsim.numeric import Domain, Floats
from microsim.scenario import schema
from microsim.scenario.document import KeyPath, Origins
from microsim.scenario.files import Files
from microsim.units import PER_YEAR

_BROKEN = variable("<broken>")
"""Stands in for an expression with a fault, so that the checks after it stay quiet."""


@dataclass
class Findings:
    """What binding has found."""

    problems: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    parameters_read: set[str] = field(default_factory=set)
    own_values_read: set[str] = field(default_factory=set)
    """Those read at the scenario's own value, which a strategy's `set` may hide."""
    expressions_read: set[tuple[str, KeyPath, str | None]] = field(default_factory=set)
    """Each one's text and path, and the process whose clocks it reads."""
    estimates: dict[str, tuple[dict[str, float], Floats]] = field(default_factory=dict)
    """By fit, its coefficients and their covariance."""


class Binder:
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
        self.findings = Findings()
        self.labels: dict[str, tuple[str, ...]] = {}
        """Of each categorical attribute, and each tracker that holds text."""
        self.drifting = drifting_trackers(scenario)
        self.tables = Tables(self)
        self.requirements: list[Quantity] = []
        # What is bound before the processes, whose values are checked against it.
        self.attributes: dict[str, Draw] = {}
        self.trackers: dict[str, Quantity] = {}
        self.cycle: Cycle | None = None
        self.horizon, self.follow_on = 1.0, 0.0
        self._overrides = scenario.strategies[strategy].set if strategy is not None else {}
        self._parameters: dict[tuple[KeyPath, str | None], Expression] = {}
        self._resolving: list[KeyPath] = []

    def place(self, path: KeyPath) -> Place:
        return self.origins.place(path)

    def problem(self, path: KeyPath, cause: str, remedy: str) -> None:
        self.findings.problems.append(Problem(self.place(path), cause, remedy))

    def warn(self, path: KeyPath, cause: str, remedy: str) -> None:
        self.findings.warnings.append(Problem(self.place(path), cause, remedy))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note the problems of a data file and carry on."""
        try:
            yield
        except InputError as error:
            self.findings.problems.extend(error.problems)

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
        """Compile a value. `process` owns its clocks where `path` does not lie in one."""
        process = str(path[1]) if path[0] == "processes" else process
        expression = self._translate(value, path, process)
        if expression is not _BROKEN and (fault := self.tables.misfit(expression, value, path)):
            self.problem(path, *fault)
            return _BROKEN
        if unknown := [name for name in expression.reads if self.level(name) > may_read]:
            self.refuse_reading(str(value), max(sorted(unknown), key=self.level), path, may_read)
            return _BROKEN
        return expression

    def refuse_reading(self, text: str, name: str, path: KeyPath, may_read: MayRead) -> None:
        """Note that the expression `text` reads the variable `name`, which is beyond `may_read`."""
        readers = {
            str(at[-1]) for (at, _), value in self._parameters.items() if name in value.reads
        }
        cause = f"'{text}' reads {described(self.scenario, name, text, readers)}"
        self.problem(path, *not_allowed(cause, name, path, may_read))

    def table_cell(self, value: float | str, path: KeyPath) -> Expression:
        if path in self._resolving:
            raise ExpressionError(f"'{value}' is defined in terms of itself", "Break the circle.")
        self._resolving.append(path)
        try:
            return self.expression(value, path, MayRead.CLOCKS)
        finally:
            self._resolving.pop()

    def expression_without_reading(self, value: float | str, path: KeyPath) -> Expression:
        """Compile a value for a check, without counting its parameters as used by the model."""
        findings = self.findings
        before = (
            set(findings.parameters_read),
            set(findings.own_values_read),
            dict(self._parameters),
        )
        read, findings.expressions_read = findings.expressions_read, set()
        expression = self._translate(value, path, None)
        findings.parameters_read, findings.own_values_read, self._parameters = before
        findings.expressions_read = read
        return expression

    def quantity(
        self,
        value: float | str,
        path: KeyPath,
        domain: Domain,
        may_read: MayRead,
        process: str | None = None,
    ) -> Quantity:
        expression = self.expression(value, path, may_read, process)
        known = expression.constant if expression.by_draw is None else expression.by_draw
        if known is None or np.all(valid := domain.holds(known)):
            return Quantity(expression, domain, self.place(path), checked=known is not None)
        draw = int(np.argmin(valid))
        cause = f"the value is {np.ravel(known)[draw]:g}"
        cause += f" (from '{value}')" if isinstance(value, str) else ""
        remedy = f"Make it {domain.description}."
        if expression.by_draw is not None:
            values = ", ".join(
                f"{n} = {self.variant.draws[n][draw]:g}" for n in sorted(expression.drawn_from)
            )
            cause += f" in draw {draw}, where {values}; {np.sum(~valid):,} draws have this fault"
            remedy = f"Choose distributions that keep it {domain.description}."
        self.problem(path, cause, remedy)
        return Quantity(_BROKEN, domain, self.place(path))

    def fixed(self, value: float | str, path: KeyPath, domain: Domain) -> float:
        """A number that is the same for all patients and draws. 1 stands in for a faulty one."""
        found = self.quantity(value, path, domain, MayRead.PARAMETERS).expression
        if found.by_draw is not None:
            self.problem(
                path, "this cannot differ between draws", "Remove the distribution behind it."
            )
        return 1.0 if found.constant is None else float(found.constant)

    def age(self, path: KeyPath, youngest: float = 0.0) -> Expression:
        """The `age` attribute, which every patient must have from `youngest` up."""
        if "age" not in self.scenario.population or "age" in self.labels:
            self.problem(
                path, "this needs the patient's age", "Add `age` in years to `population`."
            )
            return _BROKEN
        domain = Domain(
            f"an age from {youngest:g} to 150 years (a normal takes `min`)", youngest, 150
        )
        requirement = Quantity(variable("age"), domain, self.place(("population", "age")))
        if requirement not in self.requirements:
            self.requirements.append(requirement)
        return requirement.expression

    def parameter(self, name: str, process: str | None) -> Expression:
        """A parameter is written out where it is used, so it may itself be an expression."""
        self.findings.parameters_read.add(name)
        path: KeyPath = ("strategies", self.strategy or "", "set", name)
        # In `set: {hr: hr * 0.7}`, the second hr is the scenario's own.
        if name in self._overrides and self._resolving[-1:] != [path]:
            value = self._overrides[name]
        else:
            self.findings.own_values_read.add(name)
            if name in self.variant.draws:
                return drawn(self.variant.draws[name], frozenset([name]))
            path, value = ("parameters", name), self.scenario.value_of(name)
        if path in self._resolving:
            raise ExpressionError(f"'{name}' is defined in terms of itself", "Break the circle.")
        if (path, process) not in self._parameters:
            self._resolving.append(path)
            try:
                self._parameters[path, process] = self._translate(value, path, process)
            finally:
                self._resolving.pop()
        return self._parameters[path, process]

    def estimates(
        self, label: str, values: dict[str, float], covariance: Floats
    ) -> list[Expression]:
        """A fit's coefficients, which vary together when parameters are drawn.

        Calls with the same `label` mean the same fit.
        """
        named = {f"{label}: {name}": value for name, value in values.items()}
        self.findings.estimates[label] = named, covariance
        draws = self.variant.draws
        return [
            drawn(draws[n], frozenset([n])) if n in draws else constant(v) for n, v in named.items()
        ]

    def all_parameters(self) -> dict[str, Expression]:
        """Every parameter, compiled so that unused ones are checked, but not counted as used."""
        found = {}
        for name in (
            n for n in self.scenario.parameters if n.isidentifier() and n not in GRAMMAR_WORDS
        ):
            found[name] = self.expression_without_reading(name, ("parameters", name))
            if (value := found[name].constant) is not None and value != value:
                self.problem(("parameters", name), "the value is NaN", "Give a number.")
        return found

    def _translate(self, value: float | str, path: KeyPath, process: str | None) -> Expression:
        if not isinstance(value, str):
            return constant(value)
        self.findings.expressions_read.add((value, path, process))
        try:
            return self.tables.translate(value, path, ScenarioNames(self, path, process))
        except ExpressionError as error:
            if not self.tables.explains(value):
                self.problem(path, *error.args)
        except InputError as error:
            self.findings.problems.extend(error.problems)
        return _BROKEN

    def level(self, name: str) -> MayRead:
        if name in self.scenario.population or name == ARRIVAL or name.startswith(RANDOM):
            return MayRead.ATTRIBUTES
        if name in self.scenario.trackers:
            return MayRead.TRACKERS
        if name in (DRAW, _BROKEN.variable):
            return MayRead.PARAMETERS
        return MayRead.CLOCKS if name == NOW else MayRead.HISTORY


def only_when(condition: Expression, quantity: Quantity, otherwise: Expression) -> Quantity:
    expression = apply("if", condition, quantity.expression, otherwise)
    return replace(
        quantity, expression=expression, checked=quantity.checked and _defined(condition)
    )


def _defined(expression: Expression) -> bool:
    """Whether it cannot be NaN, as a logarithm or a key with no row can."""
    if expression.operation in ("/", "//", "%", "**", "log", "sqrt", "table"):
        return False
    return all(map(_defined, expression.operands))
