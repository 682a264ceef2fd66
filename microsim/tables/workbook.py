"""An Excel workbook: its sheets, and the ranges and tables within them."""

from __future__ import annotations

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

from microsim.errors import InputError, Place, listing, suggest
from microsim.tables.cells import is_number, option, plain_name
from microsim.tables.layout import ROWS_SEARCHED, Row, find_header, names_found, tidy
from microsim.tables.stored import as_cell, check_size

_FORMULA = rb"<f(?:[^>]*/>|[^>]*>[^<]*</f>)"
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*>%b(?:<v ?/>|<v></v>)?</c>' % _FORMULA
)
_RESULT = re.compile(rb'<c r="(\w+)"[^>]*>%b<v>([^<]*)</v>' % _FORMULA)
_CELLS = r"\$?[A-Z]{1,3}\$?\d+(?::\$?[A-Z]{1,3}\$?\d+)?|\$?[A-Z]{1,3}:\$?[A-Z]{1,3}"
_REFERENCE = re.compile(rf"=?(?:(?P<sheet>'(?:[^']|'')+'|[^'!,()]+)!)?(?P<cells>{_CELLS})", re.I)
_LAST_ROW = 2**20


class Area(NamedTuple):
    """A rectangle of a sheet's cells. Rows and columns count from 1, and include both ends."""

    sheet: str
    left: int
    top: int
    right: int
    bottom: int

    @property
    def is_cell(self) -> bool:
        return (self.left, self.top) == (self.right, self.bottom)

    def __str__(self) -> str:
        first = f"{self.sheet}!{column_letter(self.left)}{self.top}"
        return first if self.is_cell else f"{first}:{column_letter(self.right)}{self.bottom}"


class Workbook:
    """A workbook, opened once. A sheet is read when it is first needed, and only for its values."""

    def __init__(self, data: bytes, name: str, limit: int) -> None:
        import openpyxl

        self.name = name
        with _undamaged(name):
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            check_size(sum(member.file_size for member in self._archive.infolist()), limit, name)
            self._book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        self._sheets = {sheet.title: sheet for sheet in self._book.worksheets}
        self._values: dict[str, list[tuple[Any, ...]]] = {}
        self._empty_formulas: dict[str, list[str]] = {}

    def sheet_rows(
        self, title: str | None, wanted: set[str], decimal: str | None
    ) -> tuple[Iterator[Row], str]:
        """Give the rows and title of the sheet named, or else of the best one for the table."""
        with _undamaged(self.name):
            chosen = _choose_sheet(self._book.worksheets, self.name, title, wanted)
        self._require_calculated(Area(chosen.title, 1, 1, _LAST_ROW, _LAST_ROW))

        def rows() -> Iterator[Row]:
            with _undamaged(self.name):
                yield from _sheet_rows(chosen, decimal)

        return rows(), chosen.title

    def is_range(self, text: str) -> bool:
        """Say whether a text names a range or an Excel table, and is no sheet's title."""
        if plain_name(text) in map(plain_name, self._sheets):
            return False
        return "!" in text or ":" in text or text.casefold() in self._names

    def area(self, stated: str, sheet: str | None) -> Area:
        """Find the cells of a defined name, an Excel table, or a reference such as Costs!B4:E20.

        `sheet` settles a reference with no sheet, and a name that several sheets define.
        """
        place = Place(self.name, item=f"range {stated}")
        own_sheet, _, name = stated.strip().rpartition("!")
        if own_sheet or sheet:
            sheet = _choose_sheet(
                self._book.worksheets, self.name, _unquoted(own_sheet) or sheet, set()
            ).title
        reference = name
        if scopes := self._names.get(name.casefold()):
            if sheet not in scopes and None not in scopes and len(scopes) > 1:
                cause = f"the sheets {listing(scopes)} each have a range of this name"
                raise InputError.at(place, cause, f"Write it as in {next(iter(scopes))}!{name}.")
            reference = scopes.get(sheet) or scopes.get(None) or next(iter(scopes.values()))
            table = re.sub(r"\[(#All)?\]$", "", reference).casefold()
            reference = self._names.get(table, {}).get(None, reference)
        elif ":" not in name and not (sheet and _REFERENCE.fullmatch(name)):
            remedy = suggest(name, self._spellings) if self._names else "Write it as Costs!B4:E20."
            raise InputError.at(place, "the workbook has no range or table of this name", remedy)
        if not (found := _REFERENCE.fullmatch(reference)):
            cause = f"'{reference[:80]}' is not one rectangle of cells"
            raise InputError.at(place, cause, "Give the cells themselves, as in Costs!B4:E20.")
        title = _unquoted(found["sheet"] or "") or sheet or next(iter(self._sheets))
        if not (found["sheet"] or sheet) and len(self._sheets) > 1:
            raise InputError.at(place, "its sheet is not stated", f"Write it as {title}!{name}.")
        if title not in self._sheets or sheet not in (None, title):
            cause = f"it lies on the sheet '{title}', and not in {sheet or 'this workbook'}"
            raise InputError.at(place, cause, "Correct the range, or leave the sheet out.")
        return _area(title, found["cells"])

    def area_rows(self, area: Area, decimal: str | None) -> list[Row]:
        """Give each of the area's rows that is not empty, with a cell for each of its columns."""
        self._require_calculated(area)
        if area.sheet not in self._values:
            with _undamaged(self.name):
                self._sheets[area.sheet].reset_dimensions()
                self._values[area.sheet] = list(self._sheets[area.sheet].values)
        width, rows = area.right - area.left + 1, []
        for line, values in enumerate(
            self._values[area.sheet][area.top - 1 : area.bottom], area.top
        ):
            cells = [
                as_cell(value, decimal).strip() for value in values[area.left - 1 : area.right]
            ]
            if any(cells):
                rows.append((line, cells + [""] * (width - len(cells))))
        return rows

    def shown_in_percent(self, title: str) -> set[str]:
        """Give the addresses, such as Costs!B5, of a sheet's non-zero cells shown in percent."""
        with _undamaged(self.name):
            cells = (cell for row in self._sheets[title].iter_rows() for cell in row if cell.value)
            return {f"{title}!{cell.coordinate}" for cell in cells if "%" in cell.number_format}

    @cached_property
    def _spellings(self) -> dict[str, dict[str | None, str]]:
        """Map each defined name and Excel table to its reference, by the sheet that defines it.

        The sheet is None for a name that holds throughout the workbook.
        """
        found: dict[str, dict[str | None, str]] = {}
        with _undamaged(self.name):
            for scope, owner in {None: self._book, **self._sheets}.items():
                for name, defined in getattr(owner, "defined_names", {}).items():
                    found.setdefault(name, {})[scope] = defined.attr_text
            for title in self._sheets:
                found |= {name: {None: reference} for name, reference in self._tables(title)}
        return found

    @cached_property
    def _names(self) -> dict[str, dict[str | None, str]]:
        """Give `_spellings` with its names in lower case, since Excel ignores their case."""
        found: dict[str, dict[str | None, str]] = {}
        for name, scopes in self._spellings.items():
            found.setdefault(name.casefold(), {}).update(scopes)
        return found

    def _tables(self, title: str) -> Iterator[tuple[str, str]]:
        """Give the name and the reference of each Excel table on a sheet, without its totals.

        openpyxl reads tables only when it loads every cell with its style.
        """
        from openpyxl.packaging.relationship import get_dependents, get_rels_path
        from openpyxl.worksheet.table import Table
        from openpyxl.xml.functions import fromstring

        path = get_rels_path(self._sheets[title]._worksheet_path)
        if path in self._archive.NameToInfo:
            for link in get_dependents(self._archive, path).find(Table._rel_type):
                table = Table.from_tree(fromstring(self._archive.read(link.target)))
                area = _area(title, table.ref)
                cells = str(area._replace(bottom=area.bottom - (table.totalsRowCount or 0)))
                quoted = title.replace("'", "''")
                yield table.displayName, f"'{quoted}'!{cells.rpartition('!')[2]}"

    def _require_calculated(self, area: Area) -> None:
        """Refuse an area that holds a formula with no stored result."""
        if area.sheet not in self._empty_formulas:
            with _undamaged(self.name):
                path = self._sheets[area.sheet]._worksheet_path
                self._empty_formulas[area.sheet] = _uncalculated(self._archive, path)
        for cell in self._empty_formulas[area.sheet]:
            own = _area(area.sheet, cell)
            if area.left <= own.left <= area.right and area.top <= own.top <= area.bottom:
                place = Place(self.name, item=f"sheet '{area.sheet}', cell {cell}")
                remedy = "Open the workbook in a spreadsheet program, recalculate it and save it."
                raise InputError.at(place, "a formula has never been calculated", remedy)


def column_letter(number: int) -> str:
    """Give a sheet's letters for a column: A for 1, B for 2 and so on."""
    from openpyxl.utils import get_column_letter

    return str(get_column_letter(number))


def _area(sheet: str, cells: str) -> Area:
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(cells.upper())
    (left, right), (top, bottom) = sorted([left, right]), sorted([top or 1, bottom or _LAST_ROW])
    return Area(sheet, left, top, right, bottom)


def _unquoted(title: str) -> str:
    title = title.removeprefix("=")
    return title[1:-1].replace("''", "'") if title.startswith("'") else title


@contextmanager
def _undamaged(name: str) -> Iterator[None]:
    """Turn any failure inside openpyxl into an `InputError` about the file `name`."""
    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles and the like.
            yield
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in many ways inside openpyxl.
        cause = f"the file cannot be read as an XLSX workbook ({error})"
        raise InputError.at(Place(name), cause, "Save the sheet again as XLSX or CSV.") from None


def _uncalculated(archive: zipfile.ZipFile, sheet: str) -> list[str]:
    """List a sheet's cells whose formulas have no result. `sheet` is its path in the archive."""
    if b"<f" not in (cells := archive.read(sheet)):
        return []
    if empty := _UNCALCULATED.findall(cells):
        return [cell.decode() for cell in empty]
    # XlsxWriter stores 0 for every formula, and asks whoever opens the file to calculate them.
    settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
    if re.search(rb'fullCalcOnLoad="(?:1|true)"', settings):
        results = _RESULT.findall(cells)
        if all(value == b"0" for _, value in results):
            return [cell.decode() for cell, _ in results]
    return []


def _sheet_rows(sheet: Any, decimal: str | None) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record them wrongly, which would cut rows off.
    for line, values in enumerate(sheet.values, 1):
        cells = [as_cell(value, decimal) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _choose_sheet(sheets: list[Any], name: str, title: str | None, wanted: set[str]) -> Any:
    """Give the sheet named `title`, or else the one that best holds the table. A tie is refused."""
    if title is not None:
        named = [s for s in sheets if s.title == title] or [
            s for s in sheets if plain_name(s.title) == plain_name(title)
        ]
        if not named:
            remedy = suggest(title, [s.title for s in sheets])
            raise InputError.at(Place(name), f"no sheet is named '{title}'", remedy)
        return named[0]
    visible = [s for s in sheets if s.sheet_state == "visible"] or sheets
    scores = [_promise(s, wanted) for s in visible]
    best = [s for s, score in zip(visible, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and any(max(scores)):
        cause = f"{len(best)} sheets could hold the table ({listing(s.title for s in best)})"
        raise InputError.at(Place(name), cause, f"Choose one with {option('sheet', 'NAME')}.")
    return best[0]


def _promise(sheet: Any, wanted: set[str]) -> tuple[int, bool, bool]:
    """Score a sheet by its wanted names, then by being mostly numeric, then by having rows."""
    rows = tidy(itertools.islice(_sheet_rows(sheet, None), ROWS_SEARCHED))
    if len(rows) < 2:
        return 0, False, False
    first, _ = find_header(rows, wanted)
    numeric = sum(any(map(is_number, cells)) for _, cells in rows[first:])
    return names_found(rows[first][1], wanted), 2 * numeric >= len(rows) - first, True
