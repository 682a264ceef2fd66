"""Warn of outcomes, subgroups and conditions that ask for a state when patients are not in it."""

from __future__ import annotations

from collections.abc import Iterator

from microsim.errors import Problem
from microsim.model.arm import Arm
from microsim.model.compile.binder import Binder
from microsim.model.compile.stays.slips import entered_at_once, is_instant, may_be_instant
from microsim.model.events import Conditional
from microsim.model.expressions import Expression
from microsim.model.process import Process


def check_readings(binder: Binder, arm: Arm) -> None:
    for process in arm.processes:
        _check_endings(binder, arm, process)
        _check_subgroups(binder, arm, process)
        _check_conditions(binder, arm, process)


def _check_endings(binder: Binder, arm: Arm, process: Process) -> None:
    """An amount at death reads the patient after the move that killed them."""
    dying = {
        index: death.name
        for index, state in enumerate(process.states)
        for transition in state.transitions
        for target in transition.branching.targets
        if (death := process.states[target]).death
    }
    for name, outcome in arm.outcomes.items():
        for key, amount in (("at_death", outcome.at_death), ("at_end", outcome.at_end)):
            if not (amount and dying):
                continue
            path = ("outcomes", name, key)
            for index in sorted(dying.keys() & _states_named(amount.expression, process)):
                cause = (
                    f"those who die from {process.states[index].name} are in {dying[index]} by the "
                    "time that this is read"
                )
                remedy = "To count them, `set` a tracker in that state's `on_entry`, and read that."
                binder.warn(path, cause, remedy)
            if key == "at_death" and process.entry_variable in amount.reads:
                cause = "this reads the clock of the death state, which has only just been entered"
                remedy = "Keep the time in a tracker, with `set` in the move's `on_transition`."
                binder.warn(path, cause, remedy)


def _check_subgroups(binder: Binder, arm: Arm, process: Process) -> None:
    """A subgroup reads the patient before the moves of time 0, such as those of a decision tree."""
    first, reached = set(process.start.targets), entered_at_once(process, process.start.targets)
    if not all(any(map(is_instant, process.states[index].transitions)) for index in first):
        return
    trackers = set[str]().union(*(process.states[i].on_entry.sets for i in reached - first))
    for name, condition in arm.subgroups.items():
        named = set(_states_named(condition.expression, process))
        if named - first or condition.reads & trackers:
            cause = "this is read before the tree, or the moves at time 0, that would settle it"
            remedy = "Draw it as an attribute in `population`, and let the branches read that."
            binder.warn(("subgroups", name), cause, remedy)


def _check_conditions(binder: Binder, arm: Arm, process: Process) -> None:
    """A state that is left on entry is gone before a later process can act on it.

    In a cycle model that holds for every other process, since conditions are tried last.
    """
    fleeting = {
        index
        for index, state in enumerate(process.states)
        for transition in state.transitions
        if may_be_instant(transition)
        and not all(process.states[target].death for target in transition.branching.targets)
    }
    position = arm.processes.index(process)
    for other in arm.processes[0 if arm.cycle else position :]:
        for transition in (t for state in other.states for t in state.transitions):
            if other is process or not isinstance(timing := transition.timing, Conditional):
                continue
            awaited = set(_states_named(timing.condition.expression, process, ("==",)))
            for index in sorted(fleeting & awaited):
                name = process.states[index].name
                cause = (
                    f"this misses the patients who leave '{name}' on entering it, because the "
                    f"process '{process.name}' moves on before the condition is tried"
                )
                remedy = f"`set` a tracker in the `on_entry` of '{name}', and test the tracker."
                binder.findings.warnings.append(Problem(transition.place, cause, remedy))


def _states_named(
    expression: Expression, process: Process, tests: tuple[str, ...] = ("==", "!=")
) -> Iterator[int]:
    """The states of the process that the expression compares with, as in `liver == "healthy"`."""
    if process.state_variable not in expression.reads:
        return
    if expression.operation in tests:
        state, code = expression.operands
        if state.variable == process.state_variable and code.constant is not None:
            yield int(code.constant)
    for operand in expression.operands:
        yield from _states_named(operand, process, tests)
