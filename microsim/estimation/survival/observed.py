"""What the data show with no family assumed: a curve for each group, and its hazard."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from microsim.estimation.kaplan_meier import RiskSets, at_risk, kaplan_meier, restricted_mean
from microsim.estimation.survival.design import level_codes
from microsim.estimation.survival.sample import Sample
from microsim.estimation.weights import RowWeights
from microsim.model.observed import enough_at_risk
from microsim.numeric import SAME_TIME, Floats, Indices, Numeric, with_ties

_MOST_GROUPS = 8


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    sample: Sample
    origin: float
    """Curves are conditional on being event-free at this time."""

    @cached_property
    def followed(self) -> Sample:
        """Give the rows that are still followed after the origin, as if they entered no earlier."""
        return self.sample.after(self.origin)

    @cached_property
    def curve(self) -> pd.DataFrame:
        """Give the Kaplan-Meier curve, or Turnbull's if some events lie only in an interval."""
        rows = self.followed
        if rows.intervals.any():
            return turnbull(rows)
        return kaplan_meier(rows.time, rows.events, entry=rows.entry, weights=rows.weights)

    @property
    def end(self) -> float:
        """Give the last time of an event or of censoring."""
        return float(np.where(self.sample.events, self.sample.upper, self.sample.time).max())

    def at_risk(self, times: Floats) -> Numeric:
        """Count the patients at risk at `times`, ignoring matching or propensity weights."""
        rows = self.sample
        return at_risk(rows.time, times, rows.entry, RowWeights(rows.patients))

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """Give the observed survival at `times`, and its standard error."""
        curve = self.curve
        passed = np.searchsorted(curve["time"] * SAME_TIME, times, "right")
        survival, se = np.append(1.0, curve["survival"]), np.append(0.0, curve["survival_se"])
        return survival.take(passed), se.take(passed)

    def restricted_mean(self, until: float) -> tuple[float, float]:
        """Give the area under the curve from the origin to `until`, and its standard error."""
        rows = self.followed
        sets = RiskSets(rows.time, rows.events, rows.entry, rows.weights)
        return restricted_mean(self.curve, until, self.origin, sets)

    def hazard(self) -> tuple[Floats, Floats]:
        """Give the edges of bands with about equal numbers of events, and the hazard in each."""
        rows = self.followed
        times = rows.upper[rows.events]
        if not len(times):
            return np.array([self.origin, self.end]), np.zeros(1)
        order, weight = np.argsort(times), rows.weight
        times, events = times[order], np.cumsum(weight[rows.events][order])
        shares = np.linspace(0, 1, int(np.clip(np.sqrt(events[-1]) / 1.2, 1, 20)) + 1)[1:-1]
        inner = times[np.searchsorted(events, np.floor(shares * (events[-1] - 1)), "right")]
        edges = np.unique(with_ties(np.array([self.origin, *inner, self.end])))
        if rows.intervals.any():
            passed = np.searchsorted(self.curve["time"], edges, "right")
            with np.errstate(all="ignore"):
                rises = -np.diff(np.log(np.append(1.0, self.curve["survival"])[passed]))
            return edges, np.where(rises < 10, rises / np.diff(edges), np.nan)
        exposure = [
            np.sum(weight * (np.clip(e, rows.entry, rows.time) - rows.entry)) for e in edges
        ]
        seen = np.append(0, events)[np.searchsorted(times * SAME_TIME, edges, "right")]
        with np.errstate(all="ignore"):
            return edges, np.diff(seen) / np.diff(exposure)


def groups_of(sample: Sample) -> list[Group]:
    """Split a sample by its `grouping`, from a common origin at which enough are at risk."""
    names, codes = grouping(sample)
    parts = [sample.rows(codes == k) for k in range(len(names))]
    origin = max(enough_at_risk(part.entry, part.time, part.patients) for part in parts)
    if any(part.time.max() <= origin for part in parts):
        origin = min(float(part.entry.min()) for part in parts)
    return [Group(name, part, origin) for name, part in zip(names, parts, strict=True)]


def grouping(sample: Sample) -> tuple[list[str], Indices]:
    """Give the groups' names, and each row's position among them.

    Rows are grouped by `by`, or else by the first covariate that has two values or is a category of
    few levels.
    """
    design = sample.design.shared()
    for covariate in design.covariates:
        columns = design.values_of(covariate.name)
        if covariate.levels:
            levels, codes = covariate.levels, level_codes(columns)
            wanted = len(levels) <= _MOST_GROUPS or covariate == sample.design.by
        else:
            values, codes = np.unique(columns[:, 0], return_inverse=True)
            levels, wanted = [f"{value:g}" for value in values[:2]], len(values) == 2
        if wanted:
            return [f"{covariate.name}={level}" for level in levels], codes
    return ["all"], np.zeros(len(sample), np.intp)


def turnbull(sample: Sample) -> pd.DataFrame:
    """Give Turnbull's self-consistent curve (J R Stat Soc B 1976;38:290).

    It steps at the ends of intervals, and has the columns of `kaplan_meier`, with NaN for errors.
    """
    entry, time, upper = np.split(
        with_ties(np.concatenate([sample.entry, sample.time, sample.upper])), 3
    )
    sample = replace(sample, entry=entry, time=time, upper=upper)
    points = np.append(np.unique(sample.upper[sample.events]), np.inf)
    exact = sample.upper == sample.time
    first = np.searchsorted(points, sample.time, "right") - exact
    last = np.searchsorted(points, sample.upper) + 1
    entered = np.searchsorted(points, sample.entry, "right")
    (first, last, entered), kind = np.unique([first, last, entered], axis=1, return_inverse=True)
    weight = np.bincount(kind.ravel(), sample.weight)
    size, mass = len(points) + 1, np.full(len(points), 1 / len(points))
    for _ in range(5000):
        beyond = np.append(np.cumsum(mass[::-1])[::-1], 0)
        seen, unseen = weight / (beyond[first] - beyond[last]), weight / beyond[entered]
        # Each row is shared among the points it allows, and stands for others who never entered.
        starts = np.bincount(first, seen, size) - np.bincount(last, seen, size)
        starts -= np.bincount(entered, unseen, size)
        updated = mass * np.maximum(np.cumsum(starts)[:-1] + unseen.sum(), 0)
        mass, before = updated / updated.sum(), mass
        if np.abs(mass - before).max() < 1e-9:
            break
    times = np.unique([*points[:-1], sample.time.max()])
    survival = np.cumsum(mass[::-1])[::-1][np.searchsorted(points, times, "right")]
    table = {"time": times, "at_risk": at_risk(sample.time, times, sample.entry, sample.weights)}
    unknown = dict.fromkeys(["survival_se", "lower", "upper"], np.nan)
    return pd.DataFrame(
        table | {"events": np.nan, "censored": np.nan, "survival": survival} | unknown
    )
