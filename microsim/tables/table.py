"""A table as the text of its cells, and the reading of a column as numbers, events or dates."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError, Place, Problem, listing, suggest
from microsim.numeric import FINITE, Domain, Floats
from microsim.tables.cells import (
    CENSORED,
    MISSING,
    NO,
    YES,
    category,
    code,
    is_number,
    marks_shown,
    number,
    option,
    plain_name,
    unit,
)
from microsim.tables.dates import read_dates

Texts: TypeAlias = NDArray[Any]
"""Cells are NumPy strings, of which a short one takes a quarter of a Python string's memory."""
TEXT = np.dtypes.StringDType()
_SAMPLE = 2000
_UNKNOWN = re.compile(r"missing|unknown|refus|don.t know|not (known|done|appl|avail|rec)", re.I)
_WEIGHT = Domain("a weight of 0 or more, and below 1e10", 0.0, 1e10)


@dataclass
class Usage:
    """Notes which columns have been read from a table, or from any choice of its rows."""

    columns: set[str] = field(default_factory=set)
    weighted: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """Cells stay text until a caller says what a column should hold."""

    file: str
    header: tuple[str, ...]
    """A column with no name is "column 1", "column 2" and so on."""
    header_line: int
    """It is the line of the header, or 0 if the file has none."""
    cells: tuple[Texts, ...]
    """It holds an array of texts for each column."""
    lines: tuple[int, ...]
    """It gives the line of the file on which each row starts."""
    decimal: str | None
    sha256: str
    guessed_encoding: str | None
    separator: str | None = None
    """It is None where numbers were stored as numbers: a workbook, Parquet or a data frame."""
    above: tuple[tuple[str, ...], ...] = ()
    """These rows lie above the header, and hold titles or headings over groups of columns."""
    skipped: tuple[Problem, ...] = ()
    """These warnings say what was not read as it stands, such as a row of totals."""
    sheet: str | None = None
    """It names the table within its file: a workbook's sheet, or a data frame of R's."""
    codes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For each column whose cells are value labels, it gives the code behind each label."""
    stray_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For each column in which only some values have labels, it gives those labels."""
    units: Mapping[str, str] = field(default_factory=dict)
    """For each column that its file stores as a length of time, it gives "days" or "weeks"."""
    zoneless: frozenset[str] = frozenset()
    """It holds the plain names of R's columns whose days depend on an unknown time zone."""
    sheet_columns: Mapping[str, str] = field(default_factory=dict)
    """For a workbook, it gives each column's place, such as Costs!B."""
    usage: tuple[Usage, ...] = field(default_factory=lambda: (Usage(),))
    """Reading a column is noted in each of these. The last belongs to the present reader."""

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return plain_name(column) in map(plain_name, self.header)

    @property
    def warnings(self) -> tuple[Problem, ...]:
        """Give the warnings about a guessed encoding, and about lines that were left out."""
        if not self.guessed_encoding:
            return self.skipped
        cause = f"the file is not Unicode and was read as {self.guessed_encoding}"
        remedy = f"If that is wrong, give {option('encoding', 'NAME')}."
        return (Problem(Place(self.file), cause, remedy), *self.skipped)

    @property
    def unused(self) -> tuple[str, ...]:
        """List the columns that the present reader has not read, except any that share a name."""
        read = self.usage[-1].columns
        return tuple(c for c in self.header if c not in read and self.header.count(c) == 1)

    @property
    def weighted(self) -> bool:
        """Whether the present reader has read a column of weights."""
        return self.usage[-1].weighted

    def afresh(self) -> Table:
        """Give the same table for a new reader, to whom every column is still unused."""
        return replace(self, usage=(*self.usage, Usage()))

    def aside(self) -> Table:
        """Give the same table, to look at without its columns counting as used."""
        return replace(self, usage=(Usage(),))

    def select(self, keep: NDArray[np.bool_] | NDArray[np.intp]) -> Table:
        """Keep the rows marked or numbered in `keep`. Messages still name the file's own lines."""
        lines = tuple(np.array(self.lines)[keep].tolist())
        table = replace(self, cells=tuple(column[keep] for column in self.cells), lines=lines)
        table.__dict__["_sample"] = self._sample  # The whole file still settles what is in doubt.
        return table

    def cell(self, column: str, row: int) -> str | None:
        """Give a workbook's address, such as Costs!B5, of a column's cell in row `row` (from 0)."""
        letters = self.sheet_columns.get(self.header[self._index(column)])
        return letters and f"{letters}{self.lines[row]}"

    def stored_unit(self, column: str) -> str | None:
        """Give the unit of time that the file stores with a column, as R does with a difftime."""
        return (
            self.units.get(self.header[self._index(column)])
            if self.units and column in self
            else None
        )

    def text(self, column: str) -> tuple[str, ...]:
        """Read a column's cells as they are, missing ones included."""
        return tuple(self._read(column).tolist())

    def labels(self, column: str) -> tuple[str, ...]:
        """Read a column's cells, and refuse any that is missing."""
        cells = self.text(column)
        remedy = "Fill it in or remove the row. If it is a category, give it another name."
        self._refuse_cells(column, _blanks(cells), "a value is missing", remedy)
        return cells

    def categories(self, column: str) -> tuple[str, ...]:
        """Read a column as `labels` does, and refuse a category that is spelled in two ways."""
        if problem := self.misspelling(column):
            raise InputError(problem)
        return self.labels(column)

    def misspelling(self, column: str) -> Problem | None:
        """Find two cells that differ only by case, spacing, markup or a final stop.

        The problem names the lines of the rarer spelling.
        """
        usual: dict[str, str] = {}
        for label, _ in Counter(self.labels(column)).most_common():
            if (other := usual.setdefault(category(label), label)) != label:
                cause = f"'{other}' and '{label}' look like one category"
                rows = np.flatnonzero(self._column(column) == label)
                return self._problem(column, rows, cause, "Spell it one way.")
        return None

    def holding(self, column: str, value: str) -> NDArray[np.bool_]:
        """Mark the rows that hold a category, given by its label in any spelling or by its code."""
        cells, wanted = self.text(column), category(value)
        same = {cell for cell in set(cells) if category(cell) == wanted}
        coded = {label for label, own in self._codes(column).items() if code(own) == wanted}
        return _among(cells, same or coded)

    def holds_numbers(self, column: str) -> bool:
        """Say whether at least half of the filled cells are numbers, so that the rest are slips.

        A leading zero, as in 007, marks a column of codes.
        """
        if self._codes(column):
            return False
        cells = [c for c in self._column(column)[:_SAMPLE].tolist() if c.casefold() not in MISSING]
        if any(re.fullmatch(r"0\d+", cell) for cell in cells):
            return False
        return 2 * sum(map(is_number, cells)) >= len(cells)

    def holds_yes_no(self, column: str) -> bool:
        """Say whether every cell is 1 or 0, TRUE or FALSE, or yes or no."""
        words = set(map(code, set(self._column(column).tolist())))
        return words <= YES | NO and not words <= {"f", "n", "t"}  # F alone may be female.

    def missing(self, column: str) -> NDArray[np.bool_]:
        """Mark the rows whose cell is empty, NA or the like. The column does not count as read."""
        cells = self._column(column)
        missing = np.strings.str_len(cells) <= max(map(len, MISSING))
        short = tuple(cells[missing].tolist())
        missing[missing] = _among(short, _blanks(short))
        return missing

    def numbers(self, column: str, domain: Domain = FINITE, allow_missing: bool = False) -> Floats:
        """Read a column as numbers within `domain`. A value label gives its code.

        A missing cell is refused, or with `allow_missing` is NaN.
        """
        cells = self._read(column)
        if self._codes(column):
            return self._as_codes(column).numbers(column, domain, allow_missing)
        for cell, label in self.stray_labels.get(self.header[self._index(column)], {}).items():
            if _UNKNOWN.search(label):
                remedy = "Make it a missing value, or remove the row."
                self._refuse_cells(column, {cell}, f"a value is labelled '{label}'", remedy)
        present = ~self.missing(column)
        if not allow_missing:
            self.refuse(column, ~present, "a value is missing", "Fill it in or remove the row.")
        numbers = np.full(len(self), np.nan)
        numbers[present] = self._parse_numbers(column, cells[present])
        cause = f"a value is not {domain.description}"
        self.refuse(
            column, present & ~domain.holds(numbers), cause, "Correct it or remove the row."
        )
        return numbers

    def weights(self, column: str) -> Floats:
        """Read how much each row counts, and note that the rows are weighted."""
        if not (weights := self.numbers(column, _WEIGHT)).any():
            place = Place(self.file, item=f"column '{column}'")
            raise InputError.at(place, "every weight is 0", "Check the column.")
        for usage in self.usage:
            usage.weighted = True
        return weights

    def events(
        self, column: str, event_value: str | None = None, *, named_by: str | None = None
    ) -> NDArray[np.bool_]:
        """Mark the rows in which the event happened: 1, TRUE or yes, or else `event_value`.

        `named_by` is the key or flag with which the user can give that value, if there is one.
        """
        cells = self.labels(column)
        codes = {cell: code(cell) for cell in set(cells)}
        happened = YES
        if (stored := self._codes(column)) and event_value is not None:
            named_rows = self.holding(column, str(event_value))
            event_value = cells[named_rows.argmax()] if named_rows.any() else event_value
        elif stored and not set(codes.values()) <= YES | NO:
            ones = [label for label, own in stored.items() if own == "1"]
            if set(stored.values()) <= {"0", "1"} and not any(map(CENSORED.match, ones)):
                return self._as_codes(column).events(column, named_by=named_by)
        if event_value is None:
            unclear = {cell for cell in codes if codes[cell] not in YES | NO}
            remedy = (
                f"The column holds {listing(sorted(codes))}. Code events as 0/1, TRUE/FALSE or "
                f"yes/no{f', or name the code of the event with {named_by}' if named_by else ''}."
            )
            self._refuse_cells(column, unclear, "it is unclear which code is the event", remedy)
        else:
            named = code(str(event_value))
            same = next((words for words in (YES, NO) if named in words), frozenset([named]))
            happened = frozenset([named]) if named in codes.values() else same
            if not happened & set(codes.values()) or (
                named not in codes.values() and not set(codes.values()) <= YES | NO
            ):
                place = Place(self.file, item=f"column '{column}'")
                cause = f"no row has the event value '{event_value}'"
                raise InputError.at(place, cause, suggest(str(event_value), sorted(codes)))
        return _among(cells, {cell for cell in codes if codes[cell] in happened})

    def dates(
        self, column: str, order: str | None = None, allow_missing: bool = False
    ) -> NDArray[np.datetime64]:
        """Read a column as datetime64[D]. With `allow_missing`, an empty or NA cell is NaT.

        `order` is "dmy", "mdy" or "ymd". It is needed where no date in the table shows whether
        the day or the month is first, and for two-digit years.
        """
        if plain_name(column) in self.zoneless:
            cause = f"the times in '{column}' have no known time zone, so their day is in doubt"
            remedy = "In R, turn the column into dates with as.Date(format(x)), and save it again."
            raise InputError.at(Place(self.file), cause, remedy)
        cells = self.text(column) if allow_missing else self.labels(column)
        return read_dates(cells, order, lambda: self._sample, partial(self._refuse_cells, column))

    def refuse(self, column: str, bad: Iterable[bool], cause: str, remedy: str) -> None:
        """Raise an error that names the rows marked `bad`, if there are any."""
        if problems := self.faults(column, bad, cause, remedy):
            raise InputError(*problems)

    def faults(self, column: str, bad: Iterable[bool], cause: str, remedy: str) -> list[Problem]:
        """Give what `refuse` would raise, for a reader that reports several faults together."""
        rows = np.flatnonzero(bad if isinstance(bad, np.ndarray) else np.fromiter(bad, dtype=bool))
        return [self._problem(column, rows, cause, remedy)] if rows.size else []

    def _problem(self, column: str, rows: NDArray[np.intp], cause: str, remedy: str) -> Problem:
        """Place a fault at the first of `rows`, quoting its cell and listing the other lines."""
        others = listing(sorted({self.lines[row] for row in rows} - {self.lines[rows[0]]}))
        found = repr(self._column(column)[rows[0]][:40])
        found += f" in cell {cell}" if (cell := self.cell(column, rows[0])) else ""
        found += others and f"; also at line {others}"
        if cell and self._only_beside(column, rows[0]):
            remedy = "If this row belongs to the table beside it, give the cells as `range`."
        place = Place(self.file, self.lines[rows[0]], f"column '{column}'")
        return Problem(place, f"{cause} ({found})", remedy)

    def _only_beside(self, column: str, row: int) -> bool:
        """Say whether the row is empty throughout this column's block of adjacent columns.

        An empty column ends a block, so such a row belongs to another table beside this one.
        """
        block = np.cumsum([not np.any(cells != "") for cells in self.cells])
        own = np.flatnonzero(block == block[self._index(column)])
        return not any(self.cells[index][row] for index in own)

    def _codes(self, column: str) -> Mapping[str, str]:
        return self.codes.get(self.header[self._index(column)], {}) if self.codes else {}

    def _as_codes(self, column: str) -> Table:
        """Make a table of this column alone, with its codes in place of its value labels."""
        codes, labels = self._codes(column), self._column(column)
        cells = np.array([codes.get(label, "") for label in labels.tolist()], dtype=labels.dtype)
        return replace(self, header=(column,), cells=(cells,), codes={})

    def _read(self, column: str) -> Texts:
        index = self._index(column)
        for usage in self.usage:
            usage.columns.add(self.header[index])
        return self.cells[index]

    def _column(self, column: str) -> Texts:
        return self.cells[self._index(column)]

    def _index(self, column: str) -> int:
        """Find a column by its exact name, or else by its plain name. It must be the only one."""
        found = [i for i, name in enumerate(self.header) if name == column] or [
            i for i, name in enumerate(self.header) if plain_name(name) == plain_name(column)
        ]
        place = Place(self.file, self.header_line)
        if not found:
            remedy = suggest(column, self.header)
            if not self.header_line:
                remedy = f"The file has no header: add one, or name one of {listing(self.header)}."
            raise InputError.at(place, f"no column is named '{column}'", remedy)
        if len(found) > 1:
            raise InputError.at(place, f"{len(found)} columns are named '{column}'", "Rename one.")
        return found[0]

    def _refuse_cells(self, column: str, cells: set[str], cause: str, remedy: str) -> None:
        if cells:
            self.refuse(column, _among(self.text(column), cells), cause, remedy)

    def _parse_numbers(self, column: str, texts: Texts) -> Floats:
        cells = texts.tolist()
        mark = self._decimal_mark(column, cells)
        if not re.search(rf"[^0-9eE+\-{mark}]", "".join(cells)):
            try:  # Nearly every column is this plain, and NumPy is ten times as fast.
                return (texts if mark == "." else np.strings.replace(texts, ",", ".")).astype(float)
            except ValueError:
                pass
        values = {cell: number(cell, mark) for cell in set(cells)}
        unread = {cell for cell, value in values.items() if value is None}
        remedy = f"Give a plain number, with '{mark}' as the decimal mark."
        self._refuse_cells(column, unread, "a value is not a number", remedy)
        units = {cell: unit(cell) for cell, value in values.items() if value}
        signs = set(units.values())
        if len(signs if "%" in signs else signs - {""}) > 1:
            odd = {cell for cell, sign in units.items() if sign == max(signs)}
            cause = f"only some values are in {max(signs)}"
            self._refuse_cells(column, odd, cause, "Give the whole column in one unit.")
        return np.array([values[cell] for cell in cells], dtype=float)

    def _decimal_mark(self, column: str, cells: list[str]) -> str:
        """Give the stated mark, or else the one that this column or the rest of the table shows.

        A cell such as 1,234 is refused if its meaning stays in doubt.
        """
        if self.decimal:
            return self.decimal
        if marks := marks_shown(cells[:_SAMPLE]) or marks_shown(set(cells)):
            return max(marks)  # Of a mixture, the commas are then refused.
        # What is left to doubt is 1,234 and 1.234. Other columns may settle it.
        doubtful = {cell for cell in set(cells) if number(cell, ".") != number(cell, ",")}
        elsewhere = marks_shown(self._sample) if doubtful else {"."}
        if self.separator is None:
            elsewhere = set()  # Stored numbers say nothing of how those typed as text are meant.
        if len(elsewhere) == 1:
            return elsewhere.pop()
        # Where a point groups thousands, files use semicolons, and small numbers have no point.
        grouping = self.separator == ";" or (
            self.separator not in (",", None) and any(len(c) == 3 and c.isdigit() for c in cells)
        )
        if not (elsewhere or grouping):
            doubtful = {cell for cell in doubtful if "," in cell}
        remedy = f'Give the decimal mark with {option("decimal", ",")}, or likewise ".".'
        self._refuse_cells(column, doubtful, "the mark may be for decimals or thousands", remedy)
        return "."

    @cached_property
    def _sample(self) -> set[str]:
        """Gather the cells of the first rows, which settle decimal marks and the order of dates."""
        return {cell for column in self.cells for cell in column[:_SAMPLE].tolist()}


def _blanks(cells: Iterable[str]) -> set[str]:
    return {cell for cell in set(cells) if cell.casefold() in MISSING}


def _among(cells: tuple[str, ...], chosen: set[str]) -> NDArray[np.bool_]:
    if not chosen:
        return np.zeros(len(cells), dtype=bool)
    return np.fromiter(map(chosen.__contains__, cells), dtype=bool, count=len(cells))
