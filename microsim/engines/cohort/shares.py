"""A cohort as weighted kinds of patient, and those that it starts with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from microsim.engines.patients import Rows, groups
from microsim.errors import InputError, Place
from microsim.model.ir import distributions
from microsim.model.ir.arm import Arm
from microsim.model.ir.attributes import Distributed, Resampled, TimeToEvent
from microsim.model.ir.branching import Branching
from microsim.model.ir.distributions import random_numbers
from microsim.model.ir.scopes import DEATH, DRAW, NOW, PATIENT, REPLICATION
from microsim.numeric import Floats, Indices, Numeric

MAX_KINDS = 1_000_000


def cannot_represent(reason: str, place: Place | None = None) -> InputError:
    cause = f"the cohort engine cannot solve this model, because {reason}"
    return InputError.at(place or Place(item="engine"), cause, "Use another engine, such as auto.")


@dataclass(frozen=True, eq=False)
class MatrixRows:
    """Which row of a cohort's matrix holds each variable."""

    arm: Arm

    @staticmethod
    def choice(process: int) -> str:
        """The variable that holds the transition that a process is about to take, or -1."""
        return f"<transition of {process}>"

    @cached_property
    def codes(self) -> list[str]:
        states = [process.state_variable for process in self.arm.processes]
        return [DRAW, *states, *map(self.choice, range(len(states)))]

    @cached_property
    def rows(self) -> dict[str, int]:
        entries = [process.entry_variable for process in self.arm.processes]
        names = [*self.codes, *entries, *self.arm.attributes, *self.arm.trackers]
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
        time = self.time[at] if isinstance(self.time, np.ndarray) else self.time
        return CohortShares(
            self.layout,
            self.matrix.take(at, axis=1),
            self.weight[at] if weight is None else weight,
            time,
        )

    def at(self, time: float) -> CohortShares:
        return replace(self, time=time)

    def dead(self) -> NDArray[np.bool_]:
        return np.asarray(np.any([fatal[self[name]] for name, fatal in self.layout.fatal], axis=0))

    def merged(self) -> CohortShares:
        """The same cohort with equal columns made one, whose weight is their sum."""
        if not len(self):
            return self
        order = np.lexsort(self.matrix)
        differs = np.diff(self.matrix.take(order, axis=1), axis=1).any(axis=0)
        firsts = np.flatnonzero(np.append(True, differs))
        return self.take(order[firsts], np.add.reduceat(self.weight[order], firsts))

    @staticmethod
    def joined(parts: Sequence[CohortShares]) -> CohortShares:
        """The kinds of patient of all the parts together. Each keeps its own time if those
        differ."""
        time = parts[0].time
        if any(part.time != time for part in parts):
            time = np.repeat([part.time for part in parts], [len(part) for part in parts])
        matrix = np.concatenate([part.matrix for part in parts], axis=1)
        return CohortShares(
            parts[0].layout, matrix, np.concatenate([p.weight for p in parts]), time
        )


def starting_cohort(arm: Arm, draws: range) -> CohortShares:
    """A cohort of weight 1 for each parameter draw. Raises `InputError` if there can be none."""
    for transition in arm.transitions:
        if transition.event:
            raise cannot_represent("it has events within a state", transition.place)
    for partition in arm.partitions:
        raise cannot_represent("its curves partition each patient's own time", partition.place)
    if arm.first_draws or random_numbers(*arm.processes):
        raise cannot_represent("an expression makes a random draw")
    if DEATH in arm.reads:
        raise cannot_represent("a value on the `before_death` clock needs each patient's death")
    if arm.copula:
        raise cannot_represent("its attributes are correlated")
    layout = MatrixRows(arm)
    cohort = CohortShares(
        layout, np.zeros((len(layout.rows), len(draws))), np.ones(len(draws)), 0.0
    )
    cohort.set(DRAW, np.array(draws))
    files: dict[str, dict[str, Resampled]] = {}
    for name, draw in arm.attributes.items():
        if isinstance(draw, Resampled):
            files.setdefault(draw.stream, {})[name] = draw
    for columns in files.values():
        values = np.array([draw.column for draw in columns.values()])
        rows, kind = np.unique(values, axis=1, return_inverse=True)
        counts = np.bincount(kind.ravel(), next(iter(columns.values())).weights)
        cohort = _split(cohort, dict(zip(columns, rows, strict=True)), list(counts / counts.sum()))
    for name, draw in arm.attributes.items():
        if isinstance(draw, Branching):
            cohort = _split(cohort, {name: draw.targets}, draw.probabilities(cohort))
        elif isinstance(draw, Distributed) and draw.quantile is distributions.bernoulli:
            p = draw.arguments[0](cohort)
            cohort = _split(cohort, {name: (1, 0)}, [p, 1 - p])
        elif isinstance(draw, Distributed) and draw.quantile is distributions.given:
            cohort.set(name, draw.arguments[0](cohort))
        elif isinstance(draw, Distributed | TimeToEvent):
            raise cannot_represent(f"'{name}' has a continuous distribution", draw.place)
    for requirement in arm.requirements:
        requirement(cohort)
    for name, initial in arm.trackers.items():
        cohort.set(name, initial(cohort))
    for number, process in enumerate(arm.processes):
        start = process.start
        cohort = _split(
            cohort, {process.state_variable: start.targets}, start.probabilities(cohort)
        )
        cohort.set(layout.choice(number), -1)
    for process in arm.processes:
        for state, at in groups(cohort[process.state_variable]):
            process.states[state].on_entry.set_trackers(Rows(cohort, at, 0.0))
    return cohort


def _split(cohort: CohortShares, values: dict[str, Numeric], shares: list[Numeric]) -> CohortShares:
    """Each column becomes one for each share, with that share's values."""
    if len(cohort) * len(shares) > MAX_KINDS:
        raise cannot_represent(f"its population has over {MAX_KINDS:,} kinds of patient")
    weight = np.concatenate([cohort.weight * share for share in shares])
    split = cohort.take(np.tile(np.arange(len(cohort)), len(shares)), weight)
    for name, options in values.items():
        split.set(name, np.repeat(options, len(cohort)))
    return split.take(np.flatnonzero(weight > 0))
