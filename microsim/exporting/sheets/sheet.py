"""One worksheet, with the workbook's few styles. Text is only ever written as text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from microsim.exporting.sheets.formulas import area

DARK = "#1F3864"
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MONEY, YEARS, SHARE, WHOLE = "#,##0", "0.0000", "0.00000", "0"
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
GRIDLINES = {"visible": True, "line": {"color": "#E5E5E5"}}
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
            self.make_room(
                row,
                text,
                self.width(column) * (0.95 if style == "heading" else 1.05) - bool(column),
            )

    def paragraph(self, row: int, text: str, style: str = "note", width: float = 125) -> None:
        """Text across as many columns as make up about this width."""
        columns = 2
        while sum(map(self.width, range(columns + 1))) <= width:
            columns += 1
        self.cells.merge_range(row, 0, row, columns - 1, "", self.book.style(style))
        self.cells.write_string(row, 0, text, self.book.style(style))
        self.make_room(row, text, sum(map(self.width, range(columns))) * 1.05)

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
            self.cells.write_number(row, column, max(-1e300, min(value, 1e300)), shown)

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

    def name_cell(self, name: str, row: int, column: int) -> None:
        if self.book.file.define_name(name, "=" + area(column, row, sheet=self.name)) == -1:
            raise ValueError(f"Excel does not accept the name {name}")

    def area(self, column: int, row: int, rows: int = 1, columns: int = 1) -> str:
        """A reference to some of its cells that holds on any sheet."""
        return area(column, row, rows, columns, self.name)

    def chart(
        self, row: int, column: int, chart: Any, title: str, x: str, y: str, **axes: dict[str, Any]
    ) -> None:
        font = {"size": 10, "bold": False}
        chart.set_title({"name": title, "name_font": {"size": 12}})
        usual = {"name_font": font, "label_position": "low"}
        chart.set_x_axis({"name": x, "num_format": MONEY, **usual} | axes.get("x_axis", {}))
        chart.set_y_axis(
            {"name": y, "major_gridlines": GRIDLINES, "num_format": MONEY, **usual}
            | axes.get("y_axis", {})
        )
        chart.set_legend({"position": "bottom"})
        chart.set_size({"width": 560, "height": 360} | axes.get("size", {}))
        self.cells.insert_chart(row, column, chart, {"description": title, "object_position": 2})


def cached(value: float | str) -> float | str:
    """A formula's value as a workbook stores it."""
    return (
        value
        if isinstance(value, str)
        else "#N/A"
        if value != value
        else max(-1e300, min(float(value), 1e300))
    )


def suited_to(value: float) -> str:
    """A format that shows enough digits of numbers of about this size."""
    if (size := abs(value)) < 1000 and float(size).is_integer():
        return "General"
    if size >= 1e9 or 0 < size < 1e-5:
        return "0.000E+00"
    return (
        MONEY
        if size >= 10_000
        else "#,##0.00"
        if size >= 100
        else YEARS
        if size >= 1
        else "0.000000"
    )
