"""The chances of a state's transitions in a cycle, and the curves behind them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple, cast

import numpy as np

from microsim.exporting.terms.book import Topic
from microsim.exporting.terms.term import (
    Axis,
    Term,
    Value,
    apply,
    axis_of,
    choose,
    from_summands,
    is_number,
    listed,
    running,
    total,
)
from microsim.exporting.trace.hazards import Hazard
from microsim.exporting.trace.reader import Patient, Reader, at_least, variables
from microsim.exporting.trace.timeline import Timeline
from microsim.model.ir.arm import NumberedTransition
from microsim.model.ir.course import degree
from microsim.model.ir.expressions import Compound, Expression, Operation
from microsim.model.ir.lookup import Lookup
from microsim.model.ir.operators import Shape
from microsim.model.ir.partition import Partition
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.scopes import NOW
from microsim.model.ir.timings.cycles import PerCycle
from microsim.model.ir.timings.floor import Floored
from microsim.model.ir.timings.timing import Wait
from microsim.model.ir.traversal import walk
from microsim.numeric import Domain

_NEVER = Domain("later than the moment of entry, as it was when this workbook was made", 0, 0)


class Choice(NamedTuple):
    """The probability of each of a state's transitions, and that of none."""

    moves: list[tuple[NumberedTransition, Value]]
    stays: Value


class Chances:
    """Works out one strategy's chances, for the cycle that ends in each row."""

    def __init__(self, reader: Reader, timeline: Timeline) -> None:
        self.reader, self.book, self.timeline = reader, reader.book, timeline

    def in_cycle(self, transitions: Sequence[NumberedTransition], who: Patient) -> Choice:
        """The chances of leaving a state in a cycle, by the rule of the engines' `cycle_shares`.

        A hazard h, of H in all, has the chance (h / H) (1 - exp(-H)). Stated probabilities are
        added to those, and a fixed time that is due takes whoever is left.
        """
        who = who.at(self.timeline.begin)
        timed = [(t, cast(PerCycle, t.timing)) for t in transitions if t.timing.per_cycle]
        used = {
            t.number: self.shown_as_curve(own.hazard, who)
            for t, own in timed
            if own.hazard and not own.is_fixed
        }
        used = {number: amount for number, amount in used.items() if not is_number(amount, 0)}
        hazard = total(used.values())
        moves, rests, stated = [], [], []
        for transition, timing in timed:
            if transition.number in used:
                share = 1 - np.exp(-hazard)
                if len(used) > 1:
                    share = choose(
                        hazard > 0, apply("/", used[transition.number], hazard) * share, 0
                    )
                moves.append((transition, self._cell(share, transition, who)))
            elif timing.probability:
                share = self.reader.steps(timing.probability, who)
                if timing.ratio:
                    share = 1 - (1 - share) ** self.reader.steps(timing.ratio, who)
                stated.append(self._cell(share, transition, who))
                moves.append((transition, stated[-1]))
            elif timing.is_fixed or not timing.hazard:
                rests.append((transition, self._takes_rest(timing, who)))
        left = np.exp(-hazard) - total(stated)
        for transition, takes in rests:
            moves.append((transition, self._cell(left * takes, transition, who)))
            left = left * (1 - takes)
        return Choice(moves, left)

    def at_once(self, transitions: Sequence[NumberedTransition], who: Patient) -> Choice:
        """The chances of leaving a state at the moment of entry."""
        moves, left = [], 1.0
        for transition in transitions:
            timing, chance = transition.timing, 0.0
            if timing.chance_on_entry:
                chance = self.reader.quantity(timing.chance_on_entry, who)
            elif timing.per_cycle and timing.wait and timing.is_fixed:
                chance = at_least(who.values[NOW], self.fixed_time(timing.wait, who))
                if not axis_of(chance) and not self.timeline.now.number(chance):
                    # A branch that nobody takes would double the formulas of every such state.
                    self.book.require(chance, _NEVER, self.reader.describe(transition.place))
                    continue
            moves.append((transition, left * chance))
            left = left * (1 - chance)
        return Choice(moves, left)

    def fixed_time(self, wait: Wait, who: Patient, always: bool = False) -> Value:
        """When a fixed wait ends. Unless `always`, that is infinite while its `when` is false."""
        time = Hazard(self.reader, wait.curve, who).family.inverse(1.0)
        time = self.reader.value(wait.origin, who) + time * wait.unit
        return choose(always or self.reader.steps(wait.ratio, who) > 0, time, math.inf)

    def _takes_rest(self, timing: PerCycle, who: Patient) -> Value:
        """1 in a cycle in which this transition takes all whom the others leave, and otherwise
        0."""
        if not timing.hazard:
            return apply(">", self.reader.steps(timing.ratio, who), 0) if timing.ratio else 1.0
        wait, end = timing.hazard, self.timeline.time
        due = self.fixed_time(wait, who, always=True)
        comes = at_least(end, due)
        if self.timeline.rule.approximates:  # What is due at the horizon then does not happen.
            comes = choose(self.timeline.is_last, 1 - at_least(due, end), comes)
        return choose(self.reader.steps(wait.ratio, who) > 0, comes, 0.0)

    def _cell(self, share: Value, transition: NumberedTransition, who: Patient) -> Value:
        label = self.reader.describe(transition.place)
        return self.book.cell(share, label, Topic.PROBABILITIES, who.about)

    def shown_as_curve(self, wait: Wait, who: Patient) -> Value:
        """The hazard that `used` gives. The survival that follows from it is noted among the
        curves."""
        amount, label = self.used(wait, who), self.reader.describe(wait.curve.place)
        axis = axis_of(amount) or Axis.ROW * (not wait.has_clock and not wait.ratio.changes)
        if isinstance(amount, Term) and axis in (Axis.ROW, Axis.STAY) and amount.first <= 1:
            curve = running("*", Axis(axis), 1.0, np.exp(-amount))
            text = f"{label}: survival if there were no other risk"
            self.book.shown[self.book.note(curve, text, Topic.CURVES, who.about)] = None
        return amount

    def used(self, wait: Wait, who: Patient) -> Value:
        """The hazard that accumulates in the cycle, after its ratio and any floor."""
        reader, begin, end = self.reader, self.timeline.begin, self.timeline.time
        changes = [_within(reader.value(c.expression, who), begin, end) for c in wait.ratio.changes]
        pieces = zip(pairwise([begin, *changes, end]), wait.ratio.values, strict=True)
        amount = total(self._in_piece(wait, ratio, who, a, b) for (a, b), ratio in pieces)
        if isinstance(wait, Floored):
            floor, origin = Hazard(reader, wait.floor, who), reader.value(wait.origin, who)
            before, after = (floor.cumulative((t - origin) / wait.unit) for t in (begin, end))
            applies = apply("!=", reader.value(wait.when, who.at((begin + end) / 2)), 0)
            amount = apply("max", amount, applies * (after - before))
            if reader.path_of(wait.curve.place)[2:3] != ("partitioned",):
                self.book.approximations[
                    "A hazard is compared with its floor over each cycle as a whole."
                ] = None
        label = f"{reader.describe(wait.curve.place)}: hazard in the cycle"
        return self.book.cell(amount, label, Topic.CURVES, who.about)

    def _in_piece(self, wait: Wait, ratio: Quantity, who: Patient, a: Value, b: Value) -> Value:
        """The integral of the ratio times the hazard from a to b."""
        reader = self.reader
        level = reader.quantity(ratio, who)
        is_steady = NOW not in variables(ratio) or not axis_of(level)
        if is_number(level, 0):
            return 0.0  # The hazard's parameters need not make sense for these patients.
        hazard, origin = Hazard(reader, wait.curve, who), reader.value(wait.origin, who)

        def between(start: Value, stop: Value) -> Value:
            if not wait.has_clock:
                return hazard.family.cumulative((stop - start) / wait.unit)
            before, after = (hazard.cumulative((t - origin) / wait.unit) for t in (start, stop))
            return after - before

        def at_middle(start: Value, stop: Value) -> Value:
            return reader.quantity(ratio, who.at(_middle(start, stop))) * between(start, stop)

        def extrapolated(start: Value, stop: Value) -> Value:
            middle = _middle(start, stop)
            halves = at_middle(start, middle) + at_middle(middle, stop)
            return apply("max", (4 * halves - at_middle(start, stop)) / 3, 0)

        if is_steady:
            return level * between(a, b)
        self.book.approximations[
            "A hazard ratio that changes within a cycle is read at three points in it, by Milne's "
            "rule, with the cycle first cut wherever it jumps."
        ] = None
        is_level = not degree(ratio.expression.folded) and NOW in ratio.reads
        cuts = [a, *self._turns(ratio, who, a, b), b]
        return total((at_middle if is_level else extrapolated)(*ends) for ends in pairwise(cuts))

    def _turns(self, ratio: Quantity, who: Patient, a: Value, b: Value) -> list[Value]:
        """The times from a to b, in order, at which a comparison, a rounding or a look-up jumps."""
        turns: list[Value] = []
        for at_a, at_b in self._crossings(ratio, who.at(a), who.at(b)):
            share = choose(at_a * at_b < 0, apply("/", at_a, at_a - at_b), 0.0)
            self.book.note(share, "Share of the cycle before a jump", Topic.CURVES, who.about)
            for number, other in enumerate(turns):
                turns[number], share = apply("min", other, share), apply("max", other, share)
            turns.append(share)
        return [a + (b - a) * share for share in turns]

    def _crossings(self, ratio: Quantity, *ends: Patient) -> Iterator[list[Value]]:
        """For each part of the ratio that can jump, the values at both ends of the span of
        something that changes sign at the jump."""

        def read(node: Expression) -> list[Value]:
            return [self.reader.value(node, who) for who in ends]

        for node in (node for node in walk(ratio, Compound) if NOW in variables(node)):
            if isinstance(node, Lookup):
                for key, axis in zip(node.selectors, node.table.axes, strict=True):
                    if axis.edges is not None and NOW in variables(key):
                        edges, highest = listed([-math.inf, *axis.edges]), apply("max", *read(key))
                        edge = apply("index", edges, apply("match", highest, edges))
                        yield [value - edge for value in read(key)]
            elif isinstance(node, Operation) and node.operator.shape is Shape.COMPARISON:
                yield [left - right for left, right in zip(*map(read, node.operands), strict=True)]
            elif isinstance(node, Operation) and node.operator.name in ("floor", "ceil"):
                values = read(node.operands[0])
                yield [value - apply("floor", apply("max", *values)) for value in values]

    def curves(self, partition: Partition, who: Patient, at_start: bool = False) -> list[Value]:
        """The heights between which a partition's states lie: 0, each survival curve, and 1. Each
        curve is capped by the later ones."""
        time = 0.0 if at_start else self.timeline.time
        stated = []
        for curve in partition.curves.values():
            wait, label = curve.wait, self.reader.describe(curve.place)
            if wait.is_fixed:
                survival = 1 - at_least(time, self.fixed_time(wait, who))
            elif at_start:
                survival = 1.0
            else:
                survival = running("*", Axis.ROW, 1.0, np.exp(-self.used(wait, who)))
            stated.append(self.book.cell(survival, label, Topic.CURVES, who.about, first=0))
        capped = list(accumulate(stated[::-1], lambda a, b: apply("min", b, a)))[::-1]
        for number, curve in enumerate(partition.curves.values()):
            label = f"{self.reader.describe(curve.place)}, kept below the later curves"
            capped[number] = self.book.cell(capped[number], label, Topic.CURVES, who.about, first=0)
        return [0.0, *capped, 1.0]


def share_of_band(low: Value, high: Value, below: Value, above: Value, otherwise: float) -> Value:
    """The share of the heights from `low` to `high` that lies between `below` and `above`."""
    top = high if is_number(above, 1) else apply("min", high, above)
    bottom = (
        low if is_number(below, 0) else below if is_number(low, 0) else apply("max", low, below)
    )
    overlap = top if is_number(bottom, 0) else apply("max", top - bottom, 0)
    return choose(high > low, apply("/", overlap, high - low), otherwise)


def _within(time: Value, begin: Value, end: Value) -> Value:
    """A time moved into a cycle. One that follows an entry is compared on that state's clock."""
    summands = time.summands if isinstance(time, Term) else {}
    entry = from_summands({p: scale for p, scale in summands.items() if p is not None and p.axis})
    return apply("min", apply("max", time - entry, begin - entry), end - entry) + entry


def _middle(start: Value, stop: Value) -> Value:
    return start + (stop - start) / 2
