"""A scenario's `cycle`, and transitions that are given a probability a cycle."""

from __future__ import annotations

from dataclasses import replace

from microsim.model.compile.binder import Binder, MayRead, only_when
from microsim.model.compile.counting import bind_weights
from microsim.model.compile.schedules import bind_steps
from microsim.model.ir.branching import SUM_TOLERANCE
from microsim.model.ir.expressions import ZERO
from microsim.model.ir.strategy import Fault
from microsim.model.ir.timings.cycles import BoundCycle, PerCycle
from microsim.model.ir.timings.timing import Timing
from microsim.numeric import FINITE, NON_NEGATIVE, POSITIVE, PROBABILITY
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

MAX_CYCLES = 100_000


def bind_cycle(binder: Binder, horizon: float) -> BoundCycle | None:
    """The scenario's cycles, or those that a run asks for. None means continuous time."""
    spec, path = binder.scenario.cycle, ("cycle", "length")
    if horizon == 0:  # With no cycles, all that happens is what follows at once from the start.
        return BoundCycle(1.0, "start", 0.0, approximates=False)
    if spec is None and binder.variant.cycle_length is None:
        return None
    length = binder.variant.cycle_length or binder.fixed(spec.length if spec else 1, path, POSITIVE)
    count, own = horizon / length, binder.scenario.own_cycle
    if spec and not own and (spec.counting != "half" or spec.weights is not None):
        cause = "cycles that approximate continuous time are counted half at each end"
        binder.problem(("cycle", "approximates"), cause, "Remove it, or `counting` and `weights`.")
    if count > MAX_CYCLES:
        cause = f"{count:,.0f} cycles pass the limit of {MAX_CYCLES:,}"
        binder.problem(path, cause, "Lengthen the cycle.")
    elif own and abs(count - round(count)) > 1e-11 * count:
        cause = f"the horizon is {count:.12g} cycles"
        binder.problem(path, cause, "Make it a whole number. A length may be written as 1/12.")
    elif own:
        counting = own.counting if own.weights is None else "weights"
        weights = bind_weights(binder, own, round(count))
        return BoundCycle(length, counting, horizon, approximates=False, weights=weights)
    return BoundCycle(length, "half", horizon, approximates=own is None)


def bind_probability(binder: Binder, spec: schema.Transition, path: KeyPath) -> PerCycle:
    """The timing of a transition that has a `probability` for each cycle."""
    at = (*path, "probability")
    if binder.scenario.cycle is None:
        remedy = "Add `cycle: {length: ...}`, or write `hazard: {probability: ..., period: ...}`."
        binder.problem(at, "a probability a cycle needs a cycle", remedy)
    elif binder.variant.cycle_length is not None or not binder.scenario.own_cycle:
        remedy = "To change the cycle's length, write `hazard: {probability: ..., period: ...}`."
        binder.problem(at, "this probability holds only for the scenario's own cycle", remedy)
    ratio = None
    if spec.hazard_ratio is not None or spec.when is not None:
        stated = 1.0 if spec.hazard_ratio is None else spec.hazard_ratio
        ratio = bind_steps(binder, stated, (*path, "hazard_ratio"), NON_NEGATIVE, MayRead.CLOCKS)
    if ratio and spec.when is not None:
        when = binder.quantity(spec.when, (*path, "when"), FINITE, MayRead.CLOCKS).expression
        ratio = replace(ratio, values=tuple(only_when(when, v, ZERO) for v in ratio.values))
    if spec.probability is None or spec.probability == "rest":
        if spec.hazard_ratio is not None:
            binder.problem(at, "the rest has no hazard to multiply", "Remove `hazard_ratio`.")
        return PerCycle(ratio=ratio)
    probability = bind_steps(binder, spec.probability, at, PROBABILITY, MayRead.CLOCKS)
    if spec.when is not None:
        probability = replace(
            probability, values=tuple(only_when(when, v, ZERO) for v in probability.values)
        )
    return PerCycle(probability=probability, ratio=ratio if spec.hazard_ratio is not None else None)


def overfull_row(*timings: Timing) -> Fault:
    """The fault of a state whose plain probabilities a cycle come to more than 1."""
    stated = (timing.chance_in_cycle for timing in timings if not timing.hazard_ratio)
    if (total := sum(steps.constant or 0 for steps in stated if steps)) <= 1 + SUM_TOLERANCE:
        return None
    cause = f"the probabilities of leaving in a cycle sum to {total:g}"
    return cause, "Keep that within 1. Those who do not leave stay."
