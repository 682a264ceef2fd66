"""One worksheet, with the workbook's few styles. Text is only ever written as text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from microsim.exporting.sheets.formulas import area, storable

DARK = "#1F3864"
MONEY, YEARS, SHARE, WHOLE = "#,##0", "0.0000", "0.00000", "0"
STORED = (
    "The grey cells are stored values, from the inputs as exported: they do not follow an edit."
)
_STYLES: dict[str, dict[str, Any]] = {
    "plain": {},
    "right": {"align": "right"},
    "strong": {"bold": True},
    "words": {"text_wrap": True},
    "title": {"bold": True, "font_size": 14, "font_color": DARK},
    "note": {"font_color": "#555555", "text_wrap": True},
    "line": {"font_color": "#555555"},
    "section": {"bold": True, "font_color": DARK},
    "group": {
        "bold": True,
        "font_color": DARK,
        "bg_color": "#D9E2F3",
        "text_wrap": True,
        "left": 5,
        "left_color": "#FFFFFF",
    },
    "caption": {"font_color": DARK, "bg_color": "#D9E2F3", "text_wrap": True},
    "heading": {"bold": True, "font_color": "#FFFFFF", "bg_color": DARK, "text_wrap": True},
    "input": {
        "font_color": "#0000FF",
        "bg_color": "#FFF2CC",
        "border": 1,
        "border_color": "#D9D9D9",
    },
    "fixed": {"bg_color": "#D9D9D9"},
    "stored": {"italic": True, "bg_color": "#EDEDED"},
    "link": {"font_color": "#0563C1", "underline": 1},
}
_ALIGNMENTS: dict[str, dict[str, Any]] = {
    "general": {},
    "left": {"align": "left"},
    "right": {"align": "right"},
    "indented": {"align": "left", "indent": 1},
}
_LINE = 15
"""The height of a line of text, in points."""


class Workbook:
    """An XlsxWriter workbook, with the sheets that have been added and what each holds."""

    def __init__(self, file: Any) -> None:
        self.file, self._formats = file, dict[tuple[str, str, str], Any]()
        self.contents: dict[str, str] = {}

    def style(self, name: str, numbers: str = "General", align: str = "general") -> Any:
        if (key := (name, numbers, align)) not in self._formats:
            keys = {"num_format": numbers, "valign": "top"} | _ALIGNMENTS[align]
            self._formats[key] = self.file.add_format(_STYLES[name] | keys)
        return self._formats[key]


class Sheet:
    """A worksheet with a title, and under it a note that says what it holds.

    Rows and columns count from 0. `widths` are those of the first columns, in characters, and the
    last holds for all the others.
    """

    def __init__(
        self, book: Workbook, name: str, note: str, widths: Sequence[float], title: str = ""
    ) -> None:
        self.book, self.name, self._widths = book, name, widths
        self.cells = cells = book.file.get_worksheet_by_name(name)
        self._heights: dict[int, int] = {}
        book.contents[name] = note
        for column, width in enumerate(widths):
            cells.set_column(column, column if column + 1 < len(widths) else 16_383, width)
        cells.hide_gridlines(2)
        cells.set_landscape()
        cells.set_paper(9)
        cells.fit_to_pages(1, 0)
        cells.set_footer("&L&A&RPage &P of &N")
        self.text(0, 0, title or name, "title")
        self.paragraph(1, note)

    def width(self, column: int) -> float:
        return self._widths[min(column, len(self._widths) - 1)]

    def text(
        self, row: int, column: int, text: str, style: str = "words", align: str = "general"
    ) -> None:
        # Words are set in a little, so as not to touch the numbers on their left.
        align = "indented" if column and align != "right" else align
        self.cells.write_string(row, column, text, self.book.style(style, align=align))
        if _STYLES[style].get("text_wrap"):
            room = self.width(column) * (0.95 if style == "heading" else 1.05) - bool(column)
            self.make_room(row, text, room)

    def across(
        self, row: int, first: int, columns: int, text: str, style: str, align: str = "general"
    ) -> None:
        """Write text in so many columns, which are merged."""
        shown = self.book.style(style, align=align)
        if columns > 1:
            self.cells.merge_range(row, first, row, first + columns - 1, "", shown)
        self.cells.write_string(row, first, text, shown)
        width = sum(map(self.width, range(first, first + columns)))
        self.make_room(row, text, width * (0.9 if _STYLES[style].get("bg_color") else 1.05))

    def paragraph(self, row: int, text: str, style: str = "note", width: float = 125) -> None:
        """Write text across as many columns as make up about this width."""
        columns = 2
        while sum(map(self.width, range(columns + 1))) <= width:
            columns += 1
        self.across(row, 0, columns, text, style)

    def make_room(self, row: int, text: str, width: float) -> None:
        """Make the row high enough for text that is wrapped at this width."""
        lines = sum(len(textwrap.wrap(line, int(width))) or 1 for line in text.splitlines())
        if lines > self._heights.get(row, 1):
            self._heights[row] = lines
            self.cells.set_row(row, min(_LINE * lines + 2, 409))

    def headings(self, row: int, texts: Sequence[str], first: int = 0, words: int = 1) -> None:
        """A row of headings, of which the first few stand over words and the rest over numbers."""
        for number, text in enumerate(texts):
            self.text(row, first + number, text, "heading", "left" if number < words else "right")

    def number(
        self, row: int, column: int, value: float, style: str = "plain", numbers: str = ""
    ) -> None:
        """A constant. Infinity is a huge number, and NaN an empty cell."""
        if not math.isnan(value):
            shown = self.book.style(style, numbers or suited_to(value))
            self.cells.write_number(row, column, storable(value), shown)

    def formula(
        self,
        row: int,
        column: int,
        formula: str,
        value: float | str,
        numbers: str = "",
        style: str = "plain",
        is_array: bool = False,
    ) -> None:
        """A formula with the value that it has, which is what Protected View shows."""
        numbers = numbers or ("General" if isinstance(value, str) else suited_to(value))
        text = f"{{{formula}}}" if is_array else formula
        self.cells.write_formula(row, column, text, self.book.style(style, numbers), cached(value))

    def print_across(self, pages: int, top: int, bottom: int, kept: int, columns: int) -> None:
        """Print these rows on so many pages side by side, each with the first `kept` columns.

        The title and the note are left out, since those columns would repeat a part of them.
        """
        self.cells.fit_to_pages(pages, 0)
        self.cells.repeat_columns(0, kept - 1)
        self.cells.print_area(top, 0, bottom, columns - 1)

    def name_cell(self, name: str, row: int, column: int) -> None:
        if self.book.file.define_name(name, "=" + area(column, row, sheet=self.name)) == -1:
            raise ValueError(f"Excel does not accept the name {name}")

    def area(self, column: int, row: int, rows: int = 1, columns: int = 1) -> str:
        """A reference to some of its cells that holds on any sheet."""
        return area(column, row, rows, columns, self.name)


def cached(value: float | str) -> float | str:
    """A formula's value as a workbook stores it."""
    if isinstance(value, str):
        return value
    return "#N/A" if math.isnan(value) else storable(value)


def suited_to(value: float) -> str:
    """A format that shows enough digits of numbers of about this size."""
    if (size := abs(value)) < 1000 and float(size).is_integer():
        return "General"
    if size >= 1e9 or 0 < size < 1e-5:
        return "0.000E+00"
    formats = ((10_000, MONEY), (100, "#,##0.00"), (1, YEARS))
    return next((own for least, own in formats if size >= least), "0.000000")
