"""Warnings of transitions that are legal, but seldom do what their author intends."""

from __future__ import annotations

import math

import numpy as np

from microsim.errors import listing
from microsim.hazards import Exponential
from microsim.model.checks.catalogue import Found, of_state
from microsim.model.checks.sites import Site
from microsim.model.ir.branching import SUM_TOLERANCE
from microsim.model.ir.process import BoundProcess
from microsim.model.ir.timings.timing import Timing


@of_state("self-transition")
def self_transition(at: Site) -> Found:
    """A cycle's probability leads back to its own state, and so counts as a new entry.

    People copy the diagonal of a transition matrix.
    """
    entry = at.state.on_entry
    if at.process.entry_variable in at.state.reads or entry.parts:
        for transition in (t for t in at.state.transitions if at.index in t.branching.targets):
            if transition.timing.per_cycle and not transition.timing.wait:
                cause = "a transition to the same state restarts its clock and repeats its on_entry"
                remedy = "For patients who simply stay, leave this transition out."
                yield transition.place, cause, remedy


@of_state("immediates-in-turn")
def immediates_in_turn(at: Site) -> Found:
    """A state's `immediate` probabilities sum to 1 like a tree's, but are tried one after
    another."""
    chances = [c.constant or 0 for t in at.state.transitions if (c := t.timing.chance_on_entry)]
    if abs(sum(chances) - 1) <= SUM_TOLERANCE and max(chances) < 1 - SUM_TOLERANCE:
        staying = math.prod(1 - chance for chance in chances)
        cause = f"each `immediate` applies to those left by the one before, so {staying:.0%} stay"
        remedy = "To divide everyone, write one transition: {immediate: 1, to: {a: 0.3, b: rest}}."
        yield at.path, cause, remedy


@of_state("retried-share")
def retried_share(at: Site) -> Found:
    """A share goes back to its own state, where the same transition is at once due again."""
    for transition in at.state.transitions:
        timing, branching = transition.timing, transition.branching
        renewed = {at.process.entry_variable, *at.state.on_entry.sets, *transition.effects.sets}
        if wait := timing.wait:
            due = wait.is_fixed and not (wait.restarts or wait.watches & renewed)
            due = due and wait.ratio.constant != 0
        elif timing.condition:
            due = timing.condition.constant != 0 and not timing.watches & renewed
        else:
            due = timing.is_instant
        stays = at.index in branching.targets and len(branching.targets) > 1
        if due and stays and not branching.reads & renewed:
            cause = (
                f"the share that goes back to {at.state.name} is divided again until all have left"
            )
            remedy = "Send it to another state, or `set` a tracker that `when` reads."
            yield transition.place, cause, remedy


@of_state("immediate-read-once")
def immediate_read_once(at: Site) -> Found:
    """An `immediate` transition has a condition that may become true later in the stay."""
    for spec, transition in zip(at.spec.transitions, at.state.transitions, strict=False):
        if at.lasts and (chance := transition.timing.chance_on_entry):
            value = chance.expression
            conditions = [value.operands[0]] if spec.when is not None else []
            conditions += [value] if value.is_truth else []
            changing = at.around.changed_elsewhere.union(*(e.effects.sets for e in at.state.events))
            if any(condition.reads & value.reads & changing for condition in conditions):
                cause = "`immediate` reads its condition once, on entry, and misses a later change"
                remedy = "To leave as soon as it is true, give only `to` and `when`."
                yield transition.place, cause, remedy


@of_state("restarted-clock")
def restarted_clock(at: Site) -> Found:
    """Patients leave a state and come straight back, which restarts its other hazards' clock."""
    process, transitions = at.process, at.state.transitions
    ageing = [t for t in transitions if at.lasts and _ages(t.timing, process)]
    for transition in (t for t in transitions if ageing and _takes_time(t.timing)):
        others = [other for other in ageing if other is not transition]
        if others and at.index in process.reachable(transition.branching.targets, at_once=True):
            leads_to = (process.states[i].name for t in others for i in t.branching.targets)
            cause = (
                f"coming back to '{at.state.name}' restarts its clock, and so changes when "
                f"patients go to {listing(dict.fromkeys(map(repr, leads_to)))}"
            )
            remedy = (
                "To leave the clock running, write this under the state's `events`. If the "
                "restart is meant, `acknowledge` it."
            )
            yield transition.place, cause, remedy


def _takes_time(timing: Timing) -> bool:
    """Whether the scenario times it. A probability of staying has a warning of its own."""
    if timing.wait:
        return timing.wait.ratio.constant != 0
    return not (timing.per_cycle or timing.chance_on_entry or timing.commanded)


def _ages(timing: Timing, process: BoundProcess) -> bool:
    """Whether its hazard changes with the time spent in the state."""
    if not (wait := timing.wait):
        return timing.per_cycle and process.entry_variable in timing.reads
    if process.entry_variable in wait.ratio.reads and (wait.ratio.changes or wait.ratio.varies):
        return True
    if not wait.restarts or wait.curve.kind is Exponential or wait.ratio.constant == 0:
        return False
    if wait.curve.reads or wait.is_fixed:
        return True
    times = np.logspace(-3, 3, 7)
    with np.errstate(all="ignore"):  # A Weibull of shape 1, say, is constant too.
        rates = np.vectorize(wait.curve.family({}).cumulative, [float])(times) / times
    return not np.allclose(rates, rates[0], rtol=1e-9, atol=0)
