"""Digitisers' exports of several curves, each as one table with the columns curve, x and y."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from microsim.errors import InputError, Place
from microsim.tables.cells import is_number
from microsim.tables.columns import trimmed
from microsim.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

_HEADER = ("curve", "x", "y")


def project_frame(text: str, name: str) -> pd.DataFrame | None:
    """Give the points of a WebPlotDigitizer project, or None if the text is no JSON object."""
    import pandas as pd

    try:
        project = json.loads(text) if text[:100].lstrip().startswith("{") else None
    except (ValueError, RecursionError):
        return None
    if project is None:
        return None
    try:
        curves = project.get("datasetColl") or project["wpd"]["dataSeries"]  # Version 4, or 3.
        rows = [(c["name"], *map(float, p["value"][:2])) for c in curves for p in c["data"]]
        return pd.DataFrame(rows, columns=_HEADER)
    except (KeyError, TypeError, ValueError):
        cause = "this JSON is not a WebPlotDigitizer project with points on calibrated axes"
        raise InputError.at(Place(name), cause, "Save the table as CSV or XLSX.") from None


def one_under_another(table: Table) -> Table:
    """Stack the curves of WebPlotDigitizer's or Engauge's layout as curve, x and y.

    Any other table is returned as it is.
    """
    curves = trimmed(table)
    header = [name.casefold() for name in curves.header]
    if len(header) > 2 and header == ["x", "y"] * (len(header) // 2):
        return _from_pairs(curves)
    if len(header) == 2 and header[0] == "x" and np.any(table.cells[0] == table.header[0]):
        return _from_blocks(curves)
    return table


def _from_pairs(table: Table) -> Table:
    """Stack pairs of columns that are headed X and Y, each under the name of its curve.

    A line of the file then gives a row for each curve.
    """
    titles = [*(table.above[-1] if table.above else ()), *[""] * len(table.header)]
    names = [titles[k] or str(k // 2 + 1) for k in range(0, len(table.header), 2)]
    if len(set(names)) < len(names):
        raise InputError.at(Place(table.file), "two curves have the same name", "Rename one.")
    x, y = np.concatenate(table.cells[::2]), np.concatenate(table.cells[1::2])
    cells = np.repeat(np.array(names, dtype=x.dtype), len(table)), x, y
    stacked = replace(table, header=_HEADER, cells=cells, lines=table.lines * len(names), above=())
    return stacked.select((x != "") | (y != ""))


def _from_blocks(table: Table) -> Table:
    """Name the rows of curves that lie one below another, each headed by x and its name."""
    x, y = table.cells
    heads = x == table.header[0]
    names = [table.header[1], *y[heads].tolist()]
    if any(map(is_number, names[1:])) or len(set(names)) < len(names):
        return table
    curve = np.array(names, dtype=x.dtype)[np.cumsum(heads)]
    return replace(table, header=_HEADER, cells=(curve, x, y)).select(~heads)
