"""An observed cohort, and the three forms that its data take."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from microsim.errors import Place
from microsim.model.ir.expressions import Expression
from microsim.numeric import SAME_TIME, Floats, Indices
from microsim.scenario import schema
from microsim.tables import Table

Endpoint = tuple[tuple[int, int], ...]
"""Some states, each as the position of its process and its own position there."""


@dataclass(frozen=True, eq=False)
class Recurrences:
    """The transitions that a cohort counts: each one's patient, as a position, and its time."""

    patient: Indices
    time: Floats


@dataclass(frozen=True, eq=False)
class PatientRows:
    """A cohort with a row for each patient. Times are in model time."""

    follow_up: Floats
    events: NDArray[np.bool_]
    competing: NDArray[np.bool_]
    """Follow-up ended in another event. Only a cumulative incidence has these."""
    rows: tuple[str, frozenset[int]] = ("", frozenset())
    """The file's fingerprint and the lines used, to tell when two cohorts share patients."""
    entry: Floats | None = None
    """When each came under observation, if any did so late. None is before `origin`."""
    origin: float = 0.0
    """With late entry, curves are conditional on being event-free at this time."""
    covariates: dict[str, Floats] = field(default_factory=dict)
    """For each attribute or process, the starting values with which the rows are simulated."""
    lines: tuple[int, ...] = ()
    """Each one's line in the file."""
    recurrences: Recurrences | None = None
    """Given for a mean count, whose `events` are then deaths."""

    @property
    def recorded_times(self) -> Floats | None:
        """The distinct times of events, if so many are tied that times were recorded coarsely."""
        ended = self.follow_up[self.events | self.competing]
        times = np.unique(ended)
        return times if 2 <= len(times) <= len(ended) / 3 else None


@dataclass(frozen=True, eq=False)
class Figures:
    """Published values at the cohort's times. NaN stands for what was not published."""

    n: int | None
    shares: Floats
    """The share who survive at each time, or the cumulative incidence."""
    lower: Floats
    upper: Floats
    at_risk: dict[float, float]
    """The number at risk at each time, which need not be one of the cohort's own."""


@dataclass(frozen=True, eq=False)
class Digitised:
    """A curve clicked off a figure, as it was read. Validation rebuilds its patients."""

    curve: Table
    at_risk: Table | None
    spec: schema.Cohort
    factor: float
    """The number of model time units in one unit of the curve's time."""


@dataclass(frozen=True, eq=False)
class BaselineFigure:
    """A published figure of a cohort's baseline: the mean of an expression over its patients."""

    label: str
    expression: Expression
    mean: float
    attribute: str | None = None
    """Its name, if this is an attribute's own mean and nothing else is said of it."""


@dataclass(frozen=True, eq=False)
class ObservedCohort:
    """Patients who were observed, and what in the model is to be compared with them."""

    name: str
    kind: str
    strategy: str
    source: str | None
    place: Place
    endpoint: Endpoint
    """The states whose first entry ends a patient's event-free time, as death does."""
    cause: Endpoint
    """Those of them whose cumulative incidence is compared. Empty: the event-free share is."""
    subgroup: Expression | None
    subgroup_text: str | None
    tolerance: float | None
    time_unit: str | None
    """The unit in which the data came, if it was given."""
    times: Floats
    """Where it is compared with the model. Empty for a digitised curve that names none."""
    times_stated: bool
    data: PatientRows | Figures | Digitised
    baseline: tuple[BaselineFigure, ...] = ()
    counted: Endpoint = ()
    """If the endpoint is a mean count, the states whose entries it counts."""

    @property
    def origin(self) -> float:
        return self.data.origin if isinstance(self.data, PatientRows) else 0.0


def enough_at_risk(entry: Floats, follow_up: Floats, counts: Floats | None = None) -> float:
    """The first entry at which ten are at risk, or as many as ever are.

    With late entry, an early event among a handful at risk would drag the whole curve down.
    """
    entries = np.unique(entry)
    joined, left = (
        np.bincount(np.searchsorted(entries, times), counts, len(entries) + 1)[:-1]
        for times in (entry, follow_up * SAME_TIME)
    )
    risk = np.cumsum(joined - left)
    return float(entries[np.argmax(risk >= min(10, risk.max()))])


def default_times(end: float, per_year: float) -> Floats:
    """Whole years up to `end`; half-years, quarters or months if that would leave under three."""
    for months in (12, 6, 3, 1):
        count = int(end / SAME_TIME * 12 / per_year / months)
        if count >= 3:
            return np.minimum(np.arange(1, count + 1) * months * per_year / 12, end)
    return np.unique(end * np.arange(1, 5) / 4)
