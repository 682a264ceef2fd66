"""A state's `events`, what happens at an instant, and transitions that have only a `when`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from microsim.errors import suggest
from microsim.hazards import Fixed
from microsim.model.compile.binder import Binder, MayRead
from microsim.model.compile.clocks import varying
from microsim.model.compile.hazards import bind_timing
from microsim.model.draws import Branching
from microsim.model.events import Conditional, Event, Periodic
from microsim.model.expressions import DRAW, ONE, ROUNDING, ZERO, apply, constant
from microsim.model.process import Effects, Transition
from microsim.model.quantities import Quantity
from microsim.model.timing import Immediate, Wait
from microsim.numeric import DURATION, FINITE, PROBABILITY, Domain
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

_PERIOD = Domain("a time above 0", 5e-324, np.inf)
_NUMBER = Domain("a number of events, 0 or more", 0.0, np.inf)


def bind_effects(binder: Binder, spec: schema.Effects, path: KeyPath, stream: str) -> Effects:
    """`stream` names the random numbers of whatever draws its values make."""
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
    return Effects(costs, qalys, sets, stream)


def bind_conditional(binder: Binder, when: float | str, path: KeyPath) -> Conditional:
    stated = binder.quantity(when, path, FINITE, MayRead.CLOCKS)
    condition = replace(stated, expression=apply("!=", stated.expression, ZERO))
    if binder.cycle is None:
        return Conditional(
            varying(binder, condition, path), binder.horizon + binder.follow_on, None
        )
    cycle = replace(binder.cycle, beyond=round(binder.follow_on / binder.cycle.length))
    return Conditional(condition, cycle.boundaries[-1], cycle)


def bind_events(binder: Binder, process: str, state: str) -> tuple[Transition, ...]:
    """Each event as a transition that leads back to the state without entering it."""
    states, events = binder.scenario.processes[process].states, []
    for name, spec in states[state].events.items():
        path = ("processes", process, "states", state, "events", name)
        stream, place = f"{process} / {state} / event {name}", binder.place(path)
        event = Event(name)
        if spec.at_most is not None:
            limit = binder.quantity(spec.at_most, (*path, "at_most"), _NUMBER, MayRead.CLOCKS)
            # A course of 0.3 / 0.1 doses has three, though the division falls just short.
            forgiving = apply("*", limit.expression, constant(1 + ROUNDING))
            event = replace(event, at_most=replace(limit, expression=forgiving))
        timing, event = _timing(binder, spec, event, path)
        certain = (Quantity(ONE, PROBABILITY, place),)
        staying = Branching("", (list(states).index(state),), certain, place)
        effects = bind_effects(binder, spec, path, stream)
        events.append(Transition(stream, timing, staying, effects, place, event=event))
    return tuple(events)


def _timing(
    binder: Binder, spec: schema.Event, event: Event, path: KeyPath
) -> tuple[Wait | Immediate | Periodic, Event]:
    with_hazard = {"hazard_ratio", "time_ratio", "clock", "at_least"}
    given = {k for k in ("every", "first", "hazard", *with_hazard) if getattr(spec, k) is not None}
    if spec.hazard is not None:
        binder.keys_fit(given, {"hazard"}, with_hazard, path, "an event with a hazard")
        keys = {key: getattr(spec, key) for key in ("hazard", "when", *with_hazard)}
        wait = bind_timing(binder, schema.Transition.model_construct(to=path[3], **keys), path)
        if isinstance(wait, Wait) and wait.curve.kind is Fixed:  # Its time comes only once.
            limit = event.at_most or Quantity(ONE, _NUMBER, binder.place(path))
            once = replace(limit, expression=apply("min", limit.expression, ONE))
            event = replace(event, at_most=once)
        return wait, event

    if spec.every is None and spec.first is None:
        remedy = "Give a period with `every`, a single time with `first`, or a `hazard`."
        binder.problem(path, "nothing says when this event happens", remedy)
    else:
        binder.keys_fit(given, set(), {"every", "first"}, path, "an event at set times")
    delay = period = Quantity(constant(np.inf), _PERIOD, binder.place(path), checked=True)
    if spec.every is not None:
        delay = period = binder.quantity(spec.every, (*path, "every"), _PERIOD, MayRead.CLOCKS)
    if spec.first is not None:
        delay = binder.quantity(spec.first, (*path, "first"), DURATION, MayRead.CLOCKS)
    if spec.when is not None:
        when = binder.quantity(spec.when, (*path, "when"), FINITE, MayRead.CLOCKS)
        event = replace(event, when=when)
    _check_number(binder, period, event, (*path, "every"))
    return Periodic(delay, period), event


def _check_number(binder: Binder, period: Quantity, event: Event, path: KeyPath) -> None:
    """Refuse a period so short that a patient who stays would pass `run.max_events`."""
    limit = None if event.when else event.at_most  # Skipped ones count against `max_events` too.
    if not period.checked or (limit and not limit.reads <= {DRAW}):
        return
    span, every_draw = binder.horizon + binder.follow_on, {DRAW: slice(None)}
    if binder.cycle:
        span = binder.cycle.length
    with np.errstate(all="ignore"):
        number = span / period(every_draw)
    most = np.max(np.minimum(number, limit(every_draw)) if limit else number)
    if most > (allowed := binder.scenario.run.max_events):
        whole = "a cycle" if binder.cycle else "the horizon"
        cause = (
            f"this period fits {most:,.8g} times in {whole}, and the limit is {allowed:,} events"
        )
        remedy = (
            f"The period is in {binder.scenario.time_unit}. If it is meant, give `at_most` or "
            "raise `run.max_events`."
        )
        binder.problem(path, cause, remedy)
