"""A state's `events`, what happens at an instant, and transitions that have only a `when`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from microsim.errors import suggest
from microsim.model.compile.binder import Binder, MayRead
from microsim.model.compile.clocks import require_solvable
from microsim.model.compile.hazards import bind_timing
from microsim.model.ir.branching import Branching
from microsim.model.ir.expressions import ONE, TIME, Expression, Number, last_time_of
from microsim.model.ir.operators import ROUNDING
from microsim.model.ir.process import BoundEffects, BoundEvent, BoundTransition
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.strategy import Fault
from microsim.model.ir.timings.conditional import Conditional
from microsim.model.ir.timings.simple import Periodic
from microsim.model.ir.timings.timing import Timing
from microsim.numeric import DURATION, FINITE, PROBABILITY, Domain
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

_PERIOD = Domain("a time above 0", 5e-324, np.inf)
_NUMBER = Domain("a number of events, 0 or more", 0.0, np.inf)


def bind_effects(binder: Binder, spec: schema.Effects, path: KeyPath, stream: str) -> BoundEffects:
    """The lump sums and new trackers' values at an instant. `stream` names their random draws."""
    trackers = binder.scenario.trackers
    for name in spec.set:
        if name not in trackers:
            remedy = suggest(name, trackers) if trackers else "Declare it under `trackers`."
            binder.problem((*path, "set", name), f"unknown tracker '{name}'", remedy)
    costs, sets = (
        {k: binder.quantity(v, (*path, key, k), FINITE, MayRead.CLOCKS) for k, v in stated.items()}
        for key, stated in (("costs", spec.costs), ("set", spec.set))
    )
    qalys = None
    if spec.qalys is not None:
        qalys = binder.quantity(spec.qalys, (*path, "qalys"), FINITE, MayRead.CLOCKS)
    return BoundEffects(costs, qalys, sets, stream)


def bind_conditional(binder: Binder, when: float | str, path: KeyPath) -> Conditional:
    """The timing of a transition that has only a `when`."""
    stated = binder.quantity(when, path, FINITE, MayRead.CLOCKS)
    condition = replace(stated, expression=stated.expression.apply("truth"))
    if binder.cycle is None:
        require_solvable(binder, condition, path)
        return Conditional(condition, binder.horizon + binder.follow_on, None)
    cycle = replace(binder.cycle, beyond=round(binder.follow_on / binder.cycle.length))
    return Conditional(condition, cycle.boundaries[-1], cycle)


def bind_events(binder: Binder, process: str, state: str) -> tuple[BoundTransition, ...]:
    """Each event as a transition that leads back to the state without entering it."""
    states, events = binder.scenario.processes[process].states, []
    for name, spec in states[state].events.items():
        path = ("processes", process, "states", state, "events", name)
        stream, place = f"{process} / {state} / event {name}", binder.place(path)
        event = BoundEvent(name)
        if spec.at_most is not None:
            limit = binder.quantity(spec.at_most, (*path, "at_most"), _NUMBER, MayRead.CLOCKS)
            # A course of 0.3 / 0.1 doses has three, though the division falls just short.
            forgiving = limit.expression * (1 + ROUNDING)
            event = replace(event, at_most=replace(limit, expression=forgiving))
        timing, event = _timing(binder, spec, event, path)
        certain = (Quantity(ONE, PROBABILITY, place),)
        staying = Branching("", (list(states).index(state),), certain, place)
        effects = bind_effects(binder, spec, path, stream)
        if spec.clock == "event":
            noted = {last_time_of(process, state, name).key: Quantity(TIME, FINITE, place)}
            effects = replace(effects, sets=effects.sets | noted)
        events.append(BoundTransition(stream, timing, staying, effects, place, event=event))
    return tuple(events)


def _timing(
    binder: Binder, spec: schema.Event, event: BoundEvent, path: KeyPath
) -> tuple[Timing, BoundEvent]:
    """When an event is due, and the event with any limit or condition that its timing adds."""
    with_hazard = {"hazard_ratio", "time_ratio", "clock", "at_least"}
    given = {k for k in ("every", "first", "hazard", *with_hazard) if getattr(spec, k) is not None}
    if spec.hazard is not None:
        binder.keys_fit(given, {"hazard"}, with_hazard, path, "an event with a hazard")
        keys = {key: getattr(spec, key) for key in ("hazard", "when", *with_hazard)}
        wait = bind_timing(binder, schema.Transition.model_construct(to=path[3], **keys), path)
        if wait.is_fixed and spec.clock != "event":  # Its time comes only once.
            limit = event.at_most or Quantity(ONE, _NUMBER, binder.place(path))
            once = replace(limit, expression=limit.expression.apply("min", 1))
            event = replace(event, at_most=once)
        return wait, event

    if spec.every is None and spec.first is None:
        remedy = "Give a period with `every`, a single time with `first`, or a `hazard`."
        binder.problem(path, "nothing says when this event happens", remedy)
    else:
        binder.keys_fit(given, set(), {"every", "first"}, path, "an event at set times")
    delay = period = Quantity(Number(np.inf), _PERIOD, binder.place(path))
    if spec.every is not None:
        delay = period = binder.quantity(spec.every, (*path, "every"), _PERIOD, MayRead.CLOCKS)
    if spec.first is not None:
        delay = binder.quantity(spec.first, (*path, "first"), DURATION, MayRead.CLOCKS)
    if spec.when is not None:
        when = binder.quantity(spec.when, (*path, "when"), FINITE, MayRead.CLOCKS)
        event = replace(event, when=when)
    most = None if event.when else event.at_most  # Skipped ones count against `max_events` too.
    span = binder.cycle.length if binder.cycle else binder.horizon + binder.follow_on
    number = Number(span) / period.expression
    number = number.apply("min", most.expression) if most else number
    whole, scenario = "a cycle" if binder.cycle else "the horizon", binder.scenario
    binder.require(
        (*path, "every"), _too_many, number, whole, scenario.run.max_events, scenario.time_unit
    )
    return Periodic(delay, period), event


def _too_many(number: Expression, whole: str, allowed: int, unit: str) -> Fault:
    """The fault of a period so short that a patient who stays would pass `run.max_events`."""
    if number.known is None or (most := np.max(number.known)) <= allowed:
        return None
    return (
        f"this period fits {most:,.8g} times in {whole}, and the limit is {allowed:,} events",
        f"The period is in {unit}. If it is meant, give `at_most` or raise `run.max_events`.",
    )
