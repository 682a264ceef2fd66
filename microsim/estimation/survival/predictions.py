"""What a fit predicts for a group, averaged over that group's own covariates."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize

from microsim.estimation.proportions import log_log_interval
from microsim.estimation.survival.observed import Group
from microsim.hazards import Family
from microsim.numeric import Floats, Numeric
from microsim.scenario.fit_file import Fit

_MOST_PATTERNS = 200
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class FittedSurvival:
    """Predicts a group's survival as the mean of its patients' own fitted curves.

    Each curve is conditional on being event-free at the group's origin.
    """

    def __init__(self, fit: Fit, group: Group) -> None:
        self._fit, self._origin = fit, group.origin
        self._coefficients = np.array([*fit.coefficients.values()])
        design = group.sample.design
        # Patients differ only in their score, so its quantiles can stand in for a large group.
        scores = design.matrix @ self._coefficients[len(self._coefficients) - len(design.terms) :]
        _, rows, pattern = np.unique(scores, return_index=True, return_inverse=True)
        counts = np.bincount(pattern, group.sample.weight)
        if len(rows) > _MOST_PATTERNS:
            middles = (np.arange(_MOST_PATTERNS) + 0.5) / _MOST_PATTERNS
            rows = rows[np.searchsorted(np.cumsum(counts), middles * counts.sum(), "right")]
            counts = np.ones_like(rows)
        self._design, self._weights = design.rows(rows), counts / counts.sum()

    def survival(self, times: Floats, coefficients: Floats | None = None) -> Floats:
        return self._surviving(times, coefficients).sum(axis=1)  # type: ignore[no-any-return]

    def hazard(self, times: Floats) -> Floats:
        """Give the group's hazard at each time, averaged over those still event-free."""
        surviving = self._surviving(times)
        with np.errstate(all="ignore"):
            failing = surviving * self._family().hazard(times[:, None])
            return failing.sum(axis=1) / surviving.sum(axis=1)  # type: ignore[no-any-return]

    def median(self) -> float:
        """Give the median time of the event, which is infinite if half never have it."""

        def excess(log_wait: float) -> float:
            return float(self.survival(np.array([self._origin + np.exp(log_wait)]))[0]) - 0.5

        if not excess(-100) > 0 > excess(100):
            return np.inf
        return self._origin + float(np.exp(optimize.brentq(excess, -100, 100)))

    def restricted_mean(self, until: float) -> tuple[float, float]:
        """Give the area under the curve from the origin, and its error by the delta method."""
        # Panels shrink towards the origin, where a curve may be infinitely steep.
        shares = np.concatenate([[0], np.geomspace(1e-6, 0.1, 9)[:-1], np.linspace(0.1, 1, 10)])
        cuts = np.clip(self._fit.times or [], self._origin, until)
        edges = np.union1d(self._origin + shares * (until - self._origin), cuts)
        half = np.diff(edges)[:, None] / 2
        times, weights = (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()
        area, se = self._with_error(lambda values: np.sum(weights * self.survival(times, values)))
        return float(area), float(se)

    def survival_interval(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Give survival and its 95% limits, by the delta method on the log-log scale."""
        survival, se = self._with_error(lambda values: self.survival(times, values))
        limits = np.array(log_log_interval(survival, se))
        lower, upper = np.where(np.isnan(limits), survival, limits)
        return survival, lower, upper

    def _with_error(self, function: Callable[[Floats], Numeric]) -> tuple[Numeric, Numeric]:
        """Give a function of the coefficients, and its standard error by the delta method."""
        values, vectors = np.linalg.eigh(self._fit.covariance)
        nudges = 1e-4 * (vectors * np.sqrt(np.maximum(values, 0))).T
        estimate = function(self._coefficients)
        changes = [function(self._coefficients + nudge) - estimate for nudge in nudges]
        return estimate, np.linalg.norm(changes, axis=0) / 1e-4

    def _family(self, coefficients: Floats | None = None) -> Family:
        return self._fit.at(self._design.strata, list(self._design.matrix.T), coefficients)

    def _surviving(self, times: Floats, coefficients: Floats | None = None) -> Floats:
        """Give each covariate pattern's share of the group times its survival, a row a time."""
        with np.errstate(all="ignore"):
            family = self._family(coefficients)
            used = family.cumulative(np.float64(self._origin)) if self._origin else 0.0
            return self._weights * np.exp(used - family.cumulative(times[:, None]))  # type: ignore[no-any-return]
