"""Stays from the usual layout of recurrences: a start, a stop and a status code, with no states."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, Problem, listing, nearest
from microsim.estimation.survival.design import Design
from microsim.estimation.transitions.stays import StayColumns, check_times, named_like_death
from microsim.tables.cells import code
from microsim.tables.doubts import as_warnings
from microsim.tables.rows import rows_holding
from microsim.tables.survival import TIME


def stays_from_codes(
    layout: StayColumns,
    design: Design,
    codes: Mapping[str, str],
    initial: str,
    censored: str | None,
    tolerance: float,
) -> tuple[pd.DataFrame, list[Problem]]:
    """Give stays with the columns of `read_stays`, and warnings. All start in `initial`.

    `codes` gives the state to which each status leads. Without any, the status is 1 for a
    recurrence, which enters `initial` again. Rows that only split a stay are joined.
    """
    table, columns = layout.table, layout.columns
    rows = pd.DataFrame(
        {
            "patient": pd.factorize(np.array(table.labels(columns["patient"]), object))[0],
            "to": _targets(layout, codes, initial, censored),
            "start": table.numbers(columns["start"], TIME),
            "stop": table.numbers(columns["stop"], TIME),
            "row": np.arange(len(table)),
        }
    )
    rows = check_times(layout, rows, tolerance)
    later, before = rows["patient"].duplicated(), rows["to"].shift()
    after_death = later & before.map(named_like_death, na_action="ignore").eq(True)
    remedy = "Correct the status, or the state that --code gives it."
    layout.refuse("start", rows["row"][after_death], "the patient has already died", remedy)
    goes_on = later & before.isna()
    changed = pd.DataFrame(design.shared().matrix[rows["row"]]).diff().ne(0).any(axis=1)
    cause = "a covariate changes between two events, and may change only at one"
    layout.refuse("start", rows["row"][goes_on & changed], cause, "Give its value at the event.")
    ends = rows[~goes_on.shift(-1, fill_value=False)]
    stays = rows[~goes_on].assign(to=ends["to"].to_numpy(), stop=ends["stop"].to_numpy())
    stays["from"] = before.where(later, initial).astype(object)
    doubts = [] if codes else as_warnings(table.file, layout.codes.coding())
    if not codes and not stays["patient"].duplicated().any():
        cause = "each event is taken as a recurrence, but no patient is followed after one"
        doubts.append(Problem(Place(table.file), cause, "If it is death, give --code 1=dead."))
    for state in () if initial in codes.values() else codes.values():
        if _resembles(state, initial):
            cause = f"--code leads to '{state}', a different state from the first, '{initial}'"
            remedy = "If a recurrence enters the first state again, give --initial the same name."
            doubts.append(Problem(Place(), cause, remedy))
    return stays.astype({"to": object}).reset_index(drop=True), doubts


def _resembles(state: str, initial: str) -> bool:
    """Say whether `state` is a slip for `initial` or its last word, and ends in no digit."""
    alike = nearest(state, [initial]) or initial.endswith(f"_{state}")
    return bool(alike) and not state[-1:].isdigit()


def _targets(
    layout: StayColumns, codes: Mapping[str, str], initial: str, censored: str | None
) -> pd.Series:
    """Give the state to which each row leads, or None where nothing happened."""
    table, column = layout.table, layout.columns["status"]
    cells, place = table.labels(column), Place(table.file, item=f"column '{column}'")
    stated = (layout.codes.event_value, layout.codes.censored_value) != (None, None)
    if not codes and (stated or table.holds_yes_no(column)):
        return pd.Series(
            [initial if event else None for event in layout.codes.events()], dtype=object
        )
    targets = np.full(len(table), None, object)
    for value, state in codes.items():
        targets[rows_holding(table, column, [value])] = state
    nothing = censored or layout.codes.censored_value
    ends = {code(nothing)} if nothing else {"0", "censored", "false", "no"}
    unnamed = sorted(
        {c for c, to in zip(cells, targets, strict=True) if not to and code(c) not in ends}
    )
    if unnamed:
        remedy = (
            f"Give the state to which each leads, as in --code {unnamed[0]}={initial} for a "
            f"recurrence or --code {unnamed[-1]}=dead. Name a code for censoring with --censored."
        )
        raise InputError.at(place, f"the meaning of {listing(unnamed)} is not known", remedy)
    return pd.Series(targets, dtype=object)
