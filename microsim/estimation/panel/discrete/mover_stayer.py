"""EM for a hidden Markov chain of movers and stayers, seen through imperfect and missing tests.

After Aron et al., Stat Med 2021 (doi 10.1002/sim.8977). The probability of a partial visit is the
sum over the complete results that agree with it. Tests are taken to be missing at random.
EM is sped up by squared extrapolation (SQUAREM), which is kept only when it gains.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from microsim.estimation.panel.discrete.data import Space, VisitGrid
from microsim.estimation.panel.records import MISSING
from microsim.estimation.panel.sequences import Passes, VisitOrder, forward_backward, viterbi
from microsim.numeric import Floats, Indices

TOLERANCE = 1e-3
"""A search has converged once `_WINDOW` rounds together gain less log-likelihood than this."""
_WINDOW = 10
_FLOOR = 1e-40
"""It keeps a vanishing probability from underflow, which is slow and cannot be undone."""


@dataclass(frozen=True, eq=False)
class Chain:
    """Holds a mover-stayer model's parameters. Each row of each array sums to 1."""

    start: Floats
    """It gives the probability of each hidden state at the first visit. Stayers are last."""
    moves: Floats
    """It gives the probability that a mover goes from each state to each in one step."""
    errors: tuple[Floats, ...]
    """They give P(result

    truth), as one matrix for each test or one for whole states.
    """

    @classmethod
    def of(cls, weights: list[Floats]) -> Chain:
        """Make a chain by scaling each row to sum to 1. The arrays are in the order of `arrays`."""
        start, moves, *errors = (w / w.sum(axis=-1, keepdims=True) for w in weights)
        return cls(start, moves, tuple(errors))

    @property
    def arrays(self) -> list[Floats]:
        return [self.start, self.moves, *self.errors]

    @property
    def transfer(self) -> Floats:
        """Give the transition matrix of the hidden states, in which stayers stay."""
        matrix = np.eye(len(self.start))
        matrix[: len(self.moves), : len(self.moves)] = self.moves
        return matrix

    @property
    def recording(self) -> Floats:
        """Give P(complete result

        true state), with a row for each true state.
        """
        return _independent(self.errors)

    def blend(self, other: Chain, share: float) -> Chain:
        """Mix two chains' probabilities, giving the `other` this share."""
        pairs = zip(self.arrays, other.arrays, strict=True)
        return Chain.of([(1 - share) * own + share * theirs for own, theirs in pairs])


@dataclass(frozen=True, eq=False)
class Climb:
    chain: Chain
    trace: list[float]
    """It holds the log-likelihood at the start and after each round."""
    converged: bool


class ResultPatterns:
    """Runs EM on histories of results, each of which stands for `weights` patients."""

    def __init__(self, space: Space, lengths: Indices, results: Indices, weights: Floats) -> None:
        self.space, self.layout = space, VisitOrder.of(lengths)
        self._weights = weights[self.layout.patient]
        radix = [size + 1 for size in space.shape]
        codes = np.ravel_multi_index(tuple(results[self.layout.rows].T - MISSING), radix)
        distinct, self._outcome = np.unique(codes, return_inverse=True)
        partial = np.stack(np.unravel_index(distinct, radix), axis=1)[:, None] + MISSING
        self._agrees = ((partial == space.levels) | (partial == MISSING)).all(axis=2).astype(float)
        # A missed visit would only echo the current misclassification, and so slow EM down.
        counted = self._weights * (codes != 0)
        pointers = np.arange(len(codes) + 1)
        self._by_outcome = sparse.csc_array((counted, self._outcome, pointers))
        self._emission = np.empty((len(codes), len(space.truth)))
        self._scratch = Passes.like(self._emission)

    def _outcomes(self, chain: Chain) -> Floats:
        """Give P(a visit's results

        hidden state), with a row for each distinct visit.
        """
        return np.asarray(self._agrees @ chain.recording[self.space.truth].T)

    def passes(self, chain: Chain) -> Passes:
        """Run the forward and backward passes, in arrays that the next call overwrites."""
        self._outcomes(chain).take(self._outcome, axis=0, out=self._emission, mode="clip")
        arrays = chain.start, chain.transfer, self._emission
        return forward_backward(self.layout, *arrays, self._scratch)

    def best_paths(self, chain: Chain) -> Indices:
        emission = self._outcomes(chain)[self._outcome]
        return viterbi(self.layout, chain.start, chain.transfer, emission)

    def improve(self, chain: Chain) -> tuple[float, Chain]:
        """Give the log-likelihood of `chain`, and the chain after one step of EM."""
        passes, space, first = self.passes(chain), self.space, self.layout.patients
        size, posterior, moves = len(space), passes.posterior, np.zeros_like(chain.transfer)
        for before, now, _ in self.layout.steps():
            np.multiply(passes.evidence[now], self._weights[now, None], out=self._emission[now])
            moves += passes.filtered[before].T @ self._emission[now]

        # Share each visit among the complete results that agree with it.
        shares = (self._by_outcome @ posterior) / np.maximum(self._outcomes(chain), 1e-300)
        recorded = np.zeros((size, size))
        np.add.at(recorded, space.truth, shares.T @ self._agrees)
        recorded *= chain.recording
        errors = [recorded]
        if len(chain.errors) > 1:
            errors = _by_test(space, recorded)
        start = self._weights[:first] @ posterior[:first]
        counts = [start, moves[:size, :size] * chain.moves, *errors]
        floored = [c + _FLOOR * (old > 0) for c, old in zip(counts, chain.arrays, strict=True)]
        return float(self._weights @ np.log(passes.scale)), Chain.of(floored)

    def climb(self, chain: Chain, max_rounds: int, tolerance: float = TOLERANCE) -> Climb:
        """Maximise by accelerated EM: two steps, an extrapolation along them, and a third step."""
        value, once = self.improve(chain)
        trace, reach = [value], 4.0
        for _ in range(max_rounds):
            halfway, twice = self.improve(once)
            leap, length = _extrapolate(chain, once, twice, reach)
            value, chain = self.improve(leap)
            if not value >= halfway:
                chain, reach = twice, max(1.0, length / 4)
            elif length == reach:
                reach *= 4
            value, once = self.improve(chain)
            trace.append(value)
            if len(trace) > _WINDOW and value - trace[-1 - _WINDOW] < tolerance:
                return Climb(chain, trace, True)
        return Climb(chain, trace, False)


def _independent(matrices: Sequence[Floats]) -> Floats:
    """Combine a matrix for each test into one between whole states: their Kronecker product."""
    whole = matrices[0]
    for matrix in matrices[1:]:
        size = len(whole) * len(matrix)
        whole = (whole[:, None, :, None] * matrix[:, None, :]).reshape(size, size)
    return whole


def _by_test(space: Space, whole: Floats) -> list[Floats]:
    """Sum a matrix between whole states into one between the levels of each test."""
    return [levels.T @ whole @ levels for levels in space.indicators]


def _extrapolate(chain: Chain, once: Chain, twice: Chain, reach: float) -> tuple[Chain, float]:
    """Leap along two steps of EM, and give the new chain and the leap's length, 1 to `reach`.

    It works on square roots, so that any leap lands on probabilities and a zero stays zero.
    """
    a, b, c = (
        np.sqrt(np.concatenate([x.ravel() for x in at.arrays])) for at in (chain, once, twice)
    )
    slope, bend = b - a, c - 2 * b + a
    length = float(np.clip(np.sqrt(slope @ slope / (bend @ bend + 1e-300)), 1, reach))
    leap = (a + 2 * length * slope + length**2 * bend) ** 2 + _FLOOR * (a > 0)
    parts = np.split(leap, np.cumsum([x.size for x in chain.arrays[:-1]]))
    return Chain.of([p.reshape(x.shape) for p, x in zip(parts, chain.arrays, strict=True)]), length


def distinct_histories(schedule: VisitGrid, multiplicity: Indices | None = None) -> ResultPatterns:
    """Keep each distinct history once, weighted by its number of patients.

    For a bootstrap, `multiplicity` says how often each patient was drawn.
    """
    histories = np.split(schedule.results, np.cumsum(schedule.lengths)[:-1])
    counts = np.ones(len(histories), dtype=int) if multiplicity is None else multiplicity
    totals = Counter[bytes]()
    for history, count in zip(histories, counts.tolist(), strict=True):
        if count:
            totals[history.tobytes()] += count
    tests = schedule.results.shape[1]
    kept = [np.frombuffer(key, dtype=np.intp).reshape(-1, tests) for key in totals]
    lengths, weights = np.array([len(k) for k in kept]), np.array([*totals.values()], dtype=float)
    return ResultPatterns(schedule.space, lengths, np.concatenate(kept), weights)


def starting_chain(space: Space, random: np.random.Generator | None = None) -> Chain:
    """Make a chain whose states tend to last, jittered by `random` if that is given.

    Every start has tests that are mostly right, which is what ties a hidden state to its name.
    """

    def jitter(weights: Floats) -> Floats:
        return weights if random is None else weights * random.gamma(2, 0.5, weights.shape)

    def mostly_same(size: int, share: float) -> Floats:
        return np.where(
            np.eye(size), share, jitter(np.full((size, size), (1 - share) / (size - 1)))
        )

    start = np.where(np.arange(len(space.truth)) < len(space), 0.75 / len(space), 0.25)
    moves = _independent([mostly_same(size, 0.7) for size in space.shape])
    errors = [mostly_same(size, 0.9) for size in space.shape]
    if space.spec.misclassification == "per_test":
        allowed = _by_test(space, space.recordable.astype(float))
        errors = [matrix * (possible > 0) for matrix, possible in zip(errors, allowed, strict=True)]
    else:
        errors = [_independent(errors) * space.recordable]
    return Chain.of([jitter(start), jitter(moves), *errors])
