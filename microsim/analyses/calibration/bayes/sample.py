"""Sample the posterior by importance nested sampling, with the library nautilus."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from microsim.analyses.calibration.bayes.prior import Prior
from microsim.analyses.calibration.bayes.runs import Runs, deviances
from microsim.numeric import Floats
from microsim.runs.plan import Plan

MOST_RUNS = 200_000
"""Sampling stops after so many runs, and 20 more for each draw that is wanted."""
_PILOT, _PRIOR_DRAWS = 200, 20_000
_UNEXPLORED = 0.2
"""The search for modes ends when its best points hold this share of the marginal likelihood.

The weights are right whenever it ends, and going on would only chase Monte Carlo noise.
"""
_FEW_DIMENSIONS = 3
"""With up to this many parameters, ellipsoids bound the posterior with no neural network."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Equally weighted draws from the posterior, and what is known of how they were found.

    `values` has a column for each parameter, and `predicted` and `residuals` for each figure. All
    three have a row for each draw.
    """

    names: list[str]
    values: Floats
    predicted: Floats
    residuals: Floats
    prior: Floats
    """Draws from the prior, for comparison."""
    central: Floats
    """The values for a base case: the posterior mean if that fits, and otherwise one draw."""
    mean_fits: bool
    """Whether the model fits at the posterior mean, which is then `central`."""
    effective_size: float
    log_marginal_likelihood: float
    finished: bool
    """Whether the effective draws that were wanted were reached before `MOST_RUNS`."""
    runs: int
    plan: Plan
    patients_needed: float
    """The patients in a run that would keep its noise within the limits. It is 0 for exact runs."""
    widening: float
    """The most by which Monte Carlo noise widens an interval, as a share of its width."""


def sample(
    runs: Runs,
    prior: Prior,
    draws: int,
    size_is_stated: bool,
    on_batch: Callable[[int, float], None],
) -> Sample:
    """Sample until there are `draws` effective draws, and return so many equally weighted ones.

    After each batch, `on_batch` is called with the number of runs and of effective draws so far.
    """
    from nautilus import Sampler  # It loads scikit-learn, which is slow.

    random, count = np.random.default_rng(runs.plan.seed), len(prior.names)
    from_prior = prior.values(random.random((_PRIOR_DRAWS, count)))
    pilot, needed = runs(from_prior[:_PILOT]), 0.0
    runs.likelihood.require_defined(pilot[:, 1])
    if not runs.plan.exact:
        needed = runs.choose_size(from_prior[deviances(pilot).argmin()], size_is_stated)
    tried: dict[bytes, Floats] = {}

    def log_likelihood(points: Floats) -> Floats:
        found = runs(prior.values(points))
        tried.update(zip((point.tobytes() for point in points), found, strict=True))
        return -deviances(found) / 2

    sampler = Sampler(
        lambda points: points,
        log_likelihood,
        n_dim=max(count, 2),  # nautilus needs two. The prior ignores a spare one.
        n_live=max(400, 80 * count),
        n_networks=0 if count <= _FEW_DIMENSIONS else 2,
        n_batch=500 if runs.plan.exact else 200,
        vectorized=True,
        seed=runs.plan.seed,
    )
    finished = False
    # One thread, because the order in which sums are added must not depend on the machine.
    with threadpool_limits(1), np.errstate(all="ignore"):
        while not finished and runs.count < MOST_RUNS + 20 * draws:
            # The points that shaped the bounds would bias the weights, so they are left out.
            finished = sampler.run(
                _UNEXPLORED, n_eff=draws, n_like_max=sampler.n_like + 1, discard_exploration=True
            )
            on_batch(runs.count, sampler.n_eff if sampler.explored else 0.0)
        points, log_weights, _ = sampler.posterior()
    points = points[_resampled(np.exp(log_weights), draws, random)]
    values, found = prior.values(points), np.array([tried[point.tobytes()] for point in points])
    central, mean_fits = _central(runs, values, deviances(found))
    plan, widening = runs.plan, 0.0
    if not plan.exact:
        runs.plan = replace(plan, same_patients=False)
        widening = float(np.sqrt(1 + runs.noise(central).max()) - 1)
    return Sample(
        names=prior.names,
        values=values,
        predicted=found[:, 0],
        residuals=found[:, 1],
        prior=from_prior,
        central=central,
        mean_fits=mean_fits,
        effective_size=float(sampler.n_eff),
        # With shared patients the variances change with the values, and so would the constant.
        log_marginal_likelihood=(
            np.nan if plan.same_patients else float(sampler.log_z + runs.likelihood.highest)
        ),
        finished=bool(finished),
        runs=runs.count,
        plan=plan,
        patients_needed=needed,
        widening=widening,
    )


def _resampled(weights: Floats, draws: int, random: np.random.Generator) -> np.ndarray:
    """Return the shuffled positions of equally weighted draws, by systematic resampling."""
    edges = np.cumsum(weights) / weights.sum()
    marks = (np.arange(draws) + random.random()) / draws
    return random.permutation(np.searchsorted(edges[:-1], marks, "right"))


def _central(runs: Runs, values: Floats, deviance: Floats) -> tuple[Floats, bool]:
    """Return the values for a base case, and whether they are the posterior mean.

    Between two modes, or inside a curved ridge, the mean fits worse than 95% of the draws. The best
    draw that lies within every parameter's central 94% is then taken, or else within the most.
    """
    mean = values.mean(axis=0)
    if np.median(deviances(runs(np.tile(mean, (5, 1))))) <= np.quantile(deviance, 0.95):
        return mean, True
    lower, upper = np.quantile(values, [0.03, 0.97], axis=0)
    outside = ((values < lower) | (values > upper)).sum(axis=1)
    return values[np.lexsort([deviance, outside])[0]], False
