"""The tables of a multi-state analysis. Each is worked out when it is first asked for."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from microsim.errors import Problem
from microsim.estimation.aalen_johansen import aalen_johansen
from microsim.estimation.transitions.conversions import conversions, shares
from microsim.estimation.transitions.histories import Histories
from microsim.estimation.transitions.routes import Route, Settings


@dataclass(frozen=True, eq=False)
class TransitionTables:
    histories: Histories = field(repr=False)
    settings: Settings
    routes: tuple[Route, ...] = field(repr=False)
    """Empty if the method is one of the simple conversions."""
    warnings: tuple[Problem, ...] = field(repr=False)

    @cached_property
    def fits(self) -> pd.DataFrame:
        """Each transition's families by AIC. The scenario uses the one that is `chosen`."""
        return self._by_route(
            [
                route.comparison.ranking.assign(
                    chosen=route.comparison.ranking["family"] == route.family,
                    events=route.fit.events,
                )
                for route in self.routes
            ]
        )

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return self._by_route([route.comparison.estimates for route in self.routes])

    @cached_property
    def shares(self) -> pd.DataFrame:
        """By state and arm, where the moves that were seen led."""
        return shares(self.histories)

    @cached_property
    def conversions(self) -> pd.DataFrame:
        """By state and arm, the rate of leaving from a median, from survival, and from events."""
        return conversions(self.histories, self.settings.at)

    @cached_property
    def aalen_johansen(self) -> pd.DataFrame:
        """By arm, the observed share of patients in each state, at about ten round times."""
        step = float(f"{self.histories.stays['stop'].max() / 10:.1g}")
        tables = {
            arm: aalen_johansen(stays, step * np.arange(stays["stop"].max() // step + 1))
            for arm, stays in self.histories.arms()
        }
        return pd.concat(tables, names=["arm"]).reset_index(level=0).reset_index(drop=True)

    def _by_route(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        if not tables:
            return pd.DataFrame(columns=["from", "to", "family"])
        keys = [(route.origin, route.target or "") for route in self.routes]
        whole = pd.concat(tables, keys=keys, names=["from", "to"])
        return whole.reset_index(level=[0, 1]).reset_index(drop=True)
