"""Warnings of parts of a scenario that nothing uses, and of settings that undo one another."""

from __future__ import annotations

import re

from microsim.errors import listing
from microsim.model.checks.catalogue import Found, Noticed, noticed, of_model
from microsim.model.typed import TypedModel
from microsim.scenario import schema
from microsim.scenario.schema.scenario import stated_transitions

_LOSS = re.compile("daly|yll|yld|death", re.IGNORECASE)
_DEATHS = ("dead", "death", "die", "died", "dies")


@of_model("no-death")
def no_death(model: TypedModel) -> Found:
    """No state is a death state."""
    arm = model.arms[0]
    if arm.horizon and not any(s.death for process in arm.processes for s in process.states):
        cause = "no state is a death state, so everyone lives to the horizon"
        yield ("processes",), cause, "Mark one with `death: true` if that is not meant."


@of_model("unreachable-state")
def unreachable_state(model: TypedModel) -> Found:
    """No patient can reach a state, in any strategy."""
    for versions in zip(*(arm.processes for arm in model.arms), strict=True):
        reached = set().union(*(version.reachable(version.start.targets) for version in versions))
        for index, state in enumerate(versions[0].states):
            if index not in reached:
                path = ("processes", versions[0].name, "states", state.name)
                yield path, "no patient can reach this state", "Add a way in, or remove it."


@of_model("unread-parameter")
def unread_parameter(model: TypedModel) -> Found:
    """Nothing reads a parameter."""
    for name in (name for name in model.unread if name not in model.read):
        remedy = "Use it or remove it."
        if re.search(r"\.xls[xm]\b", model.origins.place(("parameters", name)).file or "", re.I):
            remedy += (
                " If a formula in the workbook uses it, write that formula in the scenario: a "
                "cell's formula is read as a fixed number."
            )
        yield ("parameters", name), "nothing reads this parameter", remedy


@of_model("left-its-joint")
def left_its_joint(model: TypedModel) -> Found:
    """In a PSA, a parameter that another file or an input set has changed is held fixed, though its
    `joint` could be drawn around the new value."""
    for label, joint in model.scenario.joint.items() if model.variant.draws else ():
        moved = model.variant.replaced.difference(model.variant.overrides)
        if joint.file is None and (held := [name for name in joint.parameters if name in moved]):
            cause = f"a new value holds {listing(held)} fixed, and out of this joint distribution"
            remedy = "To draw around the new value, state the joint again in a file that `extends`."
            yield ("joint", label), cause, remedy


@of_model("hidden-parameter")
def hidden_parameter(model: TypedModel) -> Found:
    """A parameter is given a value or a distribution that a strategy's own `set` replaces."""
    drawn = {name for group in model.uncertainty for name in group.drawn if name in model.unread}
    for name in () if model.variant.user_processes else model.scenario.parameters:
        varied = name in drawn or name in model.variant.overrides
        if varied and name in model.read and (setters := model.strategies_replacing(name)):
            cause = f"strategy {listing(setters)} has its own `set` for it, which takes precedence"
            remedy = f"To change a strategy's own value, name it as in {setters[0]}.{name}."
            yield ("parameters", name), cause, remedy


@of_model("drawn-threshold")
def drawn_threshold(model: TypedModel) -> Found:
    """The threshold reads a parameter that has a distribution, but `psa` keeps it at one value."""
    for name in sorted(model.read_by_threshold & model.variant.draws.keys()):
        cause = f"the threshold keeps one value, and does not follow the draws of '{name}'"
        yield (
            ("threshold",),
            cause,
            "The acceptability curves show the results at other thresholds.",
        )


@of_model("unused-resource")
def unused_resource(model: TypedModel) -> Found:
    """No transition waits for a resource."""
    for name in () if model.variant.user_processes else model.scenario.resources:
        if not _waiting_for(model.scenario, name):
            yield ("resources", name), "no transition waits for this", "Add `wait_for`."


@of_model("unused-priority")
def unused_priority(model: TypedModel) -> Found:
    """A strategy gives a resource a priority, but every transition that waits has its own."""
    for label, strategy in (
        () if model.variant.user_processes else model.scenario.strategies.items()
    ):
        for name, own in strategy.resources.items():
            waits = _waiting_for(model.scenario, name)
            if waits and None not in (own.priority, *(each.priority for each in waits)):
                cause = "this has no effect, because a transition's own priority comes first"
                path = ("strategies", label, "resources", name, "priority")
                yield path, cause, "Move that priority to the resource."


@noticed("other-demand")
def other_demand(scenario: schema.Scenario, patients: int | None) -> Noticed:
    """`--patients` changes how many patients compete for a closed cohort's resources."""
    stated = scenario.run.patients
    if patients not in (None, stated) and scenario.resources and not scenario.arrivals:
        cause = (
            f"{patients} patients, not the scenario's {stated}, now compete for "
            f"{listing(scenario.resources)}, which makes it another model"
        )
        yield cause, "For less noise, run more replications. If it is meant, change `run.patients`."


@of_model("short-follow-up")
def short_follow_up(model: TypedModel) -> Found:
    """In an open population, patients reach the horizon while the yearly totals still run."""
    for arm in model.arms:
        span = arm.arrivals.warm_up + arm.arrivals.period if arm.arrivals else 0
        if arm.horizon < span and any(s.costs for process in arm.processes for s in process.states):
            cause = (
                f"patients leave the yearly totals {arm.horizon:g} {model.scenario.time_unit} "
                "after they arrive, so the budget misses any who would still be in care"
            )
            yield ("horizon",), cause, f"Make it at least the warm-up plus the period, {span:g}."


@of_model("effect-looks-like-loss")
def effect_looks_like_loss(model: TypedModel) -> Found:
    """The `effect` looks like a loss, such as deaths or DALYs, but does not say which is better."""
    name = model.scenario.effect or ""
    spec = model.scenario.outcomes.get(name)
    if spec and "better" not in spec.model_fields_set and (spec.at_death or _LOSS.search(name)):
        cause = "this looks like a loss, but decisions will favour the strategy with most of it"
        yield ("outcomes", name), cause, "Add `better: lower`, or `better: higher`."


@of_model("stale-threshold")
def stale_threshold(model: TypedModel) -> Found:
    """A file changes the `effect`, and inherits a threshold that was stated for another."""
    if model.variant.threshold is not None:
        return
    for place, threshold, effect in model.files.layers.stale_thresholds:
        cause = (
            f"the threshold of {threshold.data()} in {threshold.file} was not stated for "
            f"'{effect}', but net benefit and the best strategy now value one unit at that"
        )
        remedy = (
            "Give `effect` and `threshold` in the same file, or write `threshold: null` for none."
        )
        yield place, cause, remedy


@of_model("changed-time-unit")
def changed_time_unit(model: TypedModel) -> Found:
    """A file that `extends` another, or a change made in Python, gives it another `time_unit`."""
    for place, before, now in model.files.layers.changed_units:
        cause = f"times and hazards written in {before} are inherited, and now read in {now}"
        remedy = (
            "Keep the base's unit, or check each of them. Only the fits, hazards and cohorts that "
            "state a `time_unit` of their own are converted."
        )
        yield place, cause, remedy


@noticed("leaf-leads-elsewhere")
def leaf_leads_elsewhere(leaf: str, process: schema.Process, start: list[str]) -> Noticed:
    """A tree's leaf has no `to`, but is named after a death or a state other than the start."""
    is_named_so = leaf in process.states or leaf.lower() in _DEATHS
    if process.states and leaf != process.start and is_named_so:
        cause = (
            f"this leaf has no `to`, so whatever its name, its patients go on to {listing(start)}"
        )
        yield cause, "Give the state that it leads to with `to`."


def _waiting_for(scenario: schema.Scenario, resource: str) -> list[schema.Transition]:
    return [
        transition for transition in stated_transitions(scenario) if transition.wait_for == resource
    ]
