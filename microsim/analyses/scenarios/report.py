"""The section of a report that holds the scenario analyses, and its figure."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from microsim.analyses.plotting import in_currency, legend_beside
from microsim.analyses.scenarios import words
from microsim.analyses.scenarios.tables import BASE_CASE
from microsim.errors import InputError, Place, Problem, suggest
from microsim.model import Model
from microsim.model.labels import base_case_label
from microsim.report.page import Block, Grid, Picture, Text
from microsim.report.style import GREY, Entries, colour, ink, label, panels, thousands
from microsim.runs.plan import Plan

_MOST_PLOTS = 4


def blocks(
    model: Model, table: pd.DataFrame, plan: Plan, warnings: Sequence[Problem]
) -> list[Block]:
    cells, text_columns = words.cells(model, table)
    found: list[Block] = [Text(str(warning), "warning") for warning in warnings]
    found.append(Grid(cells, words.caption(model, plan), text_columns))
    found.append(Grid(words.change_cells(table), "What each scenario analysis changes.", 2))
    bars = " Each bar holds 95% of the draws." * (plan.draws > 1 and model.threshold is not None)
    for number, strategy in enumerate(model.compared[1 : 1 + _MOST_PLOTS], 1):
        figure, (ax,) = panels(1)
        figure.set_figheight(1.4 + 0.28 * table["analysis"].nunique())
        plot(model, table, strategy, ax)
        caption = f"{strategy} against {model.compared[0]} in each scenario analysis.{bars}"
        found.append(Picture(f"scenario_analyses_{number}", figure, caption))
    return found


def plot(model: Model, table: pd.DataFrame, strategy: str, ax: Axes) -> Axes:
    """Draw a strategy's incremental net benefit, or else its ICER, with a dot for each analysis.

    A bar joins each dot to the base case's value or, with draws, spans 95% of them.
    """
    rows = table[(table["strategy"] == strategy) & (table["comparator"] == model.compared[0])]
    if rows.empty:
        cause = f"'{strategy}' is not compared with {model.compared[0]}"
        raise InputError.at(Place(), cause, suggest(strategy, model.compared[1:]))
    measure, title = "incremental_nmb", "Incremental net benefit"
    if model.threshold is None:
        measure, title = "icer", "ICER"
    values, heights = rows[measure].to_numpy(float), np.arange(len(rows))
    entries: Entries = [(ax.axvline(values[0], color=GREY, lw=1, ls="--"), base_case_label(model))]
    if f"{measure}_lower" in rows:
        limits = rows[f"{measure}_lower"], rows[f"{measure}_upper"]
        ax.hlines(heights, *limits, color=colour(0), alpha=0.3, lw=5)
    else:
        ax.hlines(heights, values[0], values, color=colour(0), lw=1.5)
    ax.plot(values, heights, "o", color=colour(0), label=strategy)
    if model.threshold is not None:
        entries.append((ax.axvline(0, color=ink(), lw=0.8), "Break-even"))
    names = rows["analysis"].replace(BASE_CASE, base_case_label(model))
    ax.set_yticks(heights, [label(name, 40) for name in names])
    ax.set(xlabel=in_currency(model, f"{title} of {strategy}"), ylim=(len(rows) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(thousands())
    legend_beside(ax, entries)
    return ax
