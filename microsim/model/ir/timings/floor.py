"""A hazard that never falls below another: max(ratio(t) h(t), floor(t)).

Time is cut into short cells, with an edge wherever a hazard or the ratio jumps. Each cell takes
whichever of the two accumulates more in it, so the result is exact except in a cell where they
cross or the ratio drifts. Patients who share a curve share its table of cells.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from microsim.hazards.composite import jumps_of
from microsim.model.ir.clocks.inversion import CERTAIN
from microsim.model.ir.clocks.pieces import is_level, smooth_pieces
from microsim.model.ir.expressions import ONE, Expression
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.scopes import NOW, PATIENT, REPLICATION, At, Scope, Some
from microsim.model.ir.timings.curve import Curve
from microsim.model.ir.timings.timing import Wait
from microsim.numeric import Floats, Indices, Numeric, maximum

_KINDS_AT_ONCE = 256
_GROWTH = 0.06
"""A cell's width as a share of the time since its piece began, between the least and the widest."""
CELLS_IN_A_DRIFT = 48


class HazardCells(NamedTuple):
    """Short spans of time. Each field has a row for each, and a column for each kind of patient."""

    start: Floats
    end: Floats
    ratio: Floats
    own: Floats
    """The hazard that accumulates in the cell, after the ratio."""
    floor: Floats


@dataclass(frozen=True)
class Floored(Wait):
    """A `Wait` whose hazard, after its ratio, is at least `floor`."""

    floor: Curve = field(kw_only=True)
    """The least hazard, on the same clock as `curve` and in its unit."""
    widest: float = field(kw_only=True)
    """The longest cell, in model time."""
    when: Expression = field(default=ONE, kw_only=True)
    """While this is false there is no hazard, and no floor."""
    label = "Floored"

    @cached_property
    def watches(self) -> frozenset[str]:
        return self.curve.reads | self.ratio.reads | self.floor.reads

    @cached_property
    def reads(self) -> frozenset[str]:
        return self.watches | self.origin.reads

    @cached_property
    def has_formula(self) -> bool:
        return False

    @cached_property
    def is_smooth(self) -> bool:
        return False

    @property
    def has_clock(self) -> bool:
        return True

    @cached_property
    def unfloored(self) -> Wait:
        """The same wait with no floor."""
        return Wait(self.curve, self.ratio, self.origin, self.unit, self.restarts, self.stops)

    def first(self, scope: Scope, now: Numeric, exponential: Numeric) -> Numeric:
        return self.due(scope, now, exponential)

    def due(self, scope: Scope, now: Numeric, left: Numeric) -> Numeric:
        return self._spend(scope, [now, *(maximum(stop, now) for stop in self.stops)], left)[0]

    def used(self, scope: Scope, since: Numeric, now: Numeric) -> Numeric:
        return self._spend(scope, [since, now], np.inf)[1]

    def cells(self, kinds: Scope, times: Sequence[Floats]) -> HazardCells:
        """The cells from the first of `times` to the last. Each holds a value for every kind."""
        parts = []
        for start, end in pairwise(times):
            for rows, a, b, ratio in smooth_pieces(self.ratio, kinds, start, end):
                part = self._piece(Some(kinds, rows), a, b, ratio)
                parts.append((rows, part))
        count, top = max(1, sum(len(part.start) for _, part in parts)), 0
        cells = HazardCells(*np.zeros((len(HazardCells._fields), count, len(times[0]))))
        for rows, part in parts:
            for whole, column in zip(cells, part, strict=True):
                whole[top : top + len(column), rows] = column
            top += len(part.start)
        return cells

    def _piece(self, scope: Scope, start: Floats, end: Floats, ratio: Quantity) -> HazardCells:
        own, floor = self.curve.checked_family(scope), self.floor.checked_family(scope)
        origin, length = self.origin(scope), end - start
        cuts = [start + self.offsets[: self.offsets.searchsorted(length.max()), None], end[None]]
        if not is_level(ratio):
            cuts.append(start + np.linspace(0, 1, CELLS_IN_A_DRIFT + 1)[1:-1, None] * length)
        for jumps in (*jumps_of(own), *jumps_of(floor)):
            clock = jumps.offset + jumps.scale * jumps.times[:, None] + np.zeros(len(start))
            times = origin + self.unit * clock
            cuts.append(times[((start < times) & (times < end)).any(axis=1)])
        edges = np.sort(np.concatenate(cuts).clip(start, end), axis=0)
        a, b, clock = edges[:-1], edges[1:], (edges - origin) / self.unit
        # An empty cell at a piece's end must not read the ratio beyond it.
        middle = At(scope, np.where(a < b, (a + b) / 2, (start + end) / 2))
        value = ratio(middle) + np.zeros_like(a)
        amounts = (np.diff(np.fmin(f.cumulative(clock), CERTAIN), axis=0) for f in (own, floor))
        return HazardCells(
            a, b, value, value * next(amounts), (self.when(middle) != 0) * next(amounts)
        )

    @cached_property
    def offsets(self) -> Floats:
        """The cells' edges from a piece's start, close at first where hazards change fastest."""
        early = [0.0]
        while early[-1] * _GROWTH < self.widest:
            early.append(early[-1] + max(early[-1] * _GROWTH, self.widest / 50))
        return np.append(early, np.arange(early[-1], 2 * max(self.stops), self.widest)[1:])

    @np.errstate(all="ignore")
    def _spend(
        self, scope: Scope, times: Sequence[Numeric], left: Numeric
    ) -> tuple[Numeric, Numeric]:
        """Go through `times` until `left` is used up. Gives when (or infinity), and the total."""
        shape = np.broadcast(scope[PATIENT], left, *times).shape

        def flat(value: Numeric) -> Floats:
            return np.broadcast_to(value, shape).ravel()

        read = {name: flat(scope[name]) for name in self.reads if name != NOW}
        patients = read | {name: flat(scope[name]) for name in (PATIENT, REPLICATION)}
        times, left = [flat(time).astype(float) for time in times], flat(left)
        due, used = np.full(len(left), np.inf), np.empty(len(left))
        for examples, rows, kind in _kinds([*read.values(), times[0], times[-1]]):
            cells = self.cells(Some(patients, examples), [time[examples] for time in times])
            amount = np.maximum(cells.own, cells.floor)
            total = amount.cumsum(axis=0)
            used[rows] = total[-1][kind]
            met = np.flatnonzero((used[rows] >= left[rows]) & (used[rows] > 0))
            rows, kind = rows[met], kind[met]
            cell = _first_reaching(total, kind, np.maximum(left[rows], 5e-324))
            before = np.where(cell >= len(examples), total.take(cell - len(examples)), 0.0)
            found = HazardCells(*(column.take(cell) for column in cells))
            due[rows] = self._within(Some(patients, rows), found, left[rows] - before)
        return due.reshape(shape)[()], used.reshape(shape)[()]

    def _within(self, scope: Scope, cell: HazardCells, left: Floats) -> Floats:
        """When each patient uses up `left` in their cell."""
        origin, reading = self.origin(scope), np.empty(len(left))
        clock, binds = (cell.start - origin) / self.unit, cell.floor > cell.own
        for curve, chosen, more in (
            (self.curve, ~binds, left / cell.ratio),
            (self.floor, binds, left),
        ):
            if (rows := np.flatnonzero(chosen)).size:
                reading[rows] = curve.family(Some(scope, rows)).time_after(clock[rows], more[rows])
        return np.asarray(np.clip(origin + self.unit * reading, cell.start, cell.end))


def _kinds(columns: Sequence[Floats]) -> Iterator[tuple[Indices, Indices, Indices]]:
    """Divide the patients into kinds that agree in every column, and give those in batches.

    A batch is one patient of each kind, all the patients of those kinds, and each one's kind.
    """
    count = len(columns[0])
    differing = [column for column in columns if count > 1 and column.min() != column.max()]
    order = np.lexsort(differing) if differing else np.arange(count)
    new = np.arange(count) == 0
    for column in differing:
        new[1:] |= np.diff(column[order]) != 0
    firsts, kind = np.append(np.flatnonzero(new), count), new.cumsum() - 1
    for low in range(0, len(firsts) - 1, _KINDS_AT_ONCE):
        high = min(low + _KINDS_AT_ONCE, len(firsts) - 1)
        span = slice(firsts[low], firsts[high])
        yield order[firsts[low:high]], order[span], kind[span] - low


def _first_reaching(total: Floats, column: Indices, target: Floats) -> Indices:
    """In the flattened table, each column's first entry that reaches its target, by halving."""
    rows, width = total.shape
    found = column.copy()
    while rows > 1:
        half = rows // 2
        found += (total.take(found + (half - 1) * width) < target) * (half * width)
        rows -= half
    return found
