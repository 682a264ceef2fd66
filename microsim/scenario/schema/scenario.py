"""A scenario, its settings and its strategies."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from pydantic import Field, FiniteFloat, model_validator

from microsim.scenario.schema.appraisal import Appraisal
from microsim.scenario.schema.basics import (
    UNLISTED,
    Name,
    Number,
    Part,
    Sourced,
    Text,
    either,
)
from microsim.scenario.schema.cohort import Cohort
from microsim.scenario.schema.cycle import Cycle
from microsim.scenario.schema.inputs import (
    AnyAttribute,
    AnyParameter,
    AnyTracker,
    Joint,
    Parameter,
    ParameterTables,
)
from microsim.scenario.schema.keys import Key
from microsim.scenario.schema.measure import Measure
from microsim.scenario.schema.process import (
    Destination,
    Horizon,
    OnDeath,
    Process,
    Rate,
    Transition,
    Values,
)
from microsim.scenario.schema.research import Research
from microsim.scenario.schema.resources import Arrivals, Resource
from microsim.scenario.schema.table import Table
from microsim.scenario.schema.tree import ALONE, Node
from microsim.scenario.schema.visits import Visits
from microsim.units import TimeUnit

FORMAT = 1
"""The version of the scenario file format."""
_EXTENDS = """\
The path of a scenario file to build on. This file then states only what differs.

Named collections are merged key by key: parameters, processes, states, cost categories, outcomes
and the like. A single statement is replaced whole: a parameter, distribution, schedule, table,
cohort or list. `null` removes a key. Changing `time_unit` converts only the fits, hazards and
cohorts that state a unit of their own. The base's `source` does not cover what this file adds."""


class Orderings(Part):
    """Every way to give different values, in order, to some parameters, as for treatment sequences:
    `{of: [A, B, C], set: [first, second]}`."""

    of: Values
    """The values to put in order: a list, or the name of a table whose keys they are."""
    set: list[Name] = Field(min_length=1)
    """The parameters that take the first value, the second, and so on."""


class Strategy(Sourced):
    """One of the alternatives that are compared. It is the scenario with the changes given here, so
    `{}` changes nothing.

    `rows`, `combinations` or `orderings` makes it a family of strategies, which share its other
    keys. A `{parameter}` in the family's name or `label` is replaced by each member's value.

    ```yaml
    strategies:
      standard: {}
      new_drug: {set: {hr: 0.7, drug_cost: drug_cost + 500}}
      screen: {combinations: {first_age: [45, 50], interval: [1, 2]}}   # screen_45_1, ...
      "{first}_{second}": {orderings: {of: [A, B], set: [first, second]}}   # A_B and B_A
    ```
    """

    merges = True

    set: dict[Name, Number] = {}
    """The parameters that have other values under this strategy. In a value, the parameter's own
    name means the scenario's value. These are applied last, after any input set and `--set`. To
    make such a value uncertain, name another parameter: `{hr: hr_drug}`. Options such as `--set`
    and `--vary` know it as `STRATEGY.PARAMETER`."""
    start: dict[Name, Destination] = {}
    """By process, where patients begin under this strategy, in place of the process's `start`."""
    resources: dict[Name, Resource] = {}
    """By name, the changes to shared resources under this strategy."""
    label: Text | None = None
    """What reports and figures call the strategy. Default: its name."""
    rows: Name | None = None
    """The name of one of the `tables`. The family has a member for each row, whose columns set the
    parameters of the same names."""
    combinations: dict[Name, Values] = {}
    """By parameter, a list of values, or the name of a table whose keys they are. The family has a
    member for each combination."""
    orderings: Orderings | None = None
    """The family has a member for each ordering of some values."""


class DiscountSteps(Part):
    """A discount rate that changes over the years: `{steps: {0: 0.025, 30: 0.015}}`."""

    steps: dict[Number, Number] = Field(min_length=1)
    """Each yearly rate, by the year from which it holds. The first key is 0, and keys are in years
    whatever the `time_unit`. Each rate compounds over the years of its own step."""


if TYPE_CHECKING:
    YearlyRate: TypeAlias = Number | DiscountSteps
else:
    YearlyRate = either(Number, DiscountSteps)


class Discount(Sourced):
    """The discount rates. They are for a year whatever the `time_unit`."""

    merges = True

    costs: YearlyRate = 0.0
    """The yearly rate for costs, as a proportion: 3.5% is 0.035."""
    effects: YearlyRate = 0.0
    """The yearly rate for QALYs, as a proportion. Life-years are reported undiscounted."""
    method: Literal["annual", "continuous"] = "annual"
    """With a rate r, an amount at t years is multiplied by (1 + r)^-t if `annual`, or by exp(-rt)
    if `continuous`."""


class Outcome(Sourced):
    """Something to count for each patient besides life-years, QALYs and costs. It is the sum of
    whichever of `per_year`, `at_death` and `at_end` are given.

    ```yaml
    outcomes:
      infections_had: {at_end: infections}
      dalys: {per_year: weight(disease), at_death: "max(85 - current_age, 0)", better: lower}
    ```

    Amounts read the patient after their last transition, which in a cycle model is at a cycle's
    end. The dead are then in their death state, so use a tracker to count who was ever in a state.
    """

    merges = True

    per_year: Rate | None = None
    """An amount for each year that the patient is alive, such as a disability weight."""
    at_death: Number | None = None
    """An amount at a death before the horizon, such as years of life lost."""
    at_end: Number | None = None
    """An amount at death, or else at the horizon, such as a tracker's last value."""
    discount: Literal["costs", "effects"] | None = None
    """Which of the scenario's discount rates applies. Default: the outcome is not discounted."""
    better: Literal["higher", "lower"] = "higher"
    """Whether more or less of the outcome is better. With `lower`, a fall is a gain, and is
    reported as so many averted. If some strategy raises it, the table shows so many added."""
    label: Text | None = None
    """What reports and figures call the outcome. Default: its name."""


class Planned(Part):
    """The scenario's `sensitivity` key: what the commands `sensitivity` and `report` do besides the
    one-way analysis, when no option asks for something else."""

    grid: dict[Name, list[float]] = {}
    """By parameter, a list of values. Every combination is run, up to 10,000."""
    switch: dict[Name, Annotated[list[float], Field(min_length=2, max_length=2)]] = {}
    """By parameter, a range `[low, high]` in which to find the value at which the best strategy
    changes (threshold analysis). It needs a `threshold`."""
    swap: Name | None = None
    """The name of one of the `input_sets`. Its values replace the scenario's one after another, to
    show how much of the difference each explains."""


class RunSettings(Part):
    """The scenario's `run` key: the size of the simulation and its random numbers."""

    merges = True

    patients: int = Field(default=1000, ge=1, le=10**12)
    """The number of patients in each replication of each strategy. In a closed cohort with shared
    resources it is also the demand, so changing it changes the model."""
    replications: int = Field(default=10, ge=1, le=10**6)
    """How many times the simulation is repeated with new patients. Results are means over all of
    them."""
    seed: int = Field(default=1, ge=0, lt=2**64)
    """The seed of the random numbers. The same seed gives the same results."""
    max_events: int = Field(default=10_000, ge=1, le=10**6)
    """A patient who has more events than this stops the run with an error, which catches endless
    loops. It can be up to 1,000,000."""
    sampling: Literal["random", "sobol"] = "random"
    """`random` draws patients independently. `sobol` spreads each replication's random numbers
    evenly (quasi-Monte Carlo), for less Monte Carlo error."""


Reason: TypeAlias = Annotated[Text, Field(min_length=1)]
if TYPE_CHECKING:
    Reasons: TypeAlias = str | dict[str, str]
else:
    Reasons = either(Reason, dict[str, Reason])


class Scenario(Sourced):
    """A whole model: its patients, states, inputs and strategies. These are the top-level keys of a
    scenario file.

    The horizon, hazards, times in expressions and times in the results are in `time_unit`.
    Life-years, QALYs, cost rates, discount rates, ages and life tables are always in years. A year
    is 365.25 days or 12 months.

    The file is YAML 1.2, so `on`, `off` and `no` are names, and `2e-5` is a number. In Python, each
    part may be given as its typed object or as a dictionary.
    """

    merges = True

    format: Annotated[Literal[1], UNLISTED] = 1
    """The version of the file format."""
    name: Annotated[Text, UNLISTED] = "Unnamed scenario"
    """The title of the report."""
    time_unit: Annotated[TimeUnit, UNLISTED] = "years"
    """The unit of the horizon, of hazards, and of times in expressions and results."""
    horizon: Annotated[Horizon, UNLISTED]
    """How long each patient is followed, in `time_unit`, or the age until which they are followed:
    `{age: 100}`. A decision tree alone has none."""
    cycle: Cycle | None = None
    """Makes this a cycle (Markov) model. Default: time is continuous."""
    discount: Discount = Discount()
    """The yearly discount rates for costs and effects. Default: no discounting."""
    run: Annotated[RunSettings, UNLISTED] = RunSettings()
    """The numbers of patients and replications, and the seed."""
    currency: Annotated[Text | None, UNLISTED] = None
    """A label for amounts of money, such as `GBP`. Nothing is converted."""
    threshold: Number | None = None
    """The cost-effectiveness threshold: the willingness to pay for a QALY, or for a unit of another
    `effect`. Without it there is no net monetary benefit."""
    parameters: dict[Name, AnyParameter] = {}
    """Named values that any expression can read. They are what strategies, input sets and
    sensitivity analyses change. A parameter that nothing reads gets a warning."""
    joint: dict[Name, Joint] = {}
    """By name, groups of parameters that are drawn together in the probabilistic sensitivity
    analysis."""
    input_sets: Annotated[dict[Name, dict[Name, AnyParameter]], UNLISTED] = {}
    """Named alternatives for some of the parameters, which `--inputs NAME` applies. A set replaces
    a parameter whole, with its distribution, and takes it out of any `joint`. `--set` is applied
    after it, and a strategy's `set` last."""
    population: dict[Name, AnyAttribute] = {}
    """The patients' attributes, by name. `age` (in years at the start) and `male` (1 or 0) are read
    by the age clock and by life tables."""
    trackers: Annotated[dict[Name, AnyTracker], UNLISTED] = {}
    """Values that each patient remembers, by name, each with its first value: `{episodes: 0}`. A
    `set` changes them, and any expression can read them."""
    resources: dict[Name, Resource] = {}
    """By name, the shared resources for which patients queue."""
    arrivals: Arrivals | None = None
    """Makes the population open, so that patients arrive over time. Default: a closed cohort, who
    all start together."""
    processes: dict[Name, Process] = Field(min_length=1)
    """By name, the sets of states that run side by side in each patient. A decision tree alone has
    none."""
    strategies: dict[Name, Strategy] = Field(default={"base": Strategy()}, min_length=1)
    """By name, the alternatives to simulate. Default: one strategy, called `base`."""
    compare: Annotated[list[Name] | None, UNLISTED] = None
    """The strategies that are alternatives for the same patients, and so enter the incremental
    analysis, with the reference first. It may name a family. Default: all."""
    sensitivity: Annotated[Planned, UNLISTED] = Planned()
    """The grids, switching values and swaps that the sensitivity analysis runs by default."""
    validation: Annotated[dict[Name, Cohort], UNLISTED] = {}
    """By name, the observed cohorts and measures with which the model is compared."""
    visits: Visits | None = None
    """The visits and tests of the study that `observe` simulates."""
    tables: dict[Name, Table] = {}
    """By name, tables in which expressions look values up."""
    outcomes: dict[Name, Outcome] = {}
    """By name, what to count besides life-years, QALYs and costs."""
    subgroups: dict[Name, Number] = {}
    """By name, conditions on the patient at the start: `{older: age >= 65}`. Each subgroup gets its
    own means, increments and efficiency frontier."""
    tree: dict[Name, Node] = {}
    """The roots of a decision tree, by name. Several roots are strategies, and a single root serves
    every strategy.

    Alone, a tree has no `horizon` or `processes`, and is solved exactly. In front of a model, it
    leads into the first process. The other processes start after the tree, and subgroups are read
    before it.
    """
    effect: Annotated[Name | None, UNLISTED] = None
    """The measure of health in ICERs, net benefit, the threshold and the sensitivity analyses:
    `qalys`, `life_years`, `discounted_life_years` or one of the `outcomes`. Default: `qalys`.

    With another measure, tables have the column `effect` in place of `qalys`. More `effect` is
    always better, so for an outcome with `better: lower` it is minus the outcome, and an increment
    is so many averted. A file that changes the effect of the one that it `extends` should state
    its own `threshold`, and gets a warning if it inherits one.
    """
    acknowledge: Annotated[dict[str, Reasons], UNLISTED] = {}
    """Warnings about things that are meant. Each key is the place that a warning names, such as
    `processes.disease.states.sick.transitions[2]`, and its value gives the reason under the
    warning's code: `{restarted-clock: a relapse starts the risk anew}`. The warning is silenced,
    and the report lists it with the reason.

    A reason with no code covers every warning at that place, except the kinds that the list of
    warnings marks as needing their code.
    """
    appraisal: Appraisal | None = None
    """Adds what reviewers ask for: hazards over time, the extrapolated share of the gain, and the
    QALY shortfall."""
    on_death: OnDeath | None = None
    """Lump sums for a death of any cause, in any process, such as the cost of end-of-life care."""
    parameter_table: Annotated[ParameterTables | None, UNLISTED] = None
    """A table of further parameters, or a list of tables. A file that `extends` this one can
    replace any of them under `parameters`."""
    scenario_analyses: Annotated[dict[Name, Annotated[dict[str, Any], "whole"]], UNLISTED] = {}
    """By name, other assumptions, which `compare` and `report` set beside the base case. Each holds
    what a file that `extends` this one could hold: `{short: {horizon: 20}}`."""
    research: Research | None = None
    """The studies that could be done, and the population that would gain from them, for `voi`."""
    measures: Annotated[dict[Name, Measure], UNLISTED] = {}
    """By name, the rates, prevalences, shares and means of the population to report."""
    start_year: Annotated[float | None, UNLISTED] = Field(default=None, ge=1000, le=3000)
    """The calendar year that begins at time 0, such as 2026. It gives the clock `calendar_year`,
    and a closed population's totals in each year."""
    population_size: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    """The number of people at time 0 for whom the simulated patients stand. It scales the totals in
    each year, and nothing else."""
    overrides: dict[Name, FiniteFloat] = {}
    """Other values for cells of `tables` and coefficients of fits, whose files stay as they are:
    `{"drugs[A, price]": 8000, "os: log(shape)": 0.2}`. `microsim sensitivity --list` gives their
    names. A file that `extends` this one and replaces a table or a fit undoes the changes to
    it."""

    @model_validator(mode="before")
    @classmethod
    def _tree_alone(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("tree") and not data.get("processes"):
            return {"horizon": 0.0} | data | {"processes": ALONE}
        return data

    @classmethod
    def _described(cls, keys: dict[str, Key]) -> dict[str, Key]:
        return {"extends": Key(str, _EXTENDS, in_python=False)} | keys

    @property
    def own_cycle(self) -> Cycle | None:
        """Internal: its `cycle`, unless that only stands in for continuous time."""
        return None if self.cycle is None or self.cycle.approximates else self.cycle

    def value_of(self, parameter: str) -> float | str:
        """The stated value of a parameter, whether it was written alone or as a `Parameter`."""
        spec = self.parameters[parameter]
        return spec.value if isinstance(spec, Parameter) else spec


def stated_transitions(scenario: Scenario) -> list[Transition]:
    """The transitions of every state in every process."""
    return [
        t for p in scenario.processes.values() for s in p.states.values() for t in s.transitions
    ]
