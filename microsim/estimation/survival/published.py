"""A published curve or table, as rows that a likelihood can use."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from microsim.errors import InputError, Place, Problem
from microsim.estimation.censoring import RiskIntervals, followed_from_table
from microsim.estimation.reconstruct.rebuild import reconstruct_tables
from microsim.estimation.reconstruct.risk_file import read_at_risk
from microsim.estimation.weights import RowWeights
from microsim.numeric import NON_NEGATIVE, SAME_TIME, Floats
from microsim.tables import Table
from microsim.tables.columns import risk_column
from microsim.tables.published import read_shares
from microsim.tables.survival import TIME

_MOST_FIGURES = 20


class Published(NamedTuple):
    """Holds a published cohort's rows, with times as in a `Sample`, and its size `n`.

    Only a table has `counts`, since a digitised curve is rebuilt as patients.
    """

    entry: Floats
    time: Floats
    upper: Floats
    counts: RowWeights | None
    n: int
    rows: Table
    """It has the file's other cells for each row, such as the arm, to read covariates from."""


def is_counts(table: Table) -> bool:
    return all(name in table for name in ("start", "stop", "n", "r"))


def read_counts(table: Table) -> Published:
    """Read the layout of R's survextrap: of `n` alive at `start`, `r` were alive at `stop`."""
    start, stop = (table.numbers(name, TIME) for name in ("start", "stop"))
    alive, left = (table.numbers(name, NON_NEGATIVE) for name in ("n", "r"))
    table.refuse("stop", stop <= start, "the interval has no length", "Make it later than start.")
    table.refuse("r", left > alive, "more survive than started", "Give the survivors as r.")
    return _grouped(start, stop, alive - left, left, round(alive.max()), table)


def read_curve(
    table: Table,
    time: str | None,
    column: str | None,
    n: int | None,
    risk_table: Table | None,
    warnings: list[Problem],
) -> Published:
    """Read a published curve, and add any doubts to `warnings`.

    A table with its own numbers at risk, few rows or regular times becomes counts. Any other is
    taken as digitised, and is rebuilt as patients.
    """
    counted = risk_column(table) or ("n" if "n" in table else None)
    if n is not None and not (n >= 1 and n % 1 == 0):
        raise InputError.at(Place(item="--external-n"), f"{n} is not a size", "Give 1 or more.")
    if not (n or counted or risk_table):
        remedy = "Give a column at_risk, or --external-at-risk, or at least --external-n."
        raise InputError.at(Place(table.file), "the size of the cohort is not known", remedy)
    if time and column and (counted or len(table) <= _MOST_FIGURES or _regular(table, time)):
        published, censoring_known = _figures(table, time, column, counted, n, risk_table)
    else:
        rebuilt = reconstruct_tables(table, risk_table, n, time=time, survival=column)
        warnings += [warning for warning in rebuilt.warnings if warning not in table.warnings]
        upper = np.where(rebuilt.event, rebuilt.time, np.inf)
        return Published(
            0 * rebuilt.time, rebuilt.time, upper, None, len(upper), _alike(table, len(upper))
        )
    if not censoring_known:
        cause = "everyone is taken to be followed throughout, so late figures get too much weight"
        warnings.append(Problem(Place(table.file), cause, "Give numbers at risk if there are any."))
    return published


def _regular(table: Table, time: str) -> bool:
    steps = np.diff(np.sort(table.numbers(time)))
    return bool(np.allclose(steps, steps[0], rtol=1e-2))


def _figures(
    table: Table,
    time: str,
    column: str,
    counted: str | None,
    n: int | None,
    risk_table: Table | None,
) -> tuple[Published, bool]:
    """Turn survival at given times into counts, and say whether the censoring is known.

    `counted` names any column of numbers at risk.
    """
    times, shares, _ = read_shares(table, time, column, "--external-where")
    order = np.argsort(times, kind="stable")
    rank = np.argsort(order)
    table.refuse(column, (times == 0) & (shares < 1), "survival starts below 100%", "Correct it.")
    risk: dict[float, float] = {}
    if risk_table is not None:
        known, counts = read_at_risk(risk_table, None, n, table.file, [])
        risk = dict(zip(known.tolist(), counts.tolist(), strict=True))
    elif counted:
        sizes = table.numbers(counted, NON_NEGATIVE, allow_missing=True)[order]
        given = ~np.isnan(sizes)
        grows = (sizes > np.fmin.accumulate(np.append(n or np.inf, sizes))[1:])[rank]
        table.refuse(counted, grows, "the number at risk rises", "Check it against the source.")
        if counted == "n" and len(set(sizes[given])) == 1:
            n = round(sizes[given][0])
        else:
            risk = dict(zip(times[order][given].tolist(), sizes[given].tolist(), strict=True))
    times, shares = (values[order][times[order] > 0] for values in (times, shares))
    if not len(times):
        raise InputError.at(Place(table.file), "the only figure is at time 0", "Give later ones.")
    size = n or risk.get(0.0)
    followed = followed_from_table(size, times, shares, risk or {0.0: n or 0})
    if not np.isfinite(followed).all():
        cause = "the size of the cohort is not known"
        raise InputError.at(Place(table.file), cause, "Give it with --external-n.")
    steps, start = RiskIntervals(times, shares, followed), np.append(0.0, times[:-1])
    left = steps.exposed - steps.events
    rows, size = _alike(table, len(times)), round(size or followed[0])
    return _grouped(start, times, steps.events, left, size, rows), len(risk) > 1


def _alike(table: Table, rows: int) -> Table:
    """Make a table of this many equal rows, from the columns that hold only one value."""
    kept = [i for i, cells in enumerate(table.cells) if np.all(cells == cells[0]) and cells[0]]
    header, cells = tuple(table.header[i] for i in kept), tuple(table.cells[i] for i in kept)
    return replace(table, header=header, cells=cells).select(np.zeros(rows, np.intp))


def _grouped(
    start: Floats, stop: Floats, events: Floats, left: Floats, n: int, rows: Table
) -> Published:
    """Give each interval a weighted row for its `events`, and one for those `left` at its end."""
    counts = np.append(events, left)
    kept = (counts > 0) & np.tile(start < stop * SAME_TIME, 2)
    columns = np.tile(start, 2), np.append(start, stop), np.append(stop, np.inf * stop)
    entry, time, upper = (column[kept] for column in columns)
    rows = rows.select(np.tile(np.arange(len(rows)), 2)[kept])
    return Published(entry, time, upper, RowWeights(counts[kept]), n, rows)
