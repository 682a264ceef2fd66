"""Fit the parameters by maximum likelihood, and put the result in a table and in words."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from microsim.analyses.calibration.likelihood import Likelihood
from microsim.analyses.calibration.objective import Objective
from microsim.analyses.calibration.search import search
from microsim.analyses.calibration.space import ParameterSpace
from microsim.analyses.calibration.uncertainty import IDENTIFIED, uncertainty
from microsim.errors import Place, Problem, listing
from microsim.model.ir.streams import INDEPENDENT
from microsim.numeric import Floats
from microsim.runs.choice import engines_for
from microsim.runs.options import RunOptions
from microsim.runs.plan import MANY_RUNS, Plan, plan_run, run_settings

_LEAST_PATIENTS, _MOST_PATIENTS, _PER_OBSERVED = 50_000, 200_000, 20
"""A trial simulates 20 patients for each one in the largest observed cohort, but from 50,000 to
200,000 in all."""
_DOUBTS = {
    "no_effect": (
        "the targets do not depend on {}",
        "It keeps its value. Choose targets that it affects, and check that no strategy sets it.",
    ),
    "confounded": (
        "the targets cannot identify {}: other combinations of values fit as well",
        "Add targets, or calibrate fewer parameters.",
    ),
    "too_weak": (
        "the targets cannot identify {}: any value between the bounds may fit",
        "Add targets or simulated patients, or widen the bounds.",
    ),
    "at_bound": ("the best value of {} is on a bound", "Widen the bounds, or review the model."),
    "one_sided": (
        "the 95% interval of {} reaches a bound",
        "On that side, the interval is limited by your bound and not by the data.",
    ),
}


@dataclass(frozen=True, eq=False)
class CalibrationFit:
    """Maximum likelihood estimates and their 95% limits, in the parameters' own units."""

    space: ParameterSpace
    targets: tuple[str, ...]
    estimates: Floats
    lower: Floats
    upper: Floats
    status: tuple[str, ...]
    covariance: Floats
    """The estimates' covariance. It is of the logarithm of each parameter that is
    `space.logged`."""
    deviance_before: float
    deviance: float
    df: int
    """The number of figures, less the number of combinations of parameters that they determine."""
    converged: bool
    runs: int

    @property
    def table(self) -> pd.DataFrame:
        """A row for each parameter, as `Calibration.estimates` describes."""
        known = np.isin(self.status, IDENTIFIED)
        se = np.sqrt(np.diag(self.covariance)) * np.where(self.space.logged, self.estimates, 1)
        return pd.DataFrame(
            {
                "parameter": self.space.names,
                "original": self.space.original,
                "estimate": self.estimates,
                "se": se,
                "lower": np.where(known, self.lower, np.nan),
                "upper": np.where(known, self.upper, np.nan),
                "lower_bound": self.space.lower,
                "upper_bound": self.space.upper,
                "identified": known,
                "status": self.status,
            }
        )

    @property
    def warnings(self) -> list[Problem]:
        doubts = []
        for status, (cause, remedy) in _DOUBTS.items():
            if names := np.compress(np.equal(self.status, status), self.space.names).tolist():
                doubts.append((cause.format(listing(names, 30)), remedy))
        if not self.converged:
            doubts.append(("the search stopped before it converged", "Try narrower bounds."))
        if special.chdtrc(max(self.df, 1), self.deviance) < 0.01:
            cause = f"even the best values fit badly (deviance {self.deviance:,.1f}, df {self.df})"
            doubts.append(
                (cause, "The intervals assume a model that fits, so do not rely on them.")
            )
        return [Problem(Place(), *doubt) for doubt in doubts]


def plan_calibration(likelihood: Likelihood, options: RunOptions) -> Plan:
    """Return the one plan that serves every trial of the parameters.

    Unless the user gave a size, or only SimPy can run the model, it has enough patients for Monte
    Carlo error to be small beside the targets' own.
    """
    model = likelihood.model
    # The gain from Sobol points is an estimate, which would move the objective from trial to trial.
    settings = run_settings(model, {**options, "sampling": INDEPENDENT})
    engine = engines_for(model, options.get("engine"), prefer_exact=True)[-1]
    if engine.is_quick and not (options.get("patients") or options.get("replications")):
        sizes = [steps.followed[0] for _, steps in likelihood.cohorts]
        # The patients behind a measure's figures are seldom known, and its events may be rare.
        largest = np.inf if likelihood.measured or likelihood.functions else max(sizes)
        wanted = np.clip(_PER_OBSERVED * largest, _LEAST_PATIENTS, _MOST_PATIENTS)
        replications = max(settings.replications, math.ceil(wanted / settings.patients))
        settings = settings.model_copy(update={"replications": replications})
    return plan_run(
        model,
        settings,
        options.get("engine"),
        repeats=MANY_RUNS,
        prefer_exact=True,
        progress=options.get("progress"),
    )


def fit_parameters(
    likelihood: Likelihood,
    space: ParameterSpace,
    plan: Plan,
    jobs: int | None,
    on_run: Callable[[int], None],
) -> CalibrationFit:
    """Find the best values and their uncertainty. `on_run` is told the number of runs so far.

    A parameter that has no effect keeps its original value.
    """
    objective = Objective(likelihood, space, plan, jobs, on_run)
    origin, best = space.point(space.original), search(objective)
    known = uncertainty(objective, best)
    idle = np.array(known.status) == "no_effect"
    # On a plateau a parameter has no effect nearby, though its original value may have had one.
    kept = np.where(idle, origin, best.point)
    idle &= objective.deviance(kept) <= objective.deviance(best.point) + 1e-6
    status = [
        "too_weak" if s == "no_effect" and not i else s
        for s, i in zip(known.status, idle, strict=True)
    ]
    return CalibrationFit(
        space=space,
        targets=likelihood.names,
        estimates=np.where(idle, space.original, space.values(best.point)),
        lower=space.values(known.lower),
        upper=space.values(known.upper),
        status=tuple(status),
        covariance=known.covariance * np.outer(space.span, space.span),
        deviance_before=objective.deviance(origin),
        deviance=objective.deviance(best.point),
        df=len(objective.at(origin)) - known.rank,
        converged=best.converged,
        runs=len(objective.known),
    )
