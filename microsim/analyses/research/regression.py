"""The regression that gives the EVPPI and the EVSI, with their standard errors.

First the results of the draws are regressed on all the parameters, which leaves out the noise of
simulated patients. A term that involves any distribution outside a group averages to 0, whatever is
learnt about the group. The remaining terms give the expected results at each point of a large
sample of the parameters, and so the EVPPI. Regressing those in turn on the summaries of a study
that is simulated at each point gives the EVSI (Strong, Oakley, Brennan and Breeze 2015).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from microsim.analyses.research.terms import Term, Terms, basis_in
from microsim.model import Model
from microsim.model.ir.streams import SOBOL
from microsim.numeric import Floats, t95
from microsim.runs.totals import SCRAMBLES, draw_parameters

DRAWS_A_TERM = 10
_POINTS = 512
"""In each scramble of the large sample of the parameters."""
_RESAMPLES = 10
"""Of the bootstrap, for each scramble."""
_MOST_DRAWS = 50_000
"""Later draws are left out, to bound the memory."""


def gain_from_knowing(net_benefit: Floats) -> Floats:
    """By draw, what is won by choosing the best strategy for it and not the best on average."""
    return np.asarray(net_benefit.max(axis=1) - net_benefit[:, net_benefit.mean(axis=0).argmax()])


def draws_needed(parameters: int) -> int:
    """The fewest draws with which to fit even a straight line in each of so many parameters."""
    return DRAWS_A_TERM * (parameters + 1)


@dataclass(frozen=True)
class Estimate:
    """A value of information for one patient at each threshold. It is NaN with too few draws."""

    value: Floats
    deviations: Floats
    """By threshold, the parts of the standard error. Estimates from one regression have matching
    parts, so the difference between two has the differences of these."""
    plain_error: Floats | float = np.nan
    """The error that the draws and the sample show, with no allowance for what they may hide."""

    @property
    def error(self) -> Floats:
        """The standard error at each threshold."""
        return np.asarray(np.linalg.norm(self.deviations, axis=1))


class Regression(ABC):
    """The value of information, from `effects` and `costs` by draw and strategy."""

    sample: Mapping[str, Floats]
    """The points at which information is valued, and studies are to be simulated."""

    def __init__(self, effects: Floats, costs: Floats) -> None:
        self.outcomes = np.hstack([_increments(a[:_MOST_DRAWS]) for a in (effects, costs)])

    def evppi(self, names: Sequence[str], thresholds: Floats) -> Estimate:
        """The value of knowing these parameters exactly."""
        if len(self.outcomes) < draws_needed(len(names)):
            return Estimate(thresholds * np.nan, thresholds[:, None] * np.nan, thresholds * np.nan)
        with threadpool_limits(1):  # The matrices are small, so BLAS's other threads would spin.
            return self._valued(self._knowing(names), thresholds)[0]

    def evsi(self, names: Sequence[str], summaries: Floats, threshold: float) -> Estimate:
        """The value of a study whose results depend on no parameters but `names`.

        `summaries` has a column for each result, and its rows pass through the `sample` once or
        more. The upward bias that the resamples and the scrambles show is subtracted.
        """
        thresholds = np.array([threshold])
        if len(self.outcomes) < draws_needed(len(names)):
            return self.evppi(names, thresholds)
        with threadpool_limits(1):
            known = self._before_study(names)
            effects, costs = np.hsplit(known.columns @ known.coefficients, 2)
            basis = basis_in(summaries, threshold * effects - costs)
            estimate, bias = self._valued(known.regressed_on(basis), thresholds)
        return replace(estimate, value=np.maximum(estimate.value - bias, 0))

    @abstractmethod
    def _before_study(self, names: Sequence[str]) -> _Expected:
        """The results at each point, with whatever is independent of `names` averaged out."""

    @abstractmethod
    def _knowing(self, names: Sequence[str]) -> _Expected:
        """The results to be expected at each point by someone who knows only `names`."""

    def _valued(self, expected: _Expected, thresholds: Floats) -> tuple[Estimate, Floats]:
        """The estimate, and its bias at each threshold.

        The error has three sources: the regression on the draws, the sample of points, and results
        too rare to have been drawn. The first two are root mean squares about the estimate, and so
        include the bias of taking a maximum. The third is `_unseen`.
        """
        columns = _by_scramble(expected.columns)
        fitted = _by_scramble(results := expected.columns @ expected.coefficients)
        value = _gain(fitted.reshape(len(fitted), -1), thresholds)
        moves = _gain(expected.refitted @ columns.swapaxes(0, 1), thresholds)
        moves = (moves - _gain(fitted[:, :, None], thresholds)).reshape(len(thresholds), -1)
        spread = _gain(expected.separately + expected.others, thresholds) - value[:, None]
        unseen = np.zeros((len(thresholds), 2))
        for i in np.flatnonzero(value):
            unseen[i] = self._unseen(results, thresholds[i])
        shown = moves / np.sqrt(moves.shape[1]), spread / np.sqrt(SCRAMBLES * (SCRAMBLES - 1))
        # Few scrambles measure their spread roughly, which Student's t allows for.
        parts = shown[0], shown[1] * t95(SCRAMBLES - 1) / 2, unseen
        bias = moves.mean(axis=1) + spread.mean(axis=1) / (SCRAMBLES - 1)
        return Estimate(value, np.hstack(parts), np.linalg.norm(np.hstack(shown), axis=1)), bias

    def _unseen(self, expected: Floats, threshold: float) -> tuple[float, float]:
        """How far the value would move if results jumped, unseen by any residual, in 1 of n draws.

        If the information singles that draw out, it could add a gain that is reached once in n. If
        not, it shifts a strategy's mean, by up to the largest loss in any draw over n. That matters
        at the share of points where the information changes the decision.
        """
        draws = len(self.outcomes)
        gains, losses = (
            gain_from_knowing(threshold * effects - costs)
            for effects, costs in (np.hsplit(both, 2) for both in (expected, self.outcomes))
        )
        return np.quantile(gains, 1 - 1 / draws) / draws, np.mean(gains > 0) * losses.max() / draws


class ModelRegression(Regression):
    """For the draws of a model, whose distributions are known and can be sampled again."""

    def __init__(
        self,
        model: Model,
        drawn: Mapping[str, Floats],
        effects: Floats,
        costs: Floats,
        groups: Iterable[Sequence[str]],
        seed: int,
    ) -> None:
        """Products of parameters are tried within each of `groups`, besides the influential."""
        super().__init__(effects, costs)
        self.sample = draw_parameters(model.with_sampling(SOBOL), SCRAMBLES * _POINTS, seed)
        distribution = {n: i for i, group in enumerate(model.uncertainty) for n in group.drawn}
        drawn = {name: column[:_MOST_DRAWS] for name, column in drawn.items()}
        self._terms, self._seed = Terms(drawn, self.sample, distribution), seed
        self._groups = [names for names in groups if draws_needed(len(names)) <= len(costs)]

    @cached_property
    def _chosen(self) -> tuple[list[Term], Floats, Floats]:
        """The terms, the residuals, and their signs in each resample of the wild bootstrap."""
        shape = SCRAMBLES * _RESAMPLES, len(self.outcomes)
        signs = np.random.default_rng(self._seed).choice([-1.0, 1.0], shape)
        return *self._terms.chosen(self.outcomes, self._groups), signs

    def _used(self, names: Sequence[str]) -> list[Term]:
        # An effect that was too small to be chosen is uncertain, and not known to be absent.
        return list(dict.fromkeys([(), *self._chosen[0], *self._terms.alone(names, 1)]))

    def _before_study(self, names: Sequence[str]) -> _Expected:
        terms, used, (_, residuals, signs) = self._terms, self._used(names), self._chosen
        design, sample = np.split(terms(used), [terms.draws])
        solver = np.linalg.pinv(design.T @ design, 1e-12, hermitian=True) @ design.T
        coefficients = solver @ self.outcomes
        known = {terms.distribution[name] for name in names}
        stays = np.array([terms.distributions(term) <= known for term in used])
        others = ~stays & np.array([len(terms.distributions(term)) == 1 for term in used])
        columns, own = sample[:, stays], coefficients[stays]
        changes = np.array([signs @ (solver[stays] * column).T for column in residuals.T])
        return _Expected(
            columns,
            own,
            own.T[:, None, None] + changes.reshape(len(changes), SCRAMBLES, _RESAMPLES, -1),
            _by_scramble(columns @ own),
            _by_scramble(sample[:, others] @ coefficients[others]).mean(axis=2, keepdims=True),
        )

    def _knowing(self, names: Sequence[str]) -> _Expected:
        terms, expected = self._terms, self._before_study(names)
        inside = [term for term in self._used(names) if {name for name, _ in term} <= set(names)]
        if len(inside) == len(expected.coefficients):
            return expected
        # Part of a joint distribution tells something of the rest.
        basis = [*inside, *terms.alone(names, 3), *terms.products(names[:4])]
        return expected.regressed_on(terms(basis, slice(terms.draws, None)))


class TableRegression(Regression):
    """For draws whose distributions are unknown, so that any column may depend on any other.

    Nothing can then be averaged out, and the draws themselves are the sample.
    """

    def __init__(
        self, drawn: Mapping[str, Floats], effects: Floats, costs: Floats, seed: int
    ) -> None:
        # Rows are dealt into equal batches, which stand in for scrambles. A table may be sorted.
        rows = np.random.default_rng(seed).permutation(len(costs))[:_MOST_DRAWS]
        rows = rows[: len(rows) - len(rows) % SCRAMBLES]
        super().__init__(effects[rows], costs[rows])
        self.sample = {name: column[rows] for name, column in drawn.items()}

    def _before_study(self, names: Sequence[str]) -> _Expected:
        same = np.eye(self.outcomes.shape[1])
        separately = _by_scramble(self.outcomes)
        return _Expected(self.outcomes, same, same[:, None, None], separately, np.zeros(1))

    def _knowing(self, names: Sequence[str]) -> _Expected:
        known = np.column_stack([self.sample[name] for name in names])
        return self._before_study(names).regressed_on(basis_in(known, self.outcomes))


@dataclass(frozen=True)
class _Expected:
    """Expected results as a sum of terms. The outcomes are the strategies' effects, then costs."""

    columns: Floats
    """By point and term."""
    coefficients: Floats
    """By term and outcome."""
    refitted: Floats
    """The coefficients by outcome, scramble, resample of the residuals, and term."""
    separately: Floats
    """The results by outcome, scramble and point, as each scramble alone would give them."""
    others: Floats
    """By outcome and scramble, the error with which the other terms average to 0."""

    def regressed_on(self, basis: Floats) -> _Expected:
        """The results given only `basis`, whose rows pass through the points once or more."""
        columns = np.tile(self.columns, (len(basis) // len(self.columns), 1))
        results = columns @ self.coefficients
        scrambles = (slice(number, None, SCRAMBLES) for number in range(SCRAMBLES))
        separately = np.stack([_projected(results[r], basis[r]).T for r in scrambles], axis=1)
        return replace(self, columns=_projected(columns, basis), separately=separately)


def _projected(columns: Floats, basis: Floats) -> Floats:
    return np.asarray(basis @ np.linalg.lstsq(basis, columns, 1e-8)[0])


def _increments(by_strategy: Floats) -> Floats:
    """Over the first strategy. One that varies only by rounding error is made constant."""
    increments = by_strategy - by_strategy[:, :1]
    constant = np.ptp(increments, axis=0) <= 1e-11 * np.abs(by_strategy).max()
    return np.where(constant, increments[:1], increments)


def _by_scramble(points: Floats) -> Floats:
    """From a row for each point of the large sample, to axes of column, scramble and point."""
    return np.ascontiguousarray(points.reshape(-1, SCRAMBLES, points.shape[1]).T)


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
