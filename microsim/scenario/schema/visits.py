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
    """A test at the visits of a simulated study. It observes one process, and gives one column of
    `panel.csv`."""

    process: Name | None = None
    """The process that the test observes. Default: the only process, or the one with the test's
    name."""
    results: dict[Name, Recorded] = {}
    """By true state, the result that is recorded, or the shares of several results: `{cirrhosis:
    {clear: rest, tumour: 0.02}}`. A state that is not listed is recorded by its name."""
    missing: Number = 0.0
    """The probability that the test is not done at a visit."""
    missing_after: dict[Name, dict[Name, Number]] = {}
    """By an earlier test and its result at the same visit, a probability that replaces `missing`:
    `{scan: {tumour: 0.2}}`."""


class Visits(Sourced):
    """When a simulated study sees its patients, and what it records. The command `observe` writes
    the data. The visits only watch, and change nothing in the model.

    The first visit is at time 0, and a visit sees any event that happens at the same time. `every`,
    `sd` and `until` can read parameters and attributes. Probabilities can also read states,
    trackers and `time`, but not `time_in_state`.
    """

    every: Number
    """The mean time between visits, in `time_unit`."""
    sd: Number = 0.0
    """The standard deviation of the time between visits. Above 0, that time has a gamma
    distribution."""
    until: Number | None = None
    """The end of follow-up, in `time_unit`. Where deaths are recorded, survivors get a closing row
    at this time. Default: the horizon."""
    missed: Number = 0.0
    """The probability of missing a visit after the first."""
    first_state_known: bool = False
    """Whether the first visit makes no mistake. It then gives the result that is named after the
    true state, or else the first result listed."""
    death: Literal["exact", "next_visit", "unrecorded"] = "exact"
    """How a death is recorded: `exact` gives a row at the time of death, `next_visit` a row at the
    next visit, and with `unrecorded` the patient's rows just stop."""
    alive_code: Name | None = None
    """What is recorded, in place of the tests' results, for patients who are alive when follow-up
    ends."""
    tests: dict[Name, VisitTest] = Field(min_length=1)
    """By name, the tests that are done at each visit."""
