"""Signs that a table is not a row a patient, followed from time 0 to one kind of event.

Each gives the cause of a warning, or None. Fitting and validation add their own remedies.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from microsim.errors import InputError, listing
from microsim.numeric import Floats
from microsim.tables import Table
from microsim.tables.cells import code, plain_name
from microsim.tables.columns import find_column, words
from microsim.tables.endpoints import PATIENT_NAMES

_SAMPLE = 5000
"""The rows on which a column that is not used is judged."""
_ENTRY = {"entry", "enter", "entered", "start", "tstart", "begin", "truncation"}
_COUNTS = {"count", "counts", "freq", "frequency", "n", "number", "patients", "cases", "n_patients"}
_WEIGHTS = {"weight", "weights", "wt", "wts", "wgt", "w", "sw", "iptw", "ipw", "ipcw"}


def repeated_patients(table: Table, used: Iterable[str | None] = ()) -> str | None:
    """By a column named for patients, or else by one whose every value comes equally often."""
    if column := find_column(table, *PATIENT_NAMES):
        ids = len(set(table.text(column)))
    else:
        column, ids = next(_evenly_repeated(table, used), (None, len(table)))
    if ids < len(table):
        return f"{len(table):,} rows are taken as patients, but '{column}' has {ids:,} values"
    return None


def _evenly_repeated(table: Table, used: Iterable[str | None]) -> Iterator[tuple[str, int]]:
    for column in _unused(table, used):
        cells = table.text(column)
        if 20 <= (ids := len(set(cells))) < len(cells) <= 10 * ids and len(cells) % ids == 0:
            counts = np.unique(cells, return_counts=True)[1]
            if np.ptp(counts) == 0:
                yield column, ids


def unread_entry(table: Table, time: str, used: Iterable[str | None] = ()) -> str | None:
    """By a name such as age_entry, or by values that rise with `time` and are always below it."""
    exits = table.numbers(time, allow_missing=True)[:_SAMPLE]
    plain = plain_name(find_column(table, "entry", "start", "tstart") or "")
    for column, values in _unused_numbers(table, [time, *used]):
        named = set(words(column)) & _ENTRY or plain_name(column).strip("_") == "t0"
        before = values.min() >= 0 and np.all(values <= exits)
        if values.any() and (
            plain_name(column) == plain or (before and (named or _leads(values, exits)))
        ):
            return (
                f"the column '{column}' is not read: everyone is taken to be followed from time 0"
            )
    return None


def _leads(values: Floats, exits: Floats) -> bool:
    """Another endpoint would sometimes equal the exit, and a time in another unit keep in step."""
    if len(np.unique(values)) < 20 or np.any(values == exits) or np.ptp(exits) == 0:
        return False
    return bool(0.5 < np.corrcoef(values, exits)[0, 1] < 0.999 and np.median(values / exits) > 0.3)


def unread_weights(table: Table, used: Iterable[str | None] = ()) -> str | None:
    """By a name for counts over whole numbers, or one for weights over numbers that are near 1."""
    for column, values in _unused_numbers(table, used):
        if values.min() < 0 or np.ptp(values) == 0:
            continue
        numbering = len(np.unique(values)) == len(values) and values.max() < 2 * len(values)
        counts = plain_name(column) in _COUNTS and not (values % 1).any() and not numbering
        if counts or (set(words(column)[-1:]) & _WEIGHTS and np.median(values) < 2.5):
            return f"the column '{column}' is not read: every row counts as one patient"
    return None


def _unused(table: Table, used: Iterable[str | None]) -> list[str]:
    taken = {plain_name(column) for column in used if column}
    return [c for c in table.header if plain_name(c) not in taken and table.header.count(c) == 1]


def _unused_numbers(table: Table, used: Iterable[str | None]) -> Iterator[tuple[str, Floats]]:
    table = table.select(np.arange(len(table)) < _SAMPLE)
    for column in _unused(table, used):
        try:
            yield column, table.numbers(column)
        except InputError:
            continue  # It has words or gaps.


def censoring_flag(column: str) -> str | None:
    """For a column of 0 and 1 whose 1 is about to be taken as the event. ADaM's is CNSR."""
    if set(words(column)) & {"cnsr", "cens", "censor", "censored", "censoring"}:
        return f"1 in the column '{column}' is read as the event, but its name suggests censoring"
    return None


def lumped_codes(table: Table, column: str, event_value: str) -> str | None:
    codes = sorted(set(table.labels(column)))
    reasons = plain_name(column) == "cnsr" and code(event_value) == "0"  # ADaM numbers them.
    if len(set(map(code, codes))) > 2 and not reasons:
        return f"of the codes {listing(codes)}, all but '{event_value}' count as censoring"
    return None
