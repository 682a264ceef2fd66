"""What reviewers of an extrapolated model ask to see."""

from typing import Annotated

from pydantic import Field

from microsim.scenario.schema.basics import Number, Part, Sourced
from microsim.scenario.schema.hazard import Hazard


class Severity(Part):
    """A severity modifier: a weight on the QALYs gained, which applies once either the absolute or
    the proportional QALY shortfall is reached."""

    weight: Annotated[float, Field(gt=0, allow_inf_nan=False)]
    """What each QALY gained counts for, such as 1.2."""
    absolute: Annotated[float, Field(ge=0)] | None = None
    """The least absolute shortfall that earns the weight, in QALYs."""
    proportional: Annotated[float, Field(ge=0, le=1)] | None = None
    """The least proportional shortfall that earns the weight, as a share of the general
    population's QALYs."""


class Appraisal(Sourced):
    """What reviewers of an extrapolated model ask to see. It serves any model structure.

    With this key, `run` adds a section to the report and the table `hazards.csv`, of the hazard of
    death over time. `follow_up` adds `gains.csv`, and `mortality` with `utility` adds
    `shortfall.csv`.
    """

    merges = True

    follow_up: Number | None = None
    """When the trial's observation ends, in `time_unit`. The gains in life-years and QALYs are
    split into those before and after it."""
    mortality: Hazard | None = None
    """The general population's hazard of death, usually a life table. The model's hazards are shown
    beside it."""
    utility: Number | None = None
    """The general population's utility, usually by age, such as `norm(current_age)`. With
    `mortality`, it gives the QALY shortfall."""
    severity: list[Severity] = Field(default=[])
    """The weights that a shortfall can earn. The highest that is reached applies. Weighted ICERs
    are given only in the report's section on the shortfall."""
