"""A patient as a SimPy process that waits for its next event, in continuous time or cycles."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Generator, Iterable, Iterator
from itertools import compress, pairwise, repeat
from math import inf
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np
import simpy
from simpy import Timeout

from microsim.engines.cycle_steps import WithinCycle
from microsim.engines.guards import limit_events, refuse_nan
from microsim.engines.history import History
from microsim.engines.patients import Columns, Patients
from microsim.engines.simpy.quick import QuickCode
from microsim.engines.simpy.routes import START, Numbers, Routes, Stay
from microsim.model.ir.arm import Arm, NumberedTransition
from microsim.model.ir.process import BoundEffects
from microsim.model.ir.scopes import DRAW, NOW
from microsim.numeric import SAME_TIME

Race = tuple[float, NumberedTransition | None]
"""A time, and the transition that is due then."""
_NEVER: Race = inf, None
_INDEX, _BRANCH = "<position in the block>", "<branch>"
Kind = TypeVar("Kind", bound="PatientProcess")


class Simulation:
    """What a block of patients share: the clock, the streams and the log."""

    def __init__(self, arm: Arm, patients: Patients, start: float = 0.0) -> None:
        self.arm, self.patients = arm, patients
        self.env = simpy.Environment(start)
        self.routes = Routes(arm, patients)
        self.forks, self.max_events = self.routes.forks, arm.max_events
        self.last_moment = arm.horizon * SAME_TIME
        variables = [process.state_variable for process in arm.processes]
        self.processes = list(zip(variables, self.routes.stays, strict=True))
        self.transitions = [
            (transition, variables[transition.process]) for transition in arm.transitions
        ]
        self.cycles = [Numbers(patients, process.stream) for process in arm.processes]
        self.events = {
            t.number: Numbers(patients, t.stream, True) for t in arm.transitions if t.event
        }
        self.within_cycle = WithinCycle(arm, len(patients))
        self._code: QuickCode | None = None
        self.row = itemgetter(_INDEX, _BRANCH, NOW, *arm.recorded)
        self.log: list[Any] = []
        """The rows of the history that follow everyone's start, end to end."""
        self.death = np.where(patients.dead, 0.0, inf)

    def enrol(self, kind: type[Kind]) -> Iterator[Kind]:
        """A patient of this kind for each who starts alive, made only when it is asked for."""
        columns = self._start() | self.patients.values
        names, rows = list(columns), zip(*(c.tolist() for c in columns.values()), strict=True)
        starts = map(dict, map(zip, repeat(names), rows))
        everyone = map(kind, repeat(self), self.patients.keys.tolist(), starts)
        return compress(everyone, (~self.patients.dead).tolist())

    def code_in(self, draw: int) -> QuickCode:
        """The scalar code for a parameter draw. Patients come in the order of their draws."""
        if self._code is None or self._code.draw != draw:
            self._code = QuickCode(self.arm, draw)
        return self._code

    def history(self) -> History:
        patients, starts = self.patients, self.row(self._start() | self.patients.values)
        logged = np.fromiter(self.log, float, len(self.log)).reshape(-1, len(starts)).T
        patient, branch, time, *recorded = (
            np.concatenate([start, later.astype(start.dtype)])
            for start, later in zip(starts, logged, strict=True)
        )
        values = dict(zip(self.arm.recorded, recorded, strict=True))
        return History.from_events(
            patients, patient, branch, time, values, self.death, self.arm.end
        )

    def _start(self) -> Columns:
        count = len(self.patients)
        return {_INDEX: np.arange(count), _BRANCH: np.zeros(count, np.intp), NOW: np.zeros(count)}


class PatientProcess:
    """One patient, who keeps the time of each pending transition and waits for the first."""

    __slots__ = (
        *("code", "events", "index", "key", "pending", "races"),
        *("simulation", "stays", "tallies", "values"),
    )

    def __init__(self, simulation: Simulation, key: int, values: dict[str, Any]) -> None:
        self.simulation, self.key, self.values = simulation, key, values
        self.index: int = values[_INDEX]
        self.code = simulation.code_in(values.get(DRAW, 0))
        self.events = 0
        self.races: list[Race] = [_NEVER] * len(simulation.arm.races)
        """The next transition in each of `Arm.races`."""
        self.tallies: dict[int, tuple[int, float]] = {}
        """For each event, how many exponentials it has drawn and how many more times it may
        happen."""
        self.stays = [-1] * simulation.routes.counts
        """For each `Stay.count`, how many earlier stays there have been."""
        self.pending: dict[int, tuple[float, float, float]] = {}
        """For each transition that may be timed again: when it is due, what is left of its unit
        exponential, and the time at which that was left."""

    def begin(self) -> None:
        """Start the first stay in each process."""
        for variable, stays in self.simulation.processes:
            stay = stays[self.values[variable]]
            self.stays[stay.count] = 0
            self.begin_stay(stay, START, 0.0)

    def live(self) -> Generator[simpy.Event, None, None]:
        """Wait for each event in turn, once the patient has begun and if nothing acts from
        outside."""
        simulation, values, races, take = self.simulation, self.values, self.races, self.take
        env, last_moment, now = simulation.env, simulation.last_moment, values[NOW]
        one_race = len(races) == 1
        while True:
            time, transition = races[0] if one_race else earliest(races)
            if transition is None or time >= last_moment:
                return
            yield Timeout(env, time - now)
            values[NOW] = now = time  # Not env.now, which carries the rounding of now + delay.
            if not take(transition):
                return

    def take(self, transition: NumberedTransition, branch: int | None = None) -> bool:
        """Take a transition, or have an event. Returns whether the patient is still alive."""
        simulation, values = self.simulation, self.values
        self.events += 1
        if self.events > simulation.max_events:
            limit_events(simulation.arm, transition, self.events, values)
        if transition.event:
            self.happen(transition)
            return True
        fork, steps = simulation.forks[transition.number]
        if fork is not None and branch is None:
            edges, total = fork.edges(values)
            branch = bisect(edges, fork.uniforms[self.stays[fork.count]][self.index] * total)
        step = steps[branch or 0]
        stay = step.stay
        disturbed = self.settle(transition.disturbs) if transition.disturbs else ()
        if step.leaving is not None:
            self.set_trackers(step.leaving)
        values[step.state_variable], values[_BRANCH] = step.target, step.branch
        values[step.entry_variable] = now = values[NOW]
        if step.entering is not None:
            self.set_trackers(step.entering)
        simulation.log += simulation.row(values)
        if stay is None:
            simulation.death[self.index] = now
            return False
        self.stays[stay.count] = occurrence = self.stays[stay.count] + 1
        self.begin_stay(stay, occurrence, now)
        for other in disturbed:
            self.revise(other)
        return True

    def set_trackers(self, effects: BoundEffects) -> None:
        """Apply the `set` of a transition, or of the state that it enters."""
        if self.simulation.arm.changed_within_cycles:
            self.simulation.within_cycle.carry_back(effects, self.index, self.values, self.key)
        self.code.set_trackers(effects, self.values, self.key)

    def begin_stay(self, stay: Stay, occurrence: int, now: float) -> None:
        """Time each transition of the state that the patient enters `now`."""
        index = self.index
        for race, timers in stay[occurrence]:
            time, chosen = _NEVER
            for transition, waits, exponentials in timers:
                if waits is not None:
                    due = now + waits[index]
                elif exponentials is None:
                    due = self.time_event(transition, first=True)
                else:
                    timing = self.code.timings[transition.number]
                    due = timing.first(self.values, now, exponentials[index])
                    if due != due:
                        refuse_nan(transition, due, self.values)
                if stay.revisable and exponentials is not None:
                    self.pending[transition.number] = due, exponentials[index], now
                if due < time:  # As in `earliest`.
                    if due < time * SAME_TIME:
                        chosen = transition
                    time = due
            self.races[race] = time, chosen
        for transition in stay.queued:
            self.revise(transition)

    def happen(self, event: NumberedTransition) -> None:
        """An event within a state happens, or is skipped if its condition is false."""
        assert event.event
        happens = not event.event.when or event.event.when(self.values)
        disturbed = self.settle(event.disturbs) if happens else ()
        if happens:
            self.simulation.within_cycle.note(event, self.index, self.values)
            self.code.set_trackers(event.effects, self.values, self.key)
            drawn, allowed = self.tallies[event.number]
            self.tallies[event.number] = drawn, allowed - 1
        self.record(event.first_branch if happens else 0)
        self.reschedule(event, self.time_event(event, first=False))
        for other in disturbed:
            self.revise(other)

    def time_event(self, event: NumberedTransition, first: bool) -> float:
        """When an event is first due in a stay, or when it is next due after one now."""
        values, timing = self.values, self.code.timings[event.number]
        drawn, allowed = self.tallies.get(event.number, (0, inf))
        if first and event.event and event.event.at_most:
            allowed = event.event.at_most(values)
        self.tallies[event.number] = drawn + 1, allowed
        exponential = self.simulation.events[event.number][drawn][self.index]
        due = (timing.first if first else timing.due)(values, values[NOW], exponential)
        due = due if allowed >= 1 else inf
        if due != due:
            refuse_nan(event, due, values)
        self.pending[event.number] = due, exponential, values[NOW]
        return due

    def settle(self, transitions: Iterable[int]) -> list[NumberedTransition]:
        """Charge whichever of these hazards are pending for the time so far, at its old value."""
        values, pending, disturbed = self.values, self.pending, []
        for number in transitions:
            other, variable = self.simulation.transitions[number]
            if values[variable] == other.source:
                disturbed.append(other)
                if other.timing.spends:
                    due, left, since = pending[number]
                    left -= self.code.timings[number].used(values, since, values[NOW])
                    pending[number] = due, 0.0 if left < 0 else left, values[NOW]
        return disturbed

    def revise(self, transition: NumberedTransition) -> None:
        """Time a settled transition again, at the new values."""
        values, timing = self.values, self.code.timings[transition.number]
        before, left, _ = self.pending[transition.number]
        due = timing.due(values, values[NOW], left)
        if transition.event and self.tallies[transition.number][1] < 1:
            due = inf
        if due != before:
            refuse_nan(transition, due, values)
            self.reschedule(transition, due)

    def reschedule(self, transition: NumberedTransition, due: float) -> None:
        """Give a pending transition another time, and find the leader of its race again."""
        pending = self.pending
        _, left, since = pending[transition.number]
        pending[transition.number] = due, left, since
        rivals = self.simulation.arm.rivals(transition)
        self.races[transition.race] = earliest([(pending[t.number][0], t) for t in rivals])

    def record(self, branch: int) -> None:
        """Add a row to the history. Branch 0 is a row at which no transition was taken."""
        self.values[_BRANCH] = branch
        self.simulation.log += self.simulation.row(self.values)


class CyclePatient(PatientProcess):
    """Transitions with a hazard or a probability get their chance once a cycle, and do not race."""

    def live(self) -> Generator[simpy.Event, None, None]:
        simulation, values = self.simulation, self.values
        arm, env = simulation.arm, simulation.env
        index, within_cycle = self.index, simulation.within_cycle
        turns = list(zip(simulation.processes, self.code.turns, simulation.cycles, strict=True))
        assert arm.cycle
        if not self.follow(self.at_once()):
            return
        for cycle, (start, end) in enumerate(pairwise(arm.cycle.boundaries.tolist())):
            yield env.timeout(end - start)
            if not self.catch_up(end, len(arm.races)):
                return
            is_divided = within_cycle.is_divided(index)
            for (variable, _), own, numbers in turns:
                turn = own[values[variable]]
                if not turn.transitions:
                    continue
                if is_divided:
                    values[NOW] = start
                    pieces = within_cycle.pieces(index, values, start, end)
                    edges = turn.edges_over(pieces, start, end)
                else:
                    edges = turn.edges(values, cycle)
                values[NOW] = end
                choice = bisect(edges, numbers[cycle][index])
                if choice < len(edges) and not self.follow(turn.transitions[choice]):
                    return
            if is_divided:
                within_cycle.clear(index)
        self.catch_up(arm.end, arm.races_of_transitions)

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
            if not self.take(transition):
                return False
        return True

    def at_once(self) -> NumberedTransition | None:
        """The immediate transition that comes next, if one does."""
        return earliest(self.races[: len(self.simulation.arm.processes)])[1]

    def follow(self, transition: NumberedTransition | None) -> bool:
        """Take a transition and the immediate ones after it. Returns whether the patient is
        alive."""
        self.events = 0  # In a cycle model the limit is on the events of one instant.
        while transition is not None:
            if not self.take(transition):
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
