"""Find the point of greatest likelihood.

A simulation's result is a step function of its parameters: a patient crosses a time or does not.
So slopes are taken across wide steps, and the search stops at changes too small to matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from microsim.analyses.calibration.objective import Objective
from microsim.numeric import Floats

_PULL = 0.1
"""Each parameter gets a further residual of this times its distance from its original point. That
settles what the targets leave open, and adds at most 0.01 to the deviance for each."""
_NEGLIGIBLE = 0.01
"""The search stops when it could lower the deviance by less than this, which a move of a tenth of a
standard error would."""
_MOST_TRIES = 40


@dataclass(frozen=True, eq=False)
class Best:
    """The best point that a search found in the unit cube, and whether the search converged."""

    point: Floats
    steps: Floats
    """The step in each parameter across which to take slopes at that point."""
    converged: bool


def search(objective: Objective) -> Best:
    """Maximise the likelihood from the original values, and from a better start if one is found."""
    space = objective.space
    origin, count = space.point(space.original), len(space.names)
    best = _descend(objective, origin, origin)
    if (deviance := objective.deviance(best.point)) < 1:
        return best  # Deviance is never negative, so no other point is much better.
    spread = list(qmc.Sobol(count, seed=0).random_base2(int(np.ceil(np.log2(8 * count)))))
    objective.residuals(spread)
    rival, free = min(spread, key=objective.deviance), max(len(objective.at(origin)) - count, 0)
    poor = deviance > free + 3 * np.sqrt(2 * free) + 1
    if poor or objective.deviance(rival) < deviance:
        second = _descend(objective, rival, origin)
        if objective.deviance(second.point) < deviance - 10 * _NEGLIGIBLE:
            return second
    return best


def _descend(objective: Objective, start: Floats, origin: Floats) -> Best:
    """Minimise the deviance from `start` by bounded least squares, with a pull towards `origin`."""
    steps = _steps(objective, start)
    pull, path = _PULL * np.eye(len(start)), list[Floats]()

    class Settled(Exception):
        pass

    def residuals(point: Floats) -> Floats:
        return np.append(objective.at(point), _PULL * (point - origin))

    def slopes(point: Floats) -> Floats:
        nonlocal steps
        path.append(point.copy())
        steps = _steps(objective, point)
        jacobian = np.vstack([objective.slopes(point, steps), pull])
        if _gain_left(jacobian, residuals(point), point) < _NEGLIGIBLE:
            raise Settled
        return jacobian

    try:
        # Counted from 1, because the first trust region is as wide as the start is far from 0.
        found = optimize.least_squares(
            lambda x: residuals(x - 1),
            start + 1,
            lambda x: slopes(x - 1),
            bounds=(1, 2),
            method="dogbox",
            xtol=1e-5,
            ftol=None,
            max_nfev=_MOST_TRIES,
        )
    except Settled:
        return Best(path[-1], steps, True)
    return Best(found.x - 1, steps, found.status > 0)


def _gain_left(jacobian: Floats, residuals: Floats, point: Floats) -> float:
    """Return how far the best step within the bounds would lower the deviance, were all linear."""
    step = optimize.lsq_linear(jacobian, -residuals, (-point, 1 - point), method="bvls")
    return float(np.sum(residuals**2) - 2 * step.cost)


def _steps(objective: Objective, point: Floats) -> Floats:
    """Return the steps across which to take slopes at a point, in units of the cube.

    Each is about a tenth of the parameter's value, and at most a fifth of its range. One that is
    not on the log scale has a least step too, since its value may be 0.
    """
    space = objective.space
    tenth = np.where(space.logged, 0.1, 0.1 * np.abs(space.values(point))) / space.span
    least = np.where(space.lower == 0, 0.002, np.where(space.logged, 0, 0.02))
    return np.clip(tenth, least, 0.2)
