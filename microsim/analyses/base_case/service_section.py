"""The parts of a report on shared resources and on budget impact."""

from __future__ import annotations

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from microsim.analyses.base_case.tables import RunTables
from microsim.analyses.base_case.words import budget_cells, resource_cells
from microsim.analyses.plotting import in_currency, legend_beside
from microsim.errors import InputError, Place, suggest
from microsim.numeric import t95
from microsim.report.page import Block, Grid, Picture, Text
from microsim.report.palette import Palette
from microsim.report.style import label, panels, thousands

_BANDS = "The bands are 95% intervals of Monte Carlo error."


def plot_queue(run: RunTables, resource: str, ax: Axes) -> Axes:
    if resource not in (known := run.model.scenario.resources):
        raise InputError.at(Place(), f"unknown resource '{resource}'", suggest(resource, known))
    _lines(run, run.queues.query("resource == @resource"), "time", "waiting", "-", ax)
    ax.set(
        xlabel=f"Calendar time ({run.model.scenario.time_unit})",
        ylabel=label(f"Waiting for {resource}"),
    )
    ax.margins(x=0)
    return ax


def plot_budget(run: RunTables, ax: Axes) -> Axes:
    _lines(run, run.budget.query("measure == 'cost' and item == ''"), "year", "total", "o-", ax)
    share = run.budget["share_of_year"].min()
    ax.set(
        xlabel="Year" + f" (only the first {share:.0%} of the last)" * int(share < 1),
        ylabel=in_currency(run.model, "Undiscounted cost in the year"),
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def _lines(run: RunTables, table: pd.DataFrame, x: str, y: str, style: str, ax: Axes) -> None:
    """Draw each strategy's `y` against `x`, with Student's 95% band over the replications."""
    lines: dict[str, Artist] = {}
    palette = Palette.of(run._decision)
    for strategy, rows in table.groupby("strategy", sort=False):
        if (name := str(strategy)) in palette:
            half = t95(run.plan.replications - 1) * rows[f"{y}_se"]
            ax.fill_between(rows[x], rows[y] - half, rows[y] + half, **palette.band(name))
        (lines[name],) = ax.plot(rows[x], rows[y], style, **palette.pen(name, ms=4))
    ax.set_ylim(bottom=min(0, table[y].min()))
    ax.yaxis.set_major_formatter(thousands())
    legend_beside(ax, palette.entries(lines))


def resource_blocks(run: RunTables) -> list[Block]:
    blocks: list[Block] = []
    for number, resource in enumerate(run.model.scenario.resources, 1):
        figure, (ax,) = panels(1)
        plot_queue(run, resource, ax)
        caption = (
            "Means per replication, with Monte Carlo standard errors in brackets. Waits are those "
            f"of the patients who were served, in {run.model.scenario.time_unit}. Utilisation is "
            "the share of the resource that was used. The error of a count may be much too small "
            "if it stands for under ten patients in the whole run."
        )
        blocks += [Text(resource, "heading"), Grid(resource_cells(run, resource), caption)]
        blocks.append(Picture(f"queue_{number}", figure, f"The length of the queue. {_BANDS}"))
    return blocks


def budget_blocks(run: RunTables) -> list[Block]:
    if run.model.scenario.arrivals is None:
        return []
    figure, (ax,) = panels(1)
    plot_budget(run, ax)
    caption = (
        "Undiscounted totals for everyone in the service, with Monte Carlo standard errors in "
        "brackets."
    )
    return [
        Picture("budget", figure, f"The total cost in each year. {_BANDS}"),
        Grid(budget_cells(run), caption),
    ]
