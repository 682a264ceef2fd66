"""The rows of a panel in order of patient, and errors that name the patient and row."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from microsim.errors import InputError, Place, listing, suggest
from microsim.numeric import Domain, Floats, Indices
from microsim.tables import Table
from microsim.tables.cells import code, narrow

MISSING = -1
MODERATE = Domain("a number between -1e12 and 1e12", -1e12, 1e12)


@dataclass(frozen=True, eq=False)
class VisitRecords:
    """Holds a table's visits in order of patient and time. A record is one visit."""

    table: Table
    names: NDArray[np.object_]
    """It holds the patients' identifiers, at the positions that `patient` gives."""
    rows: Indices
    """It gives each record's row in `table`."""
    patient: Indices
    time: Floats

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def first(self) -> NDArray[np.bool_]:
        """Mark each patient's first record."""
        return np.asarray(np.diff(self.patient, prepend=-1) != 0)

    @cached_property
    def last(self) -> NDArray[np.bool_]:
        return np.roll(self.first, -1)

    @property
    def lengths(self) -> Indices:
        """Count each patient's records."""
        return np.diff(np.flatnonzero(self.first), append=len(self))

    @cached_property
    def follow_up(self) -> float:
        """Give the longest time from a patient's first record to their last."""
        return float((self.time[self.last] - self.time[self.first]).max())

    def keep(self, kept: NDArray[np.bool_]) -> VisitRecords:
        return replace(self, rows=self.rows[kept], patient=self.patient[kept], time=self.time[kept])

    def line(self, record: int) -> int:
        return self.table.lines[int(self.rows[record])]

    def cell(self, column: str, record: int) -> str:
        return self.table.text(column)[int(self.rows[record])][:60]

    def refuse(
        self, column: str, bad: NDArray[np.bool_], cause: Callable[[int], str], remedy: str
    ) -> None:
        """Raise an error at the first record marked `bad`, if there is one.

        `cause` takes the record's position, and gives the words that follow "patient NAME".
        """
        if found := np.flatnonzero(bad).tolist():
            others = listing(self.line(record) for record in found[1:])
            text = f"patient {self.names[self.patient[found[0]]]} {cause(found[0])}"
            place = Place(self.table.file, self.line(found[0]), f"column '{column}'")
            raise InputError.at(place, text + (others and f" (see also line {others})"), remedy)

    def codes(self, column: str, labels: Sequence[str], what: str, hint: str) -> Indices:
        """Give the position of each record's cell among `labels`, or MISSING if it is empty.

        Any other cell is refused as an unknown `what`, with `hint` added to the remedy.
        """
        which, cells = pd.factorize(np.array(self.table.text(column), dtype=object))
        found = [find_label(cell, labels) for cell in cells]
        codes = np.array([MISSING if at is None else at for at in found])[which][self.rows]
        unknown = (codes == MISSING) & ~self.table.missing(column)[self.rows]
        if unknown.any():
            remedy = f"{suggest(self.cell(column, int(unknown.argmax())), labels)} {hint}"
            self.refuse(
                column,
                unknown,
                lambda i: f"has the unknown {what} '{self.cell(column, i)}'",
                remedy,
            )
        return np.asarray(codes, dtype=np.intp)


def find_label(cell: str, labels: Sequence[str]) -> int | None:
    """Give the position of the one label that a cell means, ignoring case and 1.0 for 1."""

    def plain(text: str) -> str:
        return code(text.removeprefix("'").replace("\u2013", "-"))

    if cell in labels:
        return labels.index(cell)
    matches = [index for index, label in enumerate(labels) if plain(label) == plain(cell)]
    return matches[0] if len(matches) == 1 else None


def read_records(table: Table, patient_column: str, time_column: str) -> VisitRecords:
    """Sort the table's rows by patient. Each patient's rows must already be in time order."""
    typed, spellings = pd.factorize(np.array(table.labels(patient_column), dtype=object))
    # Full-width digits must not split a patient in two. Capitals may tell identifiers apart.
    same, names = pd.factorize(np.array([narrow(name) for name in spellings], dtype=object))
    patient = same[typed]
    rows = np.argsort(patient, kind="stable")
    time = table.numbers(time_column, MODERATE, allow_missing=True)[rows]
    records = VisitRecords(table, names, rows, patient[rows], time)
    remedy = "Fill it in or remove the row."
    records.refuse(time_column, np.isnan(time), lambda _: "has a visit with no time", remedy)
    if ((time % 1 == 0) & (time >= 19000101) & (time <= 21001231)).all():
        place = Place(table.file, item=f"column '{time_column}'")
        cause = f"the times look like dates ({records.cell(time_column, 0)})"
        raise InputError.at(place, cause, "Give the time since a start, such as the first visit.")

    def against_previous(record: int) -> str:
        now, before = (records.cell(time_column, record - back) for back in (0, 1))
        where = f"line {records.line(record - 1)}"
        if time[record] == time[record - 1]:
            return f"has a repeated visit at {now}, as on {where}"
        return f"has visits out of order: {now} comes after {before} on {where}"

    remedy = "Give each patient one row per visit, in order of time."
    backward = ~records.first & (time <= np.roll(time, 1))
    records.refuse(time_column, backward, against_previous, remedy)
    return records
