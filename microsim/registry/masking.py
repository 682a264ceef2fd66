"""Hide small counts, and round the others so that subtraction does not give them back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import pandas as pd

HIDDEN = "*"
_Counts = TypeVar("_Counts", float, pd.Series)


@dataclass(frozen=True)
class Mask:
    below: int
    """Counts from 1 to one less than this are small. 0 hides nothing."""

    def small(self, counts: pd.Series) -> pd.Series:
        return ((counts > 0) & (counts < self.below)).fillna(False).astype(bool)

    def rounded(self, counts: _Counts) -> _Counts:
        """To the nearest multiple of `below`."""
        unit = max(self.below, 1)
        return (counts + unit // 2) // unit * unit

    def count(self, count: float) -> str:
        return f"<{self.below}" if 0 < count < self.below else f"{self.rounded(count):,.0f}"


def without(cells: pd.DataFrame, hidden: pd.Series, text_columns: int) -> pd.DataFrame:
    """Formatted cells, with the figures of the `hidden` rows replaced."""
    cells = cells.reset_index(drop=True)
    cells.iloc[hidden.to_numpy(bool), text_columns:] = HIDDEN
    return cells
