"""A transition's hazard, clock, ratio and condition as the timing that the engines use."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from microsim.hazards import Fixed, LifeTable
from microsim.hazards.accelerated import Accelerated
from microsim.model.checks.hazards import age_in_other_unit, floor_under_steps
from microsim.model.compile.binder import Binder, MayRead, only_when
from microsim.model.compile.clocks import integrated
from microsim.model.compile.curves.stated import ENDLESS, Use, bind_curve, bind_part
from microsim.model.compile.schedules import bind_steps, clock_origin
from microsim.model.ir.expressions import ONE, TIME, ZERO, Expression, Number
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import NOW
from microsim.model.ir.strategy import Fault
from microsim.model.ir.timings.curve import Curve
from microsim.model.ir.timings.floor import Floored
from microsim.model.ir.timings.simple import Immediate
from microsim.model.ir.timings.timing import Timing, Wait
from microsim.numeric import FINITE, NON_NEGATIVE, POSITIVE, PROBABILITY
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.scenario.schema.basics import EventClock
from microsim.scenario.schema.objects import Function
from microsim.units import conversion

_SOONEST = 1e-12
"""A function's hazard is read no sooner than this, since it may be infinite at 0."""
_NO_UNIT_OF_AGE = (None, "exponential", "life_table")
"""Floors of these families cannot misread an age: they are constant, or know their own unit."""
_WIDEST_CELL = 0.2
"""The longest span, in years, over which a hazard is compared with its floor as a whole."""


def bind_timing(binder: Binder, spec: schema.Transition, path: KeyPath) -> Timing:
    """The timing of a transition that has a `hazard` or is `immediate`."""
    keys = ("hazard", "immediate", "clock", "hazard_ratio", "time_ratio", "at_least")
    given = {key for key in keys if getattr(spec, key) is not None}
    fixed = isinstance(spec.hazard, Fixed) or getattr(spec.hazard, "family", None) == "fixed"
    may_read = MayRead.HISTORY if fixed else MayRead.CLOCKS
    when: Expression = ONE
    if spec.when is not None:
        when = binder.quantity(spec.when, (*path, "when"), FINITE, may_read).expression
    if spec.immediate is not None:
        binder.keys_fit(given, {"immediate"}, set(), path, "an immediate transition")
        chance = binder.quantity(spec.immediate, (*path, "immediate"), PROBABILITY, may_read)
        return Immediate(only_when(when, chance, ZERO))

    curve, at, stated = None, (*path, "hazard"), schema.Hazard()
    clock: EventClock | None = spec.clock
    guard = ONE if NOW in when.reads else when  # A family's parameters are read only at events.
    endless = clock == "age" or path[0] == "population"
    reach: Expression = ENDLESS if endless else Number(binder.horizon + binder.follow_on)
    has_clock = path[0] == "population" or (bool(clock) and path[2:3] != ("partitioned",))
    use, stretch = Use(guard, clock, binder.scenario.time_unit, reach, has_clock), None
    if spec.time_ratio is not None:
        stretch = binder.quantity(spec.time_ratio, (*path, "time_ratio"), POSITIVE, MayRead.HISTORY)
        reach = ENDLESS if stretch.expression.known is None else reach / stretch.expression
    is_function = isinstance(spec.hazard, Function) and path[0] == "processes"
    if spec.hazard is None:
        remedy = "Give a `hazard`, `immediate` with the probability of leaving on entry, or `when`."
        binder.problem(path, "nothing says when this transition happens", remedy)
    else:  # A function is a ratio that multiplies a hazard of 1.
        hazard = schema.Hazard(family="exponential", rate=1) if is_function else spec.hazard
        curve, stated, clock = bind_curve(binder, hazard, at, replace(use, reach=reach))
    if curve is None:
        return Immediate(Quantity(ONE, PROBABILITY, binder.place(path)))  # Never run.
    binder.require(at, _invalid, curve)

    if stretch is not None:
        curve = _accelerated(binder, curve, stretch, (*path, "time_ratio"), guard)
    if spec.hazard_ratio is not None and fixed:
        remedy = "Change its `time`, or switch it on and off with `when`."
        binder.problem((*path, "hazard_ratio"), "a fixed time has no hazard to multiply", remedy)
    ratio = 1.0 if spec.hazard_ratio is None else spec.hazard_ratio
    at = (*path, "when" if spec.hazard_ratio is None else "hazard_ratio")
    steps = bind_steps(binder, ratio, at, NON_NEGATIVE, MayRead.CLOCKS)
    runs_on, unit = _clock_and_unit(binder, clock, stated, path)
    origin, values = clock_origin(binder, runs_on, path), steps.values
    if is_function:
        t = (TIME - origin) / (stretch.expression if stretch else ONE)
        own = binder.hazard_function(
            cast(Function, spec.hazard), at := (*path, "hazard"), t.apply("max", _SOONEST)
        )
        values = tuple(replace(own, expression=own.expression * v.expression) for v in values)
    steps = Steps(tuple(only_when(when, value, ZERO) for value in values), steps.changes)
    wait = Wait(
        curve,
        integrated(binder, steps, at),
        origin,
        conversion(unit, binder.scenario.time_unit),
        restarts=runs_on == "state",
        stops=tuple(dict.fromkeys([binder.horizon, binder.horizon + binder.follow_on])),
    )
    if spec.at_least is None:
        return wait
    at = (*path, "at_least")
    if fixed:
        binder.problem(at, "a fixed time has no hazard to raise", "Add another transition.")
    binder.warn(at, floor_under_steps(spec.hazard))
    least = spec.at_least
    if isinstance(least, schema.Hazard) and (least.splice or least.family not in _NO_UNIT_OF_AGE):
        binder.warn(at, age_in_other_unit(runs_on, least, binder.scenario.time_unit))
    reach = ENDLESS if runs_on == "age" else use.reach
    use = replace(use, clock=None, default_clock=runs_on, reach=reach)
    if (floor := bind_part(binder, least, at, use, unit)) is None:
        return wait
    binder.require(at, _invalid, floor)
    widest = max(min(_WIDEST_CELL * binder.per_year, binder.horizon / 100), binder.horizon / 2000)
    return Floored(**wait.as_dict(), floor=floor, widest=widest, when=when)


@np.errstate(all="ignore")
def _invalid(curve: Curve) -> Fault:
    fault = not curve.reads and curve.family({}).fault()
    return ("the hazard is invalid", f"Correct it: {fault}.") if fault else None


def _accelerated(
    binder: Binder, curve: Curve, value: Quantity, path: KeyPath, when: Expression
) -> Curve:
    if curve.kind is LifeTable:
        remedy = "Give a `hazard_ratio`, such as a standardised mortality ratio."
        binder.problem(path, "a time ratio would stretch a life table's ages", remedy)
    value = only_when(when, value, ONE) if value.reads else value
    return Curve(Accelerated, {"base": curve, "ratio": value}, curve.place)


def _clock_and_unit(
    binder: Binder, clock: str | None, hazard: schema.Hazard, path: KeyPath
) -> tuple[str, str]:
    unit = hazard.time_unit or binder.scenario.time_unit
    if hazard.family == "life_table":
        if clock not in (None, "age"):
            binder.problem(
                (*path, "clock"), "a life table runs on the age clock", "Remove `clock`."
            )
        return "age", "years"
    binder.warn((*path, "hazard"), age_in_other_unit(clock, hazard, unit))
    return clock or "state", unit
