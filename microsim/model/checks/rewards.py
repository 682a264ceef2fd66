"""Warnings of utilities and costs that are out of the ordinary, or are counted in a surprising
way."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from microsim.model.checks.catalogue import Found, of_model, of_state
from microsim.model.checks.sites import Site, Surroundings, lasts_one_cycle
from microsim.model.ir.arm import Arm
from microsim.model.ir.distributions import bernoulli
from microsim.model.ir.examples import first_for_all
from microsim.model.ir.expressions import (
    AttributeValue,
    Condition,
    Expression,
    Number,
    Operation,
    ParameterValue,
    Stated,
)
from microsim.model.ir.operators import ROUNDING, Operator
from microsim.model.ir.process import BoundProcess, BoundState
from microsim.model.ir.quantities import Steps
from microsim.model.ir.scopes import NOW
from microsim.model.ir.traversal import walk
from microsim.model.typed import TypedModel
from microsim.numeric import Floats
from microsim.tables.columns import words

_END_OF_LIFE = {"end", "eol", "terminal", "palliative", "hospice", "dying", "funeral"}

_IN_A_YEAR = {"day": "365.25", "week": "365.25 / 7", "month": "12", "quarter": "4", "cycle": ""}
_ADJECTIVES = {"daily": "day", "weekly": "week", "monthly": "month", "quarterly": "quarter"}
_SCALED_NAME = re.compile(r"\d|year|annu", re.IGNORECASE)
_SCALES = (4, 12, 52, 365)


@of_state("utility-above-one")
def utility_above_one(at: Site) -> Found:
    """A utility is above 1, which is full health."""
    if utility := at.state.utility:
        if np.any(over := _known(utility) > 1):
            yield (
                (*at.path, "utility"),
                f"the utility is above 1{_in_draws(over)}",
                "Full health is 1.",
            )
        if found := first_for_all(at.arm, utility, lambda _, value: value > 1 + ROUNDING):
            cause = f"the utility is above 1 at time {found[1][NOW]:.4g}"
            yield (*at.path, "utility"), cause, "Full health is 1."


@of_state("negative-cost")
def negative_cost(at: Site) -> Found:
    """A state's cost is negative."""
    for category, rate in at.state.costs.items():
        if np.any(under := _known(rate) < 0):
            cause = f"the cost is negative{_in_draws(under)}"
            yield (*at.path, "costs", category), cause, "Check that it is a saving."


@of_state("negative-disutility")
def negative_disutility(at: Site) -> Found:
    """A disutility is negative, beyond the tail of its draws, and so adds to the utility."""
    if at.state.disutility and np.mean(under := _known(at.state.disutility) < 0) > 0.5:
        cause = f"the disutility is negative{_in_draws(under)}, so it raises the utility"
        yield (*at.path, "disutility"), cause, "Write a loss as a positive number."


@of_model("death-without-cost")
def death_without_cost(model: TypedModel) -> Found:
    """Every death in one process has a cost that is not named for its cause, and no death in
    another has any."""
    for_all = model.scenario.on_death.costs.keys() if model.scenario.on_death else set[str]()
    for arm in model.arms:
        deaths = {p.name: own for p in arm.processes if (own := _costs_of_deaths(p, for_all))}
        for (name, free), (other, costly) in permutations(deaths.items(), 2):
            named = {word for costs in costly.values() for c in costs for word in words(c)}
            general = free.keys() & costly.keys() or named & _END_OF_LIFE
            if general and all(costly.values()) and not any(free.values()):
                cause = f"a death here has no cost, though a death in the process '{other}' has"
                remedy = (
                    "If every death has that cost, move it to `on_death` at the top of the file."
                )
                yield ("processes", name, "states", next(iter(free))), cause, remedy


@of_model("death-charged-twice")
def death_charged_twice(model: TypedModel) -> Found:
    """A death state's `on_entry` has a cost of a category that `on_death` charges too."""
    for_all = model.scenario.on_death.costs if model.scenario.on_death else {}
    for name, process in model.scenario.processes.items():
        for death, state in ((n, state) for n, state in process.states.items() if state.death):
            for category in (category for category in state.on_entry.costs if category in for_all):
                path = ("processes", name, "states", death, "on_entry", "costs", category)
                remedy = "Remove it here, or give what is extra a category of its own."
                yield path, "`on_death` charges this category too, and the two are added", remedy


def _costs_of_deaths(process: BoundProcess, besides: Collection[str]) -> dict[str, set[str]]:
    """For each death state, the categories that it or a transition into it charges."""
    found = {}
    for index, death in ((i, state) for i, state in enumerate(process.states) if state.death):
        ways = (t for s in process.states for t in s.transitions if index in t.branching.targets)
        charged = {
            c for effects in (death.on_entry, *(t.effects for t in ways)) for c in effects.costs
        }
        found[death.name] = charged.difference(besides)
    return found


@of_model("multiplied-negative-utility")
def multiplied_negative_utility(model: TypedModel) -> Found:
    """A negative utility multiplies that of another process, where a `disutility` would
    subtract."""
    for around, others, counted in _processes(model):
        if any(state.utility for other in others for state in other.states):
            for state in counted:
                if state.utility and any((v.constant or 0) < 0 for v in state.utility.values):
                    cause = "this negative utility multiplies that of another process"
                    remedy = "To take an amount off, write it as a positive `disutility`."
                    path = ("processes", around.process.name, "states", state.name, "utility")
                    yield path, cause, remedy


@of_model("missing-utility")
def missing_utility(model: TypedModel) -> Found:
    """A state has no utility though others do, so it counts as full health."""
    for around, others, counted in _processes(model):
        arm, process = around.arm, around.process
        # In a process that only modifies another's utility, to leave one out is the usual way.
        modifies = others and not any(state.death for state in process.states)
        if modifies or any(
            all(p.states[i].utility for i in Surroundings(arm, p).lasting) for p in others
        ):
            continue
        mortal = any(state.death for p in arm.processes for state in p.states)
        for state in counted if any(state.utility for state in counted) else ():
            # A dead end in a model with no deaths is warned of already.
            if not state.utility and (mortal or state.transitions):
                cause = "this state has no utility, though others do, so it counts as full health"
                path = ("processes", process.name, "states", state.name)
                yield path, cause, "Give it one, even if `utility: 1`."


@of_state("cost-for-other-period")
def cost_for_other_period(at: Site) -> Found:
    """A parameter that is named as a cost per day, week, month, quarter or cycle is charged per
    year."""
    for category, rate in at.state.costs.items():
        for name in (
            n for value in rate.values for n in _unscaled(value.expression, at.arm, set())
        ):
            if (period := _period(name)) != "cycle" or not at.arm.has_yearly_cycles:
                cause = f"'{name}' is named as a cost per {period}, but is charged per year"
                factor = _IN_A_YEAR[period] or "the number of cycles in a year"
                yield (*at.path, "costs", category), cause, f"Multiply it by {factor}."


@of_state("partitioned-lump-sum")
def partitioned_lump_sum(at: Site) -> Found:
    """A later state of a partitioned process has a lump sum, which nearly every patient then
    gets."""
    amounts = [*at.state.on_entry.costs.values(), at.state.on_entry.qalys]
    is_later = at.state.name in list(at.scenario.processes[at.process.name].partitioned)[1:]
    if is_later and any(amount and amount.constant != 0 for amount in amounts):
        cause = (
            f"partitioned curves do not say who dies without entering {at.state.name}, so unless "
            "they meet, every patient passes through it and gets this lump sum"
        )
        remedy = (
            "Multiply it by the share who do enter, such as the share of progression-free "
            "survival events that are progressions, and then acknowledge this warning."
        )
        yield (*at.path, "on_entry"), cause, remedy


def _known(rate: Steps) -> Floats:
    """Its value by step and parameter draw. 0 stands in for one that differs between patients."""
    known = (
        0 if value.expression.known is None else value.expression.known for value in rate.values
    )
    return np.array(np.broadcast_arrays(*known), dtype=float).reshape(len(rate.values), -1)


def _in_draws(doubtful: NDArray[np.bool_]) -> str:
    by_draw = doubtful.any(axis=0)
    return "" if by_draw.all() else f" in {by_draw.sum():,} of {by_draw.size:,} draws"


def _processes(
    model: TypedModel,
) -> Iterator[tuple[Surroundings, list[BoundProcess], list[BoundState]]]:
    """Each process of each strategy, with the other processes and its own states that count.

    A state does not count if patients are in it only at time 0, under a rule that leaves that out.
    """
    for around in (Surroundings(each, p) for each in model.arms for p in each.processes):
        arm, process = around.arm, around.process
        counted = set(around.lasting)
        if arm.cycle and not arm.cycle.counts[0]:
            entered = {
                i for s in process.states for t in s.transitions for i in t.branching.targets
            }
            counted -= {i for i in around.first - entered if lasts_one_cycle(process, i, arm.cycle)}
        others = [other for other in arm.processes if other is not process]
        yield around, others, [process.states[index] for index in sorted(counted)]


def _period(name: str) -> str:
    """The period in a name such as `c_month`, `costPerDay` or `weekly_cost`. Empty if none."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower().split("_")
    if _SCALED_NAME.search(name):
        return ""
    # Elsewhere in a name a period says what is bought, as in `c_day_care` or `c_weekly_pen`.
    found = [_ADJECTIVES.get(words[0], ""), _ADJECTIVES.get(words[-1], words[-1])]
    found += words[words.index("per") + 1 :][:1] if "per" in words else []
    return next((word for word in found if word in _IN_A_YEAR), "")


def _unscaled(node: Expression, arm: Arm, seen: set[str]) -> Iterator[str]:
    """The parameters with a `_period` that are only added, or are switched on and off."""
    inner: Sequence[Expression] = ()
    match node:
        case ParameterValue(name=name, operands=(value,)):
            numbers = (n.value for n in walk(node, Number, Stated) if value.operands)
            if (
                _period(name)
                and value.constant != 0
                and not any(int(min(n, 1e3)) in _SCALES for n in numbers)
            ):
                yield name
            elif name not in seen and not _period(name):
                inner = node.operands
            seen.add(name)
        case Stated() | Operation(operator=Operator(name="+")):
            inner = node.operands
        case Condition():
            inner = node.operands[1:]
        case Operation(operator=Operator(name="*"), operands=(a, b)):
            inner = [
                x for x, by in ((a, b), (b, a)) if by.constant != 0 and _is_switch(by.folded, arm)
            ]
    for operand in inner:
        yield from _unscaled(operand, arm, seen)


def _is_switch(value: Expression, arm: Arm) -> bool:
    """Whether it is always 0 or 1."""
    match value:
        case Condition() | Operation(operator=Operator(name="*" | "min" | "max")):
            return all(_is_switch(operand, arm) for operand in value.operands[-2:])
        case AttributeValue(key=name):
            return getattr(arm.attributes.get(name), "quantile", None) is bernoulli
    return value.is_truth
