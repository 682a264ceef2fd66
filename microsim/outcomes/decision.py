"""Which strategy is best, and the one rule for whether a difference is in doubt.

A difference is in doubt if Monte Carlo error could explain it, or if an event too rare to have been
simulated could reverse it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import pandas as pd

from microsim.model import Model
from microsim.model.differences import Values, longest_years
from microsim.numeric import t95
from microsim.outcomes.incremental import ROUNDING, frontier, incremental, outcomes, weights
from microsim.outcomes.moments import Moments

FEW_EVENTS = 10
"""A standard error that rests on fewer events than this is often much too small."""
UNSEEN = 3.0
"""A kind of patient who is absent from n may still be 3 in n of all (95% limit: rule of three)."""
_NO_SHARE = 1e-9
"""A smaller share of a mix comes only from rounding."""


@dataclass(frozen=True)
class Difference:
    """A mean difference between strategies, with all that bears on its Monte Carlo error."""

    mean: float
    se: float
    degrees_of_freedom: float
    """One less than the independent units behind `se`: patients, replications or draws."""
    unseen: float
    """How far the mean could be moved by patients too rare to have been simulated, whom `se` cannot
    reflect. It is 3 x stake / patients, in the units of the mean."""
    rounding: float = 0.0
    """The size below which a difference comes only from the order of a sum."""

    @property
    def sampling(self) -> float:
        """The half-width of Student's 95% interval. NaN for a single unit."""
        return t95(self.degrees_of_freedom) * self.se if self.se else 0.0

    @property
    def margin(self) -> float:
        """The half-width of a 95% interval that also allows for patients too rare to have been
        simulated, which is sqrt(sampling^2 + unseen^2).

        With k rare events seen, this is close to the upper Poisson limit, for any k from 0.
        """
        return math.hypot(self.sampling, self.unseen)

    @property
    def in_doubt(self) -> bool:
        """Whether its sign is uncertain, because the mean is within `margin` of 0 or that is
        unknown.

        The reason may be Monte Carlo error, or only an event too rare to have been simulated.
        `only_unseen` tells which.
        """
        return not abs(self.mean) + self.rounding >= self.margin

    @property
    def only_unseen(self) -> bool:
        """Whether it is clear of its `sampling` error, and in doubt only because of `unseen`."""
        return self.in_doubt and abs(self.mean) > self.sampling + self.rounding

    @property
    def is_tie(self) -> bool:
        """Whether it is 0 but for rounding, and more patients would not change that."""
        return abs(self.mean) <= self.rounding and not self.in_doubt


@dataclass(frozen=True, eq=False)
class Decision:
    """What the compared strategies' totals support. Nothing here depends on their order."""

    model: Model
    totals: Moments
    """The strategies' totals. Its `count` of independent units gives the degrees of freedom."""
    patients: float
    """The number of patients simulated in each strategy. It is infinite for expected values."""

    def difference(
        self, strategy: str, comparator: str | Mapping[str, float], **by_total: float
    ) -> Difference:
        """The strategy's weighted sum of totals, less the comparator's.

        `by_total` gives a weight to any of `TOTALS`, as in `qalys=20_000, cost=-1`. The comparator
        may be a mix, given as each strategy's share.
        """
        mix = {comparator: 1.0} if isinstance(comparator, str) else comparator
        own = weights(self.model, strategy, **by_total)
        others = sum(share * weights(self.model, name, **by_total) for name, share in mix.items())
        mean, se = self.totals.contrast(own - others)
        stake = max(self.stake(strategy, name, by_total) for name in mix)
        rounding = ROUNDING * float(abs(own * self.totals.mean).sum())
        unseen = UNSEEN * stake / self.patients
        return Difference(mean, se, self.totals.count - 1, unseen, rounding)

    def gain(self, strategy: str, comparator: str) -> Difference:
        """The strategy's gain over the comparator in net monetary benefit, at the model's
        threshold."""
        return self.difference(strategy, comparator, qalys=self.model.threshold or 0.0, cost=-1)

    @cached_property
    def statuses(self) -> dict[str, str]:
        """Each compared strategy's place on or off the frontier, in order of cost."""
        return frontier(self._outcomes)

    @cached_property
    def efficient(self) -> list[str]:
        """The strategies on the frontier, in order of cost."""
        return [name for name, status in self.statuses.items() if status == "frontier"]

    @cached_property
    def ranking(self) -> list[str]:
        """The strategies by net benefit, from the best, which is on the frontier. Empty with no
        threshold."""
        if (threshold := self.model.threshold) is None or not self.statuses:
            return []
        benefit = {name: threshold * q - c for name, (c, q) in self._outcomes.items()}
        best = max(self.efficient, key=benefit.__getitem__)
        return sorted(self.statuses, key=lambda name: (name != best, -benefit[name]))

    @cached_property
    def leads(self) -> dict[str, Difference]:
        """The best strategy's gain over each of the others, the closest first."""
        return {name: self.gain(self.ranking[0], name) for name in self.ranking[1:]}

    @property
    def rivals(self) -> list[str]:
        """The strategies over which the best one's lead is `in_doubt`."""
        return [name for name, lead in self.leads.items() if lead.in_doubt]

    @property
    def ties(self) -> list[str]:
        """The strategies whose net benefit equals that of the best."""
        return [name for name, lead in self.leads.items() if lead.is_tie]

    def steps(self, strategy: str, comparator: str) -> tuple[Difference, Difference]:
        """The strategy's differences from the comparator in effect, and then in cost."""
        return (
            self.difference(strategy, comparator, qalys=1),
            self.difference(strategy, comparator, cost=1),
        )

    def against_mix(self, strategy: str) -> list[Difference]:
        """The strategy's cost, less that of the cheapest mix of others that gives as much health.

        That is above 0 if it is extendedly dominated, and below 0 if it is on the frontier. The
        list is empty if its effect is outside the range of the others' frontier.
        """
        others = {name: pair for name, pair in self._outcomes.items() if name != strategy}
        efficient = [name for name, status in frontier(others).items() if status == "frontier"]
        qalys = self._outcomes[strategy][1]
        for below, above in pairwise(efficient):
            (cost_0, qalys_0), (cost_1, qalys_1) = others[below], others[above]
            if qalys_0 < qalys <= qalys_1:
                share, icer = (x / (qalys_1 - qalys_0) for x in (qalys - qalys_0, cost_1 - cost_0))
                # Whatever has no part in the mix must add no stake, as beside a strategy's twin.
                mix = {n: s for n, s in ((below, 1 - share), (above, share)) if s > _NO_SHARE}
                return [self.difference(strategy, mix, cost=1, qalys=-icer)]
        return []

    def support(self, strategy: str) -> list[Difference]:
        """The differences on which a strategy's status, and any ICER of it, rest."""
        efficient, status = self.efficient, self.statuses[strategy]
        cost, qalys = self._outcomes[strategy]
        if status == "frontier":
            place = efficient.index(strategy)
            steps = self.steps(strategy, efficient[place - 1]) if place else ()
            return [*steps, *self.against_mix(strategy)]
        if status == "extendedly_dominated":
            return self.against_mix(strategy)
        found = []
        for other in self.statuses:  # Any one that surely dominates it will do.
            their_cost, their_qalys = self._outcomes[other]
            cheaper = their_cost <= cost + ROUNDING * abs(cost)
            if other != strategy and cheaper and their_qalys >= qalys - ROUNDING * abs(qalys):
                found.append(list(self.steps(strategy, other)))
                if not any(step.in_doubt for step in found[-1]):
                    return found[-1]
        return found[0] if found else []

    @cached_property
    def doubts(self) -> dict[str, list[Difference]]:
        """For each strategy whose status or ICER is in doubt, the differences that make it so."""
        found = {name: [d for d in self.support(name) if d.in_doubt] for name in self.statuses}
        return {name: differences for name, differences in found.items() if differences}

    def table(self) -> pd.DataFrame:
        """The incremental analysis. `in_doubt` marks a status or an ICER that could be changed by
        Monte Carlo error, or by an event too rare to have been simulated."""
        table = incremental(self.model, self.totals)
        return table.assign(in_doubt=table["strategy"].isin(list(self.doubts)))

    @cached_property
    def _outcomes(self) -> dict[str, tuple[float, float]]:
        return outcomes(self.model, self.totals)

    @cached_property
    def _values(self) -> dict[str, Values]:
        return {name: Values(self.model, name) for name in self.model.compared}

    def stake(self, first: str, second: str, by_total: Mapping[str, float]) -> float:
        """The most by which one patient's weighted sum of totals could plausibly differ between two
        strategies. It is 0 for expected values, which leave nobody out."""
        if math.isinf(self.patients):
            return 0.0
        gaps = self._values[first].largest_gaps(self._values[second])
        if not self.model.effect.is_qalys:  # Only other histories or outcomes change it.
            gaps["qalys"] = gaps["life_years"]
        return sum(
            abs(weight) * min(gaps[total], max(self._whole[s][total] for s in (first, second)))
            for total, weight in by_total.items()
        )

    @cached_property
    def _whole(self) -> dict[str, dict[str, float]]:
        """For each strategy and total, the most that one patient has to lose.

        For health that is at least a life in full health to the horizon. For cost it is the larger
        of the mean cost and the largest lump sum.
        """
        model = self.model
        healthy = longest_years(model, model.common.effect_discount)
        if outcome := model.scenario.outcomes.get(model.scenario.effect or ""):
            healthy = 1.0 if outcome.per_year is None else healthy  # One event, or a whole life.
        return {
            name: {
                "life_years": longest_years(model),
                "qalys": max(healthy, abs(qalys), self._values[name].largest_lump_sums["qalys"]),
                "cost": max(abs(cost), self._values[name].largest_lump_sums["cost"]),
            }
            for name, (cost, qalys) in self._outcomes.items()
        }
