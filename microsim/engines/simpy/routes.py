"""What a block of patients needs to know about each stay and each transition, looked up once.

NumPy takes as long over one number as over a hundred. So random numbers, and the waits that
depend on nothing else that changes, are worked out for the whole block when the first patient
asks for one.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np

from microsim.engines.patients import Patients, Rows
from microsim.engines.randomness.streams import Stream, uniforms
from microsim.errors import InputError
from microsim.model.ir.arm import Arm, NumberedTransition
from microsim.model.ir.branching import Branching
from microsim.model.ir.process import BoundEffects
from microsim.model.ir.scopes import Scope
from microsim.numeric import Floats, Numeric

Column: TypeAlias = Any
"""A float for each patient, by their position in the block."""
Timer: TypeAlias = tuple[NumberedTransition, Column | None, Column | None]
"""A transition, its wait from entry if that is known, and its exponential unless it is an event."""
START = -1
"""This stands in place of an occurrence for the first stay, which begins at time 0."""
_MOST_COLUMNS, _MOST_CELLS = 256, 256_000
"""These limit the table of one stream. Later occurrences are worked out patient by patient."""
_MOST_REMEMBERED = 1000


class Numbers(dict[int, Column]):
    """For each occurrence of a stream, every patient's uniform number or else unit exponential."""

    def __init__(self, patients: Patients, name: str, exponential: bool = False) -> None:
        self.patients, self.name, self.exponential = patients, name, exponential
        self.stream = Stream(name)

    def __missing__(self, occurrence: int) -> Column:
        if not _is_tabulated(self.patients, occurrence):
            return _OneByOne(self, occurrence)
        column = uniforms(self.patients.keys, self.name, occurrence)
        return self.setdefault(occurrence, _as_column(self.converted(column)))

    def converted(self, uniform: Numeric) -> Numeric:
        return -np.log(uniform) if self.exponential else uniform


@dataclass(slots=True)
class _OneByOne:
    numbers: Numbers
    occurrence: int

    def __getitem__(self, index: int) -> float:
        numbers = self.numbers
        key = numbers.patients.keys.item(index)
        return float(numbers.converted(numbers.stream.uniform(key, self.occurrence)))


class Stay(dict[int, list[tuple[int, list[Timer]]]]):
    """A state's timers, for each occurrence of a stay in it or `START`, and for each of its
    races."""

    __slots__ = ("arm", "contests", "count", "exponentials", "patients", "queued", "revisable")

    def __init__(self, arm: Arm, patients: Patients, process: int, state: int, count: int) -> None:
        self.arm, self.patients, self.contests = arm, patients, arm.contests[process][state]
        self.count = count
        """Which of a patient's counts of stays is its streams' occurrence."""
        self.revisable = (process, state) in arm.revisable
        self.queued = [t for t in arm.transitions_by_state[process][state] if t.timing.queue]
        self.exponentials: dict[int, Numbers] = {}

    def __missing__(self, occurrence: int) -> list[tuple[int, list[Timer]]]:
        races = [
            (race, [self._timer(transition, occurrence) for transition in transitions])
            for race, transitions in self.contests.items()
        ]
        if _is_tabulated(self.patients, occurrence):
            self[occurrence] = races
        return races

    def _timer(self, transition: NumberedTransition, occurrence: int) -> Timer:
        if transition.event:
            return transition, None, None
        if transition.number not in self.exponentials:
            self.exponentials[transition.number] = Numbers(self.patients, transition.stream, True)
        exponentials = self.exponentials[transition.number][max(occurrence, 0)]
        if isinstance(exponentials, memoryview) and self._foreseeable(transition, occurrence):
            everyone = Rows(self.patients.values, np.arange(len(self.patients)), 0.0)
            # A fault may be that of a patient who never comes here, so it waits for one who does.
            with suppress(InputError):
                waits = np.empty(len(self.patients))
                waits[:] = transition.timing.first(everyone, 0.0, np.asarray(exponentials))
                if not np.isnan(waits).any():
                    return transition, _as_column(waits), exponentials
        return transition, None, exponentials

    def _foreseeable(self, transition: NumberedTransition, occurrence: int) -> bool:
        """Whether the patients as they are at time 0 have the wait that they will have on entry."""
        timing = transition.timing
        if not timing.foreseeable(at_start=occurrence == START):
            return False
        entries = (process.entry_variable for process in self.arm.processes)
        lasting = self.patients.values.keys() - {*self.arm.recorded, *self.arm.counters, *entries}
        return occurrence == START or timing.reads <= lasting


@dataclass(slots=True)
class Step:
    """One branch of a transition."""

    branch: int
    state_variable: str
    entry_variable: str
    target: int
    leaving: BoundEffects | None
    entering: BoundEffects | None
    """The effects of leaving and of entering are None unless they set trackers."""
    stay: Stay | None
    """The stay that begins, or None for a death."""


class Fork:
    """The choice among a transition's branches."""

    __slots__ = ("branching", "count", "read", "remembered", "uniforms")

    def __init__(self, branching: Branching, patients: Patients, count: int) -> None:
        self.branching, self.count = branching, count
        self.uniforms = Numbers(patients, branching.stream)
        self.read: Callable[[Any], Any] = lambda _: None
        """The values on which the shares depend."""
        if branching.reads:
            self.read = itemgetter(*branching.reads)
        self.remembered: dict[Any, tuple[list[float], float]] = {}

    def edges(self, patient: Scope) -> tuple[list[float], float]:
        """`Branching.edges`, which most patients share with some earlier one."""
        if (edges := self.remembered.get(values := self.read(patient))) is None:
            edges = self.branching.edges(patient)
            if len(self.remembered) < _MOST_REMEMBERED:
                self.remembered[values] = edges
        return edges


class Routes:
    """The stays and the branches of an arm, prepared for one block of patients."""

    def __init__(self, arm: Arm, patients: Patients) -> None:
        counts = dict.fromkeys(count for states in arm.stay_counts for count in states)
        numbered = {count: number for number, count in enumerate(counts)}
        self.counts = len(counts)
        """How many counts of stays a patient keeps."""
        self.stays = [
            [Stay(arm, patients, p, s, numbered[count]) for s, count in enumerate(states)]
            for p, states in enumerate(arm.stay_counts)
        ]
        """The stay in each state, by process and then by state."""
        self.forks = [self._fork(arm, patients, transition) for transition in arm.transitions]
        """For each transition, its fork if it has one, and its branches."""

    def _fork(
        self, arm: Arm, patients: Patients, transition: NumberedTransition
    ) -> tuple[Fork | None, list[Step]]:
        process, stays = arm.processes[transition.process], self.stays[transition.process]
        steps = [
            Step(
                transition.first_branch + branch,
                process.state_variable,
                process.entry_variable,
                target,
                transition.effects if transition.effects.sets else None,
                process.states[target].on_entry if process.states[target].on_entry.sets else None,
                None if process.states[target].death else stays[target],
            )
            for branch, target in enumerate(transition.branching.targets)
        ]
        certain = transition.branching.certain
        return None if certain else Fork(
            transition.branching, patients, stays[transition.source].count
        ), steps


def _is_tabulated(patients: Patients, occurrence: int) -> bool:
    return occurrence < _MOST_COLUMNS and occurrence * len(patients) < _MOST_CELLS


def _as_column(values: Floats) -> Column:
    return values.data  # Unlike an array's, its items are Python's own floats.
