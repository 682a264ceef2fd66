"""A study's figures. They are masked as its tables are."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from microsim.estimation.rates.plots import plot_intervals
from microsim.registry.masking import Mask
from microsim.registry.measures.population import PREVALENCE
from microsim.registry.study import ALL
from microsim.registry.tables import StudyTables
from microsim.registry.words import (
    ORIGINS,
    PHASES,
    cost_rows,
    flow_cells,
    mask_of,
    population_rows,
    rows_of,
    transition_rows,
)
from microsim.report.style import (
    GREY,
    Entries,
    colour,
    ink,
    label,
    legend,
    share_over_time,
    thousands,
)


def plot_flow(result: StudyTables, ax: Axes) -> Axes:
    """Draw how many remain down the left, and to the right how many left at each step."""
    steps = list(flow_cells(result).itertuples(index=False))
    names = {0: "People", 1: "Index rule met"}
    last = ["Cohort", "Untreated"] if result.study.spec.cohort.treated else ["Cohort"]
    names |= dict(enumerate(last, len(steps) - len(last)))
    line = {"color": GREY, "linewidth": 0.9, "zorder": 1}
    ax.plot([0.15, 0.15], [0, len(steps) - 1], **line)  # type: ignore[arg-type]
    for row, (step, removed, remaining) in enumerate(steps):
        text = f"{names[row]}: {remaining}" if row in names else remaining
        edge, fill = (colour(0), "#EAF4FA") if row in names else (GREY, "white")
        box = {"boxstyle": "round,pad=0.35", "edgecolor": edge, "facecolor": fill}
        ax.text(0.15, row, text, ha="center", va="center", bbox=box)
        if row:
            arrow = {"arrowstyle": "->", "color": GREY, "linewidth": 0.9, "shrinkA": 0}
            ax.annotate("", (0.34, row - 0.5), (0.15, row - 0.5), arrowprops=arrow)
            ax.text(0.35, row - 0.5, label(f"{step}: {removed}", 70), va="center")
    ax.set(xlim=(0, 1), ylim=(len(steps) - 0.6, -0.4))
    ax.set_axis_off()
    return ax


def plot_survival(result: StudyTables, group: str, since: str, ax: Axes) -> Axes:
    curves = rows_of(result.survival, group=group, since=since, age_class=ALL)
    entries: Entries = []
    for number, state in enumerate(result.study.states):
        curve = _coarse(rows_of(curves, state=state), mask_of(result))
        if len(curve) > 1:
            time, shade = curve["time"], colour(number)
            (line,) = ax.step(time, curve["survival"], where="post", color=shade)
            limits = curve["lower"], curve["upper"]
            ax.fill_between(time, *limits, step="post", color=shade, alpha=0.13, linewidth=0)
            size = "" if mask_of(result).below else f" (n = {curve['at_risk'].iloc[0]:,})"
            entries.append((line, state + size))
    share_over_time(ax, "Alive", f"years since {ORIGINS[since]}", np.ceil(curves["time"].max()))
    legend(ax, entries, loc="upper left", bbox_to_anchor=(1.01, 1))
    return ax


def _coarse(curve: pd.DataFrame, mask: Mask) -> pd.DataFrame:
    """Under a mask, keep a curve only at whole years, pooled until no step is a small count.

    Each step of the full curve would show one death.
    """
    if mask.below < 2:
        return curve
    curve, kept, shown = curve[curve["at_risk"] >= mask.below], [], 0
    for row, (time, deaths) in curve[["time", "deaths_so_far"]].iterrows():
        if time % 1 == 0 and not 0 < deaths - shown < mask.below:
            kept.append(row)
            shown = deaths
    return curve.loc[kept]


def plot_rates(result: StudyTables, group: str, ax: Axes) -> Axes:
    rows = transition_rows(result, group).query("not hidden")
    names = [f"{source} \u2192 {to}" for source, to in zip(rows["from"], rows["to"], strict=True)]
    what = "Transitions per 1,000 person-years, with 95% intervals"
    return plot_intervals(1000 * rows[["rate", "lower", "upper"]], names, what, ax)


def plot_costs(result: StudyTables, group: str, ax: Axes) -> Axes:
    rows = cost_rows(result, group)
    rows = rows[~rows["hidden"].astype(bool) & (rows["phase"] != ALL)]
    total, entries = rows_of(rows, category=ALL), Entries()
    bars, ends = np.arange(len(total)), np.zeros((2, len(total)))
    for number, category in enumerate(dict.fromkeys(result.study.categories.values())):
        cost = rows_of(rows, category=category)["cost"].to_numpy(float)
        side = (cost < 0).astype(int)  # Refunds stack to the left of zero.
        ax.barh(bars, cost, 0.7, ends[side, bars], color=colour(number))
        ends[side, bars] += cost
        entries.append((Patch(color=colour(number)), category))
    ax.hlines(bars, total["lower"], total["upper"], color=ink(), linewidth=1)
    names = [label(f"{row.state}, {PHASES[row.phase]}") for row in total.itertuples()]
    ax.set_yticks(bars, names)
    currency = f" ({result.study.spec.currency})" if result.study.spec.currency else ""
    ax.set(xlabel=label(f"Cost per patient-year{currency}", 80), ylim=(len(total) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(thousands())
    ax.grid(axis="y", visible=False)
    legend(ax, entries, loc="upper left", bbox_to_anchor=(1.01, 1))
    return ax


def plot_by_year(result: StudyTables, measure: str, ax: Axes) -> Axes:
    rows = rows_of(population_rows(result, result.yearly_rates), measure=measure)
    rows = rows[~rows["hidden"]]
    ax.vlines(rows["year"], 1000 * rows["lower"], 1000 * rows["upper"], color=colour(0))
    ax.plot(rows["year"], 1000 * rows["rate"], "o", color=colour(0), markersize=4)
    unit = "people, at the year's end" if measure == PREVALENCE else "person-years"
    ax.set(title=measure.capitalize(), ylabel=f"Per 1,000 {unit}", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    return ax
