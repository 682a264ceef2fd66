"""The EVPPI with the effects of the other parameters removed, and its standard error.

The results are regressed on all the parameters. A term that involves any distribution outside a
group averages to 0, whatever is learnt about the group. The remaining terms give the expected
results, which are valued over a large sample of the parameters.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from microsim.analyses.psa.information import draws_needed
from microsim.analyses.psa.metamodel import Term, Terms
from microsim.model import Model
from microsim.model.ir.streams import SOBOL
from microsim.numeric import Floats
from microsim.runs.totals import SCRAMBLES, draw_parameters

_POINTS = 512
"""In each scramble of the large sample of the parameters."""
_RESAMPLES = 10
"""Of the bootstrap, for each scramble."""
_MOST_DRAWS = 50_000
"""Later draws are left out, to bound the memory."""


def adjusted_evppi(
    model: Model,
    drawn: Mapping[str, Floats],
    effects: Floats,
    costs: Floats,
    groups: Sequence[Sequence[str]],
    thresholds: Floats,
    seed: int,
) -> tuple[Floats, Floats]:
    """The EVPPI and its standard error, by group and threshold. Both are NaN with too few draws.

    `effects` and `costs` have a row for each draw and a column for each strategy.
    """
    values, errors = np.full((2, len(groups), len(thresholds)), np.nan)
    possible = {i: g for i, g in enumerate(groups) if draws_needed(len(g)) <= len(costs)}
    if not possible:
        return values, errors
    drawn = {name: column[:_MOST_DRAWS] for name, column in drawn.items()}
    outcomes = np.hstack([_increments(a[:_MOST_DRAWS]) for a in (effects, costs)])
    sample = draw_parameters(model.with_sampling(SOBOL), SCRAMBLES * _POINTS, seed)
    distribution = {name: i for i, group in enumerate(model.uncertainty) for name in group.drawn}
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (SCRAMBLES * _RESAMPLES, len(outcomes)))
    with threadpool_limits(1):  # The matrices are small, so BLAS's other threads would only spin.
        terms = Terms(drawn, sample, distribution)
        chosen, residuals = terms.chosen(outcomes, possible.values())
        for i, names in possible.items():
            # An effect that was too small to be chosen is uncertain, and not known to be absent.
            used = list(dict.fromkeys([(), *chosen, *terms.alone(names, 1)]))
            expected = _expected(terms, used, names, outcomes, residuals, signs)
            values[i], errors[i] = expected.evppi(thresholds)
    return values, errors


@dataclass(frozen=True)
class _Expected:
    """Results given a group. The first axis holds the strategies' effects, and then their costs."""

    fitted: Floats
    """By outcome, scramble and point."""
    resampled: Floats
    """By outcome, scramble, resample of the residuals, and point."""
    separately: Floats
    """Like `fitted`, but with the other parameters averaged out over each scramble alone."""

    def evppi(self, thresholds: Floats) -> tuple[Floats, Floats]:
        """The error joins that of the regression and that of the large sample.

        Each is a root mean square about the estimate, and so includes the bias of taking a maximum.
        """
        value = _gain(self.fitted.reshape(len(self.fitted), -1), thresholds)
        by_scramble = _gain(self.separately, thresholds)
        sampling = ((by_scramble - value[:, None]) ** 2).mean(axis=1) / (SCRAMBLES - 1)
        moves = _gain(self.resampled, thresholds) - _gain(self.fitted[:, :, None], thresholds)
        return value, np.sqrt(sampling + (moves**2).mean(axis=(1, 2)))


def _expected(
    terms: Terms,
    used: list[Term],
    names: Sequence[str],
    outcomes: Floats,
    residuals: Floats,
    signs: Floats,
) -> _Expected:
    """Fit the terms, refit them by the wild bootstrap, and average out all but `names`."""
    design, sample = np.split(terms(used), [terms.draws])
    solver = np.linalg.pinv(design.T @ design, 1e-12, hermitian=True) @ design.T
    coefficients = solver @ outcomes

    known = {terms.distribution[name] for name in names}
    stays = np.array([terms.distributions(term) <= known for term in used])
    others = ~stays & np.array([len(terms.distributions(term)) == 1 for term in used])
    given, own = sample[:, stays], coefficients[stays]
    separately = _by_scramble(given @ own)
    inside = [term for term in used if {name for name, _ in term} <= set(names)]
    if len(inside) < stays.sum():  # Part of a joint distribution tells something of the rest.
        basis = terms([*inside, *terms.alone(names, 3), *terms.products(names[:4])])[terms.draws :]
        for scramble in range(SCRAMBLES):
            rows = slice(scramble, None, SCRAMBLES)
            separately[:, scramble] = _projected(given[rows] @ own, basis[rows]).T
        given = _projected(given, basis)
    separately += _by_scramble(sample[:, others] @ coefficients[others]).mean(2, keepdims=True)

    changes = np.array([signs @ (solver[stays] * column).T for column in residuals.T])
    refitted = own.T[:, None, None] + changes.reshape(len(changes), SCRAMBLES, _RESAMPLES, -1)
    resampled = refitted @ _by_scramble(given).swapaxes(0, 1)
    return _Expected(_by_scramble(given @ own), resampled, separately)


def _projected(columns: Floats, basis: Floats) -> Floats:
    return np.asarray(basis @ np.linalg.lstsq(basis, columns, 1e-8)[0])


def _increments(by_strategy: Floats) -> Floats:
    """Over the first strategy. One that varies only by rounding error is made constant."""
    increments = by_strategy - by_strategy[:, :1]
    constant = np.ptp(increments, axis=0) <= 1e-11 * np.abs(by_strategy).max()
    return np.where(constant, increments[:1], increments)


def _by_scramble(points: Floats) -> Floats:
    """From a row for each point of the large sample, to axes of column, scramble and point."""
    return np.ascontiguousarray(points.reshape(_POINTS, SCRAMBLES, -1).T)


def _gain(outcomes: Floats, thresholds: Floats) -> Floats:
    """At each threshold, the mean over points of the best net benefit, less the best mean.

    Net benefit is linear in the threshold. So a strategy that is best at every point for two
    thresholds is best between them too, and most thresholds need no work.
    """
    effects, costs = np.split(np.ascontiguousarray(outcomes), 2)
    mean_effects, mean_costs = effects.mean(axis=-1), costs.mean(axis=-1)
    gains = np.zeros((len(thresholds), *outcomes.shape[1:-1]))

    def unbeaten(i: int) -> set[int]:
        benefit = thresholds[i] * effects
        benefit -= costs
        best = benefit.max(axis=0)
        if always := {s for s, own in enumerate(benefit) if np.array_equal(own, best)}:
            return always
        gains[i] = best.mean(axis=-1) - (thresholds[i] * mean_effects - mean_costs).max(axis=0)
        return set()

    spans = [(0, unbeaten(0), len(thresholds) - 1, unbeaten(-1))]
    while spans:
        low, at_low, high, at_high = spans.pop()
        if high - low > 1 and not at_low & at_high:
            at_middle = unbeaten(middle := (low + high) // 2)
            spans += [(low, at_low, middle, at_middle), (middle, at_middle, high, at_high)]
    return np.maximum(gains, 0)
