"""A process of a scenario, its states and transitions, and the values that they take."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias

from pydantic import Field

from microsim.scenario.schema.basics import (
    Clock,
    Name,
    Number,
    Part,
    Sourced,
    TableFile,
    Text,
    either,
)
from microsim.scenario.schema.hazard import AnyHazard


class Schedule(TableFile):
    """A value for each reading of a clock. Keys are in `time_unit`, or years of age."""

    steps: dict[Number, Number] = {}
    """Each value holds from its key until the next. The first key is 0."""
    clock: Literal["state", "model", "age", "before_death", "cycles"] = "state"
    """What the keys count. For utilities and costs, `before_death` is the time left to live, and
    `cycles` is the cycles counted in the state."""
    linear: dict[Number, Number] = {}
    """In place of `steps`: values joined by straight lines, and level outside their keys."""
    key: Name | None = None
    """The column of a `file` that holds the times. Default: the first."""
    value: Name | None = None
    """The column of a `file` that holds the values. Default: the only other."""


class UntilAge(Part):
    """A horizon that ends each patient's follow-up at an age."""

    age: Number
    """In years."""


class Case(Part):
    """One of a list of destinations: the first whose `when` holds is taken."""

    to: Shares
    when: Number | None = None


if TYPE_CHECKING:
    Shares: TypeAlias = str | dict[str, float | str]
    Destination: TypeAlias = Shares | list[Case]
    Rate: TypeAlias = float | str | Schedule
    Horizon: TypeAlias = float | str | UntilAge
    Values: TypeAlias = str | list[float | str]
else:
    Shares = either(Name, dict[Name, Number])
    Destination = either(Name, dict[Name, Number], list[Case])
    Rate = either(Number, Schedule)
    Horizon = either(Number, UntilAge)
    Values = either(Name, Name, Annotated[list[Number], Field(min_length=1)])


class Effects(Part):
    """What happens at one instant: lump sums, and new values for trackers."""

    merges = True

    costs: dict[Name, Number] = {}
    qalys: Number | None = None
    set: dict[Name, Number] = {}


class Transition(Sourced):
    """A way out of a state, timed by `hazard`, `immediate`, `probability` or `wait_for`."""

    to: Destination
    hazard: AnyHazard | None = None
    immediate: Number | None = None
    """The probability of leaving at the moment of entry."""
    probability: Rate | None = None
    """In a cycle model, the probability of leaving in a cycle, or "rest"."""
    wait_for: Name | None = None
    """A shared resource."""
    priority: Number | None = None
    clock: Clock | None = None
    hazard_ratio: Rate | None = None
    when: Number | None = None
    normalise: bool = False
    on_transition: Effects = Effects()
    name: Name | None = None
    time_ratio: Number | None = None
    """Multiplies the hazard's times, as in an accelerated failure time model."""
    at_least: AnyHazard | None = None
    """A floor under the hazard, such as a life table. It applies after the hazard ratio."""


class Event(Effects, Sourced):
    """Something that happens without leaving a state: `set` first, and then the lump sums."""

    every: Number | None = None
    """The period, counted from entering the state."""
    first: Number | None = None
    """The time of the first one. Default: one period. Without `every`, it is the only one."""
    hazard: AnyHazard | None = None
    """In place of `every`: the rate at which it recurs."""
    hazard_ratio: Rate | None = None
    """Multiplies the hazard."""
    time_ratio: Number | None = None
    """Multiplies the hazard's times."""
    clock: Clock | None = None
    """The hazard's clock, which the event does not restart. Default: `state`."""
    at_most: Number | None = None
    """How many there can be in one stay."""
    when: Number | None = None
    """It happens only while this is true."""
    at_least: AnyHazard | None = None
    """A floor under the hazard. It applies after the hazard ratio."""


class State(Sourced):
    merges = True

    utility: Rate | None = None
    costs: dict[Name, Rate] = {}
    """Per year, by category."""
    on_entry: Effects = Effects()
    transitions: list[Transition] = []
    death: bool = False
    disutility: Rate | None = None
    """Subtracted after the processes' utilities are multiplied."""
    events: dict[Name, Event] = {}
    """What happens without leaving the state, such as doses and adverse events."""
    label: Text | None = None
    """What reports call it."""


class SurvivalCurve(Sourced):
    """The time from the start until a patient is past a state of a partitioned process."""

    merges = True

    hazard: AnyHazard
    """On the model clock."""
    hazard_ratio: Rate | None = None
    """Multiplies the hazard."""
    time_ratio: Number | None = None
    """Multiplies the hazard's times."""
    at_least: AnyHazard | None = None
    """A floor under the hazard, such as a life table. It applies after the hazard ratio."""


class Process(Sourced):
    merges = True

    start: Destination | None = None
    states: dict[Name, State] = Field(min_length=1)
    partitioned: dict[Name, SurvivalCurve] = {}
    """In place of `start` and transitions: the living states in order, each with the curve of
    being in that state or an earlier one."""
