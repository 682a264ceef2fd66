"""Load tables into a scratch DuckDB database, which spills to disk when memory runs short.

No user's text is ever part of a query. Columns go by position, paths and separators are bound,
and codes arrive as rows of a table.
"""

from __future__ import annotations

import glob
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from microsim.errors import InputError, Place, install_hint
from microsim.registry.reading.scratch import private_folder
from microsim.registry.schema import Source
from microsim.tables import Table, read_table
from microsim.tables.cells import plain_name
from microsim.tables.large import copy_rows
from microsim.tables.read import is_parquet, is_text
from microsim.tables.table import TEXT

SMALL_FILE_BYTES = 2 * 2**20
"""Up to this size a text file is simply read whole, like a workbook."""
MEMORY = "1500MB"
_PARQUET = "read_parquet(?, hive_partitioning = false)"
"""With hive partitioning on, a folder named v=2 would overwrite the file's own column v."""
_OFFLINE = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}


def require_duckdb() -> Any:
    try:
        import duckdb
    except ImportError:
        cause = "reading health-service records needs DuckDB, which is not installed"
        remedy = install_hint("duckdb")
        raise InputError.at(Place(), cause, remedy) from None
    return duckdb


@contextmanager
def scratch_database() -> Iterator[Database]:
    """Open a database in a private folder that is always removed, as it holds patient data."""
    duckdb = require_duckdb()
    with private_folder() as folder:
        settings = _OFFLINE | {"memory_limit": MEMORY}
        try:
            with duckdb.connect(str(folder / "scratch.duckdb"), config=settings) as connection:
                connection.execute("SET enable_progress_bar = false")
                yield Database(connection, folder)
        except (OSError, duckdb.IOException, duckdb.OutOfMemoryException) as error:
            cause = f"the records could not be worked through ({str(error).splitlines()[0]})"
            remedy = "Check that the files can be read, and point TMPDIR to a disk with free space."
            raise InputError.at(Place(), cause, remedy) from None


class Database:
    def __init__(self, connection: Any, folder: Path) -> None:
        self.connection, self.folder = connection, folder
        self.checksums: dict[str, str] = {}

    def query(self, sql: str, *values: object, **tables: pd.DataFrame) -> pd.DataFrame:
        """Run `sql` with its ? bound to `values`, and with the data frames as tables."""
        for name, table in tables.items():
            self.connection.register(name, table)
        try:
            result = self.connection.execute(sql, values).df()
        except RuntimeError as error:
            raise error.__cause__ or error from None  # This is how DuckDB passes on Ctrl-C.
        for name in tables:
            self.connection.unregister(name)
        return result

    def load(
        self,
        file: Path | pd.DataFrame,
        options: Source,
        columns: Sequence[str],
        codes: Sequence[str],
    ) -> Table:
        """Fill the table `raw`: line, fingerprint, and `columns` as text in c0, c1 and so on.

        The fingerprint is a hash of the whole row. `codes` are the columns that must not be stored
        as numbers. Returns a table of the file's first rows, at least.
        """
        form = _form(file)
        if isinstance(file, pd.DataFrame) or form == "whole":
            return self._load_whole(file, options, columns, codes)
        with file.open("rb") as stream:
            self.checksums[str(file.resolve())] = hashlib.file_digest(stream, "sha256").hexdigest()
        try:
            if form == "parquet":
                return self._load_parquet(file, options.decimal or ".", columns, codes)
            return self._load_text(file, options, columns)
        except require_duckdb().InvalidInputException as error:
            cause = f"the file cannot be read ({str(error).splitlines()[0]})"
            raise InputError.at(Place(str(file)), cause, "Export it again.") from None

    def _load_whole(
        self,
        file: Path | pd.DataFrame,
        options: Source,
        columns: Sequence[str],
        codes: Sequence[str],
    ) -> Table:
        """Fill `raw` from a table that is read whole into memory, and return that table."""
        table = read_table(
            file, columns, decimal=options.decimal, sheet=options.sheet, encoding=options.encoding
        )
        if isinstance(file, Path):
            self.checksums[str(file.resolve())] = table.sha256
        else:
            _refuse_numeric_codes(table, file.dropna(axis=1, how="all"), codes)
        cells = {f"f{i}": np.array(c.tolist(), object) for i, c in enumerate(table.cells)}
        whole = pd.DataFrame(cells, dtype=object).assign(line=table.lines)
        self._fill(table, columns, "whole", whole=whole)
        return table

    def _load_parquet(
        self, file: Path, mark: str, columns: Sequence[str], codes: Sequence[str]
    ) -> Table:
        """Fill `raw` by scanning a Parquet file, and return its first rows.

        `mark` is the decimal mark of any numbers that the file holds as text.
        """
        path = glob.escape(str(file.resolve()))
        first = self.query(f"SELECT * FROM {_PARQUET} LIMIT 2000", path)
        head = replace(read_table(first, decimal=mark), file=str(file))
        _refuse_numeric_codes(head, first.dropna(axis=1, how="all"), codes)
        _refuse_instants(head, first, columns)
        # 12.0 is patient 12. Stored numbers take the decimal mark of those that are held as text.
        number = r"regexp_replace({}, '\.0$', '')"
        number = f"replace({number}, '.', ',')" if mark == "," else number
        cells = ", ".join(
            (number if kind.kind == "f" else "{}").format(f"CAST(#{i + 1} AS VARCHAR)")
            + f" AS f{i}"
            for i, kind in enumerate(first.dtypes)
        )
        rows = f"(SELECT {cells}, row_number() OVER () + 1 AS line FROM {_PARQUET})"
        self._fill(head, columns, rows, path)
        return head

    def _load_text(self, file: Path, options: Source, columns: Sequence[str]) -> Table:
        """Fill `raw` by scanning tidied copies of a large text file, and return its first rows."""
        copies = self.folder / "plain.csv", self.folder / "parsed.csv"
        head = copy_rows(file, *copies, columns, options.decimal, options.encoding)
        layout = ", ".join(f"f{i}: 'VARCHAR'" for i in range(len(head.header)))
        # Padding short rows, as every other reader here does, needs the scan to be serial.
        dialect = """quote = '"', escape = '"', auto_detect = false, header = false,
            null_padding = true, parallel = false"""
        rows = f"""(
            SELECT row_number() OVER () AS line, *
            FROM read_csv(?, delim = ?, columns = {{{layout}}}, {dialect})
            UNION ALL
            FROM read_csv(?, delim = ',', columns = {{line: 'BIGINT', {layout}}}, {dialect}))"""
        plain, parsed = (glob.escape(str(copy)) for copy in copies)
        self._fill(head, columns, rows, plain, head.separator, parsed)
        for copy in copies:
            copy.unlink()
        return head

    def _fill(
        self,
        head: Table,
        columns: Sequence[str],
        rows: str,
        *values: object,
        **tables: pd.DataFrame,
    ) -> None:
        """Make `raw` from the SQL source `rows`, leaving out empty rows.

        That source has `line`, and the file's columns as f0, f1 and so on. `values` and `tables`
        are as for `query`.
        """
        cells = ", ".join(f"f{i}" for i in range(len(head.header)))
        # Trimming is slow and few cells need it.
        trimmed = "if(starts_with({0}, ' ') OR ends_with({0}, ' '), trim({0}), coalesce({0}, ''))"
        tidy = ", ".join(f"{trimmed.format(cell)} AS {cell}" for cell in cells.split(", "))
        chosen = ", ".join(
            f"nfc_normalize(f{_position(head, name)}) AS c{i}" for i, name in enumerate(columns)
        )
        # Not DuckDB's own hash(), which gives some rows that differ in two digits the same value.
        # A temporary table is not compressed, which saves a quarter of the time. It still spills.
        self.query(
            f"""CREATE OR REPLACE TEMP TABLE raw AS
            SELECT line, md5_number_lower(concat_ws(chr(31), {cells})) AS fingerprint, {chosen}
            FROM (SELECT line, {tidy} FROM {rows}) WHERE {cells.replace(",", " <> '' OR")} <> ''""",
            *values,
            **tables,
        )


def as_table(head: Table, cells: dict[str, pd.Series], lines: pd.Series) -> Table:
    """Make a table of columns fetched from `raw`, which reads them as the file's `head` would."""
    texts = tuple(np.array(column.tolist(), TEXT) for column in cells.values())
    own = {name: head.header[_position(head, name)] for name in cells}
    table = replace(
        head,
        header=tuple(cells),
        cells=texts,
        lines=tuple(lines.tolist()),
        codes={name: stored_codes(head, name) for name in cells},
        stray_labels={name: head.stray_labels.get(own[name], {}) for name in cells},
    )
    table.__dict__["_sample"] = head._sample  # The other columns still settle what is in doubt.
    return table


def stored_codes(head: Table, column: str) -> Mapping[str, str]:
    """Give the code behind each value label, if the column's cells are labels."""
    return head.codes.get(head.header[_position(head, column)], {})


def _form(file: Path | pd.DataFrame) -> str:
    """Say how to load a file: as "parquet", as large "text", or "whole"."""
    if isinstance(file, pd.DataFrame) or not file.is_file():
        return "whole"  # `read_table` says what is wrong.
    with file.open("rb") as stream:
        start = stream.read(1000)
    if is_parquet(start):
        return "parquet"
    return "text" if is_text(start) and file.stat().st_size > SMALL_FILE_BYTES else "whole"


def _position(head: Table, column: str) -> int:
    head.select(np.zeros(len(head), bool)).text(column)  # Refuses a missing or repeated name.
    if column in head.header:
        return head.header.index(column)
    return [plain_name(name) for name in head.header].index(plain_name(column))


def _refuse_instants(head: Table, rows: pd.DataFrame, columns: Sequence[str]) -> None:
    """Refuse columns of times that have a time zone.

    DuckDB would take their day in this computer's zone, which need not be the file's.
    """
    for column in columns:
        if isinstance(rows.dtypes.iloc[_position(head, column)], pd.DatetimeTZDtype):
            cause = f"the times in '{column}' have a time zone, so their day is in doubt"
            raise InputError.at(Place(head.file), cause, "Export the column as local dates.")


def _refuse_numeric_codes(head: Table, rows: pd.DataFrame, codes: Sequence[str]) -> None:
    numeric = {plain_name(str(name)) for name in rows.select_dtypes("number")}
    for column in codes:
        if plain_name(column) in numeric:
            cause = f"the codes in '{column}' are stored as numbers, so 070.50 would be 70.5"
            raise InputError.at(Place(head.file), cause, "Export the column as text.")
