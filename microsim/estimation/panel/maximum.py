"""Maximise a log-likelihood that has a gradient but no Hessian, and give errors at its maximum.

Parameters are logs and logits, with covariates standardised, so one scale suits them all.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import optimize, special

from microsim.estimation.newton import FLAT, Maximum, climb
from microsim.numeric import Z95, Floats

Objective: TypeAlias = Callable[[Floats], tuple[float, Floats]]
Link: TypeAlias = Literal["identity", "log", "logit"]

_GAIN = 1e-7
"""At a maximum, a Newton step promises less log-likelihood than this."""
_LEAST_INFORMATION = 1e-6
"""The Hessian is found by differences, so a smaller curvature than this may be only rounding."""
_REACH = 30.0
_NEWTON_STEPS = 25


class PanelMaximum(Maximum):
    """A maximum at which some parameters may be unidentified, and the others keep their errors."""

    @property
    def converged(self) -> bool:
        return self.level

    @cached_property
    def _axes(self) -> tuple[Floats, Floats]:
        """Give the information's eigenvalues, and its eigenvectors as columns."""
        curvatures, directions = np.linalg.eigh(np.nan_to_num(self.information))
        return curvatures, directions

    @property
    def flat(self) -> Floats:
        """Give the directions that the data do not identify, as orthonormal columns."""
        curvatures, directions = self._axes
        return directions[:, curvatures < FLAT]

    def spread(self, function: Callable[[Floats], Floats]) -> Floats:
        """Give a matrix S such that S S' is the covariance of `function`, by the delta method.

        A value that the data do not identify has a row of NaN, as all do without convergence.
        """
        curvatures, directions = self._axes
        slopes = _jacobian(function, self.point) @ directions
        spread = slopes / np.sqrt(np.maximum(curvatures, _LEAST_INFORMATION))
        adrift = (spread[:, curvatures < FLAT] ** 2).sum(axis=1) > (slopes**2).sum(axis=1)
        spread[adrift | (not self.converged)] = np.nan
        return np.asarray(spread)

    @np.errstate(all="ignore")
    def intervals(self, function: Callable[[Floats], Floats], link: Link) -> pd.DataFrame:
        """Tabulate the estimate, se, lower and upper of each value of `function`, flattened.

        The 95% interval is symmetric on the `link` scale.
        """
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
    """Find the highest maximum that a search from any of `starts` reaches.

    `objective` gives the log-likelihood and its gradient. L-BFGS comes near a maximum cheaply, and
    Newton's method then decides whether the fit has converged. `scale` is a guess at 1 / se for
    each parameter, which only saves iterations.
    """

    def descend(scaled: Floats) -> tuple[float, Floats]:
        value, gradient = objective(scaled / scale)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return -value, -gradient / scale
        return 1e30, np.zeros_like(scaled)

    def approach(start: Floats) -> tuple[float, Floats, int]:
        """Give the log-likelihood and point that L-BFGS reaches, and the Newton steps left."""
        bounds = optimize.Bounds((starts[0] - _REACH) * scale, (starts[0] + _REACH) * scale)
        options = {"maxiter": max_iterations, "maxcor": 50, "ftol": 1e-15, "gtol": 3e-5}
        found = optimize.minimize(
            descend, start * scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return -found.fun, found.x / scale, min(_NEWTON_STEPS, max_iterations - found.nit)

    def slopes(point: Floats) -> tuple[Floats, Floats]:
        hessian = _jacobian(lambda at: objective(at)[1], point)
        return objective(point)[1], -(hessian + hessian.T) / 2

    def finish(point: Floats, steps: int) -> PanelMaximum:
        limits = {"tolerance": 2 * _GAIN, "least_curvature": _LEAST_INFORMATION}
        found = climb(lambda at: objective(at)[0], slopes, point, max(steps, 0), **limits)
        return PanelMaximum(**vars(found))

    best = finish(*max(map(approach, starts), key=lambda found: found[0])[1:])
    if best.flat.size:
        # Near a rate of 0 the slope in its log vanishes, even if the maximum is elsewhere.
        restart = best.point - best.flat @ best.flat.T @ (best.point - starts[0])
        value, point, steps = approach(restart)
        if value > best.value + 1e-5:
            return finish(point, steps)
    return best


def _jacobian(function: Callable[[Floats], Floats], point: Floats, step: float = 1e-5) -> Floats:
    """Differentiate the flattened `function` by central differences, a column a parameter."""
    shifts = np.eye(len(point)) * step
    columns = [(function(point + shift) - function(point - shift)).ravel() for shift in shifts]
    return np.stack(columns, axis=1) / (2 * step)


def scattered(start: Floats, width: Floats | float, count: int, seed: int) -> list[Floats]:
    """Give `count` starting points: `start`, and others normal around it with sd `width`."""
    noise = np.random.default_rng(seed).normal(size=(count - 1, len(start)))
    return [start, *(start + width * noise)]
