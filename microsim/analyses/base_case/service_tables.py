"""Queues and yearly totals as tables. Each figure is a mean over replications."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from microsim.model import Model
from microsim.outcomes.incremental import with_se
from microsim.outcomes.service import OUTCOMES, QueueFigure, calendar_grid, year_ends, year_shares
from microsim.outcomes.summary import TransitionKey, Yearly, transition_names
from microsim.runs.tally import Tally

_FIGURES = (
    *("joined", *OUTCOMES, "mean_wait", "median_wait", "wait_90", "mean_queue"),
    *("use", "mean_in_use", "supplied", "lost"),
)


def resources(model: Model, tally: Tally) -> pd.DataFrame:
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    for strategy, result in zip(model.strategies, tally.arms, strict=True):
        for (resource, measure), sums in result.of(QueueFigure).items():
            if measure in _FIGURES:
                row = rows.setdefault(
                    (strategy, resource), {"strategy": strategy, "resource": resource}
                )
                row |= with_se(measure, map(float, sums.estimate if sums.n else (np.nan, np.nan)))
    columns = ["strategy", "resource", *(name + se for name in _FIGURES for se in ("", "_se"))]
    return pd.DataFrame(list(rows.values()), columns=columns)


def queues(model: Model, tally: Tally) -> pd.DataFrame:
    """Return the mean number waiting for each resource at each calendar time."""
    tables = [
        pd.DataFrame(
            {"strategy": arm.name, "resource": resource, "time": calendar_grid(arm)}
            | with_se("waiting", sums.estimate)
        )
        for arm, result in zip(model.arms, tally.arms, strict=True)
        for (resource, measure), sums in result.of(QueueFigure).items()
        if measure == "queue"
    ]
    return _joined(tables, ["strategy", "resource", "time", "waiting", "waiting_se"])


def budget(model: Model, tally: Tally) -> pd.DataFrame:
    """Return the undiscounted totals in each calendar year.

    `item` is a cost category or a transition, and is empty for the whole of a measure.
    """
    rows = []
    for arm, result in zip(model.arms, tally.arms, strict=True):
        years = np.arange(1, len(year_ends(arm)) + 1)
        for (measure, item), sums in result.of(Yearly).items():
            label = (
                "{}: {} -> {}".format(*transition_names(arm, item))
                if isinstance(item, TransitionKey)
                else item
            )
            if label is None or sums.y.any():
                rows += [
                    (arm.name, year, measure, label or "", *total)
                    for year, *total in np.broadcast(years, *sums.estimate)
                ]
    columns = ["strategy", "year", "measure", "item", "total", "total_se"]
    return _with_shares(model, pd.DataFrame(rows, columns=columns))


def budget_impact(model: Model, tally: Tally) -> pd.DataFrame:
    """Return each year's cost less that of the first compared strategy, with paired errors."""
    tables = [
        pd.DataFrame(
            {
                "strategy": arm.name,
                "comparator": model.compared[0],
                "year": np.arange(1, len(sums.y) + 1),
            }
            | with_se("added_cost", sums.estimate)
        )
        for arm, result in zip(model.arms, tally.arms, strict=True)
        for (measure, _), sums in result.of(tuple).items()
        if measure == "added cost"
    ]
    columns = ["strategy", "comparator", "year", "added_cost", "added_cost_se"]
    return _with_shares(model, _joined(tables, columns))


def _with_shares(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with `share_of_year`: how much of each row's year the period covers."""
    return table.assign(share_of_year=year_shares(model.common)[table["year"].to_numpy(int) - 1])


def _joined(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """Return the tables one under another, or an empty table of these columns if there is none."""
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)
