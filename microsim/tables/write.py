"""Write tables that keep full precision and whose text stays text in a spreadsheet."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from microsim.numeric import plain_number

if TYPE_CHECKING:
    import pandas as pd

_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONG = 1000


def printable(text: str) -> str:
    """Put the replacement character for each one that XML cannot hold, such as a control code."""
    return _UNPRINTABLE.sub("\ufffd", text)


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
    """Write floats as pandas would, but format each distinct one only once, for speed."""
    import pandas as pd

    codes, bits = pd.factorize(numbers.to_numpy().view(np.int64))  # Bits, to tell -0.0 from 0.0.
    texts = ["" if x != x else repr(x) for x in bits.view(np.float64).tolist()]
    return pd.Series(np.array(texts, object)[codes], numbers.index, dtype=object)


def write_json(record: Mapping[str, Any], path: Path) -> None:
    path.write_text(json.dumps(record, indent=2, default=plain_number) + "\n", "utf-8")
