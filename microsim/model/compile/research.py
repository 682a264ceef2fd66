"""A scenario's proposed studies, checked and ready to simulate."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from microsim.errors import Place, suggest
from microsim.model.compile.binder import Binder, MayRead
from microsim.model.compile.endpoints import bind_endpoint
from microsim.model.ir.quantities import Quantity
from microsim.model.observed import ObservedCohort, PatientRows
from microsim.numeric import FINITE, NON_NEGATIVE, POSITIVE, PROBABILITY, SAME_TIME
from microsim.scenario.document import KeyPath
from microsim.scenario.schema.research import Observed, ProposedStudy, Trial, TrialEndpoint
from microsim.units import PER_YEAR, duration

_ARGUMENTS = {
    "binomial": {"probability": PROBABILITY},
    "normal": {"mean": FINITE, "sd": POSITIVE},
    "poisson": {"rate": NON_NEGATIVE, "follow_up": POSITIVE},
}
"""The keys of each kind of observation. A lone number or expression stands for the first."""
SUPPLIED = ("size", "rng")
"""The arguments of a study's function that are not parameters."""
MOST_IN_A_TRIAL = 100_000


class Observation(NamedTuple):
    """One binomial, normal or Poisson result, from a share of a study's patients."""

    kind: str
    arguments: tuple[Quantity, ...]
    share: float
    text: str
    """Its probability, mean or rate as it was written."""


@dataclass(frozen=True)
class BoundStudy:
    """A proposed study, with its expressions compiled and its states found."""

    name: str
    spec: ProposedStudy
    place: Place
    observations: tuple[Observation, ...]
    endpoints: tuple[ObservedCohort, ...]
    arguments: dict[str, Quantity | None]
    """Each argument of its function, with the parameter that it names unless it is `SUPPLIED`."""
    delay: float
    """The years until its results are known."""


def patients_in(share: float, size: int) -> int:
    """The whole patients in a share of a study."""
    return int(share * size / SAME_TIME)


def arm_shares(trial: Trial) -> list[float]:
    """The share of a trial's patients in each arm."""
    weights = trial.allocation or [1.0] * len(trial.strategies)
    return [weight / sum(weights) for weight in weights]


def last_time(trial: Trial) -> float:
    """The longest time from a patient's entry to the analysis, in model time."""
    return trial.recruitment + (trial.followed or 0) + trial.follow_up


def bind_studies(binder: Binder, horizon: float) -> list[BoundStudy]:
    """Each study of the scenario's `research`. Its problems are left in the binder."""
    research, studies = binder.scenario.research, []
    for name, spec in research.studies.items() if research else ():
        path = ("research", "studies", name)
        observations = tuple(_observations(binder, spec, path))
        shares, endpoints = [observation.share for observation in observations], []
        if spec.trial:
            endpoints = _trial(binder, spec.trial, (*path, "trial"), horizon)
            shares += arm_shares(spec.trial)
            if max(spec.sizes) > MOST_IN_A_TRIAL:
                cause = f"a simulated trial cannot have over {MOST_IN_A_TRIAL:,} patients"
                binder.problem((*path, "sizes"), cause, "Its EVPPI shows what a larger is worth.")
        if not (shares or spec.function):
            remedy = "Give it `binomial`, `normal`, `poisson` or `trial`."
            binder.problem(path, "this study observes nothing", remedy)
        elif not patients_in(min(shares, default=1), min(spec.sizes)):
            cause = f"a size of {min(spec.sizes)} leaves an arm with no patients"
            binder.problem((*path, "sizes"), cause, "A size counts the patients of all the arms.")
        arguments = _arguments(binder, spec, (*path, "function"))
        place, delay = binder.place(path), _delay(binder, spec, observations, path)
        studies.append(BoundStudy(name, spec, place, observations, (*endpoints,), arguments, delay))
    return studies


def _delay(
    binder: Binder, spec: ProposedStudy, observations: Sequence[Observation], path: KeyPath
) -> float:
    """The stated years until a study reports, or else those for which it follows its patients."""
    times = [own.arguments[1].constant or 0.0 for own in observations if own.kind == "poisson"]
    per_year = PER_YEAR[binder.scenario.time_unit]
    of_trial = (spec.trial.recruitment + spec.trial.follow_up) / per_year if spec.trial else 0.0
    if spec.delay is None:
        return max([of_trial, *(time / per_year for time in times)])
    if 0 < spec.delay < of_trial * SAME_TIME:
        cause = f"the trial cannot report before it ends, after {duration(of_trial, 'years')}"
        binder.problem((*path, "delay"), cause, "Give the whole time in years, or 0 to ignore it.")
    return spec.delay


def _observations(binder: Binder, spec: ProposedStudy, path: KeyPath) -> Iterator[Observation]:
    for kind, domains in _ARGUMENTS.items():
        given, first = getattr(spec, kind), next(iter(domains))
        entries = given if isinstance(given, list) else [given] * (given is not None)
        stated = [entry.share for entry in entries if getattr(entry, "share", None)]
        left, unstated = 1 - sum(stated), len(entries) - len(stated)
        if left < (1e-9 if unstated else -1e-9):
            cause = "the shares of these arms come to more than all the patients"
            binder.problem((*path, kind), cause, "Make them add up to 1 or less.")
            left = 1
        for index, entry in enumerate(entries):
            at = (*path, kind, index) if isinstance(given, list) else (*path, kind)
            is_mapping = isinstance(entry, Observed)
            keys = dict(entry) if is_mapping else {first: entry, "follow_up": 1.0}
            arguments = tuple(
                binder.quantity(keys[k], (*at, k) if is_mapping else at, domain, MayRead.PARAMETERS)
                for k, domain in domains.items()
            )
            share = keys.get("share") or left / unstated
            yield Observation(kind, arguments, share, str(keys[first]))


def _arguments(binder: Binder, spec: ProposedStudy, path: KeyPath) -> dict[str, Quantity | None]:
    signature = inspect.signature(spec.function).parameters if spec.function else {}
    arguments: dict[str, Quantity | None] = {}
    for name, argument in signature.items():
        if name in SUPPLIED:
            arguments[name] = None
        elif name in binder.scenario.parameters or argument.default is argument.empty:
            arguments[name] = binder.quantity(name, path, FINITE, MayRead.PARAMETERS)
    if spec.function and "rng" not in arguments:
        remedy = "Add it, and draw the study's results from it, so that the seed decides them."
        binder.problem(path, "the function has no argument `rng`", remedy)
    return arguments


def _trial(binder: Binder, trial: Trial, path: KeyPath, horizon: float) -> list[ObservedCohort]:
    """Check a trial's design, and give each endpoint as a cohort that has no patients yet."""
    scenario = binder.scenario
    for name in (name for name in trial.strategies if name not in scenario.strategies):
        cause = f"unknown strategy '{name}'"
        binder.problem((*path, "strategies"), cause, suggest(name, scenario.strategies))
    if trial.allocation is not None and len(trial.allocation) != len(trial.strategies):
        cause = (
            f"the trial has {len(trial.strategies)} strategies, but {len(trial.allocation)} sizes"
        )
        binder.problem((*path, "allocation"), cause, "Give a relative size for each strategy.")
    if trial.followed is not None and trial.recruitment:
        remedy = "Remove it, and give the patients' mean time in the trial so far as `followed`."
        binder.problem((*path, "recruitment"), "a trial under way recruits no more", remedy)
    if scenario.arrivals or scenario.resources:
        remedy = "Use `binomial`, `normal` or `poisson`, or leave out `resources` and `arrivals`."
        binder.problem(path, "a simulated trial needs independent patients", remedy)
    elif last_time(trial) * SAME_TIME > horizon:
        longest, limit = (duration(t, scenario.time_unit) for t in (last_time(trial), horizon))
        cause = f"the trial follows patients for up to {longest}, but the model only for {limit}"
        binder.problem(path, cause, "Shorten it, or use `binomial`, `normal` or `poisson`.")
    endpoints = []
    for index, spec in enumerate(trial.endpoints or [TrialEndpoint()]):
        at = (*path, "endpoints", index)
        until, causes, counted = (bind_endpoint(binder, own, (*at, key)) for key, own in spec)
        if spec.mean_count and (spec.until or spec.cause):
            cause = "an endpoint is either a count or a time to an event"
            binder.problem(at, cause, "Give `mean_count` an entry of its own in `endpoints`.")
        endpoints.append(
            ObservedCohort(
                name=str(path[2]),
                kind="trial",
                strategy="",
                source=None,
                place=binder.place(at),
                endpoint=tuple(sorted({*until, *causes})),
                cause=causes,
                subgroup=None,
                subgroup_text=None,
                tolerance=None,
                time_unit=None,
                times=np.empty(0),
                times_stated=False,
                data=PatientRows(np.empty(0), np.empty(0, bool), np.empty(0, bool)),
                counted=counted,
            )
        )
    return endpoints
