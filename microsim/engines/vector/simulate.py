"""Move a block of independent patients forward together, one event at a time.

Patients travel in groups that take the same transition or enter the same state, so each step is a
few NumPy calls. Every step has its twin in the simpy engine, and the two must give the same
histories.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from microsim.engines.cycle_steps import WithinCycle, shares_in_cycle
from microsim.engines.guards import limit_events
from microsim.engines.history import History
from microsim.engines.patients import Patients, Rows, groups
from microsim.engines.randomness.draws import set_trackers
from microsim.engines.randomness.streams import uniforms
from microsim.engines.vector.gathering import EventCounter, Gathering, Settled
from microsim.engines.vector.timers import Race, Timers
from microsim.model.ir.arm import Arm, NumberedTransition
from microsim.model.ir.branching import count_passed
from microsim.model.ir.process import BoundEffects
from microsim.numeric import SAME_TIME, Floats, Indices


@np.errstate(all="ignore")
def simulate(arm: Arm, patients: Patients) -> History:
    """The histories of these independent patients."""
    return _Block(arm, patients).run()


class _Block:
    """A block of patients on their way through the model, and the log of what they have done."""

    def __init__(self, arm: Arm, patients: Patients) -> None:
        self.arm, self.patients = arm, patients
        count = len(patients)
        self.everyone, self.values = np.arange(count), dict(patients.values)
        self.death = np.full(count, np.inf)
        self.death[patients.dead] = 0.0
        self.timers = Timers(arm, patients.keys, self.values, self.everyone)
        self.within_cycle = WithinCycle(arm, count)
        self.until, self.races = arm.end, len(arm.processes if arm.cycle else arm.races)
        """Patients are queued for what is due before this time, in the first so many races."""
        self.tracks_states = bool(
            len(arm.processes) > 1
            or arm.cycle
            or arm.processes[0].state_variable in arm.reads
            or any(t.event and t.event.when for t in arm.transitions)
        )
        """Whether states must be kept as they change. If not, they follow from the branches
        taken."""
        self.logged = arm.recorded if self.tracks_states else arm.recorded[1:]
        for name in (*self.logged, *arm.counters):
            self.values[name] = self.values[name].copy()
        self.waiting: dict[int | tuple[int, int], Gathering] = defaultdict(Gathering)
        """Who is about to take each transition, or to enter each (process, state) alive."""
        self.dying: dict[tuple[int, int], Gathering] = defaultdict(Gathering)
        self.log: list[tuple[NDArray[Any], ...]] = []
        self.logged_rows = 0
        self.branches: list[tuple[int, int]] = []
        """The branch of each row of the log, as pairs of a branch and a number of rows."""

    def run(self) -> History:
        arm = self.arm
        rows, now = self.everyone, np.zeros(len(self.patients))
        alive = np.flatnonzero(~self.patients.dead) if self.patients.dead.any() else rows
        first: dict[int, Race] = {}
        for number, process in enumerate(arm.processes):
            if process.start.certain and alive is rows:
                scope = Rows(self.values, rows, now)
                first |= self.timers.begin_stay(number, process.start.targets[0], scope)
                continue
            for state, at in groups(self.values[process.state_variable].take(alive)):
                scope = Rows(self.values, alive.take(at), now[: len(at)])
                self.timers.store(scope.rows, self.timers.begin_stay(number, state, scope))
        self.branches.append((0, len(rows)))
        end = self.wait(rows, first)
        self.record(
            Rows(self.values, rows, now), end if alive is rows else np.minimum(end, self.death)
        )

        lasting = self.drain()
        if arm.cycle:
            for cycle, span in enumerate(pairwise(arm.cycle.boundaries.tolist())):
                self.catch_up(span[1], len(arm.races))
                for number in range(len(arm.processes)):
                    self.end_cycle(number, cycle, *span)
                self.within_cycle.clear(slice(None))
            self.catch_up(arm.end, arm.races_of_transitions)

        rows, now, end, *recorded = map(np.concatenate, zip(*self.log, strict=True))
        snapshots = dict(zip(self.logged, recorded, strict=True))
        runs, lengths = np.array(self.branches).T
        branches = np.repeat(runs, lengths)
        if not self.tracks_states:
            name = arm.processes[0].state_variable
            snapshots[name] = np.repeat(arm.branches.target[runs], lengths)
            snapshots[name][: len(self.patients)] = self.patients.values[name]
        if arm.cycle:  # The end of a stay is not known when it begins.
            return History.from_events(
                self.patients, rows, branches, now, snapshots, self.death, arm.end
            )
        return History(
            self.patients, rows, branches, now, end, snapshots, self.death, lasting=lasting
        )

    def drain(self) -> int:
        """Step until nobody has an event to come. Gives the rows logged before the deaths.

        The largest group goes first. Small ones grow meanwhile, and a step has a fixed cost.
        """
        counter = EventCounter(self.arm.max_events, len(self.patients))
        while self.waiting:
            step = max(self.waiting, key=lambda step: self.waiting[step].size)
            group = self.waiting.pop(step)
            if isinstance(step, tuple):
                self.enter(*step, group)
                continue
            transition, scope = self.arm.transitions[step], Rows(self.values, *group.joined())
            limit_events(self.arm, transition, counter.add(scope.rows), scope)
            (self.fall_due if transition.event else self.leave)(transition, scope)
        lasting = self.logged_rows
        while self.dying:
            place, group = self.dying.popitem()
            self.enter(*place, group)
        return lasting

    def catch_up(self, until: float, races: int) -> None:
        """Between the ends of cycles: conditions that have come true, and events within states."""
        if races > len(self.arm.processes):
            self.until, self.races = until, races
            self.wait(np.flatnonzero(self.death == np.inf), {})
            self.drain()
            self.until, self.races = self.arm.end, len(self.arm.processes)

    def end_cycle(self, number: int, cycle: int, start: float, end: float) -> None:
        """Give one process its chance to move, and follow the immediate transitions after."""
        process, alive = self.arm.processes[number], np.flatnonzero(self.death == np.inf)
        for state, at in groups(self.values[process.state_variable].take(alive)):
            rows = alive.take(at)
            pieces = self.within_cycle.pieces(rows, Rows(self.values, rows, start), start, end)
            transitions, shares = shares_in_cycle(self.arm, number, state, pieces, start, end)
            if transitions:
                uniform = uniforms(self.patients.keys.take(rows), process.stream, cycle)
                moving = np.flatnonzero(uniform < sum(shares))
                choices = count_passed(
                    uniform[moving], [s[moving] if np.ndim(s) else s for s in shares]
                )
                for choice, some in groups(choices):
                    self.waiting[transitions[choice].number].add(
                        rows[moving[some]], np.full(len(some), end)
                    )
        self.drain()

    def leave(self, transition: NumberedTransition, scope: Rows) -> None:
        """Choose the branch, settle the hazards that are disturbed, and set trackers."""
        branching, rows, now = transition.branching, scope.rows, scope.now
        parts = [(0, rows, now)]
        if not branching.certain:
            count = self.arm.stay_counts[transition.process][transition.source]
            stay = self.timers.stays[count].take(rows) if count in self.timers.stays else 0
            uniform = uniforms(self.patients.keys.take(rows), branching.stream, stay)
            split = groups(branching.branch(scope, uniform))
            parts = [(branch, rows.take(at), now.take(at)) for branch, at in split]
        for branch, some, times in parts:
            target = transition.process, branching.targets[branch]
            fatal = self.arm.processes[transition.process].states[target[1]].death
            group = self.dying[target] if fatal else self.waiting[target]
            group.add(some, times)
            group.branches.append(transition.first_branch + branch)
            if transition.disturbs:
                group.disturbed += self.settle(transition, Rows(self.values, some, times))
        self.set_trackers(transition.effects, scope)

    def enter(self, number: int, index: int, group: Gathering) -> None:
        """Put a group in a state, set its trackers, and time what may happen to it there."""
        process, (rows, now) = self.arm.processes[number], group.joined()
        state = process.states[index]
        if self.tracks_states:
            self.values[process.state_variable][rows] = index
        if process.entry_variable in self.arm.reads:
            self.values[process.entry_variable][rows] = now
        scope = Rows(self.values, rows, now)
        self.set_trackers(state.on_entry, scope)
        self.branches += zip(group.branches, map(len, group.rows), strict=True)
        if state.death:
            self.death[rows] = now
            self.record(scope, now)
            return
        changed = self.timers.begin_stay(number, index, scope)
        self.revise(group.disturbed)
        self.record(scope, self.wait(rows, changed))

    def fall_due(self, event: NumberedTransition, scope: Rows) -> None:
        """An event within a state happens, or is skipped where its condition is false."""
        rows, now = scope.rows, scope.now
        if not (event.event and event.event.when):
            self.happen(event, rows, now)
            return
        holds = np.broadcast_to(event.event.when(scope) != 0, len(rows))
        if holds.any():
            self.happen(event, rows[holds], now[holds])
        if not holds.all():
            skipped = Rows(self.values, rows[~holds], now[~holds])
            changed = self.timers.after_event(event, skipped, happened=False)
            self.branches.append((0, len(skipped.rows)))
            self.record(skipped, self.wait(skipped.rows, changed))

    def happen(self, event: NumberedTransition, rows: Indices, now: Floats) -> None:
        """An event happens to these patients, and all that it disturbs is timed again."""
        scope = Rows(self.values, rows, now)
        disturbed = self.settle(event, scope)
        self.within_cycle.note(event, rows, scope)
        self.set_trackers(event.effects, scope, at_event=True)
        changed = self.timers.after_event(event, scope, happened=True)
        for other, some, left in disturbed:
            if some is scope:  # The state's own transitions, which everyone here has.
                changed |= self.timers.revise(other, scope, left)
        self.revise([part for part in disturbed if part[1] is not scope])
        self.branches.append((event.first_branch, len(rows)))
        always = event.event and not event.event.when
        self.record(scope, self.wait(rows, changed, event.number if always else None))

    def set_trackers(self, effects: BoundEffects, scope: Rows, at_event: bool = False) -> None:
        if effects.sets:
            keys = self.patients.keys.take(scope.rows) if effects.counter else 0
            if not at_event:
                self.within_cycle.carry_back(effects, scope.rows, scope, keys)
            set_trackers(effects, scope, keys)

    def settle(self, cause: NumberedTransition, scope: Rows) -> list[Settled]:
        """Charge the hazards that this transition disturbs for the time so far, at their old
        values."""
        settled = []
        for other in (self.arm.transitions[number] for number in cause.disturbs):
            some = scope
            if other.process != cause.process:
                states = scope[self.arm.processes[other.process].state_variable]
                at = np.flatnonzero(states == other.source)
                some = Rows(self.values, scope.rows.take(at), scope.now.take(at))
            if some.rows.size:
                settled.append((other, some, self.timers.settle(other, some)))
        return settled

    def revise(self, settled: list[Settled]) -> None:
        for other, before, left in settled:
            after = Rows(self.values, before.rows, before.now)
            self.timers.store(after.rows, self.timers.revise(other, after, left))

    def wait(self, rows: Indices, changed: dict[int, Race], again: int | None = None) -> Floats:
        """Queue patients for their next event, and return its time or else the horizon.

        The transition `again` times these races anew, so they are not stored for those who take it
        next.
        """
        time, chosen = self.timers.soonest(rows, changed, self.races)
        steps = (chosen + 1) * (time < self.until * SAME_TIME)
        if again is not None:
            at = np.flatnonzero(steps != again + 1)
            changed = {
                r: (t.take(at), c.take(at) if np.ndim(c) else c) for r, (t, c) in changed.items()
            }
            self.timers.store(rows.take(at), changed)
        elif len(self.arm.races) > 1:
            self.timers.store(rows, changed)
        for number, at in groups(steps, skip_zero=True):
            self.waiting[number - 1].add(rows.take(at), time.take(at))
        return cast(Floats, time.clip(0.0, self.arm.horizon))  # Faster than np.minimum.

    def record(self, scope: Rows, end: Floats) -> None:
        self.logged_rows += len(scope.rows)
        self.log.append((scope.rows, scope.now, end, *(scope[name] for name in self.logged)))
