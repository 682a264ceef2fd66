"""Terms for shares of a cohort: columns that follow from one another, and sums of them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from microsim.exporting.terms.term import Axis, Term, Value, ago, is_number, total


class Inflow(NamedTuple):
    """The share that comes from `source`, so many rows `back`, with this probability."""

    source: Term
    back: int
    probability: Value

    @property
    def term(self) -> Value:
        return ago(self.source, self.back) * self.probability


@dataclass(eq=False)
class ColumnBlock:
    """Columns that stand side by side in a trace, with one for each kind of patient."""

    sheet: str
    title: str
    headings: dict[Term, str] = field(default_factory=dict)


class Column(Term):
    """A share of the cohort in each row, which is the sum of its inflows.

    Those may come from itself, so they are added after it is made. It is worked out with all the
    others in its `chain`, which lists them in groups, in their order within a cycle.
    """

    def __init__(self, chain: list[list[Column]], start: Value = None) -> None:
        super().__init__()
        self.chain, self.start = chain, start
        self.axis, self.first = Axis.ROW, int(start is None)
        self.inflows: list[Inflow] = []

    @property
    def step(self) -> Value:
        """Its formula from row 1 on."""
        if "_step" not in vars(self):
            self._step = total(inflow.term for inflow in self.inflows)
        return self._step


class Across(Term):
    """The sum over a block's columns of each times its weight. The weights are the same in all
    rows, and are its first operands."""

    def __init__(self, block: ColumnBlock, *weights: Value) -> None:
        super().__init__(*weights, *block.headings)
        self.block, self.weights = block, weights
        marks = "".join(
            "1" if is_number(w, 1) else " " if is_number(w, 0) else "w" for w in weights
        )
        self.is_plain = set(marks.strip()) == {"1"}
        """Whether it is just the sum of some neighbouring columns."""


class Convolution(Term):
    """For each row r, the sum over earlier rows e of entries(e) weight(r, r - e) exp(L(e) - L(r)).

    L is the cumulative hazard of the risks that do not depend on the time in state. With `back` 1,
    the sum ends at the row before, and L(r - 1) takes the place of L(r).
    """

    def __init__(self, back: int, entries: Term, weight: Value, hazard: Value) -> None:
        super().__init__(entries, weight, hazard)
        self.back, self.axis, self.first = back, Axis.ROW, back
