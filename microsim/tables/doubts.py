"""Signs that a table is not a row a patient, followed from time 0 to one kind of event.

Each gives the cause of a warning, or None. Fitting and validation add their own remedies.
"""

from __future__ import annotations

from microsim.errors import listing
from microsim.tables import Table
from microsim.tables.cells import code
from microsim.tables.columns import find_column, holding, words


def repeated_patients(table: Table) -> str | None:
    column = find_column(table, "id", "patient", "subject", "patient id")
    if column and (ids := len(set(table.text(column)))) < len(table):
        return f"{len(table):,} rows are taken as patients, but '{column}' has {ids:,} values"
    return None


def unread_entry(table: Table) -> str | None:
    column = find_column(table, "entry", "start", "tstart")
    if column and table.holds_numbers(column) and not holding(table, column, "0").all():
        return f"the column '{column}' is not read: everyone is taken to be followed from time 0"
    return None


def censoring_flag(column: str) -> str | None:
    """For a column of 0 and 1 whose 1 is about to be taken as the event. ADaM's is CNSR."""
    if set(words(column)) & {"cnsr", "cens", "censor", "censored", "censoring"}:
        return f"1 in the column '{column}' is read as the event, but its name suggests censoring"
    return None


def lumped_codes(table: Table, column: str, event_value: str) -> str | None:
    codes = sorted(set(table.labels(column)))
    if len(set(map(code, codes))) > 2:
        return f"of the codes {listing(codes)}, all but '{event_value}' count as censoring"
    return None
