"""The kinds of patient that a cohort starts with, and the models that can have no cohort."""

from __future__ import annotations

import numpy as np

from microsim.engines.cohort.events import check_event
from microsim.engines.cohort.shares import CohortShares, MatrixRows, cannot_represent
from microsim.engines.patients import Rows, groups
from microsim.errors import Place
from microsim.model.ir import distributions
from microsim.model.ir.arm import Arm
from microsim.model.ir.attributes import Distributed, Draw, Resampled
from microsim.model.ir.branching import Branching
from microsim.model.ir.distributions import random_numbers
from microsim.model.ir.grouping import InGroups
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.scopes import DRAW, Scope
from microsim.model.ir.traversal import walk
from microsim.numeric import Floats, Numeric


def starting_cohort(arm: Arm, draws: range) -> CohortShares:
    """A cohort of weight 1 for each parameter draw. Raises `InputError` if there can be none."""
    _check(arm)
    layout = MatrixRows(arm)
    cohort = CohortShares(
        layout, np.zeros((len(layout.rows), len(draws))), np.ones(len(draws)), 0.0
    )
    cohort.set(DRAW, np.array(draws))
    for columns in file_columns(arm.attributes):
        cohort = cohort.split(*distinct_rows(columns))
    for name, draw in arm.attributes.items():
        if not isinstance(draw, Resampled):
            values, shares = _options(name, draw, cohort)
            cohort = cohort.split({name: values}, shares)
    for requirement in arm.requirements:
        requirement(cohort)
    for name, initial in arm.trackers.items():
        cohort.set(name, initial(cohort))
    for number, process in enumerate(arm.processes):
        start = process.start
        cohort = cohort.split({process.state_variable: start.targets}, start.probabilities(cohort))
        cohort.set(layout.choice(number), -1)
    for process in arm.processes:
        for state, at in groups(cohort[process.state_variable]):
            process.states[state].on_entry.set_trackers(Rows(cohort, at, 0.0))
    return cohort


def file_columns(attributes: dict[str, Draw]) -> list[dict[str, Resampled]]:
    """For each file of patients, the attributes that are its columns."""
    files: dict[str, dict[str, Resampled]] = {}
    for name, draw in attributes.items():
        if isinstance(draw, Resampled):
            files.setdefault(draw.stream, {})[name] = draw
    return list(files.values())


def distinct_rows(columns: dict[str, Resampled]) -> tuple[dict[str, Floats], list[float]]:
    """The distinct rows of some columns of one file, by column, and the share that has each."""
    values = np.array([draw.column for draw in columns.values()])
    rows, kind = np.unique(values, axis=1, return_inverse=True)
    counts = np.bincount(kind.ravel(), next(iter(columns.values())).weights)
    return dict(zip(columns, rows, strict=True)), list(counts / counts.sum())


def _options(name: str, draw: Draw, scope: Scope) -> tuple[list[Numeric], list[Numeric]]:
    """The values that an attribute can have, and the share of these patients who have each."""
    if isinstance(draw, Branching):
        return list(draw.targets), draw.probabilities(scope)
    place, remedy = getattr(draw, "place", None), "Write it as a transition of a process."
    if isinstance(draw, Distributed):
        if draw.quantile is distributions.given:
            return [draw.arguments[0](scope)], [1.0]
        if draw.quantile is distributions.bernoulli:
            return [1, 0], [p := draw.arguments[0](scope), 1 - p]
        if isinstance(draw.quantile, InGroups):
            count = draw.quantile.count
            return [draw(scope, (k + 0.5) / count) for k in range(count)], [1 / count] * count
        remedy = "Give it `groups: 1` to take its mean, or a few more groups."
    raise cannot_represent(f"'{name}' has a continuous distribution", place, remedy)


def _check(arm: Arm) -> None:
    if arm.first_draws or random_numbers(*arm.processes):
        place = next(
            value.place for value in walk(arm, Quantity, Quantity) if random_numbers(value)
        )
        raise cannot_represent("this makes a random draw", place, "Write its mean.")
    for transition in arm.transitions:
        if transition.event:
            check_event(arm, transition)
    varying = [
        draw
        for draw in arm.attributes.values()
        if arm.copula and draw.stream in arm.copula.streams
        if not isinstance(grouped := getattr(draw, "quantile", None), InGroups) or grouped.count > 1
    ]
    if len(varying) > 1:
        remedy = "Let one attribute's mean or `p` read the other."
        raise cannot_represent("its attributes are correlated", Place(item="population"), remedy)
