"""A decision tree."""

from __future__ import annotations

from microsim.scenario.schema.basics import Name, Number, Sourced, Text

ALONE = {"tree": {"start": "(end)", "states": {"(end)": {}}}}
"""The processes of a scenario that has only a tree."""


class Node(Sourced):
    """A point in a decision tree. Passing it takes no time.

    ```yaml
    tree:
      wait: {qalys: 6}
      operate:
        costs: {surgery: 5000}
        branches:
          dies: {probability: 0.05}
          lives: {probability: rest, qalys: 9}
    ```
    """

    merges = True

    probability: Number | None = None
    """The probability of this branch, or `rest` for what the other branches leave. A root
    has none."""
    costs: dict[Name, Number] = {}
    """One-off costs for the patients who pass this node, by category."""
    qalys: Number | None = None
    """One-off QALYs for the patients who pass this node."""
    set: dict[Name, Number] = {}
    """New values for the trackers of the patients who pass this node."""
    branches: dict[Name, Node] = {}
    """By name, the nodes that may follow, each with its `probability`."""
    to: Name | None = None
    """At a leaf, the state of the first process that patients enter. Default: that process's
    `start`."""
    label: Text | None = None
    """What reports and figures call the node. Default: its name."""
