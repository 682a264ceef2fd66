"""Users' own SimPy processes, and the handle through which they see a patient."""

from __future__ import annotations

import math
import traceback
import warnings
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

import numpy as np
import simpy

from microsim.engines.guards import limit_events
from microsim.engines.randomness.streams import Stream
from microsim.engines.simpy.interacting import SharingPatient
from microsim.engines.simpy.queues import Claim
from microsim.errors import suggest
from microsim.hazards import Family
from microsim.model.ir.arm import UserProcess
from microsim.model.ir.scopes import NOW, PATIENT, REPLICATION
from microsim.numeric import SAME_TIME
from microsim.scenario.fit_file import fit_behind
from microsim.units import PER_YEAR


class ProcessError(RuntimeError):
    """A process of your own raised an exception. The message holds its traceback, the patient and
    the time."""


class Patient:
    """What a process of your own can know of its patient and do to them. `Model.with_process` adds
    such a process.

    `patient["name"]` gives an attribute, a tracker or a parameter. Take random numbers only from
    `uniform` and `sample`, or the run cannot be repeated. The process stops when the patient dies
    or reaches the horizon.
    """

    def __init__(self, name: str, patient: SharingPatient) -> None:
        self._name, self._patient, self._arm = name, patient, patient.simulation.arm
        self._draws: Counter[str] = Counter()

    @property
    def number(self) -> int:
        """The patient's number within their replication, from 0."""
        return int(self._patient.values[PATIENT])

    @property
    def replication(self) -> int:
        """The number of the patient's replication, from 0."""
        return int(self._patient.values[REPLICATION])

    @property
    def strategy(self) -> str:
        """The name of the strategy that is being simulated."""
        return self._arm.name

    @property
    def time(self) -> float:
        """The time since the patient's start, in the scenario's time unit. `env.now` is calendar
        time."""
        self._patient.catch_up()
        return float(self._patient.values[NOW])

    @property
    def current_age(self) -> float:
        """The patient's age now, in years. `patient["age"]` is their age at the start."""
        _check(
            "age",
            [name for name in self._arm.attributes if name not in self._arm.labels],
            "attribute",
        )
        return float(self["age"] + self.time / self._arm.per_year)

    def __getitem__(self, name: str) -> Any:
        """An attribute, tracker or parameter, `time` or `current_age`: a number, or a text."""
        arm, values = self._arm, self._patient.values
        if name in ("current_age", "time"):
            return getattr(self, name)
        _check(name, [*arm.attributes, *arm.stated_trackers, *arm.parameters], "name")
        if name in arm.labels:
            return arm.labels[name][int(values[name])]
        self._patient.catch_up()  # A parameter may read a clock.
        if name not in arm.parameters:
            return float(values[name])
        value = arm.parameters[name](values)
        return arm.texts[int(value)] if name in arm.text_parameters else float(value)

    def state(self, process: str) -> str:
        """The name of the patient's present state in this process."""
        found = self._arm.processes[self._process(process)]
        return found.states[int(self._patient.values[found.state_variable])].name

    def time_in_state(self, process: str) -> float:
        """The time since the patient entered their present state in this process, in the scenario's
        time unit."""
        entry = self._patient.values[self._arm.processes[self._process(process)].entry_variable]
        return self.time - float(entry)

    def next_move(self) -> simpy.Event:
        """An event to yield: it comes when the patient next changes state in any process."""
        if self._patient.moved is None:
            self._patient.moved = self._patient.env.event()
        return self._patient.moved

    def move(self, process: str, state: str) -> None:
        """Enter a state now, with its `on_entry`. A death state ends this process too."""
        patient, number = self._acting(), self._process(process)
        found = self._arm.processes[number]
        target = _check(state, [s.name for s in found.states], "state")
        patient.take(
            self._arm.transitions_by_state[number][patient.values[found.state_variable]][-1], target
        )
        patient.look_again()
        self._acting()

    def set(self, **trackers: float | str) -> None:
        """Give trackers new values. Hazards and priorities that read them follow at once."""
        patient, arm = self._acting(), self._arm
        for name, value in trackers.items():
            _check(name, arm.stated_trackers, "tracker")
            if name in arm.labels:
                trackers[name] = _check(str(value), list(arm.labels[name]), "text")
            _finite(cast(float, trackers[name]))
        readers = (
            transition.number
            for transition in arm.transitions
            if transition.timing.watches & trackers.keys()
        )
        disturbed = patient.settle(readers)
        patient.values.update({name: float(value) for name, value in trackers.items()})
        self._note()
        for transition in disturbed:
            patient.revise(transition)
        patient.look_again()

    def add_cost(self, category: str, amount: float) -> None:
        """Pay a one-off cost now, under this category. It is discounted like any other."""
        self._pay(str(category), amount)

    def add_qalys(self, amount: float) -> None:
        """Add QALYs now, or take them away with a negative amount. They are discounted like any
        others."""
        self._pay(None, amount)

    @contextmanager
    def use(self, resource: str, priority: float = 0.0) -> Iterator[simpy.Event]:
        """Queue for a shared resource, and hold it to the end of the block: `with
        patient.use("theatre") as turn: yield turn`. The highest `priority` is served first."""
        patient = self._acting()
        _check(resource, list(patient.service.pools), "resource")
        pool, turn = patient.service.pools[resource], patient.env.event()

        def serve(claim: Claim) -> None:
            pool.serve(claim)
            turn.succeed()

        claim = pool.join(patient.index, _finite(priority), serve)
        patient.own_claims.add(claim)
        try:
            yield turn
        finally:
            patient.own_claims.discard(claim)
            pool.end(claim, "moved_on")

    def uniform(self, stream: str) -> float:
        """The next random number between 0 and 1 from the stream of this name. It is the same in
        every strategy and on any worker."""
        self._draws[stream] += 1
        name = f"process {self._name} / {stream}"
        numbers = self._patient.service.streams.setdefault(name, Stream(name))
        return numbers.uniform(self._patient.key, self._draws[stream] - 1)

    def sample(self, family: Family, stream: str) -> float:
        """A time drawn from a family of `microsim.hazards`, with the next number of the named
        stream. It may be infinite. A fit's `distribution` gives a time in the fit's own unit, with
        a warning if the scenario has another."""
        if fault := family.fault():
            raise ValueError(f"the hazard is invalid: {fault}")
        unit = fitted[0].time_unit if (fitted := fit_behind(family)) else None
        if unit and (stretch := self._arm.per_year / PER_YEAR[unit]) != 1:
            message = f"This time is in {unit}. For the scenario's unit, multiply by {stretch:.6g}."
            warnings.warn(message, stacklevel=2)
        time = float(family.inverse(-np.log(self.uniform(stream))))
        if time < self._arm.horizon and np.isnan(family.cumulative(time)):
            raise ValueError(f"the hazard is invalid: its cumulative is NaN at time {time:.4g}")
        return time

    def _process(self, name: str) -> int:
        return _check(name, [process.name for process in self._arm.processes], "process")

    def _acting(self) -> SharingPatient:
        if not self._followed:
            raise FollowUpEnded
        return self._patient

    @property
    def _followed(self) -> bool:
        return self._patient.active and self.time < self._arm.horizon * SAME_TIME

    def _note(self) -> None:
        """Add a row to the history that is not a transition."""
        patient = self._acting()
        patient.events += 1
        command = self._arm.transitions_by_state[0][patient.values[self._arm.recorded[0]]][-1]
        limit_events(self._arm, command, patient.events, patient.values)
        patient.record(branch=0)

    def _pay(self, category: str | None, amount: float) -> None:
        self._note()
        service = self._patient.service
        service.payments[self._name, category].append((service.rows - 1, _finite(amount)))


class FollowUpEnded(BaseException):
    """Unwinds a process whose patient is gone. A user's `except Exception` lets it pass."""


class ProgrammedPatient(SharingPatient):
    """A patient in whom the arm's user processes, if it has any, run beside the scenario's."""

    __slots__ = ()

    def begin(self) -> None:
        super().begin()
        for name, function in self.simulation.arm.user_processes.items():
            self.env.process(_run_user_process(name, function, self))


def _run_user_process(
    name: str, function: UserProcess, patient: SharingPatient
) -> Generator[simpy.Event, Any, None]:
    """Step through the user's generator for as long as the patient is followed."""
    handle = Patient(name, patient)
    try:
        steps = function(patient.env, handle)
        resume = partial(steps.send, None)
        while handle._followed:
            event = resume()
            if not isinstance(event, simpy.Event):
                steps.throw(TypeError(f"{event!r} is not a SimPy event. Yield env.timeout(...)."))
            if math.isnan(getattr(event, "_delay", 0)):
                steps.throw(ValueError("the delay is NaN"))
            before = patient.env.now
            try:
                resume = partial(steps.send, (yield event))
            except Exception as failure:  # An interrupt, or a process that it waited for failed.
                resume = partial(steps.throw, failure)
            patient.idle_steps = patient.idle_steps + 1 if patient.env.now == before else 0
            if patient.idle_steps > patient.simulation.arm.max_events:
                steps.throw(RuntimeError("this process loops without time passing"))
        steps.close()
    except (StopIteration, FollowUpEnded):
        return
    except Exception as error:
        frames = "".join(traceback.format_exception(error.with_traceback(_users_part(error))))
        raise ProcessError(
            f"The process '{name}' failed for patient {handle.number} of replication "
            f"{handle.replication} in strategy {handle.strategy}, at time {handle.time:g}.\n"
            + frames
        ) from None


def _users_part(error: Exception) -> Any:
    return error.__traceback__.tb_next if error.__traceback__ else None


def _check(name: str, known: list[str], what: str) -> int:
    if name not in known:
        raise LookupError(f"unknown {what} '{name}'. {suggest(str(name), known)}")
    return known.index(name)


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError(f"{value} is not a finite number")
    return float(value)
