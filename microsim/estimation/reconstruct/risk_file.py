"""The numbers at risk printed under a figure, typed as columns or as rows."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from microsim.errors import InputError, Place, listing, suggest
from microsim.estimation.reconstruct.columns import TIME, headed, numeric, rows_of_arm
from microsim.numeric import NON_NEGATIVE, Floats, Indices
from microsim.tables import Table
from microsim.tables.cells import is_number, plain_name
from microsim.tables.columns import trimmed
from microsim.tables.table import TEXT

RISK_COLUMNS = ("time", "at_risk", "nrisk", "n_risk", "n.risk", "trisk")
"""`read_table` looks for these names, although a risk table may have others or none."""
MAX_PATIENTS = 10_000_000
_AT_RISK = ("at_risk", "nrisk", "atrisk", "risk", "n")
_INDICES = ("interval", "lower", "upper")
_CENSORED = re.compile(r"(?<=\d)\s*\([\d ,.]+\)$")


def read_at_risk(
    table: Table, arm: str | None, n: int | None, curve_file: str, changes: list[str]
) -> tuple[Floats, Indices]:
    """Read one arm's risk table as rising times from 0, and the number at risk at each.

    The arm is chosen by `arm`, or else by the name of `curve_file` or by its size `n`. Each guess
    is added to `changes`.
    """
    table, stacked = rows_of_arm(_as_columns(_without_brackets(trimmed(table), changes)), arm)
    names = [name for name in numeric(table) if plain_name(name) not in _INDICES]
    time = next(iter(headed(names, ("trisk", *TIME)) or names), table.header[0])
    others = [name for name in names if name != time]
    column = _arm_column(table, others, None if stacked else arm, n, Path(curve_file).stem)
    if len(table.header) > 2:
        changes.append(f"Took the numbers at risk from '{column}', at the times in '{time}'.")

    blank = table.missing(column)
    if blank.any():
        left_out = listing(np.array(table.text(time))[blank])
        changes.append(f"Left out times with no number at risk ({left_out}).")
        table = table.select(~blank)
    times, counts = table.numbers(time, NON_NEGATIVE), _counts(table, column)
    order = np.lexsort((-counts, times))
    later = np.isin(np.arange(len(table)), order[1:][np.diff(times[order]) == 0])
    table.refuse(time, later, "a time is repeated", "Give one row for each time, of one arm.")
    later = np.isin(np.arange(len(table)), order[1:][np.diff(counts[order]) > 0])
    remedy = "Check it against the figure. The method cannot rebuild late entry."
    table.refuse(column, later, "the number at risk rises", remedy)
    times, counts = times[order], counts[order]

    place = Place(table.file, table.lines[order[0]], f"column '{column}'")
    if times[0] > 0:
        if n is None or n < counts[0]:
            remedy = f"Add a row for time 0, or give --n of at least {counts[0]}."
            raise InputError.at(place, "the risk table does not start at time 0", remedy)
        return np.append(0.0, times), np.append(n, counts)
    if n not in (None, counts[0]):
        cause = f"{counts[0]} are at risk at time 0, but n is {n}"
        raise InputError.at(place, cause, "Check that both are of the same arm, or leave n out.")
    if counts[0] == 0:
        raise InputError.at(place, "nobody is at risk at time 0", "Check it against the figure.")
    return times, counts


def _counts(table: Table, column: str) -> Indices:
    """Read a column of whole numbers at risk, in which 1,234 and 1.234 are both thousands."""
    if table.decimal is None:  # In a count, 1,234 and 1.234 can only be thousands.
        marks = {
            mark for cell in table.text(column) for mark in re.findall(r"[.,](?=\d{3}$)", cell)
        }
        if len(marks) == 1 and all(
            re.fullmatch(r"\d{1,3}([.,]\d{3})?", c) for c in table.text(column)
        ):
            zeros = all(cell[-4:] == min(marks) + "000" for cell in table.text(column))
            table = table if zeros else replace(table, decimal="." if marks == {","} else ",")
    counts = table.numbers(column, NON_NEGATIVE)
    cause = f"a number at risk is not a whole number up to {MAX_PATIENTS:,}"
    bad = (counts % 1 > 0) | (counts > MAX_PATIENTS)
    table.refuse(column, bad, cause, "Give counts of patients, as under the figure.")
    return counts.astype(np.intp)


def _arm_column(table: Table, names: list[str], arm: str | None, n: int | None, stem: str) -> str:
    """Choose the column of counts among `names`: by `arm`, the curve file's `stem`, or `n`."""
    place = Place(table.file, table.header_line)
    if not names:
        cause = "the risk table needs times and numbers at risk"
        raise InputError.at(place, cause, "Give two columns, named time and at_risk.")
    if arm is not None and arm in table:
        return arm
    candidates = headed(names, _AT_RISK) or names
    if len(candidates) == 1:
        return candidates[0]
    if arm is not None:
        raise InputError.at(place, f"no column is of the arm '{arm}'", suggest(arm, candidates))
    by_size = [name for name in candidates if table.text(name)[0] == str(n)]
    by_name = [name for name in candidates if plain_name(name) == plain_name(stem)]
    for found in (by_name, by_size):
        if len(found) == 1:
            return found[0]
    cause = f"the risk table holds several arms ({listing(candidates)})"
    raise InputError.at(place, cause, "Name one with --arm, or give its size with --n.")


def _without_brackets(table: Table, changes: list[str]) -> Table:
    """Cut cells such as "122 (14)" to 122. Some journals add the number censored so far."""
    columns = [column.tolist() for column in table.cells]
    bare = [[_CENSORED.sub("", cell) for cell in column] for column in columns]
    if bare == columns:
        return table
    changes.append("Ignored the figures in brackets in the risk table.")
    return replace(table, cells=tuple(np.array(c, dtype=TEXT) for c in bare))


def _as_columns(table: Table) -> Table:
    """Transpose a table that has its times in the first row, as printed under a figure."""
    rows = [list(row) for row in zip(*(column.tolist() for column in table.cells), strict=True)]
    if table.header_line:
        rows.insert(0, list(table.header))
    labelled = not is_number(rows[0][0])
    times = rows[0][labelled:]
    if len(times) < 3 - labelled or not all(map(is_number, times)):
        return table
    if not labelled and len(rows) >= len(times):
        return table
    names = [row[0] if labelled else f"row {number}" for number, row in enumerate(rows, 1)]
    return replace(
        table,
        header=("time", *names[1:]),
        cells=tuple(np.array(row[labelled:], dtype=TEXT) for row in rows),
        lines=(table.lines[0] if len(rows) == 2 else 0,) * len(times),
    )
