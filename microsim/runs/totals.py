"""Lean runs for analyses that need only each strategy's mean life-years, QALYs and cost."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from microsim.engines.randomness.streams import patient_keys, sobol_keys, uniforms
from microsim.errors import InputError, Place
from microsim.model import Model
from microsim.model.ir.quantities import PatientError
from microsim.model.ir.streams import DIMENSIONS, SOBOL, SobolStream
from microsim.model.uncertainty import Uncertain
from microsim.numeric import Floats, Indices
from microsim.outcomes import TOTALS, Moments, Sum
from microsim.runs import ratios
from microsim.runs.blocks import BlockWork, pooled
from microsim.runs.plan import Plan
from microsim.runs.runner import Runner

if TYPE_CHECKING:
    from microsim.outcomes.decision import Decision

_MOST_ATTEMPTS = 200
SCRAMBLES = 10
"""Sobol draws of the parameters are dealt in turn to so many independent scrambles."""


@dataclass(frozen=True)
class DrawTotals:
    """Each parameter draw's mean results, and the Monte Carlo noise in them.

    Its quantities are the `TOTALS` of the first strategy, then those of the second, and so on.
    """

    model: Model
    """The model with its parameters as they were drawn."""
    means: Floats
    """The mean of each quantity, with a row for each draw."""
    noise: Floats
    """The Monte Carlo covariance of one draw's means, averaged over the draws."""
    units: int
    """The independent units in a draw: its patients, or its replications where those are not."""
    patients: float
    """The number of patients in a strategy over all draws. It is infinite for expected values."""
    group_sums: Floats
    """The sums of the `TOTALS` and the outcomes, and then the number of members.

    They are indexed by draw, by group (everyone, then each subgroup) and by strategy. The array is
    empty if the scenario has no use for it.
    """
    measures: Sum | None = None
    """The sums behind the strategies' measures in each draw, if those were taken."""

    @np.errstate(invalid="ignore")
    def within(self, group: int) -> Floats:
        """A group's means by draw, strategy and quantity. NaN where it has nobody."""
        return np.asarray(self.group_sums[:, group, :, :-1] / self.group_sums[:, group, :, -1:])

    @property
    def over_draws(self) -> Moments:
        """The moments of the draws' means, in which each draw is a unit."""
        return self.moments(self.means)

    def moments(self, by_draw: Floats, draws: Indices | None = None) -> Moments:
        """The moments of the columns of `by_draw`, which has a row for each draw or each of
        `draws`.

        Sobol draws are not independent, so their errors come from the spread between scrambles.
        """
        if self.model.sampling != SOBOL:
            return Moments.joint(by_draw.T)
        scramble = (np.arange(len(by_draw)) if draws is None else draws) % SCRAMBLES
        parts = [by_draw[scramble == number] for number in np.unique(scramble)]
        sums = np.array([part.sum(axis=0) for part in parts]).T
        return Moments.of_ratios(sums, np.ones_like(sums) * [len(part) for part in parts])

    def decision(self) -> Decision:
        """The decision on the means over draws, or on the patients if there is only one draw."""
        from microsim.outcomes.decision import Decision  # It needs pandas, which is slow to load.

        if len(self.means) > 1:
            return Decision(self.model, self.over_draws, self.patients)
        squares = self.noise * (self.units * (self.units - 1.0))
        return Decision(self.model, Moments(self.units, self.means[0], squares), self.patients)


def draw_parameters(model: Model, draws: int, seed: int) -> dict[str, Floats]:
    """Draw each uncertain parameter so many times, and return the values by name.

    The random numbers are keyed by name and draw, so adding a parameter changes no other's values.
    Sobol draws do change, as parameters take the sequence's dimensions in the scenario's order.

    A fit's draw that gives no valid curve, such as a spline whose hazard turns negative, is drawn
    again. Its coefficients thus follow their normal distribution truncated to the valid curves.
    """
    values: dict[str, Floats] = {}
    for group in model.uncertainty:
        drawn = _attempt(model, group, np.arange(draws), seed, 0)
        again = np.flatnonzero(group.invalid(drawn))
        for attempt in range(1, _MOST_ATTEMPTS):
            if again.size:
                drawn[:, again] = _attempt(model, group, again, seed, attempt)
                again = again[group.invalid(drawn[:, again])]
        if again.size:
            raise _undrawable(group, "hardly any draw of it gives a valid curve")
        values |= {n: row for n, row in zip(group.names, drawn, strict=True) if n not in group.held}
    return values


def redrawn(model: Model, draws: int, seed: int) -> dict[str, int]:
    """For each fit, how many of its draws `draw_parameters` had to draw again."""
    checked = (group for group in model.uncertainty if group.faulty)
    counts = {
        g.label: g.invalid(_attempt(model, g, np.arange(draws), seed, 0)).sum() for g in checked
    }
    return {label: int(count) for label, count in counts.items() if count}


@np.errstate(all="ignore")
def _attempt(model: Model, group: Uncertain, draws: Indices, seed: int, attempt: int) -> Floats:
    """A group's values in these draws, with a row for each of its parameters. Each `attempt` has
    random numbers of its own."""
    if group.fault:
        raise _undrawable(group, group.fault)
    keys, suffix = patient_keys(seed, draws, np.zeros_like(draws)), f" #{attempt}" * bool(attempt)
    streams = [f"parameter {name}{suffix}" for name in group.names]
    if model.sampling == SOBOL and not attempt:
        # Negative, so that no replication of patients has the same scramble.
        keys = sobol_keys(seed, -1 - draws % SCRAMBLES, draws // SCRAMBLES)
        names = [name for other in model.uncertainty for name in other.names]
        for row, name in enumerate(group.names):
            if (dimension := names.index(name)) < DIMENSIONS:
                streams[row] = SobolStream.of(streams[row], [dimension])
    random = np.array([uniforms(keys, stream) for stream in streams])
    return np.broadcast_to(group.quantile(random), random.shape).copy()


def _undrawable(group: Uncertain, reason: str) -> InputError:
    cause = f"this cannot be drawn, because {reason}"
    return InputError.at(Place(item=group.label), cause, "Fit a simpler model.")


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


def run_totals(
    model: Model,
    plan: Plan,
    runner: Runner,
    work: type[BlockWork] = BlockWork,
    measured: bool = False,
) -> DrawTotals:
    """Each parameter draw's mean totals, and the Monte Carlo noise in them."""
    quantities, per_draw = len(TOTALS) * len(model.arms), plan.patients * plan.replications
    with naming_the_draw(model, plan.replications):
        whole = runner.total(plan, replace(work.of(model, plan, detailed=False), measured=measured))
    taken = whole.measures
    measures = ratios.by_draw(plan, model.common, taken) if taken.sums.size else None
    groups = whole.groups_by_draw.sums
    if groups.size:
        groups = groups.reshape(plan.draws, 1 + len(model.scenario.subgroups), len(model.arms), -1)
    if whole.totals is None:
        results = whole.groups.sums.reshape(plan.draws, plan.replications, 2, quantities)
        by_draw = [pooled(*draw.swapaxes(0, 1)) for draw in results]
        noise = np.mean([moments.covariance_of_mean for moments in by_draw], axis=0)
        means = np.array([moments.mean for moments in by_draw])
        patients = float(results[:, :, 1].sum(axis=(0, 1)).min())
        return DrawTotals(model, means, noise, plan.replications, patients, groups, measures)
    means = whole.groups.sums / per_draw
    if plan.exact:
        return DrawTotals(
            model, means, np.zeros((quantities, quantities)), 2, np.inf, groups, measures
        )
    within = whole.totals.squares - per_draw * Moments.joint(means.T).squares
    noise = within / (plan.draws * per_draw * (per_draw - 1.0) or np.nan)
    return DrawTotals(model, means, noise, per_draw, plan.total, groups, measures)
