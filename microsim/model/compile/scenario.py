"""Compile a whole scenario, and put other values in the slots of one that is compiled."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from microsim.errors import InputError, Problem, in_file_order, listing
from microsim.model.compile.arm import bind_strategy
from microsim.model.compile.binder import Binder
from microsim.model.compile.check_names import check_names
from microsim.model.compile.cohorts.bind import bind_cohorts
from microsim.model.compile.joint.rows import with_posterior_means
from microsim.model.compile.own_hazards import faulty_own_hazards
from microsim.model.compile.refusals import differing_settings, instant_loops, leaving_their_range
from microsim.model.compile.research import bind_studies
from microsim.model.compile.shorthand.families import write_out_families
from microsim.model.compile.shorthand.tree import write_out_tree
from microsim.model.compile.size import check_size
from microsim.model.compile.uncertainty import bind_uncertainty
from microsim.model.ir.arm import Arm
from microsim.model.ir.expressions import ParameterValue, Stated
from microsim.model.ir.traversal import Together, walk
from microsim.model.observed import ObservedCohort
from microsim.model.passes import ready_to_run
from microsim.model.passes.folding import fill_slots
from microsim.model.typed import TypedModel
from microsim.model.variant import Variant
from microsim.numeric import NON_NEGATIVE, Numeric
from microsim.scenario import schema
from microsim.scenario.document import Origins
from microsim.scenario.files import Files
from microsim.scenario.read_only import read_only


class Compiled(NamedTuple):
    """A typed model, with what else its scenario states and what reading its files has found."""

    typed: TypedModel
    cohorts: tuple[ObservedCohort, ...]
    threshold: float | None
    warnings: list[Problem]


def compile_scenario(
    scenario: schema.Scenario, origins: Origins, files: Files, variant: Variant
) -> Compiled:
    """The scenario's typed model. Raises `InputError` with every problem found."""
    scenario, origins = with_posterior_means(scenario, origins, files)
    scenario, origins = write_out_tree(*write_out_families(scenario, origins, files), files)
    check_size(scenario, origins)
    scenario = read_only(scenario)
    numbers = {name: value for name, value in variant.slots.items() if not np.ndim(value)}
    whole = Binder(scenario, None, origins, files, replace(variant, slots=numbers))
    check_names(whole)
    binders = {
        name: Binder(scenario, name, origins, files, variant) for name in scenario.strategies
    }
    strategies = tuple(bind_strategy(binder, name) for name, binder in binders.items())
    whole.problems += _pooled({name: binder.problems for name, binder in binders.items()})
    for binder in binders.values():
        whole.warnings += binder.warnings
        whole.settled |= binder.settled
        whole.coefficients |= binder.coefficients
        whole.samples |= binder.samples
    horizon_known = not any(problem.place.item == "horizon" for problem in whole.problems)
    horizon = strategies[0].arm.horizon if horizon_known else 1e6
    cohorts = bind_cohorts(whole, horizon)
    uncertainty = tuple(bind_uncertainty(whole))
    bind_studies(whole, horizon)
    elsewhere, threshold = _parameters_in(whole.stated), None
    whole.stated.clear()
    if scenario.threshold is not None:
        threshold = whole.fixed(scenario.threshold, ("threshold",), NON_NEGATIVE)
    refuse(whole.problems or differing_settings([each.arm for each in strategies], origins))
    refuse(problem for each in strategies for problem in faulty_own_hazards(each.arm))
    settled, by_threshold = frozenset(whole.settled), _parameters_in(whole.stated)
    typed = TypedModel(
        scenario,
        origins,
        files,
        variant,
        strategies,
        uncertainty,
        settled,
        elsewhere,
        by_threshold,
        whole.stated_ranges,
    )
    return Compiled(typed, cohorts, threshold, [*files.noticed, *whole.warnings])


def with_slots_filled(typed: TypedModel, values: Mapping[str, Numeric]) -> TypedModel | None:
    """The model at other values, or None if one is `settled` or invalid, and so needs compiling."""
    if not typed.settled.isdisjoint(values):
        return None
    strategies = tuple(fill_slots(strategy, values) for strategy in typed.strategies)
    # Inner constraints come first, so none is tried on a value that another has refused.
    if any(constraint.problem for strategy in strategies for constraint in strategy.constraints):
        return None
    variant = replace(typed.variant, slots=typed.variant.slots | dict(values))
    return replace(typed, strategies=strategies, variant=variant)


def runnable_arms(typed: TypedModel, stratified: bool) -> tuple[Arm, ...]:
    """Each strategy that is to be run, after the passes. Raises `InputError` if one cannot be."""
    drawn, chosen = bool(typed.variant.draws), typed.variant.strategies or typed.scenario.strategies
    # Sobol dimensions are shared out among all strategies, so that leaving one out changes none.
    needed = [replace(a, drawn=drawn) for a in typed.arms if stratified or a.name in chosen]
    arms = tuple(a for a in ready_to_run(needed, typed.scenario, stratified) if a.name in chosen)
    loops = [problem for arm in arms for problem in instant_loops(arm, typed.origins)]
    refuse([*loops, *_pooled({a.name: leaving_their_range(a, typed.scenario) for a in arms})])
    return arms


def refuse(problems: Iterable[Problem]) -> None:
    """Raise `InputError` if there are any problems."""
    if found := in_file_order(problems):
        raise InputError(*found)


def _parameters_in(values: list[Stated]) -> frozenset[str]:
    return frozenset(named.name for named in walk(Together((*values,)), ParameterValue))


def _pooled(problems: Mapping[str, Iterable[Problem]]) -> list[Problem]:
    """Each strategy's problems as one list. A problem that only some have names those."""
    strategies_with = defaultdict[Problem, dict[str, None]](dict)
    for name, own in problems.items():
        for problem in own:
            strategies_with[problem][name] = None
    return [
        replace(p, cause=p.cause + f" in strategy {listing(names)}" * (len(names) < len(problems)))
        for p, names in strategies_with.items()
    ]
