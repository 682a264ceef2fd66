"""Maximise a log-likelihood that has a gradient, prove it, and carry its errors onward.

Parameters are logs and logits, with covariates standardised, so one scale suits them all.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import optimize, special

from microsim.numeric import Z95, Floats

Objective: TypeAlias = Callable[[Floats], tuple[float, Floats]]
Link: TypeAlias = Literal["identity", "log", "logit"]

_GAIN = 1e-7
"""At a maximum, a Newton step promises less log-likelihood than this."""
_FLAT = 1e-2
"""Less information than this, a standard error above 10, does not identify a direction."""
_LEAST_INFORMATION = 1e-6
_REACH = 30.0
_NEWTON_STEPS = 25


@dataclass(frozen=True, eq=False)
class PanelMaximum:
    point: Floats
    log_likelihood: float
    converged: bool
    information: Floats
    directions: Floats
    """With `information`, the eigenvalues and vectors of minus the Hessian."""

    @property
    def flat(self) -> Floats:
        return self.directions[:, self.information < _FLAT]

    def spread(self, function: Callable[[Floats], Floats]) -> Floats:
        """S such that S S' is the covariance of `function`, by the delta method.

        A value that the data do not identify has a row of NaN, as all do without convergence.
        """
        slopes = _jacobian(function, self.point) @ self.directions
        spread = slopes / np.sqrt(np.maximum(self.information, _LEAST_INFORMATION))
        adrift = (spread[:, self.information < _FLAT] ** 2).sum(axis=1) > (slopes**2).sum(axis=1)
        spread[adrift | (not self.converged)] = np.nan
        return np.asarray(spread)

    @np.errstate(all="ignore")
    def intervals(self, function: Callable[[Floats], Floats], link: Link) -> pd.DataFrame:
        """Estimate, standard error and a 95% interval that is symmetric on the `link` scale."""
        value = function(self.point).ravel()
        se = np.linalg.norm(self.spread(function), axis=1)
        if link == "identity":
            limits = [value + z * se for z in (-Z95, Z95)]
        elif link == "log":
            limits = [value * np.exp(z * se / value) for z in (-Z95, Z95)]
        else:
            value = value.clip(0, 1)
            slope = value * (1 - value)
            limits = [special.expit(special.logit(value) + z * se / slope) for z in (-Z95, Z95)]
        certain = (se == 0) | ((link == "logit") & (value > 1 - 1e-12) & (se == se))
        lower, upper = (np.where(certain, value, limit) for limit in limits)
        return pd.DataFrame({"estimate": value, "se": se, "lower": lower, "upper": upper})


@np.errstate(all="ignore")
def maximise(
    objective: Objective, starts: Sequence[Floats], scale: Floats, max_iterations: int
) -> PanelMaximum:
    """The best maximum over the starts. `scale`, a guess at 1 / se, only saves iterations."""

    def descend(scaled: Floats) -> tuple[float, Floats]:
        value, gradient = objective(scaled / scale)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return -value, -gradient / scale
        return 1e30, np.zeros_like(scaled)

    def climb(start: Floats) -> tuple[float, Floats, int]:
        bounds = optimize.Bounds((starts[0] - _REACH) * scale, (starts[0] + _REACH) * scale)
        options = {"maxiter": max_iterations, "maxcor": 50, "ftol": 1e-15, "gtol": 3e-5}
        found = optimize.minimize(
            descend, start * scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return -found.fun, found.x / scale, min(_NEWTON_STEPS, max_iterations - found.nit)

    best = _polish(objective, *max(map(climb, starts), key=lambda found: found[0])[1:])
    if best.flat.size:
        # Near a rate of 0 the slope in its log vanishes, even if the maximum is elsewhere.
        value, *again = climb(best.point - best.flat @ best.flat.T @ (best.point - starts[0]))
        if value > best.log_likelihood + 1e-5:
            return _polish(objective, *again)  # type: ignore[arg-type]
    return best


def _polish(objective: Objective, point: Floats, steps: int) -> PanelMaximum:
    """Newton steps until none is worth taking. Only this decides whether a fit has converged."""
    while True:
        value, gradient = objective(point)
        hessian = _jacobian(lambda at: objective(at)[1], point)
        sound = bool(np.isfinite(hessian).all() and np.isfinite(value))
        information, directions = np.linalg.eigh(-np.nan_to_num(hessian + hessian.T) / 2)
        slopes = gradient @ directions
        lengths = slopes / np.maximum(np.abs(information), _LEAST_INFORMATION)
        saddle = information < -_FLAT
        converged = sound and slopes @ lengths / 2 < _GAIN and not saddle.any()
        found = PanelMaximum(point, value, bool(converged), information, directions)
        if converged or not sound or steps <= 0:
            return found
        lengths[saddle] += np.copysign(0.5, lengths[saddle])
        step = directions @ lengths.clip(-2, 2)
        trials = (point + step / 2**halvings for halvings in range(20))
        better = next((trial for trial in trials if objective(trial)[0] > value), None)
        if better is None:
            return found
        point, steps = better, steps - 1


def _jacobian(function: Callable[[Floats], Floats], point: Floats, step: float = 1e-5) -> Floats:
    shifts = np.eye(len(point)) * step
    columns = [(function(point + shift) - function(point - shift)).ravel() for shift in shifts]
    return np.stack(columns, axis=1) / (2 * step)


def scattered(start: Floats, width: Floats | float, count: int, seed: int) -> list[Floats]:
    """`start`, and random points around it."""
    noise = np.random.default_rng(seed).normal(size=(count - 1, len(start)))
    return [start, *(start + width * noise)]
