"""What a block of patients adds to a run, and how that is stored."""

from __future__ import annotations

import base64
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from microsim.numeric import Floats, Indices, plain_number
from microsim.outcomes import ArmSummary, Moments, Sum
from microsim.outcomes.ledger import Account
from microsim.outcomes.replications import as_replication
from microsim.outcomes.service import QueueFigure
from microsim.outcomes.summary import TransitionKey, Yearly


@dataclass(frozen=True)
class GroupSums:
    """Sums over runs of consecutive patients, such as replications or parameter draws.

    `sums` has a row for each run, and `first` is the number of the first. These have nothing to do
    with a scenario's subgroups.
    """

    first: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros((1, 0)))

    @classmethod
    def between(cls, samples: Floats, block: range, ends: Indices) -> GroupSums:
        """Sum a block's patients, the columns of `samples`, within groups that finish at `ends`."""
        first, last = np.searchsorted(ends, [block.start, block.stop - 1], side="right")
        starts = np.append(0, ends[first:last] - block.start)
        return cls(int(first), np.add.reduceat(samples, starts, axis=1).T)

    def __add__(self, later: GroupSums) -> GroupSums:
        start = later.first - self.first
        sums = np.zeros((start + len(later.sums), *self.sums.shape[1:]))
        sums[: len(self.sums)] = self.sums
        sums[start:] += later.sums  # A group may lie across the two.
        return GroupSums(self.first, sums)


@dataclass(frozen=True)
class Subtotal:
    """The sums of one or more consecutive blocks. A run leaves out the fields it does not need."""

    groups: GroupSums
    """The sums of the totals in each replication, or in each parameter draw."""
    totals: Moments | None = None
    arms: list[ArmSummary] = field(default_factory=list)
    batches: GroupSums = field(default_factory=GroupSums)
    """The sums between the numbers of patients at which convergence is shown."""
    by_group: list[Moments] = field(default_factory=list)
    """The moments of the totals and outcomes for everyone and then for each subgroup, if the
    scenario has outcomes or subgroups. See `outcomes.groups`."""
    groups_by_draw: GroupSums = field(default_factory=GroupSums)
    """The plain sums of the same quantities, in place of `by_group`. They are by parameter draw in
    a run that is not detailed, and by replication in a detailed one of Sobol points."""
    unfinished: list[ArmSummary] = field(default_factory=list)
    """The part so far of a replication of Sobol points. `arms` takes it once it is whole."""
    finishes: bool = False
    """Whether this block is the last part of such a replication."""
    measures: GroupSums = field(default_factory=GroupSums)
    """The sums behind each band of each strategy's measures. See `runs.ratios`."""
    by_year: GroupSums = field(default_factory=GroupSums)
    """The sums behind each strategy's totals in each year, laid out as `measures` is."""

    def __add__(self, later: Subtotal) -> Subtotal:
        arms, unfinished = _added(self.arms, later.arms), _added(self.unfinished, later.unfinished)
        if later.finishes:
            arms, unfinished = _added(arms, list(map(as_replication, unfinished))), []
        return Subtotal(
            self.groups + later.groups,
            self.totals + later.totals if self.totals and later.totals else None,
            arms,
            self.batches + later.batches,
            [a + b for a, b in zip(self.by_group, later.by_group, strict=True)],
            self.groups_by_draw + later.groups_by_draw,
            unfinished,
            measures=self.measures + later.measures,
            by_year=self.by_year + later.by_year,
        )

    def to_json(self) -> str:
        return json.dumps(self, default=_plain)

    @staticmethod
    def from_json(text: str) -> Subtotal:
        subtotal = json.loads(text, object_hook=_revived, parse_float=np.float64)
        if not isinstance(subtotal, Subtotal):
            raise ValueError("this is not a subtotal")
        return subtotal


def _added(first: list[ArmSummary], second: list[ArmSummary]) -> list[ArmSummary]:
    if not (first and second):
        return first or second
    return [a + b for a, b in zip(first, second, strict=True)]


# These names, and the order of their fields, are part of the checkpoint format.
_KINDS: dict[str, Any] = {
    "subtotal": Subtotal,
    "rows": GroupSums,
    "moments": Moments,
    "sum": Sum,
    "part": Account,
    "move": TransitionKey,
    "yearly": Yearly,
    "queue": QueueFigure,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}
_ELEMENTS = {"floats": "<f8", "integers": "<i8"}


def _plain(value: Any) -> Any:
    """`{kind: fields}`. An array is its shape and its bytes, which is exact and quick."""
    if isinstance(value, np.generic):
        return plain_number(value)
    if isinstance(value, np.ndarray):
        kind = "floats" if value.dtype.kind == "f" else "integers"
        data = base64.b64encode(value.astype(_ELEMENTS[kind]).tobytes())
        return {kind: [value.shape, data.decode()]}
    if isinstance(value, ArmSummary):
        return {"arm": [[[_key(key), sums] for key, sums in value.sums.items()], value.nothing]}
    return {_NAMES[type(value)]: list(vars(value).values())}


def _key(key: Any) -> Any:
    if not isinstance(key, tuple):
        return key
    return {_NAMES.get(type(key), "pair"): [_key(part) for part in key]}


def _revived(stored: dict[str, Any]) -> Any:
    [(kind, fields)] = stored.items()
    if kind in _ELEMENTS:
        return np.frombuffer(base64.b64decode(fields[1]), _ELEMENTS[kind]).reshape(fields[0])
    if kind == "arm":
        return ArmSummary(dict(fields[0]), fields[1])
    return tuple(fields) if kind == "pair" else _KINDS[kind](*fields)
