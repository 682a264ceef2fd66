"""Climb a log-likelihood by Newton's method, and tell a maximum from a ridge or a slope."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from microsim.errors import listing
from microsim.numeric import Floats

_LONGEST_STEP = 3.0
_WIDEST_ERROR = 200.0
"""Parameters are scaled so that 1 is a large change. An error this wide means no information."""


class NotConverged(ArithmeticError):
    """The data do not determine a model's estimates. The message says why."""


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where Newton's method stopped, and whether that is a maximum of the likelihood."""

    point: Floats
    value: float
    information: Floats
    level: bool
    """Whether the gradient vanished."""

    @property
    def converged(self) -> bool:
        return self.level and np.linalg.eigvalsh(self.information)[0] > _WIDEST_ERROR**-2

    def covariance(self, names: Sequence[str]) -> Floats:
        """The inverse of the information, or else an error that names what is undetermined."""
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
) -> Maximum:
    """Maximise a log-likelihood. `slopes` gives its gradient and observed information."""
    point, height = start, value(start)
    for _ in range(iterations):
        gradient, information = slopes(point)
        if not (np.isfinite(information).all() and np.isfinite(gradient).all()):
            break
        # Where the surface curves upwards, the size of the curvature still gives a way up.
        curvatures, axes = np.linalg.eigh(information)
        step = axes @ (gradient @ axes / np.maximum(np.abs(curvatures), 1e-10))
        promised = gradient @ step
        if promised < 1e-10:
            return Maximum(point, height, information, True)
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        for _ in range(30):
            if height < (reached := value(point + step)) < np.inf:
                break
            if promised < 1e-6:  # What is left to gain is lost in rounding.
                return Maximum(point, height, information, True)
            step /= 2
        else:
            break
        point, height = point + step, reached
    return Maximum(point, height, information, False)
