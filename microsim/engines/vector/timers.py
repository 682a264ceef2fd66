"""When each patient's next transition or event is due."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import cast

import numpy as np

from microsim.engines.guards import refuse_nan
from microsim.engines.patients import Columns, Rows
from microsim.engines.randomness.streams import Keys, uniforms
from microsim.model.ir.arm import Arm, NumberedTransition
from microsim.numeric import SAME_TIME, Floats, Indices, Numeric

Race = tuple[Numeric, Numeric]
"""Times, and the number of the transition that is due at each."""
NO_TRANSITION = np.int16(-1)
"""Transitions are numbered in 16 bits, which NumPy compares and sorts several times as fast."""


class Timers:
    """The pending transitions of a block of patients.

    The methods that time transitions give each of `Arm.races` that has changed, to be passed to
    `store`.
    """

    def __init__(self, arm: Arm, keys: Keys, values: Columns, everyone: Indices) -> None:
        self.arm, self.keys, self.values, self.everyone = arm, keys, values, everyone
        count = len(keys)
        self.races: dict[int, Race] = defaultdict(
            lambda: (np.full(count, np.inf), np.full(count, NO_TRANSITION))
        )
        entrants = Counter(transition.race for transition in arm.transitions)
        self._only_entrant = {
            t.race: np.int16(t.number) for t in arm.transitions if entrants[t.race] == 1
        }
        """For each race with a single transition in all its states, that one, which need not be
        stored."""
        self.stays: dict[tuple[int, int], Indices] = defaultdict(
            lambda: np.full(count, -1, np.int32)
        )
        """For each of `Arm.stay_counts`, how many earlier stays each patient has had."""
        # By transition, where one may be timed again: when it is due, what is left of its unit
        # exponential, and as of when.
        self.due: dict[int, Floats] = defaultdict(lambda: np.empty(count))
        self.left: dict[int, Floats] = defaultdict(lambda: np.empty(count))
        self.since: dict[int, Floats] = defaultdict(lambda: np.empty(count))
        # By event: how many exponentials it has drawn, and how many more times it may happen.
        self.drawn: dict[int, Indices] = defaultdict(lambda: np.zeros(count, np.intp))
        self.allowed: dict[int, Floats] = defaultdict(lambda: np.empty(count))

    def begin_stay(self, process: int, state: int, scope: Rows) -> dict[int, Race]:
        """Time each transition of the state that these patients enter."""
        rows, now, races = scope.rows, scope.now, {}
        revisable = (process, state) in self.arm.revisable
        if self.arm.transitions_by_state[process][state]:
            stay = self._count_stay(process, state, rows)
            keys = self.keys if rows is self.everyone else self.keys.take(rows)
        for number, transitions in self.arm.contests[process][state].items():
            race = []
            for transition in transitions:
                if transition.event:
                    due = self._time_event(transition, scope, first=True)
                else:
                    exponential = _exponentials(keys, transition.stream, stay)
                    due = _for_each(transition.timing.first(scope, now, exponential), rows)
                    if revisable:
                        self._note(transition, scope, due, exponential)
                race.append((due, np.int16(transition.number)))
            races[number] = earliest(race) if race else (np.full(len(rows), np.inf), NO_TRANSITION)
            if np.isnan(races[number][0].max()):  # One NaN anywhere spreads to here.
                for transition, (due, _) in zip(transitions, race, strict=True):
                    refuse_nan(transition, due, scope)
        return races

    def after_event(
        self, event: NumberedTransition, scope: Rows, happened: bool
    ) -> dict[int, Race]:
        """Time an event's next occurrence, after one that happened or was skipped."""
        if happened and event.event and event.event.at_most:
            self.allowed[event.number][scope.rows] -= 1
        return self._race_with(event, scope, self._time_event(event, scope, first=False))

    def settle(self, transition: NumberedTransition, scope: Rows) -> Floats:
        """What is left of its exponential after the time until now, at the values it has had."""
        number, rows = transition.number, scope.rows
        since = self.since[number].take(rows)
        left = self.left[number].take(rows)
        left -= transition.timing.used(scope, since, scope.now)
        return left.clip(0.0, np.inf, out=left)

    def revise(self, transition: NumberedTransition, scope: Rows, left: Floats) -> dict[int, Race]:
        """Time a settled transition again, at the new values."""
        due = _for_each(transition.timing.due(scope, scope.now, left), scope.rows)
        due = self._if_allowed(transition, scope.rows, due)
        self._note(transition, scope, due, left)
        return self._race_with(transition, scope, due)

    def store(self, rows: Indices, changed: dict[int, Race]) -> None:
        at = slice(None) if rows is self.everyone else rows
        for number, (time, chosen) in changed.items():
            self.races[number][0][at] = time
            if number not in self._only_entrant:
                self.races[number][1][at] = chosen

    def soonest(self, rows: Indices, changed: dict[int, Race], races: int) -> Race:
        """The next transition of all, among the first so many races."""
        return earliest(
            [changed.get(number) or self._stored(number, rows) for number in range(races)]
        )

    def _stored(self, number: int, rows: Indices) -> Race:
        time, chosen = self.races[number]
        return time.take(rows), self._only_entrant[
            number
        ] if number in self._only_entrant else chosen.take(rows)

    def _time_event(self, event: NumberedTransition, scope: Rows, first: bool) -> Floats:
        rows, timing, exponential = scope.rows, event.timing, None
        if first and event.event and event.event.at_most:
            self.allowed[event.number][rows] = event.event.at_most(scope)
        if timing.spends:
            occurrence = self.drawn[event.number].take(rows)
            self.drawn[event.number][rows] = occurrence + 1
            exponential = _exponentials(self.keys.take(rows), event.stream, occurrence)
        due = (timing.first if first else timing.due)(scope, scope.now, exponential)
        due = self._if_allowed(event, rows, due)
        self._note(event, scope, due, exponential)
        return due

    def _if_allowed(self, transition: NumberedTransition, rows: Indices, due: Floats) -> Floats:
        if transition.event and transition.event.at_most:
            return np.where(self.allowed[transition.number].take(rows) >= 1, due, np.inf)
        return due

    def _note(
        self, transition: NumberedTransition, scope: Rows, due: Floats, left: Floats | None
    ) -> None:
        """Keep what it takes to time this transition again, or to compare a rival with it."""
        number, rows = transition.number, scope.rows
        if len(self.arm.rivals(transition)) > 1:
            self.due[number][rows] = due
        if left is not None:
            self.left[number][rows], self.since[number][rows] = left, scope.now

    def _race_with(
        self, transition: NumberedTransition, scope: Rows, due: Floats
    ) -> dict[int, Race]:
        if np.isnan(due.max()):
            refuse_nan(transition, due, scope)
        race = [
            (
                due if rival is transition else self.due[rival.number][scope.rows],
                np.int16(rival.number),
            )
            for rival in self.arm.rivals(transition)
        ]
        return {transition.race: earliest(race)}

    def _count_stay(self, process: int, state: int, rows: Indices) -> Indices | int:
        """How many earlier stays each patient has had: one number, if all have had as many."""
        count = self.arm.stay_counts[process][state]
        if count == (process, state) and count not in self.arm.revisited:
            return 0
        first = count not in self.stays
        stays = self.stays[count]
        occurrence: Indices | int = 0
        if not first:
            stay = stays.take(rows) + 1
            occurrence = most if (most := int(stay.max())) == stay.min() else stay
        stays[slice(None) if rows is self.everyone else rows] = occurrence
        return occurrence


def _exponentials(keys: Keys, stream: str, occurrence: Indices | int) -> Floats:
    numbers = uniforms(keys, stream, occurrence)
    return np.negative(np.log(numbers, out=numbers), out=numbers)


def _for_each(due: Numeric, rows: Indices) -> Floats:
    return cast(Floats, due) if np.ndim(due) else np.full(len(rows), due)


def earliest(race: list[Race]) -> Race:
    """Each patient's first time among competing transitions, and which. Ties go to the first."""
    time, chosen = race[0]
    for rival, number in race[1:]:
        chosen = chosen + (number - chosen) * (rival < time * SAME_TIME)  # Faster than np.where.
        time = np.minimum(time, rival)
    return time, chosen
