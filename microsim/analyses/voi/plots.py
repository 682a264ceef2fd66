"""Plots of the value of research."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from microsim.analyses.plotting import in_currency, legend_beside
from microsim.analyses.voi.tables import ValuedStudy
from microsim.model import Model
from microsim.report.style import GREY, Entries, colour, ink, thousands


def plot_evsi(model: Model, studies: Sequence[ValuedStudy], ax: Axes) -> Axes:
    """Draw each study's EVSI per patient against its size, under a dotted line at its EVPPI."""
    entries = []
    for index, valued in enumerate(studies):
        entries.append(_curve(ax, index, valued, valued.table.set_index("size"), "evsi"))
        ax.axhline(valued.ceiling.value[0], color=colour(index), ls=":", lw=1.2)
    entries.append((ax.plot([], [], color=GREY, ls=":")[0], "Its limit (the EVPPI)"))
    ax.set_ylim(bottom=0)
    return _over_sizes(ax, in_currency(model, "EVSI per patient"), entries)


def plot_enbs(model: Model, studies: Sequence[ValuedStudy], ax: Axes) -> Axes:
    """Draw each study's expected net benefit against its size, with a ring at its best size."""
    entries, ring = [], {"ls": "", "marker": "o", "ms": 11, "mfc": "none", "color": ink()}
    for index, valued in enumerate(studies):
        if not valued.enbs.empty:
            entries.append(_curve(ax, index, valued, valued.enbs, "enbs"))
        if valued.best:
            ax.plot([valued.best], [valued.enbs["enbs"].max()], **ring)  # type: ignore[arg-type]
    if any(valued.best for valued in studies):
        entries.append((ax.plot([], [], **ring)[0], "Highest estimate"))  # type: ignore[arg-type]
    ax.axhline(0, color=ink(), lw=0.8)
    return _over_sizes(ax, in_currency(model, "Expected net benefit of sampling"), entries)


def _curve(
    ax: Axes, index: int, valued: ValuedStudy, table: pd.DataFrame, column: str
) -> tuple[Artist, str]:
    """Draw a column against the table's sizes, with bars of two standard errors either way."""
    style = {"color": colour(index), "marker": "o", "ms": 4, "lw": 1.3, "elinewidth": 6}
    bars = ax.errorbar(table.index, table[column], 2 * table[f"{column}_se"], **style)  # type: ignore[arg-type]
    bars.lines[2][0].set_alpha(0.25)
    return bars.lines[0], valued.study.name


def _over_sizes(ax: Axes, what: str, entries: Entries) -> Axes:
    entries.append((Patch(color=GREY, alpha=0.25, lw=0), "± 2 standard errors"))
    ax.set(xlabel="Patients in the study", ylabel=what)
    ax.set_xlim(left=0)
    ax.xaxis.set(major_formatter=thousands(), major_locator=MaxNLocator(5, integer=True))
    ax.yaxis.set_major_formatter(thousands())
    legend_beside(ax, entries)
    return ax
