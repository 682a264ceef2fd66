"""A cohort as weighted kinds of patient."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError, Place
from microsim.model.ir.arm import Arm
from microsim.model.ir.partition import end_of
from microsim.model.ir.scopes import DEATH, DRAW, NOW, PATIENT, REPLICATION
from microsim.numeric import Floats, Indices, Numeric

MAX_KINDS = 1_000_000
NOT_A_COHORT = "the cohort engine cannot solve this model, because "
ANOTHER_ENGINE = "Another engine, such as auto, runs it as it stands."
ORIGIN = "<origin>"
"""The key of a number that tells which kind of patient a share of the cohort has come from."""


def cannot_represent(reason: str, place: Place | None = None, remedy: str = "") -> InputError:
    """The refusal of a model. `remedy` says how the model could be changed to suit the engine."""
    remedy = f"{remedy} {ANOTHER_ENGINE}".lstrip()
    return InputError.at(place or Place(item="engine"), NOT_A_COHORT + reason, remedy)


@dataclass(frozen=True, eq=False)
class MatrixRows:
    """Which row of a cohort's matrix holds each variable."""

    arm: Arm

    @staticmethod
    def choice(process: int) -> str:
        """The variable that holds the transition that a process is about to take, or -1."""
        return f"<transition of {process}>"

    @staticmethod
    def group(process: str) -> str:
        """The variable that numbers those who share the curves of a partitioned process."""
        return f"<curves of {process}>"

    @staticmethod
    def band(process: str) -> tuple[str, str]:
        """The variables that hold the lowest and highest survival at which patients sit on them."""
        return f"<lowest in {process}>", f"<highest in {process}>"

    @cached_property
    def codes(self) -> list[str]:
        states = [process.state_variable for process in self.arm.processes]
        groups = [self.group(partition.process) for partition in self.arm.partitions]
        origin = [ORIGIN] * (DEATH in self.arm.reads)
        return [DRAW, *states, *map(self.choice, range(len(states))), *groups, *origin]

    @cached_property
    def rows(self) -> dict[str, int]:
        entries = [process.entry_variable for process in self.arm.processes]
        names = [*self.codes, *entries, *self.arm.attributes, *self.arm.trackers]
        for partition in self.arm.partitions:
            names += [end_of(partition.process, state).key for state in partition.curves]
            names += self.band(partition.process)
        names += [DEATH] * (DEATH in self.arm.reads)
        return {name: row for row, name in enumerate(names)}

    @cached_property
    def fatal(self) -> list[tuple[str, NDArray[np.bool_]]]:
        return [
            (p.state_variable, np.array([s.death for s in p.states])) for p in self.arm.processes
        ]


@dataclass(frozen=True, slots=True)
class CohortShares:
    """A cohort with a column and a weight for each kind of patient. It is a scope for
    expressions."""

    layout: MatrixRows
    matrix: Floats
    weight: Floats
    time: Numeric

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, name: str) -> Numeric:
        if name == NOW:
            return self.time
        if name in (PATIENT, REPLICATION):  # For messages: no one patient, but maybe a draw.
            return self[DRAW] if name == REPLICATION else np.full(len(self), -1)
        row = self.matrix[self.layout.rows[name]]
        return row.astype(np.intp) if name in self.layout.codes else row

    def set(self, name: str, value: Numeric) -> None:
        self.matrix[self.layout.rows[name]] = value

    def take(self, at: Indices, weight: Floats | None = None) -> CohortShares:
        """A copy of the kinds at these positions, with their own weights or with `weight`."""
        time = self.time[at] if isinstance(self.time, np.ndarray) else self.time
        return CohortShares(
            self.layout,
            self.matrix.take(at, axis=1),
            self.weight[at] if weight is None else weight,
            time,
        )

    def at(self, time: float) -> CohortShares:
        """The same cohort, sharing its matrix, at another time."""
        return replace(self, time=time)

    def dead(self) -> NDArray[np.bool_]:
        return np.asarray(np.any([fatal[self[name]] for name, fatal in self.layout.fatal], axis=0))

    def merged(self) -> CohortShares:
        """The same cohort with equal columns made one, whose weight is their sum."""
        if not len(self):
            return self
        order = np.lexsort(self.matrix)
        ordered = self.matrix.take(order, axis=1)
        differs = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
        firsts = np.flatnonzero(np.append(True, differs))
        return self.take(order[firsts], np.add.reduceat(self.weight[order], firsts))

    def split(self, values: Mapping[str, Numeric], shares: Sequence[Numeric]) -> CohortShares:
        """The cohort with each kind divided into these shares. Parts with no weight are left out.

        `values` gives some variables a value for each share: a number, or one for each kind.
        """
        if len(self) * len(shares) > MAX_KINDS:
            raise cannot_represent(f"its population has over {MAX_KINDS:,} kinds of patient")
        weight = np.concatenate([self.weight * share for share in shares])
        split = self.take(np.tile(np.arange(len(self)), len(shares)), weight)
        for name, options in values.items():
            split.set(name, np.concatenate([np.full(len(self), option) for option in options]))
        return split.take(np.flatnonzero(weight > 0))

    @staticmethod
    def joined(parts: Sequence[CohortShares]) -> CohortShares:
        """The kinds of patient of all the parts together. Each keeps its own time if those
        differ."""
        time = parts[0].time
        if any(isinstance(part.time, np.ndarray) for part in parts):
            time = np.concatenate([np.full(len(part), part.time) for part in parts])
        elif any(part.time != time for part in parts):
            time = np.repeat([part.time for part in parts], [len(part) for part in parts])
        matrix = np.concatenate([part.matrix for part in parts], axis=1)
        return CohortShares(
            parts[0].layout, matrix, np.concatenate([p.weight for p in parts]), time
        )


@dataclass(frozen=True)
class Present:
    """The living at a boundary between cycles, after its transitions."""

    shares: CohortShares


@dataclass(frozen=True)
class Flows:
    """Shares of the cohort that follow `branches`, just before and just after. Branch 0 is the
    start. For an event within a state, a weight is the expected number of events."""

    branches: Indices
    before: CohortShares
    after: CohortShares
