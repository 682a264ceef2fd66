"""Climb a log-likelihood by Newton's method, and tell a maximum from a ridge or a slope."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from microsim.errors import listing
from microsim.numeric import Floats

_LONGEST_STEP = 3.0
_WIDEST_ERROR = 200.0
"""Parameters are scaled so that 1 is a large change, so this error means no information."""
FLAT = 1e-2
"""A curvature that is smaller than this, either way, means a standard error above 10."""


class NotConverged(ArithmeticError):
    """The data do not determine a model's estimates. The message says why."""


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where Newton's method stopped, and whether that is a maximum of the likelihood."""

    point: Floats
    value: float
    """It is the log-likelihood at `point`."""
    information: Floats
    """It is the observed information at `point`: minus the log-likelihood's Hessian."""
    level: bool
    """Whether the gradient vanished, with no direction in which the surface curves upwards."""

    @property
    def converged(self) -> bool:
        """Whether the surface is level here, and the data determine every parameter."""
        return self.level and np.linalg.eigvalsh(self.information)[0] > _WIDEST_ERROR**-2

    def covariance(self, names: Sequence[str]) -> Floats:
        """Invert the information, or raise `NotConverged` with the undetermined `names`."""
        if self.converged:
            return np.linalg.inv(self.information).astype(float)
        if not np.isfinite(self.information).all():
            raise NotConverged("the likelihood cannot be computed near its highest point")
        weakest = np.abs(np.linalg.eigh(self.information)[1][:, 0])
        loose = [name for name, w in zip(names, weakest, strict=True) if w > weakest.max() / 2]
        raise NotConverged(f"the data do not determine {listing(loose)}")


def climb(
    value: Callable[[Floats], float],
    slopes: Callable[[Floats], tuple[Floats, Floats]],
    start: Floats,
    iterations: int = 100,
    *,
    tolerance: float = 1e-10,
    least_curvature: float = 1e-10,
) -> Maximum:
    """Maximise the log-likelihood `value` in at most `iterations` Newton steps from `start`.

    `slopes` gives the gradient g and the observed information I at a point. The search ends when
    g' I^-1 g, which is twice the gain that a step promises, is below `tolerance`. No eigenvalue of
    I is taken as smaller than `least_curvature`, which should be above its rounding error.
    """
    point, height = start, value(start)
    for steps_left in range(iterations, -1, -1):
        gradient, information = slopes(point)
        if not (np.isfinite(information).all() and np.isfinite(gradient).all()):
            break
        # Where the surface curves upwards, the size of the curvature still gives a way up.
        curvatures, axes = np.linalg.eigh(information)
        step = axes @ (gradient @ axes / np.maximum(np.abs(curvatures), least_curvature))
        promised, saddle = gradient @ step, curvatures[0] < -FLAT
        if promised < tolerance:
            if not saddle:
                return Maximum(point, height, information, bool(np.isfinite(height)))
            step = axes[:, 0] / 2  # No slope leads off a saddle, but either side is higher.
        if not steps_left:
            break
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        for _ in range(30):
            if height < (reached := value(point + step)) < np.inf:
                break
            if promised < 1e-6 and not saddle:  # What is left to gain is lost in rounding.
                return Maximum(point, height, information, True)
            step /= 2
        else:
            break
        point, height = point + step, reached
    return Maximum(point, height, information, False)
