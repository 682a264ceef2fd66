"""The scalar code that the simpy engine runs in place of the typed model's own methods.

Those methods are written for arrays as well, which makes them slow for one patient. They are still
asked wherever scalar code gives no result, and then find the limit or word the error.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from itertools import accumulate
from math import nan
from operator import itemgetter
from typing import Any, TypeAlias, TypeVar

import numpy as np

from microsim.engines.cycle_steps import shares_in_cycle
from microsim.engines.randomness.draws import drawing
from microsim.engines.scalar.chances import chances_of, deciding
from microsim.engines.scalar.formula import value_of
from microsim.engines.scalar.routine import Routine, in_draw
from microsim.engines.scalar.timer import due_of, first_of, has_routines, used_of
from microsim.model.ir.arm import Arm
from microsim.model.ir.process import BoundEffects
from microsim.model.ir.scopes import NOW, At
from microsim.model.ir.timings.timing import Timing

Method: TypeAlias = Callable[[Any, float, float], float]
Made = TypeVar("Made", bound=Routine)
_MOST_REMEMBERED = 20_000


class QuickCode:
    """An arm's scalar code in one parameter draw. Each part is made when it is first used."""

    def __init__(self, arm: Arm, draw: int) -> None:
        self.arm, self.draw = arm, draw
        self.timings = [QuickTiming(self, transition.timing) for transition in arm.transitions]
        self.turns = [
            [Turn(self, number, state) for state in range(len(process.states))]
            for number, process in enumerate(arm.processes if arm.cycle else ())
        ]
        """In cycles, each state's turn, by process and then by state."""
        self._sets: dict[int, list[tuple[str, Method]]] = {}

    def routine(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """This draw's copy of a routine. It is traced once for the arm, whatever the draw."""
        traced = vars(self.arm).setdefault("_routines", {})
        if key not in traced:
            traced[key] = make()
        return in_draw(traced[key], self.draw)  # type: ignore[no-any-return]

    def set_trackers(self, effects: BoundEffects, values: dict[str, Any], key: int) -> None:
        """`draws.set_trackers` for one patient."""
        if (sets := self._sets.get(id(effects))) is None:
            sets = self._sets[id(effects)] = [
                (name, _or_else(self.routine(id(new), partial(value_of, new)), _reading(new)))
                for name, new in effects.sets.items()
            ]
        scope, now = drawing(effects, values, key), values[NOW]
        values.update([(name, new(scope, now, 0.0)) for name, new in sets])
        if effects.counter:
            values[effects.counter] += 1


class QuickTiming:
    """The three methods of a `Timing`, for floats."""

    def __init__(self, code: QuickCode, timing: Timing) -> None:
        self._code, self._timing = code, timing

    @cached_property
    def first(self) -> Method:
        return self._method(first_of, self._timing.first)

    @cached_property
    def due(self) -> Method:
        return self._method(due_of, self._timing.due)

    @cached_property
    def used(self) -> Method:
        return self._method(used_of, self._timing.used)

    def _method(self, make: Callable[[Timing], Routine], own: Method) -> Method:
        if not has_routines(self._timing):
            return partial(_in_numpy, own)
        key = id(self._timing), make
        return _or_else(self._code.routine(key, partial(make, self._timing)), own)


class Turn:
    """A state's chances in each cycle. They are remembered, since most patients share them."""

    def __init__(self, code: QuickCode, process: int, state: int) -> None:
        self._code, self._place = code, (process, state)
        self._own = [t for t in code.arm.transitions_by_state[process][state] if t.timing.per_cycle]
        self.transitions = sorted(self._own, key=lambda transition: transition.stream)
        keys, self._is_timed = deciding(self._own)
        self._read: Callable[[Any], Any] = itemgetter(*keys) if keys else lambda _: None
        self._remembered: dict[Any, list[float]] = {}

    def edges(self, values: dict[str, Any], cycle: int) -> list[float]:
        """Where each transition's share ends, if no event has divided the cycle."""
        cycles = self._code.arm.cycle
        assert cycles
        key = cycle if self._is_timed or cycle >= cycles.alike else 0, self._read(values)
        if (edges := self._remembered.get(key)) is None:
            start, end = cycles.boundaries[key[0] : key[0] + 2].tolist()
            edges = self._quick_edges(values, start, end)
            if edges is None:
                start, end = cycles.boundaries[cycle : cycle + 2]
                edges = self.edges_over([(At(values, start), start, end)], start, end)
            if len(self._remembered) < _MOST_REMEMBERED:
                self._remembered[key] = edges
        return edges

    def edges_over(self, pieces: Any, start: float, end: float) -> list[float]:
        """The same edges from the typed model, for a cycle in these pieces."""
        return list(
            accumulate(shares_in_cycle(self._code.arm, *self._place, pieces, start, end)[1])
        )

    def _quick_edges(self, values: Any, start: float, end: float) -> list[float] | None:
        if not self._chances:
            return None
        leaving = _or_else(self._chances, lambda *_: nan)(values, start, end)
        return list(self._chances.edges) if leaving == leaving else None

    @cached_property
    def _chances(self) -> Any:
        cycles = self._code.arm.cycle
        if not (cycles and all(has_routines(transition.timing) for transition in self._own)):
            return None
        return self._code.routine(self._place, partial(chances_of, cycles, self._own))


def _or_else(routine: Routine, own: Method) -> Method:
    """The routine as a method, which asks the typed model's `own` where it gives no result."""
    run = routine.run

    def method(values: Any, a: float, b: float) -> float:
        try:
            result = run(values, a, b)
        except (ArithmeticError, ValueError):  # Python raises where NumPy gives an infinity.
            result = nan
        return result if result == result else _in_numpy(own, values, a, b)

    return method


def _in_numpy(method: Method, values: Any, a: float, b: float) -> float:
    return float(method(values, a, np.float64(b)))


def _reading(quantity: Callable[[Any], float]) -> Method:
    return lambda values, a, b: quantity(values)
