"""The tables of a multi-state analysis. Each is worked out when it is first asked for."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from microsim.errors import Problem
from microsim.estimation.aalen_johansen import aalen_johansen
from microsim.estimation.propensity import BALANCE
from microsim.estimation.transitions.conversions import conversions, shares
from microsim.estimation.transitions.frailty import Frailty
from microsim.estimation.transitions.histories import Histories
from microsim.estimation.transitions.routes import Route, Settings
from microsim.report.frames import stacked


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
    frailty: Frailty | None = None
    """The frailty, if one was asked for: its `variance`, its `powers` by transition, and the test
    of it, as `likelihood_ratio` and `p_value`."""
    held_out: Histories | None = field(default=None, repr=False)
    """The stays of the patients who were held out, if any were."""

    @cached_property
    def fits(self) -> pd.DataFrame:
        """One row for each transition and family, as in `SurvivalFits.fits`.

        It adds from, to, events, and `chosen`, which marks the family that the scenario uses. For
        transitions that share a frailty, the log-likelihood, AIC and BIC are of all of them
        together, with the others in their chosen families.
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
        """Each transition's estimates, as in `SurvivalFits.estimates` with from and to added.

        Where patients have several stays in a state, `clustered_se`, `clustered_lower` and
        `clustered_upper` allow for that. A transition with a frailty lists only its chosen family,
        for a patient whose frailty is 1. The first has a row for the `frailty variance`, and any
        other may have one for its `frailty power`.
        """
        return self._by_route([self.estimates_of(route) for route in self.routes])

    def estimates_of(self, route: Route) -> pd.DataFrame:
        """Internal: one transition's rows of `estimates`."""
        table = route.comparison.estimates
        if route.fit.frailty:
            table = table[table["family"] == route.family]
        if not (row := self.frailty and self.frailty.estimates().get(route.name)):
            return table
        columns = ["parameter", "estimate", "se", "lower", "upper", "meaning"]
        added = pd.DataFrame([row], columns=columns).assign(family=route.family, group="all")
        return pd.concat([table, added], ignore_index=True)

    @property
    def balance(self) -> pd.DataFrame:
        """With `propensity`, a row for each `covariate` and `arm`. Otherwise it is empty.

        It has the arm's `mean` and `weighted_mean`. `difference` and `weighted_difference` are from
        the first arm's, in standard deviations within the arms. Under 0.1 is usually thought small.
        """
        propensity = self.histories.propensity
        return propensity.balance if propensity else pd.DataFrame(columns=BALANCE)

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
        return stacked(tables, "arm")

    def _by_route(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """Stack a table for each transition, with the first columns `from` and `to`."""
        if not tables:
            return pd.DataFrame(columns=["from", "to", "family"])
        keys = [(route.origin, route.target or "") for route in self.routes]
        whole = pd.concat(tables, keys=keys, names=["from", "to"])
        return whole.reset_index(level=[0, 1]).reset_index(drop=True)
