"""Events within a state that only cost money or QALYs, as expected numbers in each cycle.

Those at set times keep their own times. Those with a hazard are counted exactly, and are valued
and discounted at the middle of their cycle. A count over a part of a cycle takes its share of them.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from microsim.engines.cohort.shares import CohortShares, Flows, cannot_represent
from microsim.model.ir.arm import Arm, NumberedTransition
from microsim.model.ir.process import BoundTransition
from microsim.model.ir.scopes import NOW
from microsim.model.ir.timings.simple import Periodic
from microsim.numeric import SAME_TIME, Floats, Indices


def is_at_set_times(event: BoundTransition) -> bool:
    """Whether an event's times follow from the moment of entering its state."""
    return event.timing.is_fixed or not event.timing.wait


def counts_from_entry(event: BoundTransition) -> bool:
    """Whether an event's times, or its hazard, depend on when its state was entered."""
    wait = event.timing.wait
    return is_at_set_times(event) or bool(wait and wait.restarts and not wait.memoryless)


def periods(arm: Arm, branches: Indices, time: Floats) -> tuple[Floats, Floats]:
    """The start and end of the time in which each of a cohort's flows happens.

    That is its whole cycle for an event with a hazard, and an instant for any other flow.
    """
    assert arm.cycle
    spread = [t.first_branch for t in arm.transitions if t.event and not is_at_set_times(t)]
    is_spread, boundaries = np.isin(branches, spread), arm.cycle.boundaries
    after = boundaries.searchsorted(time).clip(1, len(boundaries) - 1)
    start, end = np.where(is_spread, [boundaries[after - 1], boundaries[after]], time)
    return start, end


def check_event(arm: Arm, event: NumberedTransition) -> None:
    """Raise `InputError` unless the event's expected number follows from the kind of patient."""
    assert event.event
    own, timing, limit = arm.processes[event.process], event.timing, event.event.at_most
    others = (process for process in arm.processes if process is not own)
    changing = {*arm.trackers, *(v for p in others for v in (p.state_variable, p.entry_variable))}
    if event.effects.sets:
        is_stated = not event.effects.sets.keys().isdisjoint(arm.stated_trackers)
        reason = f"this event {'sets a tracker' if is_stated else 'runs on its own clock'}"
    elif not is_at_set_times(event):
        reason = "this event has both a hazard and `at_most`" if limit else ""
    elif changing & timing.reads.union(limit.reads if limit else ()) or (
        NOW in (timing.period.reads if isinstance(timing, Periodic) else timing.watches)
    ):
        reason = "the times of this event can change during a stay"
    elif limit and event.event.when and event.event.when.reads & {NOW, *changing}:
        reason = "this event has both `at_most` and a `when` that can change during a stay"
    else:
        reason = ""
    if reason:
        remedy = "Write it as a transition, in a process of its own."
        raise cannot_represent(reason, event.place, remedy)


def events_in_cycle(arm: Arm, cohort: CohortShares, begin: float, end: float) -> Iterator[Flows]:
    """The events of those who are in `cohort` from `begin` until just before `end`."""
    for event in (transition for transition in arm.transitions if transition.event):
        states = cohort[arm.processes[event.process].state_variable]
        if not len(some := cohort.take(np.flatnonzero(states == event.source))):
            continue
        if is_at_set_times(event):
            some = _at_set_times(arm, event, some, begin, end)
        else:
            count = event.timing.used(some, np.float64(begin), np.float64(end))
            some = some.take(np.arange(len(some)), some.weight * count).at((begin + end) / 2)
        if len(some := some.take(np.flatnonzero(some.weight > 0))):
            yield Flows(np.full(len(some), event.first_branch), some, some)


def _at_set_times(
    arm: Arm, event: NumberedTransition, cohort: CohortShares, begin: float, end: float
) -> CohortShares:
    """A column for each time that the event comes to each kind of patient, at that time."""
    assert event.event
    timing, entered = event.timing, cohort.at(cohort[arm.processes[event.process].entry_variable])
    first = timing.first(entered, entered.time, np.ones(len(cohort))) + np.zeros(len(cohort))
    period = timing.period(entered) if isinstance(timing, Periodic) else np.inf
    period = np.minimum(period + np.zeros(len(cohort)), 1e300)
    most = np.floor(event.event.at_most(entered)) if event.event.at_most else np.inf

    def count_before(time: float) -> Floats:
        wait = time * SAME_TIME - first
        return np.minimum(np.where(wait > 0, np.floor(wait / period) + 1, 0), most)

    past = count_before(begin)
    counts = (count_before(end) - past).astype(np.intp)
    kind = np.repeat(np.arange(len(cohort)), counts)
    number = past[kind] + np.arange(len(kind)) - (counts.cumsum() - counts)[kind]
    due = cohort.take(kind).at(first[kind] + number * period[kind])
    if event.event.when and len(due):
        return due.take(np.flatnonzero(np.broadcast_to(event.event.when(due) != 0, len(due))))
    return due
