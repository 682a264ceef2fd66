"""The integral over a patient's gamma frailty, and its derivatives.

A patient has a frailty Z with mean 1 and variance theta. In each group g of transitions, their
hazards are multiplied by Z to the power p_g. With d_g events and a cumulative hazard H_g at Z = 1,
the frailty adds log E[product of Z^(p_g d_g) exp(-Z^p_g H_g)] to their log-likelihood.

The expectation is a trapezoidal sum over u = log Z. Its integrand is log-concave, so the nodes are
centred on its one peak, and spread out in the tails, which are long if the variance is large.
"""

from __future__ import annotations

import numpy as np
import scipy

from microsim.numeric import Floats

_STEP, _FIRST, _LAST = 0.35, -8.0, 8.5


class GammaFrailty:
    """Integrates over each patient's frailty, given their events and cumulative hazards.

    `events` (d_g) and `exposures` (H_g) have a row for each group and a column for each patient.
    The first group's power is 1, and `powers` holds those of the others.
    """

    def __init__(
        self, events: Floats, exposures: Floats, powers: Floats, log_variance: float
    ) -> None:
        self._events, self._exposures = events[..., None], exposures[..., None]
        self._powers = powers = np.append(1.0, powers)[:, None, None]
        self._shape = shape = np.exp(-log_variance)
        self._tilt = (powers * self._events).sum(axis=0)
        # A negative power cuts the integrand off on the left, where the nodes are far apart.
        step = _STEP / max(1, np.abs(powers).max() / 1.5) / (2 if powers.min() < 0 else 1)
        x = np.arange(_FIRST, _LAST, step)
        left, right = np.exp(-x - 2.5), np.exp(x - 6)
        peak, width = self._peak()
        self._u = u = np.minimum(peak + width * (x - left + right), 50)
        self._raised = np.exp(np.minimum(powers * u, 300))
        self._prior = 1 + u - self._raised[0]
        logs = shape * self._prior + self._tilt * u - (self._exposures * self._raised).sum(axis=0)
        highest = logs.max(axis=1, keepdims=True)
        masses = np.exp(logs - highest) * (1 + left + right)
        total = masses.sum(axis=1, keepdims=True)
        self._posterior = masses / total
        constant = shape * (np.log(shape) - 1) - scipy.special.gammaln(shape)
        self.log_likelihood: Floats = (highest + np.log(total * width * step) + constant)[:, 0]
        """It is what the frailty adds to each patient's log-likelihood."""

    def _peak(self) -> tuple[Floats, Floats]:
        """Find the log frailty at which each patient's integrand peaks, and the peak's width."""
        shape, powers, exposures = self._shape, self._powers, self._exposures
        u = np.log((shape + self._events[0]) / (shape + exposures[0]))
        for _ in range(50):
            terms = powers * exposures * np.exp(powers * u)
            bend = shape * np.exp(u) + (powers * terms).sum(axis=0)
            step = (self._tilt - shape * np.expm1(u) - terms.sum(axis=0)) / bend
            u = u + step.clip(-1, 1)
            if not np.abs(step).max() > 1e-3:
                break
        return u, np.minimum(bend**-0.5, 1)

    def slopes(self) -> tuple[Floats, Floats]:
        """Give the first and second derivatives of each patient's `log_likelihood`.

        They are taken in each group's exposure, then each fitted power, and last the log variance.
        Each is the posterior mean of the derivative at a known frailty, and the second derivatives
        also have the covariance of the first (Louis's identity).
        """
        shape, u, raised, groups = self._shape, self._u, self._raised, len(self._powers)
        used = raised[1:] * self._exposures[1:]
        of_variance = -shape * (self._prior + np.log(shape) - scipy.special.digamma(shape))
        firsts = np.stack([*-raised, *(u * (self._events[1:] - used)), of_variance], axis=1)
        means = np.einsum("nmj,nj->nm", firsts, self._posterior)
        firsts -= means[..., None]
        seconds = (firsts * self._posterior[:, None]) @ firsts.swapaxes(1, 2)
        for group in range(1, groups):
            power, weights = groups + group - 1, self._posterior * u
            mixed = np.einsum("nj,nj->n", weights, raised[group])
            seconds[:, group, power] -= mixed
            seconds[:, power, group] -= mixed
            seconds[:, power, power] -= np.einsum("nj,nj->n", weights * u, used[group - 1])
        seconds[:, -1, -1] += shape - shape**2 * scipy.special.polygamma(1, shape) - means[:, -1]
        return means, seconds
