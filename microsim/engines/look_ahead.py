"""Let a value be invalid at times that no patient reaches.

To time a transition, an engine reads its hazard ratio or condition ahead, past the moment at which
the patient may leave by another transition. If that finds an invalid value, the block is simulated
again with 0 in place of such values, and they are then checked over the stays that took place. A
history is right up to the first invalid value in it, so none that a patient reaches is missed.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from microsim.engines.history import History, Moment, Simulate
from microsim.engines.patients import Patients
from microsim.model.ir.arm import Arm, NumberedTransition
from microsim.model.ir.clocks.pieces import is_level, smooth_pieces
from microsim.model.ir.clocks.quadrature import Selection, integrate
from microsim.model.ir.quantities import PatientError, Quantity, read_ahead
from microsim.model.ir.scopes import ARRIVAL, PATIENT, REPLICATION, At, Scope, Some
from microsim.model.ir.traversal import rewritten
from microsim.numeric import SAME_TIME, Floats, Indices

_PAST_THE_AGE = read_ahead("past the horizon's age, to draw the curves of the whole cohort")


def as_far_as_reached(simulate: Simulate, arm: Arm, patients: Patients) -> History:
    """The patients' history. Raises `PatientError` for an invalid value that one of them meets."""
    try:
        return _history(simulate, arm, patients)
    except PatientError as error:
        if arm.end_age is None or _fails_before_end_age(simulate, arm, patients, error):
            raise
        raise error.advising(_PAST_THE_AGE) from None


def _history(simulate: Simulate, arm: Arm, patients: Patients) -> History:
    if not arm.user_processes:  # Users' code is not run twice.
        try:
            return simulate(arm, patients)
        except PatientError as error:
            places = {
                value.place
                for transition in arm.transitions
                for value in transition.timing.read_ahead.values
            }
            if error.problems[0].place not in places:
                raise
    history = simulate(_lenient(arm), patients)
    _check_stays(arm, history)
    return history


def _fails_before_end_age(
    simulate: Simulate, arm: Arm, patients: Patients, error: PatientError
) -> bool:
    error, values = error.original, patients.values
    one = patients.only(
        (values[PATIENT] == error.patient) & (values[REPLICATION] == error.replication)
    )
    if not len(one):
        return True
    left = float(arm.end_age - one.values["age"][0]) * arm.per_year
    try:
        _history(simulate, replace(arm, horizon=max(left, 0.0)), one)
    except PatientError:
        return True
    return False


def _lenient(arm: Arm) -> Arm:
    """The arm with 0 in place of any invalid value that is read ahead."""
    ahead = {
        id(value) for transition in arm.transitions for value in transition.timing.read_ahead.values
    }
    return rewritten(
        arm, Quantity, lambda v: replace(v, lenient=True) if id(v) in ahead else v, Quantity
    )


@np.errstate(all="ignore")
def _check_stays(arm: Arm, history: History) -> None:
    """Read each value that was let pass over the time for which its transition was open."""
    end = _simulated_until(arm, history)
    for transition in arm.transitions:
        if not (steps := transition.timing.read_ahead).values:
            continue
        inside = (
            history.values[arm.processes[transition.process].state_variable] == transition.source
        )
        rows = np.flatnonzero(inside & (history.time < end * SAME_TIME))
        stays, start = Moment(history, rows), history.time[rows]
        if arm.cycle and transition.timing.condition:
            for now in arm.cycle.boundaries:
                at = np.flatnonzero((start * SAME_TIME <= now) & (now < end[rows] * SAME_TIME))
                steps.values[0](At(Some(stays, at), np.full(len(at), now)))
        else:
            for at, a, b, value in smooth_pieces(steps, stays, start, end[rows]):
                _read_between(value, Some(stays, at), a, b)
        if transition.timing.condition:
            transition.timing.condition(
                Moment(history, _passed_over(arm, history, transition), before=True)
            )


def _read_between(value: Quantity, scope: Scope, start: Floats, end: Floats) -> None:
    def read(patients: Scope, rows: Selection, times: Floats) -> Floats:
        return np.broadcast_to(value(At(Some(patients, rows), times)), times.shape)

    if (rows := np.flatnonzero(start < end * SAME_TIME)).size and is_level(value):
        read(scope, rows, (start + end)[rows] / 2)
    elif rows.size:
        integrate(partial(read, Some(scope, rows)), start[rows], end[rows])


def _passed_over(arm: Arm, history: History, condition: NumberedTransition) -> Indices:
    """The events that happened only because this condition, which comes first, did not hold."""
    later = [
        transition
        for transition in arm.transitions
        if (transition.race, transition.number) > (condition.race, condition.number)
    ]
    rows = np.concatenate(
        [np.zeros(0, np.intp), *(transition.among(history.branch) for transition in later)]
    )
    before, time = history.previous[rows], history.time[rows]
    states = history.values[arm.processes[condition.process].state_variable]
    if arm.cycle:
        boundaries = arm.cycle.boundaries
        next_one = boundaries.take(boundaries.searchsorted(time * SAME_TIME), mode="clip")
        was_read = np.isclose(next_one, time, rtol=1 - SAME_TIME, atol=0)
    else:  # At any other moment, the stay until then has been checked.
        was_read = history.time[before] >= time * SAME_TIME
    return np.asarray(rows[was_read & (states[before] == condition.source)])


def _simulated_until(arm: Arm, history: History) -> Floats:
    """Each row's end. Those who arrive after the period are followed only while they compete."""
    if arm.arrivals is None:
        return history.end
    arrival = history.patients.values[ARRIVAL][history.patient]
    late = arrival >= arm.arrivals.period
    last = np.max(arrival + history.time, where=late & (history.branch > 0), initial=0.0)
    return np.where(late, np.minimum(history.end, last - arrival), history.end)
