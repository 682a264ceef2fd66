"""A decision tree."""

from __future__ import annotations

from microsim.scenario.schema.basics import Name, Number, Sourced, Text

ALONE = {"tree": {"start": "(end)", "states": {"(end)": {}}}}
"""The processes of a scenario that has only a tree."""


class Node(Sourced):
    """A point in a decision tree. Passing it takes no time."""

    merges = True

    probability: Number | None = None
    """The chance of this branch, or "rest". A root has none."""
    costs: dict[Name, Number] = {}
    """Lump sums for those who pass it, by category."""
    qalys: Number | None = None
    """A lump sum for those who pass it."""
    set: dict[Name, Number] = {}
    """New values for trackers."""
    branches: dict[Name, Node] = {}
    """What may follow, each with its `probability`."""
    to: Name | None = None
    """At a leaf, the state of the first process to enter. Default: its `start`."""
    label: Text | None = None
    """What reports call it."""
