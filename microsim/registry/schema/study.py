"""The top level of a study file, and the options of its analysis."""

# ruff: noqa: RUF012  # Pydantic copies a mutable default.
from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from microsim.estimation.rates.formulas import Interval
from microsim.registry.schema.basics import Age, Codes, Date, Days, Names, Weight
from microsim.registry.schema.cohort import StudyCohort
from microsim.registry.schema.sources import People, Records
from microsim.scenario.schema.basics import Name, Part, Sourced, Text


class Period(Part):
    """The calendar period that the files cover. Write dates as in 2014-12-31."""

    start: Date
    """The first day of the period."""
    end: Date
    """The last day of the period. Follow-up ends on this day, and prevalence is measured on it."""


class Charlson(Part):
    """The Charlson comorbidity index at the index date, from built-in code lists.

    It uses the original weights (Charlson et al., J Chronic Dis 1987;40:373). Severe liver disease,
    diabetes with complications and metastatic tumour each replace their milder form. Give `icd9`,
    `icd10` or both.
    """

    icd9: Names = []
    """The kind or kinds of code, as named under `records`, that hold ICD-9-CM diagnoses."""
    icd10: Names = []
    """The kind or kinds of code that hold ICD-10 diagnoses. They are matched with Quan's lists."""
    lists: Literal["quan", "deyo"] = "quan"
    """The code lists for ICD-9-CM: those of Quan et al. (Med Care 2005;43:1130) or of Deyo et al.
    (J Clin Epidemiol 1992;45:613)."""
    days: Days | None = None
    """How many days before the index date to look back. Default: all earlier records."""
    include_index_date: bool = False
    """Whether diagnoses on the index date itself count."""


class Standard(Sourced):
    """The standard population for directly standardised rates.

    Give `both`, or else `male` and `female` with the same ages. Weights are keyed by the first age
    of each band, as in `{15: 0.75, 65: 0.25}`, and may be shares or numbers of people. One band
    must start at `cohort.age.min`. The separate rates of men and women use the same weights by age,
    so that they can be compared.
    """

    source: Text | None = None
    """Where the weights come from. The report shows it."""
    both: dict[Age, Weight] = {}
    """The weight of each age band, for men and women alike."""
    male: dict[Age, Weight] = {}
    """The weight of men in each age band."""
    female: dict[Age, Weight] = {}
    """The weight of women in each age band."""


class Bootstrap(Part):
    """The bootstrap that resamples patients to give the costs' standard errors and intervals."""

    samples: int = Field(default=1000, ge=50, le=100_000)
    """The number of resamples."""
    seed: int = Field(default=1, ge=0)
    """The seed of the random numbers."""


class StudyDiscount(Sourced):
    """The discount rates of the scenario that the study writes."""

    costs: Weight = 0.0
    """The annual discount rate for costs, such as 0.03 for 3%."""
    effects: Weight = 0.0
    """The annual discount rate for health effects, such as 0.03 for 3%."""


class ScenarioOptions(Part):
    """Choices for `scenario.yaml`, the scenario that the study writes from its rates and costs."""

    group: Literal["cohort", "untreated"] | None = None
    """Whose rates and costs the scenario uses. Default: `untreated` if `cohort.treated` is given,
    and otherwise `cohort`."""
    by_sex: bool = False
    """Whether men and women get separate transition rates."""
    horizon: Annotated[float, Field(gt=0, le=150)] | None = None
    """The time horizon, in years. The scenario has no life table, so add one if you go beyond the
    follow-up. Default: the longest follow-up, rounded up."""
    discount: StudyDiscount | None = None
    """The discount rates. Default: no discounting."""
    utilities: dict[Name, Annotated[float, Field(ge=-1, le=1)]] = {}
    """The utility of each state: `{cirrhosis: 0.8}`. A state that is not listed has a utility of
    1."""


class Synthetic(Part):
    """How `registry --synthetic` simulates the study's files from a scenario.

    A study with this section has all its results labelled as synthetic, so delete the section
    before you analyse real records.
    """

    scenario: Text
    """The scenario whose patients are simulated: a path relative to the study file, or else the
    file name of a shipped example."""
    strategy: Name | None = None
    """The strategy that is simulated. Default: the first."""
    process: Name | None = None
    """The process whose states are written as codes. Default: the one with the most states."""
    states: dict[Name, Name] = {}
    """The study's name for each state that the scenario names differently:
    `{after_transplant: transplant}`."""
    patients: int = Field(default=4000, ge=1, le=10**8)
    """The number of simulated patients."""
    other_people: int = Field(default=16_000, ge=0, le=10**8)
    """The number of people without the disease who are added to the people file."""
    other_records: int = Field(default=40_000, ge=0, le=10**10)
    """The total number of records of those other people."""
    claims_per_year: float = Field(default=2, ge=0.1, le=365)
    """The mean number of records with a cost per patient and year, in each kind of record that has
    costs."""
    seed: int = Field(default=1, ge=0)
    """The seed of the random numbers."""


class StudyFile(Sourced):
    """A study of health-service records: what the files hold, and which rules to apply to them.

    The command `registry` reads it. `microsim registry --example` writes a full example, as
    `synthetic/study.yaml` in its output folder.
    """

    source: Text | None = None
    """Where the study's rules and codes come from. The report shows it under the title."""
    description: Text | None = None
    """A note for the reader, which the report shows in its summary."""
    format: Literal[1] = 1
    """The version of the file format."""
    name: Text = "Unnamed study"
    """The title of the report and of the scenario."""
    currency: Text | None = None
    """The currency of the costs, such as `EUR`. It is only a label."""
    period: Period
    """The calendar period that the files cover."""
    people: People
    """The file with one row per person."""
    records: dict[Name, Records] = Field(min_length=1)
    """The files of dated records, under names that you choose, such as `discharges`."""
    code_lists: dict[Name, Annotated[dict[Name, Codes], Field(min_length=1)]] = Field(min_length=1)
    """Named lists of codes, by kind of code: `{cirrhosis: {diagnosis: [571.2, 571.5]}}`. The kind
    keeps procedure 50.51 apart from diagnosis 505.1. Codes need no quotes, and dots and letter case
    are ignored. A code matches every code that begins with it, so `571.2` matches 571.20 and
    571.21, but `571.20` does not match 571.2. `456.1x` and `456.1*` mean the same as `456.1`, but
    in a code with no dot, such as `J05AX`, X is a letter. A range such as `50.21-50.99` matches
    every code that begins with a code in the range."""
    cohort: StudyCohort
    """The rules that select the cohort."""
    states: dict[Name, Names] = Field(min_length=1)
    """The states of the disease from mildest to most severe, each with the code list or lists that
    put a patient in it: `{chronic: [], cirrhosis: cirrhosis, hcc: cancer}`. A patient with none of
    the codes is in the first state, which therefore needs no list. No list may serve two states.
    The state `death` is added for you."""
    reversible: bool = False
    """Whether the code of a milder state moves a patient back to that state. If not, a patient is
    in the most severe state coded so far."""
    charlson: Charlson | None = None
    """How to compute the Charlson comorbidity index. Default: it is not computed."""
    age_classes: list[Age] = [65]
    """The ages at which a new age class starts. Rates and costs are given by class of attained age.
    The first class starts at `cohort.age.min`."""
    standard: Standard | None = None
    """The standard population for standardised rates. Default: the person-years of everyone in the
    people file, by age class and sex."""
    interval: Interval = "lognormal"
    """The method for the 95% confidence intervals of rates: `lognormal`, or `exact` for exact
    Poisson limits."""
    bootstrap: Bootstrap = Bootstrap()
    """The bootstrap for the costs' intervals."""
    mask_below: int = Field(default=0, ge=0)
    """Counts from 1 to one less than this are hidden in the report, its figures and the terminal,
    and other counts are rounded to a multiple of it. The CSV files and the scenario stay exact. 0
    masks nothing."""
    scenario: ScenarioOptions = ScenarioOptions()
    """Choices for the scenario that the study writes."""
    synthetic: Synthetic | None = None
    """How to simulate the study's files. Leave it out for real records."""
    acknowledge: dict[str, Annotated[Text, Field(min_length=1)]] = {}
    """Warnings that you have looked into and accept. Each key is the place that a warning names,
    such as `age_classes`, and its value is your reason. The warning is silenced, and the report
    gives it with the reason."""
