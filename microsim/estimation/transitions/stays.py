"""Patients' histories as one row a stay, read from that layout or from mstate's long one."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, Problem, listing, suggest
from microsim.estimation.survival.design import Design
from microsim.estimation.survival.sample import zero_length_policy
from microsim.numeric import Floats, Numeric
from microsim.tables import Table
from microsim.tables.cells import CENSORED, code
from microsim.tables.columns import find_column
from microsim.tables.doubts import as_warnings
from microsim.tables.survival import TIME, FollowUp
from microsim.units import PER_YEAR

USUAL_NAMES = {
    "patient": ("patient", "id", "patient_id", "usubjid"),
    "from": ("from",),
    "to": ("to",),
    "start": ("start", "tstart"),
    "stop": ("stop", "tstop"),
}
_CENSORED = {"cens", "censor", "censored"}


@dataclass(frozen=True)
class StayColumns:
    """Says which column of a table holds each part of a stay, such as "from" or "stop"."""

    codes: FollowUp
    """It holds the table, and reads the column of status by the user's codes."""
    columns: Mapping[str, str]
    guessed_status: bool = False
    """It is true if the column of status was taken for its name alone."""

    @property
    def table(self) -> Table:
        return self.codes.table

    @classmethod
    def of(cls, codes: FollowUp, stated: Mapping[str, str | None]) -> StayColumns:
        """Take each column as `stated`, or else by its usual name, and refuse one that is absent.

        A table with a status and no states gets no "from" or "to".
        """
        table, coded = codes.table, (codes.event_value, codes.censored_value) != (None, None)
        columns = {
            part: stated.get(part) or find_column(table, *names, besides=[*PER_YEAR]) or names[0]
            for part, names in USUAL_NAMES.items()
        }
        times = {columns["start"], columns["stop"]}
        stateless = not any(stated.get(part) or part in table for part in ("from", "to"))
        status = stated.get("status") or next((c for c in ("status", "event") if c in table), None)
        if stateless and status and all(name in table for name in times):
            del columns["from"], columns["to"]
            columns["status"] = status
        for part, name in columns.items():
            if name not in table:
                remedy = f"Name the column with --{part}. {suggest(name, table.header)}"
                if part == "from":
                    remedy += (
                        " If each patient has one row, give --event STATE=TIME:STATUS per event."
                        " If rows end in a status code, name --start, --stop and --status."
                    )
                place = Place(table.file, table.header_line)
                raise InputError.at(place, f"no column is named '{name}'", remedy)
        if "from" not in columns:
            return cls(replace(codes, event=status), columns)
        if stated.get("status") or coded or ("status" in table and table.holds_yes_no("status")):
            columns["status"] = stated.get("status") or "status"
        guessed = "status" in columns and not (stated.get("status") or coded)
        return cls(replace(codes, event=columns.get("status")), columns, guessed)

    def refuse(self, part: str, rows: Numeric, cause: str, remedy: str) -> None:
        """Raise an error at these positions in the table, if there are any.

        `part` is a key of `columns`, or a column's own name.
        """
        bad = np.zeros(len(self.table), bool)
        bad[np.asarray(rows, int)] = True
        self.table.refuse(self.columns.get(part, part), bad, cause, remedy)


def read_stays(
    layout: StayColumns,
    design: Design,
    censored: str | None,
    tolerance: float,
    recurring: Collection[str] = (),
) -> tuple[pd.DataFrame, list[Problem]]:
    """Read a row for each stay, and give any warnings.

    The columns are patient (numbered from 0), from, to (missing if censored), start, stop, and row
    (the stay's position in the table).

    Stays are in order within a patient, and each must begin within `tolerance` of the end of the
    one before it. It is then taken to begin there. A stay in one of the `recurring` states that
    ends in that state is known to be an event.
    """
    table, columns, warnings = layout.table, layout.columns, list[Problem]()
    origin, target = _states(layout, censored)
    stays = pd.DataFrame(
        {
            "patient": pd.factorize(np.array(table.labels(columns["patient"]), object))[0],
            "from": origin,
            "to": target,
            "start": table.numbers(columns["start"], TIME),
            "stop": table.numbers(columns["stop"], TIME),
            "row": np.arange(len(table)),
        }
    )
    _check_lengths(layout, stays)
    if layout.guessed_status and (doubt := _other_status(layout, stays)):
        warnings.append(doubt)
    elif "status" in columns:
        stays = _from_long_format(layout, design, stays)
        warnings += as_warnings(table.file, layout.codes.coding())
    stays = check_times(layout, stays, tolerance)
    _check_states(layout, stays)

    last = ~stays["patient"].duplicated(keep="last")
    unchanged = (stays["from"] == stays["to"]) & ~stays["from"].isin(recurring)
    if unchanged.any() and last[unchanged].all():
        stays["to"] = stays["to"].mask(unchanged)
        cause = f"{unchanged.sum():,} last stays end in the state they began, and count as censored"
        warnings.append(Problem(Place(table.file), cause, "Leave `to` empty to confirm it."))
    elif unchanged.any():
        cause = f"{unchanged.sum():,} stays end in the state they began, and count as events"
        remedy = (
            "If they only split a stay, join them. If they are visits, use `fit panel`. If they "
            "are recurrences, see --count and --frailty."
        )
        warnings.append(Problem(Place(table.file), cause, remedy))
    return stays, warnings


def check_times(layout: StayColumns, stays: pd.DataFrame, tolerance: float) -> pd.DataFrame:
    """Sort the stays, and refuse a gap or an overlap of more than `tolerance` in a patient's."""
    _check_lengths(layout, stays)
    stays = stays.sort_values(["patient", "start", "stop", "row"], ignore_index=True)
    apart = (stays["start"] - stays["stop"].shift()).abs() > tolerance + 1e-9 * stays["stop"].max()
    remedy = (
        "Remove the gap, overlap or repeated row, and count time from one origin. "
        "To allow a small one, such as a day, give its size with --tolerance."
    )
    _refuse_later(
        layout, stays, "start", apart, "does not start when the one before it stops", remedy
    )
    return stays.assign(stop=stays.groupby("patient")["stop"].cummax())


def on_one_clock(
    table: Table, stays: pd.DataFrame, from_first_row: bool
) -> tuple[pd.DataFrame, list[Problem]]:
    """Make each stay start when the last one stops, and give every transition some length.

    With `from_first_row`, a patient's time is counted from the start of their first stay.
    """
    if stays["to"].isna().all():
        remedy = "Check the columns of states or events, and their coding."
        raise InputError.at(Place(table.file), "no stay ends in a transition", remedy)
    first, noise = ~stays["patient"].duplicated(), 1e-9 * stays["stop"].max()
    warnings = []
    if from_first_row and (late := int((stays["start"][first] > 0).sum())):
        began = stays.groupby("patient")["start"].transform("first")
        stays["start"], stays["stop"] = stays["start"] - began, stays["stop"] - began
        cause = (
            f"the first stay of {late:,} patients starts after 0, and their time counts from then"
        )
        remedy = "If they were already in that state (late entry), use --clock forward."
        warnings.append(Problem(Place(table.file), cause, remedy))
    stays["stop"] = tidied(stays["stop"].to_numpy())
    stays["start"] = stays["stop"].shift().where(~first, tidied(stays["start"].to_numpy()))
    empty = stays["stop"] - stays["start"] <= noise
    if empty.any():
        lengths = tidied((stays["stop"] - stays["start"]).to_numpy())[~empty]
        moment, warning = zero_length_policy(table, lengths, stays["row"][empty], "stay")
        _lengthen(stays, first, moment, noise)
        warnings.append(warning)
    return stays, warnings


def tidied(times: Floats) -> Floats:
    """Round times to 12 figures of the largest, so that those differing by rounding are ties."""
    return np.round(times, 11 - int(np.floor(np.log10(np.abs(times).max() or 1))))


def named_like_death(state: str) -> bool:
    return bool(re.search(r"(?<![a-z])(dead|death|died|deceased)", state.casefold()))


def _states(layout: StayColumns, censored: str | None) -> tuple[pd.Series, pd.Series]:
    """Read each row's state and next state, which is missing if the stay was censored."""
    table, columns = layout.table, layout.columns
    origin = pd.Series(table.labels(columns["from"]), dtype=object)
    target = pd.Series(table.text(columns["to"]), dtype=object).mask(table.missing(columns["to"]))
    # The commonest spelling comes first, so that a message names the lines of the rarer one.
    spellings = pd.concat([origin, target]).value_counts(sort=False)
    spellings = spellings.sort_values(ascending=False, kind="stable").index
    codes = {cell: code(cell).rstrip(".") for cell in spellings}
    if censored is not None and code(censored) not in codes.values():
        place = Place(table.file, item=f"column '{columns['to']}'")
        raise InputError.at(place, f"no row has '{censored}'", suggest(censored, codes))
    names: dict[str, str] = {}
    for cell, key in codes.items():
        name = key if key.isdigit() else cell  # A column with gaps holds 2.0 for state 2.
        if names.setdefault(key, name) != name:
            cause = f"'{names[key]}' and '{cell}' look like one state"
            for part, cells in (("from", origin), ("to", target)):
                layout.refuse(part, np.flatnonzero(cells == cell), cause, "Spell it one way.")
    ends = _CENSORED if censored is None else {code(censored)}
    renamed = {cell: names[key] for cell, key in codes.items()}
    arrivals = {cell: name for cell, name in renamed.items() if codes[cell] not in ends}
    return origin.map(renamed).astype(object), target.map(arrivals).astype(object)


def _other_status(layout: StayColumns, rows: pd.DataFrame) -> Problem | None:
    """Warn if the column named status is not mstate's, but says who died, for example.

    It would censor a row at 0. That is not meant if stays have a row each, and either the patient
    goes on from there, or every move to some state would be lost.
    """
    if rows.duplicated(["patient", "from", "start", "stop"]).any():
        return None
    moved = layout.table.events("status")
    undone = rows[~moved & rows["to"].notna() & (rows["to"] != rows["from"])]
    lost = set(undone["to"]) - set(rows["to"][moved])
    lost = {s for s in lost if not (CENSORED.match(s) or named_like_death(s) or s == "0")}
    if rows["to"][moved].notna().sum() == 0:
        lost = set()
    goes_on = undone["stop"] < rows.groupby("patient")["stop"].transform("max")[undone.index]
    if not (states := sorted(lost | set(undone["to"][goes_on]))):
        return None
    cause = f"the column 'status' is not read, since it is 0 on transitions to {listing(states)}"
    remedy = "If those stays are censored, give --status status. If not, rename the column."
    return Problem(Place(layout.table.file), cause, remedy)


def _from_long_format(layout: StayColumns, design: Design, rows: pd.DataFrame) -> pd.DataFrame:
    """Reduce mstate's long format to one row for each stay.

    There a stay has a row for each transition that it could have made, with status 1 on any that it
    did.
    """
    moved = pd.Series(layout.codes.events())
    stay = rows.groupby(["patient", "from", "start", "stop"], sort=False).ngroup()
    cause = "the status is 1, but the row has no next state"
    remedy = "Give the state. If this column is not the transition's status, rename it."
    layout.refuse("status", rows["row"][moved & rows["to"].isna()], cause, remedy)
    twice = moved & (moved.groupby(stay).cumsum() > 1)
    layout.refuse("status", rows["row"][twice], "one stay ends in two moves", "Keep one of them.")
    if stay.duplicated().any():
        possible = rows.groupby("from")["to"].transform("nunique")
        uneven = rows["row"][stay.groupby(stay).transform("size") != possible]
        cause = "the stay does not have exactly one row for each transition from its state"
        layout.refuse("to", uneven, cause, "Give every row of a stay the same start and stop.")
    for covariate in (shared := design.shared()).covariates:
        values = pd.DataFrame(shared.values_of(covariate.name))
        differs = (values != values.groupby(stay).transform("first")).any(axis=1)
        remedy = (
            "Give the column as it was before R's expand.covs: each transition has its own effect."
        )
        layout.refuse(
            covariate.name, rows["row"][differs], "the value differs within a stay", remedy
        )
    ended = rows.assign(to=rows["to"].where(moved))
    return ended[moved | ~(moved.groupby(stay).transform("any") | stay.duplicated())]


def _check_lengths(layout: StayColumns, stays: pd.DataFrame) -> None:
    backwards = stays["row"][stays["stop"] < stays["start"] - 1e-9 * stays["stop"].max()]
    remedy = "Give the times of entering and leaving the state, not a duration."
    layout.refuse("stop", backwards, "the stay ends before it starts", remedy)


def _check_states(layout: StayColumns, stays: pd.DataFrame) -> None:
    led_to = stays["to"].shift()
    remedy = "Give each stay one row, and leave `to` empty only in a patient's last."
    _refuse_later(layout, stays, "from", led_to.isna(), "follows one that was censored", remedy)
    cause = "is not in the state to which the one before it led"
    remedy = "Correct the states, or add the stay that is missing."
    _refuse_later(layout, stays, "from", stays["from"] != led_to, cause, remedy)


def _refuse_later(
    layout: StayColumns, stays: pd.DataFrame, part: str, bad: pd.Series, cause: str, remedy: str
) -> None:
    """Refuse the stays that are marked `bad`, unless they are a patient's first."""
    if len(rows := stays["row"][bad & stays["patient"].duplicated()]):
        patient = layout.table.text(layout.columns["patient"])[rows.min()]
        layout.refuse(part, rows, f"a stay of patient {patient} {cause}", remedy)


def _lengthen(stays: pd.DataFrame, first: pd.Series, moment: float, noise: float) -> None:
    """Give each stay that ends in a transition at once the length `moment`, in place.

    The time comes out of the stay that follows. A length up to `noise` counts as none.
    """
    while (short := stays["stop"] - stays["start"] <= noise).any():
        stop = stays["stop"].mask(short, stays["start"] + moment * stays["to"].notna())
        if stop.equals(stays["stop"]):
            return
        stays["stop"], stays["start"] = stop, stop.shift().where(~first, stays["start"])
