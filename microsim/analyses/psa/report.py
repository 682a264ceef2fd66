"""The part of a report that shows how sure the answer is."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from microsim.analyses.base_case import doubts
from microsim.analyses.base_case.words import heading, incremental_cells
from microsim.analyses.psa import evppi_words, plots, words
from microsim.analyses.psa.tables import PsaTables
from microsim.errors import Problem
from microsim.model.labels import parameter_label
from microsim.report.numbers import estimate, increment, significant
from microsim.report.page import Block, Grid, Picture, Text
from microsim.report.prose import counted
from microsim.report.style import panels

_MOST_UNFOLDED = 12
_PLOTS: tuple[tuple[str, Callable[[PsaTables, Axes], Axes], str], ...] = (
    ("psa_plane", plots.plot_plane, "The cost-effectiveness plane, with a dot for each draw."),
    (
        "acceptability",
        plots.plot_acceptability,
        "Cost-effectiveness acceptability curves. Each is the share of draws in which a strategy "
        "has the highest net benefit. The thick band marks the one with the highest mean net "
        "benefit.",
    ),
    (
        "evpi",
        plots.plot_evpi,
        "The expected value of perfect information (EVPI). It is the most that it could be worth "
        "to remove all parameter uncertainty. Any coloured lines show the expected value of "
        "partial perfect information (EVPPI), which is the worth of knowing only the parameters "
        "named, with bands of two standard errors. Where bands overlap, the order of the lines "
        "may be chance. An EVPPI above the EVPI, or a group below one of its members, is "
        "estimation error.",
    ),
)


def psa_blocks(psa: PsaTables, warnings: Sequence[Problem]) -> list[Block]:
    model, plan = psa.model, psa.plan
    within = (
        "was solved exactly" if plan.exact else f"simulated new patients ({plan.engine} engine)"
    )
    if not plan.exact and not model.scenario.arrivals:
        within = f"simulated {plan.patients * plan.replications:,} new patients per strategy"
    notes = [*map(str, warnings), *doubts.decisive(psa._decision)]
    blocks: list[Block] = [Text(note, "warning") for note in notes]
    drawn = counted(len(psa.values), "uncertain parameter")
    blocks.append(Text(f"Each of the {plan.draws:,} draws of {drawn} {within}."))
    caption = "Means over the draws, with their Monte Carlo standard errors in brackets."
    caption += " The ranges include simulation noise." * (not plan.exact)
    blocks += [Grid(words.summary_cells(psa), caption), *map(Text, words.noise_in_ranges(psa))]
    if len(model.compared) > 1:
        caption = "The incremental analysis of the means over the draws, in order of cost."
        cells = incremental_cells(model, psa.psa_incremental)
        blocks.append(Grid(cells, doubts.explained(caption, cells), 3))
        caption = "Mean increments, each with the range that holds 95% of the draws."
        cells = words.comparison_cells(psa)
        blocks.append(Grid(cells, caption, 2, folded=len(cells) > _MOST_UNFOLDED))
        blocks += pictures(psa)
        blocks += [Text(caution, "warning") for caution in evppi_words.too_few_draws(psa)]
        if psa.groups:
            (caption, cells, _), notes = evppi_words.table(psa, list(psa.groups))
            folded = len(cells) > _MOST_UNFOLDED
            blocks += [Grid(cells, caption + "." * (not folded), folded=folded), *map(Text, notes)]
    if grids := [Grid(cells, f"{text}.", left) for text, cells, left in words.group_grids(psa)]:
        title = f"{' and '.join(_further(psa))} over the draws".capitalize()
        blocks += [Text(title, "heading"), *grids]
    return [*blocks, _parameters(psa)]


def noise_blocks(psa: PsaTables) -> list[Block]:
    """Return the notes on whether the patients and the draws were enough."""
    heading = Text("Parameter uncertainty and simulation noise", "heading")
    cautions = (Text(caution, "warning") for caution in words.cautions(psa))
    return [heading, *cautions, *map(Text, words.advice(psa)), _precision(psa)]


def pictures(psa: PsaTables) -> Iterator[Picture]:
    """Yield the cost-effectiveness plane, the acceptability curves and the value of information."""
    for name, plot, caption in _PLOTS:
        figure, (ax,) = panels(1)
        plot(psa, ax)
        if name == "evpi" and psa._quoted_evpi["inflated"].any():
            caption += " Where the solid black line is missing, the draws are too noisy to give it."
        yield Picture(name, figure, caption)


def _further(psa: PsaTables) -> list[str]:
    scenario = psa.model.scenario
    return ["other outcomes"] * bool(scenario.outcomes) + ["subgroups"] * bool(scenario.subgroups)


def _precision(psa: PsaTables) -> Grid:
    """Return the table that divides the spread between draws into uncertainty and noise."""
    rows, effect = [], psa.model.effect
    for row in psa.precision.itertuples():
        is_money = row.measure != effect.column
        mean, measure = row.mean, heading(psa.model, row.measure)
        if row.measure == "effect":
            mean, measure = (
                (mean, effect.gained_heading) if row.comparator else (effect.sign * mean, measure)
            )
        shown = partial(increment, is_money=is_money)
        what = row.strategy + (row.comparator and f" against {row.comparator}")
        rows.append(
            (
                what,
                measure,
                (increment if row.comparator else estimate)(mean, row.mean_se, is_money),
                shown(row.parameter_sd),
                shown(row.noise_sd),
            )
        )
    columns = ["Strategy", "Measure", "Mean", "SD from parameters", "SD from noise"]
    caption = (
        "The standard deviation (SD) between draws. It has two sources: uncertainty in the "
        "parameters, and simulation noise (Monte Carlo error) from the limited number of patients "
        "in a draw."
    )
    return Grid(pd.DataFrame(rows, columns=columns), caption, 2)


def _parameters(psa: PsaTables) -> Grid:
    rows = []
    for group in psa.model.uncertainty:
        for name in filter(psa.values.__contains__, group.names):
            values = psa.values[name]
            figures = map(significant, (values.mean(), *np.quantile(values, [0.025, 0.975])))
            rows.append(
                (parameter_label(psa.model, name), group.distribution.replace("_", " "), *figures)
            )
    cells = pd.DataFrame(rows, columns=["Parameter", "Distribution", "Mean", "2.5%", "97.5%"])
    return Grid(cells, "The parameters as drawn", 2, folded=True)
