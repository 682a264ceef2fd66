"""P = exp(Q t) for many intervals at once, and the gradient of any function of them.

By uniformisation: with a rate u at least that of leaving any state and R = I + Q / u,
P = sum over n of Poisson(n; u t) R^n. No term is negative, so small probabilities keep their
digits, and repeated eigenvalues are no special case. Intervals that share a Q share its powers.
An interval with u t above 1 is halved until it is not, and its P squared as many times.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from microsim.numeric import Floats, Indices

_TERMS = 15
"""The series has this many terms, and one more for each state.

With u t at most 1, the first term left out is under 1 / 17!.
"""


class Exponentials:
    """Computes `values[i]`, the matrix exponential of generators[which[i]] x times[i]."""

    def __init__(self, generators: Floats, which: Indices, times: Floats) -> None:
        count, size, _ = generators.shape
        terms = _TERMS + size
        self._rate = np.maximum(-np.einsum("gii->gi", generators).min(axis=1), 1e-100)
        self._jump = generators / self._rate[:, None, None] + np.eye(size)
        self._powers = np.empty((terms, count, size, size))
        self._powers[0] = np.eye(size)
        for n in range(1, terms):
            np.matmul(self._powers[n - 1], self._jump, out=self._powers[n])

        jumps = self._rate[which] * times
        halvings = np.maximum(np.frexp(jumps)[1], 0)
        jumps = np.ldexp(jumps, -halvings)
        poisson = np.empty((terms, len(times)))
        poisson[0] = np.exp(-jumps)
        for n in range(1, terms):
            np.multiply(poisson[n - 1], jumps / n, out=poisson[n])
        columns = which.astype(np.int32)[:, None] + np.arange(terms, dtype=np.int32) * count
        self._weights = sparse.csr_array(
            (poisson.T.ravel(), columns.ravel(), np.arange(len(times) + 1, dtype=np.int32) * terms),
            shape=(len(times), terms * count),
        )
        flat = self._weights @ self._powers.reshape(-1, size * size)
        self.values: Floats = flat.reshape(-1, size, size)

        self._squared: list[tuple[Indices, Floats]] = []
        for done in range(halvings.max(initial=0)):
            rows = np.flatnonzero(halvings > done)
            self._squared.append((rows, half := self.values[rows]))
            self.values[rows] = half @ half

    def pull_back(self, gradient: Floats) -> Floats:
        """Turn a function's gradient in `values` into its gradient in `generators`.

        The argument is overwritten.
        """
        for rows, half in reversed(self._squared):
            outer = gradient[rows]
            gradient[rows] = outer @ half.mT + half.mT @ outer
        by_power = self._weights.T @ gradient.reshape(len(gradient), -1)
        by_power = by_power.reshape(self._powers.shape)
        by_jump, back = np.zeros_like(self._jump), self._jump.mT.copy()
        for n in range(len(by_power) - 1, 0, -1):
            by_jump += self._powers[n - 1].mT @ by_power[n]
            by_power[n - 1] += by_power[n] @ back
        return np.asarray(by_jump / self._rate[:, None, None])


def transition_matrices(generators: Floats, times: Floats) -> Floats:
    """Give exp(Q t) in an array indexed by generator, time, state left and state reached."""
    count = len(generators)
    which = np.repeat(np.arange(count), len(times))
    values = Exponentials(generators, which, np.tile(times, count)).values
    return values.reshape(count, len(times), *generators.shape[1:])
