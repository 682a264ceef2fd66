"""A study file as typed objects. They check shape only; `registry/study.py` checks the names."""

from microsim.registry.schema.cohort import (
    AgeLimits,
    DateLimits,
    Rule,
    StudyCohort,
    TimedRule,
    Washout,
)
from microsim.registry.schema.sources import People, PeopleColumns, RecordColumns, Records, Source
from microsim.registry.schema.study import (
    Bootstrap,
    Charlson,
    Period,
    ScenarioOptions,
    Standard,
    StudyDiscount,
    StudyFile,
    Synthetic,
)

__all__ = [
    "AgeLimits",
    "Bootstrap",
    "Charlson",
    "DateLimits",
    "People",
    "PeopleColumns",
    "Period",
    "RecordColumns",
    "Records",
    "Rule",
    "ScenarioOptions",
    "Source",
    "Standard",
    "StudyCohort",
    "StudyDiscount",
    "StudyFile",
    "Synthetic",
    "TimedRule",
    "Washout",
]
