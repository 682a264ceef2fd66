"""The rule for columns that nothing has read, and that would change what the rows mean.

A table notes what is read from it, so `unread` need not be told. Call it after reading.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from microsim.errors import InputError, Place, Problem, listing
from microsim.numeric import SAME_TIME, Floats
from microsim.tables.cells import plain_name
from microsim.tables.columns import find_column, risk_column, words
from microsim.tables.table import Table

Doubts: TypeAlias = Iterator[tuple[str, str]]
"""A doubt is the cause and the remedy of a warning that has no place yet."""

PATIENT_NAMES = (
    *("usubjid", "id", "patient", "subject", "patient id", "subject id", "subjid", "patid"),
    *("pid", "patient no", "patient number", "participant", "participant id"),
)
_ARMS = ("arm", "strategy", "treatment", "treat", "group", "rx", "trt", "trtp", "trt01p")
_ENDPOINTS = ("paramcd", "param", "endpoint", "end_point", "etype")
_ENTRY = {"entry", "enter", "entered", "start", "tstart", "begin", "truncation"}
_COUNTS = {"count", "counts", "freq", "frequency", "fw", "fweight", "n_patients"}
_PERHAPS_COUNTS = {"n", "number", "patients", "cases", "people", "persons", "pop", "population"}
_WEIGHTS = {"weight", "weights", "wt", "wts", "wgt", "w", "sw", "pw", "iptw", "ipw", "ipcw"}
_WEIGHED = {"birth", "body", "tumour", "tumor", "utility", "qaly", "disability", "drg", "cost"}
"""A weight that is named with one of these words is a quantity, and does not weight a row."""
_SURVEYS = {"survey", "sample", "sampling", "pweight"}
_SAMPLE = 5000
"""An unread column is judged on this many of its first rows."""
_MOST_GROUPS = 20


@dataclass(frozen=True)
class Advice:
    """Words the remedies of a reader's messages in the keys or flags that its user has."""

    form: str
    """This format spells a key, from `{key}` as in a scenario or `{flag}` as in a command."""
    count: str = ""
    """This replaces the usual remedy for an unread column of counts."""
    entry: str = ""
    """This replaces the usual remedy for an unread column of entry times."""
    event_value: str = ""
    """This is how the user gives the event's code, if not by the key `event_value`."""
    arm: str = ""
    """This flag keeps the arms apart, if the command has one."""
    recurrences: str = ""
    """This is added to the remedy for repeated patients, if recurrences can be read."""

    def key(self, name: str) -> str:
        """Spell a key, such as time_unit, as this reader's user writes it."""
        if name == "event_value" and self.event_value:
            return self.event_value
        return self.form.format(key=name, flag=name.replace("_", "-"))

    def choice(self, column: str, value: str) -> str:
        """Spell the `where` that keeps only the rows with this value in this column."""
        if self.form.startswith("--"):
            return f"{self.key('where')} {column}={value}"
        return f"`where: {{{column}: {value}}}`"


def as_warnings(file: str | None, doubts: Iterable[tuple[str, str]]) -> list[Problem]:
    """Make a warning about `file` of each distinct pair of a cause and a remedy."""
    return [Problem(Place(file), *doubt) for doubt in dict.fromkeys(doubts)]


def unread(
    table: Table,
    advice: Advice,
    time: str | None = None,
    *,
    repeats: bool = False,
    weights: Collection[str] = (),
) -> Doubts:
    """Doubt repeated patients, and unread columns of entry times, weights or numbers at risk.

    Each of the table's rows is taken to be one patient, or one draw.

    `time` is the column to which each row is followed, if that is taken to be from 0. With
    `repeats`, a patient may have several rows. `weights` are columns known to hold weights.
    """
    unused, weighted, table = table.unused, table.weighted, table.aside()
    numbers = dict(_numbers(table, unused))
    if not repeats and (cause := _repeated(table, unused if time else ())):
        yield cause, f"Keep one row for each patient. {advice.recurrences}".rstrip()
    if time and (column := _entry(table, time, numbers)):
        cause = f"the column '{column}' is not read: everyone is taken to be followed from time 0"
        yield cause, advice.entry or f"If it holds late entry, name it with {advice.key('entry')}."
    known = set(map(plain_name, weights))
    heavy = (c for c in numbers if plain_name(c) in known or _weighs(c, numbers[c]))
    if not weighted and (column := next(heavy, None)):
        remedy = advice.count or f"If it holds counts, name it with {advice.key('count')}."
        yield f"the column '{column}' is not read: every row counts once", remedy
    at_risk = numbers.get(column := risk_column(table) or "")
    if time and at_risk is not None and np.sum(np.diff(at_risk) < 0) > 0.6 * len(at_risk):
        cause = f"the rows are taken as patients, but '{column}' suggests a Kaplan-Meier table"
        yield cause, "Give a row for each patient, which `microsim reconstruct` makes from a curve."


def pooled(table: Table, advice: Advice, *outcome: str | None) -> Doubts:
    """Doubt an unread column of several arms or endpoints, unless a read one tells them apart.

    The `outcome` columns, such as an event's, do not count as telling arms apart.
    """
    unused, read, table = table.unused, table.usage[-1].columns, table.aside()
    outcomes = {plain_name(column) for column in outcome if column}
    few = {c: cells for c in read if len(set(cells := table.text(c))) <= _MOST_GROUPS}
    others = [cells for column, cells in few.items() if plain_name(column) not in outcomes]
    # An `endpoint` that only spells out the event's code, as death or censored, is no second one.
    for names, flag, groups in ((_ARMS, advice.arm, others), (_ENDPOINTS, "", [*few.values()])):
        for column in (column for column in unused if plain_name(column) in names):
            cells = table.text(column)
            apart = any(len(set(zip(own, cells, strict=True))) == len(set(own)) for own in groups)
            if len(found := sorted(set(cells))) > 1 and not apart:
                cause = f"the rows of every '{column}' ({listing(found)}) are taken together"
                remedy = f"Unless that is meant, choose one with {advice.key('where')}"
                yield cause, remedy + (f", or keep them apart with {flag}." if flag else ".")
                break


def overlapping(table: Table, entry: Floats, time: Floats) -> Doubts:
    """Doubt rows in which one patient is followed twice at once, as for two endpoints.

    Each row runs from its `entry` to its `time`.
    """
    if column := find_column(table, *PATIENT_NAMES):
        patient = np.unique(table.aside().text(column), return_inverse=True)[1]
        order = np.lexsort((time, entry, patient))
        twice = (np.diff(patient[order]) == 0) & (entry[order][1:] < time[order][:-1] * SAME_TIME)
        if count := twice.sum():
            cause = f"{count:,} rows overlap in time with another of the same '{column}'"
            yield cause, "Keep one row for each patient at each time."


def _repeated(table: Table, others: tuple[str, ...]) -> str | None:
    """Give a warning's cause if some patients have several rows, or else None.

    Patients are known by a column that is named for them, or else by one of `others` whose values
    all repeat equally often.
    """
    if column := find_column(table, *PATIENT_NAMES):
        ids = len(set(table.text(column)))
    else:
        column, ids = next(_evenly_repeated(table, others), (None, len(table)))
    if ids < len(table):
        return f"{len(table):,} rows are taken as patients, but '{column}' has {ids:,} values"
    return None


def _evenly_repeated(table: Table, columns: tuple[str, ...]) -> Iterator[tuple[str, int]]:
    """Give each column whose 20 or more values all come equally often, 2 to 10 times.

    With it comes the number of its values.
    """
    for column in columns:
        cells = table.text(column)
        if 20 <= (ids := len(set(cells))) < len(cells) <= 10 * ids and len(cells) % ids == 0:
            counts = np.unique(cells, return_counts=True)[1]
            if np.ptp(counts) == 0:
                yield column, ids


def _entry(table: Table, time: str, numbers: dict[str, Floats]) -> str | None:
    """Find the column of `numbers` that seems to hold times of late entry, if any.

    It is named entry, start or tstart. Or else it never passes `time`, and has a name such as
    age_entry or `_leads` the times.
    """
    exits = table.numbers(time, allow_missing=True)[:_SAMPLE]
    plain = plain_name(find_column(table, "entry", "start", "tstart") or "")
    for column, values in numbers.items():
        named = set(words(column)) & _ENTRY or plain_name(column).strip("_") == "t0"
        before = values.min() >= 0 and np.all(values <= exits)
        if np.nan_to_num(values).any() and (
            plain_name(column) == plain or (before and (named or _leads(values, exits)))
        ):
            return column
    return None


def _leads(values: Floats, exits: Floats) -> bool:
    """Say whether `values` rise with `exits` as times of entry would.

    Another endpoint would sometimes equal the exit, and the same time in another unit would be
    perfectly correlated with it.
    """
    if len(np.unique(values)) < 20 or np.any(values == exits) or np.ptp(exits) == 0:
        return False
    return bool(0.5 < np.corrcoef(values, exits)[0, 1] < 0.999 and np.median(values / exits) > 0.3)


def _weighs(column: str, values: Floats) -> bool:
    """Say whether a column seems to give its rows' counts or weights.

    It does if it is named for counts, or for weights and cannot be a body's, or if its values add
    up to 1 or to 100%.
    """
    values, name, named = values[~np.isnan(values)], plain_name(column), set(words(column))
    if values.min() < 0 or np.ptp(values) == 0:
        return False
    numbering = len(np.unique(values)) == len(values) and values.max() < 2 * len(values)
    coded = values.max() <= 3  # As a nodal stage is, or one of two populations.
    if name in _COUNTS or (name in _PERHAPS_COUNTS and not (numbering or coded or any(values % 1))):
        return True
    if named & _WEIGHED:
        return False
    if re.fullmatch(r"wt\w*|\w*(wt|wgt|weight)", name) and values.max() > max(
        9999, 8 * values.min()
    ):
        return True  # Too large and too varied for a body, even in grams.
    if set(words(column)[-1:]) & {*_WEIGHTS, "pweight"}:
        return bool(np.median(values) < 2.5 or named & _SURVEYS or np.isclose(values.sum(), 100))
    whole = 100 if "%" in column or named & {"percent", "pct", "percentage", "share"} else 1
    rounding = 0.011 if len(values) < 50 else 0.001  # Many small draws come near 1 by chance.
    return bool(values.max() < whole and np.isclose(values.sum(), [1, whole], rounding).any())


def _numbers(table: Table, columns: tuple[str, ...]) -> Iterator[tuple[str, Floats]]:
    """Give each of `columns` that holds numbers, with the values of its first rows."""
    table = table.select(np.arange(len(table)) < _SAMPLE)
    for column in columns:
        try:
            if not np.isnan(values := table.numbers(column, allow_missing=True)).all():
                yield column, values
        except InputError:
            continue  # It has words.
