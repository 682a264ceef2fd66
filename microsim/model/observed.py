"""An observed cohort, and the three forms that its data take."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from microsim.errors import Place
from microsim.model.expressions import Expression
from microsim.numeric import SAME_TIME, Floats
from microsim.scenario import schema
from microsim.tables import Table

Endpoint = tuple[tuple[int, int], ...]
"""(process, state) pairs."""


@dataclass(frozen=True, eq=False)
class PatientRows:
    follow_up: Floats
    events: NDArray[np.bool_]
    competing: NDArray[np.bool_]
    """Follow-up ended in another event. Only a cumulative incidence has these."""
    rows: tuple[str, frozenset[int]] = ("", frozenset())
    """The file's fingerprint and the lines used, to tell when two cohorts share patients."""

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
    """Survival, or cumulative incidence."""
    lower: Floats
    upper: Floats
    at_risk: dict[float, float]
    """By time, which need not be the cohort's."""


@dataclass(frozen=True, eq=False)
class Digitised:
    """A curve clicked off a figure, as it was read. Validation rebuilds its patients."""

    curve: Table
    at_risk: Table | None
    spec: schema.Cohort
    factor: float
    """Model time units in one of the curve's."""


@dataclass(frozen=True, eq=False)
class ObservedCohort:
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
    """Of the data as they came, if it was given."""
    times: Floats
    """Where it is compared with the model. Empty for a digitised curve that names none."""
    times_stated: bool
    data: PatientRows | Figures | Digitised


def default_times(end: float, per_year: float) -> Floats:
    """Whole years up to `end`; half-years, quarters or months if that would leave under three."""
    for months in (12, 6, 3, 1):
        count = int(end / SAME_TIME * 12 / per_year / months)
        if count >= 3:
            return np.minimum(np.arange(1, count + 1) * months * per_year / 12, end)
    return np.unique(end * np.arange(1, 5) / 4)
