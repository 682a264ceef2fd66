"""Fit the hazard of each way out of each state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from microsim.errors import InputError, Place, Problem, listing, suggest
from microsim.estimation.survival.choices import Choice, parse_choices
from microsim.estimation.survival.comparison import FamilyFits, compare
from microsim.estimation.survival.sample import Sample
from microsim.estimation.transitions.histories import Histories
from microsim.numeric import Floats, Numeric
from microsim.scenario.fit_file import Fit
from microsim.units import PER_YEAR

_LIFETIME = 100
_UNDERSTATED = 1.3


@dataclass(frozen=True)
class Settings:
    time_unit: str
    reset: bool
    """Whether the clock restarts on entering a state."""
    method: str
    branch: bool
    """If true, a state has one hazard of leaving and then shares, and not one a transition."""
    separate_arms: bool
    at: float
    """The `survival` method reads each Kaplan-Meier curve at this time, in `time_unit`."""
    horizon: float
    source: str


@dataclass(frozen=True, eq=False)
class Route:
    """Holds one transition's stays and fitted families."""

    origin: str
    target: str | None
    """It is the state entered, or None for leaving to any state."""
    sample: Sample
    comparison: FamilyFits
    frailties: Floats | None = None
    """With a frailty, it holds the factor that this is expected to give each stay's hazard."""

    @property
    def key(self) -> str:
        """Give the transition as options name it: FROM:TO, or FROM alone for any exit."""
        return self.origin if self.target is None else f"{self.origin}:{self.target}"

    @property
    def name(self) -> str:
        return f"{self.origin} to {'any state' if self.target is None else self.target}"

    @property
    def family(self) -> str:
        """Give the family with the lowest AIC."""
        return next(iter(self.comparison.fits))

    @property
    def fit(self) -> Fit:
        return self.comparison.fits[self.family]


def route_ends(histories: Histories, settings: Settings) -> dict[str, tuple[str, str | None]]:
    """Give the origin and the target of each transition to be fitted, by its `Route.key`."""
    pairs: dict[str, tuple[str, str | None]] = {}
    for origin, targets in histories.next_states.items():
        if not settings.branch:
            pairs |= {f"{origin}:{target}": (origin, target) for target in targets}
        elif targets:
            pairs[origin] = origin, None
    return pairs


def fit_routes(
    histories: Histories, families: Sequence[str], settings: Settings
) -> tuple[list[Route], list[Problem]]:
    """Fit each transition's cause-specific hazard: other moves from its state are censoring."""
    pairs = route_ends(histories, settings)
    routes, warnings, place = [], [], Place(histories.file)
    details = {"time_unit": settings.time_unit, "source": settings.source}
    for key, choices in _choices(families, list(pairs)).items():
        sample = histories.sample(*pairs[key], settings.reset)
        barren, design = sample.design.levels_without(sample.events), sample.design
        if barren and design.by:
            design = design.without(histories.terms.involving(design.by)).pooled()
        design, aliased = histories.terms.usable(
            design if settings.separate_arms else design.shared()
        )
        later = histories.stays["patient"].duplicated()[histories.stays["from"] == pairs[key][0]]
        if aliased and later.any():
            cause = (
                f"in '{pairs[key][0]}', {listing(aliased)} follows from the arm or other "
                "covariates, and so has no effect of its own there"
            )
            remedy = "A rule that changes it there will understate what it does."
            if (warning := Problem(place, cause, remedy)) not in warnings:  # Once for each state.
                warnings.append(warning)
        if terms := design.collinear():
            cause = f"among those in '{pairs[key][0]}', {listing(terms)} cannot be told apart"
            raise InputError.at(place, f"{cause} or does not vary", "Leave a covariate out.")
        clock = "state" if settings.reset else "model"
        comparison = compare(choices, replace(sample, design=design), clock=clock, **details)
        route = Route(*pairs[key], replace(sample, design=design), comparison)
        if not comparison.fits:
            reasons = "; ".join(f"{k}: {v}" for k, v in list(comparison.failures.items())[:2])
            remedy = f"Try --family {key}=exponential, fewer covariates, or --branch."
            raise InputError.at(place, f"no family converged for {route.name} ({reasons})", remedy)
        if barren:
            cause = (
                f"nobody moves from {route.name} where {listing(barren)}, so all arms share one fit"
            )
            warnings.append(Problem(place, cause, "Edit the scenario if the arms should differ."))
        if comparison.failures:
            cause = f"for {route.name}, {listing(comparison.failures)} did not converge"
            warnings.append(Problem(Place(), cause, "fits.csv says why. The others are ranked."))
        routes.append(route)
    return routes, warnings


def unused_terms(histories: Histories, routes: Sequence[Route]) -> list[Problem]:
    """Warn if a count, a changing covariate or an interaction is in no transition's fit."""
    used = {covariate.name for route in routes for covariate in route.fit.covariates}
    used |= {name.rpartition("=")[0] for name in used}  # A category may keep only some levels.
    lost = [name for name in histories.terms.names if name not in used]
    cause = f"{listing(lost)} varies within no state, or follows from the other covariates"
    return [Problem(Place(), cause, "It has no effect in the model.")] if lost else []


def dependent_stays(routes: Sequence[Route]) -> list[Problem]:
    """Warn of each transition whose errors are much larger when clustered by patient."""
    warnings = []
    for route in (route for route in routes if route.fit.clustered_covariance):
        variances = np.diag(route.fit.clustered_covariance or []) / np.diag(route.fit.covariance)
        if (ratio := np.sqrt(variances.max())) > _UNDERSTATED:
            cause = (
                f"a patient's stays are alike, so for {route.name} the errors clustered by patient "
                f"are up to {ratio:.1f} times those that the scenario's `psa` would use"
            )
            remedy = f"Give --frailty {route.key}, or --robust to use the clustered errors."
            warnings.append(Problem(Place(), cause, remedy))
    return warnings


def unlimited_counts(histories: Histories, routes: Sequence[Route]) -> list[Problem]:
    """Warn of each count with no limit that hastens the transitions which it counts."""
    warnings = []
    for count, route in product(histories.terms.counts, routes):
        design, time = route.sample.design, route.sample.time
        if count.most or route.target not in (count.state, None) or count.name not in design.terms:
            continue
        one_more = design.matrix + [term == count.name for term in design.terms]
        now, then = (route.fit.at(design.strata, list(x.T)) for x in (design.matrix, one_more))
        if np.sum(then.cumulative(time)) > np.sum(now.cumulative(time)):
            cause = (
                f"each rise in '{count.name}' hastens {route.name}, so a simulated patient's "
                "recurrences can speed up without end"
            )
            remedy = f"Give the count a limit, as in --count {count.name}={count.state}:3."
            warnings.append(Problem(Place(), cause, remedy))
    return warnings


def immortals(routes: Sequence[Route], settings: Settings) -> list[Problem]:
    """Warn if the fits leave over 1% of a state's patients in it for 100 years.

    A curve that levels off may suit the follow-up, but flatters any longer horizon.
    """
    lifetime, staying = _LIFETIME * PER_YEAR[settings.time_unit], dict[str, Numeric]()
    for route in routes:
        design, entry = route.sample.design, route.sample.entry
        with np.errstate(all="ignore"):
            family = route.fit.at(design.strata, list(design.matrix.T))
            used = family.cumulative(entry + lifetime) - np.where(
                entry > 0, family.cumulative(entry), 0
            )
            staying[route.origin] = staying.get(route.origin, 1) * np.exp(-used)
    shares = [f"{np.mean(s):.0%} in '{state}'" for state, s in staying.items() if np.mean(s) > 0.01]
    cause = f"these fits leave some patients in a state for {_LIFETIME} years: {listing(shares)}"
    remedy = (
        "Before you extend the horizon, give each death a floor of general mortality with "
        "`at_least: {family: life_table, file: ...}`. Add that mortality as a transition only if "
        "the data leave it out."
    )
    return [Problem(Place(), cause, remedy)] if shares else []


def _choices(families: Sequence[str], keys: list[str]) -> dict[str, list[Choice]]:
    """Give each transition's candidates: those named as FROM:TO=FAMILY, or else the common ones."""
    named: dict[str, list[str]] = {}
    for text in families:
        key, _, family = (part.strip() for part in text.rpartition("="))
        if key and key not in keys:
            cause = f"the data have no transition '{key}'"
            raise InputError.at(Place(item=f"--family {text}"), cause, suggest(key, keys))
        named.setdefault(key, []).append(family)
    usual = parse_choices(named.get(""))
    return {key: parse_choices(named[key]) if key in named else usual for key in keys}
