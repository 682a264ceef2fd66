"""Operations on data frames that several analyses share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import pandas as pd

from microsim.runs.run import Run


def relabelled(
    table: pd.DataFrame, labels: Mapping[str, str], further: Iterable[str] = ()
) -> pd.DataFrame:
    """Return a copy with each strategy's label in place of its name.

    The names are in the columns `strategy` and `comparator`, and in any `further` ones.
    """
    columns = table.columns.intersection(["strategy", "comparator", *further])
    return table.assign(**{column: table[column].map(labels) for column in columns})


def kept(run: Run, name: str, make: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """Return a copy of a table that takes further simulation, which is made only once for a run.

    Copies of the run share it, even the one whose strategies go by their labels.
    """
    if name not in run._kept:
        run._kept[name] = run.model.strategies, make()
    strategies, table = run._kept[name]
    return relabelled(table, dict(zip(strategies, run.model.strategies, strict=True)))
