"""Shares of the cohort as a trace holds them, and sums of amounts over those shares."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from microsim.exporting.terms.book import Book, Topic
from microsim.exporting.terms.columns import Across, ColumnBlock, Convolution, Inflow
from microsim.exporting.terms.term import (
    Axis,
    Cell,
    NeedsTunnelsError,
    Term,
    Value,
    ago,
    apply,
    axis_of,
    factors,
    from_summands,
    is_number,
    made,
    operands_of,
    product,
    running,
    total,
)

_FEW_COLUMNS = 4
"""More columns than this are summed with a row of weights."""


@dataclass(frozen=True)
class Stays:
    """The patients in a state whose clock matters, told apart by the row in which they came.

    The chance of still being there is a survival that depends on the time in state, times one that
    depends on the row. So each row is a single sum over the entries, and needs no tunnel.
    """

    entries: Term
    survival: Value
    """By the time in state."""
    hazard: Value
    """The cumulative hazard, by the row, of the risks that do not depend on that time."""

    @classmethod
    def of(cls, book: Book, entries: Term, stays: Value, about: Mapping[str, str]) -> Stays:
        """The stays, from the probability of staying for a cycle. Raises `NeedsTunnelsError` unless
        that is a product of a part by row and a part by time in state."""
        parts = [part for factor in factors(stays) for part in _separated(factor)]
        by_row = product(part for part in parts if axis_of(part) is Axis.ROW)
        by_stay = product(part for part in parts if axis_of(part) is not Axis.ROW)
        survival = running("*", Axis.STAY, 1.0, by_stay)
        hazard: Value = 0.0
        book.note(survival, "Still in the state", Topic.CURVES, about)
        if isinstance(by_row, Term):
            hazard = running("+", Axis.ROW, 0.0, -np.log(apply("max", by_row, 1e-300)))
            book.note(
                hazard, "Cumulative hazard of the other risks in the state", Topic.CURVES, about
            )
        return cls(entries, survival, hazard)

    def summed(self, back: int, weight: Value) -> Term:
        """The sum of a weight over those who were in the state so many rows back."""
        return made(Convolution, back, self.entries, ago(self.survival, back) * weight, self.hazard)


def _separated(factor: Value) -> list[Value]:
    """A factor as a product of others, none of which changes with both the row and the time in
    state. Raises `NeedsTunnelsError` if there is no such product."""
    if axis_of(factor) is not Axis.BOTH:
        return [factor]
    summands = power[0].summands if (power := operands_of(factor, "exp")) else {factor: 1.0}
    if Axis.BOTH in map(axis_of, summands):
        raise NeedsTunnelsError
    by_row = {part: scale for part, scale in summands.items() if axis_of(part) is Axis.ROW}
    others = {part: scale for part, scale in summands.items() if axis_of(part) is not Axis.ROW}
    return [np.exp(from_summands(by_row)), np.exp(from_summands(others))]


@dataclass(frozen=True)
class Share:
    """A share of the cohort: a column as it was so many rows `back`, times a factor."""

    column: Term
    back: int = 0
    factor: Value = 1.0
    block: ColumnBlock | None = None
    stays: Stays | None = None
    """If the factor may depend on the time in state, the entries that make up the column."""

    def times(self, factor: Value) -> Share:
        return replace(self, factor=self.factor * factor)

    def inflow(self) -> Inflow:
        """The share as a column or a convolution, and a factor that is the same for all in it."""
        parts = factors(self.factor)
        if not (within := [part for part in parts if axis_of(part) & Axis.STAY]):
            return Inflow(self.column, self.back, self.factor)
        assert self.stays
        outside = product(part for part in parts if not axis_of(part) & Axis.STAY)
        return Inflow(self.stays.summed(self.back, product(within)), 0, outside)


def weighted_sum(
    book: Book, shares: Iterable[tuple[Share, Mapping[str, str]]], label: str, first: int
) -> Value:
    """The sum of the shares, each of which comes with what a label would say of it.

    Those whose factors change alike from row to row are summed first. It is read from row `first`.
    """
    groups: dict[tuple[Value, ColumnBlock | None, int], dict[Term, list[Value]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for share, about in shares:
        if is_number(share.factor, 0):
            continue
        source, back, factor = share.inflow()
        varying = [part for part in factors(factor) if axis_of(part)]
        if len(varying) < 3 and all(isinstance(x, Cell) and x.first <= first for x in varying):
            by_row = product(varying)
        else:
            by_row = book.cell(product(varying), label, Topic.VALUES, about, first)
        level = product(part for part in factors(factor) if not axis_of(part))
        groups[by_row, share.block if source is share.column else None, back][source].append(level)
    sums = []
    for (by_row, block, back), columns in groups.items():
        weights = {column: total(levels) for column, levels in columns.items()}
        if block and len(weights) > _FEW_COLUMNS:
            across = made(Across, block, *(weights.get(column, 0.0) for column in block.headings))
            book.weights.setdefault(across, (label, by_row))
            sums.append(ago(across, back) * by_row)
        else:
            sums.append(total(ago(column, back) * w for column, w in weights.items()) * by_row)
    return total(sums)
