"""The likelihood of a hidden Markov model in continuous time, and its exact gradient.

    q_rs(z) = exp(a_rs + b_rs z)                 the intensity from r to s
    e_rs(z) / e_rr(z) = exp(c_rs + d_rs z)       true state r is seen as s

Covariates hold from the visit that opens an interval. An interval contributes P(t) = exp(Q t),
or the sum over k of P_rk(t) q_kD if it ends in a death D at a known time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from microsim.estimation.panel.continuous.data import Panel
from microsim.estimation.panel.exponential import Exponentials
from microsim.estimation.panel.sequences import Passes, forward_backward, viterbi
from microsim.numeric import Floats, Indices

_LARGEST_LOG_RATE = 40.0


@dataclass(frozen=True, eq=False)
class Regression:
    """Lays out linear predictors, each of an intercept and the standardised covariates."""

    free: NDArray[np.bool_]
    """It marks, by predictor and term, the coefficients that are estimated."""
    fixed: Floats
    part: slice
    """The free coefficients are this slice of the parameters."""

    def coefficients(self, parameters: Floats) -> Floats:
        """Give the matrix of all coefficients, free and fixed, by predictor and term."""
        values = self.fixed.copy()
        values[self.free] = parameters[self.part]
        return values


class PanelLikelihood:
    """A hidden Markov model's likelihood: call it for the log-likelihood and its gradient."""

    def __init__(self, panel: Panel) -> None:
        self.panel, self.structure, self.layout = panel, panel.structure, panel.layout
        spec, rows, first = panel.spec, self.layout.rows, self.layout.patients
        opening = panel.covariates[~panel.records.last]
        self.centre, self.width = opening.mean(axis=0), opening.std(axis=0)

        def acting(columns: list[str]) -> list[bool]:
            return [True, *(term.column in columns for term in panel.terms)]

        own = spec.transition_covariates
        moves = self.structure.transitions
        free = np.array([acting(spec.covariates + own.get(r, {}).get(s, [])) for r, s in moves])
        self.rates = Regression(free, np.zeros(free.shape), slice(0, free.sum()))
        free = np.zeros((len(panel.mistakes), free.shape[1]), dtype=bool)
        fixed = np.zeros(free.shape)
        for index, (state, _, known) in enumerate(panel.mistakes):
            if known is None:
                free[index] = acting(spec.misclassification_covariates)
            else:
                right = 1 - sum(p or 0 for r, _, p in panel.mistakes if r == state)
                fixed[index, 0] = np.log(known / right)
        start = self.rates.part.stop
        self.errors = Regression(free, fixed, slice(start, start + free.sum()))
        self.truth, self.shown = (np.array([m[i] for m in panel.mistakes], int) for i in (0, 1))
        self.openers: Indices = np.flatnonzero(panel.possible[panel.records.first].any(axis=0))
        """These first states have estimated probabilities, as odds against the first listed."""
        if panel.conditional or panel.given_initial is not None:
            self.openers = self.openers[:0]

        design = self.design(panel.covariates[rows])
        before = self.layout.previous
        self._gaps = panel.records.time[rows[first:]] - panel.records.time[rows[before]]
        self._rate_patterns, self._rate_of = _patterns(design[before], self.rates)
        self._error_patterns, error_of = _patterns(design, self.errors)
        # Visits that cannot be misclassified read an extra matrix, the identity.
        error_of[panel.faultless[rows]] = len(self._error_patterns)
        self._outcome = error_of * len(panel.labels) + panel.seen[rows]
        self._by_outcome = _adder(
            self._outcome, (len(self._error_patterns) + 1) * len(panel.labels)
        )
        self._scratch: Passes | None = None
        self._timed = np.flatnonzero(panel.timed[rows[first:]])
        self._by_pattern = _adder(self._rate_of[self._timed], len(self._rate_patterns))

    def design(self, covariates: Floats) -> Floats:
        """Standardise rows of covariates, and put a column of 1 before them."""
        return np.column_stack([np.ones(len(covariates)), (covariates - self.centre) / self.width])

    def intensities(self, parameters: Floats, design: Floats) -> Floats:
        """Give the intensity of each transition (columns) for each row of `design`."""
        logs = design @ self.rates.coefficients(parameters).T
        return np.asarray(np.exp(np.minimum(logs, _LARGEST_LOG_RATE)))

    def misclassification(self, parameters: Floats, design: Floats) -> Floats:
        """Give P(seen state

        true state), by row of `design`, true state and seen state.
        """
        diagonal = np.where(np.eye(len(self.structure)), 0, -np.inf)
        logits = np.tile(diagonal, (len(design), 1, 1))
        logits[:, self.truth, self.shown] = design @ self.errors.coefficients(parameters).T
        return np.asarray(special.softmax(logits, axis=2))

    def initial(self, parameters: Floats) -> Floats:
        """Give the probability of each first true state. All are 1 if it is taken as given."""
        if self.panel.given_initial is not None:
            return self.panel.given_initial
        shares = np.full(len(self.structure), float(self.panel.conditional))
        if self.openers.size:
            shares[self.openers] = special.softmax([0, *parameters[self.errors.part.stop :]])
        return shares

    def passes(self, parameters: Floats) -> tuple[Passes, Indices]:
        """Give the states' probabilities and the most probable paths, in the layout's order."""
        chain = self._chain(parameters)[0]
        return forward_backward(self.layout, *chain), viterbi(self.layout, *chain)

    def _chain(
        self, parameters: Floats
    ) -> tuple[tuple[Floats, Floats, Floats], Floats, Floats, Exponentials, Floats]:
        """Give the chain's initial, transfer and emission arrays, and what the gradient needs.

        That is the intensities and misclassification matrices of each covariate pattern, the
        exponentials, and P(t) of the intervals that end at an exact time.
        """
        size = len(self.structure)
        rates = self.intensities(parameters, self._rate_patterns)
        exponentials = Exponentials(self.structure.generator(rates), self._rate_of, self._gaps)
        transfer = exponentials.values
        survived = transfer[self._timed]
        entering = self.structure.off_diagonal(rates[self._rate_of[self._timed]])
        transfer[self._timed] = survived @ entering
        errors = self.misclassification(parameters, self._error_patterns)
        outcomes = self.panel.meanings @ np.concatenate([errors, [np.eye(size)]]).mT
        emission = outcomes.reshape(-1, size).take(self._outcome, axis=0)
        return (self.initial(parameters), transfer, emission), rates, errors, exponentials, survived

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        chain, rates, errors, exponentials, survived = self._chain(parameters)
        passes = self._scratch = forward_backward(self.layout, *chain, self._scratch)
        first, size = self.layout.patients, len(self.structure)
        source, target = self.structure.source, self.structure.target

        # Each by_x is the gradient of the log-likelihood with respect to x.
        opening = passes.filtered.take(self.layout.previous, axis=0)
        by_transfer = np.einsum("ni,nj->nij", opening, passes.evidence[first:])
        by_timed = by_transfer[self._timed]
        by_rate = self._by_pattern @ (survived.mT @ by_timed)[:, source, target]
        entering = self.structure.off_diagonal(rates[self._rate_of[self._timed]])
        by_transfer[self._timed] = by_timed @ entering.mT
        by_generator = exponentials.pull_back(by_transfer)
        by_rate += by_generator[:, source, target] - by_generator[:, source, source]

        by_outcome = self._by_outcome @ (passes.predicted * passes.backward / passes.scale[:, None])
        by_error = by_outcome.reshape(len(errors) + 1, -1, size)[:-1].mT @ self.panel.meanings
        by_logit = errors * (by_error - (errors * by_error).sum(axis=2, keepdims=True))

        by_initial = chain[0] * (passes.evidence[:first].sum(axis=0) - first)
        gradient = [
            ((by_rate * rates).T @ self._rate_patterns)[self.rates.free],
            (by_logit[:, self.truth, self.shown].T @ self._error_patterns)[self.errors.free],
            by_initial[self.openers[1:]],
        ]
        return float(np.log(passes.scale).sum()), np.concatenate(gradient)

    def guess(self) -> tuple[Floats, Floats]:
        """Give starting values, from the crude rates, and a rough 1 / se of each."""
        records, size = self.panel.records, len(self.structure)
        shares = self.panel.meanings / self.panel.meanings.sum(axis=1, keepdims=True)
        states, later = shares[self.panel.seen], np.flatnonzero(~records.first)
        gaps = records.time[later] - records.time[later - 1]
        moves = (states[later - 1].T @ states[later])[self.structure.source, self.structure.target]
        exposure = (gaps @ states[later - 1] + gaps.mean() * size)[self.structure.source]
        rates, errors = np.zeros(self.rates.free.shape), np.zeros(self.errors.free.shape)
        rates[:, 0], errors[:, 0] = np.log((moves + 1) / exposure), special.logit(0.05)
        opening = states[records.first].sum(axis=0)[self.openers] + 1
        start = [
            rates[self.rates.free],
            errors[self.errors.free],
            np.log(opening[1:] / opening[:1]),
        ]
        events = [
            np.repeat(moves, self.rates.free.sum(axis=1)) / 2,
            np.repeat(0.02 * states.sum(axis=0)[self.truth], self.errors.free.sum(axis=1)),
            opening[1:] / 2,
        ]
        return np.concatenate(start), np.sqrt(np.concatenate(events) + 1)


def _patterns(design: Floats, regression: Regression) -> tuple[Floats, Indices]:
    """Give the design's rows that differ in what `regression` reads, and which each row is."""
    read = regression.free.sum(axis=0) > 0
    read[0] = True
    which = np.zeros(len(design), dtype=np.intp)
    for column in design.T[read]:
        levels, codes = np.unique(column, return_inverse=True)
        _, examples, which = np.unique(
            which * len(levels) + codes, return_index=True, return_inverse=True
        )
    return design[examples], which


def _adder(groups: Indices, count: int) -> sparse.csc_array:
    """Build the sparse matrix that sums rows into `count` groups, given each row's group."""
    rows = len(groups)
    return sparse.csc_array((np.ones(rows), groups, np.arange(rows + 1)), shape=(count, rows))
