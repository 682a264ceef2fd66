"""`Steps` for one patient: the value at a time, and the smooth pieces of a span of time."""

from __future__ import annotations

from functools import partial
from math import inf, nan

from microsim.engines.scalar.formula import traced, value_of
from microsim.engines.scalar.routine import Record, Routine, Values, changing
from microsim.model.ir.clocks.pieces import end_of_piece, has_pieces, is_level
from microsim.model.ir.quantities import Quantity, Steps
from microsim.numeric import SAME_TIME


class Step(Record):
    """One of a schedule's values."""

    value: Routine
    """Its value at the time `a`."""
    end_of_piece: Routine | None
    """If it is not smooth throughout, the end of its piece that begins at `a`, at most `b`."""
    varies: bool
    is_level: bool
    degree: float


class Schedule(Record):
    """A value that changes at set times, and the piece of it that is being read."""

    steps: tuple[Step, ...]
    changes: tuple[Routine, ...]
    ends: list[float]
    """When each step ends for the patient at hand. The last never does."""
    position: int = changing()
    """The step in which the piece lies."""
    stop: float = changing()
    """The end of the piece."""


def schedule_of(steps: Steps, at_breaks: bool = True) -> Schedule:
    """The schedule, whose pieces end at its steps and, with `at_breaks`, at its values' breaks."""

    def step(value: Quantity) -> Step:
        cut = traced(partial(end_of_piece, value)) if at_breaks and has_pieces(value) else None
        degree = value.course.degree if value.varies else 0
        return Step(value_of(value), cut, value.varies, is_level(value), degree)

    changes = tuple(map(value_of, steps.changes))
    return Schedule(tuple(map(step, steps.values)), changes, [inf] * len(steps.values))


def begin(schedule: Schedule, values: Values, start: float) -> bool:
    """Make ready to read pieces from `start` on. Returns whether the steps are in order."""
    latest, in_order = -inf, True
    for position in range(len(schedule.changes)):
        schedule.ends[position] = change = schedule.changes[position].run(values)
        in_order, latest = in_order and latest <= change, change
    schedule.position, schedule.stop = 0, start
    return in_order


def next_piece(schedule: Schedule, values: Values, end: float) -> Step:
    """Move on to the next piece, which stops at `end` at the latest, and give its step.

    The schedule's `stop` must be before `end`. It becomes NaN if a value is invalid.
    """
    start = schedule.stop
    while schedule.ends[schedule.position] <= start:
        schedule.position += 1
    step = schedule.steps[schedule.position]
    schedule.stop = min(schedule.ends[schedule.position], end)
    if step.end_of_piece:
        schedule.stop = step.end_of_piece.run(values, start, schedule.stop)
    return step


def value_at(schedule: Schedule, values: Values, time: float) -> float:
    """`Steps.at`: the value at a finite time. A step that begins a hair later already counts."""
    if not begin(schedule, values, time):
        return nan
    position, within = 0, time
    while schedule.ends[position] * SAME_TIME <= time:
        position, within = position + 1, max(time, schedule.ends[position])
    return schedule.steps[position].value.run(values, within)
