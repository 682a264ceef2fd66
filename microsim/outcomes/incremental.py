"""Compare strategies: increments with paired errors, dominance and the efficient frontier."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from microsim.model import Model
from microsim.numeric import Floats, Numeric
from microsim.outcomes import TOTALS, Moments

ROUNDING = 1e-12
"""Relative differences below this come from the order of a sum."""


def weights(model: Model, strategy: str, **by_total: float) -> Floats:
    """The weights that give a weighted sum of one strategy's totals, from the `TOTALS` of all
    strategies laid end to end.

    Here and in all that uses it, `qalys` is the model's effect. Tables give it its own column.
    """
    matrix = np.zeros((len(model.arms), len(TOTALS)))
    matrix[model.strategies.index(strategy)] = [by_total.get(total, 0.0) for total in TOTALS]
    return matrix.ravel()


def with_se(name: str, mean_and_se: Iterable[Numeric]) -> dict[str, Numeric]:
    """The columns NAME and NAME_se, from a mean and its standard error."""
    return dict(zip((name, f"{name}_se"), mean_and_se, strict=True))


def means(model: Model, totals: Moments) -> pd.DataFrame:
    """Each strategy's mean totals and net monetary benefit (threshold x QALYs - cost), if any."""
    threshold = np.nan if model.threshold is None else model.threshold
    measures = {total: {total: 1.0} for total in TOTALS} | {"nmb": {"qalys": threshold, "cost": -1}}
    rows = []
    for strategy in model.strategies:
        row: dict[str, object] = {"strategy": strategy}
        for name, by_total in measures.items():
            row |= with_se(name, totals.contrast(weights(model, strategy, **by_total)))
        rows.append(row)
    return pd.DataFrame(rows).rename(columns=model.effect.renamed)


def frontier(outcomes: Mapping[str, tuple[float, float]]) -> dict[str, str]:
    """The status of each strategy from its (cost, effect), in order of cost.

    A strategy is dominated if another costs no more and does no less; of two equals, the first
    by name stays. It is extendedly dominated if a mix of two others dominates it.
    """
    status: dict[str, str] = {}
    efficient: list[str] = []
    # Differences in the last digits come from the order of a sum, and must not make an ICER.
    cost_slack, effect_slack = (
        ROUNDING * max((abs(pair[k]) for pair in outcomes.values()), default=0) for k in (0, 1)
    )

    def icer(a: str, b: str) -> float:
        return (outcomes[b][0] - outcomes[a][0]) / (outcomes[b][1] - outcomes[a][1])

    for name in sorted(outcomes, key=lambda name: (outcomes[name][0], -outcomes[name][1], name)):
        cost, effect = outcomes[name]
        if efficient and effect <= outcomes[efficient[-1]][1] + effect_slack:
            status[name] = "dominated"
            continue
        if efficient and cost <= outcomes[efficient[-1]][0] + cost_slack:
            status[efficient.pop()] = "dominated"
        while len(efficient) > 1 and icer(*efficient[-2:]) * (1 - ROUNDING) > icer(
            efficient[-1], name
        ):
            status[efficient.pop()] = "extendedly_dominated"
        efficient.append(name)
        status[name] = "frontier"
    return status


def outcomes(model: Model, totals: Moments) -> dict[str, tuple[float, float]]:
    """The mean (cost, QALYs) of each compared strategy."""
    rows = totals.mean.reshape(-1, len(TOTALS))[:, [TOTALS.index("cost"), TOTALS.index("qalys")]]
    by_name = dict(zip(model.strategies, map(tuple, rows.tolist()), strict=True))
    return {name: by_name[name] for name in model.compared}


def comparators(statuses: Mapping[str, str]) -> list[tuple[str, str]]:
    """Each strategy but the first, paired with the last before it that is on the frontier.
    `statuses` must be in order of cost, as `frontier` gives them."""
    pairs, comparator = list[tuple[str, str]](), None
    for name, status in statuses.items():
        pairs += [] if comparator is None else [(name, comparator)]
        comparator = name if status == "frontier" else comparator
    return pairs


def incremental(model: Model, totals: Moments) -> pd.DataFrame:
    """The fully incremental analysis: each strategy against the last on the frontier before it."""
    statuses = frontier(found := outcomes(model, totals))
    rows = [(name, status, *found[name]) for name, status in statuses.items()]
    table = pd.DataFrame(rows, columns=["strategy", "status", "cost", model.effect.column])
    table = table.merge(increments(model, totals, comparators(statuses)), how="left", on="strategy")
    table.loc[table["status"] != "frontier", ["icer", "icer_se"]] = np.nan
    first = ["strategy", "icer", "status", "icer_se"]
    return table[[*first, *table.columns.drop(first)]]


def comparisons(model: Model, totals: Moments) -> pd.DataFrame:
    """Every pair of compared strategies, the later listed against the earlier."""
    return increments(model, totals, [(b, a) for a, b in combinations(model.compared, 2)])


@np.errstate(divide="ignore", invalid="ignore")  # Where there is no ICER.
def increments(model: Model, totals: Moments, pairs: Sequence[tuple[str, str]]) -> pd.DataFrame:
    """For each (strategy, comparator), the differences and the ICER, with paired errors."""
    number = {name: index for index, name in enumerate(model.strategies)}
    b, a = np.array([(number[s], number[c]) for s, c in pairs], np.intp).reshape(-1, 2).T
    mean = totals.mean.reshape(len(number), len(TOTALS))
    blocks = totals.covariance_of_mean.reshape(*mean.shape, *mean.shape)
    covariance = (blocks[b, :, b] - blocks[b, :, a]) + (blocks[a, :, a] - blocks[a, :, b])

    def difference(**by_total: Numeric) -> tuple[Floats, Floats]:
        by_pair = np.array([np.broadcast_to(by_total.get(t, 0.0), len(a)) for t in TOTALS]).T
        variance = np.einsum("pi,pij,pj->p", by_pair, covariance, by_pair)
        return (by_pair * (mean[b] - mean[a])).sum(axis=1), np.sqrt(np.maximum(variance, 0))

    columns: dict[str, Numeric] = {}
    for total in TOTALS:
        columns |= with_se(f"incremental_{total}", difference(**{total: 1}))
    threshold = np.nan if model.threshold is None else model.threshold
    columns |= with_se("incremental_nmb", difference(qalys=threshold, cost=-1))
    cost, qalys = columns["incremental_cost"], columns["incremental_qalys"]
    distinct = abs(qalys) > ROUNDING * abs(mean[a, TOTALS.index("qalys")])
    icer = np.where((cost * qalys > 0) & distinct, cost / qalys, np.nan)  # Else one dominates.
    # The delta method: se(ICER) = se(cost - ICER x QALYs) / |QALYs|.
    columns |= with_se("icer", (icer, difference(cost=1, qalys=-icer)[1] / abs(qalys)))
    table = pd.DataFrame(list(pairs), columns=["strategy", "comparator"]).assign(**columns)
    return table.rename(columns=model.effect.renamed)


def ranges(model: Model, by_draw: Floats, pairs: Sequence[tuple[str, str]]) -> pd.DataFrame:
    """For each (strategy, comparator), the limits that hold 95% of its increments over draws, and
    the `probability` that its net benefit is the higher. `by_draw` has a row for each draw."""
    threshold = np.nan if model.threshold is None else model.threshold
    columns = dict[str, Numeric]()
    shaped = by_draw.reshape(len(by_draw), -1, len(TOTALS))
    b, a = ([model.strategies.index(pair[side]) for pair in pairs] for side in (0, 1))
    cost, qalys = ((shaped[:, b] - shaped[:, a])[..., TOTALS.index(t)] for t in ("cost", "qalys"))
    benefit = threshold * qalys - cost
    for name, gains in {"cost": cost, "qalys": qalys, "nmb": benefit}.items():
        stem = model.effect.renamed(f"incremental_{name}")
        limits = np.quantile(gains, [0.025, 0.975], axis=0)
        columns |= {f"{stem}_lower": limits[0], f"{stem}_upper": limits[1]}
    columns["probability"] = np.mean(np.heaviside(benefit, 0.5), axis=0)
    return pd.DataFrame(columns)
