"""Warnings of outcomes, subgroups and conditions that ask for a state when nobody is in it."""

from __future__ import annotations

from collections.abc import Iterator

from microsim.model.checks.catalogue import Found, of_model
from microsim.model.ir.arm import Arm
from microsim.model.ir.expressions import Operation, state_of
from microsim.model.ir.process import BoundProcess
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.traversal import walk
from microsim.model.typed import TypedModel


@of_model("read-after-death")
def read_after_death(model: TypedModel) -> Found:
    """An outcome's amount at death asks for the state or the clock that the patient has just
    left."""
    for arm, process in _processes(model):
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
                named = {process.states[index].name for index in _states_named(amount, process)}
                for index in sorted(dying):
                    # One who names the death state too has allowed for those who are in it.
                    if process.states[index].name not in named or dying[index] in named:
                        continue
                    cause = (
                        f"those who die from {process.states[index].name} are in {dying[index]} by "
                        "the time that this is read"
                    )
                    remedy = (
                        "To count them, `set` a tracker in that state's `on_entry`, and read that."
                    )
                    yield ("outcomes", name, key), cause, remedy
                if key == "at_death" and process.entry_variable in amount.reads:
                    cause = (
                        "this reads the clock of the death state, which has only just been entered"
                    )
                    remedy = "Keep the time in a tracker, with `set` in an `on_transition`."
                    yield ("outcomes", name, key), cause, remedy


@of_model("subgroup-before-tree")
def subgroup_before_tree(model: TypedModel) -> Found:
    """A subgroup reads what only the tree, or other transitions at time 0, would settle."""
    for arm, process in _processes(model):
        first, states = set(process.start.targets), process.states
        if all(any(t.timing.is_instant for t in states[index].transitions) for index in first):
            later = process.reachable(first, at_once=True) - first
            trackers = set[str]().union(*(states[index].on_entry.sets for index in later))
            for name, condition in arm.subgroups.items():
                if _states_named(condition, process) - first or condition.reads & trackers:
                    cause = (
                        "this is read before the tree, or transitions at time 0, could settle it"
                    )
                    remedy = (
                        "Draw it as an attribute in `population`, and let the branches read that."
                    )
                    yield ("subgroups", name), cause, remedy


@of_model("fleeting-state")
def fleeting_state(model: TypedModel) -> Found:
    """A `when` waits for a state of another process, which patients leave as soon as they enter it.

    That state is gone before a later process can act on it. In a cycle model this holds for every
    other process, since conditions are tried last.
    """
    for arm, process in _processes(model):
        fleeting = {
            index
            for index, state in enumerate(process.states)
            for transition in state.transitions
            if transition.timing.may_be_instant
            and not all(process.states[target].death for target in transition.branching.targets)
        }
        position = 0 if arm.cycle else [p.name for p in arm.processes].index(process.name)
        others = (other for other in arm.processes[position:] if other is not process)
        for transition in (t for other in others for s in other.states for t in s.transitions):
            if condition := transition.timing.condition:
                for index in sorted(fleeting & _states_named(condition, process, ("==",))):
                    name = process.states[index].name
                    cause = (
                        f"this misses the patients who leave '{name}' on entering it, because the "
                        f"process '{process.name}' moves on before the condition is tried"
                    )
                    remedy = f"`set` a tracker in the `on_entry` of '{name}', and test the tracker."
                    yield transition.place, cause, remedy


def _processes(model: TypedModel) -> Iterator[tuple[Arm, BoundProcess]]:
    return ((arm, process) for arm in model.arms for process in arm.processes)


def _states_named(
    value: Quantity, process: BoundProcess, tests: tuple[str, ...] = ("==", "!=")
) -> set[int]:
    """The states of the process that the value compares with, as in `liver == "healthy"`."""
    return {
        int(code)
        for node in walk(value.expression.folded, Operation)
        if node.operator.name in tests
        and node.operands[0] == state_of(process.name)
        and (code := node.operands[1].constant) is not None
    }
