"""The numerators and denominators of a strategy's measures, from histories or a solved cohort."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

import numpy as np

from microsim.engines.cohort.events import periods
from microsim.engines.cohort.shares import CohortShares, Flows, Present
from microsim.engines.cohort.solver import Solution, in_batches
from microsim.engines.history import History, Moment
from microsim.model.ir.arm import Arm
from microsim.model.ir.discount_rate import UNDISCOUNTED
from microsim.model.ir.discounting import Discounting
from microsim.model.ir.measures import BoundMeasure, Entries
from microsim.model.ir.quantities import Steps
from microsim.model.ir.scopes import ARRIVAL, DRAW, At, Scope, Some
from microsim.model.ir.timings.cycles import BoundCycle
from microsim.numeric import SAME_TIME, Floats, Indices, Numeric
from microsim.outcomes.accrual import accrued
from microsim.outcomes.ledger import sum_by

_INSTANT = 1e-9
"""Times that differ by less than this many years are the same, as ages carry rounding errors."""
Part: TypeAlias = tuple[Indices, Numeric] | None
"""What some rows add to one band's sum: their positions and amounts. None if they add nothing."""


@dataclass(frozen=True)
class _Rows:
    """Stays of the living, or transitions. Each belongs to a patient, or to a draw's cohort."""

    arm: Arm
    scope: Scope
    """The patients during each stay, or just before each transition."""
    start: Floats
    end: Floats
    owner: Indices
    weight: Floats | None = None
    """The share of the cohort that each row stands for. A patient's row has none."""
    branch: Indices | None = None

    def sums(self, parts: Iterator[Part], owners: int) -> Iterator[Numeric]:
        """For each band, the sum of its part for each owner."""
        for part in parts:
            if part is None:
                yield 0.0
                continue
            rows, amounts = part
            amounts = amounts if self.weight is None else amounts * self.weight[rows]
            yield sum_by(self.owner[rows], amounts, owners)

    def read(self, value: Steps) -> Floats:
        """A value at the start of each row."""
        return np.broadcast_to(value.at(self.scope, self.start), len(self.start))

    def limit(self, measure: BoundMeasure) -> Numeric:
        """For each row, the model time after which the measure no longer counts its patient."""
        arm = self.arm
        if arm.end_age is not None and measure.kind != "survival":
            return (arm.end_age - self.scope["age"]) * arm.per_year
        if arm.arrivals is None:
            return arm.horizon
        arrival, period = self.scope[ARRIVAL], arm.arrivals.period
        if measure.by == "calendar_year":  # Those who came in the warm-up are there too.
            return np.minimum(arm.horizon, period - arrival)
        return np.where((arrival >= 0) & (arrival < period), arm.horizon, -np.inf)


def of_patients(arm: Arm, history: History) -> Iterator[tuple[Numeric, Numeric]]:
    """For each band of each measure in turn, each patient's numerator and denominator."""
    count, time = len(history.patients), history.time
    living = np.flatnonzero(history.end > time)
    stays = _Rows(
        arm,
        Some(Moment(history, living), slice(None)),
        time[living],
        history.end[living],
        history.patient[living],
    )
    starts = _Rows(arm, history.patients.values, time[:count], time[:count], np.arange(count))
    for measure in arm.measures:
        made = np.flatnonzero(_counted(arm, measure.entries | measure.out_of)[history.branch])
        before = Moment(history, made, before=True)
        transitions = _Rows(
            arm, before, time[made], time[made], history.patient[made], None, history.branch[made]
        )
        everyone = starts.limit(measure) >= np.zeros(count)
        yield from _ratios(measure, stays, transitions, everyone * 1.0)


class CohortMeasures:
    """Adds up the measures of a solved cohort while its steps go by."""

    def __init__(self, arm: Arm, draws: range) -> None:
        self.arm, self.draws = arm, draws
        self.sums = np.zeros((sum(len(m.bands) for m in arm.measures), 2, len(draws)))
        """For each band of each measure, the numerator and the denominator in each draw."""

    def watching(self, solution: Solution) -> Iterator[Present | Flows]:
        """The solution's steps. `sums` is complete when they have all been taken."""
        for number, batch in enumerate(in_batches(solution.steps)):
            self._add(batch, started=np.full(len(self.draws), float(number == 0)))
            yield from batch

    def _add(self, batch: list[Present | Flows], started: Floats) -> None:
        assert self.arm.cycle
        flows = [step for step in batch if isinstance(step, Flows)]
        present = [step.shares for step in batch if isinstance(step, Present)]
        nobody = (present or [flows[0].before])[0].take(np.zeros(0, np.intp))
        living = CohortShares.joined(present or [nobody])
        boundaries, time = self.arm.cycle.boundaries, np.full(len(living), living.time)
        until = np.append(boundaries[1:], self.arm.end)[np.searchsorted(boundaries, time)]
        stays = self._rows(living, until)
        before = CohortShares.joined([flow.before for flow in flows] or [nobody])
        branches = np.concatenate([np.zeros(0, np.intp), *(flow.branches for flow in flows)])
        sums = iter(self.sums)
        for measure in self.arm.measures:
            made = np.flatnonzero(_counted(self.arm, measure.entries | measure.out_of)[branches])
            transitions = self._rows(before.take(made), None, branches[made])
            for numerator, denominator in _ratios(measure, stays, transitions, started):
                band = next(sums)
                band[0] += numerator
                band[1] += denominator

    def _rows(self, who: CohortShares, end: Floats | None, branch: Indices | None = None) -> _Rows:
        time, owner = np.full(len(who), who.time, float), who[DRAW] - self.draws.start
        scope = Some(who, slice(None))
        return _Rows(self.arm, scope, time, time if end is None else end, owner, who.weight, branch)


def _ratios(
    measure: BoundMeasure, stays: _Rows, transitions: _Rows, started: Floats
) -> Iterator[tuple[Numeric, Numeric]]:
    """Each band's numerator and denominator, by patient or by draw.

    `started` is the denominator of survival: how much of each was there at the start.
    """

    def lived(value: Steps) -> Iterator[Numeric]:
        return stays.sums(_lived(measure, stays, value), len(started))

    def entered(entries: Entries) -> Iterator[Numeric]:
        return transitions.sums(_entered(measure, transitions, entries), len(started))

    if measure.kind == "survival":
        return ((alive, started) for alive in lived(measure.among))
    numerators = lived(measure.amount) if measure.amount else entered(measure.entries)
    denominators = entered(measure.out_of) if measure.out_of else lived(measure.among)
    return zip(numerators, denominators, strict=True)


def _counted(arm: Arm, entries: Entries) -> np.ndarray:
    """For each of the arm's branches, whether it is one of these entries."""
    branches = arm.branches
    named = zip(branches.process[1:], branches.target[1:], branches.event[1:], strict=True)
    found = ((p, event or arm.processes[p].states[to].name) in entries for p, to, event in named)
    return np.fromiter(chain([False], found), bool)


class _Spans:
    """Spans of model time, moved onto a measure's clock so that those in a band can be found.

    `shift` is what to add to each for that. Only those that are `kept` and have some length count.
    """

    def __init__(self, start: Floats, end: Floats, shift: Floats, kept: Numeric) -> None:
        self.rows = np.flatnonzero(kept & (start < end))
        self.low, self.high = (start + shift)[self.rows], (end + shift)[self.rows]
        self.reach = self.low.min(initial=np.inf), self.high.max(initial=-np.inf)

    def meeting(self, low: float, high: float) -> Indices:
        """The rows whose span holds some of the clock's times from `low` to `high`."""
        if high < self.reach[0] or low >= self.reach[1]:
            return self.rows[:0]
        # With a scattered mask, `compress` is several times as quick as indexing.
        return self.rows.compress((self.low <= high) & (self.high > low))


def _shift(measure: BoundMeasure, rows: _Rows) -> Floats:
    """What to add to each row's model time to get the measure's clock, in the model's unit."""
    return np.broadcast_to(measure.origin(rows.scope) * measure.unit, len(rows.start))


def _lived(measure: BoundMeasure, stays: _Rows, value: Steps) -> Iterator[Part]:
    """For each band, the value at its instant, or the integral of the value over its years."""
    arm, shift, limit = stays.arm, _shift(measure, stays), stays.limit(measure)
    instant, level = _INSTANT * arm.per_year, None if value.varies else stays.read(value)
    kept = True if level is None else level != 0
    start, end = (_counted_from(arm, times) for times in (stays.start, stays.end))
    end = np.minimum(end, limit)
    cycle = arm.cycle if arm.cycle and arm.cycle.approximates else None
    over = at = None
    if any(first < last for first, last in measure.bands):
        over = _Spans(start, end, shift, kept)
    if any(first == last for first, last in measure.bands):
        # Those alive at the end of follow-up are still there at that very moment.
        until = np.where(stays.end >= arm.end * SAME_TIME, np.inf, stays.end)
        since = np.maximum(stays.start - cycle.length, 0) if cycle else stays.start
        at = _Spans(since, np.minimum(until, limit + 2 * instant), shift, kept)

    def read(rows: Indices, times: Floats) -> Floats:
        if level is not None:
            return level[rows]
        now = np.maximum(times, stays.start[rows])
        return np.broadcast_to(value.at(Some(stays.scope, rows), now), len(rows))

    for first, last in np.array(measure.bands) * measure.unit:
        if at and first == last:
            rows = at.meeting(first + instant, first + instant)
        else:
            assert over
            rows = over.meeting(first + instant, last - instant)
        if not rows.size:
            yield None
        elif first == last and cycle:
            times, weights = _either_side(cycle, first - shift[rows], instant)
            rows = np.tile(rows, 2)
            held = (stays.start[rows] <= times + instant) & (times + instant < until[rows])
            yield rows[held], weights[held] * read(rows[held], times[held])
        elif first == last:
            yield rows, read(rows, first - shift[rows])
        else:
            ahead = shift[rows]
            a, b = np.maximum(start[rows], first - ahead), np.minimum(end[rows], last - ahead)
            if level is None:
                yield rows, _integral(arm, value, Some(stays.scope, rows), a, b)
            else:
                yield rows, level[rows] * (b - a) / arm.per_year


def _either_side(cycle: BoundCycle, times: Floats, instant: float) -> tuple[Floats, Floats]:
    """The boundary before each time and then the one after each, with their weights.

    Where cycles stand in for continuous time, an instant lies on the straight line between them.
    """
    after = np.searchsorted(cycle.boundaries, times).clip(1, len(cycle.boundaries) - 1)
    start, end = cycle.boundaries[after - 1], cycle.boundaries[after]
    late = np.select(
        [times < start + instant, times > end - instant], [0, 1], (times - start) / (end - start)
    )
    return np.append(start, end), np.append(1 - late, late)


def _counted_from(arm: Arm, times: Floats) -> Floats:
    """When a change at each of these times begins to count as person-time."""
    if arm.cycle is None:
        return times
    return arm.cycle.spans[np.searchsorted(arm.cycle.boundaries, times * SAME_TIME)]


def _integral(arm: Arm, value: Steps, scope: Scope, start: Floats, end: Floats) -> Floats:
    """The integral in years of a value that follows a clock. Cycles read it at their boundaries."""
    if arm.cycle is None:
        return accrued([value], scope, start, end, Discounting(UNDISCOUNTED, arm.per_year))
    spans, boundaries = arm.cycle.spans, arm.cycle.boundaries
    total, rows = np.zeros(len(start)), np.arange(len(start))
    boundary = np.searchsorted(spans[1:-1], start + _INSTANT * arm.per_year, "right")
    while (rows := rows[spans[boundary[rows]] < end[rows] * SAME_TIME]).size:
        now = boundary[rows]
        length = np.minimum(spans[now + 1], end[rows]) - np.maximum(spans[now], start[rows])
        total[rows] += value.values[0](At(Some(scope, rows), boundaries[now])) * length
        boundary[rows] += 1
    return total / arm.per_year


def _entered(measure: BoundMeasure, made: _Rows, entries: Entries) -> Iterator[Part]:
    """For each band, how much of each transition lies in it.

    One at the end of a cycle stands for a change at any time in that cycle, so it is spread evenly
    over it, as are a cohort's events that have a hazard. Any other happens at an instant.
    """
    arm, shift, time = made.arm, _shift(measure, made), made.start
    assert made.branch is not None
    instant, limit = _INSTANT * arm.per_year, made.limit(measure)
    start, spread = time + instant, np.zeros(len(time), bool)
    if cycle := arm.cycle:
        after = np.searchsorted(cycle.boundaries, time * SAME_TIME).clip(0, len(cycle.spans) - 2)
        spread = np.abs(cycle.boundaries[after] - time) < instant
        spread &= (after > 0) & (arm.branches.event[made.branch] == "")
        start = np.where(spread, cycle.boundaries[after - 1], start)
    end = np.where(spread, time, start + instant)
    if made.weight is not None:
        begins, ends = periods(arm, made.branch, time)
        lasts = begins < ends
        start, end = np.where(lasts, [begins, ends], [start, end])
        spread |= lasts
    kept = _counted(arm, entries)[made.branch] & (made.read(measure.among) != 0)
    spans = _Spans(start, np.minimum(end, limit), shift, kept)
    for first, last in np.array(measure.bands) * measure.unit:
        if not (rows := spans.meeting(first + instant, last - instant / 2)).size:
            yield None
            continue
        a = np.maximum(start[rows], first - shift[rows])
        b = np.minimum(end[rows], last - shift[rows])
        yield rows, np.where(spread[rows], (b - a) / (end[rows] - start[rows]), 1.0)
