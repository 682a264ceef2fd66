"""Excel's own charts, of cells in the workbook."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeAlias

from microsim.exporting.sheets.sheet import MONEY, Sheet

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
GRIDLINES = {"visible": True, "line": {"color": "#E5E5E5"}}
SHARES = {"min": 0, "max": 1, "num_format": "0%"}
"""An axis from 0 to 100%."""
ROWS = 20
"""The rows that a chart of the usual size covers."""
Options: TypeAlias = dict[str, Any]
"""What XlsxWriter takes for a series or an axis."""


def series(name: str, x: str, y: str, **options: Any) -> Options:
    """The values in two ranges. Its name is a text, or a cell's reference after "="."""
    return {"name": name, "categories": f"={x}", "values": f"={y}", **options}


def points(name: str, x: str, y: str, colour: str, size: int) -> Options:
    """A `series` of dots."""
    marker = {"type": "circle", "size": size, "fill": {"color": colour}, "border": {"none": True}}
    return series(name, x, y, marker=marker)


def line(name: str, x: str, y: str, colour: str) -> Options:
    """A `series` that is joined up."""
    return series(name, x, y, line={"color": colour, "width": 1.75})


def only_first(strategies: int) -> str:
    """What a title adds if there are more strategies than colours."""
    return f" (the first {len(COLOURS)} strategies)" * (strategies > len(COLOURS))


def add_chart(
    sheet: Sheet,
    corner: tuple[int, int],
    kind: str,
    title: str,
    shown: Iterable[Options],
    x: Options,
    y: Options,
    size: tuple[int, int] = (480, 360),
) -> None:
    """Put a chart of "points", "lines" or "bars" at a row and column. x is its horizontal axis."""
    chart = sheet.book.file.add_chart(_KINDS[kind])
    for own in shown:
        chart.add_series(own)
    usual = {"name_font": {"size": 10, "bold": False}, "label_position": "low", "num_format": MONEY}
    chart.set_title({"name": title, "name_font": {"size": 12}})
    chart.set_x_axis(usual | x)
    chart.set_y_axis(usual | {"major_gridlines": GRIDLINES} | y)
    chart.set_legend({"position": "bottom"})
    chart.set_size({"width": size[0], "height": size[1]})
    sheet.cells.insert_chart(*corner, chart, {"description": title, "object_position": 2})


_KINDS = {
    "points": {"type": "scatter"},
    "lines": {"type": "scatter", "subtype": "straight"},
    "bars": {"type": "bar"},
}
