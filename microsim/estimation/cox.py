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
from numpy.typing import NDArray
from scipy import special

from microsim.errors import InputError, Place, suggest
from microsim.estimation.kaplan_meier import kaplan_meier
from microsim.estimation.newton import climb
from microsim.estimation.proportions import Z95
from microsim.numeric import Floats, Indices, Numeric

TRANSFORMS = ("km", "rank", "identity", "log")


class _RiskSets:
    """Row i is at risk at the distinct event times numbered first[i] to just before last[i]."""

    def __init__(self, time: Floats, events: NDArray[np.bool_], entry: Floats, x: Floats) -> None:
        self.time, self.events, self.entry, self.x = time, events, entry, x
        self.failed = np.flatnonzero(events)[np.argsort(time[events], kind="stable")]
        self.times, self.at, self.ties = np.unique(
            time[self.failed], return_inverse=True, return_counts=True
        )
        self.first, self.last = (np.searchsorted(self.times, t, "right") for t in (entry, time))
        earlier = np.arange(len(self.at)) - (np.cumsum(self.ties) - self.ties)[self.at]
        self.gone = earlier / self.ties[self.at]
        """For each event, the share of its ties that Efron's rule takes to have left."""

    def total(self, values: Floats) -> Floats:
        """For each event, the sum of `values` over those at risk."""
        size = len(self.times) + 1
        changes = np.bincount(self.last, values, size) - np.bincount(self.first, values, size)
        tied = np.bincount(self.at, values[self.failed])
        total: Floats = np.cumsum(changes[::-1])[::-1][1:][self.at] - self.gone * tied[self.at]
        return total

    def log_likelihood(self, beta: Floats) -> float:
        score = self.x @ beta
        return float(np.sum(score[self.failed] - np.log(self.total(np.exp(score)))))

    def means(self, beta: Floats) -> Floats:
        risk = np.exp(self.x @ beta)
        return np.array([self.total(risk * x) for x in self.x.T]).T / self.total(risk)[:, None]

    def slopes(self, beta: Floats, weight: Numeric = 1.0) -> tuple[Floats, Floats]:
        """The score and information, with each event's part multiplied by its `weight`."""
        risk, means = np.exp(self.x @ beta), self.means(beta)
        jump = weight / self.total(risk)
        accumulated = np.append(0.0, np.cumsum(np.bincount(self.at, jump)))
        exposure = accumulated[self.last] - accumulated[self.first]
        exposure[self.failed] -= np.bincount(self.at, jump * self.gone)[self.at]
        information = (self.x.T * (risk * exposure)) @ self.x - (means.T * weight) @ means
        return ((self.x[self.failed] - means).T * weight).sum(axis=1), information


@dataclass(frozen=True, eq=False)
class Cox:
    coefficients: pd.DataFrame
    """term, estimate (the log hazard ratio), se, hazard_ratio, its 95% lower and upper, and p."""
    covariance: Floats
    log_likelihood: float
    null_log_likelihood: float
    score_test: float
    _sets: _RiskSets = field(repr=False)
    _spread: Floats = field(repr=False)
    _covariates: Mapping[str, Sequence[str]] = field(repr=False)

    def proportional_hazards(self, transform: str = "km") -> pd.DataFrame:
        """Grambsch and Therneau's test that effects do not change with g(time).

        A row for each covariate and one for "overall": covariate, chi_square, df and p.
        `transform` is g: km (one minus the Kaplan-Meier curve), rank, identity or log.
        """
        sets, beta, terms = self._sets, self._beta, list(self.coefficients["term"])
        g = self._transformed(transform)
        g = (g - g.mean()) / (g.std() or 1)
        score, cross = sets.slopes(beta, g)
        variance = sets.slopes(beta, g**2)[1] - cross @ np.linalg.solve(sets.slopes(beta)[1], cross)
        rows = []
        for name, own in [*self._covariates.items(), ("overall", terms)]:
            k = [terms.index(term) for term in own]
            chi_square = score[k] @ np.linalg.pinv(variance[np.ix_(k, k)]) @ score[k]
            rows.append((name, chi_square, len(k), special.chdtrc(len(k), chi_square)))
        return pd.DataFrame(rows, columns=["covariate", "chi_square", "df", "p"])

    @cached_property
    def schoenfeld(self) -> pd.DataFrame:
        """By event time, each term's scaled residual plus its estimate: a noisy beta(t)."""
        sets = self._sets
        tied = np.array([np.bincount(sets.at, m) / sets.ties for m in sets.means(self._beta).T]).T
        residuals = (sets.x[sets.failed] - tied[sets.at]) * self._spread
        scaled = len(residuals) * residuals @ self.covariance + self._beta / self._spread
        index = pd.Index(sets.time[sets.failed], name="time")
        return pd.DataFrame(scaled, index, list(self.coefficients["term"]))

    @cached_property
    def concordance(self) -> float:
        """Harrell's C: how often, of two patients at risk, the one who fails scored higher."""
        sets = self._sets
        scores = (sets.x * self._beta).sum(axis=1)
        rank = np.unique(scores, return_inverse=True)[1]
        outlasts = sets.last - sets.events  # Two events at one time cannot be put in order.

        def below(limit: Indices) -> int:
            entered = _count_below(rank, sets.first, limit, sets.at)
            return _count_below(rank, outlasts, limit, sets.at) - entered

        own = rank[sets.failed]
        pairs = below(np.full_like(own, rank.max() + 1))
        return (below(own) + below(own + 1)) / 2 / pairs if pairs else np.nan

    @property
    def _beta(self) -> Floats:
        return np.asarray(self.coefficients["estimate"] * self._spread)

    def _transformed(self, transform: str) -> Floats:
        sets = self._sets
        times = sets.time[sets.failed]
        if transform not in TRANSFORMS:
            cause = f"unknown transform '{transform}'"
            raise InputError.at(Place(), cause, suggest(transform, TRANSFORMS))
        if transform == "km":
            curve = kaplan_meier(sets.time, sets.events, entry=sets.entry)
            failed: Floats = 1 - np.append(1.0, curve["survival"])
            return failed.take(np.searchsorted(curve["time"], times))
        if transform == "rank":
            return np.asarray(pd.Series(sets.time).rank())[sets.failed]
        return np.log(times) if transform == "log" else times


def cox(
    follow_up: Floats,
    events: NDArray[np.bool_],
    design: pd.DataFrame,
    entry: Floats | None = None,
    covariates: Mapping[str, Sequence[str]] | None = None,
) -> Cox:
    """Fit Cox's model. `design` has a column a term; `covariates` groups a category's terms.

    Raises `NotConverged` if an effect is infinite or cannot be told from another.
    """
    terms, x = list(design.columns), design.to_numpy(float)
    spread = np.where(x.std(axis=0) > 0, x.std(axis=0), 1.0)
    entry = np.zeros(len(x)) if entry is None else entry
    sets = _RiskSets(follow_up, events, np.where(entry > 0, entry, -1), (x - x.mean(0)) / spread)
    null = np.zeros(len(terms))
    with np.errstate(all="ignore"):
        maximum = climb(sets.log_likelihood, sets.slopes, null)
    covariance = maximum.covariance([f"the effect of {term}" for term in terms])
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
                "p": 2 * special.ndtr(-np.abs(beta / se)),
            }
        )
    score, information = sets.slopes(null)
    return Cox(
        table,
        covariance,
        maximum.value,
        sets.log_likelihood(null),
        float(score @ np.linalg.solve(information, score)),
        sets,
        spread,
        covariates or {term: [term] for term in terms},
    )


def _count_below(rank: Indices, end: Indices, limit: Indices, moment: Indices) -> int:
    """The number of pairs (i, j) with rank[i] < limit[j] and end[i] > moment[j].

    Each set bit of a limit stands for one block of ranks, which a sorted search counts.
    """
    span, count = max(end.max(), moment.max()) + 1, 0
    for bit in range(int(limit.max()).bit_length() if end.any() else 0):
        keys, has_bit = np.sort((rank >> bit) * span + end), (limit >> bit) % 2 == 1
        block = ((limit[has_bit] >> bit) - 1) * span
        after = np.searchsorted(keys, np.sort(block + moment[has_bit]), "right")
        count += int(np.searchsorted(keys, np.sort(block + span)).sum() - after.sum())
    return count
