"""The log-likelihood of a trial and an external cohort together.

Each stratum of the trial has the hazard h(t), and the external cohort has h(t) / r. Usually h is
the family's, so that its parameters are the trial's own and r is a nuisance that their covariance
allows for. But a multiple of a log-normal hazard, say, is not log-normal: a free r would then bend
the trial's curve to suit the larger cohort. There the family is the cohort's, and h is r times it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from microsim.estimation.survival.likelihood import Likelihood
from microsim.estimation.survival.sample import Sample
from microsim.hazards import Family
from microsim.hazards.forms import Form
from microsim.hazards.proportional import Proportional, ProportionalForm
from microsim.numeric import Floats, Numeric


def nuisances(form: Form, strata: int) -> int:
    """Count the ratios that are estimated beside the form's own parameters."""
    return 0 if isinstance(form, ProportionalForm) else strata


class JointLikelihood:
    """Gives the log-likelihood of a trial and an external cohort together.

    A point holds the trial's coefficients. Then it has a number z for each stratum, unless the
    hazard ratio r is one of the form's parameters.

    If r is estimated, log r = z. If it is stated, log r = mean + error z and z has a standard
    normal prior, which serves an error of 0 too.
    """

    def __init__(
        self,
        trial: Sample,
        external: Sample,
        log_ratio: tuple[float, float] | None,
        build: Callable[[Sequence[Numeric]], Family],
        form: Form,
    ) -> None:
        mean, error = log_ratio or (0.0, 1.0)
        size, acted_on, nuisance = len(form.parameters), form.acted_on, nuisances(form, 1)
        self._trial = Likelihood(trial, build, size, acted_on)

        def theirs(values: Sequence[Numeric]) -> Family:
            if not nuisance:
                return build([*values[:-1], 0.0])
            return Proportional(build(values[:-1]), np.exp(-mean - error * values[-1]))

        self._external = Likelihood(external, theirs, size + nuisance, acted_on)
        self._weights = trial.weight, trial.patients, external.weight
        strata, effects = len(trial.design.levels), len(trial.design.terms)
        self._own = strata * size + effects
        self._prior = np.append(
            np.zeros(self._own), np.full(nuisance * strata, log_ratio is not None)
        )
        # Each stratum borrows from the whole cohort, as it would if it were fitted alone.
        self._places = [
            np.r_[
                s * size : (s + 1) * size,
                self._own + s : self._own + s + nuisance,
                strata * size : self._own,
            ]
            for s in range(strata)
        ]

    def value(self, point: Floats) -> float:
        theirs = sum(self._external.value(point[places]) for places in self._places)
        prior = -np.sum(self._prior * point**2) / 2
        return self._trial.value(point[: self._own]) + theirs + float(prior)

    def slopes(self, point: Floats) -> tuple[Floats, Floats]:
        """Give the gradient and the observed information."""
        gradient, information = -self._prior * point, np.diag(self._prior)
        parts = [(self._trial, np.arange(self._own)), *((self._external, p) for p in self._places)]
        for likelihood, places in parts:
            own_gradient, own_information = likelihood.slopes(point[places])
            gradient[places] += own_gradient
            information[np.ix_(places, places)] += own_information
        return gradient, information

    def score_variance(self, point: Floats) -> Floats:
        """Give the sandwich's middle, counting a patient once however many strata borrow them."""
        weight, patients, counts = self._weights
        ours, theirs = self._scores(point)
        own = np.diag(self._prior) + _products(ours, weight**2 / patients)
        middle: Floats = own + _products(np.sum(theirs, axis=0), counts)
        return middle

    def value_counting_once(self, point: Floats) -> float:
        """Give the log-likelihood with the cohort's part averaged over strata, and not summed."""
        theirs = [self._external.value(point[places]) for places in self._places]
        return self.value(point) - float(np.sum(theirs) - np.mean(theirs))

    def repeated_parameters(self, point: Floats) -> float:
        """Count the parameters that only repeat another stratum's, as one cohort decides both.

        AIC's penalty is the amount by which a fit flatters its own data. For `value_counting_once`
        that is the number of parameters less tr(J^-1 D), where J is the information and D the
        scatter of the strata's external scores about their mean. So a parameter that the cohort
        alone decides counts once, and one that the trial alone decides once for each stratum.
        """
        weight, _, counts = self._weights
        ours, theirs = self._scores(point)
        mean = np.mean(theirs, axis=0)
        information = np.diag(self._prior) + _products(ours, weight)
        information += sum(_products(scores, counts) for scores in theirs)
        scatter = sum(_products(scores - mean, counts) for scores in theirs)
        return float(np.trace(np.linalg.pinv(information, hermitian=True) @ scatter))

    def _scores(self, point: Floats) -> tuple[Floats, list[Floats]]:
        """Give each trial row's gradient, and each external row's under each stratum."""
        whole = np.eye(len(point))
        ours = self._trial.scores(point[: self._own]) @ whole[: self._own]
        return ours, [self._external.scores(point[p]) @ whole[p] for p in self._places]


def _products(scores: Floats, weights: Floats) -> Floats:
    """Give the weighted sum over rows of U U', where U is a row of `scores`."""
    return (scores.T * weights) @ scores
