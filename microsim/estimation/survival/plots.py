"""The plots from which a modeller chooses a curve. Each returns its legend's entries."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from microsim.errors import InputError, Place
from microsim.estimation.arguments import one_of
from microsim.estimation.survival.external import External
from microsim.estimation.survival.observed import Group
from microsim.estimation.survival.tables import SurvivalTables
from microsim.numeric import Z95, Floats
from microsim.report.style import (
    GREY,
    Entries,
    colour,
    ink,
    label,
    legend,
    panels,
    share_over_time,
    thousands,
)

Result = TypeVar("Result")
_MOST_POINTS = 600
_DASHES = ("-", "--", "-.")


def panel_figure(
    result: Result,
    plot: Callable[[Result, str, Axes], Entries],
    names: Sequence[str],
    height: float = 3.6,
    across: int = 3,
) -> Figure:
    """Draw `plot` in a panel for each of `names`, under one legend."""
    figure, axes = panels(len(names), across, height)
    entries = [plot(result, name, ax) for name, ax in zip(names, axes, strict=True)]
    fullest = max(entries, key=len)
    legend(figure, fullest, loc="outside upper center", ncols=min(len(fullest), 4))
    return figure


def plot_fit(result: SurvivalTables, family: str | None, ax: Axes) -> Entries:
    fit = result.model(family)
    family = family or next(iter(result.models))
    end = max(group.end for group in result.groups)
    times, entries = time_grid(result, end), Entries()
    for index, group in enumerate(result.groups):
        observed_curve(group, colour(index), ax)
        survival = result.predictions[group.name, family].survival(times)
        line = ax.plot(times, survival, color=colour(index), lw=1.8)[0]
        entries.append((line, "Fit" if group.name == "all" else group.name))
    survival_axes(result, ax, end)
    ax.set_title(f"{family} (AIC {fit.aic:,.1f})")
    _numbers_at_risk(result, ax, end)
    return [*entries, (Line2D([], [], color=GREY, lw=0.8), _observed_name(result))]


def plot_extrapolation(result: SurvivalTables, name: str | None, ax: Axes) -> Entries:
    group, times = group_named(result, name), time_grid(result, result.horizon)
    entries = [
        family_line(
            index, family, times, result.predictions[group.name, family].survival(times), ax
        )
        for index, family in enumerate(result.models)
    ]
    entries.append((observed_curve(group, ink(), ax), _observed_name(result)))
    if result.external:
        entries.append(external_curve(result.external, GREY, ax))
    survival_axes(result, ax, result.horizon)
    return [*entries, _end_of_data(group, ax)]


def plot_hazard(result: SurvivalTables, name: str | None, ax: Axes) -> Entries:
    group = group_named(result, name)
    cohorts = [*result.groups, *([result.external.group] if result.external else [])]
    end = max(2 * max(g.end for g in result.groups) - group.origin, cohorts[-1].end)
    end = min(result.horizon, end)
    times = time_grid(result, end)[1:]
    hazards = {f: result.predictions[group.name, f].hazard(times) for f in result.models}
    entries = [family_line(k, f, times, hazards[f], ax) for k, f in enumerate(hazards)]
    edges, rates = group.hazard()
    steps = ax.stairs(rates, edges, baseline=None, color=ink(), lw=1, zorder=3)
    # A hazard may be infinite at 0 or soar after the data end. The data set the scale.
    top = 1.6 * max(np.nanmax([*g.hazard()[1], 1e-300]) for g in cohorts)
    if result.external:
        edges, rates = result.external.hazard()
        theirs = ax.stairs(rates, edges, baseline=None, color=GREY, lw=1, zorder=2)
        entries.append((theirs, "External cohort"))
    per = f"per {result.time_unit[:-1]}" if result.time_unit else "per unit of time"
    ax.set(xlim=(group.origin, end), ylim=(0, top), xlabel=_time(result))
    ax.set_ylabel(f"{'Hazard' if result.sample.background is None else 'Excess hazard'} {per}")
    return [*entries, (steps, "Observed, in bands"), _end_of_data(group, ax)]


def plot_log_cumulative_hazard(result: SurvivalTables, ax: Axes) -> Entries:
    entries = Entries()
    for index, group in enumerate(result.groups):
        curve = _thinned(group.curve.query("0 < survival < 1"))
        values = np.log(-np.log(curve["survival"]))
        line = ax.step(curve["time"], values, where="post", color=colour(index))[0]
        entries.append((line, group.name))
    ax.set(xscale="log", xlabel=f"{_time(result)}, log scale", ylabel="log(-log survival)")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(thousands())
    ax.xaxis.set_minor_formatter(NullFormatter())
    return entries


def plot_schoenfeld(result: SurvivalTables, term: str | None, ax: Axes) -> Entries:
    if result.cox is None:
        raise InputError.at(Place(), "there are no Schoenfeld residuals", result.cox_note)
    table = result.cox.schoenfeld
    term = one_of("term", term or None, list(table.columns))
    shown = _thinned(table)
    dots = ax.plot(shown.index, shown[term], ".", color=GREY, ms=2.5, alpha=0.4)[0]
    # A cubic in the events' order, which gives every stretch of the curve as many events.
    order = table.index.to_series().rank(pct=True).to_numpy()
    basis = np.vander(2 * order - 1, min(4, table.index.nunique()))
    inverse = np.linalg.pinv(basis.T @ basis)
    smooth = basis @ (inverse @ (basis.T @ table[term].to_numpy()))
    row = result.cox.coefficients.set_index("term").loc[term]
    margin = Z95 * row["se"] * np.sqrt(len(table) * np.sum(basis @ inverse * basis, axis=1))
    trend = _thinned(pd.DataFrame({"mean": smooth, "margin": margin}, table.index))
    limits = trend["mean"] - trend["margin"], trend["mean"] + trend["margin"]
    ax.fill_between(trend.index, *limits, color=colour(0), alpha=0.18, lw=0)
    line = ax.plot(trend.index, trend["mean"], color=colour(0))[0]
    level = ax.axhline(row["estimate"], color=colour(1), ls="--", lw=1.2)
    ax.set(xlabel=_time(result), ylabel="Log hazard ratio", title=label(term))
    return [(dots, "Scaled residual"), (line, "Trend, with 95% band"), (level, "Cox estimate")]


def group_named(result: SurvivalTables, name: str | None) -> Group:
    groups = {group.name: group for group in result.groups}
    return groups[one_of("group", name, groups)]


def time_grid(result: SurvivalTables, end: float) -> Floats:
    """Give 200 times from the origin to `end`, closer together near the origin."""
    origin = result.groups[0].origin
    return origin + (end - origin) * np.linspace(0, 1, 200) ** 1.5


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    """Keep at most `_MOST_POINTS` evenly spaced rows, for a plot."""
    rows = np.linspace(0, len(table) - 1, min(len(table), _MOST_POINTS))
    return table.iloc[rows.round().astype(int)]


def _time(result: SurvivalTables) -> str:
    return f"Time ({result.time_unit})" if result.time_unit else "Time"


def _observed_name(result: SurvivalTables) -> str:
    return "Turnbull estimate" if result.sample.intervals.any() else "Kaplan-Meier, with 95% band"


def observed_curve(group: Group, shade: str, ax: Axes) -> Artist:
    curve = _thinned(group.curve)
    band = curve["time"], curve["lower"], curve["upper"]
    ax.fill_between(*band, step="post", color=shade, alpha=0.13, lw=0)
    times, survival = [group.origin, *curve["time"]], [1, *curve["survival"]]
    return ax.step(times, survival, where="post", color=shade, lw=0.8, zorder=3)[0]


def external_curve(external: External, shade: str, ax: Axes) -> tuple[Artist, str]:
    """Draw the external cohort's observed survival, and give its entry for the legend.

    A table is drawn as points, since it says nothing of the times between them.
    """
    group = external.group
    name = "External cohort" + (f", from {group.origin:.3g}" if group.origin else "")
    if not external.grouped:
        return observed_curve(group, shade, ax), name
    curve = _thinned(group.curve)
    ax.vlines(curve["time"], curve["lower"], curve["upper"], color=shade, lw=1)
    return ax.plot(curve["time"], curve["survival"], "o", color=shade, ms=3.5, zorder=3)[0], name


def family_line(
    index: int, family: str, times: Floats, values: Floats, ax: Axes
) -> tuple[Artist, str]:
    style = {"color": colour(index), "ls": _DASHES[index % 3], "lw": 1.3 if index else 2.2}
    return ax.plot(times, values, **style)[0], family  # type: ignore[arg-type]


def _end_of_data(group: Group, ax: Axes) -> tuple[Artist, str]:
    ax.set_title("" if group.name == "all" else label(group.name))
    return ax.axvline(group.end, color=GREY, ls=":", lw=1), "End of follow-up"


def survival_axes(result: SurvivalTables, ax: Axes, end: float) -> None:
    what = "Event-free" if result.sample.background is None else "Relative survival"
    share_over_time(ax, what, "", end)
    ax.set(xlabel=_time(result), xlim=(result.groups[0].origin, end))


def _numbers_at_risk(result: SurvivalTables, ax: Axes, end: float) -> None:
    """Write each group's numbers at risk under the axis, in the group's colour."""
    origin = result.groups[0].origin
    ticks = np.asarray(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(origin, end))
    ticks = ticks[(ticks >= origin) & (ticks <= end)]
    ax.set_xticks(ticks)

    def write(text: str, time: float, row: int, shade: str, align: str = "center") -> None:
        offset = (0 if align == "center" else -8, -42 - 11 * row)
        placing = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        ax.annotate(text, (time, 0), offset, ha=align, color=shade, size=8.5, **placing)  # type: ignore[arg-type]

    write("Number at risk", origin, 0, GREY, "left")
    for index, group in enumerate(result.groups):
        for time, count in zip(ticks, group.at_risk(ticks), strict=True):
            write(f"{count:,.0f}", time, index + 1, colour(index))
