"""Read the people, and work out when each was under observation."""

from __future__ import annotations

import numpy as np
import pandas as pd

from microsim.errors import Place, listing
from microsim.registry.days import YEAR, day
from microsim.registry.reading.database import as_table, stored_codes
from microsim.registry.reading.quality import Check
from microsim.registry.reading.sources import Sources, read_days
from microsim.registry.schema import People
from microsim.registry.study import PEOPLE
from microsim.tables import Table
from microsim.tables.cells import code

_LEFT_OUT = "the person is left out of the cohort and of every rate"
_DATES = "Write dates as in 2014-12-31, or give `date_order`."
_NO_ID = Check("no identifier", "the row is not used", "Check the patient column.")
_REPEATED = Check("duplicate row", "counted once")
_YEAR_ONLY = Check("only the year of birth", "taken as 1 July")
_CONFLICT = Check("rows that disagree about one person", _LEFT_OUT, "Give one row per person.")
_NO_SEX = Check("missing or unknown sex", _LEFT_OUT, "List the codes under `male` and `female`.")
_NO_BIRTH = Check("missing or impossible date of birth", _LEFT_OUT, _DATES)
_BAD_DATE = Check("impossible date of death, entry or exit", _LEFT_OUT, _DATES)
_DISORDER = Check("birth, entry, exit and death out of order", _LEFT_OUT, "Check the columns.")
_ABSENT = Check("not alive and present on any day of the period", "adds no time at risk")
_OPEN_ENDED = 350_000
"""A day this long after 1970 means "not yet", which registers write as 9999-12-31 or the like."""
_LONGEST_LIFE = 125 * YEAR


def read_people(sources: Sources) -> pd.DataFrame:
    """Give a row for each person, and log each fault. Dates are days since 1970.

    People are numbered in order of identifier, so that the files' order changes nothing.

    `start` and `end` are the first and last day of observation, and `died` is whether death ended
    it. `complete` is false for those whose dates or sex cannot be used.
    """
    spec, period = sources.study.spec.people, sources.study.spec.period
    columns = spec.columns.model_dump(exclude_none=True)
    parts = []
    for head, order in sources.each_file(PEOPLE, spec, list(columns.values())):
        raw = sources.database.query("SELECT * EXCLUDE (fingerprint) FROM raw ORDER BY line")
        cells = {name: raw[f"c{i}"] for i, name in enumerate(columns.values())}
        parts.append(_parse(head, cells, raw["line"], spec, order).assign(file=head.file))
    rows = pd.concat(parts, ignore_index=True)
    total = len(rows)

    def count(check: Check, bad: pd.Series) -> pd.Series:
        first = rows.loc[bad.idxmax()] if bad.any() else None
        place = None if first is None else Place(first["file"], int(first["line"]))
        sources.log.add(PEOPLE, check, bad.sum(), total, place)
        return bad

    rows = rows[~count(_NO_ID, rows["unnamed"])]
    facts = ["patient", "male", "birth", "death", "entry", "exit", "unread"]
    rows = rows[~count(_REPEATED, rows.duplicated(facts))]
    rows = rows.assign(conflict=rows.duplicated("patient", keep=False))
    count(_CONFLICT, rows["conflict"])
    rows = rows.drop_duplicates("patient")
    count(_YEAR_ONLY, rows["year_only"])
    first, last = np.fmax(rows["birth"], rows["entry"]), np.fmin(rows["death"], rows["exit"])
    faults = {
        _NO_SEX: rows["male"].isna(),
        _NO_BIRTH: ~(np.fmin(last, day(period.start)) - rows["birth"] < _LONGEST_LIFE),
        _BAD_DATE: rows["unread"],
        _DISORDER: first > last,
    }
    unusable = np.any([rows["conflict"], *(count(*fault) for fault in faults.items())], axis=0)
    # Dates that cannot be trusted must not make the person's records look wrong.
    rows.loc[unusable, ["birth", "death", "exit"]] = np.nan
    end = np.fmin(last, day(period.end))
    people = rows[["patient", "birth", "death", "exit"]].assign(
        male=rows["male"] == 1,
        start=np.fmax(first, day(period.start)),
        end=end,
        died=rows["death"] == end,
        complete=~unusable,
    )
    count(_ABSENT, people["complete"] & (people["start"] > people["end"]))
    return people.sort_values("patient", ignore_index=True).rename_axis("person")


def _parse(
    head: Table, cells: dict[str, pd.Series], lines: pd.Series, spec: People, order: str | None
) -> pd.DataFrame:
    """Read one file's people, with `unread` marking a death, entry or exit that is no date."""
    columns = spec.columns
    born = cells[columns.birth]
    year_only = born.str.fullmatch(r"[12]\d{3}").astype(bool)
    table = as_table(head, cells | {columns.birth: born.mask(year_only, born + "-07-01")}, lines)
    rows = pd.DataFrame({"patient": cells[columns.patient], "line": lines, "year_only": year_only})
    rows["unnamed"], rows["unread"] = table.missing(columns.patient), False
    rows["male"] = _male(table, spec)
    rows["birth"] = read_days(table, columns.birth, order)
    for key in ("death", "entry", "exit"):
        rows[key] = np.nan
        if column := getattr(columns, key):
            days = read_days(table, column, order)
            rows["unread"] |= np.isnan(days) & ~table.missing(column)
            rows[key] = np.where(days < _OPEN_ENDED, days, np.nan)
    return rows


def _male(table: Table, spec: People) -> pd.Series:
    """Give 1 for a man, 0 for a woman, and NaN if the sex is unknown."""
    meaning = {code(c): 1.0 for c in spec.male} | {code(c): 0.0 for c in spec.female}
    column = spec.columns.sex
    for label, stored in stored_codes(table, column).items():
        if code(stored) in meaning:
            meaning.setdefault(code(label), meaning[code(stored)])
    cells = pd.Series(table.text(column))
    male = cells.map({cell: meaning.get(code(cell), np.nan) for cell in cells.unique()})
    unknown = male.isna() & ~table.missing(column)
    # If one sex's code is not understood, half of the people would be lost.
    if unknown.sum() > 1 and unknown.mean() > 0.2:
        held = listing(sorted(cells.unique()))
        remedy = f"The column holds {held}. Give `male` and `female` under `people`."
        table.refuse(column, unknown.to_numpy(), "it is unclear which sex a code means", remedy)
    return male
