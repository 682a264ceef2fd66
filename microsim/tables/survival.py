"""The one reader of times to an event, behind every fit, Kaplan-Meier hazard and observed cohort.

It knows two standard layouts. CDISC's ADTTE has a row for each patient (USUBJID) and endpoint
(PARAMCD), with the time in AVAL, its unit in AVALU, and CNSR at 0 for an event and above 0 for each
reason for censoring. Stata's stset adds the columns _t0 (entry), _t (exit), _d (1 for an event) and
_st (1 for a row that is to be used).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError, Place, Problem, listing, suggest
from microsim.numeric import SAME_TIME, Domain, Floats
from microsim.tables.cells import NO, code, plain_name
from microsim.tables.columns import (
    column_unit,
    find_column,
    other_unit,
    time_column,
    unit_named,
    words,
)
from microsim.tables.doubts import Advice, Doubts, as_warnings, overlapping, pooled, unread
from microsim.tables.table import Table
from microsim.units import PER_YEAR, TimeUnit, duration

Flags: TypeAlias = NDArray[np.bool_]

TIME = Domain("a time of 0 or more, and below 1e12", 0.0, 1e12)
STANDARD_NAMES = ("AVAL", "CNSR", "_t", "_d")
"""`read_table` should look for these columns of the standard layouts too."""
_EVENT_OF = {"aval": "CNSR", "_t": "_d"}
_LONGEST_LIFE = 120
_CENSORING = {"cnsr", "cens", "censor", "censored", "censoring"}


@dataclass(frozen=True)
class FollowUp:
    """Reads rows that are each followed to one kind of event, from the columns that it names.

    Make it from what the user states, and call `completed`. Its methods then read the columns.
    """

    table: Table
    advice: Advice
    time: str = "time"
    event: str | None = None
    event_value: str | None = None
    censored_value: str | None = None
    entry: str | None = None
    count: str | None = None
    upper: str | None = None
    """With interval censoring, this column has the times by which the event had happened."""
    unit: str | None = None
    whole: Table | None = None
    """The rows were chosen from this table, which may hold a code that none of them has."""

    def completed(self) -> FollowUp:
        """Fill in what was left unsaid, from a standard layout or from the columns' names.

        A `time` of "time" counts as unsaid if there is no such column. `event` stays None if no
        column has a usual name.
        """
        table, time = self.table, self.time
        if time == "time" and time not in table:
            standard = (a for a, b in (("AVAL", "CNSR"), ("_t", "_d")) if a in table and b in table)
            time = next(standard, None) or time_column(table) or time
        event = self.event or _EVENT_OF.get(plain_name(time))
        if (self.event_value, self.censored_value) != (None, None) and "event" in table:
            event = self.event or "event"  # A standard layout's own column needs no code.
        elif not self.event and not (event and event in table):
            event = None if self.upper else find_column(table, "event", "status")
        found = replace(self, time=time, event=event)
        if plain_name(time) == "aval":
            found = found._as_adtte()
        elif time == "_t":
            found = found._as_stset()
        return replace(found, unit=unit_of(found.unit, found.table, *found.clocked)[0])

    def times(self) -> Floats:
        """Read the times, in `unit`. Only the start of an interval may be missing."""
        return self.table.numbers(self.time, TIME, allow_missing=self.upper is not None)

    def entries(self) -> Floats:
        """Read when each row came under observation, which is 0 if no column says."""
        if not self.entry:
            return np.zeros(len(self.table))
        entered, late = self.table.numbers(self.entry, TIME), "entry is after exit"
        remedy = f"Measure it and '{self.time}' on one clock: '{self.time}' is not a duration."
        self.table.refuse(self.entry, entered * SAME_TIME > self.times(), late, remedy)
        return entered

    def counts(self) -> Floats:
        """Read how many patients each row stands for, which is 1 if no column says."""
        if not self.count:
            return np.ones(len(self.table))
        counts = self.table.weights(self.count)
        remedy = "Give counts of patients. Only `microsim fit survival --weights` takes others."
        self.table.refuse(self.count, counts % 1 > 0, "a count is not a whole number", remedy)
        return counts

    def events(self) -> Flags:
        """Read who had the event. Any other row must be censored."""
        happened, others = self.outcomes()
        remedy = f"To count it as an event, leave out {self.advice.key('event_value')}."
        cause = "a code is neither the event nor censoring"
        self.table.refuse(self.event or "event", others, cause, remedy)
        return happened

    def outcomes(self) -> tuple[Flags, Flags]:
        """Read who had the event, and who has neither its code nor the stated one of censoring."""
        column, named_by = self.event or "event", self.advice.key("event_value")
        if self.censored_value is None:
            if self.event_value is None:
                happened = self.table.events(column, named_by=named_by)
            else:
                happened = self._coded(self.event_value, plain_name(column) == "cnsr")
            return happened, np.zeros_like(happened)
        censored = self._coded(self.censored_value, True)
        happened = ~censored if self.event_value is None else self._coded(self.event_value, False)
        cause = "one code is given for both the event and censoring"
        self.table.refuse(column, happened & censored, cause, f"Correct {named_by}.")
        return happened, ~(happened | censored)

    def warnings(self) -> list[Problem]:
        """Give every kind of doubt as a warning. Call it once every needed column is read."""
        kinds = self.other_units, self.coding, self.unread, self.pooled
        return as_warnings(self.table.file, (doubt for kind in kinds for doubt in kind()))

    def other_units(self) -> Doubts:
        """Doubt a column that seems to be in another unit than it is read in."""
        yield from filter(None, (other_unit(c, self.unit, self.table) for c in self.clocked))
        yield from self.longer_than_life()

    def longer_than_life(self) -> Doubts:
        """Doubt times that are mostly too long for their unit, if nothing names another."""
        if self.unit and self.time in self.table and not column_unit(self.table, self.time):
            median = np.nanmedian(self.table.numbers(self.time, allow_missing=True))
            if median > _LONGEST_LIFE * PER_YEAR[self.unit]:
                cause = f"half of the times in '{self.time}' pass {duration(median, self.unit)}"
                yield cause, f"If they are in another unit, give {self.advice.key('time_unit')}."

    def coding(self) -> Doubts:
        """Doubt which of the event column's codes are taken as events, and which as censoring."""
        yield from self.censoring_as_event()
        yield from self.codes_as_censoring()

    def censoring_as_event(self) -> Doubts:
        """Doubt a column whose 1 is taken as the event, though it is named for censoring."""
        unsaid = self.event_value is None and self.censored_value is None
        if unsaid and set(words(self.event or "")) & _CENSORING:
            cause = f"1 in the column '{self.event}' is read as the event"
            remedy = f"Say which code is the event with {self.advice.key('event_value')}."
            yield f"{cause}, but its name suggests censoring", remedy

    def codes_as_censoring(self) -> Doubts:
        """Doubt several codes that all count as censoring, unless they are ADTTE's reasons."""
        if not self.event or self.event_value is None or self.censored_value is not None:
            return
        codes = sorted(set(self.table.labels(self.event)))
        reasons = plain_name(self.event) == "cnsr" and code(self.event_value) == "0"
        if len(set(map(code, codes))) > 2 and not reasons:
            yield (
                f"of the codes {listing(codes)}, all but '{self.event_value}' count as censoring",
                f"For the time to any event, give {self.advice.key('censored_value')} instead.",
            )

    def unread(self, split: bool = True) -> Doubts:
        """Doubt the columns that nothing read. With `split`, rows may be parts of a follow-up."""
        from_zero = None if self.entry or self.upper else self.time
        repeats = bool(self.count or (self.entry and split))
        yield from unread(self.table, self.advice, from_zero, repeats=repeats)
        if self.entry and split and not self.count:
            yield from overlapping(self.table, self.entries(), self.times())
        if {"_t", "_d"} <= set(self.table.unused) and not self._is_as_stset():
            cause = f"Stata's stset gives other rows, times or events than '{self.time}' does"
            yield cause, "Its columns are not read. To use them, name _t as the column of times."

    def pooled(self, *outcomes: str | None) -> Doubts:
        """Doubt rows of several arms or endpoints. `outcomes` are other endpoints' columns."""
        return pooled(self.table, self.advice, self.event, self.count, *self.clocked, *outcomes)

    @property
    def clocked(self) -> list[str]:
        """List the columns that hold times: those of exit, entry and an interval's end."""
        return [column for column in (self.time, self.entry, self.upper) if column]

    def _coded(self, value: str, zero_may_lack: bool) -> Flags:
        """Mark the rows whose event column has this code. TRUE and FALSE may serve as 1 and 0.

        A code that no row has is refused, unless it is 0 and `zero_may_lack`.
        """
        column = self.event or "event"
        lacks_zero = not NO & set(map(code, set(self.table.labels(column))))
        known = (self.whole or self.table).holding(column, value).any()
        if known or (zero_may_lack and lacks_zero and code(value) == "0"):
            return self.table.holding(column, value)
        return self.table.events(column, value)

    def _as_adtte(self) -> FollowUp:
        """Take the event's code and the unit from ADTTE, and refuse several endpoints or units."""
        table, value = self.table, self.event_value
        column = next((name for name in ("PARAMCD", "PARAM") if name in table), None)
        if column and len(found := sorted(set(table.labels(column)))) > 1:
            cause = f"the rows hold {len(found)} endpoints ({listing(found)})"
            remedy = f"Choose one with {self.advice.choice(column, found[0])}."
            raise InputError.at(Place(table.file, item=f"column '{column}'"), cause, remedy)
        if plain_name(self.event or "") == "cnsr" and (value, self.censored_value) == (None, None):
            value = "0"
        cells = set(table.text("AVALU")) - {""} if "AVALU" in table else set()
        if len(units := set(map(unit_named, cells))) > 1:
            place = Place(table.file, item="column 'AVALU'")
            raise InputError.at(place, "the times are in several units", "Give them in one.")
        if (unit := next(iter(units), None)) and self.unit in PER_YEAR and self.unit != unit:
            cause = f"the column 'AVALU' says that the times are in {unit}"
            remedy = f"Leave out {self.advice.key('time_unit')}."
            raise InputError.at(Place(table.file), cause, remedy)
        return replace(self, event_value=value, unit=self.unit or unit)

    def _as_stset(self) -> FollowUp:
        """Keep the rows that Stata's _st marks, and take any late entry from _t0."""
        table = self.table.select(self.table.events("_st")) if "_st" in self.table else self.table
        late = "_t0" in table and table.numbers("_t0").any()
        return replace(self, table=table, entry=self.entry or ("_t0" if late else None))

    def _is_as_stset(self) -> bool:
        """Say whether stset kept every row and event, and at most changed the unit of time."""
        own, times = self.table.aside(), self.times()
        ends, failed = (own.numbers(column, allow_missing=True) for column in ("_t", "_d"))
        in_step = np.allclose(ends * times.sum(), times * ends.sum(), rtol=1e-4)
        return in_step and (not self.event or np.array_equal(failed == 1, self.outcomes()[0]))


def as_code(value: object) -> str | None:
    """Write a code as a cell would hold it, since a caller may give a number or a truth value."""
    return None if value is None else str(value)


def unit_of(
    stated: str | None, table: Table | None = None, *columns: str
) -> tuple[TimeUnit | None, list[Problem]]:
    """Give the stated unit of time, or else the first that one of the table's `columns` has.

    There is a warning for each column that has another unit.
    """
    if stated is not None and stated not in PER_YEAR:
        cause = f"unknown unit '{stated}'"
        raise InputError.at(Place(item="--time-unit"), cause, suggest(stated, PER_YEAR))
    own = (column_unit(table, column) for column in columns if table)
    unit = stated or next(filter(None, own), None)
    doubts = filter(None, (other_unit(column, unit, table) for column in columns))
    return cast("TimeUnit | None", unit), as_warnings(None, doubts)
