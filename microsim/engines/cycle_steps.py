"""The step that every engine takes at the end of a cycle."""

from __future__ import annotations

from microsim.model.arm import Arm, Exit
from microsim.model.cycles import PerCycle, cycle_shares
from microsim.model.expressions import Scope
from microsim.numeric import Numeric


def exit_shares(
    arm: Arm, process: int, state: int, scope: Scope, start: float, end: float
) -> tuple[list[Exit], list[Numeric]]:
    """A state's transitions and their probabilities in a cycle, sorted by name, not file order."""
    timed = [
        (transition, timing)
        for transition in arm.exits_by_state[process][state]
        if isinstance(timing := transition.timing, PerCycle)
    ]
    if not timed or arm.cycle is None:
        return [], []
    transitions, timings = zip(*timed, strict=True)
    shares = cycle_shares(arm.cycle, timings, scope, start, end, transitions[0].place)
    order = sorted(range(len(transitions)), key=lambda index: transitions[index].stream)
    return [transitions[index] for index in order], [shares[index] for index in order]
