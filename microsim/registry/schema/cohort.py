"""The rules that select a study's cohort."""

# ruff: noqa: RUF012  # Pydantic copies a mutable default.
from __future__ import annotations

from typing import Any, Literal

from pydantic import Field, model_validator

from microsim.registry.schema.basics import Age, Date, Days, Names
from microsim.scenario.schema.basics import Name, Part


class Rule(Part):
    """A condition on a person's coded records, which is first met on a particular day.

    A rule has exactly one of `codes`, `any` and `all`. The name of a code list, or a list of names,
    is short for `{codes: ...}`. For example, `{codes: diabetes, at_least: 2, within_days: 365}` is
    met on the second of two days with a diabetes code that are at most a year apart.
    """

    codes: Names = []
    """The name of a code list, or several names. The rule is met on the first day with a code from
    any of those lists."""
    any: list[Rule] = []
    """A list of rules. This rule is met on the day that the earliest of them is met."""
    all: list[Rule] = []
    """A list of rules that must all be met. This rule is met on the day that the last of them is
    met."""
    at_least: int = Field(default=1, ge=1, le=1000)
    """The number of different days on which one of the `codes` must be recorded. The rule is met on
    the last of those days."""
    within_days: Days | None = None
    """The most days that may pass from the first to the last of the `at_least` days. Default: no
    limit."""
    provided: Rule | None = None
    """Another rule that the person must also meet, at any time, even later. It does not change the
    day on which this rule is met."""
    unless: Rule | None = None
    """Another rule that the person must never meet, even later."""

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, value: Any) -> Any:
        return {"codes": value} if isinstance(value, str | list) else value


class TimedRule(Rule):
    """A rule that can be limited to the records before or after the index date.

    `when` and `days` also limit the rule's `provided` and `unless`. A rule that looks past the
    index date selects patients by their future, which can bias rates and survival.
    """

    when: Literal["ever", "before", "after"] = "ever"
    """Which records count: all of them (`ever`), those up to and including the index date
    (`before`), or those after it (`after`)."""
    days: Days | None = None
    """Only records within this many days of the index date count. Default: no limit."""


class DateLimits(Part):
    """The dates between which an index date must fall."""

    start: Date | None = None
    """The earliest index date allowed. Default: the start of `period`."""
    end: Date | None = None
    """The latest index date allowed. Default: the end of `period`."""


class AgeLimits(Part):
    """The ages at which a person can join the cohort, in completed years on the index date."""

    min: Age = 0
    """The lowest age allowed."""
    max: Age | None = None
    """The highest age allowed. Follow-up goes on past this age. Default: no limit."""


class Washout(Part):
    """A wash-out period before the index date, which helps to keep only new cases."""

    days: Days
    """The number of days for which a person must have been under observation before the index
    date."""
    codes: Names = []
    """The names of code lists. A person with one of their codes in those days is left out. The
    index date itself is not one of the days."""


class StudyCohort(Part):
    """Who is in the cohort. The keys are applied in the order in which they are listed here, and
    every limit includes its ends."""

    index: Rule
    """The rule that makes a person a case. The day on which it is first met is the person's index
    date, from which follow-up runs. A person has only one index date."""
    dates: DateLimits = DateLimits()
    """The dates between which the index date must fall."""
    washout: Washout | None = None
    """The wash-out period before the index date. Default: none."""
    age: AgeLimits = AgeLimits()
    """The ages allowed on the index date."""
    exclude: dict[Name, TimedRule] = {}
    """Named rules that remove a person from the cohort:
    `{earlier cancer: {codes: cancer, when: before}}`. Each name labels a step of the flow chart."""
    treated: TimedRule | None = None
    """The rule that marks a patient as treated. Treated patients stay in the cohort, and results
    are also given for the others, as the group `untreated`. That group includes patients who died
    before they could be treated."""
