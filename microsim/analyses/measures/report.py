"""The sections of a report that show measures, yearly totals and targets."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from microsim.analyses.measures import plots, words
from microsim.model import Model
from microsim.numeric import Z95
from microsim.report.page import Block, Grid, Picture, Text
from microsim.report.palette import Palette
from microsim.report.style import Entries, legend, panels

_MOST_PANELS = 12
_YEARLY = {"alive": "Alive at the end", "deaths": "Deaths", "qalys": "QALYs", "cost": "Cost"}


def _figure(
    model: Model,
    table: pd.DataFrame,
    names: pd.Series,
    plot: Callable[[Model, pd.DataFrame, str, Axes], Entries],
) -> Figure:
    """Return a figure with a panel for each of the first twelve `names`, under one legend."""
    shown = names.unique()[:_MOST_PANELS]
    figure, axes = panels(len(shown), height=3.1)
    entries = [plot(model, table, name, ax) for name, ax in zip(shown, axes, strict=True)]
    legend(figure, entries[0], loc="outside lower center", ncols=4)
    return figure


def measure_blocks(
    model: Model, table: pd.DataFrame, palette: Palette, name: str = "measures"
) -> list[Block]:
    """Return a figure and a table of each measure. `name` is that of the table's CSV file."""
    if table.empty:
        return []
    drawn = "value_lower" in table
    caption = "Each measure, drawn at the middle of its bands."
    if drawn:
        caption += " The shading holds 95% of the draws, and includes any simulation noise."
    elif (table["value_se"] > 0).any():
        caption += " The shading reaches two Monte Carlo standard errors either way."
    if table["measure"].nunique() > _MOST_PANELS:
        caption += f" Only the first {_MOST_PANELS} are drawn, and {name}.csv has them all."
    figure = _figure(model, table, table["measure"], partial(plots.plot_measure, palette=palette))
    blocks: list[Block] = [Picture(name, figure, caption)]
    for measure, rows in palette.first(table).groupby("measure", sort=False):
        clock, unit = (say(model, measure).lower() for say in (words.clock, words.unit))
        caption = (
            f"{words.title(model, measure)}, by {clock}: {unit}{words.in_brackets(rows, 'value')}"
        )
        blocks.append(Grid(words.measure_cells(model, rows), caption, folded=True))
    return blocks


def yearly_blocks(model: Model, table: pd.DataFrame) -> list[Block]:
    """Return the table of each year's undiscounted totals, or nothing if there are none."""
    if table.empty:
        return []
    size = model.scenario.population_size
    who = f"{size:,.0f} people" if size else "one person"
    cells = {"Strategy": table["strategy"], "Year": words.year_labels(table)}
    cells |= {heading: words.with_range(table, column) for column, heading in _YEARLY.items()}
    caption = f"Undiscounted totals in each year, for {who} at the start"
    caption += words.in_brackets(table, "deaths")
    return [Grid(pd.DataFrame(cells), caption, 2, folded=True)]


def target_picture(model: Model, table: pd.DataFrame, caption: str) -> Picture:
    """Return a picture with a panel for each of the first twelve targets."""
    if table["target"].nunique() > _MOST_PANELS:
        caption += f" These are the first {_MOST_PANELS} targets."
    return Picture("targets", _figure(model, table, table["target"], plots.plot_target), caption)


def target_blocks(model: Model, table: pd.DataFrame) -> list[Block]:
    """Return the verdict on each target, and its figures beside the model's."""
    if table.empty:
        return []
    notes = [words.how_tested(table)]
    if (table["kind"] != "external").any():
        notes.append("Only an external target is evidence that the model can predict.")
    caption = "The model against each target."
    if "predicted_lower" in table:
        caption += " The shading holds 95% of the draws."
    elif (table["predicted_se"] > 0).any():
        caption += " The shading reaches two Monte Carlo standard errors either way."
    outside = list(table["residual"].abs() > Z95)
    return [
        *map(Text, words.findings(table)),
        Text(" ".join(notes), "note"),
        target_picture(model, table, caption),
        Grid(words.target_cells(table), words.target_caption(table), 3, outside, folded=True),
    ]
