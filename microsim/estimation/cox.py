"""Cox's model with Efron's rule for ties, and the test of proportional hazards.

The test is the exact score test of R's `cox.zph`, which statsmodels lacks. It needs the same
sums over risk sets as the fit does, so both are made here, in time linear in the rows.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from microsim.estimation.arguments import one_of
from microsim.estimation.concordance import concordance
from microsim.estimation.kaplan_meier import kaplan_meier
from microsim.estimation.newton import climb
from microsim.estimation.weights import RowWeights
from microsim.numeric import Z95, Floats, Numeric, spans_with_ties

TRANSFORMS = ("km", "rank", "identity", "log")
_MOST_REPEATED = 2_000_000
"""Beyond this many counted events, Efron's rule goes by rows and not patients, as R's does."""


class _PartialLikelihood:
    """Gives Cox's partial likelihood and its derivatives in the log hazard ratios `beta`.

    Row i is at risk at the distinct event times numbered from first[i] to just before last[i].
    `failed` lists the rows with an event in order of time, and `at` gives the number of each one's
    time.
    """

    def __init__(
        self, time: Floats, events: NDArray[np.bool_], entry: Floats, x: Floats, weights: RowWeights
    ) -> None:
        self.time, self.events, self.entry, self.x = time, events, entry, x
        self.weights, self.w = weights, weights.values
        self.failed = np.flatnonzero(events)[np.argsort(time[events], kind="stable")]
        self.times, self.at, self.ties = np.unique(
            time[self.failed], return_inverse=True, return_counts=True
        )
        self.first, self.last = (np.searchsorted(self.times, t, "right") for t in (entry, time))
        earlier = np.arange(len(self.at)) - (np.cumsum(self.ties) - self.ties)[self.at]
        self.gone = earlier / self.ties[self.at]
        """For each event, it is the share of the tied events that Efron's rule takes as past."""
        self.mean_weight = (np.bincount(self.at, self.w[self.failed]) / self.ties)[self.at]

    def total(self, values: Floats) -> Floats:
        """For each event, sum the rows' weighted `values` over those at risk, by Efron's rule."""
        size, values = len(self.times) + 1, values * self.w
        changes = np.bincount(self.last, values, size) - np.bincount(self.first, values, size)
        tied = np.bincount(self.at, values[self.failed])
        total: Floats = np.cumsum(changes[::-1])[::-1][1:][self.at] - self.gone * tied[self.at]
        return total

    def log_likelihood(self, beta: Floats) -> float:
        score = self.x @ beta
        own = (self.w * score)[self.failed]
        return float(np.sum(own - self.mean_weight * np.log(self.total(np.exp(score)))))

    def means(self, beta: Floats) -> Floats:
        """For each event, give each term's mean among those at risk, weighted by their hazards."""
        risk = np.exp(self.x @ beta)
        return np.array([self.total(risk * x) for x in self.x.T]).T / self.total(risk)[:, None]

    def slopes(self, beta: Floats, weight: Numeric = 1.0) -> tuple[Floats, Floats]:
        """Give the score and the information, with each event's part multiplied by `weight`."""
        risk, means = np.exp(self.x @ beta), self.means(beta)
        shared = weight * self.mean_weight
        exposure = self.w * risk * self._while_at_risk(shared / self.total(risk))
        information = (self.x.T * exposure) @ self.x - (means.T * shared) @ means
        own = self.x[self.failed].T * self.w[self.failed] * weight
        return (own - means.T * shared).sum(axis=1), information

    def schoenfeld(self, beta: Floats) -> Floats:
        """For each event, give the patient's terms less their means among those at risk."""
        tied = np.array([np.bincount(self.at, m) / self.ties for m in self.means(beta).T]).T
        return self.x[self.failed] - tied[self.at]

    def scores(self, beta: Floats, weight: Numeric = 1.0) -> Floats:
        """Give each row's part in the score of `slopes`, for one unit of the row's own weight."""
        risk = np.exp(self.x @ beta)
        jump = weight * self.mean_weight / self.total(risk)
        centres = np.array([self._while_at_risk(jump * m) for m in self.means(beta).T]).T
        scores: Floats = risk[:, None] * (centres - self.x * self._while_at_risk(jump)[:, None])
        scores[self.failed] += (self.schoenfeld(beta).T * weight).T
        return scores

    def _while_at_risk(self, jump: Floats) -> Floats:
        """For each row, sum `jump`, which has a value an event, over the events while at risk."""
        accumulated = np.append(0.0, np.cumsum(np.bincount(self.at, jump)))
        exposure: Floats = accumulated[self.last] - accumulated[self.first]
        exposure[self.failed] -= np.bincount(self.at, jump * self.gone)[self.at]
        return exposure


@dataclass(frozen=True, eq=False)
class Cox:
    """Holds a fitted Cox model. Its `score_test` is the chi-square of no effect of any term."""

    coefficients: pd.DataFrame
    """It has term, estimate (log hazard ratio), se, hazard_ratio, 95% lower and upper, and p."""
    covariance: Floats
    log_likelihood: float
    null_log_likelihood: float
    score_test: float
    _sets: _PartialLikelihood = field(repr=False)
    _spread: Floats = field(repr=False)
    _covariates: Mapping[str, Sequence[str]] = field(repr=False)

    def proportional_hazards(self, transform: str = "km") -> pd.DataFrame:
        """Grambsch and Therneau's test that effects do not change with g(time).

        A row for each covariate and one for "overall": covariate, chi_square, df and p.
        `transform` is g: km (one minus the Kaplan-Meier curve), rank, identity or log.

        Without weights this is R's `cox.zph`, and with counts it is `cox.zph` of the repeated rows.
        With robust weights it differs on purpose. `cox.zph` takes any weights to be counts, so its
        chi-square doubles when they do. Here the score has a sandwich variance, and the
        Kaplan-Meier curve of `km` is weighted too.
        """
        sets, beta, terms = self._sets, self._beta, list(self.coefficients["term"])
        g = self._transformed(transform)
        g = (g - g.mean()) / (g.std() or 1)
        score, cross = sets.slopes(beta, g)
        explained = np.linalg.solve(sets.slopes(beta)[1], cross)
        if sets.weights.robust:
            variance = sets.weights.sandwich(sets.scores(beta, g) - sets.scores(beta) @ explained)
        else:
            variance = sets.slopes(beta, g**2)[1] - cross @ explained
        rows = []
        for name, own in [*self._covariates.items(), ("overall", terms)]:
            k = [terms.index(term) for term in own]
            chi_square = score[k] @ np.linalg.pinv(variance[np.ix_(k, k)]) @ score[k]
            rows.append((name, chi_square, len(k), scipy.special.chdtrc(len(k), chi_square)))
        return pd.DataFrame(rows, columns=["covariate", "chi_square", "df", "p"])

    @cached_property
    def schoenfeld(self) -> pd.DataFrame:
        """Give each term's scaled residual plus its estimate, a noisy beta(t), at each event."""
        sets, beta = self._sets, self._beta
        residuals = sets.schoenfeld(beta) * sets.w[sets.failed, None]
        changes = len(residuals) * residuals @ np.linalg.inv(sets.slopes(beta)[1])
        scaled = (beta + changes) / self._spread
        index = pd.Index(sets.time[sets.failed], name="time")
        return pd.DataFrame(scaled, index, list(self.coefficients["term"]))

    @cached_property
    def concordance(self) -> float:
        """Harrell's C: how often, of two patients at risk, the one who fails scored higher."""
        sets = self._sets
        scores = (sets.x * self._beta).sum(axis=1)
        return concordance(sets.time, sets.events, scores, sets.entry, sets.weights)

    @property
    def _beta(self) -> Floats:
        """Give the log hazard ratios as fitted: for one standard deviation of each term."""
        return np.asarray(self.coefficients["estimate"] * self._spread)

    def _transformed(self, transform: str) -> Floats:
        """Give g(time) at each event, for the test of proportional hazards."""
        sets = self._sets
        times = sets.time[sets.failed]
        one_of("transform", transform, TRANSFORMS)
        if transform == "km":
            curve = kaplan_meier(sets.time, sets.events, entry=sets.entry, weights=sets.weights)
            failed: Floats = 1 - np.append(1.0, curve["survival"])
            return failed.take(np.searchsorted(curve["time"], times))
        if transform == "rank":
            which = np.unique(sets.time, return_inverse=True)[1]
            tied = np.bincount(which, None if sets.weights.robust else sets.w)
            return np.asarray(np.cumsum(tied) - (tied - 1) / 2)[which[sets.failed]]
        return np.log(times) if transform == "log" else times


def cox(
    follow_up: Floats,
    events: NDArray[np.bool_],
    design: pd.DataFrame,
    entry: Floats | None = None,
    covariates: Mapping[str, Sequence[str]] | None = None,
    weights: RowWeights | None = None,
) -> Cox:
    """Fit Cox's model. `design` has a column a term; `covariates` groups a category's terms.

    Raises `NotConverged` if an effect is infinite or cannot be told from another.
    """
    terms, x = list(design.columns), design.to_numpy(float)
    spread = np.where(x.std(axis=0) > 0, x.std(axis=0), 1.0)
    sets = _risk_sets(follow_up, events, entry, (x - x.mean(0)) / spread, weights)
    scale = weights.per_patient if weights else 1.0
    null = np.zeros(len(terms))
    with np.errstate(all="ignore"):
        maximum = climb(sets.log_likelihood, sets.slopes, null)
    covariance = maximum.covariance([f"the effect of {term}" for term in terms])
    if sets.weights.robust:
        covariance = sets.weights.sandwich(sets.scores(maximum.point) @ covariance)
    covariance = covariance / np.outer(spread, spread)
    beta, se = maximum.point / spread, np.sqrt(np.diag(covariance))
    with np.errstate(over="ignore"):
        table = pd.DataFrame(
            {
                "term": terms,
                "estimate": beta,
                "se": se,
                "hazard_ratio": np.exp(beta),
                "lower": np.exp(beta - Z95 * se),
                "upper": np.exp(beta + Z95 * se),
                "p": 2 * scipy.special.ndtr(-np.abs(beta / se)),
            }
        )
    score, information = sets.slopes(null)
    if sets.weights.robust:
        information = sets.weights.sandwich(sets.scores(null))
    # The likelihood of the weights as they were given, which is what R reports.
    offset = np.log(scale) * sets.w[sets.failed].sum()
    return Cox(
        table,
        covariance,
        scale * (maximum.value - offset),
        scale * (sets.log_likelihood(null) - offset),
        float(score @ np.linalg.solve(information, score)),
        sets,
        spread,
        covariates or {term: [term] for term in terms},
    )


def _risk_sets(
    time: Floats,
    events: NDArray[np.bool_],
    entry: Floats | None,
    x: Floats,
    weights: RowWeights | None,
) -> _PartialLikelihood:
    """Set up the partial likelihood, with a row of its own for each counted event.

    Robust weights are instead scaled to sum to the effective sample size.
    """
    entry, time = spans_with_ties(np.zeros(len(x)) if entry is None else entry, time)
    entry, weights = np.where(entry > 0, entry, -1), weights or RowWeights(np.ones(len(x)))
    values = weights.values / weights.per_patient
    if weights.robust or values[events].sum() > _MOST_REPEATED:
        return _PartialLikelihood(time, events, entry, x, RowWeights(values, weights.robust))
    rows = np.repeat(np.arange(len(x)), np.where(events, values, 1).round().astype(int))
    single = RowWeights(np.where(events, 1.0, values)[rows])
    return _PartialLikelihood(time[rows], events[rows], entry[rows], x[rows], single)
