"""Several tables as one."""

from collections.abc import Mapping

import pandas as pd


def stacked(tables: Mapping[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """The tables one under another, with each one's key in a first column of this name."""
    return pd.concat(tables, names=[column]).reset_index(level=0).reset_index(drop=True)
