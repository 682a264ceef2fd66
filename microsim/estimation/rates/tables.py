"""Rates from a user's table of counts, by group, and standardised to a second table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, Problem, listing
from microsim.estimation.rates.formulas import (
    Interval,
    expected_events,
    rate,
    standardised,
    with_rates,
)
from microsim.numeric import NON_NEGATIVE, Floats, Indices
from microsim.tables import Table
from microsim.tables.cells import is_total, plain_name

Key = tuple[str, ...]


@dataclass(frozen=True)
class Counts:
    table: Table
    events: Floats
    time: Floats
    groups: dict[Key, Indices]
    """It gives the rows of each group, and lists the groups in order of first appearance."""


def read_counts(table: Table, events: str, time: str, by: Sequence[str]) -> Counts:
    counted, at_risk = table.numbers(events, NON_NEGATIVE), table.numbers(time, NON_NEGATIVE)
    cause = "there are events but no time at risk"
    table.refuse(time, (counted > 0) & (at_risk == 0), cause, "Give the row's person-time.")
    rows: dict[Key, list[int]] = {}
    for column in by:
        table.categories(column)
    for row, key in enumerate(_keys(table, by)):
        rows.setdefault(key, []).append(row)
    groups = {key: np.array(members) for key, members in rows.items()}
    _refuse_totals(table, list(groups.values()))
    return Counts(table, counted, at_risk, groups)


def crude_rates(counts: Counts, interval: Interval, per: float) -> pd.DataFrame:
    sums = [(counts.events[rows].sum(), counts.time[rows].sum()) for rows in counts.groups.values()]
    table = pd.DataFrame(sums, columns=["events", "time"]).assign(per=per)
    table = with_rates(table, "time", interval, per)
    return table.assign(interval=np.where(table["events"] > 0, interval, "exact"))


def standardised_rates(
    counts: Counts,
    standard: Table,
    strata: Sequence[str],
    *,
    weight: str | None,
    events: str,
    time: str,
    interval: Interval,
    per: float,
) -> tuple[pd.DataFrame, list[Problem]]:
    """Give each group's standardised rate and, if the standard has events too, its SMR."""
    _refuse_totals(standard, [np.arange(len(standard))])
    position, keys = dict[Key, int](), _keys(standard, strata)
    for key in keys:
        position.setdefault(_plain(key), len(position))
    own = np.array([position.get(_plain(key), -1) for key in _keys(counts.table, strata)])
    remedy = f"Label the strata as {standard.file} does: {listing(map(' '.join, keys))}."
    counts.table.refuse(strata[0], own < 0, "the standard has no such stratum", remedy)
    theirs = np.array([position[_plain(key)] for key in keys])

    def by_stratum(column: str) -> Floats:
        return np.bincount(theirs, standard.numbers(column, NON_NEGATIVE)).astype(float)

    weight = weight or next((c for c in ("weight", "population") if c in standard), time)
    if weight not in standard:
        remedy = f"Name the column of weights with --weight: {listing(standard.header)}."
        raise InputError.at(Place(standard.file), f"no column is named '{weight}'", remedy)
    weights = by_stratum(weight)
    if not weights.any():
        raise InputError.at(Place(standard.file, item=weight), "every weight is 0", "Give weights.")
    reference = None
    if events in standard and time in standard:
        reference = by_stratum(events), by_stratum(time)
        unknown = (counts.time > 0) & (reference[1][own] == 0)
        cause = "the standard has no time at risk in this stratum, so no rate to expect"
        counts.table.refuse(strata[0], unknown, cause, "Merge it with another in both files.")

    results, warnings = [], []
    for group, rows in counts.groups.items():
        seen, at_risk = (
            np.bincount(own[rows], column[rows], len(position)).astype(float)
            for column in (counts.events, counts.time)
        )
        estimate = standardised(seen, at_risk, weights, interval)
        result = _named("standardised", [per * value for value in estimate])
        if reference:
            expected = expected_events(at_risk, *reference)
            result |= {"expected": expected} | _named("smr", rate(seen.sum(), expected, interval))
        results.append(result)
        if empty := [" ".join(k) for k, i in position.items() if weights[i] and not at_risk[i]]:
            cause = f"there is no time at risk in {listing(empty)}, so no standardised rate"
            remedy = "Merge strata, or remove that one from the standard."
            place = Place(counts.table.file, item=" ".join(group) or None)
            warnings.append(Problem(place, cause, remedy))
    return pd.DataFrame(results), warnings


def _named(name: str, estimate: Sequence[float]) -> dict[str, float]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), map(float, estimate), strict=True))


def _keys(table: Table, columns: Sequence[str]) -> list[Key]:
    """Give each row's cells in `columns` as a tuple."""
    return list(zip(*map(table.labels, columns), strict=True)) if columns else [()] * len(table)


def _plain(key: Key) -> Key:
    return tuple(plain_name(label).replace("\u2013", "-") for label in key)


def _refuse_totals(table: Table, groups: list[Indices]) -> None:
    """Refuse a group that holds both a row of totals and rows that are not."""
    for column, cells in zip(table.header, table.cells, strict=True):
        totals = set(filter(is_total, set(cells)))
        sums = np.array([cell in totals for cell in cells])
        for rows in groups if totals else ():
            if sums[rows].any() and not sums[rows].all():
                line = table.lines[rows[sums[rows].argmax()]]
                cause = "a row of totals would be added to the rows that it sums"
                remedy = "Remove the row, or in the data keep it apart with --by."
                raise InputError.at(Place(table.file, line, f"column '{column}'"), cause, remedy)
