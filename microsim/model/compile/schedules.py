"""Schedules, as steps in model time whatever clock they follow."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from microsim.model.compile.binder import Binder, MayRead
from microsim.model.compile.clocks import integrated
from microsim.model.compile.counting import bind_by_cycles
from microsim.model.compile.schedule_files import FILE_KEYS, schedule_from_file
from microsim.model.ir.expressions import (
    TIME,
    TIME_OF_DEATH,
    ZERO,
    Expression,
    entry_time_of,
    last_time_of,
)
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.strategy import Fault
from microsim.numeric import DURATION, FINITE, SAME_TIME, Domain
from microsim.scenario import schema
from microsim.scenario.document import KeyPath, as_key

_ANY_TIME = replace(FINITE, description="a time", high=float("inf"))
_REWARDS = ("utility", "disutility", "costs")
Point = tuple[Quantity, Quantity]
"""A model time, and the value that the schedule gives for it."""


def bind_rate(
    binder: Binder, rate: float | str | schema.Schedule, path: KeyPath, domain: Domain
) -> Steps:
    """A reward a year, which may read running clocks. A cycle model reads it at boundaries."""
    steps = bind_steps(binder, rate, path, domain, MayRead.CLOCKS)
    return steps if binder.cycle else integrated(binder, steps, path)


def bind_steps(
    binder: Binder,
    rate: float | str | schema.Schedule,
    path: KeyPath,
    domain: Domain,
    may_read: MayRead = MayRead.HISTORY,
) -> Steps:
    """A plain value or a schedule, to be read at single moments."""
    if not isinstance(rate, schema.Schedule):
        return Steps((binder.quantity(rate, path, domain, may_read),))
    if rate.file is not None:
        rate = schedule_from_file(binder, rate, path, domain)
    if not _is_usable(binder, rate, path, may_read):
        return Steps((binder.quantity(1.0, path, domain, may_read),))
    if rate.clock == "cycles":
        entry = clock_origin(binder, "state", path)
        return Steps((bind_by_cycles(binder, rate, path, domain, entry),))
    points = _points(binder, rate, path, domain, may_read)
    if rate.clock == "before_death" and binder.cycle:
        mean = _mean_before_death(points, bool(rate.linear), binder.cycle.length)
        return Steps((Quantity(mean, domain, binder.place(path)),))
    if rate.clock == "before_death":  # It counts down, so its last key comes first in time.
        points.reverse()
    times, values = zip(*points, strict=True)
    if rate.linear:
        lines = (_line(binder, *pair) for pair in pairwise(points))
        return Steps((values[0], *lines, values[-1]), times)
    return Steps(values, times[:-1] if rate.clock == "before_death" else times[1:])


def _is_usable(binder: Binder, rate: schema.Schedule, path: KeyPath, may_read: MayRead) -> bool:
    is_reward = path[0] == "processes" and path[4] in _REWARDS
    if bool(rate.steps) == bool(rate.linear):
        remedy = "Give one of them, as in {clock: model, steps: {0: 1, 5: 0.8}}."
        binder.problem(path, "a schedule has either `steps` or `linear`", remedy)
    elif stray := [key for key in FILE_KEYS if getattr(rate, key) is not None]:
        binder.problem((*path, stray[0]), f"'{stray[0]}' needs a `file`", "Give one, or remove it.")
    elif rate.clock == "cycles" and not (binder.scenario.own_cycle and rate.steps and is_reward):
        cause = "only the `steps` of a utility or cost in a cycle model can count cycles"
        binder.problem((*path, "clock"), cause, "Use the state clock.")
    elif rate.linear and may_read < MayRead.CLOCKS:
        binder.problem((*path, "linear"), "this value can only change in steps", "Use `steps`.")
    elif rate.clock == "before_death" and not is_reward:
        cause = "the time of death is known only afterwards, so only a utility or cost can read it"
        binder.problem((*path, "clock"), cause, "Use the state, model or age clock.")
    elif rate.clock == "before_death" and binder.scenario.arrivals and binder.scenario.resources:
        cause = "patients who were followed past their horizon would take resources from later ones"
        remedy = "Charge the end of life as a lump sum, in the death state's `on_entry`."
        binder.problem((*path, "clock"), cause, remedy)
    else:
        return True
    return False


def _points(
    binder: Binder, rate: schema.Schedule, path: KeyPath, domain: Domain, may_read: MayRead
) -> list[Point]:
    origin = clock_origin(binder, rate.clock, path)
    unit = {"age": binder.per_year, "before_death": -1}.get(rate.clock, 1)
    points, starts = list[Point](), list[Expression]()
    for key, value in (rate.steps or rate.linear).items():
        at = _place_of(rate, key, path)
        if rate.clock == "before_death":
            start = binder.quantity(key, at, _time_left(binder), MayRead.PARAMETERS)
        else:
            start = binder.quantity(key, at, DURATION, min(may_read, MayRead.HISTORY))
        binder.require(at, _out_of_order, bool(rate.steps), start.expression, *starts[-1:])
        starts += [start.expression] if start.constant is not None or not starts else []
        time = origin + start.expression * unit
        stated = binder.quantity(value, at, domain, may_read)
        points.append((Quantity(time, _ANY_TIME, start.place), stated))
    return points


def _out_of_order(in_steps: bool, start: Expression, *earlier: Expression) -> Fault:
    if in_steps and not earlier and start.constant != 0:
        return "the first step does not start at 0", "Add a step from 0."
    latest = next((time.constant for time in reversed(earlier) if time.constant is not None), 0.0)
    if start.constant is not None and start.constant < latest:  # A step may shrink to nothing.
        return "this step starts before the one above it", "List steps in order of time."
    return None


def _time_left(binder: Binder) -> Domain:
    return Domain("a time from 0 to 150 years", 0.0, 150 * binder.per_year)


def _place_of(rate: schema.Schedule, key: float | str, path: KeyPath) -> KeyPath:
    return (*path, "steps" if rate.steps else "linear", as_key(key))


def _line(binder: Binder, first: Point, second: Point) -> Quantity:
    """A value that runs straight from one point to the next, and is level outside them."""
    (start, a), (end, b) = ((time.expression, value.expression) for time, value in (first, second))
    if binder.are_equal(a, b):
        return first[1]
    share = ((TIME - start) / (end - start)).apply("clamp")
    return replace(second[1], expression=a + (b - a) * share)


def _mean_before_death(points: list[Point], linear: bool, length: float) -> Expression:
    """The schedule's mean over the cycle that begins now.

    Deaths fall on boundaries, so a single reading would miss any step shorter than a cycle.
    """
    times, values = zip(*((t.expression, value.expression) for t, value in points), strict=True)
    total: Expression = values[0]
    for (later, earlier), (near, far) in zip(pairwise(times), pairwise(values), strict=True):
        # This is the share of the cycle that comes before the key, where the value is `far`.
        share = (earlier.apply("gap", TIME) / length).apply("clamp")
        if linear:  # Add the part between the two keys, weighted by the line at its middle.
            until = (later.apply("gap", TIME) / length).apply("clamp")
            middle = TIME + (share + until) * (length / 2)
            share += (until - share) * ((later - middle) / (later - earlier)).apply("clamp")
        total += (far - near) * share
    return total


def clock_origin(binder: Binder, clock: str, path: KeyPath) -> Expression:
    """The model time at which a clock reads 0."""
    if clock == "state":
        process = path[1] if path[0] == "processes" else next(iter(binder.scenario.processes))
        return entry_time_of(str(process))
    if clock == "event":  # One that happened in an earlier stay came before the entry.
        process, state, event = map(str, path[1:6:2])
        return entry_time_of(process).apply("max", last_time_of(process, state, event))
    if clock == "model":
        return ZERO
    if clock == "before_death":
        return TIME_OF_DEATH
    return binder.age(path) * -binder.per_year


def time_to_follow_on(binder: Binder) -> float:
    """How long after the horizon a death still changes a value: the last `before_death` key."""
    longest = 0.0
    for process, spec in binder.scenario.processes.items():
        for name, state in spec.states.items():
            rates: dict[KeyPath, object] = {("costs", k): v for k, v in state.costs.items()}
            rates |= {("utility",): state.utility, ("disutility",): state.disutility}
            for part, rate in rates.items():
                if isinstance(rate, schema.Schedule) and rate.clock == "before_death":
                    path = ("processes", process, "states", name, *part)
                    rate = schedule_from_file(binder, rate, path, FINITE) if rate.file else rate
                    for key in rate.steps or rate.linear:
                        at = _place_of(rate, key, path)
                        time = binder.quantity(key, at, _time_left(binder), MayRead.PARAMETERS)
                        binder.settle(time)
                        if time.checked:
                            longest = max(longest, np.max(time.expression.known))
    if binder.cycle:
        return math.ceil(longest / binder.cycle.length * SAME_TIME) * binder.cycle.length
    return float(longest)
