"""Several runs' tables, stacked under the name of each one's scenario."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from microsim.analyses.base_case.api import Results
from microsim.analyses.reference import reference
from microsim.errors import Problem
from microsim.report.frames import stacked


@dataclass(frozen=True, eq=False)
class ComparisonTables:
    runs: dict[str, Results] = field(repr=False)
    """Each scenario's own results, by its name in the tables."""
    aic: dict[str, float] = field(repr=False)
    """With `families`, the Akaike information criterion of each family's fit. Otherwise empty."""
    warnings: tuple[Problem, ...] = field(repr=False)
    """The scenarios' own warnings, and one if their horizons or other settings differ."""

    @property
    def compared(self) -> pd.DataFrame:
        """A row for each `scenario` and `strategy`, with its means per patient.

        The increments and the `icer` are against that scenario's first compared strategy. With
        `families`, it also has each fit's `aic`.
        """
        parts = {}
        for name, run in self.runs.items():
            added = run.comparisons
            added = added[added["comparator"] == reference(run.model)]
            parts[name] = run.summary.merge(added, how="left", on="strategy")
        table = stacked(parts, "scenario")
        return table.assign(aic=table["scenario"].map(self.aic)) if self.aic else table

    @property
    def compared_states(self) -> pd.DataFrame:
        """The life-years, QALYs and cost in each state, by `scenario` and `strategy`."""
        return stacked({name: run.by_state for name, run in self.runs.items()}, "scenario")

    @property
    def compared_survival(self) -> pd.DataFrame:
        """Overall `survival` by `scenario`, `strategy` and `time`, in each scenario's own unit."""
        return stacked({name: run.survival for name, run in self.runs.items()}, "scenario")
