"""The step that every engine takes at the end of a cycle."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from microsim.engines.randomness.draws import drawing
from microsim.engines.randomness.streams import Keys
from microsim.model.ir.arm import Arm, NumberedTransition
from microsim.model.ir.process import BoundEffects, BoundTransition
from microsim.model.ir.scopes import NOW, Scope
from microsim.model.ir.timings.cycles import PerCycle, Piece, cycle_shares
from microsim.numeric import SAME_TIME, Numeric, where


def shares_in_cycle(
    arm: Arm, process: int, state: int, pieces: Sequence[Piece], start: float, end: float
) -> tuple[list[NumberedTransition], list[Numeric]]:
    """A state's transitions and their probabilities in a cycle, sorted by name, not file order."""
    transitions = [t for t in arm.transitions_by_state[process][state] if t.timing.per_cycle]
    if not transitions or arm.cycle is None:
        return [], []
    timings = [cast(PerCycle, transition.timing) for transition in transitions]
    shares = cycle_shares(arm.cycle, timings, pieces, start, end, transitions[0].place)
    order = sorted(range(len(transitions)), key=lambda index: transitions[index].stream)
    return [transitions[index] for index in order], [shares[index] for index in order]


class WithinCycle:
    """What events have done to a block of patients' trackers since their cycle began.

    A cycle's chances are worked out at its end, but an event must not act on the time before it.
    The methods take `rows`, which is one patient's position in the block or an array of them.
    """

    def __init__(self, arm: Arm, patients: int) -> None:
        self._names, self._cycle = arm.changed_within_cycles, arm.cycle
        self._events = np.zeros(patients, np.intp)
        self._before = np.empty((0, 1 + len(self._names), patients))
        """For a patient's first event in the cycle, their second and so on: its time, and then each
        tracker's value before it. NaN stands for one that cannot be worked out."""

    def note(self, transition: BoundTransition, rows: Numeric, scope: Scope) -> None:
        """Keep the trackers' values, just before this event changes them."""
        if transition.effects.sets.keys().isdisjoint(self._names):
            return
        assert self._cycle
        now, boundaries = scope[NOW], self._cycle.boundaries
        if (depth := np.max(self._events[rows])) >= len(self._before):
            self._before = np.resize(self._before, (2 * depth + 1, *self._before.shape[1:]))
        for column, name in enumerate((NOW, *self._names)):
            self._before[self._events[rows], column, rows] = scope[name]
        # An event at a boundary comes before the cycle that begins there, and so acts on all of it.
        self._events[rows] += boundaries.searchsorted(now * SAME_TIME) == boundaries.searchsorted(
            now / SAME_TIME, "right"
        )

    def carry_back(
        self, effects: BoundEffects, rows: Numeric, scope: Scope, keys: Keys | int
    ) -> None:
        """Apply a transition's `set` to the earlier values too, before it is applied to today's.

        Later processes read what a transition has done for the whole cycle.
        """
        changed = [(column, n) for column, n in enumerate(self._names, 1) if n in effects.sets]
        for event in range(np.max(self._events[rows], initial=0) if changed else 0):
            then = drawing(effects, self._just_before(event, rows, scope), keys)
            for column, name in changed:
                value = effects.sets[name].expression(then)
                self._before[event, column, rows] = where(np.isfinite(value), value, np.nan)

    def is_divided(self, row: int) -> bool:
        """Whether an event has divided this patient's cycle."""
        return bool(self._names and self._events[row])

    def pieces(self, rows: Numeric, scope: Scope, start: float, end: float) -> list[Piece]:
        """The parts into which these patients' events divide the cycle, in order of time."""
        pieces: list[Piece] = []
        since: Numeric = np.float64(start)
        for event in range(np.max(self._events[rows]) if self._names else 0):
            until = where(event < self._events[rows], self._before[event, 0, rows], since)
            pieces.append((self._just_before(event, rows, scope), since, since := until))
        return [*pieces, (scope, since, np.float64(end))]

    def _just_before(self, event: int, rows: Numeric, scope: Scope) -> Scope:
        """The scope with the trackers as they were before this event, for those who had so many."""
        had, old = event < self._events[rows], self._before[event, 1:][:, rows]
        pairs = zip(self._names, old, strict=True)
        return ChainMap({n: where(had & (x == x), x, scope[n]) for n, x in pairs}, cast(Any, scope))

    def clear(self, rows: Numeric) -> None:
        """Begin a new cycle for these patients."""
        self._events[rows] = 0
