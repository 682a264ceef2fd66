"""What a run predicts for a cohort, and how precisely."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from microsim.estimation.proportions import wilson_interval
from microsim.model import Model
from microsim.model.observed import ObservedCohort
from microsim.numeric import SAME_TIME, Floats
from microsim.outcomes import time_grid
from microsim.outcomes.endpoints import COMPETING, EVENT, EVENT_FREE, counted_times
from microsim.runs.tally import Tally


def independent_patients(model: Model, tally: Tally, counted: float) -> float:
    """How many independent patients would be as precise as the `counted` ones. Infinite: exact.

    Every Monte Carlo interval and variance in validation and calibration follows from this.
    """
    if tally.arms[0].nothing.units == np.inf:
        return np.inf
    if not model.arms[0].interacts:
        return counted
    # Patients who affect one another count for less, by the design effect that survival shows.
    effect = 1.0
    for result in tally.arms:
        share, se = result.sums["survival"].estimate
        if binomial := (share * (1 - share)).sum() / result.patients:
            effect = np.fmax(effect, (se**2).sum() / binomial)
    return float(counted / effect)


@dataclass(frozen=True, eq=False)
class Prediction:
    times: Floats
    shares: Floats
    """By outcome (see `outcomes.endpoints`) and time. NaN if the subgroup is empty."""
    size: float
    """See `independent_patients`."""
    incidence: bool
    cycle_ends: Floats | None = None
    """A cycle model says nothing of the times between these, where its curve is drawn straight."""

    def of(self, outcome: int, times: Floats) -> Floats:
        """The share with an outcome at `times`, interpolated between the counted times."""
        return np.asarray(np.interp(times, self.times, self.shares[outcome]))

    def at(self, times: Floats) -> Floats:
        """The curve that the cohort is compared with."""
        return self.of(EVENT if self.incidence else EVENT_FREE, times)

    def survival(self, times: Floats) -> Floats:
        """The share who have not had the event: survival, or 1 - incidence."""
        return self.of(EVENT_FREE, times) + self.of(COMPETING, times)

    def bounds(self, times: Floats) -> tuple[Floats, Floats]:
        """The least and the most that `at` can mean: within a cycle, the values at its two ends."""
        if (ends := self.cycle_ends) is None:
            return self.at(times), self.at(times)
        last = ends[np.searchsorted(ends * SAME_TIME, times, "right") - 1]
        following = ends[np.minimum(np.searchsorted(ends, times * SAME_TIME), len(ends) - 1)]
        low, high = np.sort([self.at(last), self.at(following)], axis=0)
        return low, high

    def with_steady_hazards(self) -> Prediction:
        """With a constant hazard within each cycle, for data that do not fall on cycles' ends."""
        if (ends := self.cycle_ends) is None:
            return self
        free = self.of(EVENT_FREE, ends)
        steady = np.exp(np.interp(self.times, ends, np.log(np.maximum(free, 1e-12))))
        # Events keep their mix within a cycle, so each is a straight line in the share still free.
        rows = [np.interp(-steady, -free, self.of(outcome, ends)) for outcome in range(3)]
        return replace(self, shares=np.array(rows))

    def interval(self, times: Floats) -> tuple[Floats, Floats]:
        """The 95% Monte Carlo interval of `at`."""
        return wilson_interval(self.at(times), self.size)


def prediction(model: Model, tally: Tally, cohort: ObservedCohort) -> Prediction:
    counts = tally.arms[model.strategies.index(cohort.strategy)].cohort_counts[cohort.name]
    counted = float(counts[:, 0].sum()) or np.nan
    times = counted_times(cohort, time_grid(model.arms[0]).times)
    ends = None
    if cycle := model.arms[0].cycle:
        # A cycle model moves everyone at the cycle's end, but means that they move during it.
        ends = np.union1d(0, cycle.boundaries)
        passed = np.searchsorted(ends * SAME_TIME, times, side="right") - 1
        reached, first = np.unique(passed, return_index=True)
        counts = np.array([np.interp(times, ends[reached], row[first]) for row in counts])
    size = independent_patients(model, tally, counted)
    return Prediction(times, counts / counted, size, bool(cohort.cause), ends)
