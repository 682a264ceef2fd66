"""Count what a study of an observed cohort would have counted in simulated patients.

A cohort's counts have a column for each of `counted_times` and three rows:

    EVENT_FREE  alive, and never yet in a state of the cohort's `endpoint`
    EVENT       had the event: any first event, or with a `cause`, one of that cause
    COMPETING   had another event first (all 0 unless the cohort has a `cause`)

Every column sums to the number of patients in the cohort's subgroup. A count at time t includes
the events at t. Counts of different blocks add up, and they need not be whole numbers.
"""

from __future__ import annotations

import numpy as np

from microsim.engines.history import History, Moment
from microsim.model.arm import Arm
from microsim.model.observed import ObservedCohort
from microsim.numeric import SAME_TIME, Edges, Floats, Indices

EVENT_FREE, EVENT, COMPETING = range(3)
_FINE_STEPS = np.geomspace(1e-4, 1, 1000)
"""Fractions of the horizon, under 1% apart: a follow-up of any length is finely divided."""


def counted_times(cohort: ObservedCohort, grid: Floats) -> Floats:
    """The run's `grid`, the cohort's own times and fine steps between, in order from 0."""
    return np.unique(np.concatenate([grid, cohort.times, grid[-1] * _FINE_STEPS]))


def count_for_cohort(arm: Arm, history: History, cohort: ObservedCohort, grid: Floats) -> Indices:
    count = len(history.patients)
    first, wanted = history.death, np.full(count, not cohort.cause)
    if cohort.endpoint:
        never = len(history.time)
        first, first_row = first.copy(), np.full(count, never)
        for process, state in cohort.endpoint:
            rows = np.flatnonzero(history.values[arm.processes[process].state_variable] == state)
            np.minimum.at(first_row, history.patient[rows], rows)
        # Rows and not times decide which came first, since two moves can share an instant.
        entered = np.flatnonzero(first_row < never)
        first[entered] = history.time[first_row[entered]]
        for process, state in cohort.cause:
            states = history.values[arm.processes[process].state_variable]
            wanted[entered] |= states[first_row[entered]] == state
    if cohort.subgroup is not None:
        chosen = np.abs(cohort.subgroup(Moment(history, np.arange(count)))) > 0
        first, wanted = first[chosen], wanted[chosen]
    times = counted_times(cohort, grid)
    cells = Edges(times).passed(first * SAME_TIME, "left") + wanted * (len(times) + 1)
    counts = np.bincount(cells, minlength=2 * (len(times) + 1))
    competing, event = counts.reshape(2, -1)[:, :-1].cumsum(axis=1)
    return np.array([len(first) - event - competing, event, competing])
