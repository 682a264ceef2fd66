"""A workbook's rows: the time at each, and the years that it stands for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from microsim.exporting.terms.book import Book, InputFacts, Topic
from microsim.exporting.terms.calculation import Calculation
from microsim.exporting.terms.term import Axis, Clock, Counter, Value, ago, apply, choose, product
from microsim.model.ir.arm import Arm


class Timeline:
    """The rows of a workbook. Row r is the boundary at the end of cycle r, and holds that cycle's
    chances too."""

    def __init__(self, book: Book, arm: Arm, unit: str, beyond: int) -> None:
        assert arm.cycle
        self.book, self.rule, self.per_year = book, arm.cycle, arm.per_year
        self.last = len(arm.cycle.boundaries) - 1
        """The row of the horizon."""
        self.is_even = arm.cycle.alike == self.last
        """Whether the last cycle is as long as the others."""
        self.beyond = beyond + (beyond and not self.is_even)
        """How many cycles ahead a death changes a value. So many rows follow the horizon."""
        self.rows = self.last + 1 + self.beyond
        self.now = Calculation(self.rows)
        """The values of terms at the inputs that the scenario states."""
        self.length, self.horizon = (
            book.input(name, value, InputFacts(f"{label} ({unit})", name, (key,), is_fixed=True))
            for name, value, label, key in (
                ("cycle_length", arm.cycle.length, "Length of a cycle", "cycle"),
                ("horizon", arm.horizon, "Time horizon", "horizon"),
            )
        )
        self.cycle, self.cycles_in_state = Counter(Axis.ROW), Counter(Axis.STAY)
        self.time: Value = Clock(self.cycle, self.length)
        if not self.is_even:
            later = apply("max", self.cycle - self.last, 0) * self.length if beyond else 0.0
            time = apply("min", self.cycle * self.length, self.horizon) + later
            self.time = book.cell(time, "Time", Topic.TIME, {})
        self.begin = ago(self.time)
        self.time_in_state = Clock(self.cycles_in_state, self.length)
        self.entry = self.time - self.time_in_state
        """When those in a `Convolution` entered their state."""
        self.is_last = self.cycle == self.last

    def years(self, discount: Discount, text: str, about: dict[str, str]) -> Value:
        """The discounted years that being in a state in each row stands for."""
        rule, time, book = self.rule, self.time, self.book
        if not self.last:
            return 0.0
        if rule.weights:
            # They are no inputs, since a schedule that counts cycles has them built in.
            columns = {"Cycle": range(len(rule.weights)), "Weight": rule.weights}
            weights = book.table("How much each row counts", ("cycle",), columns)[1]
            row = apply("min", self.cycle, self.last) if self.beyond else self.cycle
            span = apply("index", weights, row + 1) * self.length * discount.factor(time)
            return book.cell(span / self.per_year, text, Topic.TIME, about, first=0)
        before = choose(self.cycle > 0, self.length, 0.0)
        after = choose(self.cycle < self.last, self.length, 0.0)
        if not self.is_even:
            before = apply("max", time - apply("max", self.cycle - 1, 0) * self.length, 0)
            after = apply("max", apply("min", self.length, self.horizon - time), 0)
        before = book.cell(before, "Length of the cycle that ends here", Topic.TIME, {}, first=0)
        after = book.cell(after, "Length of the cycle that starts here", Topic.TIME, {}, first=0)
        late, early = rule.late, 1 - rule.late
        span = late * before * discount.factor(time - early * before)
        span = span + early * after * discount.factor(time + late * after)
        return book.cell(span / self.per_year, text, Topic.TIME, about, first=0)


class Discount:
    """Rates a year, each of which holds from its year until the next one's."""

    def __init__(
        self, steps: Sequence[tuple[Value, Value]], per_year: float, is_continuous: bool
    ) -> None:
        self.steps, self.per_year, self.is_continuous = steps, per_year, is_continuous

    def factor(self, time: Value) -> Value:
        """The present value of 1 that is paid at this time."""
        years, parts = time / self.per_year, []
        for number, (first, rate) in enumerate(self.steps):
            span = (
                years
                if number + 1 == len(self.steps)
                else apply("min", years, self.steps[number + 1][0])
            )
            span = apply("max", span - first, 0) if number else span
            parts.append(np.exp(-(rate * span)) if self.is_continuous else (1 + rate) ** -span)
        return product(parts)
