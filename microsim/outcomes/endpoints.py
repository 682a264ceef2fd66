"""Count what a study of an observed cohort would have counted in simulated patients.

A cohort's counts have a column for each of `counted_times` and three rows:

    EVENT_FREE  alive, and never yet in a state of the cohort's `endpoint`
    EVENT       had the event: any first event, or with a `cause`, one of that cause
    COMPETING   had another event first (all 0 unless the cohort has a `cause`)

A cohort whose endpoint is a mean count has these rows instead:

    EVENT       the number of counted transitions so far
    PAIRS       the sum over patients of n (n - 1), for n such transitions, which gives the variance
    EVENT_FREE  whatever makes up the sum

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
PAIRS = COMPETING
_FINE_STEPS = np.geomspace(1e-4, 1, 1000)
"""These fractions of the horizon are under 1% apart, so that any follow-up is finely divided."""


def counted_times(cohort: ObservedCohort, grid: Floats) -> Floats:
    """The run's `grid`, the cohort's own times and fine steps between, in order from 0."""
    return np.unique(np.concatenate([grid, cohort.times, [cohort.origin], grid[-1] * _FINE_STEPS]))


def count_for_cohort(
    arm: Arm, history: History, cohort: ObservedCohort, grid: Floats, group: Indices | None = None
) -> Indices:
    """The cohort's counts by outcome, group and time. `group` has each patient's, from 0 up."""
    times, count = counted_times(cohort, grid), len(history.patients)
    group = np.zeros(count, np.intp) if group is None else group
    who, first, wanted = first_events(arm, history, cohort)
    groups = int(group.max(initial=0)) + 1
    if not cohort.counted:
        return _count_by_group(first, wanted, times, group[who], groups)
    chosen = np.zeros(count, bool)
    chosen[who] = True
    rows = history.by_patient
    rows = rows[counted_branches(arm, cohort)[history.branch[rows]] & chosen[history.patient[rows]]]
    patient, shape = history.patient[rows], (groups, len(times) + 1)
    earlier = np.arange(len(rows)) - np.searchsorted(patient, patient)
    cells = Edges(times).passed(history.time[rows] * SAME_TIME, "left") + group[patient] * shape[1]
    events, pairs = (
        np.bincount(cells, steps, np.prod(shape)).astype(np.intp).reshape(shape)[:, :-1].cumsum(1)
        for steps in (None, 2 * earlier)
    )
    patients = np.bincount(group[who], minlength=shape[0])[:, None]
    return np.array([patients - events - pairs, events, pairs])


def counted_branches(arm: Arm, cohort: ObservedCohort) -> NDArray[np.bool_]:
    """Whether each of the arm's branches is a transition that the cohort's mean count counts."""
    return np.asarray(np.any([_entering(arm, *pair) for pair in cohort.counted], axis=0))


def first_events(
    arm: Arm, history: History, cohort: ObservedCohort
) -> tuple[Numeric, Floats, NDArray[np.bool_]]:
    """Which patients are in the cohort's subgroup, the time of each one's first event, and whether
    that was of the cohort's `cause`. The time is infinite for a patient who had none."""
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
    """Whether each of the arm's branches is a transition into this state."""
    branches = arm.branches
    return (branches.process == process) & (branches.target == state) & (branches.event == "")


def _count_by_group(
    first: Floats, wanted: NDArray[np.bool_], times: Floats, group: Numeric, groups: int
) -> Indices:
    """The counts by outcome, group and time, from `first_events` and each one's `group`."""
    width = len(times) + 1
    cells = Edges(times).passed(first * SAME_TIME, "left") + (wanted * groups + group) * width
    counts = np.bincount(cells, minlength=2 * groups * width).reshape(2, groups, width)
    competing, event = counts[..., :-1].cumsum(axis=2)
    return np.array([counts.sum(axis=(0, 2))[:, None] - event - competing, event, competing])
