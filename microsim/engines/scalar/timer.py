"""A `Timing` for one patient: its three methods, each as a routine."""

from __future__ import annotations

from math import inf, nan

from microsim.engines.scalar.formula import traced
from microsim.engines.scalar.routine import Routine, Values
from microsim.engines.scalar.schedule import Schedule, begin, next_piece, schedule_of
from microsim.engines.scalar.spending import spending_of
from microsim.model.ir.quantities import Steps
from microsim.model.ir.timings.conditional import Conditional
from microsim.model.ir.timings.curve import Curve
from microsim.model.ir.timings.timing import Timing, Wait
from microsim.model.ir.traversal import walk
from microsim.numeric import SAME_TIME, Floats


class FirstMoment(Routine):
    """The first time, from `a` until `end`, at which a condition on a running clock is true."""

    condition: Schedule
    end: float

    def run(self, values: Values, a: float = 0.0, b: float = 0.0, /) -> float:
        condition = self.condition
        begin(condition, values, a)
        while condition.stop < self.end:
            start = condition.stop
            holds = next_piece(condition, values, self.end).value
            # `time == 2` holds only as a piece begins, and `time > 2` only just after.
            met = abs(holds.run(values, start)) + abs(
                holds.run(values, (start + condition.stop) / 2)
            )
            if met != 0 or condition.stop != condition.stop:
                return start if met > 0 and condition.stop > start else nan
        return inf


class FirstBoundary(Routine):
    """The first boundary between cycles, from `a` on, at which a condition is true."""

    condition: Routine
    boundaries: Floats

    def run(self, values: Values, a: float = 0.0, b: float = 0.0, /) -> float:
        for time in self.boundaries:
            if time >= a * SAME_TIME:
                holds = self.condition.run(values, time)
                if not holds <= 0:
                    return time if holds > 0 else nan
        return inf


def has_routines(timing: Timing) -> bool:
    """Whether scalar code can time it, which it cannot if a hazard is a user's own class."""
    return all(curve.is_built_in for curve in walk(timing, Curve))


def first_of(timing: Timing) -> Routine:
    """`Timing.first`, for entry at the time `a` with the unit exponential `b`."""
    return _searching(timing) or traced(timing.first, random=True)


def due_of(timing: Timing) -> Routine:
    """`Timing.due`, at the time `a` with `b` of the exponential left."""
    return _searching(timing) or traced(timing.due, random=True)


def used_of(timing: Timing) -> Routine:
    """`Timing.used`, from the time `a` to `b`."""
    if isinstance(timing, Wait) and not timing.has_formula:
        return spending_of(timing, timed=False)
    return traced(timing.used)


def _searching(timing: Timing) -> Routine | None:
    """The routine of a timing that goes through time to find when it is due."""
    if isinstance(timing, Wait) and not timing.has_formula:
        return spending_of(timing, timed=True)
    if not (isinstance(timing, Conditional) and timing.when.varies):
        return None
    condition = schedule_of(Steps((timing.when,)), at_breaks=not timing.cycle)
    if timing.cycle:
        return FirstBoundary(condition.steps[0].value, timing.cycle.boundaries)
    return FirstMoment(condition, timing.end)
