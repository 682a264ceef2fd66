"""The part of a report that shows how sure the answer is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from microsim.analyses.base_case.words import heading, incremental_cells
from microsim.analyses.psa import plots, words
from microsim.analyses.psa.tables import PsaTables
from microsim.errors import Problem
from microsim.model.labels import parameter_label
from microsim.report.numbers import estimate, money, number
from microsim.report.page import Block, Grid, Picture, Text
from microsim.report.style import panels

_PLOTS = (
    ("psa_plane", plots.plot_plane, "The cost-effectiveness plane, with a dot for each draw."),
    ("acceptability", plots.plot_acceptability, "Acceptability curves and their frontier."),
    ("evpi", plots.plot_evpi, "The expected value of perfect information, in all and in part."),
)


def psa_blocks(psa: PsaTables, warnings: Sequence[Problem]) -> list[Block]:
    model, plan = psa.model, psa.plan
    within = "solved exactly" if plan.exact else f"with fresh patients ({plan.engine} engine)"
    if not plan.exact and not model.scenario.arrivals:
        within = f"with {plan.patients * plan.replications:,} fresh patients a strategy"
    notes = [*map(str, warnings), *words.cautions(psa)]
    blocks: list[Block] = [Text(note, "warning") for note in notes]
    blocks.append(
        Text(f"{len(psa.values)} parameters were drawn {plan.draws:,} times, each {within}.")
    )
    blocks.append(Grid(words.summary_cells(psa), "Means over draws, with their standard errors."))
    if len(model.compared) > 1:
        blocks.append(
            Grid(incremental_cells(model, psa.psa_incremental), "From the means over draws.", 3)
        )
        for name, plot, caption in _PLOTS:
            figure, (ax,) = panels(1)
            plot(psa, ax)
            blocks.append(Picture(name, figure, caption))
        at_threshold = psa.evppi[psa.evppi["threshold"] == model.threshold].sort_values(
            "evppi", ascending=False
        )
        if not at_threshold.empty:
            names = [parameter_label(model, name) for name in at_threshold["parameter"]]
            cells = pd.DataFrame({"Parameter": names, "EVPPI": at_threshold["evppi"].map(money)})
            blocks.append(
                Grid(cells, "EVPPI a patient at the threshold, by regression", folded=True)
            )
    blocks += [Grid(cells, caption, left) for caption, cells, left in words.group_grids(psa)]
    blocks += [Text("Parameter uncertainty and simulation noise", "heading")]
    blocks += [*map(Text, words.advice(psa)), _precision(psa), _parameters(psa)]
    return blocks


def _precision(psa: PsaTables) -> Grid:
    rows, effect = [], psa.model.effect
    for row in psa.precision.itertuples():
        is_money, mean, measure = (
            row.measure != effect.column,
            row.mean,
            heading(psa.model, row.measure),
        )
        if row.measure == "effect":
            mean, measure = (
                (mean, effect.gained_heading) if row.comparator else (effect.sign * mean, measure)
            )
        shown = money if is_money else number
        what = row.strategy + (row.comparator and f" against {row.comparator}")
        rows.append(
            (
                what,
                measure,
                estimate(mean, row.mean_se, is_money),
                shown(row.parameter_sd),
                shown(row.noise_sd),
            )
        )
    columns = ["Strategy", "Measure", "Mean", "SD from parameters", "SD from noise"]
    return Grid(pd.DataFrame(rows, columns=columns), "The spread between draws, by its source.", 2)


def _parameters(psa: PsaTables) -> Grid:
    rows = []
    for group in psa.model.uncertainty:
        for name in filter(psa.values.__contains__, group.names):
            values = psa.values[name]
            figures = (
                f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.4g}"
                for x in (values.mean(), *np.quantile(values, [0.025, 0.975]))
            )
            rows.append(
                (parameter_label(psa.model, name), group.distribution.replace("_", " "), *figures)
            )
    cells = pd.DataFrame(rows, columns=["Parameter", "Distribution", "Mean", "2.5%", "97.5%"])
    return Grid(cells, "The parameters as drawn", 2, folded=True)
