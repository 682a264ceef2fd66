"""A `partitioned` process, as transitions at times that are drawn when the patient starts."""

from __future__ import annotations

from itertools import pairwise

from microsim.errors import listing, suggest
from microsim.hazards import Fixed
from microsim.model.compile.binder import Binder
from microsim.model.compile.hazards import bind_timing
from microsim.model.ir.attributes import TimeToEvent
from microsim.model.ir.branching import Branching
from microsim.model.ir.expressions import ONE, TIME, ZERO, Expression, entry_time_of
from microsim.model.ir.partition import Partition, end_of
from microsim.model.ir.process import BoundEffects, BoundTransition
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import ARRIVAL, DRAW, NOW
from microsim.model.ir.timings.curve import Curve
from microsim.model.ir.timings.cycles import PerCycle
from microsim.model.ir.timings.timing import Wait
from microsim.numeric import DURATION, NON_NEGATIVE, PROBABILITY
from microsim.scenario import schema


def bind_partition(binder: Binder, name: str) -> Partition:
    """The process's curves, each timed from the start."""
    spec, path = binder.scenario.processes[name], ("processes", name, "partitioned")
    _check_states(binder, name)
    curves, known = {}, {DRAW, ARRIVAL, NOW, *binder.scenario.population}
    for state, curve in spec.partitioned.items():
        at = (*path, state)
        keys = {key: getattr(curve, key) for key in ("hazard_ratio", "time_ratio", "at_least")}
        ages = getattr(curve.hazard, "family", None) == "life_table"
        transition = schema.Transition.model_construct(
            to=state, hazard=curve.hazard, clock=None if ages else "model", **keys
        )
        before = len(binder.problems)
        wait = bind_timing(binder, transition, at).wait
        if not wait or len(binder.problems) > before:
            continue
        if entry_time_of(name).key in wait.watches:
            remedy = "Use `time`, and give a schedule `clock: model`."
            binder.problem(at, "a curve spans several states, so it has no state clock", remedy)
        elif wait.watches - known:
            cause = "a curve is drawn at the start, so it cannot follow a tracker or a state"
            remedy = "Use parameters, attributes, `time` and `current_age`, or write transitions."
            binder.problem(at, cause, remedy)
        curves[state] = TimeToEvent("", wait, binder.place(at))
    return Partition(name, curves, binder.place(path), f"partition of {name}")


def _check_states(binder: Binder, name: str) -> None:
    """Note each way in which the process's states and start do not suit its curves."""
    spec, path = binder.scenario.processes[name], ("processes", name)
    if spec.start is not None:
        cause = "a partitioned process starts in the state of its first curve"
        binder.problem((*path, "start"), cause, "Remove `start`.")
    if name in binder.scenario.strategies[binder.strategy or ""].start:
        at = ("strategies", binder.strategy or "", "start", name)
        binder.problem(at, "a partitioned process has no start to change", "Remove it.")
    for state in spec.partitioned:
        at = (*path, "partitioned", state)
        if state not in spec.states:
            binder.problem(at, f"unknown state '{state}'", suggest(state, spec.states))
        elif spec.states[state].death:
            remedy = "Give overall survival to the last living state."
            binder.problem(at, "a curve is of staying in a state, and this is a death", remedy)
    for label, stated in spec.states.items():
        if stated.transitions:
            cause = "in a partitioned process, only the curves move patients"
            remedy = "Write it under `events`, or in a process of its own."
            binder.problem((*path, "states", label, "transitions"), cause, remedy)
    others = [state for state in spec.states if state not in spec.partitioned]
    if len(others) != 1 and spec.partitioned.keys() <= spec.states.keys():
        cause = f"{listing(others)} have no curve" if others else "every state has a curve"
        remedy = "Give one to each state but the last, which is usually death."
        binder.problem((*path, "partitioned"), cause, remedy)


def partition_order(spec: schema.Process) -> list[str]:
    """The states in the order in which patients pass through them."""
    listed = [state for state in spec.partitioned if state in spec.states]
    return [*listed, *(state for state in spec.states if state not in listed)]


def partition_transitions(binder: Binder, process: str, state: str) -> list[BoundTransition]:
    """A partitioned state's one transition, at the time on its curve.

    It leads to the first later state whose own time is still to come. Other states have none.
    """
    spec = binder.scenario.processes[process]
    order = partition_order(spec)
    if state not in spec.partitioned or not (later := order[order.index(state) + 1 :]):
        return []
    place = binder.place(("processes", process, "partitioned", state))
    time = Quantity(end_of(process, state), DURATION, place)
    ratio = Steps((Quantity(ONE, NON_NEGATIVE, place),))
    wait = Wait(Curve(Fixed, {"time": time}, place), ratio, ZERO, 1.0, restarts=False)

    def has_ended(name: str) -> Expression:
        return end_of(process, name).apply("<=", TIME)

    passed: list[Expression] = [ONE, *map(has_ended, later[:-1]), ZERO]
    shares = tuple(Quantity(a - b, PROBABILITY, place) for a, b in pairwise(passed))
    stream = f"{process} / {state} ends"
    branching = Branching(stream, tuple(map(list(spec.states).index, later)), shares, place)
    timing = PerCycle(wait) if binder.cycle else wait
    return [BoundTransition(stream, timing, branching, BoundEffects({}, None, {}), place)]
