"""A scenario, its processes and its strategies."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from pydantic import Field, model_validator

from microsim.scenario.schema.appraisal import Appraisal
from microsim.scenario.schema.basics import (
    UNLISTED,
    Clock,
    Name,
    Number,
    Part,
    Sourced,
    TableFile,
    Text,
    either,
)
from microsim.scenario.schema.cohort import Cohort
from microsim.scenario.schema.cycle import Cycle
from microsim.scenario.schema.hazard import AnyHazard
from microsim.scenario.schema.inputs import AnyAttribute, AnyParameter, AnyTracker, Joint, Parameter
from microsim.scenario.schema.table import Table
from microsim.scenario.schema.tree import ALONE, Node
from microsim.scenario.schema.visits import Visits
from microsim.units import TimeUnit

FORMAT = 1
"""The version of the scenario file format."""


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


class Supply(Part):
    rate: Rate
    """Poisson arrivals in a unit of time. One that finds nobody waiting is lost."""


class Resource(Sourced):
    """A `supply` is used up. A `capacity` is held until the patient leaves the state it led to."""

    merges = True

    supply: Supply | None = None
    capacity: Number | None = None
    priority: Number | None = None
    """The highest is served first, and equals in order of joining."""


class Arrivals(Sourced):
    """An open population. Each patient is followed for the horizon from their own arrival."""

    merges = True

    rate: Rate
    period: Number | None = None
    """The calendar time that is reported. Default: the horizon."""
    warm_up: Number = 0.0
    initial: Number = 0.0
    """Patients who arrive together at calendar time 0."""


class Orderings(Part):
    """Every way to give different values, in order, to some parameters."""

    of: Values
    """The values, or a table whose keys they are."""
    set: list[Name] = Field(min_length=1)
    """The parameters that take them."""


class Strategy(Sourced):
    merges = True

    set: dict[Name, Number] = {}
    start: dict[Name, Destination] = {}
    resources: dict[Name, Resource] = {}
    label: Text | None = None
    """What reports call it."""
    rows: Name | None = None
    """Makes it a family, with a member for each row of this table. Columns set parameters."""
    combinations: dict[Name, Values] = {}
    """Makes it a family, with a member for each combination of these parameters' values."""
    orderings: Orderings | None = None
    """Makes it a family, with a member for each ordering of some values."""


class Discount(Sourced):
    """Rates a year: (1 + r)^-t, or exp(-rt) with `method="continuous"`."""

    merges = True

    costs: Number = 0.0
    effects: Number = 0.0
    method: Literal["annual", "continuous"] = "annual"


class Outcome(Sourced):
    """Something else to count for each patient: the sum of the parts that are given."""

    merges = True

    per_year: Rate | None = None
    """A rate while the patient is alive."""
    at_death: Number | None = None
    """An amount at a death before the horizon."""
    at_end: Number | None = None
    """An amount at death, or else at the horizon."""
    discount: Literal["costs", "effects"] | None = None
    """Whose rate to discount it at. Default: it is not discounted."""
    better: Literal["higher", "lower"] = "higher"
    """With `lower`, a fall is a gain, and is reported as so many averted."""
    label: Text | None = None
    """What reports call it."""


class Planned(Part):
    """What `sensitivity` does when it is given no options, besides the one-way analysis."""

    grid: dict[Name, list[float]] = {}
    switch: dict[Name, Annotated[list[float], Field(min_length=2, max_length=2)]] = {}
    swap: Name | None = None


class RunSettings(Part):
    merges = True

    patients: int = Field(default=1000, ge=1, le=10**12)
    """In each replication of each strategy."""
    replications: int = Field(default=10, ge=1, le=10**6)
    seed: int = Field(default=1, ge=0, lt=2**64)
    max_events: int = Field(default=10_000, ge=1, le=10**6)
    """A patient with more events than this stops the run."""
    sampling: Literal["random", "sobol"] = "random"
    """sobol spreads a replication's random numbers evenly, for less Monte Carlo error."""


class Scenario(Sourced):
    merges = True

    format: Annotated[Literal[1], UNLISTED] = 1
    name: Annotated[Text, UNLISTED] = "Unnamed scenario"
    time_unit: Annotated[TimeUnit, UNLISTED] = "years"
    horizon: Annotated[Horizon, UNLISTED]
    cycle: Cycle | None = None
    discount: Discount = Discount()
    run: Annotated[RunSettings, UNLISTED] = RunSettings()
    currency: Annotated[Text | None, UNLISTED] = None
    threshold: Number | None = None
    """Willingness to pay for a QALY, or for a unit of another `effect`."""
    parameters: dict[Name, AnyParameter] = {}
    joint: dict[Name, Joint] = {}
    input_sets: Annotated[dict[Name, dict[Name, AnyParameter]], UNLISTED] = {}
    """Named alternatives for some of the parameters."""
    population: dict[Name, AnyAttribute] = {}
    trackers: Annotated[dict[Name, AnyTracker], UNLISTED] = {}
    resources: dict[Name, Resource] = {}
    arrivals: Arrivals | None = None
    processes: dict[Name, Process] = Field(min_length=1)
    strategies: dict[Name, Strategy] = Field(default={"base": Strategy()}, min_length=1)
    compare: Annotated[list[Name] | None, UNLISTED] = None
    """The strategies that are alternatives for the same patients. Default: all."""
    sensitivity: Annotated[Planned, UNLISTED] = Planned()
    validation: Annotated[dict[Name, Cohort], UNLISTED] = {}
    visits: Visits | None = None
    tables: dict[Name, Table] = {}
    """Each makes a function for expressions, which looks a value up by its key."""
    outcomes: dict[Name, Outcome] = {}
    """What to count besides life-years, QALYs and costs."""
    subgroups: dict[Name, Number] = {}
    """Conditions on the patient at the start. Each subgroup gets results of its own."""
    tree: dict[Name, Node] = {}
    """A decision tree's roots, alone or in front of the first process. Several are strategies."""
    effect: Annotated[Name | None, UNLISTED] = None
    """What ICERs and net benefit use: `qalys` (the default), `life_years`,
    `discounted_life_years`, or one of the `outcomes`."""
    acknowledge: Annotated[dict[str, Annotated[Text, Field(min_length=1)]], UNLISTED] = {}
    """Warnings that are meant: the place that each one names, and the reason."""
    appraisal: Appraisal | None = None
    """What reviewers ask for: hazards over time, the extrapolated gain and the QALY shortfall."""

    @model_validator(mode="before")
    @classmethod
    def _tree_alone(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("tree") and not data.get("processes"):
            return {"horizon": 0.0} | data | {"processes": ALONE}
        return data

    def value_of(self, parameter: str) -> float | str:
        spec = self.parameters[parameter]
        return spec.value if isinstance(spec, Parameter) else spec
