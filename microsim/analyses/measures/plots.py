"""Measures by strategy, and targets against the model."""

from __future__ import annotations

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from microsim.analyses.measures import words
from microsim.errors import InputError, Place, suggest
from microsim.model import Model
from microsim.report.style import colour, ink, label

MOST_STRATEGIES = 8
Entries = list[tuple[Artist, str]]


def _rows(table: pd.DataFrame, column: str, name: str | None) -> pd.DataFrame:
    """The rows of one measure or target. Default: the first."""
    known = list(table[column].unique())
    if (name := name or next(iter(known), "")) not in known:
        remedy = suggest(name, known) if known else f"The scenario has no {column}s."
        raise InputError.at(Place(item=column), f"unknown {column} '{name}'", remedy)
    return table[table[column] == name].sort_values("from", kind="stable")


def _draw(ax: Axes, rows: pd.DataFrame, column: str, shade: str) -> Artist:
    """Draw a column at the middles of the bands, over their 95% range or Monte Carlo interval."""
    middle, value = (rows["from"] + rows["to"]) / 2, rows[column]
    if f"{column}_lower" in rows:
        lower, upper = rows[f"{column}_lower"], rows[f"{column}_upper"]
    else:
        lower, upper = (value + z * rows[f"{column}_se"] for z in (-1.96, 1.96))
    if len(rows) > 1:
        ax.fill_between(middle, lower, upper, color=shade, alpha=0.2, lw=0)
    else:
        ax.vlines(middle, lower, upper, color=shade, alpha=0.3, lw=9)
    return ax.plot(middle, value, ".-", color=shade, lw=1.3)[0]


def _finish(ax: Axes, model: Model, rows: pd.DataFrame, measure: str | None, title: str) -> None:
    """Label the axes for this measure, or for a cohort's risks if it is None."""
    ax.set(
        title=label(title), xlabel=words.clock(model, measure), ylabel=words.unit(model, measure)
    )
    first, last = rows["from"].min(), rows["to"].max()
    margin = 0.04 * (last - first) or 1
    ax.set_xlim(first - margin, last + margin)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(useOffset=False)


def plot_measure(model: Model, table: pd.DataFrame, measure: str | None, ax: Axes) -> Entries:
    """One measure under each of the first strategies."""
    rows = _rows(table, "measure", measure)
    entries = [
        (_draw(ax, rows[rows["strategy"] == name], "value", colour(index)), name)
        for index, name in enumerate(table["strategy"].unique()[:MOST_STRATEGIES])
    ]
    measure = str(rows["measure"].iloc[0])
    _finish(ax, model, rows, measure, words.title(model, measure))
    return entries


def plot_target(model: Model, table: pd.DataFrame, target: str | None, ax: Axes) -> Entries:
    """One target's figures with their 95% intervals, and the model's values."""
    rows = _rows(table, "target", target)
    line, middle = _draw(ax, rows, "predicted", colour(0)), (rows["from"] + rows["to"]) / 2
    ax.vlines(middle, rows["observed_lower"], rows["observed_upper"], color=ink(), lw=1)
    (points,) = ax.plot(middle, rows["observed"], "o", color=ink(), mfc="white", ms=4)
    name, kind = rows.iloc[0][["target", "kind"]]
    _finish(ax, model, rows, model.scenario.validation[name].measure, f"{name} ({kind})")
    return [(line, "Model"), (points, "Observed, with 95% interval")]
