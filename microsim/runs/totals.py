"""Lean runs for analyses that need only each strategy's mean life-years, QALYs and cost."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from microsim.engines.streams import patient_keys, uniforms
from microsim.errors import InputError, Place
from microsim.model import Model
from microsim.model.quantities import PatientError
from microsim.numeric import Floats
from microsim.outcomes import TOTALS, Moments
from microsim.runs.blocks import BlockWork, pooled
from microsim.runs.plan import Plan
from microsim.runs.runner import Runner


@dataclass(frozen=True)
class DrawTotals:
    """Quantities are the `TOTALS` of the first strategy, then the second's, and so on."""

    means: Floats
    """By draw and quantity."""
    noise: Floats
    """The Monte Carlo covariance of one draw's means, averaged over the draws."""

    @property
    def over_draws(self) -> Moments:
        return Moments.joint(self.means.T)

    def of_draw(self, draw: int) -> Moments:
        return Moments(2, self.means[draw], 2 * self.noise)


@np.errstate(all="ignore")
def draw_parameters(model: Model, draws: int, seed: int) -> dict[str, Floats]:
    """Values of each uncertain parameter. Keyed by name and draw, so adding others changes none."""
    keys = patient_keys(seed, np.arange(draws), np.zeros(draws, dtype=np.intp))
    values: dict[str, Floats] = {}
    for group in model.uncertainty:
        if group.fault:
            cause = f"this cannot be drawn, because {group.fault}"
            raise InputError.at(Place(item=group.label), cause, "Fit a simpler model.")
        random = np.array([uniforms(keys, f"parameter {name}") for name in group.names])
        drawn = np.broadcast_to(group.quantile(random), random.shape)
        values |= zip(group.names, drawn, strict=True)
    return {name: column for name, column in values.items() if name not in model.overrides}


@contextmanager
def naming_the_draw(model: Model, replications: int) -> Iterator[None]:
    """Add a draw's values to a fault that showed while it was simulated."""
    try:
        yield
    except PatientError as error:
        if not model.variant.draws:
            raise
        draw, problem = error.replication // replications, error.problems[0]
        values = ", ".join(f"{name} = {v[draw]:g}" for name, v in model.variant.draws.items())
        raise InputError(
            replace(problem, cause=f"{problem.cause}, in draw {draw}, where {values}")
        ) from None


def run_totals(model: Model, plan: Plan, runner: Runner) -> DrawTotals:
    """Each parameter draw's mean totals, and the Monte Carlo noise in them."""
    quantities, per_draw = len(TOTALS) * len(model.arms), plan.patients * plan.replications
    with naming_the_draw(model, plan.replications):
        whole = runner.total(plan, BlockWork.of(model, plan, detailed=False))
    if whole.totals is None:
        results = whole.groups.sums.reshape(plan.draws, plan.replications, 2, quantities)
        by_draw = [pooled(*draw.swapaxes(0, 1)) for draw in results]
        noise = np.mean([moments.covariance_of_mean for moments in by_draw], axis=0)
        return DrawTotals(np.array([moments.mean for moments in by_draw]), noise)
    means = whole.groups.sums / per_draw
    if plan.exact:
        return DrawTotals(means, np.zeros((quantities, quantities)))
    within = whole.totals.squares - per_draw * Moments.joint(means.T).squares
    return DrawTotals(means, within / (plan.draws * per_draw * (per_draw - 1) or np.nan))
