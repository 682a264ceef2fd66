"""Move a block of independent patients forward together, one event at a time.

Patients travel in groups that take the same exit or enter the same state, so each step is a few
NumPy calls. Every step has its twin in the simpy engine, and the two must give the same histories.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from microsim.engines.cycle_steps import cycle_stream, exit_shares
from microsim.engines.guards import limit_events, refuse_nan
from microsim.engines.history import History
from microsim.engines.patients import Patients, Rows, groups
from microsim.engines.streams import uniforms
from microsim.model.arm import Arm, Exit
from microsim.model.draws import count_passed
from microsim.model.timing import Wait
from microsim.numeric import SAME_TIME, Floats, Indices, Numeric

Race = tuple[Numeric, Numeric]
"""Times, and the number of the exit that is due at each."""
_NO_EXIT = np.int16(-1)
"""Exits are numbered in 16 bits, which NumPy compares and sorts several times as fast."""


@np.errstate(all="ignore")
def simulate(arm: Arm, patients: Patients) -> History:
    return _Block(arm, patients).run()


@dataclass(slots=True)
class _Group:
    """Patients gathered in parts: their positions in the block, and each one's own time."""

    rows: list[Indices] = field(default_factory=list)
    now: list[Floats] = field(default_factory=list)
    arcs: list[int] = field(default_factory=list)
    disturbed: list[tuple[Exit, Indices]] = field(default_factory=list)
    size: int = 0

    def add(self, rows: Indices, now: Floats) -> None:
        self.rows.append(rows)
        self.now.append(now)
        self.size += len(rows)

    def joined(self) -> tuple[Indices, Floats]:
        if len(self.rows) == 1:
            return self.rows[0], self.now[0]
        return np.concatenate(self.rows), np.concatenate(self.now)


class _EventCounter:
    """Counts each patient's events, but only once there have been enough steps to matter."""

    def __init__(self, limit: int, patients: int) -> None:
        self._limit, self._patients = limit, patients
        self._steps: list[Indices] = []
        self._events: Indices | None = None

    def add(self, rows: Indices) -> Numeric:
        """Count an event for each of `rows`. Gives their counts, or 0 while none can be over."""
        if self._events is None:
            if len(self._steps) < self._limit:
                self._steps.append(rows)
                return 0
            self._events = np.bincount(np.concatenate(self._steps), minlength=self._patients)
        self._events[rows] += 1
        return self._events[rows]


class _Block:
    def __init__(self, arm: Arm, patients: Patients) -> None:
        self.arm, self.patients = arm, patients
        count = len(patients)
        self.everyone, self.values = np.arange(count), dict(patients.values)
        self.death = np.full(count, np.inf)
        self.death[patients.dead] = 0.0
        self.stays: dict[tuple[int, int], Indices] = defaultdict(
            lambda: np.full(count, -1, np.int32)
        )
        """By process and state, how many earlier stays there have been."""
        self.races: list[Race] = []
        """By process, its next event."""
        # By exit, where one may be timed again: when it is due, what is left of its unit
        # exponential, and as of when.
        self.due: dict[int, Floats] = defaultdict(lambda: np.empty(count))
        self.left: dict[int, Floats] = defaultdict(lambda: np.empty(count))
        self.since: dict[int, Floats] = defaultdict(lambda: np.empty(count))
        self.tracks_states = bool(
            len(arm.processes) > 1 or arm.cycle or arm.processes[0].state_variable in arm.reads
        )
        """If not, the only process's states follow from the arcs."""
        self.logged = arm.recorded if self.tracks_states else arm.recorded[1:]
        for name in self.logged:
            self.values[name] = self.values[name].copy()
        self.waiting: dict[int | tuple[int, int], _Group] = defaultdict(_Group)
        """Who is about to take each exit, or to enter each (process, state) alive."""
        self.dying: dict[tuple[int, int], _Group] = defaultdict(_Group)
        self.log: list[tuple[NDArray[Any], ...]] = []
        self.logged_rows = 0
        self.arcs: list[tuple[int, int]] = []
        """The log's arcs, as runs of (arc, length)."""

    def run(self) -> History:
        arm = self.arm
        rows, now = self.everyone, np.zeros(len(self.patients))
        alive = np.flatnonzero(~self.patients.dead) if self.patients.dead.any() else rows
        for number, process in enumerate(arm.processes):
            if process.start.certain and alive is rows:
                soonest, chosen = self.begin_stay(number, process.start.targets[0], rows, now)
                self.races.append((soonest, np.full(len(rows), chosen)))
                continue
            soonest, chosen = np.full(len(rows), np.inf), np.full(len(rows), _NO_EXIT)
            self.races.append((soonest, chosen))
            for state, at in groups(self.values[process.state_variable].take(alive)):
                some = alive.take(at)
                soonest[some], chosen[some] = self.begin_stay(number, state, some, now[: len(at)])
        self.arcs.append((0, len(rows)))
        end = self.wait(rows, _earliest(self.races))
        self.record(rows, now, end if alive is rows else np.minimum(end, self.death))

        lasting = self.drain()
        if arm.cycle:
            for cycle, span in enumerate(pairwise(arm.cycle.boundaries.tolist())):
                for number in range(len(arm.processes)):
                    self.end_cycle(number, cycle, *span)

        rows, now, end, *recorded = map(np.concatenate, zip(*self.log, strict=True))
        snapshots = dict(zip(self.logged, recorded, strict=True))
        runs, lengths = np.array(self.arcs).T
        arcs = np.repeat(runs, lengths)
        if not self.tracks_states:
            name = arm.processes[0].state_variable
            snapshots[name] = np.repeat(arm.arcs.target[runs], lengths)
            snapshots[name][: len(self.patients)] = self.patients.values[name]
        if arm.cycle:  # The end of a stay is not known when it begins.
            return History.from_events(
                self.patients, rows, arcs, now, snapshots, self.death, arm.end
            )
        return History(self.patients, rows, arcs, now, end, snapshots, self.death, lasting=lasting)

    def drain(self) -> int:
        """Step until nobody has an event to come. Gives the rows logged before the deaths.

        The largest group goes first. Small ones grow meanwhile, and a step has a fixed cost.
        """
        counter = _EventCounter(self.arm.max_events, len(self.patients))
        while self.waiting:
            step = max(self.waiting, key=lambda step: self.waiting[step].size)
            group = self.waiting.pop(step)
            if isinstance(step, tuple):
                self.enter(*step, group)
                continue
            transition, (rows, now) = self.arm.exits[step], group.joined()
            limit_events(self.arm, transition, counter.add(rows), Rows(self.values, rows, now))
            self.leave(transition, rows, now)
        lasting = self.logged_rows
        while self.dying:
            place, group = self.dying.popitem()
            self.enter(*place, group)
        return lasting

    def end_cycle(self, number: int, cycle: int, start: float, end: float) -> None:
        """Give one process its chance to move, and follow the immediate transitions after."""
        process, alive = self.arm.processes[number], np.flatnonzero(self.death == np.inf)
        for state, at in groups(self.values[process.state_variable].take(alive)):
            rows = alive.take(at)
            transitions, shares = exit_shares(
                self.arm, number, state, Rows(self.values, rows, start), start, end
            )
            if transitions:
                uniform = uniforms(self.patients.keys.take(rows), cycle_stream(process), cycle)
                moving = np.flatnonzero(uniform < sum(shares))
                choices = count_passed(
                    uniform[moving], [s[moving] if np.ndim(s) else s for s in shares]
                )
                for choice, some in groups(choices):
                    self.waiting[transitions[choice].number].add(
                        rows[moving[some]], np.full(len(some), end)
                    )
        self.drain()

    def leave(self, transition: Exit, rows: Indices, now: Floats) -> None:
        """Choose the branch, settle the hazards that are disturbed, and set trackers."""
        branching = transition.branching
        parts = [(0, rows, now)]
        if not branching.certain:
            place = transition.process, transition.source
            stay = self.stays[place].take(rows) if place in self.arm.revisited else 0
            uniform = uniforms(self.patients.keys.take(rows), branching.stream, stay)
            branches = branching.branch(Rows(self.values, rows, now), uniform)
            split = groups(branches)
            parts = [(branch, rows.take(at), now.take(at)) for branch, at in split]
        for branch, some, times in parts:
            target = transition.process, branching.targets[branch]
            fatal = self.arm.processes[transition.process].states[target[1]].death
            group = self.dying[target] if fatal else self.waiting[target]
            group.add(some, times)
            group.arcs.append(transition.first_arc + branch)
            for other in (self.arm.exits[number] for number in transition.disturbs):
                states = self.values[self.arm.processes[other.process].state_variable]
                if (at := np.flatnonzero(states[some] == other.source)).size:
                    self.settle(other, some[at], times[at])
                    group.disturbed.append((other, some[at]))
        transition.effects.set_trackers(Rows(self.values, rows, now))

    def enter(self, number: int, index: int, group: _Group) -> None:
        process, (rows, now) = self.arm.processes[number], group.joined()
        state = process.states[index]
        if self.tracks_states:
            self.values[process.state_variable][rows] = index
        if process.entry_variable in self.arm.reads:
            self.values[process.entry_variable][rows] = now
        state.on_entry.set_trackers(Rows(self.values, rows, now))
        self.arcs += zip(group.arcs, map(len, group.rows), strict=True)
        if state.death:
            self.death[rows] = now
            self.record(rows, now, now)
            return
        race = self.begin_stay(number, index, rows, now)
        if len(self.races) > 1:
            self.races[number][0][rows], self.races[number][1][rows] = race
            for other, affected in group.disturbed:
                self.revise(other, affected)
            race = _earliest(
                [
                    race if p == number else (time.take(rows), chosen.take(rows))
                    for p, (time, chosen) in enumerate(self.races)
                ]
            )
        self.record(rows, now, self.wait(rows, race))

    def begin_stay(self, process: int, state: int, rows: Indices, now: Floats) -> Race:
        transitions = self.arm.exits_by_state[process][state]
        if not transitions:
            return np.full(len(rows), np.inf), _NO_EXIT
        occurrence = self.count_stay(process, state, rows)
        keys = self.patients.keys if rows is self.everyone else self.patients.keys.take(rows)
        scope = Rows(self.values, rows, now)
        race = []
        for transition in transitions:
            exponential = uniforms(keys, transition.stream, occurrence)
            np.negative(np.log(exponential, out=exponential), out=exponential)
            due = transition.timing.first(scope, now, exponential)
            race.append(
                (due if np.ndim(due) else np.full(len(rows), due), np.int16(transition.number))
            )
            if (process, state) in self.arm.revisable:
                self.due[transition.number][rows] = due
                self.left[transition.number][rows], self.since[transition.number][rows] = (
                    exponential,
                    now,
                )
        winner = _earliest(race)
        if np.isnan(winner[0].max()):  # One NaN anywhere spreads to here.
            for transition, (due, _) in zip(transitions, race, strict=True):
                refuse_nan(transition, due, scope)
        return winner

    def count_stay(self, process: int, state: int, rows: Indices) -> Indices | int:
        """How many earlier stays each patient has had: one number, if all have had as many."""
        if (process, state) not in self.arm.revisited:
            return 0
        first = (process, state) not in self.stays
        stays = self.stays[process, state]
        occurrence: Indices | int = 0
        if not first:
            stay = stays.take(rows) + 1
            occurrence = most if (most := int(stay.max())) == stay.min() else stay
        stays[slice(None) if rows is self.everyone else rows] = occurrence
        return occurrence

    def wait(self, rows: Indices, race: Race) -> Floats:
        """Queue patients for their next event, and return its time or else the horizon."""
        time, chosen = race
        happens = time < self.arm.end * SAME_TIME
        for number, at in groups((chosen + 1) * happens, skip_zero=True):
            self.waiting[number - 1].add(rows.take(at), time.take(at))
        return cast(Floats, time.clip(0.0, self.arm.horizon))  # Faster than np.minimum.

    def record(self, rows: Indices, now: Floats, end: Floats) -> None:
        self.logged_rows += len(rows)
        self.log.append((rows, now, end, *(self.values[name].take(rows) for name in self.logged)))

    def settle(self, transition: Exit, rows: Indices, now: Floats) -> None:
        """Charge a hazard for the time until now, at the values that it has had."""
        left, since = self.left[transition.number], self.since[transition.number]
        used = cast(Wait, transition.timing).used(Rows(self.values, rows, now), since[rows], now)
        left[rows], since[rows] = np.maximum(left[rows] - used, 0.0), now

    def revise(self, transition: Exit, rows: Indices) -> None:
        """Time a settled exit again, at the new values."""
        now = self.since[transition.number][rows]
        scope = Rows(self.values, rows, now)
        due = cast(Wait, transition.timing).due(scope, now, self.left[transition.number][rows])
        refuse_nan(transition, due, scope)
        self.due[transition.number][rows] = due
        transitions = self.arm.exits_by_state[transition.process][transition.source]
        soonest, chosen = self.races[transition.process]
        soonest[rows], chosen[rows] = _earliest(
            [(self.due[t.number][rows], np.int16(t.number)) for t in transitions]
        )


def _earliest(race: list[Race]) -> Race:
    """Each patient's first time among competing transitions, and which. Ties go to the first."""
    time, chosen = race[0]
    for rival, number in race[1:]:
        chosen = chosen + (number - chosen) * (rival < time * SAME_TIME)  # Faster than np.where.
        time = np.minimum(time, rival)
    return time, chosen
