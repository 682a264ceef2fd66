"""How badly the model fits its targets at a point, always on the same random numbers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import special

from microsim.analyses.calibration.space import ParameterSpace
from microsim.analyses.validation.choose import with_only_their_arms
from microsim.analyses.validation.predicted import Prediction, prediction
from microsim.errors import InputError, Place, Problem
from microsim.estimation.censoring import RiskIntervals, before
from microsim.model import Model
from microsim.model.observed import ObservedCohort
from microsim.numeric import Floats
from microsim.runs.evaluation import evaluate
from microsim.runs.plan import Plan
from microsim.runs.runner import Runner
from microsim.runs.tally import execute

Targets: TypeAlias = tuple[tuple[ObservedCohort, RiskIntervals], ...]


def _residuals(targets: Targets, model: Model, plan: Plan, runner: Runner) -> Floats:
    """Run the model, and give the `deviance_residuals` of all the targets end to end."""
    model = with_only_their_arms(replace(model, cohorts=tuple(cohort for cohort, _ in targets)))
    tally, parts = execute(model, plan, runner), []
    for cohort, steps in targets:
        predicted = prediction(model, tally, cohort)
        if np.isnan(predicted.size):
            cause = "no simulated patient is in the subgroup"
            raise InputError.at(cohort.place, cause, "Check it against the population.")
        parts.append(deviance_residuals(steps, predicted))
    return np.concatenate(parts)


def deviance_residuals(steps: RiskIntervals, predicted: Prediction) -> Floats:
    """A residual for each interval of follow-up, whose events are binomial given those at risk.

    Their squares sum to -2 log-likelihood, up to a constant. They are shrunk by the share of
    their variance that is Monte Carlo error, so that it widens the intervals of the estimates.
    """
    survival, used = predicted.survival(steps.times), steps.exposed > 0
    # An event that no simulated patient had is rare, not impossible.
    little = max(0.25 / predicted.size, 1e-12)
    risk = ((before(survival) - survival + little) / (before(survival) + 2 * little))[used]
    exposed, events = steps.exposed[used], steps.events[used]
    deviance = special.rel_entr(events, exposed * risk)
    deviance += special.rel_entr(np.maximum(exposed - events, 0), exposed * (1 - risk))
    inflation = 1 + steps.followed[used] / predicted.size
    return np.asarray(np.sign(events - exposed * risk) * np.sqrt(2 * deviance.clip(0) / inflation))


@dataclass
class Objective:
    """Runs the model at points, in parallel where it is asked for several, and at none twice."""

    model: Model
    space: ParameterSpace
    plan: Plan
    targets: Targets
    jobs: int | None
    on_run: Callable[[int], None]
    known: dict[tuple[bytes, bool], Floats] = field(default_factory=dict)

    def residuals(self, points: Sequence[Floats], other_seed: bool = False) -> list[Floats]:
        keys = [(point.tobytes(), other_seed) for point in points]
        new = {key: point for key, point in zip(keys, points, strict=True) if key not in self.known}
        batch = [self.space.settings(point) for point in new.values()]
        plan = replace(self.plan, seed=self.plan.seed ^ other_seed)
        runner = Runner(self.jobs if len(batch) > 1 else 1)
        try:
            results = list(
                evaluate(self.model, plan, batch, partial(_residuals, self.targets), runner)
            )
        except InputError as error:
            cause = "the model fails at values that the search tried"
            remedy = "Narrow the bounds to values that the model allows."
            raise InputError(
                Problem(Place(item="bounds"), cause, remedy), *error.problems
            ) from None
        self.known.update(zip(new, results, strict=True))
        self.on_run(len(self.known))
        return [self.known[key] for key in keys]

    def at(self, point: Floats) -> Floats:
        return self.residuals([point])[0]

    def deviance(self, point: Floats) -> float:
        return float(np.sum(self.at(point) ** 2))

    def slopes(self, point: Floats, steps: Floats, other_seed: bool = False) -> Floats:
        """The Jacobian, by differences across `steps` either way, as far as the bounds allow."""
        ups, downs = (np.clip(point + sign * np.diag(steps), 0, 1) for sign in (1, -1))
        sides = np.array(self.residuals([*ups, *downs], other_seed)).reshape(2, len(point), -1)
        return np.asarray((sides[0] - sides[1]).T / np.diag(ups - downs))
