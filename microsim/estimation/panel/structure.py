"""The states of a multi-state model, and the moves that it allows."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from microsim.estimation.panel.spec import MultiStateSpec, Notes
from microsim.numeric import Floats, Indices

MAX_STATES = 100


@dataclass(frozen=True, eq=False)
class Structure:
    states: tuple[str, ...]
    source: Indices
    target: Indices
    """Transition k leads from the state numbered source[k] to that numbered target[k]."""

    def __len__(self) -> int:
        return len(self.states)

    @cached_property
    def transitions(self) -> list[tuple[str, str]]:
        """List the names of the two states that each transition joins."""
        return [
            (self.states[r], self.states[s]) for r, s in zip(self.source, self.target, strict=True)
        ]

    @cached_property
    def allowed(self) -> NDArray[np.bool_]:
        """Mark each pair of states that one transition joins, from row to column."""
        return self.off_diagonal(np.ones(len(self.source))) > 0

    @cached_property
    def reachable(self) -> NDArray[np.bool_]:
        """Mark each pair of states that any number of transitions joins, or that are the same."""
        return np.linalg.matrix_power(self.allowed | np.eye(len(self), dtype=bool), len(self))

    @cached_property
    def absorbing(self) -> NDArray[np.bool_]:
        return np.asarray(~self.allowed.any(axis=1))

    def marks(self, names: list[str]) -> NDArray[np.bool_]:
        """Mark the states that are among `names`."""
        return np.array([state in names for state in self.states])

    def off_diagonal(self, rates: Floats) -> Floats:
        """Put each transition's value, from the last axis of `rates`, into a matrix of states."""
        matrices = np.zeros((*rates.shape[:-1], len(self), len(self)))
        matrices[..., self.source, self.target] = rates
        return matrices

    def generator(self, rates: Floats) -> Floats:
        """Build the intensity matrices Q, whose rows sum to 0, from the transitions' rates."""
        matrices, diagonal = self.off_diagonal(rates), np.arange(len(self))
        matrices[..., diagonal, diagonal] = -matrices.sum(axis=-1)
        return matrices


def known_deaths(spec: MultiStateSpec, structure: Structure) -> NDArray[np.bool_]:
    """Mark the states listed under `death`, or else the absorbing ones named like a death."""
    if spec.death is not None:
        return structure.marks(spec.death)
    named = [state for state in structure.states if re.search("dea(d|th)|died", state.casefold())]
    return structure.marks(named) & structure.absorbing


def read_structure(spec: MultiStateSpec, notes: Notes) -> Structure:
    """Check the model file's states and transitions, and number them.

    States are in the order of the file, or in order of number if all are numbers.
    """
    moves = [(source, target) for source, ends in spec.transitions.items() for target in ends]
    states = list(dict.fromkeys([*spec.transitions, *(target for _, target in moves)]))
    if all(state.isdecimal() for state in states):
        states.sort(key=int)
    for source, ends in spec.transitions.items():
        notes.distinct(("transitions", source), ends)
        if source in ends:
            remedy = "List only the other states: staying is always possible."
            notes.problem(("transitions", source), f"'{source}' leads to itself", remedy)
    if not moves:
        notes.problem(("transitions",), "no transition is allowed", "List where each state leads.")
    if len(states) > MAX_STATES:
        cause = f"there are more than the limit of {MAX_STATES} states"
        notes.problem(("transitions",), cause, "Merge some.")
    for key in ("exact", "death"):
        names = getattr(spec, key, None) or []
        notes.known((key,), "state", names, states)
        for name in names:
            if spec.transitions.get(name):
                remedy = "List only states that nobody leaves, such as death."
                notes.problem((key,), f"state '{name}' has a transition out of it", remedy)
    notes.stop_if_wrong()
    pairs = np.array([[states.index(state) for state in move] for move in moves], dtype=np.intp)
    return Structure(tuple(states), pairs[:, 0], pairs[:, 1])
