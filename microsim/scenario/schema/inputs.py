"""The named values that expressions read: parameters, attributes and trackers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias

from pydantic import Field

from microsim.scenario.schema.basics import Name, Number, Part, Sourced, TableFile, Text, either
from microsim.scenario.schema.hazard import AnyHazard


class Parameter(Sourced):
    value: Number
    distribution: Literal["beta", "gamma", "lognormal", "normal", "uniform"] | None = None
    se: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    lower: float | None = None
    upper: float | None = None
    """With `lower`, a 95% interval, or a uniform's limits."""
    choices: list[Name] | None = None
    """The texts that it may hold, which can then be written with no quotes."""
    label: Text | None = None
    """What reports call it."""


class Tracker(Part):
    """A tracker that holds text."""

    value: Name
    """Its first value."""
    choices: tuple[Name, ...]
    """The texts that it may hold, which can then be written with no quotes."""


class Joint(Sourced, TableFile):
    """Parameters that are drawn together, around their values or as the rows of a `file`."""

    distribution: Literal["multivariate_normal", "dirichlet", "rows"] = "rows"
    parameters: list[Name] = Field(min_length=1)
    covariance: list[list[float]] | None = None
    n: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    """A Dirichlet's number of observations."""
    columns: dict[Name, Name] | None = None
    """For the rows of a `file`, a parameter's column if that has another name."""


class Attribute(Sourced, TableFile):
    """Drawn once a patient: from a `distribution`, from a `file`'s rows, or given as a `value`."""

    value: Number | None = None
    distribution: (
        Literal["normal", "lognormal", "uniform", "bernoulli", "beta", "gamma", "categorical"]
        | None
    ) = None
    mean: Number | None = None
    sd: Number | None = None
    min: Number | None = None
    max: Number | None = None
    p: Number | None = None
    probabilities: dict[Name, Number] | None = None
    column: Name | None = None
    hazard: AnyHazard | None = None
    """In place of a distribution: the time from the start to an event with this hazard."""
    correlation: dict[Name, Number] | None = None
    """With other attributes, as the correlation of their normal scores."""


if TYPE_CHECKING:
    AnyParameter: TypeAlias = float | str | Parameter
    AnyAttribute: TypeAlias = float | str | Attribute
    AnyTracker: TypeAlias = float | str | Tracker
else:
    AnyParameter = either(Number, Parameter)
    AnyAttribute = either(Number, Attribute)
    AnyTracker = either(Number, Tracker)
