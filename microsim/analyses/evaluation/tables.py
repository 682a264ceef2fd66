"""Each row's means, with their own Monte Carlo errors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from microsim.engines.cohort.solver import Solution
from microsim.engines.patients import Patients
from microsim.model import Model
from microsim.model.ir.arm import Arm
from microsim.numeric import Floats
from microsim.outcomes import ArmSummary
from microsim.outcomes.expectation import Expectation
from microsim.runs.blocks import BlockWork, Valued, pooled
from microsim.runs.plan import Plan
from microsim.runs.runner import Runner
from microsim.runs.subtotal import GroupSums, Subtotal
from microsim.runs.totals import naming_the_draw


def means_by_row(model: Model, plan: Plan, runner: Runner) -> Floats:
    """Return means and their Monte Carlo errors, by draw, strategy, quantity and then those two.

    The quantities are the `TOTALS`, and then the scenario's outcomes.
    """
    plan = replace(plan, draws=max(map(len, model.variant.draws.values()), default=1))
    with naming_the_draw(model, plan.replications):
        whole = runner.total(plan, _RowWork.of(model, plan, detailed=False))
    by_draw = whole.groups.sums.reshape(plan.draws, plan.replications, 3, -1)
    if plan.stratified or model.common.interacts:  # Only the replications are independent.
        moments = [pooled(draw[:, 1], draw[:, 0]) for draw in by_draw]
        means, errors = np.array([(own.mean, own.standard_error) for own in moments]).swapaxes(0, 1)
    else:
        sizes, sums, squares = by_draw.sum(axis=1).swapaxes(0, 1)
        means = sums / sizes
        with np.errstate(all="ignore"):
            errors = np.sqrt(np.maximum(squares - sums * means, 0) / (sizes * (sizes - 1)))
    found = np.stack([means, 0 * means if plan.exact else errors], axis=-1)
    return found.reshape(plan.draws, len(model.arms), -1, 2)


class _RowWork(BlockWork):
    """Work on blocks that keeps a count of patients, a sum and a sum of squares.

    It keeps them for each replication and quantity.
    """

    def __call__(self, block: range) -> Subtotal:
        size, parts = self.plan.patients, []
        first = block.start // size
        starts = np.append(0, np.arange((first + 1) * size, block.stop, size) - block.start)
        for arm in self.arms:
            values = self.value(arm, block).totals
            if arm.interacts:  # Its block is one replication, of however many arrived.
                sizes = np.full(len(values), values.shape[1])
                parts.append(np.array([[sizes, values.sum(axis=1), 0 * sizes]]))
            else:
                sums, squares = (np.add.reduceat(v, starts, axis=1).T for v in (values, values**2))
                sizes = np.diff(starts, append=len(block))[:, None] + 0 * sums
                parts.append(np.stack([sizes, sums, squares], axis=1))
        return Subtotal(GroupSums(first, np.concatenate(parts, axis=2)))

    def _grouped(
        self, arm: Arm, patients: Patients, values: Floats, summary: ArmSummary | None
    ) -> Valued:
        return Valued(values)

    def _value_cohort(self, arm: Arm, solution: Solution) -> Valued:
        expectation = Expectation(arm, solution)
        return Valued(np.concatenate([expectation.totals, expectation.outcomes]))
