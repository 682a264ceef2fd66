"""The shares of the next state, and the simple ways in which papers turn a stay into a rate."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from microsim.errors import Place, Problem
from microsim.estimation.kaplan_meier import kaplan_meier, median_survival, restricted_mean
from microsim.estimation.proportions import wilson_interval
from microsim.estimation.survival.sample import Sample
from microsim.estimation.transitions.histories import Histories, counts_of

CONVERSIONS = {
    "median": "DEALE: log 2 over the Kaplan-Meier median",
    "survival": "minus the log of Kaplan-Meier survival at one time, over that time",
    "rate": "events over person-time",
}


def shares(histories: Histories) -> pd.DataFrame:
    """Give each next state's share of the exits from a state, by arm, with a Wilson interval.

    An arm in which nobody left a state takes the figures of all arms together (`pooled`).
    """
    rows, everyone = [], histories.stays[histories.stays["to"].notna()]
    for origin, targets in histories.next_states.items():
        for arm, stays in histories.arms() if targets else ():
            own = stays[(stays["from"] == origin) & stays["to"].notna()]
            seen = counts_of(own if len(own) else everyone[everyone["from"] == origin], "to")
            for target in targets:
                count, n = seen.get(target, 0), seen.sum()
                limits = map(float, wilson_interval(count / n, n))
                rows.append((origin, target, arm, count, n, count / n, *limits, own.empty))
    columns = ["from", "to", "arm", "moves", "n", "share", "lower", "upper", "pooled"]
    return pd.DataFrame(rows, columns=columns)


def biased_shares(histories: Histories) -> list[Problem]:
    """Warn of each state whose shares censoring has moved by more than 5 percentage points.

    Censoring hides late moves, so it matters if where patients go depends on when they leave
    (Kruskal-Wallis, p < 0.01). The share that allows for it is the cumulative incidence, with
    those who have not left by the end of follow-up divided as the last quarter of the moves were.
    """
    from scipy import stats

    warnings = []
    for state, targets in histories.next_states.items():
        if len(targets) < 2:
            continue
        stays, gaps = histories.sample(state, None, reset=True), []
        went = histories.stays["to"][histories.stays["from"] == state].to_numpy()
        times = [stays.time[went == target] for target in targets]
        if np.ptp(stays.time[stays.events]) == 0 or stats.kruskal(*times).pvalue >= 0.01:
            continue
        for index in range(len(stays.design.levels)):
            own = stays.design.strata == index
            order = np.lexsort((~stays.events[own], stays.time[own]))
            moved, to = stays.events[own][order], went[own][order]
            staying = np.cumprod(np.r_[1, 1 - moved / np.arange(len(moved), 0, -1)])
            for target in targets if moved.sum() >= 20 else ():
                seen = to[moved] == target
                allowed = -np.diff(staying)[moved][seen].sum()
                allowed += staying[-1] * seen[-len(seen) // 4 :].mean()
                gaps.append((allowed - seen.mean(), seen.mean(), allowed, target, index))
        if gaps and max(gaps)[0] > 0.05:
            _, share, allowed, target, index = max(gaps)
            arm = f" in {stays.design.levels[index]}" if stays.design.by else ""
            cause = (
                f"transitions from {state} to {target} come late, and censoring hides some: their "
                f"share{arm} is fitted as {share:.0%}, and is about {allowed:.0%} allowing for it"
            )
            remedy = "Fit a hazard for each transition: leave out --branch and --method."
            warnings.append(Problem(Place(histories.file), cause, remedy))
    return warnings


def conversions(histories: Histories, at: float) -> pd.DataFrame:
    """Give the constant rate of leaving each state, by arm and method, or NaN if there is none.

    The `survival` method reads the curve at time `at`.

    `restricted_mean` is the mean stay that the rate implies up to `follow_up`, to set beside the
    Kaplan-Meier curve's `observed_mean`.
    """
    rows = []
    for state, arm, sample, pooled in sojourns(histories):
        observed = partial(kaplan_meier, sample.time, sample.events, weights=sample.weights)
        curve, end, exposure = observed(), sample.time.max(), np.sum(sample.weight * sample.time)
        events, median = sample.weight[sample.events].sum(), median_survival(curve)[0]
        point = observed(np.array([at, np.nan_to_num(median)]))
        with np.errstate(all="ignore"):
            used = -np.log(point["survival"].to_numpy())
            # The relative error of the cumulative hazard, which a rate through that point shares.
            spread = point["survival_se"].to_numpy() / np.exp(-used) / used
        spread = np.where(np.isfinite(spread), spread, events**-0.5)
        readable = at <= end and 0 < used[0] < np.inf
        for method, time, rate, error in (
            ("median", median, np.log(2) / median, spread[1]),
            ("survival", at, used[0] / at if readable else np.nan, spread[0]),
            ("rate", exposure, events / exposure, events**-0.5),
        ):
            means = -np.expm1(-rate * end) / rate, restricted_mean(curve, end)[0]
            rows.append((state, arm, method, time, rate, rate * error, end, *means, pooled))
    columns = ["state", "arm", "method", "time", "rate", "rate_se", "follow_up"]
    return pd.DataFrame(rows, columns=[*columns, "restricted_mean", "observed_mean", "pooled"])


def sojourns(histories: Histories) -> Iterator[tuple[str, str, Sample, bool]]:
    """Give each state and arm, its times until any exit, and whether the arms were pooled.

    An arm in which nobody left the state gets the stays of all the arms.
    """
    for state in (state for state, targets in histories.next_states.items() if targets):
        everyone = histories.sample(state, None, reset=True)
        for index, arm in enumerate(everyone.design.levels):
            own = everyone.rows(everyone.design.strata == index)
            yield state, arm, own if own.events.any() else everyone, not own.events.any()
