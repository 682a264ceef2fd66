"""Deterministic sensitivity analysis: the model at chosen values, on the same random numbers."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from microsim.analyses.reference import against_reference
from microsim.analyses.sensitivity.ranges import Ends, Point
from microsim.errors import InputError, Place
from microsim.model import Model
from microsim.outcomes import TOTALS, incremental
from microsim.outcomes.decision import Decision
from microsim.runs import evaluation
from microsim.runs.plan import Plan
from microsim.runs.progress import Progress
from microsim.runs.runner import Runner
from microsim.runs.totals import run_totals

MAX_GRID_POINTS = 10_000
_SCANNED = 9
Ranges = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Evaluator:
    """Runs a model at other values of its inputs, always with the same patients."""

    model: Model
    plan: Plan
    jobs: int | None
    progress: Progress

    def __call__(self, points: Sequence[Point], labels: Sequence[dict[str, Any]]) -> pd.DataFrame:
        """Return a row for each point and strategy, whose first columns are the point's labels."""
        tables = []
        runner = Runner(self.jobs if len(points) > 4 else 1)  # Else starting workers takes longer.
        found = evaluation.evaluate(self.model, self.plan, points, _table, runner)
        for label, table in zip(labels, found, strict=True):
            tables.append(pd.concat([pd.DataFrame(label, index=table.index), table], axis=1))
            self.progress(len(tables), len(points))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _table(model: Model, plan: Plan, runner: Runner) -> pd.DataFrame:
    """Run the model, and return the rows that `Sensitivity.base_case` describes."""
    totals = run_totals(model, plan, runner)
    table = _outcomes(totals.decision())
    for position, name in enumerate(model.scenario.outcomes, len(TOTALS)):
        table[f"outcome.{name}"] = totals.within(0)[0, :, position]
    return table


def _outcomes(decision: Decision) -> pd.DataFrame:
    """Return each strategy's means, its increments over the first, and its place in the decision.

    `lead` is a strategy's net benefit less that of the best of the others. `in_doubt` marks a lead
    whose sign Monte Carlo error, or an event too rare to have been simulated, could change.
    `increments_in_doubt` marks such an increment in cost or QALYs.
    """
    model, totals = decision.model, decision.totals
    pairs = against_reference(model)
    table = incremental.means(model, totals)
    table = table.merge(incremental.increments(model, totals, pairs), how="left", on="strategy")
    names = table["strategy"]
    table["status"] = names.map(decision.statuses)
    if decision.ranking:
        table["best"] = names == decision.ranking[0]
    if decision.leads:
        best, runner_up = decision.ranking[:2]
        leads = {name: (-lead.mean, lead.se) for name, lead in decision.leads.items()}
        leads[best] = (-leads[runner_up][0], leads[runner_up][1])
        table[["lead", "lead_se"]] = [leads.get(name, (np.nan, np.nan)) for name in names]
        rivals = decision.rivals
        table["in_doubt"] = names.isin([best, *rivals] if rivals else [])
    unsure = [pair[0] for pair in pairs if any(step.in_doubt for step in decision.steps(*pair))]
    return table.assign(increments_in_doubt=names.isin(unsure))


def one_way(evaluate: Evaluator, ends: Mapping[str, Ends]) -> pd.DataFrame:
    """Return the results with each input at its low and then at its high end."""
    labels: list[dict[str, Any]] = [
        {"parameter": name, "level": level, "value": point[name]}
        for name, pair in ends.items()
        for level, point in zip(("low", "high"), pair, strict=True)
    ]
    return evaluate([point for pair in ends.values() for point in pair], labels)


def grid(evaluate: Evaluator, values: Mapping[str, Sequence[float]]) -> pd.DataFrame:
    """Return the results at every combination of `values`, in columns `parameter.NAME`."""
    if (
        count := np.prod([len(v) for v in values.values()], dtype=float)
    ) > MAX_GRID_POINTS or not count:
        cause = f"the grid has {count:,.0f} points"
        raise InputError.at(Place(item="grid"), cause, f"Give from 1 to {MAX_GRID_POINTS:,}.")
    axes = (dict.fromkeys(axis) for axis in values.values())
    points = [dict(zip(values, point, strict=True)) for point in itertools.product(*axes)]
    return evaluate(points, [{f"parameter.{k}": v for k, v in point.items()} for point in points])


def swap(evaluate: Evaluator, other: Point) -> pd.DataFrame:
    """Return the results as the inputs take `other`'s values one by one, from none at step 0."""
    model = evaluate.model
    model.with_parameters(other)  # Refuses unknown names before anything runs.
    before = {name: model.named_inputs[name].value for name in other}
    changes = [(name, value) for name, value in other.items() if value != before[name]]
    labels: list[dict[str, Any]] = [{"step": 0, "parameter": "", "from": np.nan, "to": np.nan}]
    for step, (name, value) in enumerate(changes, 1):
        labels.append({"step": step, "parameter": name, "from": before[name], "to": value})
    return evaluate([dict(changes[:step]) for step in range(len(labels))], labels)


def switching_values(evaluate: Evaluator, ranges: Ranges) -> pd.DataFrame:
    """Return a row for each value in a range at which the best strategy changes.

    A range with no change has one row with no value. It is scanned in eight steps, so two changes
    that undo each other within one are missed. `in_doubt` says that Monte Carlo error, or an event
    too rare to have been simulated, could have hidden a change or made this one.
    """
    if evaluate.model.threshold is None or len(evaluate.model.compared) < 2:
        cause = "a decision needs a threshold and two compared strategies"
        raise InputError.at(Place(item="switch"), cause, "Give the scenario a `threshold`.")
    rows: list[tuple[Any, ...]] = []
    for name, (low, high) in ranges.items():
        values = np.linspace(low, high, _SCANNED).tolist()
        scan = evaluate([{name: v} for v in values], [{"value": v} for v in values])
        best = scan.loc[scan["best"], "strategy"].tolist()
        found = [
            change
            for (a, below), (b, above) in itertools.pairwise(zip(values, best, strict=True))
            for change in _changes(evaluate, name, a, b, below, above)
        ]
        unsure = scan.loc[scan["best"], "in_doubt"].to_numpy()
        # Near a change the lead is always small. It is real if each side is sure somewhere.
        sure = {strategy for strategy, doubt in zip(best, unsure, strict=True) if not doubt}
        rows += [
            (name, low, high, *change, unsure.any() and not sure.issuperset(change[2:]))
            for change in found
        ] or [(name, low, high, np.nan, np.nan, best[0], best[0], unsure.any())]
    columns = ["parameter", "low", "high", "value", "value_se", "below", "above", "in_doubt"]
    return pd.DataFrame(rows, columns=columns)


def _changes(
    evaluate: Evaluator, name: str, low: float, high: float, below: str, above: str
) -> list[tuple[float, float, str, str]]:
    """Return each change of the best strategy between `low` and `high`, by Brent's method.

    `below` is best at `low`, and `above` at `high`. A change is its value, the value's standard
    error, and the best strategy on each side. The error is that of the lead over its mean slope.
    """
    from scipy.optimize import brentq

    if below == above:
        return []

    def lead(value: float) -> tuple[float, float, str]:
        """Return the lead of `above` over `below` in net benefit, its error, and who is best."""
        model, plan = evaluate.model, evaluate.plan
        (totals,) = evaluation.evaluate(model, plan, [{name: value}], run_totals, Runner(jobs=1))
        decision = totals.decision()
        gain = decision.gain(above, below)
        return gain.mean, gain.se, above if above in decision.ties else decision.ranking[0]

    tolerance = (high - low) * (1e-10 if evaluate.plan.exact else 1e-4)
    root = float(brentq(lambda value: lead(value)[0], low, high, xtol=tolerance))
    _, se, best = lead(root)
    if best not in (below, above) and low < root < high:  # A third is best in between.
        return _changes(evaluate, name, low, root, below, best) + _changes(
            evaluate, name, root, high, best, above
        )
    slope = (lead(high)[0] - lead(low)[0]) / (high - low)
    return [(root, se / abs(slope), below, above)]
