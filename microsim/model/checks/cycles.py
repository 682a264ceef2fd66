"""Warnings of what a cycle model reads only at the boundaries between its cycles."""

from __future__ import annotations

import numpy as np

from microsim.model.checks.catalogue import Found, of_state
from microsim.model.checks.sites import Site, lasts_one_cycle
from microsim.model.ir.course import switching_times
from microsim.model.ir.scopes import NOW
from microsim.model.ir.timings.timing import Timing
from microsim.numeric import SAME_TIME
from microsim.scenario import schema
from microsim.units import duration

_STEP_REMEDIES = {
    "state": "Use a schedule with `clock: cycles`, and give the keys in cycles.",
    "model": "Shorten the cycle, or give each cycle its mean value.",
}
_NEAR_ENOUGH = 1.1
"""A step that cycles put off by less than a tenth of its time gets no warning."""
_NEARLY_ALL = 0.99
"""A hazard that takes this share within one cycle describes a stay much shorter than that."""


@of_state("first-step-cost")
def first_step_cost(at: Site) -> Found:
    """The rule of counting charges a starting state's first step of cost for less than its
    length."""
    if not (at.cycle and at.cycle.counting in ("end", "half") and at.index in at.around.first):
        return
    for category, rate in at.spec.costs.items():
        if isinstance(rate, schema.Schedule) and rate.steps and rate.clock in _STEP_REMEDIES:
            lost = "half a cycle" if at.cycle.counting == "half" else "a cycle"
            cause = (
                f"with `counting: {at.cycle.counting}`, patients who start here pay the first step "
                f"for {lost} less than its length"
            )
            remedy = "Write `clock: cycles`, and give the keys in cycles."
            yield (*at.path, "costs", category), cause, remedy


@of_state("first-cycle-cost")
def first_cycle_cost(at: Site) -> Found:
    """Patients start in a state that lasts one cycle, and the rule counts only a part of its
    cost."""
    if not (at.cycle and at.lasts and at.index in at.around.first):
        return
    if (count := at.cycle.counts[0]) < 1 and lasts_one_cycle(at.process, at.index, at.cycle):
        for category, rate in at.state.costs.items():
            if isinstance(at.spec.costs[category], float | str) and rate.constant != 0:
                cause = f"patients who start here stay one cycle, but pay for {count:.0%} of one"
                remedy = "Charge it as a lump sum in `on_entry`, or use `counting: start`."
                yield (*at.path, "costs", category), cause, remedy


@of_state("late-step")
def late_step(at: Site) -> Found:
    """A utility or cost changes within a cycle, but the change takes effect only at its end."""
    entry = at.process.entry_variable
    for path, rate in at.rewards.items():
        spec = at.spec.costs[str(path[5])] if path[5:] else getattr(at.spec, str(path[4]))
        if not at.cycle or getattr(spec, "clock", "state") not in _STEP_REMEDIES:
            continue
        if isinstance(spec, schema.Schedule):
            changes = (c for c in rate.changes if spec.steps and c.reads <= {entry})
            times, clock = [change.expression({entry: 0.0}) for change in changes], str(spec.clock)
        else:
            times = list(switching_times(rate.values[0].expression.folded, entry))
            clock = "state" if entry in rate.reads else "model"
        for cycles in (time / at.cycle.length for time in times if 0 < time < at.arm.horizon):
            if np.ceil(cycles * SAME_TIME) > cycles * _NEAR_ENOUGH:
                cause = (
                    f"a step begins after {cycles:.3g} cycles, but takes effect only after "
                    f"{np.ceil(cycles):g}"
                )
                yield path, cause, _STEP_REMEDIES[clock]
                break


@of_state("late-destination")
def late_destination(at: Site) -> Found:
    """The shares in `to` read a clock at a cycle's end, though its chance is read at the start."""
    for transition in at.state.transitions if at.cycle and at.lasts else ():
        if by_chance(transition.timing) and NOW in transition.branching.reads:
            cause = (
                "`to` reads a running clock at the end of the cycle, though the chance of leaving "
                "is read from its start, so the two can fall in different bands of age or time"
            )
            yield transition.place, cause, how_to_split(transition.timing)


@of_state("short-stay")
def short_stay(at: Site) -> Found:
    """A stay is much shorter than a cycle, or is not a whole number of cycles, and is rounded
    up."""
    if not (at.cycle and at.lasts):
        return
    remedy = (
        "Shorten the cycle. Or leave with `immediate: 1`, and give the stay's costs and QALYs in "
        "`on_entry`."
    )
    for transition in at.state.transitions:
        if not ((wait := transition.timing.wait) and wait.restarts):
            continue
        if time := wait.fixed_time:
            cycles = time / at.cycle.length
            if time < at.arm.horizon and abs(cycles - round(cycles)) > 1e-9 * cycles:
                taken = duration(np.ceil(cycles) * at.cycle.length, at.scenario.time_unit)
                cause = f"this time is {cycles:.3g} cycles, so the stay is taken to be {taken}"
                yield transition.place, cause, remedy
        elif not (wait.watches or wait.is_fixed):
            with np.errstate(all="ignore"):
                used = wait.curve.family({}).cumulative(at.cycle.length / wait.unit)
                share = -np.expm1(-used * (wait.ratio.constant or 0))
            if share > _NEARLY_ALL:
                cause = "nearly all these stays are shorter than a cycle, yet each lasts one"
                yield transition.place, cause, remedy


def by_chance(timing: Timing) -> bool:
    """Whether it has a chance in each cycle, and not a set time."""
    return timing.per_cycle and not timing.is_fixed


def how_to_split(timing: Timing) -> str:
    """The remedy that has a transition's shares read along with its chance."""
    key = "hazard_ratio" if timing.wait else "probability"
    return f"Write a transition for each destination, and multiply its `{key}` by its share."
