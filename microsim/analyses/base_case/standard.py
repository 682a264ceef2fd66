"""The tables that a submission pastes: all the results in one, and without discounting."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from microsim.analyses.reference import against_reference
from microsim.errors import Place
from microsim.model.effect import Effect
from microsim.model.ir.arm import Arm, BoundOutcome
from microsim.model.ir.discount_rate import UNDISCOUNTED
from microsim.model.ir.expressions import ONE
from microsim.model.ir.quantities import Quantity, Steps
from microsim.numeric import FINITE, Floats
from microsim.outcomes import TOTALS, incremental
from microsim.runs.blocks import BlockWork
from microsim.runs.run import Run
from microsim.runs.runner import Runner
from microsim.runs.totals import run_totals

_LIVED = "<discounted life-years>"


def standard(effect: Effect, summary: pd.DataFrame, increments: pd.DataFrame) -> pd.DataFrame:
    """Return each compared strategy's totals beside its row of the fully incremental analysis."""
    totals = ["cost", "life_years", effect.column]
    figures = [*totals, *(f"incremental_{total}" for total in totals), "icer"]
    table = increments.drop(columns=["cost", effect.column]).merge(
        summary, on="strategy", suffixes=("", "_")
    )
    return table[
        ["strategy", *figures, "status", "comparator", "in_doubt", *(f"{f}_se" for f in figures)]
    ]


def discounting(run: Run, jobs: int | None) -> pd.DataFrame:
    """Return each strategy's totals and increments over the first, with and without discounting.

    A run discounts everything but life-years. So its patients are simulated again with only the
    life-years discounted, and the two runs then swap their life-years.
    """
    model = run.model
    other = replace(model, arms=tuple(map(_the_other_way, model.arms)))
    totals = run_totals(other, run.plan, Runner(jobs), _OtherWay).decision().totals
    pairs = against_reference(model)
    usual, opposite = (
        incremental.means(model, own).merge(
            incremental.increments(model, own, pairs), how="left", on="strategy"
        )
        for own in (run.tally.totals, totals)
    )
    years = [column for column in usual if "life_years" in str(column)]
    usual[years], opposite[years] = opposite[years], usual[years].copy()
    table = pd.concat({True: usual, False: opposite}, names=["discounted"])
    return table.reset_index(level=0).reset_index(drop=True)


def _the_other_way(arm: Arm) -> Arm:
    """Return the arm with no discounting, and with discounted life-years as a last outcome."""
    lived = BoundOutcome(Steps((Quantity(ONE, FINITE, Place()),)), None, None, arm.effect_discount)
    outcomes = {name: replace(own, discount=UNDISCOUNTED) for name, own in arm.outcomes.items()}
    return replace(
        arm,
        cost_discount=UNDISCOUNTED,
        effect_discount=UNDISCOUNTED,
        outcomes=outcomes | {_LIVED: lived},
    )


class _OtherWay(BlockWork):
    """Work on blocks that reports each patient's last outcome in place of their life-years."""

    def _deciding(self, values: Floats) -> Floats:
        lived = values[len(TOTALS) + len(self.arms[0].outcomes) - 1]
        return np.array([lived, *super()._deciding(values)[1:]])
