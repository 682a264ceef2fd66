"""Several runs' tables, stacked under the name of each one's scenario."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from microsim.analyses.base_case.api import Results
from microsim.errors import Problem


@dataclass(frozen=True, eq=False)
class ComparisonTables:
    runs: dict[str, Results] = field(repr=False)
    """Each scenario's own results, by its name in the tables."""
    aic: dict[str, float] = field(repr=False)
    """If the scenarios differ in one curve's family, each one's."""
    warnings: tuple[Problem, ...] = field(repr=False)

    @property
    def compared(self) -> pd.DataFrame:
        """A row for each scenario and strategy: its means, and increments over the reference."""
        parts = {}
        for name, run in self.runs.items():
            added = run.comparisons
            added = added[added["comparator"] == run.model.compared[0]]
            parts[name] = run.summary.merge(added, how="left", on="strategy")
        table = _stacked(parts)
        return table.assign(aic=table["scenario"].map(self.aic)) if self.aic else table

    @property
    def compared_states(self) -> pd.DataFrame:
        return _stacked({name: run.by_state for name, run in self.runs.items()})

    @property
    def compared_survival(self) -> pd.DataFrame:
        return _stacked({name: run.survival for name, run in self.runs.items()})


def _stacked(parts: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts, names=["scenario"]).reset_index(level=0).reset_index(drop=True)
