"""A study file as typed objects. They check shape only; `registry/study.py` checks the names."""

from microsim.registry.schema.cohort import AgeLimits, Cohort, DateLimits, Rule, TimedRule, Washout
from microsim.registry.schema.sources import People, PeopleColumns, RecordColumns, Records, Source
from microsim.registry.schema.study import (
    Bootstrap,
    Charlson,
    Discount,
    Period,
    ScenarioOptions,
    Standard,
    StudyFile,
    Synthetic,
)

__all__ = [
    "AgeLimits",
    "Bootstrap",
    "Charlson",
    "Cohort",
    "DateLimits",
    "Discount",
    "People",
    "PeopleColumns",
    "Period",
    "RecordColumns",
    "Records",
    "Rule",
    "ScenarioOptions",
    "Source",
    "Standard",
    "StudyFile",
    "Synthetic",
    "TimedRule",
    "Washout",
]
