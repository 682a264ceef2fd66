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
"""The cause and the remedy of each warning."""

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
"""What a weight may be of, other than a row."""
_SURVEYS = {"survey", "sample", "sampling", "pweight"}
_SAMPLE = 5000
"""The rows on which a column that is not used is judged."""
_MOST_GROUPS = 20


@dataclass(frozen=True)
class Advice:
    """How the user of one reader can say what a column holds, for the remedies of its messages."""

    form: str
    """The spelling of a key, from `{key}` as a scenario has it or `{flag}` as a command does."""
    count: str = ""
    """What to do about counts, where there is no key `count` or there is more to say."""
    entry: str = ""
    """What to do about late entry, where there is no key `entry`."""
    event_value: str = ""
    """How to give the event's code, where that is not by the key `event_value`."""
    arm: str = ""
    """The flag that keeps arms apart, if there is one."""
    recurrences: str = ""
    """What to do about a row for each of a patient's recurrences, if they can be read."""

    def key(self, name: str) -> str:
        """The key or flag of this name."""
        if name == "event_value" and self.event_value:
            return self.event_value
        return self.form.format(key=name, flag=name.replace("_", "-"))

    def choice(self, column: str, value: str) -> str:
        """How to keep only the rows with this value in this column."""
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
    """Doubts about a table whose rows are each taken as one patient, or one draw.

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
    """Doubts about several arms or endpoints, unless a column that was read tells them apart.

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
    """A doubt if one patient is followed in two rows at once, as for two endpoints."""
    if column := find_column(table, *PATIENT_NAMES):
        patient = np.unique(table.aside().text(column), return_inverse=True)[1]
        order = np.lexsort((time, entry, patient))
        twice = (np.diff(patient[order]) == 0) & (entry[order][1:] < time[order][:-1] * SAME_TIME)
        if count := twice.sum():
            cause = f"{count:,} rows overlap in time with another of the same '{column}'"
            yield cause, "Keep one row for each patient at each time."


def _repeated(table: Table, others: tuple[str, ...]) -> str | None:
    """Find them by a column named for patients, or one of `others` that repeats evenly."""
    if column := find_column(table, *PATIENT_NAMES):
        ids = len(set(table.text(column)))
    else:
        column, ids = next(_evenly_repeated(table, others), (None, len(table)))
    if ids < len(table):
        return f"{len(table):,} rows are taken as patients, but '{column}' has {ids:,} values"
    return None


def _evenly_repeated(table: Table, columns: tuple[str, ...]) -> Iterator[tuple[str, int]]:
    for column in columns:
        cells = table.text(column)
        if 20 <= (ids := len(set(cells))) < len(cells) <= 10 * ids and len(cells) % ids == 0:
            counts = np.unique(cells, return_counts=True)[1]
            if np.ptp(counts) == 0:
                yield column, ids


def _entry(table: Table, time: str, numbers: dict[str, Floats]) -> str | None:
    """Find it by a name such as age_entry, or by values that rise with `time` and stay below it."""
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
    """Another endpoint would sometimes equal the exit, and a time in another unit keep in step."""
    if len(np.unique(values)) < 20 or np.any(values == exits) or np.ptp(exits) == 0:
        return False
    return bool(0.5 < np.corrcoef(values, exits)[0, 1] < 0.999 and np.median(values / exits) > 0.3)


def _weighs(column: str, values: Floats) -> bool:
    """Whether these are named as counts, or as weights that are not a body's, or are shares."""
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
    table = table.select(np.arange(len(table)) < _SAMPLE)
    for column in columns:
        try:
            if not np.isnan(values := table.numbers(column, allow_missing=True)).all():
                yield column, values
        except InputError:
            continue  # It has words.
