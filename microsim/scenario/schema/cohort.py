"""An observed cohort to validate against."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypeAlias

from pydantic import Field, FiniteFloat

from microsim.scenario.schema.basics import Cells, Name, Sourced, TableFile, TablePath, Text, either
from microsim.units import TimeUnit

States: TypeAlias = dict[Name, Cells]
"""By process."""
RowKey: TypeAlias = Literal[
    "at", "from", "to", "value", "se", "lower", "upper", "events", "n", "person_years"
]
if TYPE_CHECKING:
    AtRisk: TypeAlias = TablePath | dict[float, float]
    Covariates: TypeAlias = str | dict[str, str] | list[str]
    Published: TypeAlias = float | dict[str, float]
else:
    AtRisk = either(TablePath, dict[float, float])
    Covariates = either(Name, dict[Name, Name], list[Name])
    Published = either(FiniteFloat, dict[Text, FiniteFloat])


class Cohort(Sourced, TableFile):
    """An observed cohort, with which `validate` and `run` compare the model, and to which
    `calibrate` can fit it. The data take one of five forms.

    - Published figures, typed in as `survival` or `incidence`, with `n`, `intervals` or `at_risk`.
      With none of those three, the differences are shown but nothing is tested.
    - A `file` with a row for each patient, and the columns `time` and `event` (or `status`).
    - A `file` of figures, with the columns `time` and `survival` or `incidence`, as percentages or
      proportions. It may also have `n`, `at_risk`, `lower` and `upper`.
    - A `file` with a curve digitised from a figure, as `reconstruct` reads it, with `at_risk` or
      `n`.
    - Observed values of a `measure`, as `rows` or a `file`.

    The endpoint is overall survival, unless `until`, `cause` or `mean_count` gives another. The
    cohort is compared with the scenario's `population`, unless `covariates` or `baseline` gives it
    patients of its own. Neither of those changes the base case.

    ```yaml
    validation:
      Registry:
        kind: external
        strategy: standard
        n: 240
        survival: {1: 0.91, 3: 0.72, 5: 0.58}
    ```
    """

    rows_are_drawn = False

    kind: Literal["internal", "external", "calibration"]
    """How independent the data are of the model. `internal` data supplied the model's inputs,
    `calibration` data are what it was calibrated to, and `external` data did neither. A cohort that
    repeats the data of a less independent one is given that one's kind, with a warning."""
    strategy: Name | None = None
    """The strategy that these patients had. It is needed if the scenario has several."""
    time_unit: TimeUnit | None = None
    """The unit of the cohort's times. Default: the unit in the column's heading, such as `Time
    (months)`, or else the scenario's."""
    until: States = {}
    """By process, the states whose first entry counts as the event, as death does. For
    recurrence-free survival, write `{disease: [recurrence]}`. For a state in which every patient
    starts, the event is the first return to it."""
    cause: States = {}
    """By process, the states whose cumulative incidence is compared. Death and any `until` states
    are then competing events."""
    subgroup: Text | None = None
    """A condition on attributes and starting states, such as `age >= 70`. It chooses the simulated
    patients, and also the patient rows if the file has those columns."""
    tolerance: float | None = Field(default=None, gt=0, lt=1)
    """The largest gap between the curves that is too small to count as a miss, such as 0.05.
    Without it, a large enough cohort rejects any model."""

    n: int | None = Field(default=None, ge=1, le=10**10)
    """The number of patients at the start. With `n` alone, everyone is taken to be followed
    throughout, which makes late intervals too narrow. So give `intervals` or `at_risk` if they were
    published."""
    survival: dict[float, float] | None = Field(default=None, min_length=1)
    """By time, the published proportion who have not had the event: `{1: 0.91, 3: 0.72}`."""
    incidence: dict[float, float] | None = Field(default=None, min_length=1)
    """By time, the published cumulative incidence of `cause`, as a proportion."""
    intervals: dict[float, list[float]] | None = None
    """By time, the published 95% confidence limits: `{5: [0.50, 0.65]}`."""
    at_risk: AtRisk | None = None
    """The numbers at risk by time, such as `{0: 240, 3: 150}`, or the file that holds them."""

    time: Name | None = None
    """The column of times. Default: `time`."""
    where: dict[Name, Cells] | None = None
    """By column, the value or values of the rows to use: `{arm: [A, B]}`."""
    times: list[float] | None = Field(default=None, min_length=1)
    """When to compare, in the data's unit. The test of agreement ends at the last. Default: each
    whole year, or shorter steps in a short study."""
    event: Name | None = None
    """In patient rows, the column that says whether the event happened. It may hold 0 and 1, TRUE
    and FALSE, or yes and no. Default: `event` or `status`."""
    event_value: Text | None = None
    """The code in the `event` column that means the event. With `cause`, 0 or `censored_value` then
    means censoring, and every other code a competing event."""
    censored_value: Text | None = None
    """The code in the `event` column that means censoring. Without `event_value`, every other code
    is then an event."""
    column: Name | None = None
    """The column of survival or incidence, if it has another name."""
    arm: Name | None = None
    """The arm to use, where a digitised curve or a file of numbers at risk holds several."""
    at_risk_sheet: Text | None = None
    """The sheet or range of the `at_risk` workbook, if several could hold the table."""
    total_events: int | None = Field(default=None, ge=0)
    """The published number of events, which improves the patients rebuilt from a
    digitised curve."""
    digitised: bool | None = None
    """Whether `file` is a digitised curve. Default: it is if it has over 20 points and also a risk
    table, `total_events`, no recognised headings, or tied, negative or rising points."""
    entry: Name | None = None
    """In patient rows, the column of the times at which patients came under observation (late
    entry), on the model's clock. Both curves then start when ten patients are at risk, and are
    conditional on reaching that time."""
    covariates: Covariates | None = None
    """The attributes and starting states that each simulated patient takes from one of the patient
    rows. The other attributes are drawn as usual.

    Give a list of names, a mapping of names to columns such as `{age: AGE_YRS}`, or `all` for every
    one that has a column.
    """
    baseline: dict[Text, Published] | None = None
    """The cohort's published baseline characteristics. 100,000 patients of the `population` are
    weighted to match them, as in a matching-adjusted indirect comparison, and resampled.

    For each attribute or process, give a mean; `mean` and `sd`; `median`; or the share of each
    value: `{age: {mean: 68, sd: 9}, male: 0.72, stage: {I: 0.3, II: 0.5}}`.
    """
    count: Name | None = None
    """In patient rows, the column that says how many patients each row stands for."""
    mean_count: States = {}
    """By process, the states whose entries are counted. The endpoint is then the mean number of
    such transitions by each time, which death stops, and `tolerance` is in transitions a patient.

    `file` has a row for each stay, with the columns `patient` (or `id`) and `stop` (or `time`), and
    follows every patient from time 0. A column `to` names the state to which each row leads, and is
    empty or `censored` if none. In its place, a column `status` (or `event`) may hold codes:
    `event_value` (default 1) is a transition to count, `censored_value` (default 0) is nothing, and
    any other is death.
    """
    patient: Name | None = None
    """With `mean_count`, the column of patient identifiers. Default: `patient` or `id`."""
    measure: Name | None = None
    """The name of one of the scenario's `measures`, or `survival`. The entry is then a target, and
    holds observed values of that measure as `rows`, or as a `file` with such `columns`."""
    rows: list[dict[RowKey, FiniteFloat]] | None = None
    """With `measure`, the observed figures: `[{from: 50, to: 60, events: 212, person_years:
    98000}]`. They are taken to be independent.

    A row has `at`, or `from` and `to`, on the measure's clock. They need not be the measure's own.
    It then has `value` with `se`, or with the 95% limits `lower` and `upper` (normal, in the units
    of the measure's `per`); or `events` with `n` (binomial); or `events` with `person_years`
    (Poisson).
    """
    columns: dict[Literal[RowKey, "band"], Name] | None = None
    """In a target's `file`, the heading of each column that has another name: `{band: Age, events:
    Cases}`. Columns that do not go with those named, such as the limits of a rate, are not read.

    `band` takes the place of `from` and `to`, for ages or calendar years. `50-54` runs from 50 to
    55 beside `55-59`, and so does `50-55` beside `55-60`. A row for all ages is left out.
    """
    open_to: FiniteFloat | None = None
    """With a column `band`, the upper edge of an open band such as `85+`."""
