"""An observed cohort to validate against."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, Field, FiniteFloat

from microsim.scenario.schema.basics import Name, Sourced, TableFile, Text, either
from microsim.units import TimeUnit


def _cells(value: Any) -> list[Any]:
    """One value or several, each as a cell would hold it. YAML reads TRUE as a truth value."""
    values = value if isinstance(value, list | tuple) else [value]
    return [str(item) if isinstance(item, bool) else item for item in values]


Cells: TypeAlias = Annotated[list[Text], BeforeValidator(_cells), Field(min_length=1)]
States: TypeAlias = dict[Name, Cells]
"""By process."""
if TYPE_CHECKING:
    AtRisk: TypeAlias = str | dict[float, float]
    Covariates: TypeAlias = str | dict[str, str] | list[str]
    Published: TypeAlias = float | dict[str, float]
else:
    AtRisk = either(Text, dict[float, float])
    Covariates = either(Name, dict[Name, Name], list[Name])
    Published = either(FiniteFloat, dict[Text, FiniteFloat])


class Cohort(Sourced, TableFile):
    """Observed patients: published figures, or a `file` of patients, figures or a clicked curve."""

    kind: Literal["internal", "external", "calibration"]
    strategy: Name | None = None
    time_unit: TimeUnit | None = None
    until: States = {}
    """The states whose first entry counts as the event, as death does."""
    cause: States = {}
    """The states whose cumulative incidence is compared. Death and `until` then compete."""
    subgroup: Text | None = None
    """A condition on patients as they start, such as `age >= 70`."""
    tolerance: float | None = Field(default=None, gt=0, lt=1)
    """The largest gap between the curves that is too small to count as a miss."""

    n: int | None = Field(default=None, ge=1, le=10**10)
    survival: dict[float, float] | None = Field(default=None, min_length=1)
    incidence: dict[float, float] | None = Field(default=None, min_length=1)
    intervals: dict[float, list[float]] | None = None
    """By time, the published 95% limits."""
    at_risk: AtRisk | None = None
    """Numbers at risk by time, or the file that holds them."""

    time: Name | None = None
    where: dict[Name, Cells] | None = None
    """By column, the values of the rows to use."""
    times: list[float] | None = Field(default=None, min_length=1)
    event: Name | None = None
    event_value: Text | None = None
    censored_value: Text | None = None
    column: Name | None = None
    """The column of survival or incidence."""
    arm: Name | None = None
    """Of several in a digitised curve or a file of numbers at risk."""
    at_risk_sheet: Text | None = None
    total_events: int | None = Field(default=None, ge=0)
    digitised: bool | None = None
    entry: Name | None = None
    """In patient rows, the column of times at which they came under observation."""
    covariates: Covariates | None = None
    """Simulate these very patients: the attributes and processes that take each row's value.

    A list of names, a mapping of names to columns, or `all` for every one that has a column.
    """
    baseline: dict[Text, Published] | None = None
    """The cohort as it was published, to which the simulated patients are matched.

    By attribute or process: a mean; `mean` and `sd`, or `median`; or the share of each value.
    """
    count: Name | None = None
    """In patient rows, the column that says how many patients each row stands for."""
