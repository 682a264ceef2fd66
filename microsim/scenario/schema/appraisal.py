"""What reviewers of an extrapolated model ask to see."""

from typing import Annotated

from pydantic import Field

from microsim.scenario.schema.basics import Number, Part, Sourced
from microsim.scenario.schema.hazard import Hazard


class Severity(Part):
    """A weight on the QALYs gained, which applies once either shortfall is reached."""

    weight: Annotated[float, Field(gt=0, allow_inf_nan=False)]
    """What a QALY gained counts for."""
    absolute: Annotated[float, Field(ge=0)] | None = None
    """The least shortfall, in QALYs."""
    proportional: Annotated[float, Field(ge=0, le=1)] | None = None
    """The least shortfall, as a share of the general population's QALYs."""


class Appraisal(Sourced):
    """Adds hazards over time to a run, and whatever else its keys allow."""

    merges = True

    follow_up: Number | None = None
    """When the trial's observation ends. Gains are split into before and after it."""
    mortality: Hazard | None = None
    """The general population's hazard of death, usually a life table."""
    utility: Number | None = None
    """The general population's utility, usually by `current_age`. It gives the QALY shortfall."""
    severity: list[Severity] = Field(default=[])
    """The weights that a shortfall can earn. The highest that is reached applies."""
