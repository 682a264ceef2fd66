"""Patients as they stand at time 0. All patient engines start from these."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from microsim.engines.randomness.draws import Drawing, set_trackers
from microsim.engines.randomness.streams import Keys, uniforms
from microsim.model.ir.arm import Arm
from microsim.model.ir.scopes import NOW, PATIENT, REPLICATION, Scope
from microsim.numeric import Floats, Indices, Numeric

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Identities:
    """Each patient's replication, number and key, which all strategies share."""

    replications: Indices
    numbers: Indices
    keys: Keys
    _drawn: dict[tuple[str, tuple[int, ...]], Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for shared in (self.replications, self.numbers, self.keys):
            shared.flags.writeable = False

    def uniforms(self, stream: str) -> Floats:
        """Each patient's first number from this stream. It is kept for the next strategy."""
        key = stream, getattr(stream, "dimensions", ())
        if key not in self._drawn:
            drawn = uniforms(self.keys, stream)
            drawn.flags.writeable = False
            self._drawn[key] = drawn
        return self._drawn[key]


@dataclass(frozen=True)
class Patients:
    """A block of patients at time 0, each with the key that decides their random numbers."""

    keys: Keys
    values: Columns
    """Every variable: identity, attributes, trackers, states and entry times."""
    dead: NDArray[np.bool_]
    """Whether each starts in a death state."""

    seed: int = 0

    def __len__(self) -> int:
        return len(self.keys)

    def only(self, chosen: NDArray[np.bool_]) -> Patients:
        values = {name: column[chosen] for name, column in self.values.items()}
        return Patients(self.keys[chosen], values, self.dead[chosen], self.seed)


@dataclass(frozen=True, slots=True)
class Rows:
    """Some rows of some columns at a time, as a scope for expressions.

    What is read is kept, so it misses any later change that is not made through it.
    """

    columns: Scope
    rows: Indices
    now: Numeric
    _read: Columns = field(default_factory=dict)

    def __getitem__(self, name: str) -> Numeric:
        if name == NOW:
            return self.now
        if name not in self._read:
            self._read[name] = self.columns[name].take(self.rows)
        return self._read[name]

    def __setitem__(self, name: str, value: Numeric) -> None:
        self.columns[name][self.rows] = value
        if np.ndim(value):
            self._read[name] = value
        else:
            self._read.pop(name, None)


def groups(codes: NDArray[Any], skip_zero: bool = False) -> Iterator[tuple[int, Indices]]:
    """Each distinct code (from 0 to 65,535), with the positions that hold it."""
    if not codes.size:
        return
    low, high = max(int(codes.min()), skip_zero), int(codes.max())
    if high - low < 6:
        for code in range(low, high + 1):
            if (positions := (codes == code).nonzero()[0]).size:
                yield code, positions
        return
    order, sizes = np.argsort(codes.astype(np.uint16), kind="stable"), np.bincount(codes)
    ends = sizes.cumsum()
    for code in sizes.nonzero()[0].tolist():
        if code >= low:
            yield code, order[ends[code] - sizes[code] : ends[code]]


@np.errstate(all="ignore")
def draw_patients(arm: Arm, seed: int, who: Identities, given: Columns) -> Patients:
    """Draw attributes, trackers and starting states. `given` holds parameter draws and arrivals."""
    keys, count = who.keys, len(who.keys)
    values: Columns = {PATIENT: who.numbers, REPLICATION: who.replications} | given
    values |= {name: np.zeros(count, np.intp) for name in arm.counters}
    start_of_life = Drawing(values, keys, arm.stream, arm.first_draws)
    mixed = arm.copula.mixed(who.uniforms) if arm.copula else {}
    for name, draw in arm.attributes.items():
        random = mixed[draw.stream] if draw.stream in mixed else who.uniforms(draw.stream)
        values[name] = np.full(count, draw(start_of_life, random), dtype=float)
    for requirement in arm.requirements:
        requirement(values)
    for partition in arm.partitions:
        values |= partition.ends(values, who.uniforms(partition.stream))
    for name, initial in arm.trackers.items():
        values[name] = np.full(count, initial(start_of_life), dtype=float)

    dead = np.zeros(count, dtype=bool)
    for process in arm.processes:
        start = process.start
        states = start.targets[0] if start.certain else start(values, who.uniforms(start.stream))
        values[process.state_variable] = np.full(count, states, dtype=np.intp)
        values[process.entry_variable] = np.zeros(count)
    for process in arm.processes:
        for index in process.start.targets:
            state = process.states[index]
            if state.death or state.on_entry.sets:
                rows = np.flatnonzero(values[process.state_variable] == index)
                set_trackers(state.on_entry, Rows(values, rows, 0.0), keys[rows])
                dead[rows] |= state.death
    return Patients(keys, values, dead, seed)
