"""The report's sections on external evidence and on the back-test."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from microsim.errors import InputError, Place
from microsim.estimation.survival import plots, words
from microsim.estimation.survival.plots import panel_figure
from microsim.estimation.survival.predictions import FittedSurvival
from microsim.estimation.survival.tables import SurvivalTables
from microsim.hazards.proportional import Proportional
from microsim.report.numbers import p_cell
from microsim.report.page import Block, Grid, Picture, Text
from microsim.report.style import GREY, Entries, colour, ink, label


def external_blocks(result: SurvivalTables) -> list[Block]:
    names, overlap = [group.name for group in result.groups], result.external_overlap
    blocks: list[Block] = [Text(words.borrowing(result))]
    if result.models:
        caption = f"Both cohorts under {next(iter(result.models))}, which has the lowest AIC."
        blocks.append(Picture("external", panel_figure(result, plot_external, names), caption))
    if overlap is None or overlap.empty:
        text = "The cohorts are not followed together for long enough to compare their shapes."
        return [*blocks, Text(text, "warning")]
    spans = overlap["start"].map("{:.3g}".format) + " to " + overlap["stop"].map("{:.3g}".format)
    cells = {
        "Group": overlap["group"],
        "Period": spans,
        "Hazard ratio": [words.ratio(row) for _, row in overlap.iterrows()],
        "p, same in all periods": overlap["p_same_shape"].map(p_cell),
    }
    caption = "The observed hazard ratio of the trial to the external cohort, with 95% intervals."
    return [*blocks, Grid(pd.DataFrame(cells), caption, 2)]


def backtest_blocks(result: SurvivalTables) -> list[Block]:
    names = [group.name for group in result.groups]
    figure = panel_figure(result, plot_backtest, names)
    return [
        Text(words.backtest_summary(result)),
        Picture("backtest", figure, "Each family's error in survival, by where follow-up was cut."),
        Grid(words.backtest(result), words.BACKTEST_CAPTION, 2),
    ]


def plot_external(result: SurvivalTables, name: str | None, ax: Axes) -> Entries:
    """Plot the best fit over the trial's curve, and what it implies over the external one."""
    group, external, fit = plots.group_named(result, name), result.external, result.model()
    if not (external and fit.external):
        raise InputError.at(Place(), "there is no external cohort", "Give one as `external`.")
    times = plots.time_grid(result, result.horizon)
    survival, lower, upper = FittedSurvival(fit, group).survival_interval(times)
    band = ax.fill_between(times, lower, upper, color=colour(0), alpha=0.18, lw=0)
    entries = [
        (plots.observed_curve(group, ink(), ax), "Trial"),
        (ax.plot(times, survival, color=colour(0))[0], "Trial, fitted"),
        (band, "95% interval of the fit"),
        plots.external_curve(external, colour(1), ax),
    ]
    stratum, rows = group.sample.design.strata[0], external.rows
    some = np.random.default_rng(0).choice(len(rows), 200, p=rows.weight / rows.weight.sum())
    own = fit.at(stratum, list(rows.design.matrix[some].T))
    theirs = Proportional(own, np.exp(-fit.external.log_ratios[stratum]))
    times = np.linspace(external.group.origin, external.group.end, 200)
    with np.errstate(all="ignore"):
        used = np.where(times[:, None] > 0, theirs.cumulative(times[:, None]), 0)
    implied = np.exp(used[0] - used).mean(axis=1)
    entries.append(
        (ax.plot(times, implied, color=colour(1), ls="--")[0], "External cohort, fitted")
    )
    plots.survival_axes(result, ax, result.horizon)
    ax.set_title("" if group.name == "all" else label(group.name))
    return entries


def plot_backtest(result: SurvivalTables, name: str | None, ax: Axes) -> Entries:
    group = plots.group_named(result, name)
    table, entries = result.backtest[result.backtest["group"] == group.name], Entries()
    order = dict.fromkeys([*result.models, *table["family"]])  # Colours as in the other plots.
    for index, family in enumerate(order):
        rows = table[table["family"] == family]
        cuts, errors = rows["cut"].to_numpy(), 100 * rows["error"].to_numpy()
        entries.append(plots.family_line(index, family, cuts, errors, ax))
        ax.plot(cuts, errors, "o", color=colour(index), ms=3)
    margin = 196 * np.nan_to_num(table["observed_se"].iloc[0])
    entries.append(
        (ax.axhspan(-margin, margin, color=GREY, alpha=0.15, lw=0), "Observed 95% margin")
    )
    ax.add_line(Line2D([0, 1], [0, 0], color=ink(), lw=0.8, transform=ax.get_yaxis_transform()))
    cuts = table["cut"].unique()
    ax.set_xticks(cuts, [f"{cut:,.0f}" if cut >= 100 else f"{cut:.3g}" for cut in cuts])
    at = words.span(table["time"].iloc[0], result.time_unit)
    ax.set(xlabel="Follow-up cut at", ylabel=f"Error at {at}, points")
    ax.set_title("" if group.name == "all" else label(group.name))
    return entries
