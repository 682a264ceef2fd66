"""Warnings of hazards and fits that are used in another way than they were made for."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from microsim.model.checks.catalogue import Found, Noticed, noticed, of_model
from microsim.model.typed import TypedModel
from microsim.scenario import schema
from microsim.scenario.files import beside
from microsim.scenario.fit_file import Fit, fits_read
from microsim.scenario.schema.scenario import stated_transitions


@noticed("age-in-other-unit")
def age_in_other_unit(clock: str | None, hazard: schema.Hazard, unit: str) -> Noticed:
    """A hazard on the age clock reads age in the scenario's time unit, which is not years."""
    if clock == "age" and hazard.time_unit is None and unit != "years":
        remedy = f"Give the hazard `time_unit: years`, or `time_unit: {unit}` to confirm."
        yield f"this hazard reads age in {unit}", remedy


@noticed("floor-under-steps")
def floor_under_steps(hazard: object) -> Noticed:
    """`at_least` is put under a Kaplan-Meier curve, which has no hazard between its steps."""
    if any(p.family == "kaplan_meier" and p.between != "constant_hazard" for p in _spliced(hazard)):
        cause = "a Kaplan-Meier curve has no hazard between its steps, so the floor is added to it"
        yield cause, "Give the curve `between: constant_hazard`."


@noticed("fit-on-other-clock")
def fit_on_other_clock(fit: Fit, clock: str | None) -> Noticed:
    """A fit is used on another clock than the one on which it was made."""
    if fit.clock and clock not in (None, fit.clock, "event" if fit.clock == "state" else None):
        cause = f"the fit was made on the {fit.clock} clock, not the {clock} clock"
        yield cause, "Remove `clock` unless that is meant."


@noticed("unit-assumed")
def unit_assumed(unit: str) -> Noticed:
    """A fitted model or curve from Python does not say in what unit its times are."""
    cause = f"this does not say in what unit its times are, so they are taken as {unit}"
    yield cause, 'State the unit of its data, as in Hazard(fit=..., time_unit="days").'


@noticed("coefficients-in-doubt")
def coefficients_in_doubt(is_in_doubt: bool) -> Noticed:
    """Nothing in a table of flexsurv's coefficients shows whether they are logarithms."""
    if is_in_doubt:
        cause = "the positive parameters are taken as logarithms, as flexsurv's coef() gives them"
        yield cause, "Confirm it with `convention: flexsurv`, or give `flexsurv_natural`."


@noticed("fit-without-covariance")
def fit_without_covariance(fit: Fit) -> Noticed:
    """A fit has no covariance, so the probabilistic analysis holds its coefficients fixed."""
    if not np.any(fit.covariance):
        cause = "this fit has no covariance, so `psa` will leave its uncertainty out"
        yield cause, "Give a covariance matrix or a Cholesky factor beside the estimates."


@noticed("frailty-left-out")
def frailty_left_out(fit: Fit, hazard: schema.Hazard, scenario: schema.Scenario) -> Noticed:
    """A fit is of the hazard at a frailty of 1, and its transition has no `hazard_ratio`."""
    uses = (each for each in stated_transitions(scenario) if each.hazard is hazard)
    if fit.frailty and any(each.hazard_ratio is None for each in uses):
        cause = "this fit is of a patient whose frailty is 1, and nothing gives each their own"
        yield cause, "Copy the attribute and the `hazard_ratio` from the fit's scenario.yaml."


@noticed("excess-hazard-alone")
def excess_hazard_alone(fit: Fit, scenario: schema.Scenario) -> Noticed:
    """A fit is of the excess hazard only, and no life table gives the general mortality."""
    families = (getattr(each.hazard, "family", None) for each in stated_transitions(scenario))
    if fit.excess and "life_table" not in families:
        cause = "this fit is of the excess hazard only, and the scenario has no life table"
        yield cause, "Add a transition for general mortality."


@of_model("competing-fits")
def competing_fits(model: TypedModel) -> Found:
    """Two transitions from a state were fitted to nested endpoints of the same patients.

    Fits of competing causes share their time at risk, since either event ends it. Overall
    survival goes on after progression, so its time at risk is longer.
    """
    fits = fits_read(model.files)
    for process, spec in model.scenario.processes.items():
        for name, state in spec.states.items():
            found = []
            for index, transition in enumerate(state.transitions):
                path = ("processes", process, "states", name, "transitions", index)
                for file in [part.fit for part in _spliced(transition.hazard) if part.fit][-1:]:
                    fit = fits.get(beside(file, model.origins.place((*path, "hazard"))).resolve())
                    found += [(path, transition, file, fit)] if fit and fit.time_at_risk else []
            for (_, one, file, a), (path, other, second, b) in combinations(found, 2):
                differ = not np.isclose(a.time_at_risk or 0, b.time_at_risk or 0, rtol=1e-3)
                if a.n == b.n and a.time_unit == b.time_unit and differ and one.to != other.to:
                    cause = (
                        f"{file} and {second} follow the same {a.n:,} patients for different "
                        "times, as progression-free and overall survival do, so as competing "
                        "hazards they count some events twice"
                    )
                    remedy = (
                        "Make the process `partitioned`, or fit each transition with "
                        "`microsim fit transitions`."
                    )
                    yield path, cause, remedy


def _spliced(hazard: object) -> list[schema.Hazard]:
    """A stated hazard, and then each part of it if it is a splice."""
    if not isinstance(hazard, schema.Hazard):
        return []
    return [hazard, *(inner for part in hazard.splice or () for inner in _spliced(part.hazard))]
