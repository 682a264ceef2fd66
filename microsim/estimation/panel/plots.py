"""Plots of a panel fit."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from microsim.errors import InputError, Place
from microsim.estimation.arguments import one_of
from microsim.estimation.panel.tables import Fitted
from microsim.report.style import GREY, Entries, colour, label, legend, share_over_time


def _table(fit: Fitted, *names: str) -> pd.DataFrame:
    """Give the first of these tables that the fit has, and refuse a fit that has none."""
    for name in names:
        if name in fit.tables:
            return fit.tables[name]
    cause = f"this fit has no {names[0].replace('_', ' ')} to plot"
    raise InputError.at(Place(), cause, f"Its tables are: {', '.join(fit.tables)}.")


def _one(table: pd.DataFrame, column: str, wanted: str | None) -> tuple[pd.DataFrame, str]:
    """Give the rows in which `column` is `wanted` (default: its first value), and that value."""
    wanted = one_of(column, None if wanted is None else str(wanted), list(table[column].unique()))
    return table[table[column] == wanted], wanted


def plot_prevalence(fit: Fitted, test: str | None, ax: Axes, beside: bool = True) -> Axes:
    table, time, state = _table(fit, "prevalence"), "time", "state"
    if "test" in table:
        (table, test), time, state = _one(table, "test", test), "visit", "level"
        ax.set_title(label(test))
    entries: Entries = []
    for index, (name, rows) in enumerate(table.groupby(state, sort=False)):
        entries.append((ax.plot(rows[time], rows["expected"], color=colour(index))[0], name))
        ax.plot(rows[time], rows["observed"], "o", color=colour(index), ms=4, clip_on=False)
    share_over_time(ax, "Patients", f"{fit.time_unit} since the first visit", table[time].max())
    if time == "visit":
        ax.set(xlabel="Visit", ylabel="Results", xlim=(table[time].min(), table[time].max()))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(ax, entries, **({"loc": "upper left", "bbox_to_anchor": (1.01, 1)} if beside else {}))
    return ax


def plot_probabilities(
    fit: Fitted, start: str | None, profile: str | None, ax: Axes, keyed: bool = True
) -> Axes:
    table, line, note = _table(fit, "probabilities", "curves"), "path", ""
    if "profile" in table:
        table, profile = _one(table.rename(columns={"from": "start"}), "profile", profile)
        line, note = "to", f": {profile}" if "profiles" in fit.tables else ""
    table, start = _one(table, "start", start)
    entries: Entries = []
    for index, (name, rows) in enumerate(table.groupby(line, sort=False)):
        ax.fill_between(
            rows["time"], rows["lower"], rows["upper"], color=colour(index), alpha=0.2, lw=0
        )
        entries.append((ax.plot(rows["time"], rows["estimate"], color=colour(index))[0], name))
        if "published" in rows:
            ax.plot(rows["time"], rows["published"], "--", color=colour(index), lw=1)
    share_over_time(ax, "Probability", fit.time_unit, table["time"].max())
    ax.set_title(label(f"From {start}{note}"))
    if keyed:
        legend(ax, entries, loc="upper left", bbox_to_anchor=(1.01, 1))
    return ax


def plot_hazard_ratios(fit: Fitted, ax: Axes) -> Axes:
    names = []
    for row, (covariate, source, target, value, _, lower, upper) in enumerate(
        _table(fit, "hazard_ratios").to_numpy()
    ):
        names.append(label(f"{source} \u2192 {target}: {covariate}", 60))
        if lower == lower:
            ax.plot([lower, upper], [row, row], color=colour(0))
            ax.plot(value, row, "o", color=colour(0), ms=4)
        else:
            ax.annotate(
                "no interval", (1, row), (4, 0), textcoords="offset points", va="center", color=GREY
            )
    ax.axvline(1, color=GREY, lw=1)
    ax.set(xscale="log", xlabel="Hazard ratio", ylim=(len(names) - 0.5, -0.5))
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 1e4 else (1,)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_yticks(range(len(names)), names)
    return ax


def plot_transitions(fit: Fitted, ax: Axes) -> Axes:
    table = _table(fit, "transitions")
    names = [label(name, 60) for name in table["from"].unique()]
    matrix = table["estimate"].to_numpy().reshape(len(names), -1)
    ax.pcolormesh(matrix, cmap="Blues", norm=PowerNorm(0.5, 0, 1))
    for row, column in np.argwhere(matrix >= 0.005) if len(names) <= 24 else ():
        value = matrix[row, column]
        ink = "white" if value > 0.4 else "black"
        ax.text(
            column + 0.5,
            row + 0.5,
            f"{100 * value:.0f}",
            ha="center",
            va="center",
            size=7,
            color=ink,
        )
    ticks = np.arange(len(names)) + 0.5
    ax.set_xticks(ticks, [str(n + 1) for n in range(len(names))], size=8)
    ax.set_yticks(ticks, [f"{name}  ({n + 1})" for n, name in enumerate(names)], size=8)
    ax.set(xlabel="State at the next visit", ylim=(len(names), 0))
    ax.grid(visible=False)
    return ax
