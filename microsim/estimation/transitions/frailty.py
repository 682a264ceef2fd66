"""Fit together the transitions that share a frailty, and choose their families under it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from microsim.errors import InputError, Place, Problem, listing, suggest
from microsim.estimation.joint_estimates import shared_out
from microsim.estimation.newton import Maximum, NotConverged, climb
from microsim.estimation.survival.comparison import FamilyFits
from microsim.estimation.transitions.frailty_likelihood import (
    LEAST_LOG_VARIANCE,
    FrailHazard,
    FrailtyLikelihood,
)
from microsim.estimation.transitions.histories import Histories
from microsim.estimation.transitions.routes import Route
from microsim.numeric import Z95, Floats
from microsim.scenario.fit_file import Fit, SharedFrailty
from microsim.scenario.schema.inputs import Paired

VARIANCE, POWER = "frailty variance", "frailty power"
Row = tuple[str, float, float, float, float, str]
"""A row holds a parameter's name, estimate, standard error, two limits, and meaning."""
_ITERATIONS = 40


@dataclass(frozen=True, eq=False)
class Frailty:
    """A gamma frailty with mean 1, and the test of whether the data need it."""

    transitions: tuple[str, ...]
    """The transitions that share it, named as in "free to free"."""
    variance: float
    """It is 0 if the likelihood is highest with no frailty."""
    powers: dict[str, float]
    """The fitted power of each transition that has one."""
    covariance: list[list[float]]
    """The covariance of the powers and then the variance. It is empty if the variance is 0."""
    likelihood_ratio: float
    """Twice the gain in log-likelihood over the same families with no frailty."""
    p_value: float
    """From an equal mixture of chi-squared distributions with k and k + 1 degrees of freedom, for
    k powers, since a variance of 0 is on a boundary. It is NaN with weights that are not counts."""
    paired: Paired | None = None
    """Internal: what correlates these estimates with the transitions' own."""

    def estimates(self) -> dict[str, Row]:
        """Internal: by transition, the row that it adds to the table of estimates.

        The variance's interval is symmetric on the scale of its square root.
        """
        *errors, error = np.sqrt(np.diag(self.covariance)) if self.variance else [np.nan]
        sd, rows = np.sqrt(self.variance), dict[str, Row]()
        with np.errstate(all="ignore"):
            low, high = np.maximum(sd + Z95 * error / (2 * sd) * np.array([-1, 1]), 0) ** 2
        first = next(name for name in self.transitions if name not in self.powers)
        rows[first] = VARIANCE, self.variance, error, low, high, "of a gamma frailty with mean 1"
        for (name, power), se in zip(self.powers.items(), errors, strict=True):
            meaning = "the hazard is multiplied by the frailty to this power"
            rows[name] = POWER, power, se, power - Z95 * se, power + Z95 * se, meaning
        return rows


def frailty_texts(stated: str | Sequence[str] | Mapping[str, str | None]) -> list[str]:
    """Write the argument `frailty` as the texts that the option `--frailty` would have."""
    if isinstance(stated, Mapping):
        return [f"{key}={option}" if option else key for key, option in stated.items()]
    return [stated] if isinstance(stated, str) else list(stated)


def parse_frailty(texts: Sequence[str], keys: Sequence[str]) -> dict[str, bool]:
    """Map each transition that `--frailty` names to whether its power is to be fitted.

    `keys` lists the data's transitions, as FROM:TO.
    """
    named = {}
    for text in texts:
        key, _, option = (text, "", "") if text in keys else text.rpartition("=")
        key, place = (key or option).strip(), Place(item=f"--frailty {text}")
        if key not in keys:
            raise InputError.at(place, f"the data have no transition '{key}'", suggest(key, keys))
        if key in named or (key != text.strip() and option.strip() != "power"):
            cause = "this transition is given twice" if key in named else "this is not understood"
            raise InputError.at(place, cause, f"Write {key} or {key}=power, once.")
        named[key] = key != text.strip()
    if named and all(named.values()):
        cause = "every transition has a fitted power, so nothing sets the frailty's scale"
        raise InputError.at(Place(item="--frailty"), cause, "Give the recurrence without =power.")
    return named


def fit_frailty(
    histories: Histories, routes: Sequence[Route], named: Mapping[str, bool]
) -> tuple[list[Route], Frailty, list[Problem]]:
    """Fit the `named` transitions again under a shared frailty.

    It gives all the routes, the frailty, and any warnings.
    """
    frail, place = [route for route in routes if route.key in named], Place(item="--frailty")
    if (histories.first["start"] > 0).any():
        cause = "some patients enter late, and the frailest would have been lost before they could"
        raise InputError.at(place, cause, "Leave those patients out, or leave out --frailty.")
    search = _Search(histories, frail, [named[route.key] for route in frail])
    with np.errstate(all="ignore"):
        best = search.best()
        names = tuple(route.name for route in frail)
        if best.failure:
            remedy = "Name fewer transitions, or use fewer covariates."
            if any(named.values()):
                remedy = "There may be too little frailty to have a power. Test it without =power."
            raise InputError.at(place, f"the frailty cannot be fitted: {best.failure}", remedy)
        if best.covariance is None:
            cause = "the likelihood is highest with no frailty, so the scenario has none"
            warning = Problem(place, cause, "Leave out --frailty.")
            return list(routes), Frailty(names, 0.0, {}, [], 0.0, 1.0), [warning]
        refitted = {route: search.route(best, number) for number, route in enumerate(frail)}
    warnings = []
    happened = pd.concat([histories.stays_in(r.origin)["patient"][r.sample.events] for r in frail])
    if not happened.duplicated().any():
        cause = "no patient makes two of these transitions, so the variance rests on the families"
        warnings.append(Problem(place, cause, "Do not rely on it, or add a recurrence."))
    if failed := [f"{r.name} ({listing(f)})" for r in frail if (f := search.failures(best, r))]:
        cause = f"with the frailty, some families did not converge: {listing(failed)}"
        warnings.append(Problem(Place(), cause, "fits.csv says why. The others are ranked."))
    return [refitted.get(route, route) for route in routes], search.frailty(best, names), warnings


@dataclass(frozen=True, eq=False)
class _Candidate:
    """Holds the joint fit of the frailty and of one family for each transition."""

    families: tuple[str, ...]
    likelihood: FrailtyLikelihood
    maximum: Maximum
    covariance: Floats | None = None
    """It is in the user's units, and is None if the fit failed or the variance is 0."""
    failure: str | None = None

    @property
    def log_likelihood(self) -> float:
        return self.likelihood.in_user_units(self.maximum.value)

    @property
    def aic(self) -> float:
        return np.inf if self.failure else 2 * (len(self.maximum.point) - self.log_likelihood)


class _Search:
    """Changes one transition's family at a time, until no such change lowers the joint AIC."""

    def __init__(self, histories: Histories, routes: list[Route], powered: list[bool]) -> None:
        self.histories, self.routes, self.powered = histories, routes, powered
        self._hazards = [
            {
                name: FrailHazard(histories, route, fit)
                for name, fit in route.comparison.fits.items()
            }
            for route in routes
        ]
        self._tried: dict[tuple[str, ...], _Candidate] = {}

    def best(self) -> _Candidate:
        best, before = self._fitted(tuple(route.family for route in self.routes), None), None
        while best is not before:
            before = best
            for number in range(len(self.routes)):
                best = min(best, *self._rivals(best, number).values(), key=lambda c: c.aic)
        return best

    def _rivals(self, best: _Candidate, number: int) -> dict[str, _Candidate]:
        """Fit each family for transition `number`, with the families of `best` for the others."""
        before, after = best.families[:number], best.families[number + 1 :]
        return {f: self._fitted((*before, f, *after), best) for f in self._hazards[number]}

    def _fitted(self, families: tuple[str, ...], near: _Candidate | None) -> _Candidate:
        """Fit these families jointly, once, starting from what they share with the fit `near`."""
        if families in self._tried:
            return self._tried[families]
        hazards = [own[family] for own, family in zip(self._hazards, families, strict=True)]
        likelihood = FrailtyLikelihood(hazards, self.powered, self.histories)
        starts = [*(h.plain.point for h in hazards), np.append([0.5] * sum(self.powered), -1.0)]
        if near and near.covariance is not None:
            alike = (*(a == b for a, b in zip(families, near.families, strict=True)), True)
            known = zip(starts, near.likelihood.parts(near.maximum.point), alike, strict=True)
            starts = [fitted if same else plain for plain, fitted, same in known]
        maximum = climb(likelihood.value, likelihood.slopes, np.concatenate(starts), _ITERATIONS)
        found = _Candidate(families, likelihood, maximum)
        if maximum.point[-1] < LEAST_LOG_VARIANCE or maximum.value <= likelihood.without_frailty:
            found = replace(found, maximum=replace(maximum, value=likelihood.without_frailty))
        else:
            try:
                found = replace(found, covariance=likelihood.covariance(maximum))
            except NotConverged as failure:
                found = replace(found, failure=str(failure))
        return self._tried.setdefault(families, found)

    def failures(self, best: _Candidate, route: Route) -> dict[str, str]:
        """Give the reason for each of a transition's families that fails under the frailty."""
        rivals = self._rivals(best, self.routes.index(route))
        return {family: own.failure for family, own in rivals.items() if own.failure}

    def route(self, best: _Candidate, number: int) -> Route:
        """Give transition `number` with its families refitted, and ranked by the joint AIC."""
        route, rivals = self.routes[number], self._rivals(best, number)
        ranked = sorted(rivals.items(), key=lambda item: (item[1] is not best, item[1].aic))
        fits = {family: self._fit(own, number) for family, own in ranked if not own.failure}
        comparison = FamilyFits(fits, route.comparison.failures | self.failures(best, route))
        frailties = best.likelihood.expected_ratios(best.maximum.point)[number]
        return replace(route, comparison=comparison, frailties=frailties)

    def _fit(self, candidate: _Candidate, number: int) -> Fit:
        """Take the part of a joint fit that belongs to transition `number`, as a `Fit`."""
        hazard, point = candidate.likelihood.hazards[number], candidate.maximum.point
        parts, others = candidate.likelihood.parts(point), len(point) - len(hazard.plain.point)
        power = parts[-1][sum(self.powered[:number])] if self.powered[number] else 1.0
        variance = 0.0 if candidate.covariance is None else np.exp(point[-1])
        changes = {
            "log_likelihood": candidate.log_likelihood,
            "n": round(self.histories.patient_weights.sum()),
            "weight_per_patient": None,
            "clustered_covariance": None,
            "frailty": SharedFrailty(variance=variance, power=power, other_parameters=others),
        }
        if candidate.covariance is not None:
            covariance, paired = shared_out(candidate.covariance, list(map(len, parts)))[number]
            values = hazard.problem.restored(parts[number]).tolist()
            coefficients = dict(zip(hazard.fit.coefficients, values, strict=True))
            changes |= {"coefficients": coefficients, "covariance": covariance, "paired": paired}
        return hazard.fit.model_copy(update=changes)

    def frailty(self, best: _Candidate, names: tuple[str, ...]) -> Frailty:
        """Give the frailty's estimates, and its likelihood ratio test against no frailty."""
        assert best.covariance is not None
        parts = best.likelihood.parts(best.maximum.point)
        *powers, log_variance = parts[-1].tolist()
        covariance, paired = shared_out(best.covariance, list(map(len, parts)))[-1]
        ratio = 2 * (best.maximum.value - best.likelihood.without_frailty)
        tails = [scipy.special.chdtrc(k, ratio) if k else 0 for k in (len(powers), len(powers) + 1)]
        p = float(np.mean(tails)) if np.ptp(self.histories.patient_weights) == 0 else np.nan
        named = zip(
            (n for n, has in zip(names, self.powered, strict=True) if has), powers, strict=True
        )
        return Frailty(
            names, float(np.exp(log_variance)), dict(named), covariance, ratio, p, paired
        )
