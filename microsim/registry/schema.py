"""A study file as typed objects. They check shape only; `study.py` checks the names."""

# ruff: noqa: RUF012  # Pydantic copies a mutable default.
from __future__ import annotations

from datetime import date
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, Field, model_validator

from microsim.estimation.rates.formulas import Interval
from microsim.scenario.schema.basics import DecimalMark, Name, Part, Sourced, Text


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _date(value: Any) -> date:
    try:
        return date.fromisoformat(str(value))
    except ValueError:
        raise ValueError("a date, written as in 2014-12-31") from None


Names: TypeAlias = Annotated[list[Name], BeforeValidator(_listed)]
"""One name, or a list of them."""
Codes: TypeAlias = Annotated[list[str], Field(min_length=1), BeforeValidator(_listed)]
Date: TypeAlias = Annotated[date, BeforeValidator(_date)]
Days: TypeAlias = Annotated[int, Field(ge=1, le=50_000)]
Age: TypeAlias = Annotated[int, Field(ge=0, le=130)]
Weight: TypeAlias = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Source(Part):
    """Files of one layout, and the options that settle what their contents leave in doubt."""

    file: Annotated[list[Text], Field(min_length=1), BeforeValidator(_listed)]
    decimal: DecimalMark | None = None
    sheet: Text | None = None
    encoding: Text | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None


class PeopleColumns(Part):
    patient: Name
    birth: Name
    sex: Name
    death: Name | None = None
    entry: Name | None = None
    exit: Name | None = None


class People(Source):
    columns: PeopleColumns
    male: Names = Field(default=["m", "male", "man"], min_length=1)
    female: Names = Field(default=["f", "female", "woman"], min_length=1)


class RecordColumns(Part):
    patient: Name
    date: Name
    cost: Name | None = None


class Records(Source):
    columns: RecordColumns
    codes: dict[Name, Names] = {}
    """By kind of code (diagnosis, drug, ...), the columns that hold it."""
    category: Name | None = None
    """Of its costs. Default: the records' own name."""
    duplicates: Literal["drop", "keep"] = "drop"


class Rule(Part):
    """Met on a date: by records in `codes`, by `any` of some rules, or by `all` of them."""

    codes: Names = []
    any: list[Rule] = []
    all: list[Rule] = []
    at_least: int = Field(default=1, ge=1, le=1000)
    """Different days with one of the `codes`."""
    within_days: Days | None = None
    provided: Rule | None = None
    unless: Rule | None = None
    """These two must, or must not, be met at some time. They never move the date."""

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, value: Any) -> Any:
        return {"codes": value} if isinstance(value, str | list) else value


class TimedRule(Rule):
    when: Literal["ever", "before", "after"] = "ever"
    """Relative to the index date, which counts as before."""
    days: Days | None = None
    """Look no further than this from the index date."""


class Period(Part):
    start: Date
    end: Date


class DateLimits(Part):
    start: Date | None = None
    end: Date | None = None


class AgeLimits(Part):
    min: Age = 0
    max: Age | None = None


class Washout(Part):
    days: Days
    codes: Names = []


class Cohort(Part):
    index: Rule
    dates: DateLimits = DateLimits()
    washout: Washout | None = None
    age: AgeLimits = AgeLimits()
    exclude: dict[Name, TimedRule] = {}
    treated: TimedRule | None = None


class Charlson(Part):
    """`icd9` and `icd10` are the kinds of code that hold each revision's diagnoses."""

    icd9: Names = []
    icd10: Names = []
    lists: Literal["quan", "deyo"] = "quan"
    days: Days | None = None
    include_index_date: bool = False


class Standard(Sourced):
    """Weights by the first age of each band: for `both` sexes alike, or for each."""

    both: dict[Age, Weight] = {}
    male: dict[Age, Weight] = {}
    female: dict[Age, Weight] = {}


class Bootstrap(Part):
    samples: int = Field(default=1000, ge=50, le=100_000)
    seed: int = Field(default=1, ge=0)


class Discount(Sourced):
    costs: Weight = 0.0
    effects: Weight = 0.0


class ScenarioOptions(Part):
    group: Literal["cohort", "untreated"] | None = None
    by_sex: bool = False
    horizon: Annotated[float, Field(gt=0, le=150)] | None = None
    discount: Discount | None = None
    utilities: dict[Name, Annotated[float, Field(ge=-1, le=1)]] = {}


class Synthetic(Part):
    """The records are simulated, and this is how."""

    scenario: Text
    strategy: Name | None = None
    process: Name | None = None
    states: dict[Name, Name] = {}
    """The study's state for each of the scenario's that has another name."""
    patients: int = Field(default=4000, ge=1, le=10**8)
    other_people: int = Field(default=16_000, ge=0, le=10**8)
    other_records: int = Field(default=40_000, ge=0, le=10**10)
    claims_per_year: float = Field(default=2, ge=0.1, le=365)
    """Of each patient, in each kind of record that has costs."""
    seed: int = Field(default=1, ge=0)


class StudyFile(Sourced):
    format: Literal[1] = 1
    name: Text = "Unnamed study"
    currency: Text | None = None
    period: Period
    people: People
    records: dict[Name, Records] = Field(min_length=1)
    code_lists: dict[Name, Annotated[dict[Name, Codes], Field(min_length=1)]] = Field(min_length=1)
    cohort: Cohort
    states: dict[Name, Names] = Field(min_length=1)
    """From mildest to most severe, each with its code lists. Patients start in the first."""
    reversible: bool = False
    charlson: Charlson | None = None
    age_classes: list[Age] = [65]
    standard: Standard | None = None
    interval: Interval = "lognormal"
    bootstrap: Bootstrap = Bootstrap()
    mask_below: int = Field(default=0, ge=0)
    scenario: ScenarioOptions = ScenarioOptions()
    synthetic: Synthetic | None = None
