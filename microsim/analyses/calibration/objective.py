"""How badly the model fits its targets at a point, always on the same random numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from microsim.analyses.calibration.likelihood import Likelihood
from microsim.analyses.calibration.space import ParameterSpace
from microsim.errors import InputError, Place, Problem
from microsim.numeric import Floats
from microsim.runs.evaluation import naming_the_values
from microsim.runs.parallel import in_parallel
from microsim.runs.plan import Plan
from microsim.runs.runner import Runner


@contextmanager
def blaming_the_bounds() -> Iterator[None]:
    """Add to any `InputError` that it came from values which calibration tried."""
    try:
        yield
    except InputError as error:
        cause = "the model fails at values that the search tried"
        remedy = "Narrow the bounds to values that the model allows."
        raise InputError(Problem(Place(item="bounds"), cause, remedy), *error.problems) from None


def _residuals(likelihood: Likelihood, plan: Plan, values: dict[str, float]) -> Floats:
    with naming_the_values(values):
        residuals = likelihood.at(values, plan, Runner(jobs=1))[1]
        likelihood.require_defined(residuals)
    return np.asarray(residuals[0])


@dataclass
class Objective:
    """Gives the residuals at points of the unit cube, and never runs the same point twice."""

    likelihood: Likelihood
    space: ParameterSpace
    plan: Plan
    jobs: int | None
    on_run: Callable[[int], None]
    known: dict[tuple[bytes, bool], Floats] = field(default_factory=dict)
    """The residuals that have been found, by the point's bytes and whether it had the other
    seed."""

    def residuals(self, points: Sequence[Floats], other_seed: bool = False) -> list[Floats]:
        """Return the residuals at each point, run in parallel.

        `other_seed` takes other patients.
        """
        keys = [(point.tobytes(), other_seed) for point in points]
        new = {key: point for key, point in zip(keys, points, strict=True) if key not in self.known}
        batch = [self.space.settings(point) for point in new.values()]
        plan = replace(self.plan, seed=self.plan.seed ^ other_seed)
        work = partial(_residuals, self.likelihood, plan)
        with blaming_the_bounds():
            results = list(in_parallel(work, batch, len(batch), self.jobs))
        self.known.update(zip(new, results, strict=True))
        self.on_run(len(self.known))
        return [self.known[key] for key in keys]

    def at(self, point: Floats) -> Floats:
        return self.residuals([point])[0]

    def deviance(self, point: Floats) -> float:
        """Return the sum of the squared residuals at a point."""
        return float(np.sum(self.at(point) ** 2))

    def slopes(self, point: Floats, steps: Floats, other_seed: bool = False) -> Floats:
        """Return the Jacobian of the residuals, with a row for each figure.

        It takes central differences across `steps` either way, as far as the bounds allow.
        """
        ups, downs = (np.clip(point + sign * np.diag(steps), 0, 1) for sign in (1, -1))
        sides = np.array(self.residuals([*ups, *downs], other_seed)).reshape(2, len(point), -1)
        return np.asarray((sides[0] - sides[1]).T / np.diag(ups - downs))
