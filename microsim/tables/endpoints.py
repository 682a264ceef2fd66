"""Several endpoints of the same patients, from pairs of columns or from ADTTE's rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError, Place, Problem, listing, suggest
from microsim.numeric import Floats
from microsim.tables.columns import find_column
from microsim.tables.doubts import PATIENT_NAMES, Advice, as_warnings
from microsim.tables.survival import STANDARD_NAMES, FollowUp
from microsim.tables.table import Table

ADVICE = Advice(
    "--{flag}",
    count="If it holds counts, give each patient rows of their own.",
    entry="For late entry, give `microsim fit transitions` a row a stay, with --clock forward.",
    arm="--arm",
)


@dataclass(frozen=True)
class Endpoint:
    """Holds each patient's time to one endpoint, and whether it ended in the event."""

    source: FollowUp
    rows: NDArray[np.intp]
    """It gives each patient's row in the table of `source`."""
    time: Floats
    happened: NDArray[np.bool_]

    def refuse(self, patients: NDArray[np.bool_], cause: str, remedy: str) -> None:
        """Raise an error that names the lines of these patients, if there are any."""
        bad = np.isin(np.arange(len(self.source.table)), self.rows[patients])
        self.source.table.refuse(self.source.time, bad, cause, remedy)


def endpoint_columns(wanted: Mapping[str, str]) -> list[str]:
    """List the column names that `read_table` should look for, given the endpoints' texts."""
    return [*STANDARD_NAMES, *(c for text in wanted.values() for c in text.split(":")[:2])]


def read_endpoints(
    common: FollowUp, wanted: Mapping[str, str], patient: str | None = None
) -> tuple[FollowUp, dict[str, Endpoint]]:
    """Read each `wanted` endpoint, with the patients in one order.

    The first result has a row for each patient, from which to read covariates, and the unit of
    time.

    `common` has the table, and what the user states of every endpoint. One is given as
    "TIME:STATUS", two columns, or as "TIME:STATUS:CODE" where its event has a code of its own. In
    an ADTTE table it is a PARAMCD. `patient` names the column of identifiers.
    """
    patient = patient or find_column(common.table, *PATIENT_NAMES)
    sources = {name: _source(common, name, text) for name, text in wanted.items()}
    first, endpoints = next(iter(sources.values())), {}
    units = {name: replace(own, unit=None).completed().unit for name, own in sources.items()}
    if len(set(units.values()) - {None}) > 1:
        # They are not converted, since rounding would part an event from the death that it is.
        each = listing(f"{name} in {unit}" for name, unit in units.items() if unit)
        cause = f"the events' times are in different units ({each})"
        raise InputError.at(Place(first.table.file), cause, "Give them in one, and name them so.")
    for name, source in sources.items():
        if source.entry:
            place = Place(source.table.file, item=f"column '{source.entry}'")
            raise InputError.at(place, "these patients enter late", ADVICE.entry)
        rows = _rows_of(first.table, source.table, patient, wanted[name])
        endpoints[name] = Endpoint(source, rows, source.times()[rows], source.events()[rows])
    unit = next(filter(None, (source.unit for source in sources.values())), None)
    return replace(first, unit=unit), endpoints


def endpoint_warnings(endpoints: Mapping[str, Endpoint]) -> list[Problem]:
    """Give the warnings about all the endpoints. Call it once every needed column is read."""
    sources = [endpoint.source for endpoint in endpoints.values()]
    columns = [source.event for source in sources]
    times = {source.time for source in sources}
    doubts = [*sources[0].unread(), *sources[0].pooled(*times, *columns)]
    for source in sources:
        doubts += [*source.other_units(), *source.censoring_as_event()]
        if columns.count(source.event) == 1:  # Otherwise its other codes are the other events.
            doubts += source.codes_as_censoring()
    return as_warnings(sources[0].table.file, doubts)


def _source(common: FollowUp, name: str, text: str) -> FollowUp:
    """Find one endpoint's rows and columns, from its text: TIME:STATUS[:CODE] or a PARAMCD."""
    table, parts = common.table, [part.strip() for part in text.split(":", 2)]
    if len(parts) > 1:
        value = next(iter(parts[2:]), common.event_value)
        advice = replace(ADVICE, event_value=f"{':'.join(parts[:2])}:CODE")
        own = replace(common, advice=advice, time=parts[0], event=parts[1], event_value=value)
        return own.completed()
    place = Place(table.file, item=f"{name}={text}")
    if "PARAMCD" not in table:
        remedy = f"Name its two columns, as in {name}=os_months:os_status."
        raise InputError.at(place, "the table has no PARAMCD to find this in", remedy)
    if not (rows := table.holding("PARAMCD", text)).any():
        remedy = suggest(text, sorted(set(table.text("PARAMCD"))))
        raise InputError.at(place, f"no row has the PARAMCD '{text}'", remedy)
    return replace(common, table=table.select(rows), time="AVAL", event="CNSR").completed()


def _rows_of(patients: Table, table: Table, column: str | None, what: str) -> NDArray[np.intp]:
    """For each row of `patients`, find the same patient's row in `table`.

    `column` identifies patients. One who is repeated or is in only one table is refused, in a
    message that calls the endpoint `what`.
    """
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
