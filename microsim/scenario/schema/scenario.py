"""A scenario, its settings and its strategies."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from microsim.scenario.schema.appraisal import Appraisal
from microsim.scenario.schema.basics import (
    UNLISTED,
    Name,
    Number,
    Part,
    Sourced,
    Text,
)
from microsim.scenario.schema.cohort import Cohort
from microsim.scenario.schema.cycle import Cycle
from microsim.scenario.schema.inputs import AnyAttribute, AnyParameter, AnyTracker, Joint, Parameter
from microsim.scenario.schema.process import (
    Destination,
    Horizon,
    Process,
    Rate,
    Values,
)
from microsim.scenario.schema.table import Table
from microsim.scenario.schema.tree import ALONE, Node
from microsim.scenario.schema.visits import Visits
from microsim.units import TimeUnit

FORMAT = 1
"""The version of the scenario file format."""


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
