"""Measures by strategy, and targets against the model."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from microsim.analyses.measures import words
from microsim.errors import InputError, Place, suggest
from microsim.model import Model
from microsim.numeric import Z95
from microsim.report.palette import Palette
from microsim.report.style import Entries, colour, ink, label


def _rows(table: pd.DataFrame, column: str, name: str | None) -> pd.DataFrame:
    """Return the rows of this measure or target, or else of the first, in order of time."""
    known = list(table[column].unique())
    if (name := name or next(iter(known), "")) not in known:
        remedy = suggest(name, known) if known else f"The scenario has no {column}s."
        raise InputError.at(Place(item=column), f"unknown {column} '{name}'", remedy)
    return table[table[column] == name].sort_values("from", kind="stable")


def _middles(rows: pd.DataFrame) -> pd.Series:
    return (rows["from"] + rows["to"]) / 2


def _shade(ax: Axes, rows: pd.DataFrame, column: str, band: dict[str, Any]) -> None:
    """Shade a column's 95% range or Monte Carlo interval, at the middles of the bands."""
    middle, value = _middles(rows), rows[column]
    if f"{column}_lower" in rows:
        lower, upper = rows[f"{column}_lower"], rows[f"{column}_upper"]
    else:
        lower, upper = (value + z * rows[f"{column}_se"] for z in (-Z95, Z95))
    if len(rows) > 1:
        ax.fill_between(middle, lower, upper, **band)
    else:
        ax.vlines(middle, lower, upper, color=band["color"], alpha=band["alpha"], lw=9)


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


def plot_measure(
    model: Model, table: pd.DataFrame, measure: str | None, ax: Axes, palette: Palette
) -> Entries:
    """Draw one measure under each strategy, and return the legend's entries."""
    rows, lines = _rows(table, "measure", measure), dict[str, Artist]()
    for strategy, own in rows.groupby("strategy", sort=False):
        if (name := str(strategy)) in palette:
            _shade(ax, own, "value", palette.band(name))
        marker = "." if name in palette or len(own) == 1 else ""
        (lines[name],) = ax.plot(
            _middles(own), own["value"], **palette.pen(name, lw=1.3, marker=marker)
        )
    measure = str(rows["measure"].iloc[0])
    _finish(ax, model, rows, measure, words.title(model, measure))
    return palette.entries(lines)


def plot_target(model: Model, table: pd.DataFrame, target: str | None, ax: Axes) -> Entries:
    """Draw one target's figures, with their 95% intervals, over the model's values."""
    rows = _rows(table, "target", target)
    _shade(ax, rows, "predicted", {"color": colour(0), "alpha": 0.2, "lw": 0})
    (line,) = ax.plot(middle := _middles(rows), rows["predicted"], ".-", color=colour(0), lw=1.3)
    ax.vlines(middle, rows["observed_lower"], rows["observed_upper"], color=ink(), lw=1)
    (points,) = ax.plot(middle, rows["observed"], "o", color=ink(), mfc="white", ms=4)
    name, kind = rows.iloc[0][["target", "kind"]]
    _finish(ax, model, rows, model.scenario.validation[name].measure, f"{name} ({kind})")
    return [(line, "Model"), (points, "Observed, with 95% interval")]
