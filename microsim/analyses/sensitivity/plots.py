"""The tornado, and the outcome over a grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from microsim.analyses.plotting import in_currency, legend_beside
from microsim.analyses.sensitivity.words import (
    Tables,
    choice,
    figure,
    focus,
    grid_labels,
    only_costs_move,
    swings,
)
from microsim.errors import InputError, Place, suggest
from microsim.model import Model
from microsim.model.labels import base_case_label, parameter_label
from microsim.report.style import GREY, Entries, colour, ink, label, thousands

MOST_BARS = 15
_MOST_LINES = 12


class Bars(NamedTuple):
    """What a tornado shows: a strategy's `measure` at the `base` case and each input's ends."""

    strategy: str
    measure: str
    title: str
    base: float
    swings: pd.DataFrame
    """The table that `swings` gives, with a row for each input and the widest first."""


def tornado_bars(model: Model, tables: Tables, strategy: str | None) -> Bars:
    """Return the bars of a strategy against the first.

    If none is named and there is a best of three or more, they are of its lead over the next best.
    """
    best = choice(tables) if strategy is None and len(model.compared) > 2 else None
    strategy, measure, title = _subject(model, tables, "one_way", strategy)
    if best:
        strategy, measure = best, "lead"
        title = in_currency(model, "Net benefit minus that of the best other strategy")
    base = tables["base_case"].set_index("strategy").loc[strategy, measure]
    return Bars(strategy, measure, title, base, swings(tables["one_way"], strategy, measure, base))


def plot_tornado(model: Model, tables: Tables, strategy: str | None, ax: Axes) -> Axes:
    strategy, measure, title, base, wide = tornado_bars(model, tables, strategy)
    wide = wide.head(MOST_BARS)
    positions = np.arange(len(wide))
    entries: Entries = []
    # Bars on one side of the base case would hide each other, so those are drawn at half height.
    one_sided = ((wide[measure] - base).prod(axis=1) > 0).to_numpy()
    for index, level in enumerate(("low", "high")):
        centres, heights = (
            positions + one_sided * (0.34 * index - 0.17),
            np.where(one_sided, 0.34, 0.68),
        )
        bars = ax.barh(
            centres, wide[measure, level] - base, heights, left=base, color=colour(index)
        )
        entries.append((bars[0], f"{level.capitalize()} value"))
    entries.append((ax.axvline(base, color=ink(), lw=1), base_case_label(model)))
    ax.use_sticky_edges = False
    if model.effect.column not in measure and wide[measure].min(axis=None) < 0 < wide[measure].max(
        axis=None
    ):
        entries.append((ax.axvline(0, color=GREY, ls="--", lw=1), "Break-even"))
    ranges = zip(wide.index, wide["value", "low"], wide["value", "high"], strict=True)
    ax.set_yticks(
        positions,
        [
            label(f"{parameter_label(model, name)} ({figure(a)}\u00a0to\u00a0{figure(b)})", 70)
            for name, a, b in ranges
        ],
    )
    ax.set(xlabel=title, ylim=(len(wide) - 0.4, -0.6), title=label(strategy))
    ax.xaxis.set(major_formatter=thousands(), major_locator=MaxNLocator(4))
    ax.grid(visible=False, axis="y")
    legend_beside(ax, entries)
    return ax


def plot_grid(model: Model, tables: Tables, strategy: str | None, ax: Axes) -> Axes:
    """Draw the result against the grid's first parameter, with a line for the others' values.

    Of more than twelve combinations of those, twelve are chosen evenly.
    """
    strategy, measure, title = _subject(model, tables, "grid", strategy)
    table = tables["grid"][tables["grid"]["strategy"] == strategy]
    names = {column: parameter_label(model, name) for column, name in grid_labels(table).items()}
    along, *others = names
    lines = list(table.groupby(others)) if others else [((), table)]
    shown = np.unique(np.linspace(0, len(lines) - 1, _MOST_LINES).round().astype(int))
    entries: Entries = []
    for index, (values, rows) in enumerate(lines[i] for i in shown):
        rows = rows.sort_values(along)
        line = ax.plot(rows[along], rows[measure], "o-", color=colour(index), ms=4)[0]
        entries.append(
            (
                line,
                ", ".join(
                    f"{names[o]} = {figure(float(v))}" for o, v in zip(others, values, strict=True)
                )
                or strategy,
            )
        )
    if measure == "incremental_nmb":
        entries.append((ax.axhline(0, color=GREY, ls="--", lw=1), "Break-even"))
    ax.set(xlabel=label(names[along]), ylabel=title, title=label(strategy))
    ax.xaxis.set_major_formatter(thousands())
    ax.yaxis.set_major_formatter(thousands())
    legend_beside(ax, entries)
    return ax


def _subject(
    model: Model, tables: Tables, table: str, strategy: str | None
) -> tuple[str, str, str]:
    """Return the strategy to plot from one of the tables, the column to plot, and its title.

    Raises `InputError` if the table is empty, or the strategy has no such plot.
    """
    strategies, measure, title = focus(model)
    if table not in tables:
        raise InputError.at(Place(), f"the {table} table is empty", "Ask `sensitivity` for it.")
    if strategy is not None and strategy not in strategies:
        raise InputError.at(
            Place(), f"'{strategy}' has no such plot", suggest(strategy, strategies)
        )
    if table == "one_way" and only_costs_move(tables):
        alone = len(model.compared) < 2
        measure = "cost" if alone else "incremental_cost"
        title = "Cost" if alone else f"Incremental cost against {model.compared[0]}"
    title = in_currency(model, title) if measure.endswith(("nmb", "cost")) else label(title, 60)
    return strategy or strategies[0], measure, title
