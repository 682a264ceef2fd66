"""Compare strategies: increments with paired errors, dominance and the efficient frontier."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from microsim.model import Model
from microsim.numeric import Floats, Numeric
from microsim.outcomes import TOTALS, Moments

_INCREMENTS = [f"incremental_{name}{se}" for name in (*TOTALS, "nmb") for se in ("", "_se")]
_ROUNDING = 1e-12


def weights(model: Model, strategy: str, **by_total: float) -> Floats:
    """Weights on the tally's quantities that pick out one strategy's totals."""
    matrix = np.zeros((len(model.arms), len(TOTALS)))
    matrix[model.strategies.index(strategy)] = [by_total.get(total, 0.0) for total in TOTALS]
    return matrix.ravel()


def with_se(name: str, mean_and_se: Iterable[Numeric]) -> dict[str, Numeric]:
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
    return pd.DataFrame(rows)


def frontier(outcomes: Mapping[str, tuple[float, float]]) -> dict[str, str]:
    """The status of each strategy from its (cost, effect), in order of cost.

    A strategy is dominated if another costs no more and does no less; of two equals, the first
    listed stays. It is extendedly dominated if a mix of two others dominates it.
    """
    status: dict[str, str] = {}
    efficient: list[str] = []
    # Differences in the last digits come from the order of a sum, and must not make an ICER.
    cost_slack, effect_slack = (
        _ROUNDING * max((abs(pair[k]) for pair in outcomes.values()), default=0) for k in (0, 1)
    )

    def icer(a: str, b: str) -> float:
        return (outcomes[b][0] - outcomes[a][0]) / (outcomes[b][1] - outcomes[a][1])

    for name in sorted(outcomes, key=lambda name: (outcomes[name][0], -outcomes[name][1])):
        cost, effect = outcomes[name]
        if efficient and effect <= outcomes[efficient[-1]][1] + effect_slack:
            status[name] = "dominated"
            continue
        if efficient and cost <= outcomes[efficient[-1]][0] + cost_slack:
            status[efficient.pop()] = "dominated"
        while len(efficient) > 1 and icer(*efficient[-2:]) * (1 - _ROUNDING) > icer(
            efficient[-1], name
        ):
            status[efficient.pop()] = "extendedly_dominated"
        efficient.append(name)
        status[name] = "frontier"
    return status


def incremental(model: Model, totals: Moments) -> pd.DataFrame:
    """In order of cost, each strategy against the last one on the frontier before it."""
    outcomes = {
        name: (
            totals.contrast(weights(model, name, cost=1))[0],
            totals.contrast(weights(model, name, qalys=1))[0],
        )
        for name in model.compared
    }
    rows, comparator = [], None
    for name, status in frontier(outcomes).items():
        cost, qalys = outcomes[name]
        row = {"strategy": name, "status": status, "cost": cost, "qalys": qalys}
        if comparator is not None:
            row |= _compare(model, totals, name, comparator)
        if status == "frontier":
            comparator = name
        else:
            row |= {"icer": np.nan, "icer_se": np.nan}
        rows.append(row)
    columns = ["strategy", "icer", "status", "icer_se", "cost", "qalys", "comparator", *_INCREMENTS]
    return pd.DataFrame(rows, columns=columns)


def comparisons(model: Model, totals: Moments) -> pd.DataFrame:
    """Every pair of compared strategies, the later listed against the earlier."""
    rows = [
        {"strategy": b} | _compare(model, totals, b, a) for a, b in combinations(model.compared, 2)
    ]
    return pd.DataFrame(rows, columns=["strategy", "comparator", *_INCREMENTS, "icer", "icer_se"])


def _compare(model: Model, totals: Moments, strategy: str, comparator: str) -> dict[str, object]:
    def difference(**by_total: float) -> tuple[float, float]:
        return totals.contrast(
            weights(model, strategy, **by_total) - weights(model, comparator, **by_total)
        )

    row: dict[str, object] = {"comparator": comparator}
    for total in TOTALS:
        row |= with_se(f"incremental_{total}", difference(**{total: 1}))
    if model.threshold is not None:
        row |= with_se("incremental_nmb", difference(qalys=model.threshold, cost=-1))
    cost, qalys = difference(cost=1)[0], difference(qalys=1)[0]
    level = abs(totals.contrast(weights(model, comparator, qalys=1))[0])
    if cost * qalys > 0 and abs(qalys) > _ROUNDING * level:  # Otherwise one dominates: no ratio.
        # The delta method: se(ICER) = se(cost - ICER x QALYs) / |QALYs|.
        row |= with_se(
            "icer", (cost / qalys, difference(cost=1, qalys=-cost / qalys)[1] / abs(qalys))
        )
    return row
