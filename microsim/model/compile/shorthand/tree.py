"""Write a scenario's `tree` out as states of its first process, joined by immediate transitions."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from microsim.errors import InputError, Problem, listing, suggest
from microsim.model.checks.catalogue import placed
from microsim.model.checks.structure import leaf_leads_elsewhere
from microsim.model.compile.branches import target_names
from microsim.scenario import schema
from microsim.scenario.document import KeyPath, Origins
from microsim.scenario.files import Files
from microsim.scenario.schema.tree import ALONE

_WAITING = "(tree)"


def takes_no_time(scenario: schema.Scenario) -> bool:
    """Whether all of it happens at time 0, so that its horizon may be 0."""
    states = (state for process in scenario.processes.values() for state in process.states.values())
    curves = any(process.partitioned for process in scenario.processes.values())
    return not (scenario.cycle or scenario.arrivals or curves) and all(
        state.utility is None
        and state.disutility is None
        and not (state.costs or state.events)
        and all(transition.immediate is not None for transition in state.transitions)
        for state in states
    )


def write_out_tree(
    scenario: schema.Scenario, origins: Origins, files: Files
) -> tuple[schema.Scenario, Origins]:
    """The scenario with a state in its first process for each node of its tree.

    One root serves every strategy. Several are a decision, and each is a strategy's own start. A
    node's state is named by its path, as in "surgery / complication".
    """
    if not scenario.tree:
        return scenario, origins
    for name, process in scenario.processes.items():
        if process.partitioned:
            cause = f"the curves of '{name}' are drawn at the start, before a tree is passed"
            remedy = "Draw the branch in `population`, where the curves and `on_entry` can read it."
            raise InputError.at(origins.place(("tree",)), cause, remedy)
    name, host = next(iter(scenario.processes.items()))
    if alone := list(host.states) == list(ALONE["tree"]["states"]):
        host = host.model_copy(update={"start": None, "states": {}})
    writer = _TreeWriter(name, host, origins)
    for label, process in () if alone else scenario.processes.items():
        if process.start is None:
            remedy = "Give the state in which patients begin."
            raise InputError.at(origins.place(("processes", label)), "'start' is missing", remedy)
    for root, node in scenario.tree.items():
        if node.probability is not None:
            remedy = "A root is a strategy. Put chances under one root's `branches`."
            writer.refuse(("tree", root, "probability"), "a root has no probability", remedy)
        writer.add(root, node, ("tree", root))
    if alone and scenario.horizon != 0:
        writer.refuse(("horizon",), "a tree with no processes takes no time", "Remove `horizon`.")
    strategies = _strategies(scenario, writer)
    if writer.problems:
        raise InputError(*writer.problems)
    files.noticed += writer.warnings
    update = {"start": next(iter(scenario.tree)), "states": writer.states | host.states}
    processes = scenario.processes | {name: host.model_copy(update=update)}
    for other in list(processes)[1:]:
        processes[other] = _after_the_tree(other, processes[other], strategies, writer)
    changes = {"tree": {}, "processes": processes, "strategies": strategies}
    return scenario.model_copy(update=changes), origins.with_copies(writer.copies, named=True)


def _strategies(scenario: schema.Scenario, writer: _TreeWriter) -> dict[str, schema.Strategy]:
    strategies, roots = dict(scenario.strategies), scenario.tree
    if len(roots) > 1 and strategies == schema.Scenario.model_fields["strategies"].default:
        strategies = {root: schema.Strategy(label=node.label) for root, node in roots.items()}
    for name, strategy in strategies.items():
        root = strategy.start.get(writer.process, name if len(roots) > 1 else next(iter(roots)))
        if not isinstance(root, str) or root not in roots:
            remedy = f"Name it after one ({listing(roots)}), or give that as its `start`."
            writer.refuse(("strategies", name), "this starts at no root of the tree", remedy)
        strategies[name] = strategy.model_copy(
            update={"start": strategy.start | {writer.process: root}}
        )
    return strategies


def _after_the_tree(
    name: str, process: schema.Process, strategies: dict[str, schema.Strategy], writer: _TreeWriter
) -> schema.Process:
    """Have a later process start once the tree is passed, so that it sees what the tree set.

    It waits in a state that it leaves at once, and the first process wins every tie.
    `strategies` that have their own start in it are altered likewise.
    """
    starts: dict[str, tuple[Any, KeyPath]] = {
        _WAITING: (process.start, ("processes", name, "start"))
    }
    for label, strategy in strategies.items():
        if name in strategy.start:
            waiting = f"{_WAITING} {label}"
            starts[waiting] = strategy.start[name], ("strategies", label, "start", name)
            update = {"start": strategy.start | {name: waiting}}
            strategies[label] = strategy.model_copy(update=update)
    if len(starts) > len(strategies):  # Nobody takes the process's own start.
        del starts[_WAITING]
    states = {}
    for waiting, (start, path) in starts.items():
        states[waiting] = schema.State(transitions=[schema.Transition(immediate=1.0, to=start)])
        writer.copies["processes", name, "states", waiting, "transitions", 0, "to"] = path
    return process.model_copy(
        update={"start": next(iter(states)), "states": states | process.states}
    )


@dataclass
class _TreeWriter:
    """Collects the states that stand for a tree's nodes, and the faults that it finds in them."""

    process: str
    host: schema.Process
    origins: Origins
    states: dict[str, schema.State] = field(default_factory=dict)
    copies: dict[KeyPath, KeyPath] = field(default_factory=dict)
    """Where each new part was stated."""
    problems: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)

    def refuse(self, path: KeyPath, cause: str, remedy: str) -> None:
        self.problems.append(Problem(self.origins.place(path), cause, remedy))

    def add(self, name: str, node: schema.Node, path: KeyPath) -> None:
        if name in self.host.states or name in self.states:
            self.refuse(path, f"a state is called '{name}' already", "Rename one of them.")
        if node.branches and node.to:
            self.refuse(path, "only a leaf leads to a state", "Move `to` into the branches.")
        elif node.to and node.to not in self.host.states:
            cause = f"the first process has no state '{node.to}'"
            self.refuse((*path, "to"), cause, suggest(node.to, self.host.states))
        at = ("processes", self.process, "states", name)
        self.copies |= {at: path, (*at, "on_entry"): path, (*at, "transitions", 0): path}
        if node.branches:
            self.copies[*at, "transitions", 0, "to"] = (*path, "branches")
        shares = {}
        for key, branch in node.branches.items():
            if branch.probability is None:
                remedy = "Give it a `probability`, or `probability: rest`."
                self.refuse((*path, "branches", key), "this branch has no chance", remedy)
            shares[f"{name} / {key}"] = branch.probability or 0.0
            stated = (*path, "branches", key, "probability")
            self.copies[*at, "transitions", 0, "to", f"{name} / {key}"] = stated
        onward = shares or node.to or self.host.start
        if not (shares or node.to):
            found = leaf_leads_elsewhere(str(path[-1]), self.host, target_names(onward or {}))
            self.warnings += placed(found, self.origins.place(path))
        self.states[name] = schema.State(
            source=node.source,
            description=node.description,
            label=node.label,
            on_entry=schema.Effects(costs=node.costs, qalys=node.qalys, set=node.set),
            transitions=[schema.Transition(immediate=1.0, to=onward)] if onward else [],
        )
        for key, branch in node.branches.items():
            inherited = branch.model_copy(update={"source": branch.source or node.source})
            self.add(f"{name} / {key}", inherited, (*path, "branches", key))
