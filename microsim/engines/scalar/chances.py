"""`cycle_shares` for one patient: the chance of each of a state's transitions in a cycle."""

from __future__ import annotations

from collections.abc import Sequence
from math import expm1, nan
from typing import cast

from microsim.engines.scalar.formula import traced
from microsim.engines.scalar.routine import Key, Record, Routine, Values, changing
from microsim.engines.scalar.schedule import Schedule, schedule_of, value_at
from microsim.engines.scalar.timer import used_of
from microsim.model.ir.arm import NumberedTransition
from microsim.model.ir.branching import SUM_TOLERANCE
from microsim.model.ir.scopes import NOW
from microsim.model.ir.timings.cycles import BoundCycle, PerCycle
from microsim.numeric import Floats


class Chance(Record):
    """A transition with a hazard, a fixed time or a probability. With none it takes the rest."""

    used: Routine | None
    comes: Routine | None
    """For a fixed time, 1 if it comes in the cycle from `a` to `b`, and otherwise 0."""
    probability: Schedule | None
    ratio: Schedule | None
    share: float = changing()


class Earlier(Record):
    """The trackers as they were before each event that has changed them in this cycle."""

    keys: tuple[Key, ...]
    rows: Floats
    """For each event, its time and then the trackers' values. NaN stands for today's value."""
    today: list[float]
    events: int = changing(default=0)


class Chances(Routine):
    """The chance of leaving a state in the cycle from `a` to `b`. It also sets `edges`."""

    chances: tuple[Chance, ...]
    """The transitions in the file's order."""
    order: tuple[int, ...]
    """Their positions in the order of their names, in which they are laid end to end."""
    edges: list[float]
    """Where each transition's share ends, when they are so laid."""
    earlier: Earlier | None

    def run(self, values: Values, a: float = 0.0, b: float = 0.0, /) -> float:
        earlier, start = self.earlier, a
        for chance in self.chances:
            chance.share = 0.0
        first = True
        if earlier and earlier.events:
            keep_today(earlier, values)
            for event in range(earlier.events):
                end = go_back(earlier, values, event)
                _read(self, values, start, end, first)
                start, first = end, False
            go_back(earlier, values, earlier.events)
        _read(self, values, start, b, first)
        used = total = 0.0
        for chance in self.chances:
            used += chance.share if chance.used else 0.0
        for chance in self.chances:
            if chance.used and used > 0:
                chance.share *= -expm1(-used) / used
            total += chance.share if chance.used or chance.probability else 0.0
        left, edge = max(1.0 - total, 0.0), 0.0
        for chance in self.chances:
            if not (chance.used or chance.probability):
                chance.share = left * (
                    chance.comes.run(values, a, b) if chance.comes else chance.share
                )
                left -= chance.share
        for position in range(len(self.order)):
            self.edges[position] = edge = edge + self.chances[self.order[position]].share
        return edge if total <= 1 + SUM_TOLERANCE else nan


def _read(chances: Chances, values: Values, start: float, end: float, first: bool) -> None:
    """Add up the hazards over a part of the cycle. All else is read as its `first` part begins."""
    for chance in chances.chances:
        if chance.used:
            used = chance.used.run(values, start, end)
            chance.share += used if start < end or used != used else 0.0
        elif first:
            ratio = value_at(chance.ratio, values, start) if chance.ratio else 1.0
            if not chance.probability:
                chance.share = 1.0 if ratio > 0 else ratio
            else:
                share = value_at(chance.probability, values, start)
                if chance.ratio and share == share and ratio == ratio:
                    share = 1 - (1 - share) ** ratio
                chance.share = share if ratio == ratio else nan


def keep_today(earlier: Earlier, values: Values) -> None:
    """Put the trackers' present values aside, before going back."""
    for position in range(len(earlier.keys)):
        earlier.today[position] = values[earlier.keys[position]]


def go_back(earlier: Earlier, values: Values, event: int) -> float:
    """Give the trackers the values that they had just before an event, and return its time.

    The event after the last stands for today.
    """
    row = event * (1 + len(earlier.keys))
    for position in range(len(earlier.keys)):
        value = earlier.rows[row + 1 + position] if event < earlier.events else nan
        values[earlier.keys[position]] = value if value == value else earlier.today[position]
    return earlier.rows[row] if event < earlier.events else nan


def chances_of(
    cycle: BoundCycle, transitions: Sequence[NumberedTransition], earlier: Earlier | None = None
) -> Chances:
    """The routine for a state's transitions that get a chance in each cycle."""

    def chance(timing: PerCycle) -> Chance:
        used = comes = None
        if timing.is_fixed:
            comes = traced(lambda scope, a, b: timing.takes_rest(cycle, [(scope, a, b)], a, b))
        elif timing.hazard:
            used = used_of(timing.hazard)
        probability, ratio = (
            schedule_of(steps, at_breaks=False) if steps else None
            for steps in (timing.probability, timing.ratio)
        )
        return Chance(used, comes, probability, ratio)

    chances = tuple(chance(cast(PerCycle, transition.timing)) for transition in transitions)
    order = sorted(range(len(transitions)), key=lambda position: transitions[position].stream)
    return Chances(chances, tuple(order), [0.0] * len(chances), earlier)


def deciding(transitions: Sequence[NumberedTransition]) -> tuple[tuple[Key, ...], bool]:
    """The variables that decide these transitions' chances, and whether the cycle's time does."""
    timings = [cast(PerCycle, transition.timing) for transition in transitions]
    reads = frozenset().union(*(timing.reads for timing in timings))
    timed = NOW in reads or any(
        (timing.hazard and not timing.hazard.memoryless)
        or any(steps and steps.changes for steps in (timing.probability, timing.ratio))
        for timing in timings
    )
    return tuple(map(Key, sorted(reads - {NOW}))), timed
