"""How well the targets pin each parameter down, if they do at all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from microsim.analyses.calibration.objective import Objective
from microsim.analyses.calibration.search import Best
from microsim.numeric import Z95, Floats

IDENTIFIED = ("identified", "one_sided", "at_bound")
_CLEAR_OF_NOISE = 3.0
"""A slope, or a combination of slopes, counts as real if it is over this many times its noise."""
_LEAST_NOISE = 0.005
"""A slope's noise is at least this share of it, which differences across a wide step lose even with
no Monte Carlo error."""
_TRIES = 6


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Intervals and covariance of the estimates, on the scale of 0 to 1 between the bounds."""

    status: tuple[str, ...]
    """For each parameter, one of `IDENTIFIED`, or no_effect, confounded or too_weak."""
    lower: Floats
    upper: Floats
    covariance: Floats
    """The inverse of the information matrix. It is NaN for the parameters that are not
    identified."""
    rank: int
    """The number of independent combinations of the parameters that the targets determine."""


def uncertainty(objective: Objective, best: Best) -> Uncertainty:
    """Judge which parameters the targets identify, and find their profile likelihood intervals."""
    # Noise makes any Jacobian look of full rank. A second seed shows how much of it is noise.
    first, second = (objective.slopes(best.point, best.steps, other) for other in (False, True))
    jacobian = (first + second) / 2
    length = np.linalg.norm(jacobian, axis=0)
    noise = np.maximum(np.linalg.norm(first - second, axis=0) / 2, _LEAST_NOISE * length)
    felt = length > 0
    # In units of each slope's noise, a direction is real if its singular value is well above 1.
    units = np.where(felt, noise, 1)
    left, singular, directions = np.linalg.svd(jacobian / units, full_matrices=False)
    real = singular > _CLEAR_OF_NOISE
    left, singular, directions = left[:, real], singular[real], directions[real]
    clean = (left * singular) @ directions * units
    inverse = (directions.T / singular**2) @ directions / np.outer(units, units)

    status, lower, upper = [], np.zeros(len(length)), np.ones(len(length))
    for index, at in enumerate(best.point):
        if length[index] <= _CLEAR_OF_NOISE * noise[index]:
            status.append("too_weak" if felt[index] else "no_effect")
        elif _rank(np.delete(jacobian / units, index, axis=1)) == real.sum():
            status.append("confounded")  # The others can do all that it does.
        else:
            path = inverse[index] / np.sqrt(inverse[index, index])
            lower[index], upper[index] = (
                _limit(objective, best.point, clean, index, sign * path) for sign in (-1, 1)
            )
            open_sides = int(lower[index] == 0) + int(upper[index] == 1)
            on_edge = open_sides == 1 and min(at, 1 - at) < 1e-4
            status.append(
                "at_bound" if on_edge else ("identified", "one_sided", "too_weak")[open_sides]
            )
    known = np.isin(status, IDENTIFIED)
    covariance = np.where(np.outer(known, known), inverse, np.nan)
    return Uncertainty(tuple(status), lower, upper, covariance, int(real.sum()))


def _rank(slopes: Floats) -> int:
    """Return how many directions are real, among slopes that are in units of their noise."""
    return int(np.sum(np.linalg.svd(slopes, compute_uv=False) > _CLEAR_OF_NOISE))


def _limit(
    objective: Objective, point: Floats, jacobian: Floats, index: int, path: Floats
) -> float:
    """Return the point at which one parameter's profile deviance has risen by 1.96^2.

    It is 0 or 1 if the bound comes first. `path` moves the parameter by a standard error, and the
    others as they would follow it. At each point tried they are fitted again, to first order, which
    needs no further run.
    """
    edge, least = float(path[index] > 0), objective.deviance(point)
    furthest = (edge - point[index]) / path[index]
    others = np.arange(len(point)) != index

    def root_of_rise(distance: float) -> float:
        moved = np.clip(point + distance * path, 0, 1)
        deviance = objective.deviance(moved)
        if others.any():
            room = -moved[others], 1 - moved[others]
            refit = optimize.lsq_linear(jacobian[:, others], -objective.at(moved), room, "bvls")
            deviance = 2 * refit.cost
        return float(np.sqrt(max(deviance - least, 0)))

    # The root of the rise is nearly straight, so a few secant steps find the limit.
    inside, outside, distance = (0.0, 0.0), None, min(Z95, furthest)
    for _ in range(_TRIES):
        rise = root_of_rise(distance)
        if rise < Z95 and distance >= furthest:
            return edge
        if rise < Z95:
            inside = distance, rise
        else:
            outside = distance, rise
        (near, low), (far, high) = (inside, outside) if outside else ((0.0, 0.0), inside)
        distance = near + (far - near) * (Z95 - low) / max(high - low, 1e-9)
        distance = min(distance, furthest)
        if abs(rise - Z95) < 0.03:
            break
    return edge if distance >= furthest else float(point[index] + distance * path[index])
