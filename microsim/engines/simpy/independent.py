"""A patient as a SimPy process that waits for its next event, in continuous time or cycles."""

from __future__ import annotations

from collections.abc import Generator, Iterable
from itertools import compress, pairwise
from math import inf, log
from operator import itemgetter
from typing import Any, TypeVar, cast

import numpy as np
import simpy

from microsim.engines.chance import set_trackers
from microsim.engines.cycle_steps import exit_shares
from microsim.engines.guards import limit_events, refuse_nan
from microsim.engines.history import History
from microsim.engines.patients import Patients
from microsim.engines.streams import Stream
from microsim.model.arm import Arm, Exit
from microsim.model.draws import count_passed
from microsim.model.expressions import NOW
from microsim.model.timing import Wait
from microsim.numeric import SAME_TIME

Race = tuple[float, Exit | None]
"""A time, and the exit that is due then."""
Kind = TypeVar("Kind", bound="PatientProcess")


class Simulation:
    """What a block of patients share: the clock, the streams and the log."""

    def __init__(self, arm: Arm, patients: Patients, start: float = 0.0) -> None:
        self.arm, self.patients = arm, patients
        self.env = simpy.Environment(start)
        self.cycles = [Stream(process.cycle_stream) for process in arm.processes]
        self.timers = [
            [
                [
                    (race, [(t, Stream(t.stream).uniform, t.timing.first) for t in transitions])
                    for race, transitions in contests.items()
                ]
                for contests in states
            ]
            for states in arm.contests
        ]
        """By process, state and race: each exit, its random numbers and its timing."""
        self.event_streams = {t.number: Stream(t.stream) for t in arm.exits if t.event}
        self.branches = [Stream(transition.branching.stream) for transition in arm.exits]
        self.snapshot = itemgetter(NOW, *arm.recorded)
        self.log: list[Any] = []
        self.death = np.where(patients.dead, 0.0, inf)

    def enrol(self, kind: type[Kind]) -> list[Kind]:
        """Log everyone's start, and return those who are alive."""
        names = list(self.patients.values)
        rows = zip(*(column.tolist() for column in self.patients.values.values()), strict=True)
        everyone = [
            kind(self, index, key, dict(zip(names, row, strict=True)))
            for index, (key, row) in enumerate(zip(self.patients.keys.tolist(), rows, strict=True))
        ]
        for patient in everyone:
            patient.record(arc=0)
        return list(compress(everyone, ~self.patients.dead))

    def history(self) -> History:
        patients = self.patients
        columns = np.array(self.log, dtype=float).reshape(-1, 3 + len(self.arm.recorded)).T.copy()
        patient, arc, time = columns[0].astype(np.intp), columns[1].astype(np.intp), columns[2]
        values = {
            name: column.astype(patients.values[name].dtype)
            for name, column in zip(self.arm.recorded, columns[3:], strict=True)
        }
        return History.from_events(patients, patient, arc, time, values, self.death, self.arm.end)


class PatientProcess:
    __slots__ = (
        *("events", "index", "key", "pending", "races"),
        *("simulation", "stays", "tallies", "values"),
    )

    def __init__(
        self, simulation: Simulation, index: int, key: int, values: dict[str, Any]
    ) -> None:
        self.simulation, self.index, self.key, self.values = simulation, index, key, values
        values[NOW], self.events = 0.0, 0
        self.races: list[Race] = [(inf, None)] * len(simulation.arm.races)
        """The next exit in each of `Arm.races`."""
        self.tallies: dict[int, tuple[int, float]] = {}
        """By event: how many exponentials it has drawn, and how many more times it may happen."""
        self.stays: dict[tuple[int, int], int] = {}
        """By each of `Arm.stay_counts`, how many earlier stays there have been."""
        self.pending: dict[int, tuple[float, float, float]] = {}
        """By exit, where one may be timed again: when it is due, what is left of its unit
        exponential, and as of when."""

    def begin(self) -> None:
        """Start the first stay in each process."""
        for number, process in enumerate(self.simulation.arm.processes):
            self.begin_stay(number, self.values[process.state_variable])

    def live(self) -> Generator[simpy.Event, None, None]:
        env, arm, values = self.simulation.env, self.simulation.arm, self.values
        self.begin()
        last_moment, races = arm.horizon * SAME_TIME, self.races
        while True:
            time, transition = races[0] if len(races) == 1 else earliest(races)
            if transition is None or time >= last_moment:
                return
            yield simpy.Timeout(env, time - values[NOW])
            values[NOW] = time  # Not env.now, which carries the rounding of now + delay.
            if not self.move(transition):
                return

    def move(self, transition: Exit, branch: int | None = None) -> bool:
        """Take a transition, or have an event. Returns whether the patient is still alive."""
        simulation, values = self.simulation, self.values
        self.count_event(transition)
        if transition.event:
            self.happen(transition)
            return True
        process, branching = simulation.arm.processes[transition.process], transition.branching
        if branch is None and not branching.certain:
            stay = self.stays[simulation.arm.stay_counts[transition.process][transition.source]]
            branch = int(
                branching.branch(
                    values, simulation.branches[transition.number].uniform(self.key, stay)
                )
            )
        branch = branch or 0
        disturbed = self.settle(transition.disturbs) if transition.disturbs else ()
        target = branching.targets[branch]
        state = process.states[target]
        if transition.effects.sets:
            set_trackers(transition.effects, values, self.key)
        values[process.state_variable], values[process.entry_variable] = target, values[NOW]
        if state.on_entry.sets:
            set_trackers(state.on_entry, values, self.key)
        self.record(transition.first_arc + branch)
        if state.death:
            simulation.death[self.index] = values[NOW]
            return False
        self.begin_stay(transition.process, target)
        for other in disturbed:
            self.revise(other)
        return True

    def count_event(self, transition: Exit) -> None:
        self.events += 1
        if self.events > self.simulation.arm.max_events:
            limit_events(self.simulation.arm, transition, self.events, self.values)

    def begin_stay(self, process: int, state: int) -> None:
        simulation, values, place = self.simulation, self.values, (process, state)
        now, count = values[NOW], simulation.arm.stay_counts[process][state]
        stay = self.stays[count] = self.stays.get(count, -1) + 1
        revisable = place in simulation.arm.revisable
        for number, timers in simulation.timers[process][state]:
            race = []
            for transition, uniform, first in timers:
                if transition.event:
                    race.append((self.time_event(transition, first=True), transition))
                    continue
                exponential = -log(uniform(self.key, stay))
                due = float(first(values, now, exponential))
                if due != due:
                    refuse_nan(transition, due, values)
                race.append((due, transition))
                if revisable:
                    self.pending[transition.number] = due, exponential, now
            self.races[number] = earliest(race)

    def happen(self, event: Exit) -> None:
        """An event within a state happens, or is skipped if its condition is false."""
        assert event.event
        happens = not event.event.when or event.event.when(self.values)
        disturbed = self.settle(event.disturbs) if happens else ()
        if happens:
            set_trackers(event.effects, self.values, self.key)
            drawn, allowed = self.tallies[event.number]
            self.tallies[event.number] = drawn, allowed - 1
        self.record(event.first_arc if happens else 0)
        self.reschedule(event, self.time_event(event, first=False))
        for other in disturbed:
            self.revise(other)

    def time_event(self, event: Exit, first: bool) -> float:
        """When the first of a stay is due, or the next after one now."""
        values, timing = self.values, cast(Wait, event.timing)
        drawn, allowed = self.tallies.get(event.number, (0, inf))
        if first and event.event and event.event.at_most:
            allowed = event.event.at_most(values)
        self.tallies[event.number] = drawn + 1, allowed
        exponential = -log(self.simulation.event_streams[event.number].uniform(self.key, drawn))
        due = float((timing.first if first else timing.due)(values, values[NOW], exponential))
        due = due if allowed >= 1 else inf
        refuse_nan(event, due, values)
        self.pending[event.number] = due, exponential, values[NOW]
        return due

    def settle(self, exits: Iterable[int]) -> list[Exit]:
        """Charge whichever of these hazards are pending for the time so far, at its old value."""
        arm, values = self.simulation.arm, self.values
        others = (arm.exits[number] for number in exits)
        disturbed = [
            o for o in others if values[arm.processes[o.process].state_variable] == o.source
        ]
        for other in disturbed:
            if isinstance(timing := other.timing, Wait):
                due, left, since = self.pending[other.number]
                left = np.maximum(left - timing.used(values, since, values[NOW]), 0.0)
                self.pending[other.number] = due, left, values[NOW]
        return disturbed

    def revise(self, transition: Exit) -> None:
        """Time a settled exit again, at the new values."""
        left, now = self.pending[transition.number][1], self.values[NOW]
        due = float(cast(Wait, transition.timing).due(self.values, now, left))
        if transition.event and self.tallies[transition.number][1] < 1:
            due = inf
        refuse_nan(transition, due, self.values)
        self.reschedule(transition, due)

    def reschedule(self, transition: Exit, due: float) -> None:
        self.pending[transition.number] = due, *self.pending[transition.number][1:]
        rivals = self.simulation.arm.rivals(transition)
        self.races[transition.race] = earliest((self.pending[t.number][0], t) for t in rivals)

    def record(self, arc: int) -> None:
        self.simulation.log += (self.index, arc, *self.simulation.snapshot(self.values))


class CyclePatient(PatientProcess):
    """Transitions with a hazard or a probability get their chance once a cycle, and do not race."""

    def live(self) -> Generator[simpy.Event, None, None]:
        simulation, values = self.simulation, self.values
        arm, env = simulation.arm, simulation.env
        assert arm.cycle
        self.begin()
        if not self.follow(self.at_once()):
            return
        for cycle, (start, end) in enumerate(pairwise(arm.cycle.boundaries.tolist())):
            yield env.timeout(end - start)
            if not self.catch_up(end, len(arm.races)):
                return
            for number, process in enumerate(arm.processes):
                values[NOW] = start
                transitions, shares = exit_shares(
                    arm, number, values[process.state_variable], values, start, end
                )
                values[NOW] = end
                choice = count_passed(simulation.cycles[number].uniform(self.key, cycle), shares)
                if choice < len(transitions) and not self.follow(transitions[choice]):
                    return
        self.catch_up(arm.end, arm.races_of_moves)

    def catch_up(self, until: float, races: int) -> bool:
        """Between the ends of cycles: conditions that have come true, and events within states.

        Returns whether the patient is alive.
        """
        self.events = 0
        while races > len(self.simulation.arm.processes):
            time, transition = earliest(self.races[:races])
            if transition is None or time >= until * SAME_TIME:
                break
            self.values[NOW] = time
            if not self.move(transition):
                return False
        return True

    def at_once(self) -> Exit | None:
        """The immediate transition that comes next, if one does."""
        return earliest(self.races[: len(self.simulation.arm.processes)])[1]

    def follow(self, transition: Exit | None) -> bool:
        """Take an exit and the immediate ones after it. Returns whether the patient is alive."""
        self.events = 0  # In a cycle model the limit is on the events of one instant.
        while transition is not None:
            if not self.move(transition):
                return False
            transition = self.at_once()
        return True


def earliest(race: Iterable[Race]) -> Race:
    """The first of competing events. A tie goes to the first listed."""
    time, chosen = inf, None
    for rival, transition in race:
        if rival < time:
            if rival < time * SAME_TIME:
                chosen = transition
            time = rival
    return time, chosen
