"""A scenario's `cycle`, and transitions that are given a probability a cycle."""

from __future__ import annotations

from dataclasses import replace

from microsim.model.compile.binder import Binder, MayRead, only_when
from microsim.model.compile.branches import target_names
from microsim.model.compile.schedules import bind_steps
from microsim.model.compile.stays.counting import bind_weights
from microsim.model.cycles import Cycle, PerCycle
from microsim.model.draws import SUM_TOLERANCE
from microsim.model.expressions import (
    NOW,
    ZERO,
    apply,
    constant,
    entry_time_of,
    state_of,
    substituted,
    variable,
)
from microsim.model.quantities import Steps
from microsim.numeric import FINITE, NON_NEGATIVE, POSITIVE, PROBABILITY
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

MAX_CYCLES = 100_000


def bind_cycle(binder: Binder, horizon: float) -> Cycle | None:
    spec, path = binder.scenario.cycle, ("cycle", "length")
    if horizon == 0:  # With no cycles, all that happens is what follows at once from the start.
        return Cycle(1.0, "start", 0.0, approximates=False)
    if spec is None and binder.variant.cycle_length is None:
        return None
    length = binder.variant.cycle_length or binder.fixed(spec.length if spec else 1, path, POSITIVE)
    count = horizon / length
    if count > MAX_CYCLES:
        cause = f"{count:,.0f} cycles pass the limit of {MAX_CYCLES:,}"
        binder.problem(path, cause, "Lengthen the cycle.")
    elif spec and abs(count - round(count)) > 1e-11 * count:
        cause = f"the horizon is {count:.12g} cycles"
        binder.problem(path, cause, "Make it a whole number. A length may be written as 1/12.")
    elif spec:
        counting = spec.counting if spec.weights is None else "weights"
        weights = bind_weights(binder, spec, round(count))
        return Cycle(length, counting, horizon, approximates=False, weights=weights)
    return Cycle(length, "half", horizon, approximates=spec is None)


def bind_probability(binder: Binder, spec: schema.Transition, path: KeyPath) -> PerCycle:
    at = (*path, "probability")
    if binder.scenario.cycle is None:
        remedy = "Add `cycle: {length: ...}`, or write `hazard: {probability: ..., period: ...}`."
        binder.problem(at, "a probability a cycle needs a cycle", remedy)
    elif binder.variant.cycle_length is not None:
        remedy = "To change the cycle's length, write `hazard: {probability: ..., period: ...}`."
        binder.problem(at, "this probability holds only for the scenario's own cycle", remedy)
    ratio = None
    if spec.hazard_ratio is not None or spec.when is not None:
        stated = 1.0 if spec.hazard_ratio is None else spec.hazard_ratio
        ratio = bind_steps(binder, stated, (*path, "hazard_ratio"), NON_NEGATIVE, MayRead.CLOCKS)
    if ratio and spec.when is not None:
        when = binder.quantity(spec.when, (*path, "when"), FINITE, MayRead.CLOCKS).expression
        ratio = replace(ratio, values=tuple(only_when(when, v, ZERO) for v in ratio.values))
    ratio = ratio and seen_in_cycles(binder, ratio, path)
    if spec.probability is None or spec.probability == "rest":
        if spec.hazard_ratio is not None:
            binder.problem(at, "the rest has no hazard to multiply", "Remove `hazard_ratio`.")
        return PerCycle(ratio=ratio)
    probability = bind_steps(binder, spec.probability, at, PROBABILITY, MayRead.CLOCKS)
    if spec.when is not None:
        probability = replace(
            probability, values=tuple(only_when(when, v, ZERO) for v in probability.values)
        )
    probability = seen_in_cycles(binder, probability, path)
    return PerCycle(probability=probability, ratio=ratio if spec.hazard_ratio is not None else None)


def seen_in_cycles(binder: Binder, steps: Steps, path: KeyPath) -> Steps:
    """Make an earlier process's `time_in_state` 0 the first time that this transition sees it.

    A cycle's chances are read at its start, but a process that is listed earlier has already moved,
    at its end. So each of that process's entries but its start is seen one cycle sooner.
    """
    if binder.cycle is None or "transitions" not in path[4:5]:
        return steps
    names = list(binder.scenario.processes)
    for name in names[: names.index(str(path[1]))]:
        now, entry = variable(NOW), variable(entry_time_of(name))
        sooner = apply("max", apply("-", entry, constant(binder.cycle.length)), ZERO)
        late, in_turn = _entered(binder.scenario.processes[name])
        for index in sorted(late):  # These are entered only when every process has had its turn.
            here = apply("==", variable(state_of(name)), constant(index))
            sooner = apply("if", here, entry, sooner)
        old, new = apply("-", now, entry), apply("-", now, sooner)
        values = [replace(v, expression=substituted(v.expression, old, new)) for v in steps.values]
        if late & in_turn and tuple(values) != steps.values:
            cause = (
                f"a state of '{name}' is entered both by chance and by a `when` alone, so the "
                "cycle in which this first sees its `time_in_state` is not settled"
            )
            binder.problem(path, cause, f"List the process '{path[1]}' before '{name}'.")
        steps = replace(steps, values=tuple(values))
    return steps


def _entered(process: schema.Process) -> tuple[set[int], set[int]]:
    """The states that a `when` alone leads to, and those that a cycle's chances do."""
    late, in_turn = set[str](), set(process.states if process.partitioned else ())
    transitions = [(name, t) for name, state in process.states.items() for t in state.transitions]
    for _, transition in transitions:
        if transition.immediate is None:
            by_chance = transition.hazard is not None or transition.probability is not None
            (in_turn if by_chance else late).update(target_names(transition.to))
    passing = [(name, target_names(t.to)) for name, t in transitions if t.immediate is not None]
    for reached in (late, in_turn):
        while more := {to for name, ends in passing if name in reached for to in ends} - reached:
            reached |= more
    living = [
        (i, name) for i, (name, state) in enumerate(process.states.items()) if not state.death
    ]
    return {i for i, name in living if name in late}, {i for i, name in living if name in in_turn}


def check_row(binder: Binder, transitions: list[PerCycle], path: KeyPath) -> None:
    total = sum(
        transition.probability.constant or 0
        for transition in transitions
        if transition.probability and not transition.ratio
    )
    if total > 1 + SUM_TOLERANCE:
        cause = f"the probabilities of leaving in a cycle sum to {total:g}"
        binder.problem(path, cause, "Keep that within 1. Those who do not leave stay.")
