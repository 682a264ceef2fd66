"""The visits and tests through which a study would see the patients."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypeAlias

from pydantic import Field

from microsim.scenario.schema.basics import Name, Number, Sourced, either

if TYPE_CHECKING:
    Recorded: TypeAlias = str | dict[str, float | str]
else:
    Recorded = either(Name, dict[Name, Number])


class VisitTest(Sourced):
    """One column of the panel: what is recorded of one process."""

    process: Name | None = None
    """Needed only where the scenario has several."""
    results: dict[Name, Recorded] = {}
    """By true state, a result or the shares of several. Other states are recorded by name."""
    missing: Number = 0.0
    """The probability that the test is not done at a visit."""
    missing_after: dict[Name, dict[Name, Number]] = {}
    """By an earlier test and its result at the visit, a probability that replaces `missing`."""


class Visits(Sourced):
    """When patients are seen, and what is recorded. The first visit is at time 0."""

    every: Number
    sd: Number = 0.0
    """Of the gap between visits, which then has a gamma distribution."""
    until: Number | None = None
    """The end of follow-up. Default: the horizon."""
    missed: Number = 0.0
    """The probability of missing a visit after the first."""
    first_state_known: bool = False
    death: Literal["exact", "next_visit", "unrecorded"] = "exact"
    alive_code: Name | None = None
    """Recorded, in place of a closing visit, for those alive when follow-up ends."""
    tests: dict[Name, VisitTest] = Field(min_length=1)
