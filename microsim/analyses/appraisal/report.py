"""An appraisal's section of a run's report, and its figure."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from microsim.analyses.appraisal import words
from microsim.analyses.appraisal.hazards import FEWEST_ALIVE, FEWEST_DEATHS, stated_survival
from microsim.analyses.appraisal.tables import follow_up
from microsim.analyses.reference import reference
from microsim.model import Model
from microsim.report.page import Block, Grid, Picture, Text
from microsim.report.palette import Palette
from microsim.report.style import Entries, ink, legend, panels


def appraisal_blocks(
    model: Model, tables: Mapping[str, pd.DataFrame], comparisons: pd.DataFrame, palette: Palette
) -> list[Block]:
    """Return the section on extrapolation, with a part for each of the appraisal's `tables`."""
    blocks: list[Block] = []
    if (limits := tables.get("curve_limits")) is not None:
        untouched = Text("In a sample of patients, no curve is capped and no hazard meets a floor.")
        blocks.append(Text("Caps and floors", "heading"))
        blocks.append(Grid(*words.limit_cells(model, limits), 3) if len(limits) else untouched)
    if "hazards" in tables and (tables["hazards"]["hazard"] > 0).any():
        blocks += [
            Text("Hazards over time", "heading"),
            _hazard_picture(model, tables["hazards"], palette),
        ]
    if "gains" in tables:
        blocks.append(Text("How much of the gain is extrapolated", "heading"))
        blocks.append(Grid(*words.gain_cells(model, tables["gains"]), 2))
    if "shortfall" in tables:
        blocks.append(Text("Severity of the disease", "heading"))
        blocks.append(Text(" ".join(words.severity(model, tables["shortfall"], comparisons))))
        blocks.append(Grid(*words.shortfall_cells(tables["shortfall"])))
    return blocks


def _hazard_picture(model: Model, hazards: pd.DataFrame, palette: Palette) -> Picture:
    figure, axes = panels(1 + (len(model.arms) > 1), height=3.4)
    entries = plot_hazards(model, hazards, axes[0], palette)
    caption = "The cohort's mean hazard of death in each period, on a log scale"
    for ax in axes[1:]:
        for name, rows in hazards.groupby("strategy", sort=False):
            width = 0.8 if name == reference(model) else 1.6
            ax.plot(_middles(rows), rows["hazard_ratio"], **palette.pen(str(name), lw=width))
        _frame(model, ax, "Hazard ratio")
        ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
        caption += f", and the implied hazard ratio against {reference(model)}"
    legend(figure, entries, loc="outside lower center", ncols=4)
    exact = all(map(stated_survival, model.arms))
    caption += f". Calculated from {'the stated curves' if exact else 'simulated deaths'}."
    if hazards["hazard"].isna().any():
        caption += (
            f" A line stops when fewer than {FEWEST_ALIVE:.1%} of its patients are alive."
            if exact
            else f" A line leaves out periods with under {FEWEST_DEATHS} deaths or no survivor."
        )
    return Picture("hazards", figure, caption)


def plot_hazards(model: Model, hazards: pd.DataFrame, ax: Axes, palette: Palette) -> Entries:
    lines: dict[str, Artist] = {}
    for name, rows in hazards.groupby("strategy", sort=False):
        hazard = rows["hazard"].where(rows["hazard"] > 0)
        (lines[str(name)],) = ax.plot(_middles(rows), hazard, **palette.pen(str(name)))
    entries = palette.entries(lines)
    if (rows["general"] > 0).any():
        (line,) = ax.plot(_middles(rows), rows["general"], color=ink(), ls="--", lw=1)
        entries.append((line, "General population"))
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    return entries + _frame(model, ax, "Deaths per person-year")


def _frame(model: Model, ax: Axes, what: str) -> Entries:
    """Label a plot's axes, mark any end of follow-up, and return that mark's legend entry."""
    ax.set(xlabel=f"Time ({model.scenario.time_unit})", ylabel=what, xlim=(0, model.horizon))
    if (end := follow_up(model)) is None:
        return []
    return [(ax.axvline(end, color="grey", ls=":", lw=1), "End of follow-up")]


def _middles(rows: pd.DataFrame) -> pd.Series:
    return (rows["start"] + rows["end"]) / 2
