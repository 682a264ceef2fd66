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
"""A regression needs this many draws for each of its coefficients."""
_POINTS = 512
"""The number of points in each scramble of the large sample of the parameters."""
_RESAMPLES = 10
"""The number of bootstrap resamples for each scramble."""
_MOST_DRAWS = 50_000
"""The regression uses at most this many draws, to bound the memory."""


def opportunity_loss(net_benefit: Floats) -> Floats:
    """Return each draw's opportunity loss, whose mean is the value of perfect information.

    `net_benefit` is by draw and strategy. The loss is the draw's highest net benefit less that of
    the strategy which is best on average.
    """
    return np.asarray(net_benefit.max(axis=1) - net_benefit[:, net_benefit.mean(axis=0).argmax()])


def draws_needed(parameters: int) -> int:
    """Return the fewest draws that can fit even a straight line in each of so many parameters."""
    return DRAWS_A_TERM * (parameters + 1)


@dataclass(frozen=True)
class Estimate:
    """A value of information for one patient at each threshold. It is NaN with too few draws."""

    value: Floats
    deviations: Floats
    """A row for each threshold, of terms whose squares sum to the variance of the value. Estimates
    from one regression have matching terms, so subtracting them gives a paired error."""
    plain_error: Floats | float = np.nan
    """The standard error from the bootstrap and the scrambles alone. Unlike `error`, it makes no
    allowance for results too rare to have been drawn."""

    @property
    def error(self) -> Floats:
        """The standard error at each threshold."""
        return np.asarray(np.linalg.norm(self.deviations, axis=1))


class Regression(ABC):
    """Estimates values of information from `effects` and `costs`, each by draw and strategy.

    Its `outcomes` are each strategy's effect less the first's, and then the same for costs.
    """

    sample: Mapping[str, Floats]
    """Each parameter's values at the points where information is valued and studies are
    simulated."""

    def __init__(self, effects: Floats, costs: Floats) -> None:
        self.outcomes = np.hstack([_increments(a[:_MOST_DRAWS]) for a in (effects, costs)])

    def evppi(self, names: Sequence[str], thresholds: Floats) -> Estimate:
        """Return the value per patient of knowing these parameters exactly, at each threshold."""
        if len(self.outcomes) < draws_needed(len(names)):
            return Estimate(thresholds * np.nan, thresholds[:, None] * np.nan, thresholds * np.nan)
        with threadpool_limits(1):  # The matrices are small, so BLAS's other threads would spin.
            return self._valued(self._knowing(names), thresholds)[0]

    def evsi(self, names: Sequence[str], summaries: Floats, threshold: float) -> Estimate:
        """Return the value per patient of a study whose results depend only on `names`.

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
        """Return the outcomes at each point, averaged over what is independent of `names`."""

    @abstractmethod
    def _knowing(self, names: Sequence[str]) -> _Expected:
        """Return the outcomes that someone who knows only `names` would expect at each point."""

    def _valued(self, expected: _Expected, thresholds: Floats) -> tuple[Estimate, Floats]:
        """Return the value of learning these expected outcomes, and its bias at each threshold.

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
        """Return two amounts by which a jump in results, in 1 of the n draws, could move the value.

        No residual would show such a jump. If the information singles that draw out, it could add
        the gain that is reached once in n, over n. If not, it shifts a strategy's mean by up to the
        largest loss in any draw, over n. That second amount is multiplied by the share of points at
        which the information changes the decision.
        """
        draws = len(self.outcomes)
        gains, losses = (
            opportunity_loss(threshold * effects - costs)
            for effects, costs in (np.hsplit(both, 2) for both in (expected, self.outcomes))
        )
        return np.quantile(gains, 1 - 1 / draws) / draws, np.mean(gains > 0) * losses.max() / draws


class ModelRegression(Regression):
    """The regression for a model's draws, whose distributions can be sampled again."""

    def __init__(
        self,
        model: Model,
        drawn: Mapping[str, Floats],
        effects: Floats,
        costs: Floats,
        groups: Iterable[Sequence[str]],
        seed: int,
    ) -> None:
        """`drawn` holds each parameter's draws.

        Products of parameters are tried among the most influential, and within each of `groups`.
        """
        super().__init__(effects, costs)
        self.sample = draw_parameters(model.with_sampling(SOBOL), SCRAMBLES * _POINTS, seed)
        distribution = {n: i for i, group in enumerate(model.uncertainty) for n in group.drawn}
        drawn = {name: column[:_MOST_DRAWS] for name, column in drawn.items()}
        self._terms, self._seed = Terms(drawn, self.sample, distribution), seed
        self._groups = [names for names in groups if draws_needed(len(names)) <= len(costs)]

    @cached_property
    def _chosen(self) -> tuple[list[Term], Floats, Floats]:
        """The chosen terms, the residuals, and their signs in each bootstrap resample."""
        shape = SCRAMBLES * _RESAMPLES, len(self.outcomes)
        signs = np.random.default_rng(self._seed).choice([-1.0, 1.0], shape)
        return *self._terms.chosen(self.outcomes, self._groups), signs

    def _used(self, names: Sequence[str]) -> list[Term]:
        """Return the constant, the chosen terms, and a straight line in each of `names`."""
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
    """The regression for draws of unknown distributions, where any column may depend on another.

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
    """The expected outcomes at each point of the sample, as `columns @ coefficients`.

    The outcomes are the strategies' increments in effect, and then in cost.
    """

    columns: Floats
    """The value of each term, with a row for each point and a column for each term."""
    coefficients: Floats
    """The coefficients, with a row for each term and a column for each outcome."""
    refitted: Floats
    """The bootstrap's coefficients, by outcome, scramble, resample and term."""
    separately: Floats
    """The expected outcomes as each scramble alone would give them, by outcome, scramble and
    point."""
    others: Floats
    """The mean of the terms that were averaged out, by outcome and scramble. It would be 0 but for
    the error of the sample."""

    def regressed_on(self, basis: Floats) -> _Expected:
        """Return the outcomes to be expected given only the columns of `basis`.

        The rows of `basis` pass through the points once or more.
        """
        columns = np.tile(self.columns, (len(basis) // len(self.columns), 1))
        results = columns @ self.coefficients
        scrambles = (slice(number, None, SCRAMBLES) for number in range(SCRAMBLES))
        separately = np.stack([_projected(results[r], basis[r]).T for r in scrambles], axis=1)
        return replace(self, columns=_projected(columns, basis), separately=separately)


def _projected(columns: Floats, basis: Floats) -> Floats:
    """Return the fitted values from the least-squares regression of each column on `basis`."""
    return np.asarray(basis @ np.linalg.lstsq(basis, columns, 1e-8)[0])


def _increments(by_strategy: Floats) -> Floats:
    """Return each strategy's column less the first strategy's.

    An increment that varies between draws only by rounding error is made constant.
    """
    increments = by_strategy - by_strategy[:, :1]
    constant = np.ptp(increments, axis=0) <= 1e-11 * np.abs(by_strategy).max()
    return np.where(constant, increments[:1], increments)


def _by_scramble(points: Floats) -> Floats:
    """Rearrange an array with a row for each point into one by column, scramble and point.

    Point i belongs to scramble i % `SCRAMBLES`.
    """
    return np.ascontiguousarray(points.reshape(-1, SCRAMBLES, points.shape[1]).T)


def _gain(outcomes: Floats, thresholds: Floats) -> Floats:
    """Return, at each threshold, the mean over points of the best net benefit less the best mean.

    The first axis of `outcomes` holds the strategies' effects and then their costs, and the last
    the points. Any axes between are kept. Net benefit is linear in the threshold, so a strategy
    that is best at every point for two thresholds is best between them, where the gain is 0.
    """
    effects, costs = np.split(np.ascontiguousarray(outcomes), 2)
    mean_effects, mean_costs = effects.mean(axis=-1), costs.mean(axis=-1)
    gains = np.zeros((len(thresholds), *outcomes.shape[1:-1]))

    def unbeaten(i: int) -> set[int]:
        """Return the strategies that are best at every point. If none is, record the gain."""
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
