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
    """The patients' stays, as they were read."""
    settings: Settings
    """The unit of time, the clock, the method and the horizon of the fit."""
    routes: tuple[Route, ...] = field(repr=False)
    """Each transition with its fits. Empty if `method` gave constant rates."""
    warnings: tuple[Problem, ...] = field(repr=False)
    """What may have been misread or should be checked, each with its place, cause and remedy."""

    @cached_property
    def fits(self) -> pd.DataFrame:
        """One row for each transition and family, as in `SurvivalFits.fits`.

        It adds from, to, events, and `chosen`, which marks the family that the scenario uses.
        """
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
        """Each transition's estimates, as in `SurvivalFits.estimates` with from and to added."""
        return self._by_route([route.comparison.estimates for route in self.routes])

    @cached_property
    def shares(self) -> pd.DataFrame:
        """Where patients went on leaving each state, with one row for each transition and arm.

        `share` is `moves` out of the `n` who left the state, and lower and upper are its 95% Wilson
        limits. `pooled` marks an arm in which nobody left, which takes all arms' figures.
        """
        return shares(self.histories)

    @cached_property
    def conversions(self) -> pd.DataFrame:
        """The constant rate of leaving each state, with one row for each state, arm and method.

        `rate` and `rate_se` are per unit of time, and `time` is the median, the time at which
        survival was read, or the person-time. `restricted_mean` is the mean stay up to `follow_up`
        at that rate, and `observed_mean` is the Kaplan-Meier curve's.
        """
        return conversions(self.histories, self.settings.at)

    @cached_property
    def aalen_johansen(self) -> pd.DataFrame:
        """The observed share of each arm in each state (Aalen-Johansen), at about ten times.

        The columns are arm, time, state, probability, se (by the infinitesimal jackknife), and
        lower and upper (95% limits).
        """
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
