"""The ways to state a hazard."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypeAlias

from pydantic import InstanceOf, create_model

from microsim.hazards import FAMILIES, Family, LifeTable
from microsim.scenario.schema.basics import Name, Number, Part, TableFile, Text, either
from microsim.units import TimeUnit

if TYPE_CHECKING:
    CovariateValue: TypeAlias = float | str | dict[str, float | str]
else:
    CovariateValue = either(Number, dict[Name, Number])


class LifeTableFile(TableFile):
    """The keys that choose a life table."""

    sex: Literal["male", "female"] | None = None
    """Use this sex's rates for everyone."""
    year: Text | None = None
    measure: Literal["qx", "mx", "lx"] | None = None
    """The column to use, or what columns headed only by a sex hold."""
    qx_per: Literal["band", "year"] | None = None
    """Whether an age band's qx is of dying within the band, or within each year of it."""


class _Keys(LifeTableFile):
    fit: Text | None = None
    """The path of a file that `microsim fit` wrote."""
    covariates: dict[Name, CovariateValue] | None = None
    """The fit's covariates: an expression, a level, or for each level whether it applies."""
    family: str | None = None
    time_unit: TimeUnit | None = None
    median: Number | None = None
    probability: Number | None = None
    period: Number | None = None
    rate: Number | None = None
    shape: Number | None = None
    scale: Number | None = None
    meanlog: Number | None = None
    sdlog: Number | None = None
    mu: Number | None = None
    sigma: Number | None = None
    q: Number | None = None
    time: Number | None = None
    times: list[Number] | None = None
    rates: list[Number] | None = None
    knots: list[Number] | None = None
    gamma: list[Number] | None = None
    link: Literal["hazard", "odds", "normal"] | None = None
    cure: Number | None = None
    key: Name | None = None
    """The column of a `file` that holds the times. Default: the first."""
    value: Name | None = None
    """The column of a `file` that holds the rates (default: the only other), or survival."""


if TYPE_CHECKING:
    _AllKeys = _Keys
else:  # A new family's parameters become keys by themselves.
    _names = (name for kind in FAMILIES.values() if kind is not LifeTable for name in kind.domains)
    _new = {name: (Number | None, None) for name in _names if name not in _Keys.model_fields}
    _AllKeys = create_model("_AllKeys", __base__=_Keys, **_new)


class Hazard(_AllKeys):
    """A family and its parameters, a `median`, a `probability` over a `period`, or a `fit`."""

    uncured: Hazard | None = None
    splice: list[SplicePart] | None = None
    """In place of a family: each part's hazard in turn, on one clock that does not restart."""
    between: Literal["steps", "constant_hazard"] | None = None
    """How a Kaplan-Meier curve falls from one time to the next. Default: `steps`."""
    event: Name | None = None
    """For a Kaplan-Meier curve of patients' rows, the column of their status."""
    where: dict[Name, Text] | None = None
    """For a Kaplan-Meier curve, the value that each of these columns has in the rows to use."""


class SplicePart(Part):
    """One of the hazards of a `splice`."""

    hazard: Hazard
    """It is read at the clock's own time, and not from the start of its part."""
    until: Number | None = None
    """The time at which the next part takes over. The last part has none."""


if TYPE_CHECKING:
    AnyHazard: TypeAlias = Hazard | Family
else:
    AnyHazard = either(InstanceOf[Family], Hazard)
