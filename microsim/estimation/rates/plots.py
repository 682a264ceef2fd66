"""A plot of rates with their intervals."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from microsim.report.style import colour, label, thousands


def plot_intervals(table: pd.DataFrame, names: Sequence[str], what: str, ax: Axes) -> Axes:
    """Plot each row's `rate` as a dot on a line from `lower` to `upper`. `what` labels the axis."""
    rows = range(len(table))
    ax.hlines(rows, table["lower"], table["upper"], color=colour(0))
    ax.plot(table["rate"], rows, "o", color=colour(0), markersize=4, clip_on=False)
    ax.set_yticks(rows, [label(name, 50) for name in names])
    ax.set(xlabel=label(what, 80), ylim=(len(table) - 0.5, -0.5), xlim=(0, None))
    ax.xaxis.set_major_formatter(thousands())
    ax.grid(axis="y", visible=False)
    return ax
