"""The marginal log-likelihood of the transitions that share a gamma frailty.

A point holds each transition's coefficients, then the fitted powers, and last the log variance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import scipy

from microsim.estimation.gamma_frailty import GammaFrailty
from microsim.estimation.newton import Maximum
from microsim.estimation.survival.likelihood import Likelihood
from microsim.estimation.survival.search import Standardised
from microsim.estimation.transitions.histories import Histories
from microsim.estimation.transitions.routes import Route
from microsim.estimation.weights import Clusters, RowWeights
from microsim.numeric import Floats, Numeric
from microsim.scenario.fit_file import Fit

LEAST_LOG_VARIANCE = -8.0
"""A search that passes below this is on its way to a variance of 0."""
_MOST_LOG_VARIANCE, _LARGEST_POWER = 4.0, 8.0


class FrailHazard:
    """Holds one transition and family as a standard problem. `plain` is its fit with no frailty."""

    def __init__(self, histories: Histories, route: Route, fit: Fit) -> None:
        self.name, self.fit = route.name, fit
        self.rows = Clusters(histories.stays_in(route.origin)["patient"].to_numpy())
        self.weight = histories.patient_weights[self.rows.patient]
        # Every transition must have its weights on one scale, which a sample's own is not.
        weights = RowWeights(self.weight) if histories.weighted else None
        self.problem = Standardised(fit.form, replace(route.sample, weights=weights), None)
        sample, form = self.problem.sample, self.problem.form
        self.likelihood = Likelihood(
            sample, self.problem.build, len(form.parameters), form.acted_on
        )
        with np.errstate(all="ignore"):
            self.plain = self.problem.search(sample)


class FrailtyLikelihood:
    """Gives the log-likelihood of some transitions, with each patient's frailty integrated out.

    The transitions with no fitted power form group 0, and each one that is `powered` has a group of
    its own.
    """

    def __init__(
        self, hazards: Sequence[FrailHazard], powered: Sequence[bool], histories: Histories
    ) -> None:
        self.hazards, self._histories = hazards, histories
        self._weights, self._groups = histories.patient_weights, np.cumsum(powered) * powered
        self._ends = np.cumsum([len(hazard.plain.point) for hazard in hazards])
        self._events = self._by_group([hazard.problem.sample.events for hazard in hazards])
        self._latest: tuple[Floats, float, GammaFrailty] | None = None
        self.without_frailty = sum(hazard.plain.value for hazard in hazards)
        """It is the highest log-likelihood at a variance of 0, in standard units of time."""

    def parts(self, point: Floats) -> list[Floats]:
        """Split a point into each transition's coefficients, and the frailty's parameters."""
        return np.split(point, self._ends)

    def in_user_units(self, value: float) -> float:
        """Convert a log-likelihood so that its densities are in the data's unit of time."""
        counts = (h.weight[h.problem.sample.events].sum() for h in self.hazards)
        units = (hazard.problem.unit for hazard in self.hazards)
        return value - float(sum(n * np.log(u) for n, u in zip(counts, units, strict=True)))

    def value(self, point: Floats) -> float:
        powers = point[self._ends[-1] : -1]
        if point[-1] > _MOST_LOG_VARIANCE or np.any(np.abs(powers) > _LARGEST_POWER):
            return -np.inf
        return self._at(point)[0]

    def slopes(self, point: Floats) -> tuple[Floats, Floats]:
        """Give the gradient and the observed information."""
        if point[-1] < LEAST_LOG_VARIANCE:  # The search may stop.
            return 0 * point, np.eye(len(point))
        return self._derivatives(point)[:2]

    def expected_ratios(self, point: Floats) -> list[Floats]:
        """Give the posterior mean of frailty^power for each stay, in an array a transition."""
        firsts = self._at(point)[1].slopes()[0]
        pairs = zip(self.hazards, self._groups, strict=True)
        return [-firsts[hazard.rows.patient, group] for hazard, group in pairs]

    def covariance(self, maximum: Maximum) -> Floats:
        """Give the estimates' covariance in the user's units, or raise `NotConverged`.

        The last estimate is the variance itself, and not its log. With weights, it is a sandwich.
        """
        *own, rest = self.parts(maximum.point)
        names = [f"{c} of {h.name}" for h in self.hazards for c in h.fit.coefficients]
        names += ["the frailty's power"] * (len(rest) - 1) + ["the frailty's variance"]
        covariance = maximum.covariance(names)
        if self._histories.weighted:
            patients = Clusters(np.arange(len(self._weights)), self._histories.propensity_scores)
            scores = self._scores(maximum.point) * self._weights[:, None]
            covariance = covariance @ patients.score_variance(scores) @ covariance
        blocks = (h.problem.jacobian(part) for h, part in zip(self.hazards, own, strict=True))
        jacobian = scipy.linalg.block_diag(*blocks, *np.ones(len(rest) - 1), np.exp(rest[-1]))
        return np.asarray(jacobian @ covariance @ jacobian.T)

    def _by_group(self, values: Sequence[Numeric]) -> Floats:
        """Sum a value for each stay of each transition, by group (rows) and patient (columns)."""
        sums = np.zeros((self._groups.max() + 1, len(self._weights)))
        for hazard, group, own in zip(self.hazards, self._groups, values, strict=True):
            sums[group] += np.bincount(hazard.rows.patient, own, len(self._weights))
        return sums

    def _at(self, point: Floats) -> tuple[float, GammaFrailty]:
        """Give the log-likelihood and the frailties at a point.

        The latest are kept, since a search asks for the slopes where it has just been.
        """
        if not (self._latest and np.array_equal(self._latest[0], point)):
            *own, rest = self.parts(point)
            terms = [h.likelihood.terms(part) for h, part in zip(self.hazards, own, strict=True)]
            exposures = self._by_group([exposure for exposure, _ in terms])
            frailty = GammaFrailty(self._events, exposures, rest[:-1], rest[-1])
            each = frailty.log_likelihood + self._by_group([logs for _, logs in terms]).sum(axis=0)
            self._latest = point, float(np.sum(self._weights * each)), frailty
        return self._latest[1:]

    def _derivatives(self, point: Floats) -> tuple[Floats, Floats, list[Floats]]:
        """Give the gradient, the information, and the patients' gradients of cumulative hazard.

        The last has a matrix for each transition, by patient and coefficient.
        """
        (firsts, seconds), weights = self._at(point)[1].slopes(), self._weights
        gradients, blocks, exposures = [], [], []
        for hazard, group, part in zip(self.hazards, self._groups, self.parts(point), strict=False):
            rows = np.zeros((len(hazard.weight), len(part)))
            ratios = -firsts[hazard.rows.patient, group]
            gradient, information = hazard.likelihood.slopes(part, ratios, rows)
            gradients.append(gradient)
            blocks.append(information)
            exposures.append(hazard.rows.summed(rows, len(weights)))
        rest = range(len(self._events), firsts.shape[1])
        information = scipy.linalg.block_diag(*blocks, np.zeros((len(rest), len(rest))))
        # By the chain rule: each run of the point moves one of the frailty's arguments.
        chain = [*exposures, *(np.ones((len(weights), 1)) for _ in rest)]
        spans = np.split(np.arange(len(point)), np.cumsum([own.shape[1] for own in chain])[:-1])
        links = list(zip([*self._groups, *rest], chain, spans, strict=True))
        for (j, left, down), (k, right, across) in product(links, links):
            information[np.ix_(down, across)] -= (left.T * (weights * seconds[:, j, k])) @ right
        return np.concatenate([*gradients, weights @ firsts[:, rest]]), information, exposures

    def _scores(self, point: Floats) -> Floats:
        """Give the gradient of each patient's log-likelihood, before it is weighted."""
        firsts, exposures = self._at(point)[1].slopes()[0], self._derivatives(point)[2]
        each = zip(self.hazards, self._groups, self.parts(point), exposures, strict=False)
        own = [
            hazard.rows.summed(hazard.likelihood.scores(part), len(firsts))
            + (1 + firsts[:, [group]]) * exposure
            for hazard, group, part, exposure in each
        ]
        return np.hstack([*own, firsts[:, len(self._events) :]])
