"""What the names in an expression stand for."""

from __future__ import annotations

import enum
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Protocol

from microsim.errors import suggest
from microsim.model.compile.syntax import PROCESS_CLOCKS, ExpressionError
from microsim.model.compile.tables.functions import Tables
from microsim.model.draws import SAMPLERS
from microsim.model.expressions import (
    ARRIVAL,
    NOW,
    ONE,
    RANDOM,
    ZERO,
    Expression,
    apply,
    constant,
    entry_time_of,
    state_of,
    variable,
)
from microsim.model.lookup import call
from microsim.scenario.document import KeyPath
from microsim.scenario.schema import Scenario

CLOCKS = ("time", "current_age", *PROCESS_CLOCKS)
_TRUTH = {"true": ONE, "false": ZERO}
RESERVED = (*CLOCKS, *_TRUTH, "arrival_time", "rest")


class MayRead(enum.IntEnum):
    """How much an expression may read. Each level includes those before it."""

    PARAMETERS = 0
    ATTRIBUTES = 1
    TRACKERS = 2
    HISTORY = 3
    """States and entry times: all that stands still between events."""
    CLOCKS = 4


class _Binder(Protocol):
    scenario: Scenario
    labels: dict[str, tuple[str, ...]]
    drifting: frozenset[str]
    per_year: float
    tables: Tables

    def parameter(self, name: str, process: str | None) -> Expression: ...

    def age(self, path: KeyPath) -> Expression: ...


@dataclass(frozen=True)
class ScenarioNames:
    """Resolves the names in the expression at `path`, whose clocks are those of `process`."""

    binder: _Binder
    path: KeyPath
    process: str | None
    _draws: list[str] = field(default_factory=list)

    def value(self, name: str) -> Expression:
        scenario = self.binder.scenario
        if category := self.category(name):
            return self.binder.tables.as_text(*category)
        if name in scenario.parameters:
            return self.binder.parameter(name, self.process)
        if name in scenario.population or name in scenario.trackers:
            return variable(name)
        if name in _TRUTH:
            return _TRUTH[name]
        if name == "arrival_time":
            if scenario.arrivals is None:
                raise ExpressionError(
                    "only an open population has arrival times", "Add `arrivals`."
                )
            return variable(ARRIVAL)
        if name in CLOCKS:
            return self.clock(name, self.process or next(iter(scenario.processes)))
        if any(name in process.states for process in scenario.processes.values()):
            raise ExpressionError(f"'{name}' is a state, not a number", f'Quote it: "{name}".')
        known = [*scenario.parameters, *scenario.population, *scenario.trackers]
        raise ExpressionError(
            f"unknown name '{name}'", suggest(name, [*known, *scenario.processes, *CLOCKS])
        )

    def text(self, text: str) -> Expression:
        return self.binder.tables.text(text)

    def tables(self) -> Collection[str]:
        return self.binder.tables.functions

    def drifting(self) -> Collection[str]:
        return self.binder.drifting

    def look_up(self, function: str, keys: list[Expression]) -> Expression:
        return self.binder.tables.look_up(function, keys)

    def category(self, name: str) -> tuple[Expression, tuple[str, ...]] | None:
        if process := self.binder.scenario.processes.get(name):
            return variable(state_of(name)), tuple(process.states)
        labels = self.binder.labels.get(name)
        return (variable(name), labels) if labels else None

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
        if fault := sampler.fault(arguments):
            raise ExpressionError(f"{distribution}() has impossible arguments", fault)
        self._draws.append(distribution)
        owner = ".".join(map(str, self.path[-2:]))
        return call(sampler, variable(f"{RANDOM} {owner} #{len(self._draws)}>"), *arguments)

    def clock(self, name: str, process: str) -> Expression:
        processes = self.binder.scenario.processes
        if process not in processes:
            raise ExpressionError(f"unknown process '{process}'", suggest(process, processes))
        now, entry = variable(NOW), variable(entry_time_of(process))
        if name == "time_in_state":
            return apply("-", now, entry)
        time = entry if name.startswith("entry") else now
        if name.endswith("age"):
            years = apply("/", time, constant(self.binder.per_year))
            return apply("+", self.binder.age(self.path), years)
        return time


def described(scenario: Scenario, name: str, text: str, readers: Collection[str]) -> str:
    """A variable that `text` reads, in the user's words. `readers` are parameters that read it."""
    words = re.findall(r"\w+", text)
    clocks = ("time", "current_age", "time_in_state") if name == NOW else PROCESS_CLOCKS
    clock = next((f"`{word}`" for word in words if word in clocks), "")
    states = {state_of(process): process for process in scenario.processes}
    if name in scenario.population or name in scenario.trackers:
        what = f"the {'tracker' if name in scenario.trackers else 'attribute'} '{name}'"
    elif name in states:
        what = f"the state of the process '{states[name]}'"
    elif name == NOW:
        what = f"the running clock {clock}" if clock else "a running clock"
    elif name in map(entry_time_of, scenario.processes):
        what = clock or "the time of entering a state"
    else:
        what = "`arrival_time`" if name == ARRIVAL else "a random draw"
    through = next((word for word in words if word in readers), None)
    return f"{what} through the parameter '{through}'" if through else what


def not_allowed(reading: str, name: str, path: KeyPath, may_read: MayRead) -> tuple[str, str]:
    """The cause and remedy for a `reading` of the variable `name` that is beyond `may_read`."""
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
        return f"{reading}, but this must be one number for all patients", remedy
    remedy = "Use only numbers, parameters and attributes."
    if may_read == MayRead.TRACKERS:
        remedy = "Use only numbers, parameters, attributes and trackers."
    if name == NOW and len(path) > 1 and path[0] in ("trackers", "population"):
        remedy = (
            f"For a value that changes with time, move '{path[1]}' to `parameters`: a parameter "
            "may read a running clock."
        )
    return f"{reading}, but this value is worked out once, before the patient starts", remedy


def drifting_trackers(scenario: Scenario) -> frozenset[str]:
    """Those with a `set` such as `a1c + 0.1`. Counting by whole numbers is exact, and left out."""
    return frozenset(
        name
        for process in scenario.processes.values()
        for state in process.states.values()
        for effects in (
            state.on_entry,
            *state.events.values(),
            *(transition.on_transition for transition in state.transitions),
        )
        for name, value in effects.set.items()
        if name in re.findall(r"\w+", str(value))
        and not re.fullmatch(r"\w+ *[-+] *\d+", str(value))
    )


def _may_draw(path: KeyPath) -> bool:
    """Whether the value here is worked out once, at a definite moment of a patient's life."""
    match path:
        case (
            ("population" | "trackers", *_)
            | ("processes", _, "states", _, "on_entry", *_)
            | ("processes", _, "states", _, "transitions", _, "on_transition", *_)
            | ("processes", _, "states", _, "events", _, "costs" | "qalys" | "set", *_)
        ):
            return True
    return False
