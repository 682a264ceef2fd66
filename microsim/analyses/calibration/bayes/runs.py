"""Run the model at batches of values, with enough patients, and keep what has been run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from microsim.analyses.calibration.likelihood import Likelihood
from microsim.analyses.calibration.objective import blaming_the_bounds
from microsim.errors import InputError, Place
from microsim.numeric import Floats
from microsim.runs.plan import Plan
from microsim.runs.runner import Runner
from microsim.runs.subtotal import GroupSums, Subtotal

FEWEST_PATIENTS, MOST_PATIENTS = 2_000, 200_000
_REPEATS = 60
MOST_NOISE, _MOST_NOISE_IN_ALL = 0.2, 1.0
"""The Monte Carlo variance allowed in any one combination of the residuals, and in all together.

The first widens no interval by more than a tenth. The second keeps the standard deviation of the
log-likelihood near 1, above which noise spoils the weights (Pitt and others, 2012).
"""


@dataclass
class Runs:
    """Runs the model at batches of parameter values, and keeps each batch in any checkpoint.

    Every row has new patients. The noisy likelihood is then unbiased for one in which each figure's
    variance includes the Monte Carlo variance, so noise widens the posterior and does not move it.
    With `plan.same_patients`, all rows share their patients and that variance is added outright.
    """

    likelihood: Likelihood
    names: Sequence[str]
    plan: Plan
    runner: Runner
    count: int = 0
    """The number of rows that have been run."""
    stored: dict[range, Subtotal] = field(default_factory=dict)
    """The batches that were run before an interruption, which the sampler will ask for again."""

    def __call__(self, values: Floats) -> Floats:
        """Return an array by row of `values`, then prediction (0) or residual (1), then figure.

        Raises `InputError` if a batch that was stored does not match what is now asked or found.
        """
        span = range(self.count, self.count + len(values))
        stored = self.stored.pop(span, None)
        # The first batch is run again, since no checksum covers a user's functions.
        found = stored.batches.sums if stored and span.start else self._run(values)
        kept = Subtotal(GroupSums(0, values), batches=GroupSums(0, found))
        if stored and not _alike(stored, kept):
            cause = "the run cannot be resumed, because it now tries or finds other values"
            raise InputError.at(Place(item="resume"), cause, "Leave out --resume to start again.")
        if self.runner.checkpoint and not stored:
            self.runner.checkpoint.keep(self.plan, span, kept)
        self.count = span.stop
        return found

    def _run(self, values: Floats) -> Floats:
        plan = replace(self.plan, draws=len(values))
        if not plan.same_patients:
            seed = np.random.SeedSequence([plan.seed, self.count]).generate_state(1, np.uint64)
            plan = replace(plan, seed=int(seed[0]))
        columns = dict(zip(self.names, np.ascontiguousarray(values.T), strict=True))
        with blaming_the_bounds():
            found = self.likelihood.at(columns, plan, self.runner, shrunk=plan.same_patients)
        return found.swapaxes(0, 1)

    def noise(self, values: Floats) -> Floats:
        """Return the residuals' Monte Carlo variances along their principal axes, at one point.

        They come from 60 runs there, and are infinite if fewer than two of those are defined.
        """
        residuals = self(np.tile(values, (_REPEATS, 1)))[:, 1]
        if len(residuals := residuals[np.isfinite(residuals).all(axis=1)]) < 2:
            return np.array([np.inf])
        return np.linalg.eigvalsh(np.atleast_2d(np.cov(residuals.T))).clip(0)

    def choose_size(self, values: Floats, is_stated: bool) -> float:
        """Size the runs by the noise at these values, and return the patients that they need.

        A size that `is_stated` is kept. If the runs have under half of the patients needed, they
        all get the same patients, unless patients interact.
        """
        plan, interacts = self.plan, self.likelihood.model.common.interacts
        size, noise = plan.patients * plan.replications, self.noise(values)
        needed = size * max(noise.max() / MOST_NOISE, noise.sum() / _MOST_NOISE_IN_ALL)
        if not is_stated:
            size = int(np.clip(float(f"{needed:.2g}"), FEWEST_PATIENTS, MOST_PATIENTS))
            if interacts:  # The patients of a replication are a part of the model.
                plan = replace(plan, replications=math.ceil(size / plan.patients))
            else:
                plan = replace(plan, patients=size, replications=1)
        self.plan = replace(plan, same_patients=bool(needed > 2 * size and not interacts))
        return float(needed)


def _alike(a: Subtotal, b: Subtotal) -> bool:
    pairs = (a.groups.sums, b.groups.sums), (a.batches.sums, b.batches.sums)
    return all(
        x.shape == y.shape and np.allclose(x, y, rtol=1e-7, atol=0, equal_nan=True)
        for x, y in pairs
    )


def deviances(found: Floats) -> Floats:
    """Return the sum of each row's squared residuals, which is infinite if one is not defined."""
    total = np.sum(found[:, 1] ** 2, axis=1)
    return np.where(np.isfinite(total), total, np.inf)
