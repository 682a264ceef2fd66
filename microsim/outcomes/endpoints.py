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
from numpy.typing import NDArray

from microsim.engines.history import History, Moment
from microsim.errors import InputError
from microsim.model.ir.arm import Arm
from microsim.model.observed import ObservedCohort
from microsim.numeric import SAME_TIME, Edges, Floats, Indices, Numeric

EVENT_FREE, EVENT, COMPETING = range(3)
_FINE_STEPS = np.geomspace(1e-4, 1, 1000)
"""These fractions of the horizon are under 1% apart, so that any follow-up is finely divided."""


def counted_times(cohort: ObservedCohort, grid: Floats) -> Floats:
    """The run's `grid`, the cohort's own times and fine steps between, in order from 0."""
    return np.unique(np.concatenate([grid, cohort.times, [cohort.origin], grid[-1] * _FINE_STEPS]))


def count_for_cohort(arm: Arm, history: History, cohort: ObservedCohort, grid: Floats) -> Indices:
    """The cohort's three rows of counts among these patients."""
    _, time, wanted = first_events(arm, history, cohort)
    return count_by_group(time, wanted, counted_times(cohort, grid), 0, 1)[:, 0]


def first_events(
    arm: Arm, history: History, cohort: ObservedCohort
) -> tuple[Numeric, Floats, NDArray[np.bool_]]:
    """Which patients are in the subgroup, when each first had an event, and if it was the event."""
    count = len(history.patients)
    first, wanted = history.death, np.full(count, not cohort.cause)
    if cohort.endpoint:
        never = len(history.time)
        first, first_row = first.copy(), np.full(count, never)
        within = {pair: _rows_in(arm, history, cohort, *pair) for pair in cohort.endpoint}
        for rows in map(np.flatnonzero, within.values()):
            np.minimum.at(first_row, history.patient[rows], rows)
        # Rows and not times decide which came first, since two transitions can share an instant.
        entered = np.flatnonzero(first_row < never)
        first[entered] = history.time[first_row[entered]]
        for pair in cohort.cause:
            wanted[entered] |= within[pair][first_row[entered]]
    chosen: Numeric = slice(None)
    if cohort.subgroup is not None:
        chosen = np.abs(cohort.subgroup(Moment(history, np.arange(count)))) > 0
    return chosen, first[chosen], wanted[chosen]


def counts_returns(arm: Arm, cohort: ObservedCohort, process: int, state: int) -> bool:
    """Whether everyone starts in this state of the endpoint, so that only a return is an event.

    Raises `InputError` if nobody can return to it.
    """
    own = arm.processes[process]
    starts = zip(own.start.targets, own.start.shares, strict=True)
    if [target for target, share in starts if share.constant != 0] != [state]:
        return False
    if not _entering(arm, process, state).any():
        cause = f"every patient starts in '{own.states[state].name}', and none can enter it again"
        raise InputError.at(cohort.place, cause, "Name the states that end the event-free time.")
    return True


def _rows_in(
    arm: Arm, history: History, cohort: ObservedCohort, process: int, state: int
) -> Numeric:
    """Whether each row of the history shows that this state of the endpoint has been entered."""
    if counts_returns(arm, cohort, process, state):
        return _entering(arm, process, state)[history.branch]
    return history.values[arm.processes[process].state_variable] == state


def _entering(arm: Arm, process: int, state: int) -> Numeric:
    branches = arm.branches
    return (branches.process == process) & (branches.target == state) & (branches.event == "")


def count_by_group(
    first: Floats, wanted: NDArray[np.bool_], times: Floats, group: Numeric, groups: int
) -> Indices:
    """The counts by outcome, group and time, from `first_events` and each one's `group`."""
    width = len(times) + 1
    cells = Edges(times).passed(first * SAME_TIME, "left") + (wanted * groups + group) * width
    counts = np.bincount(cells, minlength=2 * groups * width).reshape(2, groups, width)
    competing, event = counts[..., :-1].cumsum(axis=2)
    return np.array([counts.sum(axis=(0, 2))[:, None] - event - competing, event, competing])
