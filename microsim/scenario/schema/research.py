"""The studies that could be done, and the population that would gain from them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from pydantic import BeforeValidator, Field
from pydantic.json_schema import SkipJsonSchema

from microsim.scenario.schema.basics import Name, Number, Part, Sourced, either
from microsim.scenario.schema.cohort import States
from microsim.scenario.schema.keys import Key

Positive: TypeAlias = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NonNegative: TypeAlias = Annotated[float, Field(ge=0, allow_inf_nan=False)]


def _function(value: Any) -> Any:
    if not callable(value):
        raise ValueError("a Python function, which a file cannot hold")
    return value


class Observed(Part):
    """Something that is measured in some or all of a study's patients."""

    share: Annotated[float, Field(gt=0, le=1)] | None = None
    """The share of the study's patients in whom it is measured, rounded down to whole patients.
    Default: all of them or, in a list, an equal share of what the others leave."""


class Binomial(Observed):
    """A count of the patients who have some outcome."""

    probability: Number
    """The probability of the outcome in one patient."""


class Normal(Observed):
    """The mean of a measurement that is normally distributed between patients."""

    mean: Number
    """The true mean."""
    sd: Number
    """The standard deviation between patients, and not the standard error of their mean."""


class Poisson(Observed):
    """A count of events that happen at a constant rate."""

    rate: Number
    """The events in one patient, per `time_unit`."""
    follow_up: Positive = 1.0
    """How long each patient is observed, in `time_unit`."""


class TrialEndpoint(Part):
    """What a trial records. With no keys, `{}`, it is overall survival."""

    until: States = {}
    """By process, the states whose first entry counts as the event, as death does."""
    cause: States = {}
    """By process, the states whose cumulative incidence is recorded. Death and any `until` states
    are then competing events."""
    mean_count: States = {}
    """By process, the states whose entries are counted until death."""


class Trial(Part):
    """A trial of the scenario's own patients, with different patients in each arm. Its times are
    in `time_unit`."""

    strategies: list[Name] = Field(min_length=1)
    """The strategy of each arm. One strategy makes a single-arm study."""
    follow_up: Positive
    """The time from the end of recruitment to the analysis. For a trial under way, it is the
    further time from now."""
    recruitment: NonNegative = 0.0
    """The time over which patients enter, at random and at a steady rate."""
    dropout: NonNegative = 0.0
    """The hazard of being lost to follow-up, which censors a patient."""
    allocation: list[Positive] | None = None
    """The arms' relative sizes, such as `[1, 2]`. Default: equal."""
    endpoints: list[TrialEndpoint] | None = Field(default=None, min_length=1)
    """What is recorded, written as for a cohort in `validation`: `[{}, {until: {disease:
    [recurrence]}}]` is overall and recurrence-free survival. Default: overall survival."""
    followed: Positive | None = None
    """Makes this a trial under way, whose patients have each been followed for so long. Give the
    mean if they differ, and no `recruitment`. The scenario's distributions must already allow for
    the results so far, and only later events are valued. A size is then the number of patients who
    are still followed and free of every endpoint."""


class StudyCost(Part):
    """What a study costs, in the scenario's currency. It is not discounted."""

    fixed: NonNegative = 0.0
    """The cost that does not depend on the size."""
    per_patient: NonNegative = 0.0
    """The further cost of each patient in the study."""


if TYPE_CHECKING:
    Binomials: TypeAlias = float | str | Binomial | list[float | str | Binomial]
    Normals: TypeAlias = Normal | list[Normal]
    Poissons: TypeAlias = float | str | Poisson | list[float | str | Poisson]
else:
    Binomials = either(Number, Binomial, list[either(Number, Binomial)])
    Normals = either(Normal, Normal, list[Normal])
    Poissons = either(Number, Poisson, list[either(Number, Poisson)])


class ProposedStudy(Sourced):
    """A study that could be done. It has one or more of `binomial`, `normal`, `poisson` and
    `trial`, whose results are independent once the parameters are known.

    Different keys are measured in the same patients. The entries of a list are arms, which divide
    the patients: `binomial: [p_control, p_treated]`. Expressions read the scenario's own
    parameters, before any strategy's `set`.

    In Python a study may also have a `function`, such as `lambda size, rng, rate:
    rng.exponential(1 / rate, size).mean()`. It simulates one study and returns a number, or a few,
    that sum up the results. Its arguments are named after the parameters that it needs, with
    `size` for the number of patients and `rng` for a NumPy random generator.
    """

    sizes: list[Annotated[int, Field(ge=1, le=10**9)]] = Field(min_length=1, max_length=100)
    """The sizes to value. Each counts all of the study's patients, in every arm."""
    binomial: Binomials | None = None
    """The probability of an outcome that the study counts."""
    normal: Normals | None = None
    """A measurement whose mean the study estimates."""
    poisson: Poissons | None = None
    """The rate of events that the study counts."""
    trial: Trial | None = None
    """A trial that the model itself simulates."""
    cost: StudyCost | None = None
    """Without a cost, there is no expected net benefit of sampling."""
    delay: NonNegative | None = None
    """The years until the results can change the decision. Patients before then gain nothing from
    the study. Default: the time that its `trial` has yet to run, or the `follow_up` of a `poisson`,
    or else 0."""
    simulations: int | None = Field(default=None, ge=1, le=200_000)
    """The least number of times to simulate the study. More make the standard error smaller.
    Default: 20,000, or 10,000 with a `trial` or a function."""
    function: SkipJsonSchema[Annotated[Callable[..., Any], BeforeValidator(_function)] | None] = (
        None
    )

    @classmethod
    def _described(cls, keys: dict[str, Key]) -> dict[str, Key]:
        return {name: key for name, key in keys.items() if name != "function"}


class Beneficiaries(Sourced):
    """The patients for whom the decision will be made. Each year's are discounted from the start
    of that year, so the first year's count in full."""

    per_year: Positive
    """The number of new patients in a year."""
    years: Annotated[float, Field(gt=0, le=1000)]
    """For how many years from now the decision will stand."""
    discount: Annotated[float, Field(ge=0, lt=1)] | None = None
    """The yearly discount rate for later patients. Default: the scenario's for costs."""


class Research(Sourced):
    """The scenario's `research` key, which `voi` and `report` value.

    ```yaml
    research:
      population: {per_year: 5000, years: 10}
      studies:
        safety: {sizes: [60, 200], binomial: p_side_effect, cost: {fixed: 50000, per_patient: 900}}
        survey: {sizes: [100], normal: {mean: u_ill, sd: 0.2}}
        trial: {sizes: [200, 400], trial: {strategies: [usual_care, new_drug], follow_up: 3}}
    ```
    """

    merges = True

    population: Beneficiaries | None = None
    """Who would gain from a better decision. Without it, values are only for one patient."""
    studies: dict[Name, ProposedStudy] = {}
    """By name, the studies to value."""
