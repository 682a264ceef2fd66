"""Use up a unit exponential, piece by piece, under a hazard that has no closed form.

This is `Wait`, `VaryingHazard` and `Floored` of the typed model for one patient. It samples the
same points as they do, so that every engine finds the same times.
"""

from __future__ import annotations

from functools import reduce
from math import inf, nan

import numpy as np

from microsim.engines.scalar.formula import traced, value_of
from microsim.engines.scalar.quadrature import integrate_until
from microsim.engines.scalar.routine import Record, Routine, Values, changing
from microsim.engines.scalar.schedule import Schedule, Step, begin, next_piece, schedule_of
from microsim.hazards.composite import jumps_of
from microsim.model.ir.clocks.inversion import CERTAIN
from microsim.model.ir.scopes import Scope
from microsim.model.ir.timings.curve import Curve
from microsim.model.ir.timings.floor import CELLS_IN_A_DRIFT, Floored
from microsim.model.ir.timings.timing import Wait
from microsim.numeric import Floats, Numeric, taken

_PASSED = 1e-12
"""A jump that is nearer than this share of the clock's reading has been passed."""


class Hazard(Record):
    """A hazard before its ratio, in model time."""

    between: Routine
    """The cumulative hazard from `a` to `b`."""
    time_after: Routine
    """When the cumulative hazard has grown by `b` since `a`."""


class Floor(Record):
    """What a `Floored` hazard is compared with, and where its cells end."""

    hazard: Hazard
    applies: Routine
    """1 if the transition's `when` holds at `a`, and otherwise 0."""
    offsets: Floats
    next_jump: Routine
    """The first time after `a` at which either hazard jumps."""


class RatioByHazard(Routine):
    """The hazard ratio at the moment when the cumulative hazard since `start` reaches `a`."""

    time_after: Routine
    ratio: Routine = changing()
    start: float = changing()
    end: float = changing()

    def run(self, values: Values, a: float = 0.0, b: float = 0.0, /) -> float:
        time = self.time_after.run(values, self.start, a)
        return self.ratio.run(values, _within(time, self.start, self.end))


class Spending(Routine):
    """Goes through a hazard's pieces from the time `a`, to find a time or else an amount.

    If it has `stops`, it gives the time at which the amount `b` is used up, as `Wait.due` does.
    Otherwise it gives the amount that is used until the time `b`, as `Wait.used` does.
    """

    hazard: Hazard
    ratio: Schedule
    by_hazard: RatioByHazard | None
    """What is integrated, unless the ratio only changes in steps or there is a floor."""
    floor: Floor | None
    stops: tuple[float, ...]
    """The ends of follow-up, past the last of which a time is not sought."""

    def run(self, values: Values, a: float = 0.0, b: float = 0.0, /) -> float:
        ratio, timed, used = self.ratio, len(self.stops) > 0, 0.0
        if not begin(ratio, values, a):
            return nan
        for number in range(max(len(self.stops), 1)):
            end = self.stops[number] if timed else b
            while ratio.stop < end:
                start, left = ratio.stop, max(b - used, 0.0) if timed else inf
                step = next_piece(ratio, values, end)
                if ratio.stop != ratio.stop:
                    return nan
                if self.floor:
                    due, amount = _in_cells(self, self.floor, values, step, start, left)
                else:
                    due, amount = _in_piece(self, values, step, start, left)
                used += amount
                if used != used:
                    return nan
                if timed and due != inf:
                    return due
        return inf if timed else used


def _in_piece(
    spending: Spending, values: Values, step: Step, start: float, left: float
) -> tuple[float, float]:
    """When `left` is used up in the ratio's present piece (or infinity), and the amount used."""
    hazard, by_hazard, end = spending.hazard, spending.by_hazard, spending.ratio.stop
    length = hazard.between.run(values, start, end)
    if by_hazard and not step.is_level and length > 0:
        by_hazard.ratio, by_hazard.start, by_hazard.end = step.value, start, end
        met, amount = integrate_until(by_hazard, values, length, left)
    else:
        value = step.value.run(values, (start + end) / 2) if step.is_level else 0.0
        amount = value * length
        if not by_hazard and value > 0 and left < inf:  # A step does not include its own end.
            time = hazard.time_after.run(values, start, left / value)
            return (inf if time >= end else _within(time, start, end)), amount
        met = left / value if amount > 0 and amount >= left else inf
    if met == inf:
        return inf, amount
    return _within(hazard.time_after.run(values, start, met), start, end), amount


def _in_cells(
    spending: Spending, floor: Floor, values: Values, step: Step, start: float, left: float
) -> tuple[float, float]:
    """The same as `_in_piece`, where each short cell takes the greater of hazard and floor."""
    end, used = spending.ratio.stop, 0.0
    drift = inf if step.is_level else (end - start) / CELLS_IN_A_DRIFT
    a, jump, offsets, drifts = start, start, 0, 1
    while a < end:
        if jump <= a:
            jump = floor.next_jump.run(values, a)
        while offsets < len(floor.offsets) and start + floor.offsets[offsets] <= a:
            offsets += 1
        while start + drifts * drift <= a:
            drifts += 1
        b = min(start + drifts * drift, jump if a < jump < end else end)
        if offsets < len(floor.offsets):
            b = min(b, start + floor.offsets[offsets])
        value = step.value.run(values, (a + b) / 2)
        own = value * spending.hazard.between.run(values, a, b)
        least = floor.applies.run(values, (a + b) / 2) * floor.hazard.between.run(values, a, b)
        if own != own or least != least:
            return nan, nan
        total = used + max(own, least)
        if total >= left and total > 0:
            if least > own:
                return _within(floor.hazard.time_after.run(values, a, left - used), a, b), total
            time = spending.hazard.time_after.run(values, a, (left - used) / value)
            return _within(time, a, b), total
        a, used = b, total
    return inf, used


def _within(time: float, start: float, end: float) -> float:
    return start if time < start else end if time > end else time


def spending_of(wait: Wait, timed: bool) -> Spending:
    """The routine that gives the wait's `due` if it is `timed`, and otherwise its `used`."""
    hazard, floor = _hazard(wait, wait.curve), _floor(wait) if isinstance(wait, Floored) else None
    by_hazard = RatioByHazard(hazard.time_after) if wait.ratio.varies and not floor else None
    stops = wait.stops if by_hazard or floor else (inf,)
    return Spending(hazard, schedule_of(wait.ratio), by_hazard, floor, stops if timed else ())


def _hazard(wait: Wait, curve: Curve) -> Hazard:
    def between(scope: Scope, start: Numeric, end: Numeric) -> Numeric:
        family, origin = curve.checked_family(scope), wait.origin(scope)
        first, last = (start - origin) / wait.unit, (end - origin) / wait.unit
        if not isinstance(wait, Floored):
            return np.fmin(family.between(first, last), CERTAIN)
        return np.fmin(family.cumulative(last), CERTAIN) - np.fmin(
            family.cumulative(first), CERTAIN
        )

    def time_after(scope: Scope, start: Numeric, more: Numeric) -> Numeric:
        family, origin = curve.family(scope), wait.origin(scope)
        return origin + wait.unit * family.time_after((start - origin) / wait.unit, more)

    return Hazard(traced(between), traced(time_after))


def _floor(wait: Floored) -> Floor:
    def next_jump(scope: Scope, now: Numeric, _: Numeric) -> Numeric:
        origin, found = wait.origin(scope), [np.inf]
        clock = (now - origin + _PASSED * (now + abs(origin))) / wait.unit
        for curve in (wait.curve, wait.floor):
            for times, offset, scale in jumps_of(curve.family(scope)):
                passed = (clock - offset + _PASSED * abs(offset)) / scale
                time = taken(np.append(times, np.inf), np.searchsorted(times, passed, "right"))
                found.append(origin + wait.unit * (offset + scale * time))
        return reduce(np.fmin, found)

    applies = value_of(lambda scope: 1.0 * (wait.when(scope) != 0))
    return Floor(_hazard(wait, wait.floor), applies, wait.offsets, traced(next_jump))
