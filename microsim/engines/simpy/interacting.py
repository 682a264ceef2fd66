"""One replication in one SimPy environment: patients who queue, arrive, or run users' code.

`env.now` is calendar time. A patient's own time, which histories hold, counts from arrival.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Generator
from functools import partial
from typing import cast

import numpy as np
import simpy

from microsim.engines import calendar
from microsim.engines.patients import Patients
from microsim.engines.randomness.streams import Stream
from microsim.engines.simpy.independent import PatientProcess, Simulation, earliest
from microsim.engines.simpy.queues import CapacityPool, Claim, Pool, SupplyPool
from microsim.model.ir.arm import Arm, BoundResource, NumberedTransition
from microsim.model.ir.process import BoundProcess
from microsim.model.ir.scopes import ARRIVAL, NOW, REPLICATION, Scope


class Service(Simulation):
    """One replication, with the resources that its patients share."""

    def __init__(self, arm: Arm, patients: Patients) -> None:
        super().__init__(arm, patients, start=calendar.span(arm)[0])
        anyone = {name: column[0] for name, column in patients.values.items()}
        self.pools = {resource.name: self._pool(resource, anyone) for resource in arm.resources}
        self.payments: dict[tuple[str, str | None], list[tuple[int, float]]] = defaultdict(list)
        """What users' processes have paid: for each process and category, rows and their
        amounts."""
        self.streams: dict[str, Stream] = {}
        """The random streams of users' processes, by name."""
        self.period = arm.arrivals.period if arm.arrivals else np.inf
        self.contenders = 0
        """How many of those who come before the period ends could still be affected by others."""
        self.contending = [
            (process.state_variable, states)
            for process in arm.processes
            if (states := _contending_states(arm, process))
        ]

    @property
    def rows(self) -> int:
        return len(self.patients) + len(self.log) // (3 + len(self.arm.recorded))

    def _pool(self, resource: BoundResource, scope: Scope) -> Pool:
        if resource.supply:
            start, end = calendar.span(self.arm)
            key = calendar.StreamKey(
                self.patients.seed, scope[REPLICATION], f"supply of {resource.name}"
            )
            times = calendar.poisson_times(
                resource.supply, scope, start, end, key, calendar.MAX_SUPPLIED
            )
            return SupplyPool(self.env, times)
        assert resource.capacity
        queues = (transition.timing.queue for transition in self.arm.transitions)
        ranks = {q.priority.constant for q in queues if q and q.resource == resource.name}
        ranked = bool(self.arm.user_processes) or len(ranks) > 1 or None in ranks
        return CapacityPool(self.env, float(np.floor(resource.capacity(scope))), ranked)


class SharingPatient(PatientProcess):
    """A patient whose next event can be changed from outside, by a grant or a user's process."""

    __slots__ = (
        *("active", "alarm", "arrival", "env", "holding"),
        *("idle_steps", "moved", "own_claims", "service", "sharing", "waiting"),
    )

    def __init__(self, simulation: Simulation, key: int, values: dict[str, float]) -> None:
        super().__init__(simulation, key, values)
        self.service, self.env = cast(Service, simulation), simulation.env
        self.arrival = values.get(ARRIVAL, 0.0)
        self.active, self.sharing, self.idle_steps = True, True, 0
        self.alarm: simpy.Event | None = None
        self.moved: simpy.Event | None = None
        """The event on which users' processes wait for the patient's next change of state."""
        self.waiting: dict[int, Claim] = {}
        """The claim with which the patient queues, for each transition that waits for a
        resource."""
        self.holding: dict[int, Claim] = {}
        """For each process, the claim that led to its present state."""
        self.own_claims: set[Claim] = set()
        """The claims that users' processes have made."""

    def live(self) -> Generator[simpy.Event, None, None]:
        env, service, values = self.env, self.service, self.values
        if self.arrival > env.now:
            yield env.timeout(self.arrival - env.now)
        late = self.arrival >= service.period  # Such a patient is there only to compete.
        if late and not service.contenders:
            return
        self.begin()
        while self.active and self.involved():
            time, transition = earliest(self.races)
            if time >= service.last_moment:
                time, transition = service.arm.horizon, None
            delay = max(self.arrival + time - env.now, 0.0)
            if not delay and env.peek() > env.now:
                pass  # It is due now and nothing else is, so there is nothing to wait for.
            elif self.waiting or service.arm.user_processes:
                self.alarm = alarm = simpy.Event(env)
                timer = simpy.Timeout(env, delay)
                timer.callbacks.append(partial(_ring, alarm))
                if (yield alarm) is not timer or self.alarm is not alarm or not self.active:
                    continue
            else:  # Nothing can wake the patient sooner, so the timer alone will do.
                yield simpy.Timeout(env, delay)
                if env.peek() == env.now:  # Go after what else is due, as an alarm would.
                    yield simpy.Timeout(env, 0.0)
            values[NOW] = max(time, values[NOW])
            if transition is None:
                self.finish("still_waiting")
            else:
                self.take(transition)
        if not late:
            service.contenders -= 1
            if self.active:  # Nothing can now wake the patient.
                self.sharing = False
                yield from super().live()

    def involved(self) -> bool:
        """Whether the patient holds anything, or could yet queue, or runs users' processes."""
        for variable, states in self.service.contending:
            if self.values[variable] in states:
                return True
        return bool(self.holding)

    def catch_up(self) -> None:
        """Bring the patient's own clock to the environment's."""
        if self.active:
            self.values[NOW] = max(self.values[NOW], self.env.now - self.arrival)

    def look_again(self) -> None:
        """Wake the patient's process, because its next event may have changed."""
        if self.alarm is not None:
            _ring(self.alarm, None)
            self.alarm = None

    def take(self, transition: NumberedTransition, branch: int | None = None) -> bool:
        if transition.event or not self.sharing:  # After an event the stay and its claims go on.
            return super().take(transition)
        won = self.waiting.pop(transition.number, None)
        rivals = self.simulation.routes.stays[transition.process][transition.source].queued
        ended = [self.waiting.pop(r.number) for r in rivals if r.number in self.waiting]
        if held := self.holding.pop(transition.process, None):
            held.pool.end(held, "served")
        if won:
            won.pool.serve(won)
            self.holding[transition.process] = won
        alive = super().take(transition, branch)
        for claim in ended:
            claim.pool.end(claim, "moved_on" if alive else "died")
        if not alive:
            self.finish("died")
        if (moved := self.moved) is not None:
            self.moved = None
            moved.succeed()
        return alive

    def finish(self, outcome: str) -> None:
        self.active = False
        claims = [*self.waiting.values(), *self.holding.values(), *self.own_claims]
        for claim in sorted(claims, key=lambda claim: claim.ticket):
            claim.pool.end(claim, outcome)

    def revise(self, transition: NumberedTransition) -> None:
        queue, claim = transition.timing.queue, self.waiting.get(transition.number)
        if queue is None:
            super().revise(transition)
        elif not queue.eligible(self.values):
            if claim:
                claim.pool.end(self.waiting.pop(transition.number), "moved_on")
                self.reschedule(transition, np.inf)
        elif claim:
            claim.pool.reprioritise(claim, queue.priority(self.values))
        else:
            pool, priority = self.service.pools[queue.resource], queue.priority(self.values)
            claim = self.waiting[transition.number] = pool.join(
                self.index, priority, partial(self.granted, transition)
            )
            if claim.granted:  # So it takes its place among the state's immediate transitions.
                self.reschedule(transition, self.values[NOW])

    def granted(self, transition: NumberedTransition, claim: Claim) -> None:
        if (
            self.waiting.get(transition.number) is claim
            and self.pending[transition.number][0] == np.inf
        ):
            self.catch_up()
            self.reschedule(transition, self.values[NOW])
            self.look_again()


def _contending_states(arm: Arm, process: BoundProcess) -> set[int]:
    """The states of the process in which, or after which, a patient may act on others."""
    if arm.user_processes:
        return set(range(len(process.states)))
    sources = defaultdict(set)
    frontier = []
    for index, state in enumerate(process.states):
        for transition in state.transitions:
            if (queue := transition.timing.queue) and queue.eligible.constant != 0:
                frontier.append(index)
            for target in transition.branching.targets:
                sources[target].add(index)
    found = set(frontier)
    while frontier:
        frontier += (earlier := sources[frontier.pop()] - found)
        found |= earlier
    return found


def _ring(alarm: simpy.Event, cause: simpy.Event | None) -> None:
    if not alarm.triggered:
        alarm.succeed(cause)
