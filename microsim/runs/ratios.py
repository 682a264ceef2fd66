"""Sums over patients from which ratios and their Monte Carlo errors follow, in any kind of run."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from microsim.model.ir.arm import Arm
from microsim.model.ir.measures import BoundMeasure
from microsim.numeric import Floats, Numeric
from microsim.outcomes import Sum
from microsim.runs.plan import Plan
from microsim.runs.subtotal import GroupSums


def _by_replication(plan: Plan, arm: Arm) -> bool:
    """Whether only replications are independent, so that each one's sums must be kept."""
    return plan.stratified or arm.interacts


def summed(plan: Plan, arm: Arm, block: range, ratios: Iterable[Iterable[Numeric]]) -> GroupSums:
    """For each ratio, the sums of y, y^2, n, n^2 and y n over the block's patients. They are kept
    apart by replication if only those are independent, and otherwise by parameter draw.

    A ratio is a numerator y and a denominator n for each of the block's patients, or 0 for all.
    """
    size = plan.patients * (1 if _by_replication(plan, arm) else plan.replications)
    first = block.start // size
    starts = np.append(0, np.arange((first + 1) * size, block.stop, size) - block.start)

    def total(values: Numeric) -> Floats:
        return np.add.reduceat(values, starts) if np.ndim(values) else np.zeros(len(starts))

    sums = [[total(y), total(y * y), total(n), total(n * n), total(y * n)] for y, n in ratios]
    return GroupSums(first, np.reshape(sums, (-1, 5, len(starts))).transpose(2, 0, 1))


def side_by_side(sums: Sequence[GroupSums]) -> GroupSums:
    """The sums of several strategies' ratios for one block, as one."""
    if not sums:
        return GroupSums()
    return GroupSums(sums[0].first, np.concatenate([own.sums for own in sums], axis=1))


def by_draw(plan: Plan, arm: Arm, whole: GroupSums) -> Sum:
    """A whole run's sums, each with a row for each parameter draw and a column for each ratio."""
    y, yy, n, nn, yn = np.moveaxis(whole.sums, 2, 0)
    if not _by_replication(plan, arm):
        return Sum(np.inf if plan.exact else plan.patients * plan.replications, y, yy, n, nn, yn)
    y, n = (sums.reshape(plan.draws, plan.replications, -1) for sums in (y, n))
    return Sum(plan.replications, *(x.sum(axis=1) for x in (y, y * y, n, n * n, y * n)))


def by_measure(arms: Sequence[Arm], sums: Sum | None) -> Iterator[tuple[Arm, BoundMeasure, Sum]]:
    """Each strategy's measures, each with the columns of `by_draw`'s sums that are its bands."""
    if sums is None:
        return
    units, *columns = vars(sums).values()
    first = 0
    for arm in arms:
        for measure in arm.measures:
            own = slice(first, first := first + len(measure.bands))
            yield arm, measure, Sum(units, *(values[:, own] for values in columns))
