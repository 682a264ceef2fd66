"""Plots of costs and QALYs: the plane, the cost categories and convergence."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, NullLocator

from microsim.analyses.base_case import words
from microsim.analyses.base_case.tables import RunTables
from microsim.analyses.plotting import in_currency, legend_beside
from microsim.errors import InputError, Place, suggest
from microsim.model import Model
from microsim.numeric import t95
from microsim.report.numbers import money
from microsim.report.palette import PALE, Palette
from microsim.report.prose import counted
from microsim.report.style import GREY, Entries, colour, ink, label, thousands

_MOST_DOTS = 2000


def plot_plane(run: RunTables, ax: Axes, palette: Palette) -> Axes:
    """Draw each compared strategy against the first, with a faint dot for each replication."""
    dots = run.replications.set_index(["strategy", "replication"])
    return draw_plane(run.model, run.summary, run.incremental, dots, ax, palette)


def draw_plane(
    model: Model,
    summary: pd.DataFrame,
    incremental: pd.DataFrame,
    dots: pd.DataFrame,
    ax: Axes,
    palette: Palette,
) -> Axes:
    """Draw the cost-effectiveness plane, with its frontier and any threshold.

    `summary` gives the means and `incremental` the statuses. `dots` holds the totals of each
    replication or draw, and is indexed by strategy and then by that number.
    """
    if not model.compared:
        raise InputError.at(Place(), "no strategies are compared", "List some under `compare`.")
    effect = model.effect
    measures, reference = [effect.column, "cost"], model.compared[0]
    means = summary.set_index("strategy")[measures]
    means -= means.loc[reference]
    statuses = incremental.set_index("strategy")["status"]
    worded = dict(zip(statuses.index, words.statuses(model, incremental), strict=True))
    ax.axhline(0, color=GREY, lw=0.6)
    ax.axvline(0, color=GREY, lw=0.6)
    entries: Entries = []
    for name in filter(palette.__contains__, model.compared):
        shade, efficient = palette.colour(name), statuses[name] == "frontier"
        cloud = (dots.loc[name] - dots.loc[reference]).head(_MOST_DOTS)
        size = 8 if len(cloud) < 100 else 4
        if name != reference:
            ax.plot(
                cloud[effect.column], cloud["cost"], ".", color=shade, alpha=0.35, mew=0, ms=size
            )
        mark = ax.plot(
            *means.loc[name], "o" if efficient else "X", color=shade, ms=10, mec="white", zorder=4
        )
        entries.append((mark[0], name if efficient else f"{name}: {worded[name]}"))
    others = statuses[statuses.index.isin(palette.others)] == "frontier"
    for names, marker, shade, what in (
        (others.index[others], "o", GREY, "on the frontier"),
        (others.index[~others], "X", PALE, "dominated"),
    ):
        if len(names):
            mark = ax.plot(*means.loc[names].to_numpy().T, marker, color=shade, ms=6, mew=0)
            entries.append((mark[0], f"{counted(len(names), 'other')}, {what}"))
    if len(path := means.loc[statuses.index[statuses == "frontier"]]) > 1:
        entries.append(
            (ax.plot(path[effect.column], path["cost"], color=ink(), lw=1)[0], "Frontier")
        )
    ax.margins(0.15)
    if model.threshold is not None:
        line = ax.axline((0, 0), slope=model.threshold, color=GREY, ls="--", lw=1)
        entries.append((line, f"{money(model.threshold, model.scenario.currency)} {effect.each}"))
    ax.set(
        xlabel=label(f"{effect.gained_heading} over {reference}", 60),
        ylabel=in_currency(model, "Incremental cost"),
    )
    ax.locator_params(axis="x", nbins=6)
    ax.yaxis.set_major_formatter(thousands())
    legend_beside(ax, entries)
    return ax


def plot_costs(run: RunTables, ax: Axes, palette: Palette) -> Axes:
    """Draw a bar for each strategy that has a colour, divided into its categories of cost."""
    strategies = list(palette.slots)
    positions = np.arange(len(strategies))
    spent, saved = np.zeros(len(strategies)), np.zeros(len(strategies))
    entries: Entries = []
    for index, (category, rows) in enumerate(run.costs_by_category.groupby("category", sort=False)):
        cost = rows.set_index("strategy")["cost"].reindex(strategies, fill_value=0).to_numpy()
        bars = ax.barh(
            positions, cost, 0.6, left=np.where(cost < 0, saved, spent), color=colour(index)
        )
        spent, saved = spent + np.maximum(cost, 0), saved + np.minimum(cost, 0)
        entries.append((bars[0], category))
    ax.set_yticks(positions, [label(name, 24) for name in strategies])
    ax.set(
        xlabel=in_currency(run.model, "Discounted cost per patient"),
        ylim=(len(strategies) - 0.4, -0.6),
    )
    ax.xaxis.set(major_formatter=thousands(), major_locator=MaxNLocator(5))
    ax.grid(visible=False, axis="y")
    legend_beside(ax, entries)
    return ax


def plot_convergence(
    run: RunTables, measure: str, ax: Axes, incremental: bool, palette: Palette
) -> Entries:
    """Draw a measure's running means, or their increments, and return the legend's entries.

    Round each final mean is the funnel that Monte Carlo error allows: t se sqrt(N / n) on either
    side, after n of the N patients.
    """
    model, effect = run.model, run.model.effect
    titles = {"life_years": "Life-years", effect.column: words.axis_title(effect), "cost": "Cost"}
    if measure not in titles:
        raise InputError.at(Place(), f"unknown measure '{measure}'", suggest(measure, titles))
    title = effect.gained_heading if incremental and measure == "effect" else titles[measure]
    running = run.convergence.pivot(index="patients", columns="strategy", values=measure)
    errors = run.summary.set_index("strategy")[f"{measure}_se"]
    if incremental:
        reference = model.compared[0]
        pairs = run.comparisons.query("comparator == @reference").set_index("strategy")
        running = running.sub(running[reference], axis=0)
        errors, title = pairs[f"incremental_{measure}_se"], f"{title} over {reference}"
    patients = running.index.to_numpy()
    quantile = t95(run.tally.totals.count - 1)
    lines: dict[str, Artist] = {}
    for name, se in zip(errors.index, errors, strict=True):
        if name in palette:
            final = running[name].iloc[-1]
            half = quantile * se * np.sqrt(patients[-1] / patients)
            ax.fill_between(patients, final - half, final + half, **palette.band(name, 0.15))
        (lines[name],) = ax.plot(patients, running[name], **palette.pen(name, lw=1.2))
    ylabel = in_currency(run.model, title) if measure == "cost" else label(title)
    scale = "log" if patients[-1] >= 10 * patients[0] else "linear"  # Else it may have no label.
    ax.set(xscale=scale, xlabel="Patients simulated", ylabel=ylabel)
    ax.xaxis.set(major_formatter=thousands(), minor_formatter=NullFormatter())
    if patients[-1] >= 100 * patients[0]:  # The labels show the scale, and ticks are slow to draw.
        ax.xaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(thousands())
    return palette.entries(lines)
