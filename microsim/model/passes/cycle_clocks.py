"""Make an earlier process's time in state 0 in the first cycle whose chances see that state.

A cycle's chances are read at its start, but a process that is listed earlier has already made its
transition, at the cycle's end. So each of its entries but the first is seen one cycle sooner.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from microsim.errors import InputError
from microsim.model.ir.arm import Arm
from microsim.model.ir.course import degree, slope
from microsim.model.ir.expressions import EntryTime, Expression, Operation, entry_time_of, state_of
from microsim.model.ir.operators import ROUNDING
from microsim.model.ir.process import BoundProcess, BoundTransition
from microsim.model.ir.scopes import NOW
from microsim.model.ir.timings.timing import Timing
from microsim.model.ir.traversal import rewritten, walk
from microsim.model.passes.rounding import cancelling


def align_cycle_clocks(arm: Arm) -> Arm:
    """The arm with those clocks moved, if it has cycles.

    Raises `InputError` if the cycle in which a state is first seen depends on how it was entered.
    """
    if arm.cycle is None:
        return arm
    processes = list(arm.processes)
    for number, earlier in enumerate(arm.processes):
        for later in range(number + 1, len(processes)):
            if entry_time_of(earlier.name) in walk(processes[later], EntryTime):
                processes[later] = _seeing(processes[later], earlier, arm.cycle.length)
    return replace(arm, processes=tuple(processes))


def _seeing(process: BoundProcess, earlier: BoundProcess, length: float) -> BoundProcess:
    """The process, whose chances read each time since an entry in `earlier` as a cycle longer."""
    entry, state = entry_time_of(earlier.name), state_of(earlier.name)
    sooner = (entry - length).apply("max", 0)
    late = _entered(earlier, lambda timing: bool(timing.condition))
    for index in sorted(late):  # These are entered only when every process has had its turn.
        sooner = state.apply("==", index).choose(entry, sooner)
    unsettled = late & _entered(earlier, lambda timing: timing.per_cycle)

    def moved(node: Operation) -> Expression:
        if not _is_time_since(node.folded, entry.key):
            return node
        new = rewritten(node, EntryTime, lambda found: sooner.folded if found == entry else found)
        return cancelling(new)  # A twelfth less than 4/12 is not quite 3/12.

    def aligned(transition: BoundTransition) -> BoundTransition:
        timing = transition.timing
        if (
            not timing.per_cycle
            or (timing := rewritten(timing, Operation, moved)) is transition.timing
        ):
            return transition
        if unsettled:
            cause = (
                f"a state of '{earlier.name}' is entered both by chance and by a `when` alone, so "
                "the cycle in which this first sees its `time_in_state` is not settled"
            )
            remedy = f"List the process '{process.name}' before '{earlier.name}'."
            raise InputError.at(transition.place, cause, remedy)
        return replace(transition, timing=timing)

    return rewritten(process, BoundTransition, aligned, stop=BoundTransition)


def _is_time_since(node: Expression, entry: str) -> bool:
    """Whether it reads the time and the entry only through their difference.

    That holds for `time_in_state`, and equally for `current_age - entry_age` or `time ==
    entry_time`.
    """
    if not (isinstance(node, Operation) and {NOW, entry} <= node.reads):
        return False
    value = (node.operands[0] - node.operands[1]).folded if node.is_truth else node
    if degree(value) != 1 or degree(value, entry) != 1:
        return False
    now, then = slope(value).known, slope(value, entry).known
    return now is not None and then is not None and np.allclose(now, -then, rtol=ROUNDING, atol=0)


def _entered(process: BoundProcess, by: Callable[[Timing], bool]) -> set[int]:
    """The living states that transitions with such a timing lead to, or that follow them at
    once."""
    transitions = (t for state in process.states for t in state.transitions if by(t.timing))
    reached = process.reachable((i for t in transitions for i in t.branching.targets), at_once=True)
    return {index for index in reached if not process.states[index].death}
