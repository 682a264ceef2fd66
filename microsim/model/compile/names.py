"""What the names in an expression stand for."""

from __future__ import annotations

import enum
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from microsim.errors import InputError, suggest
from microsim.model.compile.syntax import PROCESS_CLOCKS, ExpressionError
from microsim.model.compile.tables.functions import Tables
from microsim.model.ir.distributions import SAMPLERS, RandomDraw
from microsim.model.ir.expressions import (
    ARRIVAL_TIME,
    ONE,
    TIME,
    ZERO,
    AttributeValue,
    ClockReading,
    EntryTime,
    Expression,
    Named,
    ParameterValue,
    RandomNumber,
    StateOf,
    TrackerValue,
    Variable,
    entry_time_of,
    state_of,
)
from microsim.model.ir.strategy import Fault
from microsim.model.ir.traversal import Element, walk
from microsim.scenario.document import KeyPath
from microsim.scenario.schema import Scenario
from microsim.units import PER_YEAR

CLOCKS = ("time", "current_age", *PROCESS_CLOCKS)
CALENDAR_YEAR = "calendar_year"
"""A clock whose name is not reserved, so that a scenario's own name comes first."""
NO_CALENDAR = "this needs the calendar year in which the model starts", "Add `start_year`."
_TRUTH = {"true": ONE, "false": ZERO}
RESERVED = (*CLOCKS, *_TRUTH, "arrival_time", "rest")
BROKEN = Variable("<broken>")
"""This stands in for an expression with a fault, so that the checks after it stay quiet."""


class MayRead(enum.IntEnum):
    """How much an expression may read. Each level includes those before it."""

    PARAMETERS = 0
    ATTRIBUTES = 1
    TRACKERS = 2
    HISTORY = 3
    """This adds states and entry times, and so is all that stands still between events."""
    CLOCKS = 4


class _Resolver(Protocol):
    scenario: Scenario
    labels: dict[str, tuple[str, ...]]
    per_year: float
    tables: Tables
    first_draws: dict[str, str]

    def parameter(self, name: str, process: str | None) -> Expression: ...

    def age(self, path: KeyPath) -> Expression: ...

    def require(self, path: KeyPath, test: Callable[..., Fault], *arguments: object) -> bool: ...


@dataclass(frozen=True)
class ScenarioNames:
    """Resolves the names in the expression at `path`, whose clocks are those of `process`."""

    binder: _Resolver
    path: KeyPath
    process: str | None
    own: Mapping[str, Expression] = field(default_factory=dict)
    """Names that only this place has, such as a hazard's `t`."""
    _draws: list[str] = field(default_factory=list)

    def value(self, name: str) -> Expression:
        scenario = self.binder.scenario
        if name in self.own:
            return self.own[name]
        if category := self.category(name):
            return self.binder.tables.as_text(*category)
        if name in scenario.parameters:
            return self.binder.parameter(name, self.process)
        if name in scenario.population or name in scenario.trackers:
            return self.code_of(name)
        if name in _TRUTH:
            return _TRUTH[name]
        if name == "arrival_time":
            if scenario.arrivals is None:
                raise ExpressionError(
                    "only an open population has arrival times", "Add `arrivals`."
                )
            return ARRIVAL_TIME
        if name in (*CLOCKS, CALENDAR_YEAR):
            return self.clock(name, self.process or next(iter(scenario.processes)), is_bare=True)
        if any(name in process.states for process in scenario.processes.values()):
            raise ExpressionError(f"'{name}' is a state, not a number", f'Quote it: "{name}".')
        known = [*scenario.parameters, *scenario.population, *scenario.trackers]
        raise ExpressionError(
            f"unknown name '{name}'", suggest(name, [*known, *scenario.processes, *CLOCKS])
        )

    def knows(self, name: str) -> bool:
        """Whether the name is one of the scenario's own, or a clock."""
        own = self.binder.scenario
        sections = own.parameters, own.population, own.trackers, own.processes, CLOCKS, self.own
        return name in ("arrival_time", CALENDAR_YEAR) or any(
            name in section for section in sections
        )

    def text(self, text: str) -> Expression:
        return self.binder.tables.text(text)

    def tables(self) -> Collection[str]:
        return self.binder.tables.functions

    def look_up(self, function: str, keys: list[Expression]) -> Expression:
        return self.binder.tables.look_up(function, keys)

    def category(self, name: str) -> tuple[Expression, tuple[str, ...]] | None:
        if process := self.binder.scenario.processes.get(name):
            return state_of(name), tuple(process.states)
        labels = self.binder.labels.get(name)
        return (self.code_of(name), labels) if labels else None

    def code_of(self, name: str) -> Variable:
        """The variable that holds an attribute, a tracker or a process's state."""
        if name in self.binder.scenario.processes:
            return state_of(name)
        return TrackerValue(name) if name in self.binder.scenario.trackers else AttributeValue(name)

    def draw(self, distribution: str, arguments: list[Expression]) -> Expression:
        sampler = SAMPLERS[distribution]
        if not _may_draw(self.path):
            remedy = (
                "Draw in an attribute, a tracker's first value, a `set` or a lump sum, and read "
                "that here. For an uncertain input, give a parameter a `distribution`."
            )
            raise ExpressionError(
                f"{distribution}() is a random draw, and none may be here", remedy
            )
        if len(arguments) != len(sampler.domains):
            remedy = (
                f"Write {distribution}({', '.join(sampler.domains)}). Inside {{ }}, quote an "
                "expression that holds a comma."
            )
            raise ExpressionError(f"{distribution}() has the wrong arguments", remedy)
        if not self.binder.require(self.path, _impossible, distribution, *arguments):
            raise InputError
        self._draws.append(distribution)
        number = RandomNumber(f"<random {self._name_of_draws()} #{len(self._draws)}>")
        return RandomDraw((number, *arguments), distribution)

    def _name_of_draws(self) -> str:
        """What tells this value's random numbers from others that are drawn at the same moment.

        Its last two keys usually do, as in `costs.drug`. They do not for `on_death`, which is paid
        with a state's own lump sums, or for a second attribute that draws in its `hazard.rate`.
        """
        short, whole = (".".join(map(str, keys)) for keys in (self.path[-2:], self.path))
        if self.path[0] in ("population", "trackers"):
            return short if self.binder.first_draws.setdefault(short, whole) == whole else whole
        return whole if self.path[0] == "on_death" else short

    def clock(self, name: str, process: str, is_bare: bool = False) -> Expression:
        processes = self.binder.scenario.processes
        if process not in processes:
            raise ExpressionError(f"unknown process '{process}'", suggest(process, processes))
        time: Expression = entry_time_of(process) if name in ("entry_time", "entry_age") else TIME
        if name == "time_in_state":
            time = TIME - entry_time_of(process)
        elif name in ("current_age", "entry_age"):
            time = self.binder.age(self.path) + time / self.binder.per_year
        elif name == CALENDAR_YEAR:
            if (start := calendar_start(self.binder.scenario)) is None:
                raise ExpressionError(*NO_CALENDAR)
            time = start + time / self.binder.per_year
        return ClockReading((time,), name, process, is_bare)


def calendar_start(scenario: Scenario) -> Expression | None:
    """The calendar year, with its fraction, at a patient's start. None without a `start_year`."""
    if scenario.start_year is None:
        return None
    arrival = ARRIVAL_TIME if scenario.arrivals else ZERO
    return arrival / PER_YEAR[scenario.time_unit] + scenario.start_year


def level(variable: Variable) -> MayRead:
    """The least that an expression must be allowed to read in order to read this variable."""
    if isinstance(variable, AttributeValue | RandomNumber) or variable == ARRIVAL_TIME:
        return MayRead.ATTRIBUTES
    if isinstance(variable, TrackerValue):
        return MayRead.TRACKERS
    return {BROKEN: MayRead.PARAMETERS, TIME: MayRead.CLOCKS}.get(variable, MayRead.HISTORY)


def described(variable: Variable, reader: Element) -> str:
    """A variable in the user's words, with the clock or parameter by which `reader` reads it."""
    named = walk(reader, Named, stop=(ClockReading, ParameterValue))
    through = [node for node in named if variable.key in node.reads]
    clock = next((f"`{node.kind}`" for node in through if isinstance(node, ClockReading)), "")
    match variable:
        case AttributeValue(key=name):
            what = f"the attribute '{name}'"
        case TrackerValue(key=name):
            what = f"the tracker '{name}'"
        case StateOf(process=process):
            what = f"the state of the process '{process}'"
        case EntryTime():
            what = clock or "the time of entering a state"
        case RandomNumber():
            what = "a random draw"
        case _ if variable == TIME:
            what = f"the running clock {clock}" if clock else "a running clock"
        case _:
            what = "`arrival_time`"
    parameter = next((node.name for node in through if isinstance(node, ParameterValue)), None)
    return f"{what} through the parameter '{parameter}'" if parameter else what


def not_allowed(
    reading: str, variable: Variable, path: KeyPath, may_read: MayRead
) -> tuple[str, str]:
    """The cause and remedy for a `reading` of a variable that is beyond `may_read`."""
    if may_read == MayRead.HISTORY:
        remedy = "Use `entry_time` or `entry_age`, which stand still, or a tracker."
        if path[-1] == "when":
            remedy += " A transition with only `to` and `when` may wait for a running clock."
        elif {"hazard", "time_ratio", "at_least"}.intersection(path):
            remedy = (
                "Put what changes with time in a `hazard_ratio`, or use a hazard family on that "
                "clock. `entry_time` and `entry_age` stand still."
            )
        return f"{reading}, but this value would be frozen at the last event", remedy
    if may_read == MayRead.PARAMETERS:
        remedy = "Use only numbers, and parameters that do not depend on the patient or the time."
        if path[0] == "discount":
            remedy = "For a rate that changes, write `{steps: {0: 0.025, 30: 0.015}}`, by year."
        return f"{reading}, but this must be one number for all patients", remedy
    remedy = "Use only numbers, parameters and attributes."
    if may_read == MayRead.TRACKERS:
        remedy = "Use only numbers, parameters, attributes and trackers."
    if variable == TIME and len(path) > 1 and path[0] in ("trackers", "population"):
        remedy = (
            f"For a value that changes with time, move '{path[1]}' to `parameters`: a parameter "
            "may read a running clock."
        )
    return f"{reading}, but this value is worked out once, before the patient starts", remedy


def _impossible(distribution: str, *arguments: Expression) -> Fault:
    remedy = SAMPLERS[distribution].fault(*arguments)
    return (f"{distribution}() has impossible arguments", remedy) if remedy else None


def _may_draw(path: KeyPath) -> bool:
    """Whether the value here is worked out once, at a definite moment of a patient's life."""
    match path:
        case (
            ("population" | "trackers" | "on_death", *_)
            | ("processes", _, "states", _, "on_entry", *_)
            | ("processes", _, "states", _, "transitions", _, "on_transition", *_)
            | ("processes", _, "states", _, "events", _, "costs" | "qalys" | "set", *_)
        ):
            return True
    return False
