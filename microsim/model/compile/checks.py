"""Checks of the bound strategies, mostly for what is legal but probably not meant."""

from __future__ import annotations

import graphlib
import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from microsim.errors import listing
from microsim.hazards import Fixed
from microsim.model.arm import Arm
from microsim.model.clocks.pieces import switching_times
from microsim.model.compile.binder import Binder
from microsim.model.compile.joint.fits import check_competing_fits
from microsim.model.compile.partitioned.lump_sums import check_lump_sums
from microsim.model.compile.stays.ages import reads_frozen_age
from microsim.model.compile.stays.readings import check_readings
from microsim.model.compile.stays.slips import check_slips, entered_at_once, is_instant
from microsim.model.cycles import PerCycle
from microsim.model.draws import SUM_TOLERANCE
from microsim.model.events import Conditional
from microsim.model.process import Process, State
from microsim.model.quantities import Steps
from microsim.model.timing import Immediate, Wait
from microsim.model.uncertainty import Uncertain
from microsim.numeric import SAME_TIME, Floats
from microsim.scenario import schema

_STEP_REMEDIES = {
    "state": "Use a schedule with `clock: cycles`, and give the keys in cycles.",
    "model": "Shorten the cycle, or give each cycle its mean value.",
}
_NEAR_ENOUGH = 1.1
"""A step that cycles put off by less than a tenth of its time gets no warning."""


def check_arms(binder: Binder, arms: Sequence[Arm]) -> None:
    """Check the strategies together and one by one, once each has compiled with no problem."""
    if (
        len({(a.horizon, a.cost_discount, a.effect_discount, a.cycle, _period(a)) for a in arms})
        > 1
    ):
        cause = "the strategies differ in horizon, cycle or discounting, so they cannot be compared"
        binder.problem(("strategies",), cause, "Do not set those parameters in a strategy.")
    mortal = any(state.death for process in arms[0].processes for state in process.states)
    if arms[0].horizon and not mortal:
        cause = "no state is a death state, so everyone lives to the horizon"
        binder.warn(("processes",), cause, "Mark one with `death: true` if that is not meant.")
    for versions in zip(*(arm.processes for arm in arms), strict=True):
        reached = set().union(*(version.reachable(version.start.targets) for version in versions))
        for index, state in enumerate(versions[0].states):
            if index not in reached:
                path = ("processes", versions[0].name, "states", state.name)
                binder.warn(path, "no patient can reach this state", "Add a way in, or remove it.")
    _check_resources(binder)
    check_competing_fits(binder)
    for arm in arms:
        for process in arm.processes:
            _check_instant_loops(binder, process)
            for state in process.states:
                _check_values(binder, process, state)
                _check_staying(binder, process, state)
                _check_counting(binder, process, state)
                _check_steps(binder, arm, process, state)
                _check_immediate(binder, process, state)
                _check_retried(binder, process, state)
        _check_follow_up(binder, arm)
        check_slips(binder, arm)
        check_readings(binder, arm)
        check_lump_sums(binder, arm)


def strategies_replacing(scenario: schema.Scenario, parameter: str) -> list[str]:
    """The strategies whose `set` replaces a parameter, so that varying it does not reach them."""
    return [
        name
        for name, strategy in scenario.strategies.items()
        if parameter in strategy.set
        and parameter not in re.findall(r"\w+", str(strategy.set[parameter]))
    ]


def check_parameters_read(binder: Binder, uncertainty: Sequence[Uncertain]) -> tuple[str, ...]:
    """Warn of parameters that cannot affect a result, and return them."""
    scenario, findings, unread = binder.scenario, binder.findings, []
    varied = {name for u in uncertainty for name in u.names} | binder.variant.overrides.keys()
    for name in scenario.parameters:
        path = ("parameters", name)
        setters = strategies_replacing(scenario, name)
        if binder.variant.user_processes:
            continue  # Python code may read any.
        if name not in findings.parameters_read:
            binder.warn(path, "nothing reads this parameter", "Use it or remove it.")
            unread.append(name)
        elif setters and name in (
            binder.variant.overrides if name in findings.own_values_read else varied
        ):
            cause = f"strategy {listing(setters)} has its own `set` for it, which takes precedence"
            binder.warn(
                path, cause, "To vary a strategy's value, make that a parameter of its own."
            )
            unread += [] if name in findings.own_values_read else [name]
    return tuple(unread)


def _check_resources(binder: Binder) -> None:
    scenario = binder.scenario
    states = (state for process in scenario.processes.values() for state in process.states.values())
    transitions = [transition for state in states for transition in state.transitions]
    for name in () if binder.variant.user_processes else scenario.resources:
        if not (waits := [transition for transition in transitions if transition.wait_for == name]):
            binder.warn(("resources", name), "no transition waits for this", "Add `wait_for`.")
        elif all(transition.priority is not None for transition in waits):
            for label, strategy in scenario.strategies.items():
                if name in strategy.resources and strategy.resources[name].priority is not None:
                    path = ("strategies", label, "resources", name, "priority")
                    cause = "this has no effect, because a transition's own priority comes first"
                    binder.warn(path, cause, "Move that priority to the resource.")


def _check_instant_loops(binder: Binder, process: Process) -> None:
    """Refuse a circle that is certain to take no time. The limit on events catches the rest."""
    successors = {
        state.name: [process.states[first.branching.targets[0]].name]
        for state in process.states
        for first in state.transitions[:1]
        if first.branching.certain and is_instant(first)
    }
    try:
        graphlib.TopologicalSorter(successors).prepare()
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        cause = f"patients would loop for ever in zero time ({' -> '.join(circle)})"
        path = ("processes", process.name, "states", circle[0])
        binder.problem(path, cause, "Give one of these transitions a wait.")


def _period(arm: Arm) -> float | None:
    return arm.arrivals.period if arm.arrivals else None


def _check_staying(binder: Binder, process: Process, state: State) -> None:
    """People copy the diagonal of a transition matrix, but a move to the same state is an entry."""
    entry = state.on_entry
    entry_matters = (
        process.entry_variable in state.reads or entry.costs or entry.qalys or entry.sets
    )
    for index, transition in enumerate(state.transitions):
        loops = any(process.states[target] is state for target in transition.branching.targets)
        if (
            loops
            and entry_matters
            and isinstance(transition.timing, PerCycle)
            and not transition.timing.wait
        ):
            path = ("processes", process.name, "states", state.name, "transitions", index)
            cause = "a move to the same state restarts its clock and repeats its on_entry"
            binder.warn(path, cause, "For patients who simply stay, leave this transition out.")


def _check_immediate(binder: Binder, process: Process, state: State) -> None:
    """A decision tree's branches sum to 1, but immediate transitions are tried in turn."""
    timings = (transition.timing for transition in state.transitions)
    chances = [t.probability.constant or 0 for t in timings if isinstance(t, Immediate)]
    if abs(sum(chances) - 1) <= SUM_TOLERANCE and max(chances) < 1 - SUM_TOLERANCE:
        staying = math.prod(1 - chance for chance in chances)
        cause = f"each `immediate` applies to those left by the one before, so {staying:.0%} stay"
        remedy = "To divide everyone, write one transition: {immediate: 1, to: {a: 0.3, b: rest}}."
        binder.warn(("processes", process.name, "states", state.name), cause, remedy)


def _check_retried(binder: Binder, process: Process, state: State) -> None:
    """A share that "stays" enters again, and whatever sent it is still due, until none are left."""
    for index, transition in enumerate(state.transitions):
        timing, branching = transition.timing, transition.branching
        timing = timing.wait or timing if isinstance(timing, PerCycle) else timing
        renewed = {process.entry_variable, *state.on_entry.sets, *transition.effects.sets}
        if isinstance(timing, Wait):
            due = timing.curve.kind is Fixed and not timing.restarts and not timing.reads & renewed
            due = due and timing.ratio.constant != 0
        elif isinstance(timing, Conditional):
            due = timing.condition.constant != 0 and not timing.reads & renewed
        else:
            due = is_instant(transition)
        stays = any(process.states[target] is state for target in branching.targets)
        if due and stays and len(branching.targets) > 1 and not branching.reads & renewed:
            path = ("processes", process.name, "states", state.name, "transitions", index)
            cause = f"the share that goes back to {state.name} is divided again until all have left"
            remedy = "Send it to another state, or `set` a tracker that `when` reads."
            binder.warn(path, cause, remedy)


def _check_counting(binder: Binder, process: Process, state: State) -> None:
    """Time 0 is a boundary like any other, so the step that begins there is not paid in full."""
    scenario = binder.scenario
    if (
        scenario.cycle is None
        or scenario.cycle.counting not in ("end", "half")
        or scenario.cycle.weights
    ):
        return
    entered = entered_at_once(process, process.start.targets)
    at_start = any(process.states[index] is state for index in entered)
    for category, rate in scenario.processes[process.name].states[state.name].costs.items():
        if (
            at_start
            and isinstance(rate, schema.Schedule)
            and rate.steps
            and rate.clock in ("state", "model")
        ):
            lost = "half a cycle" if scenario.cycle.counting == "half" else "a cycle"
            cause = (
                f"with `counting: {scenario.cycle.counting}`, patients who start here pay the "
                f"first step for {lost} less than its length"
            )
            path = ("processes", process.name, "states", state.name, "costs", category)
            binder.warn(path, cause, "Write `clock: cycles`, and give the keys in cycles.")


def _check_steps(binder: Binder, arm: Arm, process: Process, state: State) -> None:
    """A cycle reads a reward once, so a step of a few weeks would last a whole yearly cycle."""
    if not (binder.scenario.cycle and arm.cycle):
        return
    spec = binder.scenario.processes[process.name].states[state.name]
    rates = {("costs", k): (rate, state.costs[k]) for k, rate in spec.costs.items()}
    health = {(k,): (getattr(spec, k), getattr(state, k)) for k in ("utility", "disutility")}
    for part, (rate, bound) in (*rates.items(), *health.items()):
        path = ("processes", process.name, "states", state.name, *part)
        if isinstance(rate, schema.Schedule) and rate.clock in _STEP_REMEDIES:
            times = [binder.expression_without_reading(k, path).constant or 0 for k in rate.steps]
            remedy = _STEP_REMEDIES[rate.clock]
        elif isinstance(rate, str) and bound:
            times = list(switching_times(bound.values[0].expression, process.entry_variable))
            remedy = _STEP_REMEDIES["state" if process.entry_variable in bound.reads else "model"]
        else:
            continue
        for cycles in (time / arm.cycle.length for time in times if 0 < time < arm.horizon):
            if np.ceil(cycles * SAME_TIME) > cycles * _NEAR_ENOUGH:
                cause = (
                    f"a step begins after {cycles:.3g} cycles, but takes effect only after "
                    f"{np.ceil(cycles):g}"
                )
                binder.warn(path, cause, remedy)
                break


def _check_follow_up(binder: Binder, arm: Arm) -> None:
    costly = any(state.costs for process in arm.processes for state in process.states)
    if (
        costly
        and arm.arrivals
        and arm.horizon < (span := arm.arrivals.warm_up + arm.arrivals.period)
    ):
        cause = (
            f"patients leave the yearly totals {arm.horizon:g} {binder.scenario.time_unit} after "
            "they arrive, so the budget misses any who would still be in care"
        )
        binder.warn(("horizon",), cause, f"Make it at least the warm-up plus the period, {span:g}.")


def _check_values(binder: Binder, process: Process, state: State) -> None:
    path = ("processes", process.name, "states", state.name)
    if state.utility and np.any(over := _known(state.utility) > 1):
        cause = f"the utility is above 1{_in_draws(over)}"
        binder.warn((*path, "utility"), cause, "Full health is 1.")
    for category, rate in state.costs.items():
        if np.any(under := _known(rate) < 0):
            cause = f"the cost is negative{_in_draws(under)}"
            binder.warn((*path, "costs", category), cause, "Check that it is a saving.")
    for rate in filter(None, [state.utility, state.disutility, *state.costs.values()]):
        if any(
            reads_frozen_age(value.expression) if value.varies else "age" in value.reads
            for value in rate.values
        ):
            remedy = "For a value that follows the patient's age, write `current_age`."
            binder.warn(path, "a utility or cost reads an age that does not advance", remedy)


def _known(rate: Steps) -> Floats:
    """By step and parameter draw. 0 stands in for a value that differs between patients."""
    known = (
        value.constant or 0 if value.expression.by_draw is None else value.expression.by_draw
        for value in rate.values
    )
    return np.array(np.broadcast_arrays(*known), dtype=float).reshape(len(rate.values), -1)


def _in_draws(doubtful: NDArray[np.bool_]) -> str:
    by_draw = doubtful.any(axis=0)
    return "" if by_draw.all() else f" in {by_draw.sum():,} of {by_draw.size:,} draws"
