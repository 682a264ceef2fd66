"""What the patient engines give for a block: its `History`, or only what that is worth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from microsim.engines.patients import Columns, Patients
from microsim.model.ir.arm import Arm
from microsim.model.ir.scopes import NOW, PATIENT, REPLICATION
from microsim.numeric import Floats, Indices, Numeric


@dataclass(frozen=True)
class QueueLog:
    """A row for each time that a patient joined a resource's queue. Times are calendar times."""

    patient: Indices
    joined: Floats
    left: Floats
    """When the wait ended, however it did."""
    outcome: NDArray[np.str_]
    """served, died, moved_on, or still_waiting when the patient's follow-up ended."""
    released: Floats
    """When a place was given back. Equal to `left` where none was held."""
    supplied: Floats | None
    """When each unit of a supply arrived."""
    capacity: float


@dataclass(frozen=True)
class Wanted:
    """What a run will read of a block. An engine that cannot value it gives the history alone."""

    rows: bool = True
    worth: bool = False
    unit: int = 0
    """If the worth is to be divided by state, the number of patients to add up in each part."""


HISTORY, TOTALS_ALONE = Wanted(), Wanted(rows=False, worth=True)


@dataclass(frozen=True)
class Worth:
    """What a block's histories are worth, each as far as the patient's own horizon."""

    patients: Patients
    totals: Floats
    """Each patient's life-years, QALYs and cost, and then their values of the own outcomes."""
    health: list[list[tuple[Floats, Floats]]]
    """By process and state, the life-years and the QALYs of each `Wanted.unit`."""
    costs: list[list[tuple[str, str, Floats, Numeric]]]
    """By process, the state and the category of each cost, and its amount for each unit as a
    base and a factor."""


@dataclass(frozen=True)
class History:
    """A row for each patient's start (the first rows, in order) and then one for each event.

    One patient's rows are in order of time, but patients are interleaved.
    """

    patients: Patients
    patient: Indices
    """Each row's patient, as a position in `patients`."""
    branch: Indices
    """The branch that each row's patient took, by its number in `Arm.branches`."""
    time: Floats
    end: Floats
    """The patient's next event or the horizon. Equal to `time` on a row that is a death."""
    values: Columns
    """The variables in `Arm.recorded` as they stood from `time` to `end`."""
    death: Floats
    """When each patient died. It is infinite for those alive at the horizon."""
    payments: dict[tuple[str, str | None], Floats] = field(default_factory=dict)
    """What users' processes paid in each row, by process and cost category, or None for QALYs."""
    queues: dict[str, QueueLog] = field(default_factory=dict)
    lasting: int | None = None
    """If known, the row from which all are deaths, so that valuation can pass over them."""
    worth: Worth | None = None
    """Its valuation, if the engine has made that as it went."""

    @classmethod
    def from_events(
        cls,
        patients: Patients,
        patient: Indices,
        branch: Indices,
        time: Floats,
        values: Columns,
        death: Floats,
        limit: float,
    ) -> History:
        """Work out each row's `end`. Follow-up stops at `limit`."""
        order = np.argsort(patient, kind="stable")
        followed = patient[order[:-1]] == patient[order[1:]]
        end = np.minimum(death, limit)[patient]
        end[order[:-1][followed]] = time[order[1:][followed]]
        return cls(patients, patient, branch, time, end, values, death)

    def only(self, chosen: NDArray[np.bool_], until: Floats | None = None) -> History:
        """The history of some patients, each cut off at their own time in `until` (above 0)."""
        limit = np.full(len(chosen), np.inf) if until is None else until
        rows = chosen[self.patient] & (self.time < limit[self.patient])
        return History(
            self.patients.only(chosen),
            (np.cumsum(chosen) - 1)[self.patient[rows]],
            self.branch[rows],
            self.time[rows],
            np.minimum(self.end, limit[self.patient])[rows],
            {name: column[rows] for name, column in self.values.items()},
            np.where(self.death < limit, self.death, np.inf)[chosen],
            {key: amounts[rows] for key, amounts in self.payments.items()},
        )

    @cached_property
    def by_patient(self) -> Indices:
        """The rows in order of patient, then time."""
        return np.argsort(self.patient, kind="stable")

    @cached_property
    def previous(self) -> Indices:
        """For each event's row, the same patient's row before it."""
        previous = np.empty_like(self.by_patient)
        previous[self.by_patient] = np.roll(self.by_patient, 1)
        return previous


Simulate = Callable[[Arm, Patients], History]
"""What a patient engine does: it follows a block of patients through one strategy."""


@dataclass(frozen=True)
class Moment:
    """A scope for expressions: patients just after the events in `rows`, or just `before`."""

    history: History
    rows: Indices
    before: bool = False

    def __getitem__(self, name: str) -> Numeric:
        history = self.history
        if name == NOW:
            return history.time[self.rows]
        if name in history.values:
            return history.values[name][history.previous[self.rows] if self.before else self.rows]
        return history.patients.values[name][history.patient[self.rows]]


def first_difference(a: History, b: History) -> str | None:
    """The first patient whose two histories differ, or their worth if both hold that.

    Times may differ by 1e-9 (relative above 1), and totals by 1e-8 of the largest.
    """
    count = len(a.patients)
    differs = np.bincount(a.patient, minlength=count) != np.bincount(b.patient, minlength=count)
    if not differs.any():
        i, j = a.by_patient, b.by_patient
        same = a.branch[i] == b.branch[j]
        pairs = [(a.time, b.time), (a.end, b.end), *((a.values[k], b.values[k]) for k in a.values)]
        for x, y in pairs:
            same &= np.isclose(x[i], y[j], rtol=1e-9, atol=1e-9)
        differs = ~np.isclose(a.death, b.death, rtol=1e-9, atol=1e-9)
        differs[a.patient[i][~same]] = True
    if a.worth and b.worth and not differs.any():
        scale = np.abs(a.worth.totals).max(axis=1, keepdims=True)
        differs = (np.abs(a.worth.totals - b.worth.totals) > 1e-8 * (1 + scale)).any(axis=0)
    if not differs.any():
        return None
    who, row = a.patients.values, differs.argmax()
    return f"patient {who[PATIENT][row]} of replication {who[REPLICATION][row]}"
