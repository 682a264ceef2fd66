"""What a one-way analysis varies, between which values, and what it has to leave out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from microsim.model import Model

Point = Mapping[str, float | str]
"""Other values for some parameters, or for some coefficients of fits."""
Ends = tuple[Point, Point]
"""An input at its low and its high value, each with whatever must move with it."""


class StatedRanges(NamedTuple):
    ends: dict[str, Ends]
    impossible: dict[str, str]
    """The uncertain inputs that cannot be varied, each with the reason."""


def alone(name: str, low: float, high: float) -> Ends:
    return {name: low}, {name: high}


def stated(model: Model) -> StatedRanges:
    """A parameter's `lower` and `upper`, or else the central 95% of its distribution or fit."""
    ends: dict[str, Ends] = {}
    impossible = {group.label: group.fault for group in model.uncertainty if group.fault}
    for group in model.uncertainty:
        for index, name in ((i, name) for i, name in enumerate(group.names) if name in group.drawn):
            with np.errstate(all="ignore"):
                limits = group.one_way(index, np.array([0.025, 0.975]))
            if group.invalid(limits).any():
                impossible[name] = "no valid curve at its limit"
            elif limits[index, 0] < limits[index, 1]:
                moved = np.flatnonzero((limits != group.values[:, None]).any(axis=1))
                low, high = ({group.names[i]: float(end[i]) for i in moved} for end in limits.T)
                ends[name] = low, high
    ends |= {name: alone(name, *limits) for name, limits in model.typed.limits.items()}
    held = {*model.overrides, *model.typed.without_effect}
    return StatedRanges({name: pair for name, pair in ends.items() if name not in held}, impossible)


def left_out(model: Model, varied: Iterable[str]) -> dict[str, list[str]]:
    """By reason, the inputs that could bear on the answer and are not among those `varied`.

    Expressions follow what they name, and a parameter that strategies set is part of the question.
    """
    scenario, (ends, impossible) = model.scenario, stated(model)
    reasons = {
        name: "no range stated"
        for name in scenario.parameters
        if not (isinstance(scenario.value_of(name), str) or model.typed.strategies_replacing(name))
    }
    reasons |= dict.fromkeys(ends, "not asked for") | impossible
    reasons |= dict.fromkeys(model.overrides, "set for this run")
    found, done = defaultdict[str, list[str]](list), {*varied, *model.typed.without_effect}
    for name, reason in reasons.items():
        if name not in done:
            found[reason].append(name)
    return dict(found)
