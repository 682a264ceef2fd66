"""Write tables that keep full precision and whose text stays text in a spreadsheet."""

from __future__ import annotations

import json
from collections.abc import Mapping
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from microsim.numeric import plain_number

if TYPE_CHECKING:
    import pandas as pd

_ROWS_IN_A_SHEET = 1_000_000
_LONG = 1000


def as_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return "'" + cell
    return cell


def write_csv(table: pd.DataFrame, path: Path, append: bool = False) -> None:
    """Write UTF-8 CSV. With `append`, add rows to the file if it exists."""
    safe = table.rename(columns=as_text)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        if any(as_text(cell) is not cell for cell in safe[column].unique()):
            safe[column] = safe[column].map(as_text)
    if len(safe) > _LONG:
        for position in np.flatnonzero(safe.dtypes == np.float64).tolist():
            safe.isetitem(position, _written(safe.iloc[:, position]))
    continuing = append and path.exists()
    mode = "a" if continuing else "w"
    safe.to_csv(path, index=False, mode=mode, header=not continuing, lineterminator="\n")


def _written(numbers: pd.Series) -> Any:
    """As pandas would write them, but each distinct one only once: times and shares repeat."""
    import pandas as pd

    codes, bits = pd.factorize(numbers.to_numpy().view(np.int64))  # Bits, to tell -0.0 from 0.0.
    texts = ["" if x != x else repr(x) for x in bits.view(np.float64).tolist()]
    return pd.Series(np.array(texts, object)[codes], numbers.index, dtype=object)


def write_json(record: Mapping[str, Any], path: Path) -> None:
    path.write_text(json.dumps(record, indent=2, default=plain_number) + "\n", "utf-8")


def write_xlsx(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A sheet for each table. One too long for a sheet goes on over further sheets."""
    import openpyxl
    import pandas as pd
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook(write_only=True)

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, str):
            text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
            text.data_type = "s"  # Never a formula, whatever it starts with.
            return text
        return None if pd.isna(value) else str(value) if value in (inf, -inf) else value

    for name, table in tables.items():
        for part, start in enumerate(range(0, max(len(table), 1), _ROWS_IN_A_SHEET), 1):
            sheet = book.create_sheet(name if part == 1 else f"{name} {part}")
            sheet.freeze_panes = "A2"
            for index, heading in enumerate(table.columns, 1):
                sheet.column_dimensions[openpyxl.utils.get_column_letter(index)].width = max(
                    14, len(heading) + 2
                )
            rows = table.iloc[start : start + _ROWS_IN_A_SHEET].itertuples(index=False, name=None)
            for row in (table.columns, *rows):
                sheet.append([cell(sheet, value) for value in row])
    book.save(path)
