"""Refuse a user's own hazard whose methods do not describe one distribution."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from math import inf

import numpy as np

from microsim.errors import InputError, Problem
from microsim.hazards import Family
from microsim.model.ir.arm import Arm, NumberedTransition
from microsim.model.ir.examples import example_patients
from microsim.model.ir.expressions import Expression
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.strategy import Fault
from microsim.model.ir.timings.curve import Curve
from microsim.model.ir.timings.timing import Wait
from microsim.model.ir.traversal import walk
from microsim.numeric import Floats, Numeric

_LEAVES = (Wait, Quantity, Expression)
_SPANS, _TIMES_IN_A_SPAN = 10, 30
_ALLOWED = 0.05
"""How far the hazard may be from the slope of the cumulative within a span. Both may be
interpolated from a table, and so not agree exactly."""


@np.errstate(all="ignore")
def faulty_own_hazards(arm: Arm) -> list[Problem]:
    """Each hazard of a user's class is tried over the times at which the first and the last of some
    example patients could read it."""
    uses = [
        (part, wait, _longest_stay(rivals) if wait.restarts else inf)
        for rivals in chain(*arm.transitions_by_state)
        for transition in rivals
        for wait in walk(transition, Wait, stop=_LEAVES)
        for part in wait.parts
    ]
    found = []
    for curve in (own for own in walk(arm, Curve, stop=_LEAVES[1:]) if not own.takes_arrays):
        with suppress(InputError):  # A fault of some patients is left to the run.
            scope = example_patients(arm)
            use = next(((wait, limit) for part, wait, limit in uses if part is curve), None)
            for patient, first, last in _spans(arm, scope, *use) if use else [(0, 0, arm.horizon)]:
                one = {k: v[patient] if np.ndim(v) else v for k, v in scope.items()}
                try:
                    fault = _fault(curve.family(one), first, last) if last > first else None
                except InputError:
                    raise
                except Exception as error:
                    fault = f"it raised {type(error).__name__} ({error})", "Correct its methods."
                if fault:
                    found.append(Problem(curve.place, *fault))
                    break
    return found


def _longest_stay(transitions: list[NumberedTransition]) -> float:
    """The fixed time from entry at which everyone leaves a state with these, or else infinity."""
    timings = (own.timing for own in transitions if not own.event)
    return min((t.fixed_time or inf for t in timings if t.wait and t.wait.restarts), default=inf)


def _spans(
    arm: Arm, scope: dict[str, Numeric], wait: Wait, limit: float
) -> Iterator[tuple[int, float, float]]:
    """The patients with the earliest and the latest clock, with its first and last readings.
    Nobody stays in the state beyond the `limit`."""
    origins = np.ravel(wait.origin(scope))
    for patient in {int(origins.argmin()), int(origins.argmax())}:
        end = min(wait.stops[-1], limit)
        if arm.end_age:
            end = min(end, np.ravel(arm.own_horizons(np.asarray(scope["age"])))[patient])
        yield patient, -origins[patient] / wait.unit, (end - origins[patient]) / wait.unit


def _fault(family: Family, first: float, last: float) -> Fault:
    """What is wrong with the family between these two times, if anything is."""
    count = _SPANS * _TIMES_IN_A_SPAN
    # Unlike round numbers, these times do not fall on a step.
    times = first + (last - first) * (np.arange(count) + 1 / np.pi) / count
    edges, step = np.array([first, *times, last]), (last - first) * 1e-7
    cumulative = _values(family.cumulative, edges)
    remedy = "`cumulative` must be minus the log of survival, at every time until the horizon."
    cumulative[0] = np.nan_to_num(cumulative[0]) if first == 0 else cumulative[0]  # As 0 log(0) is.
    if np.isnan(cumulative[-1]) and family.cumulative(gone := family.inverse(20.0)) >= 19:
        cumulative[edges > gone] = inf  # Nobody is left, so what follows does not matter.
    if (missing := np.isnan(cumulative)).any():
        return f"its cumulative hazard is NaN at time {edges[missing.argmax()]:.4g}", remedy
    if first == 0 and cumulative[0] > 1e-6:
        return f"its cumulative hazard is {cumulative[0]:.4g} at time 0, and not 0", remedy
    if (falls := np.diff(cumulative, prepend=0) < -1e-9).any():
        return f"its cumulative hazard falls at time {edges[falls.argmax()]:.4g}", remedy
    alive = (cumulative[1:-1] - cumulative[0] < 20).reshape(_SPANS, -1)  # Later, digits are lost.
    slopes = (_values(family.cumulative, times + step) - cumulative[1:-1]) / step
    hazards = slopes
    with suppress(NotImplementedError):  # Only some analyses ask for the hazard itself.
        hazards = _values(family.hazard, times)
    rises, stated = (
        np.sum(values.reshape(_SPANS, -1), axis=1, where=alive) / _TIMES_IN_A_SPAN
        for values in (slopes, hazards)
    )
    if not (agree := abs(rises - stated) <= _ALLOWED * rises + 1e-4 / (last - first)).all():
        span = int(agree.argmin())
        cause = (
            f"near time {times[span * _TIMES_IN_A_SPAN + _TIMES_IN_A_SPAN // 2]:.4g} its hazard is "
            f"{stated[span]:.3g}, but its cumulative hazard rises at {rises[span]:.3g}"
        )
        return cause, "Make `cumulative` the integral of `hazard` from 0."
    reached = np.flatnonzero(alive.ravel() & (cumulative[1:-1] > 0))
    for time, level in np.c_[times, cumulative[1:-1]][reached[:: 1 + len(reached) // 5]]:
        # Just after the time that is found, since the cumulative hazard may step there.
        found = family.cumulative(family.inverse(level * (1 - 1e-9)) + step)
        if not abs(found - level) <= _ALLOWED * level + 1e-6:
            cause = f"its `inverse` does not lead back to time {time:.4g}"
            return cause, "Correct it, or leave it out and it will be found by bisection."
    return None


def _values(method: Callable[[float], float], times: Floats) -> Floats:
    """The method at each time in turn, since it may take only floats."""
    return np.array([method(time) for time in times], float).ravel()
