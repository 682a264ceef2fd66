"""Inverse probability weights for a treatment that was not randomised, and their balance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from microsim.errors import InputError, Place, Problem, listing
from microsim.estimation.newton import NotConverged, climb
from microsim.estimation.survival.design import Design
from microsim.numeric import Floats

BALANCE = ["covariate", "arm", "mean", "weighted_mean", "difference", "weighted_difference"]
_IMBALANCE, _HEAVY = 0.1, 20


@dataclass(frozen=True, eq=False)
class Propensity:
    """Holds a multinomial logistic model of the arm.

    Its `design` has a row for each patient, and its `by` is the arm.
    """

    design: Design
    weights: Floats
    """A patient's weight is their arm's share of all patients, over their own chance of it."""
    scores: Floats
    """Each row is one patient's gradient of the model's log-likelihood."""

    @classmethod
    def fitted(cls, design: Design) -> Propensity:
        """Fit the model. Raises `InputError` if some patients have no chance of some arm."""
        arms, values = design.indicators, design.matrix
        columns = np.column_stack([np.ones(len(arms)), (values - values.mean(0)) / values.std(0)])

        def logs(point: Floats) -> Floats:
            """Give each patient's log probability of each arm."""
            odds = np.pad(columns @ point.reshape(-1, columns.shape[1]).T, ((0, 0), (1, 0)))
            return np.asarray(scipy.special.log_softmax(odds, axis=1))

        def spread(by_arm: Floats) -> Floats:
            """Multiply each patient's terms by their value for each arm but the first."""
            return (by_arm[:, 1:, None] * columns[:, None]).reshape(len(arms), -1)

        def slopes(point: Floats) -> tuple[Floats, Floats]:
            chances = np.exp(logs(point))
            own = scipy.linalg.block_diag(*((columns.T * p) @ columns for p in chances.T[1:]))
            return spread(arms - chances).sum(axis=0), own - spread(chances).T @ spread(chances)

        names = [term for _ in design.levels[1:] for term in ("the arms' shares", *design.terms)]
        maximum = climb(lambda point: np.sum(arms * logs(point)), slopes, np.zeros(len(names)))
        try:
            maximum.covariance(names)
        except NotConverged as failure:
            cause = f"some kinds of patient never had one of the arms, so {failure}"
            remedy = "Keep only patients who could have had any arm (--where), or merge categories."
            raise InputError.at(Place(item="--propensity"), cause, remedy) from None
        chances = np.exp(logs(maximum.point))
        weights = arms @ arms.mean(axis=0) / np.sum(arms * chances, axis=1)
        return cls(design, weights, spread(arms - chances))

    @property
    def balance(self) -> pd.DataFrame:
        """Give each term's mean in each arm, and its difference from the first arm's.

        Both come before and after weighting. Differences are in standard deviations: the root of
        the mean of the arms' unweighted variances.
        """
        design, rows = self.design, []
        groups = [design.strata == index for index in range(len(design.levels))]
        for term, values in zip(design.terms, design.matrix.T, strict=True):
            spread = np.sqrt(np.mean([values[own].var() for own in groups]))
            means = np.array(
                [
                    [values[own].mean(), np.average(values[own], weights=self.weights[own])]
                    for own in groups
                ]
            )
            figures = np.hstack([means, (means - means[0]) / spread])
            rows += [(term, arm, *own) for arm, own in zip(design.levels, figures, strict=True)]
        return pd.DataFrame(rows, columns=BALANCE)

    def warnings(self) -> list[Problem]:
        """Warn of covariates that still differ, and of a patient who counts for many."""
        place, found, table = Place(item="--propensity"), [], self.balance
        if len(terms := table["covariate"][table["weighted_difference"].abs() > _IMBALANCE]):
            cause = (
                f"after weighting, the arms still differ in {listing(terms.unique())} by over "
                f"{_IMBALANCE} standard deviations"
            )
            found.append(Problem(place, cause, "See balance.csv. Add those to --covariates too."))
        if (heaviest := self.weights.max()) > _HEAVY:
            cause = f"one patient counts for {heaviest:,.0f}, as few like them had their arm"
            found.append(Problem(place, cause, "Keep only patients who could have had any arm."))
        return found
