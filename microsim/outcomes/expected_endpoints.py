"""The cohort engine's exact shares, in place of the counts that `endpoints` takes of patients."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from microsim.engines.cohort.shares import Flows, cannot_represent
from microsim.engines.cohort.solver import Solution, solve
from microsim.model.ir.arm import Arm
from microsim.model.observed import ObservedCohort
from microsim.numeric import SAME_TIME, Floats
from microsim.outcomes.curves import time_grid
from microsim.outcomes.endpoints import counted_branches, counted_times, counts_returns
from microsim.outcomes.expectation import Expectation


def _expected_count(arm: Arm, cohort: ObservedCohort) -> Floats:
    """The three rows of a cohort whose endpoint is a mean count. The cohort engine does not know
    how the events fall among patients, so the row PAIRS is 0."""
    times, counted = counted_times(cohort, time_grid(arm).times), counted_branches(arm, cohort)
    patients, events = 0.0, np.zeros(len(times))
    with np.errstate(all="ignore"):
        for step in solve(arm, range(1), cohort.subgroup):
            if isinstance(step, Flows):
                patients += step.after.weight[step.branches == 0].sum()
                made = step.after.take(np.flatnonzero(counted[step.branches]))
                since = times[:, None] >= made.time * SAME_TIME
                events += (made.weight * since).sum(axis=1)
    return np.array([patients - events, events, 0 * events])


def expected_for_cohort(whole: Expectation, cohort: ObservedCohort) -> Floats:
    """The exact shares that stand for an observed cohort's three rows of counts.

    To count first events only, the model is solved again with the endpoint's states ending the
    patient.
    """
    arm, solved = whole.arm, whole
    if cohort.counted:
        return _expected_count(arm, cohort)
    ending = {*cohort.endpoint, *cohort.cause}
    if any(counts_returns(arm, cohort, *pair) for pair in ending):
        raise cannot_represent("this cohort counts returns to the starting state", cohort.place)
    if ending or cohort.subgroup is not None:
        processes = tuple(
            replace(
                process,
                states=tuple(
                    replace(state, death=state.death or (p, s) in ending)
                    for s, state in enumerate(process.states)
                ),
            )
            for p, process in enumerate(arm.processes)
        )
        arm = replace(arm, processes=processes)
        solved = Expectation(arm, Solution(range(1), solve(arm, range(1), cohort.subgroup)))
    occupancy = solved.occupancy(counted_times(cohort, time_grid(arm).times))
    living = np.array([not state.death for state in arm.processes[0].states] + [False])
    free, ended = occupancy[0][living].sum(axis=0), occupancy[0][~living].sum(axis=0)
    event = sum(occupancy[p][s] for p, s in cohort.cause) if cohort.cause else ended
    return np.array([free, event, np.maximum(ended - event, 0)])
