"""What the patients of one replication share: resources, and a calendar of arrivals."""

from __future__ import annotations

import numpy as np

from microsim.errors import suggest
from microsim.model.compile.binder import Binder, MayRead
from microsim.model.compile.schedules import bind_steps
from microsim.model.ir.arm import BoundArrivals, BoundResource
from microsim.model.ir.expressions import Expression, Number
from microsim.model.ir.quantities import Steps
from microsim.model.ir.strategy import Fault
from microsim.model.ir.timings.simple import Queued
from microsim.model.ir.timings.timing import Queue
from microsim.numeric import FINITE, NON_NEGATIVE, POSITIVE, Domain
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

_CAPACITY = Domain("a whole number, 0 or more (or .inf)", 0.0, np.inf)


def bind_resources(binder: Binder) -> tuple[BoundResource, ...]:
    """Each shared resource, with any changes that this strategy makes to it."""
    resources = []
    for name in binder.scenario.resources:
        supply, supply_path = _stated(binder, name, "supply")
        capacity, path = _stated(binder, name, "capacity")
        if (supply is None) == (capacity is None):
            remedy = (
                "Give `supply: {rate: ...}` for what is used up, or `capacity` for what is held."
            )
            binder.problem(("resources", name), "a resource has a supply or a capacity", remedy)
        elif isinstance(supply, schema.Supply):
            resources.append(
                BoundResource(name, _calendar(binder, supply.rate, (*supply_path, "rate")), None)
            )
        elif isinstance(capacity, float | str):
            places = binder.quantity(capacity, path, _CAPACITY, MayRead.PARAMETERS)
            binder.require(path, _not_whole, places.expression)
            resources.append(BoundResource(name, None, places))
    return tuple(resources)


def bind_queued(binder: Binder, spec: schema.Transition, path: KeyPath) -> Queued:
    """The timing of a transition with `wait_for`. Its own priority comes before the resource's."""
    name, known = spec.wait_for or "", binder.scenario.resources
    priority, at = spec.priority, (*path, "priority")
    if name not in known:
        remedy = suggest(name, known) if known else "Declare it under `resources`."
        binder.problem((*path, "wait_for"), f"unknown resource '{name}'", remedy)
    elif priority is None:
        stated, at = _stated(binder, name, "priority")
        priority = stated if isinstance(stated, float | str) else None
    when = 1.0 if spec.when is None else spec.when
    queue = Queue(
        name,
        binder.quantity(when, (*path, "when"), FINITE, MayRead.HISTORY),
        binder.quantity(priority or 0.0, at, FINITE, MayRead.HISTORY, process=str(path[1])),
    )
    return Queued(queue)


def bind_arrivals(binder: Binder, horizon: float) -> BoundArrivals | None:
    """An open population's arrivals, in model time. None for a closed cohort."""
    if (spec := binder.scenario.arrivals) is None:
        return None
    period = horizon if spec.period is None else spec.period
    initial = binder.fixed(spec.initial, ("arrivals", "initial"), NON_NEGATIVE)
    binder.require(("arrivals", "initial"), _not_whole, Number(initial))
    return BoundArrivals(
        _calendar(binder, spec.rate, ("arrivals", "rate")),
        binder.fixed(period, ("arrivals", "period"), POSITIVE),
        binder.fixed(spec.warm_up, ("arrivals", "warm_up"), NON_NEGATIVE),
        int(initial),
    )


def _not_whole(value: Expression) -> Fault:
    whole = value.constant is None or value.constant == np.floor(value.constant)
    return None if whole else (f"the value is {value.constant:g}", "Make it a whole number.")


def _stated(binder: Binder, name: str, key: str) -> tuple[object, KeyPath]:
    """The value and the place of a resource's key, which is the strategy's own if it has one."""
    own = binder.scenario.strategies[binder.strategy or ""].resources.get(name)
    if own is not None and getattr(own, key) is not None:
        return getattr(own, key), ("strategies", binder.strategy or "", "resources", name, key)
    return getattr(binder.scenario.resources[name], key), ("resources", name, key)


def _calendar(binder: Binder, rate: float | str | schema.Schedule, path: KeyPath) -> Steps:
    """A rate for each unit of model time, which may change in steps over calendar time."""
    if isinstance(rate, schema.Schedule):
        if "clock" in rate.model_fields_set and rate.clock != "model":
            binder.problem((*path, "clock"), "this follows calendar time", "Remove `clock`.")
        rate = rate.model_copy(update={"clock": "model"})
    return bind_steps(binder, rate, path, NON_NEGATIVE, MayRead.PARAMETERS)
