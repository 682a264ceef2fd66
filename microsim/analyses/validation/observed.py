"""What was observed in a cohort, whichever form its data came in."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from microsim.analyses.validation.digitised import rebuild
from microsim.analyses.validation.patient_curves import patient_curve, patient_steps
from microsim.errors import Problem
from microsim.estimation import censoring
from microsim.estimation.censoring import RiskIntervals
from microsim.estimation.kaplan_meier import at_risk
from microsim.estimation.mean_count import MeanCount
from microsim.estimation.proportions import exact_interval
from microsim.model.observed import Digitised, Figures, ObservedCohort, PatientRows, default_times
from microsim.numeric import Floats
from microsim.units import PER_YEAR


@dataclass(frozen=True, eq=False)
class Observation:
    """An observed cohort that is ready to compare, with its times in the model's unit."""

    cohort: ObservedCohort
    kind: str
    """The cohort's own kind, or that of a less independent cohort whose data it repeats."""
    data: PatientRows | Figures
    times: Floats
    """The times at which the curves are compared."""
    end: float
    """The time up to which events are counted for the test."""
    warnings: tuple[Problem, ...] = ()
    changes: tuple[str, ...] = ()
    """Sentences on what was cleaned out of a digitised curve."""

    @property
    def n(self) -> int | None:
        return self.data.n if isinstance(self.data, Figures) else len(self.data.follow_up)

    @property
    def form(self) -> str:
        forms = {PatientRows: "patients", Figures: "figures", Digitised: "digitised"}
        return forms[type(self.cohort.data)]

    @property
    def censoring(self) -> str:
        """The source of what is known of censoring: patients, at_risk, intervals or unknown."""
        if isinstance(self.data, PatientRows):
            curve = self.cohort.data
            if isinstance(curve, Digitised):
                return "at_risk" if curve.spec.at_risk else "unknown"
            return "patients"
        if self.data.at_risk:
            return "at_risk"
        return "unknown" if np.isnan(self.data.lower).all() else "intervals"

    @cached_property
    def mean_count(self) -> MeanCount | None:
        """The observed curve, if the endpoint is a mean count."""
        rows = self.data
        return MeanCount(rows) if isinstance(rows, PatientRows) and rows.recurrences else None

    def curve(self, times: Floats) -> pd.DataFrame:
        """Return the columns `time`, `at_risk` and `observed` at these times.

        Published figures have values only at their own times, and are NaN at any other.
        """
        if self.mean_count and isinstance(self.data, PatientRows):
            followed, mean = at_risk(self.data.follow_up, times), self.mean_count.at(times)
            return pd.DataFrame({"time": times, "at_risk": followed, "observed": mean})
        if isinstance(self.data, PatientRows):
            return patient_curve(self.data, bool(self.cohort.cause), times, errors=False)
        own = self.points.groupby("time")[["at_risk", "observed"]].last()
        return own.reindex(times).reset_index(names="time")

    @cached_property
    def points(self) -> pd.DataFrame:
        """The `curve` at `times`, with `observed_lower`, `observed_upper` and an effective `size`.

        The size is the number of uncensored patients that would be as precise. For a mean count it
        is the number of independent events.
        """
        if self.mean_count:
            table = self.mean_count.table(self.times)
            names = {"mean": "observed", "lower": "observed_lower", "upper": "observed_upper"}
            size = (table["mean"] / table.pop("se").replace(0, np.nan)) ** 2
            return table.rename(columns=names).assign(size=size)
        if isinstance(data := self.data, PatientRows):
            return patient_curve(data, bool(self.cohort.cause), self.times, errors=True)
        size = self.steps.size
        lower, upper = exact_interval(data.shares, size)
        derived = np.isnan(data.lower) & np.isfinite(size)
        followed = [
            next((count for when, count in data.at_risk.items() if np.isclose(when, time)), np.nan)
            for time in self.times
        ]
        return pd.DataFrame(
            {
                "time": self.times,
                "at_risk": followed,
                "observed": data.shares,
                "observed_lower": np.where(derived, lower, data.lower),
                "observed_upper": np.where(derived, upper, data.upper),
                "size": size,
            }
        )

    @cached_property
    def steps(self) -> RiskIntervals:
        """The cohort as a short life table.

        Its times are the published ones or, for patients, up to ten with about as many events
        between each.
        """
        data, incidence = self.data, bool(self.cohort.cause)
        if isinstance(data, PatientRows):
            return patient_steps(data, incidence, self.end)
        survival = 1 - data.shares if incidence else data.shares
        if data.at_risk:
            followed = censoring.followed_from_table(data.n, self.times, survival, data.at_risk)
        else:
            followed = censoring.followed_from_intervals(data.n, survival, data.upper - data.lower)
        return RiskIntervals(self.times, survival, followed)


@lru_cache(maxsize=32)
def observation(cohort: ObservedCohort, horizon: float, time_unit: str) -> Observation:
    """Return a cohort's observation, with any digitised curve rebuilt as patients.

    It has the kind that the cohort states, which `observations` may then lower.
    """
    data, times = cohort.data, cohort.times
    if isinstance(data, Figures):
        return Observation(cohort, cohort.kind, data, times, times[-1])
    warnings: tuple[Problem, ...] = ()
    changes: tuple[str, ...] = ()
    if isinstance(data, Digitised):
        data, warnings, changes = rebuild(cohort, data, horizon, time_unit)
    end = times[-1] if cohort.times_stated else min(data.follow_up.max(), horizon)
    if not len(times):
        times = default_times(end, PER_YEAR[time_unit])
    return Observation(cohort, cohort.kind, data, times, end, warnings, changes)
