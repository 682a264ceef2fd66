"""The page's views, from the report's tables and plots. `base` is None if nothing changed."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from microsim.analyses.base_case import curve_plots, words
from microsim.analyses.base_case.api import Results
from microsim.analyses.base_case.diagram import diagram_pictures
from microsim.analyses.base_case.service_section import budget_blocks, resource_blocks
from microsim.analyses.submission import Analysis
from microsim.analyses.trace.api import Trace
from microsim.analyses.trace.plots import timeline_figure
from microsim.analyses.trace.words import story
from microsim.analyses.validation.findings import findings
from microsim.analyses.validation.plots import plot_validation
from microsim.report.page import Block, Grid, Picture, Text
from microsim.report.style import GREY, legend, panels

_CHANGED, _BASE = "Changed", "Base\u00a0case"


def headline_blocks(now: Results, base: Results | None) -> list[Block]:
    blocks: list[Block] = [Text(words.headline(now), "lead")]
    blocks += [Text(f"{_BASE}: {words.headline(base)}", "note")] if base else []
    cautions = [*words.cautions(now), *map(str, now.model.warnings)]
    return [*blocks, *(Text(caution, "warning") for caution in cautions)]


def answer_blocks(now: Results, base: Results | None) -> list[Block]:
    blocks: list[Block] = []
    if words.decides(now):
        blocks.append(_paired_grid(_increments, now, base, "In order of cost.", 3))
    currency = now.model.scenario.currency
    caption = f"{words.method(now)} Life-years are not discounted."
    caption += f" Money is in {currency}." if currency else ""
    caption += " The base case has the same random numbers." * bool(base and not now.plan.exact)
    return [*blocks, _paired_grid(words.summary_cells, now, base, caption, 1)]


def _increments(run: Results) -> pd.DataFrame:
    cells = words.incremental_cells(table := run.incremental)
    if run.model.threshold is not None:
        cells["Added net benefit"] = words.estimates(table, "incremental_nmb")
    return cells


def _paired_grid(
    cells: Callable[[Results], pd.DataFrame],
    now: Results,
    base: Results | None,
    caption: str,
    text_columns: int,
) -> Grid:
    """Each row with the base case's row for the same strategy under it."""
    if base is None:
        return Grid(cells(now), caption, text_columns)
    table = pd.concat({_CHANGED: cells(now), _BASE: cells(base)}, names=["Inputs", None])
    table = table.reset_index("Inputs").fillna("")
    table = table.iloc[pd.factorize(table["Strategy"])[0].argsort(kind="stable")]
    table.insert(1, "Inputs", table.pop("Inputs"))
    return Grid(table, caption, text_columns + 1, list(table["Inputs"] == _CHANGED))


def _paired_axes(
    now: Results, base: Results | None, height: float
) -> tuple[Figure, list[tuple[Results, Axes, str]]]:
    """Side by side, on the same scales."""
    figure, axes = panels(2 if base else 1, height=height)
    if base is None:
        figure.set_figheight(height)
        return figure, [(now, axes[0], "")]
    axes[1].sharex(axes[0])
    axes[1].sharey(axes[0])
    return figure, [(base, axes[0], _BASE), (now, axes[1], _CHANGED)]


def plane_blocks(now: Results, base: Results | None) -> list[Block]:
    blocks: list[Block] = []
    if words.decides(now):
        figure, panes = _paired_axes(now, base, 4.2)
        for run, ax, title in panes:
            run.plot_plane(ax).set_title(title)
            if base and (key := ax.get_legend()):
                key.set(loc="upper center", bbox_to_anchor=(0.5, -0.18))
        caption = "The cost-effectiveness plane."
        caption += " Faint dots are replications: simulation noise only." * (not now.plan.exact)
        blocks.append(Picture("plane", figure, caption))
    return [*blocks, *resource_blocks(now), *budget_blocks(now)]


def survival_blocks(now: Results, base: Results | None) -> list[Block]:
    dashed = " Dashed lines are the base case." * bool(base)
    figure, (ax,) = panels(1)
    figure.set_figheight(3.6)
    if base:
        base.plot_survival(ax)
        for band in list(ax.collections):
            band.remove()
        for line in ax.lines:
            line.set(linestyle="--", linewidth=1)
    now.plot_survival(ax)
    caption = f"Survival, with 95% Monte Carlo bands.{dashed}"
    blocks: list[Block] = [Picture("survival", figure, caption)]
    if not now.model.cohorts:
        return blocks
    figure, axes = panels(len(now.model.cohorts), height=3.3)
    entries: dict[str, Artist] = {}
    in_base = {cohort.name for cohort in base.model.cohorts} if base else set()
    for cohort, ax in zip(now.model.cohorts, axes, strict=True):
        entries |= {text: handle for handle, text in plot_validation(now, cohort.name, ax)}
        if base and cohort.name in in_base:
            plot_validation(base, cohort.name, unseen := Figure().add_subplot())
            (entries[_BASE],) = ax.plot(*unseen.lines[0].get_data(), "--", color=GREY, lw=1)
    legend(figure, [(h, text) for text, h in entries.items()], loc="outside lower center", ncols=3)
    misses = findings(now.validation, now.model.scenario.time_unit)
    return [
        *blocks,
        Text("Observed cohorts", "heading"),
        *(Text(miss, "warning") for miss in misses),
        Picture("validation", figure, f"The model over each observed cohort.{dashed}"),
    ]


def state_blocks(now: Results, base: Results | None, strategy: str) -> list[Block]:
    blocks: list[Block] = []
    for process in now.model.scenario.processes:
        figure, panes = _paired_axes(now, base, 3.3)
        for run, ax, title in panes:
            entries = curve_plots.plot_occupancy(run, strategy, process, ax)
            ax.set_title(title or ax.get_title())
        legend(figure, entries, loc="outside right upper", ncols=1 + len(entries) // 17)
        blocks.append(Picture("occupancy", figure, f"Where patients are in {process}."))
    return blocks


def diagram_blocks(now: Results, _: Results | None) -> list[Block]:
    description = now.model.scenario.description
    return [*([Text(description)] if description else []), *diagram_pictures(now)]


def analysis_blocks(analysis: Analysis) -> list[Block]:
    verdict = analysis.verdict()
    blocks = [block for section in analysis.sections().values() for block in section]
    further = (b for b in blocks if not (isinstance(b, Text) and b.text in verdict))
    return [Text(verdict, "lead"), *further]


def patient_blocks(trace: Trace) -> list[Block]:
    caption = "One simulated patient, who has the same random numbers under each strategy."
    return [
        Picture("timeline", timeline_figure(trace.model, trace.patients, trace.events), caption),
        Text(story(trace.model, trace.patients, trace.events)),
    ]
