"""How much each boundary of a cycle model counts, and schedules that count cycles the same way."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from microsim.model.compile.binder import Binder, MayRead
from microsim.model.ir.expressions import TIME, Expression
from microsim.model.ir.lookup import Axis, Lookup, LookupTable
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.strategy import Fault
from microsim.model.ir.timings.cycles import BoundCycle
from microsim.numeric import DURATION, NON_NEGATIVE, Domain, Floats
from microsim.scenario import schema
from microsim.scenario.document import KeyPath, as_key


def bind_weights(binder: Binder, spec: schema.Cycle, cycles: int) -> tuple[float, ...]:
    """A weight for each boundary from 0 to `cycles`. Empty for rules that count whole cycles."""
    path, stated = ("cycle", "weights"), spec.weights
    if stated is None:
        if spec.counting == "simpson":
            return tuple(_simpson(cycles + 1).tolist())
        return (1.0,) * (cycles + 1) if spec.counting == "all" else ()
    if "counting" in spec.model_fields_set:
        binder.problem(path, "`weights` take the place of `counting`", "Keep one of them.")

    def weight(value: float | str, *at: str | int) -> float:
        return binder.fixed(value, (*path, *at), NON_NEGATIVE)

    if isinstance(stated, schema.Weights):
        pattern = [weight(value, "repeat", index) for index, value in enumerate(stated.repeat)]
        between = np.resize(pattern, cycles - 1).tolist()
        return (weight(stated.first, "first"), *between, weight(stated.last, "last"))
    if len(stated) != cycles + 1:
        cause = f"there are {len(stated):,} weights for {cycles:,} cycles"
        binder.problem(path, cause, f"Give {cycles + 1:,}: one for time 0 and one for each cycle.")
        return (1.0,) * (cycles + 1)
    return tuple(weight(value, index) for index, value in enumerate(stated))


def _simpson(boundaries: int) -> Floats:
    """The 1/3 rule. An odd number of cycles ends with the 3/8 rule, and one alone is halved."""
    if boundaries == 2:
        return np.full(2, 0.5)
    weights, paired = np.zeros(boundaries), boundaries - 1 - 3 * (boundaries % 2 == 0)
    for offset, weight in enumerate([1 / 3, 4 / 3, 1 / 3]):
        weights[offset : paired + offset : 2] += weight
    if paired < boundaries - 1:
        weights[-4:] += np.array([3, 9, 9, 3]) / 8
    return weights


def bind_by_cycles(
    binder: Binder, rate: schema.Schedule, path: KeyPath, domain: Domain, entry: Expression
) -> Quantity:
    """A schedule whose keys are the cycles that have been counted since `entry`.

    A boundary that straddles a key takes a share of each step. So one who stays pays each step for
    just its number of cycles, under any rule and whenever they entered.
    """
    assert binder.cycle
    steps = []
    for key, value in rate.steps.items():
        at = (*path, "steps", as_key(key))
        start = binder.quantity(key, at, DURATION, MayRead.HISTORY).expression
        steps.append((start, binder.quantity(value, at, domain, MayRead.HISTORY).expression))
    binder.require(path, _not_rising, *(start for start, _ in steps))
    cycle, weights = binder.cycle, binder.cycle.counts
    passed = _at_boundary(cycle, weights.cumsum(), TIME)
    passed -= _at_boundary(cycle, weights.cumsum() - weights, entry)
    weight = _at_boundary(cycle, np.where(weights > 0, weights, 1.0), TIME)
    total = steps[0][1]
    for (_, before), (start, after) in pairwise(steps):
        share = (passed.apply("gap", start) / weight).apply("max", 0).apply("min", 1)
        total += (after - before) * share
    return Quantity(total, domain, binder.place(path))


def _not_rising(*starts: Expression) -> Fault:
    known = [start.constant for start in starts if start.constant is not None]
    if starts[0].constant == 0 and known == sorted(known):
        return None
    return "the steps do not rise from 0", "List them in order, from 0."


def _at_boundary(cycle: BoundCycle, values: Floats, time: Expression) -> Expression:
    axes, rows = (Axis("", cycle.boundaries),), np.arange(-1, len(values))
    return Lookup((time,), LookupTable("", axes, rows, np.append(values, np.nan)))
