"""Schedules, as steps in model time whatever clock they follow."""

from __future__ import annotations

from dataclasses import replace

from microsim.model.compile.binder import Binder, MayRead
from microsim.model.expressions import ZERO, Expression, apply, constant, entry_time_of, variable
from microsim.model.quantities import Quantity, Steps
from microsim.numeric import DURATION, FINITE, Domain
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

_ANY_TIME = replace(FINITE, description="a time", high=float("inf"))


def bind_steps(
    binder: Binder,
    rate: float | str | schema.Schedule,
    path: KeyPath,
    domain: Domain,
    may_read: MayRead = MayRead.HISTORY,
) -> Steps:
    if not isinstance(rate, schema.Schedule):
        return Steps((binder.quantity(rate, path, domain, may_read),))
    origin = clock_origin(binder, rate.clock, path)
    unit = constant(binder.per_year if rate.clock == "age" else 1)
    values, changes, latest = list[Quantity](), list[Quantity](), 0.0
    for key, value in rate.steps.items():
        at = (*path, "steps", key if isinstance(key, str) else f"{key:g}")
        start = binder.quantity(key, at, DURATION, min(may_read, MayRead.HISTORY))
        if not values and start.constant != 0:
            binder.problem(at, "the first step does not start at 0", "Add a step from 0.")
        elif values and start.constant is not None:
            if start.constant < latest:  # Equal is fine: a parameter may shrink a step away.
                cause = "this step starts before the one above it"
                binder.problem(at, cause, "List steps in order of time.")
            latest = start.constant
        time = apply("+", origin, apply("*", start.expression, unit))
        changes.append(Quantity(time, _ANY_TIME, start.place))
        values.append(binder.quantity(value, at, domain, may_read))
    return Steps(tuple(values), tuple(changes[1:]))


def clock_origin(binder: Binder, clock: str, path: KeyPath) -> Expression:
    """The model time at which a clock read 0."""
    if clock == "state":
        process = path[1] if path[0] == "processes" else next(iter(binder.scenario.processes))
        return variable(entry_time_of(str(process)))
    if clock == "model":
        return ZERO
    return apply("*", binder.age(path), constant(-binder.per_year))
