"""Deterministic sensitivity analysis: the model at chosen values, on the same random numbers."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from microsim.errors import InputError, Place
from microsim.model import Model
from microsim.outcomes import Moments, incremental
from microsim.runs.parallel import in_parallel
from microsim.runs.plan import Plan
from microsim.runs.progress import Progress
from microsim.runs.runner import Runner
from microsim.runs.totals import run_totals
from microsim.scenario import schema

MAX_GRID_POINTS = 10_000
_SCANNED = 9
Point = Mapping[str, float | str]
Ranges = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Evaluator:
    model: Model
    plan: Plan
    jobs: int | None
    progress: Progress

    def __call__(self, points: Sequence[Point], labels: Sequence[dict[str, Any]]) -> pd.DataFrame:
        """For each point its labels, then a row a strategy, against the first one compared."""
        tables, work = [], partial(_evaluate, self.model, self.plan)
        jobs = self.jobs if len(points) > 4 else 1  # Else starting workers takes longer.
        for label, table in zip(labels, in_parallel(work, points, len(points), jobs), strict=True):
            tables.append(pd.concat([pd.DataFrame(label, index=table.index), table], axis=1))
            self.progress(len(tables), len(points))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _evaluate(model: Model, plan: Plan, point: Point) -> pd.DataFrame:
    model = model.with_parameters(point)
    try:
        return _outcomes(model, run_totals(model, plan, Runner(jobs=1)).of_draw(0))
    except InputError as error:
        values = ", ".join(f"{name} = {value}" for name, value in point.items())
        raise InputError(
            *(replace(p, cause=p.cause + (values and f", with {values}")) for p in error.problems)
        ) from None


def _outcomes(model: Model, totals: Moments) -> pd.DataFrame:
    table = incremental.means(model, totals)
    pairs = incremental.comparisons(model, totals)
    table = table.merge(
        pairs[pairs["comparator"].isin(model.compared[:1])], how="left", on="strategy"
    )
    statuses = incremental.incremental(model, totals).set_index("strategy")["status"]
    table["status"] = table["strategy"].map(statuses)
    if model.threshold is not None and model.compared:
        table["best"] = table.index == table["nmb"].where(table["status"] == "frontier").idxmax()
    return table


def stated_ranges(model: Model) -> dict[str, tuple[float, float]]:
    """One-way ranges: a parameter's `lower` and `upper`, or else its distribution's central 95%.

    A Dirichlet's shares cannot move one at a time, and a fit's coefficients are not parameters.
    """
    ranges: dict[str, tuple[float, float]] = {}
    for group in model.uncertainty:
        if group.distribution == "multivariate_normal":
            unit = special.ndtr(np.eye(len(group.names)))
            sd = np.sqrt(((group.quantile(unit) - group.values[:, None]) ** 2).sum(axis=1))
            limits = group.values[:, None] + np.outer(sd, special.ndtri([0.025, 0.975]))
            ranges |= dict(zip(group.names, map(tuple, limits.tolist()), strict=True))
        elif len(group.names) == 1 and group.distribution != "dirichlet":
            with np.errstate(all="ignore"):
                limits = np.broadcast_to(group.quantile(np.array([[0.025, 0.975]])), (1, 2))
            ranges[group.names[0]] = tuple(limits[0].tolist())
    for name, spec in model.scenario.parameters.items():
        if isinstance(spec, schema.Parameter) and spec.lower is not None and spec.upper is not None:
            ranges[name] = (spec.lower, spec.upper)
    varied = model.scenario.parameters.keys() - {*model.overrides, *model.unread}
    return {name: pair for name, pair in ranges.items() if name in varied and pair[0] < pair[1]}


def one_way(evaluate: Evaluator, ranges: Ranges) -> pd.DataFrame:
    labels: list[dict[str, Any]] = [
        {"parameter": name, "level": level, "value": value}
        for name, pair in ranges.items()
        for level, value in zip(("low", "high"), pair, strict=True)
    ]
    return evaluate([{str(label["parameter"]): label["value"]} for label in labels], labels)


def grid(evaluate: Evaluator, values: Mapping[str, Sequence[float]]) -> pd.DataFrame:
    """The outcomes at every combination of `values`, with a column `parameter.NAME` for each."""
    if (
        count := np.prod([len(v) for v in values.values()], dtype=float)
    ) > MAX_GRID_POINTS or not count:
        cause = f"the grid has {count:,.0f} points"
        raise InputError.at(Place(item="grid"), cause, f"Give from 1 to {MAX_GRID_POINTS:,}.")
    axes = (dict.fromkeys(axis) for axis in values.values())
    points = [dict(zip(values, point, strict=True)) for point in itertools.product(*axes)]
    return evaluate(points, [{f"parameter.{k}": v for k, v in point.items()} for point in points])


def swap(evaluate: Evaluator, other: Point) -> pd.DataFrame:
    """The outcomes as parameters take `other`'s values one by one, from none at step 0."""
    model = evaluate.model
    model.with_parameters(other)  # Refuses unknown names before anything runs.
    changes = [
        (name, value) for name, value in other.items() if value != model.scenario.value_of(name)
    ]
    labels: list[dict[str, Any]] = [{"step": 0, "parameter": "", "from": np.nan, "to": np.nan}]
    for step, (name, value) in enumerate(changes, 1):
        labels.append(
            {"step": step, "parameter": name, "from": model.scenario.value_of(name), "to": value}
        )
    return evaluate([dict(changes[:step]) for step in range(len(labels))], labels)


def switching_values(evaluate: Evaluator, ranges: Ranges) -> pd.DataFrame:
    """Where the strategy with the highest net benefit changes. A row with no value: nowhere.

    The range is scanned in eight steps, so two changes that undo each other within one are missed.
    """
    if evaluate.model.threshold is None or len(evaluate.model.compared) < 2:
        cause = "a decision needs a threshold and two compared strategies"
        raise InputError.at(Place(item="switch"), cause, "Give the scenario a `threshold`.")
    rows = []
    for name, (low, high) in ranges.items():
        values = np.linspace(low, high, _SCANNED).tolist()
        scan = evaluate([{name: v} for v in values], [{"value": v} for v in values])
        best = scan.loc[scan["best"], "strategy"].tolist()
        found = [
            change
            for (a, below), (b, above) in itertools.pairwise(zip(values, best, strict=True))
            for change in _changes(evaluate, name, a, b, below, above)
        ]
        rows += [
            (name, low, high, *change) for change in found or [(np.nan, np.nan, best[0], best[0])]
        ]
    return pd.DataFrame(
        rows, columns=["parameter", "low", "high", "value", "value_se", "below", "above"]
    )


def _changes(
    evaluate: Evaluator, name: str, low: float, high: float, below: str, above: str
) -> list[tuple[float, float, str, str]]:
    from scipy.optimize import brentq

    if below == above:
        return []

    def at(value: float) -> tuple[float, float, str]:
        """The lead of `above` over `below` in net benefit, its error, and the best strategy."""
        model = evaluate.model.with_parameters({name: value})
        totals = run_totals(model, evaluate.plan, Runner(jobs=1)).of_draw(0)
        gain = partial(incremental.weights, model, qalys=model.threshold or 0.0, cost=-1)
        best = max((below, above, *model.compared), key=lambda s: totals.contrast(gain(s))[0])
        return (*totals.contrast(gain(above) - gain(below)), best)

    tolerance = (high - low) * (1e-10 if evaluate.plan.exact else 1e-4)
    root = float(brentq(lambda value: at(value)[0], low, high, xtol=tolerance))
    _, se, best = at(root)
    if best not in (below, above) and low < root < high:  # A third is best in between.
        return _changes(evaluate, name, low, root, below, best) + _changes(
            evaluate, name, root, high, best, above
        )
    slope = (at(high)[0] - at(low)[0]) / (high - low)
    return [(root, se / abs(slope), below, above)]
