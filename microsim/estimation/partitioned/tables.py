"""A partitioned model's fits, as tables."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from microsim.errors import Problem
from microsim.estimation.kaplan_meier import kaplan_meier
from microsim.estimation.partitioned.trial import Trial
from microsim.estimation.survival.comparison import FamilyFits
from microsim.numeric import Floats
from microsim.report.frames import stacked
from microsim.scenario.fit_file import Fit

_TIMES = 200


@dataclass(frozen=True, eq=False)
class PartitionedTables:
    trial: Trial = field(repr=False)
    """The rows that were fitted for each endpoint, and their source."""
    comparisons: dict[str, FamilyFits] = field(repr=False)
    """The fits of each endpoint: "ttd" if it was given, "pfs" and "os"."""
    time_unit: str
    """The unit of the data's times."""
    horizon: float
    """The scenario's time horizon, in `time_unit`."""
    warnings: tuple[Problem, ...] = field(repr=False)
    """What may have been misread or should be checked, each with its place, cause and remedy."""

    @property
    def chosen(self) -> dict[str, str]:
        """By endpoint, the family with the lowest AIC."""
        return {name: next(iter(each.fits)) for name, each in self.comparisons.items()}

    @property
    def fits(self) -> pd.DataFrame:
        """One row for each endpoint and family, as in `SurvivalFits.fits`.

        It adds endpoint, and `chosen`, which marks the family that the scenario uses.
        """
        table = self._stacked("ranking")
        return table.assign(chosen=table["family"] == table["endpoint"].map(self.chosen))

    @property
    def estimates(self) -> pd.DataFrame:
        """Each endpoint's estimates, as in `SurvivalFits.estimates` with endpoint added."""
        return self._stacked("estimates")

    @property
    def curves(self) -> pd.DataFrame:
        """The fitted curves up to the horizon: endpoint, family, arm, time and survival.

        Survival is the mean over the covariates of the arm's own patients.
        """
        times, tables = np.linspace(0, self.horizon, _TIMES + 1), []
        for name, comparison in self.comparisons.items():
            for family, fit in comparison.fits.items():
                for index, arm in enumerate(self.trial.design.levels):
                    keys = {"endpoint": name, "family": family, "arm": arm, "time": times}
                    survival = self._survival(name, fit, index, times)
                    tables.append(pd.DataFrame(keys | {"survival": survival}))
        return pd.concat(tables, ignore_index=True)

    @property
    def kaplan_meier(self) -> pd.DataFrame:
        """The observed curves: endpoint, arm, time, at_risk and survival."""
        tables = []
        for name, sample in self.trial.samples.items():
            for index, arm in enumerate(sample.design.levels):
                rows = sample.rows(sample.design.strata == index)
                curve = kaplan_meier(rows.time, rows.events).assign(endpoint=name, arm=arm)
                tables.append(curve[["endpoint", "arm", "time", "at_risk", "survival"]])
        return pd.concat(tables, ignore_index=True)

    def _stacked(self, table: str) -> pd.DataFrame:
        """Stack the endpoints' tables of this name, with a first column `endpoint`."""
        parts = {name: getattr(each, table) for name, each in self.comparisons.items()}
        return stacked(parts, "endpoint")

    @np.errstate(all="ignore")
    def _survival(self, endpoint: str, fit: Fit, arm: int, times: Floats) -> Floats:
        """Give mean fitted survival over one arm's patients at `times`, which start at 0."""
        design = self.trial.samples[endpoint].design
        design = design.rows(design.strata == arm)
        design = design if fit.by else design.shared()
        kinds, counts = np.unique(design.matrix, axis=0, return_counts=True)
        family = fit.at(arm if fit.by else 0, list(kinds.T))
        survival = family.survival(times[1:, None]) * counts
        return np.append(1.0, survival.sum(axis=1) / counts.sum())
