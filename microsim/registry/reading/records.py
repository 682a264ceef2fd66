"""The dated, coded records: checked once, then searched for codes and added up for costs."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, Problem
from microsim.numeric import Domain
from microsim.registry.codes import CodeList, lists_holding, lost_zeros
from microsim.registry.days import day
from microsim.registry.reading.database import as_table, stored_codes
from microsim.registry.reading.quality import Check
from microsim.registry.reading.sources import Sources, read_days
from microsim.registry.schema import Records
from microsim.tables import Table
from microsim.tables.cells import MISSING

_UNUSED = "the record is not used"
_FAULTS = {  # A record counts under the first that applies.
    "p.person IS NULL": Check(
        "unknown patient", _UNUSED, "Write identifiers as in the people file."
    ),
    "d.day IS NULL": Check("missing or impossible date", _UNUSED, "Write it as in 2014-12-31."),
    "d.day < p.birth": Check("dated before birth", _UNUSED, "Check the dates."),
    "d.day > p.death": Check("dated after death", _UNUSED, "Check the dates."),
    "d.day > p.exit": Check("dated after exit", _UNUSED, "Check the dates."),
    "d.day > {end}": Check("dated after the period", _UNUSED),
}
_NOTES = {
    "day < {start}": Check("dated before the period", "used as history only"),
    "cost IS NULL": Check("missing cost", "counted as 0", "Fill the costs in."),
    "cost < 0": Check("negative cost", "kept, as a refund"),
}
_DUPLICATES = {
    "drop": Check(
        "duplicate row", "counted once", "If the repeated rows are real, give `duplicates: keep`."
    ),
    "keep": Check("duplicate row", "kept"),
}
_COST = Domain("a cost of under 10^15", -1e15, 1e15)
_LIKE_A_CODE = re.compile(r"[A-Za-z]{0,2}\d")


class RecordStore:
    """Keeps a database table for each kind of record, and answers questions about them.

    A table has person, day, cost, fault (0 if the record is usable), and the codes in c2, c3 and so
    on.
    """

    def __init__(self, sources: Sources, people: pd.DataFrame) -> None:
        self.sources, self.study, self.query = sources, sources.study, sources.database.query
        self._specs = self.study.spec.records
        self._tables = {name: f"records_{i}" for i, name in enumerate(self._specs)}
        self._codes: dict[str, pd.DataFrame] = {}
        """For each kind of record, it counts the distinct codes of each file and column."""
        self._files: list[str] = []
        known = people[["patient", "birth", "death", "exit"]].reset_index()
        self.query("CREATE TABLE people AS SELECT * FROM known", known=known)
        for name, spec in self._specs.items():
            self._load(name, spec)
            self._check(name, spec)
            self._find_codes(name, spec)

    def hits(self, lists: Mapping[str, CodeList], among: pd.Index | None = None) -> pd.DataFrame:
        """Give the distinct person, day and list of the usable records that have a listed code.

        `among` limits the search to those people.
        """
        found = [pd.DataFrame({"person": np.zeros(0, int), "day": np.zeros(0), "list": ""})]
        chosen = {} if among is None else {"chosen": among.to_frame(index=False, name="person")}
        only = "AND person IN (SELECT person FROM chosen)" if chosen else ""
        for name, table in self._tables.items():
            for column, listed in self._listed(name, lists).groupby("column"):
                sql = f"""SELECT DISTINCT person, CAST(day AS DOUBLE) AS day, list
                    FROM {table} JOIN listed ON {column} = code WHERE fault = 0 {only}"""
                found.append(self.query(sql, listed=listed, **chosen))
        return pd.concat(found).drop_duplicates(ignore_index=True).astype({"person": int})

    def spent(self, pieces: pd.DataFrame) -> pd.DataFrame:
        """Sum each category's costs in each piece of follow-up, from `start` to before `until`."""
        categories = self.study.categories
        spent = pd.DataFrame(0.0, pieces.index, list(dict.fromkeys(categories.values())))
        spans = pieces[["person", "start", "until"]].reset_index(names="piece")
        for name, category in categories.items():
            distinct = "DISTINCT" if self._specs[name].duplicates == "drop" else ""
            # Decimals add up to the same in any order, which floats on several threads do not.
            sums = self.query(
                f"""SELECT piece, CAST(sum(CAST(cost AS DECIMAL(24, 6))) AS DOUBLE) AS cost FROM (
                    SELECT {distinct} piece, fingerprint, cost
                    FROM {self._tables[name]} r JOIN spans s
                    ON r.person = s.person AND r.day >= s.start AND r.day < s.until
                    WHERE fault = 0 AND cost IS NOT NULL) GROUP BY piece""",
                spans=spans,
            )
            spent[category] += sums.set_index("piece")["cost"].reindex(spent.index, fill_value=0.0)
        return spent

    def code_counts(self) -> pd.DataFrame:
        """Count how often each listed code was found, so that a mistyped one shows as a zero."""
        seen, rows = pd.concat(self._codes.values()), []
        for name, kinds in self.study.lists.items():
            for kind, patterns in kinds.items():
                counts = seen[seen["kind"] == kind].groupby("code")["count"].sum()
                for pattern in patterns:
                    alone = {name: {kind: (pattern,)}}
                    count = sum(n for code, n in counts.items() if lists_holding(code, kind, alone))
                    rows.append((name, kind, pattern.written, count))
        return pd.DataFrame(rows, columns=["code_list", "kind", "code", "count"])

    def _listed(self, name: str, lists: Mapping[str, CodeList]) -> pd.DataFrame:
        """Give the column, the cell and the list, for each of these records' cells in any list."""
        codes = self._codes[name]
        distinct = codes[["kind", "code"]].drop_duplicates()
        rows = [
            (kind, code, found)
            for kind, code in distinct.itertuples(index=False)
            for found in lists_holding(code, kind, lists)
        ]
        listed = codes.merge(pd.DataFrame(rows, columns=["kind", "code", "list"]))
        return listed[["column", "code", "list"]].drop_duplicates()

    def _load(self, name: str, spec: Records) -> None:
        """Load each of the records' files into their table, marking each row's first fault."""
        own, table = spec.columns, self._tables[name]
        coded = [column for columns in spec.codes.values() for column in columns]
        columns = [own.patient, own.date, *coded, own.cost or own.date]
        end, cost = day(self.study.spec.period.end), f"c{len(columns) - 1}"
        faults = " ".join(f"WHEN {f.format(end=end)} THEN {n}" for n, f in enumerate(_FAULTS, 1))
        # A time of day would make every date a distinct value to read.
        date = r"if(contains(c1, ':'), regexp_replace(c1, '[Tt:, ]+\d\d?:\d\d.*', ''), c1)"
        for n, (head, order) in enumerate(self.sources.each_file(name, spec, columns, coded)):
            self._remove_labels(head, spec)
            dates, cells = self._distinct(head, own.date, date)
            dates["day"] = read_days(cells, own.date, order)
            costs = pd.DataFrame({"cell": [""], "cost": [np.nan]})
            if own.cost:
                costs, cells = self._distinct(head, own.cost, cost)
                costs["cost"] = cells.numbers(own.cost, _COST, allow_missing=True)
            self.query(
                f"""{f"INSERT INTO {table}" if n else f"CREATE TABLE {table} AS"}
                SELECT p.person, CAST(d.day AS INTEGER) AS day, m.cost, fingerprint,
                    CAST(CASE {faults} ELSE 0 END AS TINYINT) AS fault,
                    {len(self._files)} AS file, line
                    {"".join(f", c{2 + i}" for i in range(len(coded)))}
                FROM raw LEFT JOIN people p ON c0 = p.patient
                LEFT JOIN dates d ON {date} = d.cell LEFT JOIN costs m ON {cost} = m.cell""",
                dates=dates[["cell", "day"]],
                costs=costs[["cell", "cost"]],
            )
            self._files.append(head.file)
        self.query("DROP TABLE raw")

    def _remove_labels(self, head: Table, spec: Records) -> None:
        """Put the stored codes back in place of value labels that only describe them.

        The labels stay if they are the real codes, as after Stata's `encode`, or if the code lists
        name only labels.
        """
        coded = [(kind, column) for kind, columns in spec.codes.items() for column in columns]
        for number, (kind, column) in enumerate(coded, 2):
            stored = stored_codes(head, column)
            by_label, by_code = (
                any(lists_holding(cell, kind, self.study.lists) for cell in cells)
                for cells in (stored, stored.values())
            )
            like_codes = sum(bool(_LIKE_A_CODE.match(label)) for label in stored)
            encoded = 2 * like_codes > len(stored) and all(map(str.isdigit, stored.values()))
            if stored and not (by_label and not by_code) and not encoded:
                self.query(
                    f"UPDATE raw SET c{number} = code FROM labels WHERE c{number} = label",
                    labels=pd.DataFrame(stored.items(), columns=["label", "code"], dtype=object),
                )

    def _distinct(self, head: Table, column: str, cell: str) -> tuple[pd.DataFrame, Table]:
        """Fetch the distinct values of the SQL expression `cell`, as a frame and as a `Table`.

        They are few, so the table reader can say what they mean. Only known people's records count.
        """
        found = self.query(
            f"""SELECT {cell} AS cell, min(line) AS line FROM raw
            WHERE c0 IN (SELECT patient FROM people) GROUP BY 1 ORDER BY 2"""
        )
        if found.empty:
            cause = "no record has an identifier that is in the people file"
            remedy = "Check the patient columns, and that neither lost leading zeros or gained .0."
            raise InputError.at(Place(head.file), cause, remedy)
        return found, as_table(head, {column: found["cell"]}, found["line"])

    def _check(self, name: str, spec: Records) -> None:
        """Log the number of records with each fault, and the number of duplicates."""
        table, start = self._tables[name], day(self.study.spec.period.start)
        tests = {f"fault = {n}": check for n, check in enumerate(_FAULTS.values(), 1)}
        for test, check in _NOTES.items():
            if spec.columns.cost or not test.startswith("cost"):
                tests[f"fault = 0 AND {test.format(start=start)}"] = check
        total = self.query(f"SELECT count(*) FROM {table}").iloc[0, 0]
        for test, check in tests.items():
            found = self.query(
                f"SELECT count(*), min(file * 1e12 + line) FROM {table} WHERE {test}"
            )
            self._log(name, check, found, total)
        found = self.query(
            f"""SELECT coalesce(sum(copies - 1), 0), min(last) FROM (
                SELECT count(*) AS copies, max(file * 1e12 + line) AS last
                FROM {table} WHERE fault = 0 GROUP BY person, fingerprint HAVING copies > 1)"""
        )
        self._log(name, _DUPLICATES[spec.duplicates], found, total)

    def _log(self, name: str, check: Check, found: pd.DataFrame, total: int) -> None:
        """Log a query's count and its first place, which is coded as file x 10^12 + line."""
        count, first = found.iloc[0]
        file, line = divmod(int(first) if count else 0, 10**12)
        self.sources.log.add(name, check, count, total, Place(self._files[file], line))

    def _find_codes(self, name: str, spec: Records) -> None:
        """Gather the records' distinct codes, and check them for lost zeros."""
        kinds = [kind for kind, columns in spec.codes.items() for _ in columns]
        found = [pd.DataFrame(columns=["code", "file", "count", "line", "column", "kind"])]
        for number, kind in enumerate(kinds, 2):
            codes = self.query(
                f"""SELECT c{number} AS code, file, count(*) AS count, min(line) AS line
                FROM {self._tables[name]} WHERE fault = 0 GROUP BY 1, 2 ORDER BY 1, 2"""
            )
            codes = codes[~codes["code"].map(str.casefold).isin(MISSING)]
            found.append(codes.assign(column=f"c{number}", kind=kind))
        self._codes[name] = pd.concat(found)
        for (file, kind), codes in self._codes[name].groupby(["file", "kind"]):
            self._check_zeros(self._files[file], kind, codes.groupby("code")["line"].min())

    def _check_zeros(self, file: str, kind: str, lines: pd.Series) -> None:
        for code, listed, certain in lost_zeros(lines.index, kind, self.study.lists):
            place = Place(file, int(lines[code]))
            if certain:
                cause = f"the {kind} '{code}' looks like {listed} without its leading zero"
                raise InputError.at(place, cause, "Export the codes again, as text.")
            cause = f"the {kind} '{code}' does not count as {listed}, but may have lost a zero"
            remedy = "If so, export the codes again as text, or add it to the code list."
            self.sources.log.warnings.append(Problem(place, cause, remedy))
