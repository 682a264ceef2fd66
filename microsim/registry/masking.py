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
    """Counts from 1 to one less than this are small, and are hidden. 0 hides nothing."""

    def small(self, counts: pd.Series) -> pd.Series:
        return ((counts > 0) & (counts < self.below)).fillna(False).astype(bool)

    def rounded(self, counts: _Counts) -> _Counts:
        """Round counts to the nearest multiple of `below`."""
        unit = max(self.below, 1)
        return (counts + unit // 2) // unit * unit

    def count(self, count: float) -> str:
        """Write a small count as "<N", and any other as rounded."""
        return f"<{self.below}" if 0 < count < self.below else f"{self.rounded(count):,.0f}"


def without(cells: pd.DataFrame, hidden: pd.Series, text_columns: int) -> pd.DataFrame:
    """Put a star in each cell of the `hidden` rows, except in the first `text_columns`."""
    cells = cells.reset_index(drop=True)
    cells.iloc[hidden.to_numpy(bool), text_columns:] = HIDDEN
    return cells
