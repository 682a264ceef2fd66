"""Times to events as trials store them: in CDISC's ADTTE, Stata's stset, or a row a patient.

ADTTE has a row for each patient (USUBJID) and endpoint (PARAMCD), with the time in AVAL, its unit
in AVALU, and CNSR at 0 for an event and above 0 for each reason for censoring. stset adds the
columns _t0 (entry), _t (exit), _d (1 for an event) and _st (1 for a row that is to be used).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError, Place, listing, suggest
from microsim.numeric import NON_NEGATIVE, Floats
from microsim.tables.cells import plain_name
from microsim.tables.columns import column_unit, find_column, unit_named
from microsim.tables.table import Table
from microsim.units import PER_YEAR

STANDARD_NAMES = ("AVAL", "CNSR", "_t", "_d")
"""For `read_table` to look for, beside the caller's own."""
PATIENT_NAMES = (
    *("usubjid", "id", "patient", "subject", "patient id", "subject id", "subjid", "patid"),
    *("pid", "patient no", "patient number", "participant", "participant id"),
)


def standard_columns(table: Table) -> tuple[str | None, str | None]:
    """The columns of time and status, if the table is ADTTE or has been through stset."""
    pairs = (("AVAL", "CNSR"), ("_t", "_d"))
    return next(((a, b) for a, b in pairs if a in table and b in table), (None, None))


def stated_unit(table: Table) -> str | None:
    """The unit of time, if an ADTTE table gives one for all its rows."""
    units = _units(table) if "AVALU" in table else set()
    return units.pop() if len(units) == 1 else None


def _units(table: Table) -> set[str | None]:
    return {unit_named(cell) for cell in set(table.text("AVALU")) if cell}


@dataclass(frozen=True)
class FollowUp:
    """The rows that hold one endpoint, and which columns say what."""

    table: Table
    time: str
    event: str | None = None
    event_value: str | None = None
    entry: str | None = None
    unit: str | None = None
    """As the table itself states it."""

    def completed(self) -> FollowUp:
        """With what ADTTE or stset defines in place of what was left unsaid.

        A `time` of "time" counts as unsaid if there is no such column.
        """
        table, time = self.table, self.time
        if time == "time" and time not in table:
            time = standard_columns(table)[0] or time
        if plain_name(time) == "aval":
            return replace(self, time=time)._as_adtte()
        return replace(self, time=time)._as_stset() if time == "_t" else self

    def unit_given(self, stated: str | None, option: str = "--time-unit") -> str | None:
        """The unit that the user states with `option`, or else the table's. They must agree."""
        if stated in PER_YEAR and self.unit not in (None, stated):
            cause = f"the column 'AVALU' says that the times are in {self.unit}"
            raise InputError.at(Place(self.table.file), cause, f"Leave out {option}.")
        return stated or self.unit

    def _as_adtte(self) -> FollowUp:
        table, event = self.table, self._event_or("CNSR")
        column = next((name for name in ("PARAMCD", "PARAM") if name in table), None)
        if column and len(found := sorted(set(table.labels(column)))) > 1:
            cause = f"the rows hold {len(found)} endpoints ({listing(found)})"
            remedy = f"Choose one with --where {column}={found[0]} (in a scenario, `where`)."
            raise InputError.at(Place(table.file, item=f"column '{column}'"), cause, remedy)
        value = self.event_value
        if value is None and plain_name(event or "") == "cnsr":
            value = "0"
        if "AVALU" in table and len(_units(table)) > 1:
            place = Place(table.file, item="column 'AVALU'")
            raise InputError.at(place, "the times are in several units", "Give them in one.")
        return replace(self, event=event, event_value=value, unit=stated_unit(table))

    def _as_stset(self) -> FollowUp:
        table, entry = self.table, self.entry
        if "_st" in table:
            table = table.select(table.events("_st"))
        if entry is None and "_t0" in table and table.numbers("_t0").any():
            entry = "_t0"
        return replace(self, table=table, event=self._event_or("_d"), entry=entry)

    def _event_or(self, standard: str) -> str | None:
        unsaid = self.event is None and "event" not in self.table and standard in self.table
        return standard if unsaid else self.event


@dataclass(frozen=True)
class Endpoint:
    """One endpoint, with an entry for each patient."""

    source: FollowUp
    rows: NDArray[np.intp]
    """Each patient's row in the source's table."""
    time: Floats
    happened: NDArray[np.bool_]

    def refuse(self, patients: NDArray[np.bool_], cause: str, remedy: str) -> None:
        """Raise an error that names the lines of these patients, if there are any."""
        bad = np.isin(np.arange(len(self.source.table)), self.rows[patients])
        self.source.table.refuse(self.source.time, bad, cause, remedy)


def read_endpoints(
    table: Table, wanted: Mapping[str, str], patient: str | None = None
) -> tuple[Table, dict[str, Endpoint]]:
    """A table with a row a patient, for their covariates, and each endpoint in that order.

    An endpoint is given as "TIME:STATUS", two columns, or as "TIME:STATUS:CODE" where the event's
    code is not 1. In an ADTTE table it is a PARAMCD. `patient` names the column of identifiers.
    """
    patient = patient or find_column(table, *PATIENT_NAMES)
    sources = {name: _source(table, name, text) for name, text in wanted.items()}
    _check_one_unit(table, sources)
    patients = next(iter(sources.values())).table
    endpoints = {}
    for name, source in sources.items():
        rows = _rows_of(patients, source.table, patient, wanted[name])
        time = source.table.numbers(source.time, NON_NEGATIVE)
        happened = source.table.events(source.event or "event", source.event_value)
        endpoints[name] = Endpoint(source, rows, time[rows], happened[rows])
    return patients, endpoints


def _check_one_unit(table: Table, sources: Mapping[str, FollowUp]) -> None:
    """They are not converted, since rounding would part an event from the death that it is."""
    units = {
        name: source.unit or column_unit(table, source.time) for name, source in sources.items()
    }
    if len(set(units.values()) - {None}) > 1:
        each = listing(f"{name} in {unit}" for name, unit in units.items() if unit)
        cause = f"the events' times are in different units ({each})"
        raise InputError.at(Place(table.file), cause, "Give them in one, and name them so.")


def _source(table: Table, name: str, text: str) -> FollowUp:
    parts = [part.strip() for part in text.split(":", 2)]
    if len(parts) > 1:
        return FollowUp(table, parts[0], parts[1], next(iter(parts[2:]), None)).completed()
    place = Place(table.file, item=f"{name}={text}")
    if "PARAMCD" not in table:
        remedy = f"Name its two columns, as in {name}=os_months:os_status."
        raise InputError.at(place, "the table has no PARAMCD to find this in", remedy)
    if not (rows := table.holding("PARAMCD", text)).any():
        remedy = suggest(text, sorted(set(table.text("PARAMCD"))))
        raise InputError.at(place, f"no row has the PARAMCD '{text}'", remedy)
    return FollowUp(table.select(rows), "AVAL", "CNSR").completed()


def _rows_of(patients: Table, table: Table, column: str | None, what: str) -> NDArray[np.intp]:
    """For each row of `patients`, the same patient's one row in `table`."""
    if column is None:
        if table.lines != patients.lines:
            cause = "no column says who each patient is"
            raise InputError.at(Place(table.file), cause, "Name it with --patient.")
        return np.arange(len(table))
    theirs, own = table.labels(column), patients.labels(column)
    row = {name: index for index, name in reversed(list(enumerate(theirs)))}
    remedy = "Keep one, or choose rows with --where."
    repeated = (row[name] != index for index, name in enumerate(theirs))
    table.refuse(column, repeated, f"a patient has a second row for {what}", remedy)
    remedy, known = "Give every patient every endpoint, or remove the patient.", set(own)
    patients.refuse(column, (n not in row for n in own), f"a patient lacks {what}", remedy)
    table.refuse(column, (n not in known for n in theirs), f"a patient has only {what}", remedy)
    return np.array([row[name] for name in own], dtype=np.intp)
