"""A cohort with longer follow-up, whose hazard lends its shape to a trial's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from microsim.errors import Problem
from microsim.estimation.survival.design import Design
from microsim.estimation.survival.observed import Group, groups_of
from microsim.estimation.survival.sample import Sample
from microsim.estimation.weights import RowWeights
from microsim.numeric import Z95, Floats
from microsim.tables.doubts import as_warnings

_MOST_PERIODS, _EVENTS_A_PERIOD, _ENOUGH_AT_RISK = 4, 10, 10
_FAR_APART = 5.0
"""A hazard ratio beyond this, either way, suggests another unit of time or disease."""
_OVERLAP = ["group", "start", "stop", "ratio", "lower", "upper", "p_same_shape"]


@dataclass(frozen=True, eq=False)
class External:
    """Holds an external cohort, of whose hazard the trial's is taken to be a constant multiple."""

    files: tuple[str, ...]
    """It names the cohort's file, and then any file of numbers at risk."""
    source: str
    n: int
    rows: Sample
    """They have the trial's covariates and one stratum. A published table's are weighted."""
    grouped: bool
    """It is true of a published table, which says nothing of the times between its own."""
    log_ratio: tuple[float, float] | None
    """It is the stated log hazard ratio of the trial to this cohort, and its standard error.

    It is None if the ratio is to be estimated.
    """
    assumed: tuple[str, ...] = ()
    """It lists, as NAME=VALUE, the value taken for each trial covariate that the file lacks."""
    own_unit: str | None = None
    """It is the unit of the file's times, if known. `rows` are in the trial's unit."""

    @property
    def events(self) -> float:
        return float(self.rows.patients[self.rows.events].sum())

    @property
    def start(self) -> float:
        return float(self.rows.entry.min())

    @cached_property
    def group(self) -> Group:
        """Give the cohort as one group with no covariates, for its observed curve and hazard."""
        rows, design = self.rows, Design.empty(len(self.rows))
        if self.grouped:  # With each event at its interval's end, Kaplan-Meier gives the table.
            ends = np.where(rows.events, rows.upper, rows.time)
            return Group("external", replace(rows, time=ends, design=design), self.start)
        return replace(groups_of(replace(rows, design=design))[0], name="external")

    def hazard(self) -> tuple[Floats, Floats]:
        """Give the edges of some bands of time, and the observed hazard within each."""
        if not self.grouped:
            return self.group.hazard()
        edges = np.append(self.start, self.group.curve["time"])
        rises = _rises(self.group, edges)[0]
        return edges, np.where(np.isfinite(rises), rises, np.nan) / np.diff(edges)

    def pooled_with(self, trial: Sample) -> Sample:
        """Join both cohorts' times, without covariates, for placing knots and cuts."""
        both = (trial, self.rows)
        entry, time, upper, counts = (
            np.concatenate([getattr(rows, name) for rows in both])
            for name in ("entry", "time", "upper", "patients")
        )
        return Sample(entry, time, upper, Design.empty(len(time)), None, RowWeights(counts))


def overlap(groups: list[Group], external: External) -> pd.DataFrame:
    """Give each group's hazard ratio to the external cohort, in periods when both were followed.

    No family is assumed: it is the ratio of the rises in -log S, with Greenwood's errors.
    `p_same_shape` is from Cochran's test that a group's ratios are all the same.
    """
    rows = []
    for group in groups:
        edges = _periods(group, external)
        rises, variances = np.swapaxes([_rises(g, edges) for g in (group, external.group)], 0, 1)
        with np.errstate(all="ignore"):
            logs, variance = np.log(rises[0] / rises[1]), (variances / rises**2).sum(axis=0)
        known = np.isfinite(logs) & (variance > 0)
        logs, variance, p = logs[known], variance[known], np.nan
        if len(logs) > 1:
            spread = np.sum((logs - np.average(logs, weights=1 / variance)) ** 2 / variance)
            p = special.chdtrc(len(logs) - 1, spread)
        spans = [span for span, kept in zip(pairwise(edges), known, strict=True) if kept]
        for span, value, se in zip(spans, logs, np.sqrt(variance), strict=True):
            rows.append((group.name, *span, *np.exp(value + Z95 * se * np.array([0, -1, 1])), p))
    return pd.DataFrame(rows, columns=_OVERLAP)


def mismatches(groups: list[Group], external: External) -> list[Problem]:
    """Warn of external evidence that does not suit the trial, judged by the observed curves."""
    found = []
    if external.group.end <= (end := max(group.end for group in groups)):
        cause = (
            f"its follow-up ends at {_time(external.group.end)}, and the trial's at {_time(end)}, "
            "so it says nothing of later times"
        )
        remedy = "If it is in another unit, give --external-time-unit."
        found.append((cause, "Seek a longer-followed cohort." if external.own_unit else remedy))
    if external.grouped and not external.log_ratio and external.group.curve["time"].min() > end:
        cause = "its first figure is after the trial ends, so each family's shape decides the ratio"
        found.append((cause, "Add earlier figures, or state the ratio with --external-ratio."))
    for name, rows in overlap(groups, external).groupby("group", sort=False):
        whose = "the trial" if name == "all" else name
        logs = np.log(rows[["ratio", "lower", "upper"]])
        precision = (2 * Z95 / (logs["upper"] - logs["lower"])) ** 2
        mean = np.average(logs["ratio"], weights=precision)
        if rows["p_same_shape"].iloc[0] < 0.05 / len(groups):
            steps = ", ".join(f"{r.ratio:.2g} to time {_time(r.stop)}" for r in rows.itertuples())
            cause = (
                f"the hazards of {whose} and this cohort differ in shape: their ratio is {steps}"
            )
            remedy = (
                "The fits take one ratio to hold for ever. If they differ only early on, "
                "give --external-from; otherwise seek a more similar cohort."
            )
            found.append((cause, remedy))
        if external.log_ratio is None:
            if abs(mean) > np.log(_FAR_APART):
                cause = f"the hazard of {whose} is {np.exp(mean):.2g} times this cohort's"
                found.append((cause, "Check its unit of time (--external-time-unit) and endpoint."))
        elif not external.rows.design.terms:  # With covariates it takes a fit to judge the ratio.
            found += contradiction(external, whose, mean, precision.sum() ** -0.5)
    return as_warnings(external.files[0], found)


def contradiction(external: External, whose: str, found: float, se: float) -> list[tuple[str, str]]:
    """Give a cause and remedy if the log ratio `found` rules out the stated one.

    It does if they differ by over 1.96 times their combined standard error.
    """
    assert external.log_ratio
    stated, error = external.log_ratio
    if abs(found - stated) <= Z95 * np.hypot(se, error):
        return []
    cause = (
        f"while both are followed, the hazard of {whose} is {np.exp(found):.2g} times this "
        f"cohort's, and not the stated {np.exp(stated):.2g}"
    )
    if external.rows.design.terms:
        cause += ". That is adjusted for the covariates, whose effects a wrong ratio distorts"
    return [(cause, "Leave out --external-ratio to estimate it.")]


def _time(time: float) -> str:
    return f"{float(f'{time:.4g}'):,g}"


def _periods(group: Group, external: External) -> Floats:
    """Give the edges of up to four periods in which both cohorts have enough at risk.

    The periods share the events of the cohort that has fewer about equally.
    """
    both = (group, external.group)
    start = max(g.origin for g in both)
    stop = min(g.curve["time"][g.curve["at_risk"] >= _enough(g)].max() for g in both)
    events = [_events_within(g.followed, start, stop) for g in both]
    times, counts = min(events, key=lambda pair: pair[1].sum())
    if not len(times):
        return np.empty(0)
    count = int(np.clip(counts.sum() // _EVENTS_A_PERIOD, 1, _MOST_PERIODS))
    inner = times[np.searchsorted(np.cumsum(counts), np.arange(1, count) / count * counts.sum())]
    edges = np.array([start, *inner, stop])
    if external.grouped:
        own = np.append(external.start, external.group.curve["time"])
        if len(own := own[(own >= start) & (own <= stop)]) < 2:
            return np.empty(0)
        edges = own[np.abs(own - edges[:, None]).argmin(axis=1)]
    return np.unique(edges)


def _enough(group: Group) -> float:
    """Give the weight of ten patients, or the group's largest number at risk if that is less."""
    weights = group.sample.weights
    least = _ENOUGH_AT_RISK * (weights.per_patient if weights else 1)
    return float(min(least, group.curve["at_risk"].max()))


def _events_within(rows: Sample, start: float, stop: float) -> tuple[Floats, Floats]:
    """Give the sorted times and the weights of the events after `start` and up to `stop`."""
    chosen = np.flatnonzero((rows.upper > start) & (rows.upper <= stop))
    chosen = chosen[np.argsort(rows.upper[chosen])]
    return rows.upper[chosen], rows.weight[chosen]


def _rises(group: Group, edges: Floats) -> tuple[Floats, Floats]:
    """Give the rise in the cumulative hazard, -log S, between each two edges, and its variance."""
    survival, se = group.at(edges)
    times, counts = _events_within(group.followed, -np.inf, np.inf)
    events = np.diff(np.append(0, np.cumsum(counts))[np.searchsorted(times, edges, "right")])
    with np.errstate(all="ignore"):
        rises, variances = -np.diff(np.log(survival)), np.diff((se / survival) ** 2)
        # Turnbull's curve has no errors, so there the events are taken to be Poisson.
        return rises, np.where(variances > 0, variances, rises**2 / events)
