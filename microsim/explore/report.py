"""The page's views, from the report's tables and plots.

Strategies in `now` and `base` go by their labels. `base` is None if no input was changed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from microsim.analyses.base_case import curve_plots, group_words, opening, plots, words
from microsim.analyses.base_case.api import Results
from microsim.analyses.base_case.diagram import diagram_pictures
from microsim.analyses.base_case.group_words import Captioned
from microsim.analyses.base_case.service_section import budget_blocks, resource_blocks
from microsim.analyses.cautions import cycle_cautions
from microsim.analyses.specification.report import specification
from microsim.analyses.submission import Analysis
from microsim.analyses.trace.api import Trace
from microsim.analyses.trace.plots import timeline_figure
from microsim.analyses.trace.words import story
from microsim.analyses.validation.findings import findings
from microsim.analyses.validation.plots import plot_validation
from microsim.display import Cells
from microsim.errors import listing
from microsim.explore.messages import warning
from microsim.exporting.api import Export
from microsim.model.labels import state_label, strategy_label
from microsim.report.page import Block, Grid, Picture, Text, spelt_out
from microsim.report.palette import Palette
from microsim.report.style import GREY, legend, panels

_CHANGED, _BASE = "Changed", "Base\u00a0case"
_NO_TIME = Text("A decision tree takes no time, so it has no curves.")
_SOLVED_EXACTLY = Text(
    "This analysis uses the cohort engine, which has no Monte Carlo error. So its figures can "
    "differ a little from the simulated answer above.",
    "note",
)
_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
_BELOW = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18)}
_MOST_STORIES, _MOST_SIDE_BY_SIDE = 12, 4


def headline_blocks(now: Results, _: Results | None) -> list[Block]:
    """What stands above every tab, and so must be short. The Answer tab has the rest."""
    blocks: list[Block] = [Text(words.headline(now), "lead")]
    blocks += [] if now.plan.exact else [Text(_error(now), "note")]
    unsure = [*opening.noise(now), *words.rare_event_cautions(now)]
    cautions = [
        " ".join([*unsure, *cycle_cautions(now.model)]),
        *(warning(w, now.model) for w in now.model.warnings),
    ]
    return [*blocks, *(Text(caution, "warning") for caution in cautions if caution)]


def _error(run: Results) -> str:
    """The headline's main figure with its error, which must stay in sight on every tab."""
    if words.decides(run):
        cells = words.incremental_cells(run.model, run.incremental)
        column = "ICER" if cells["ICER"].any() else run.model.effect.added_heading
    else:
        column = (cells := words.summary_cells(run)).columns[1]
    rows = zip(cells["Strategy"], cells[column], strict=True)
    figures = listing((f"{figure} for {strategy}" for strategy, figure in rows if figure), 4)
    return f"{column}, with its Monte Carlo standard error in brackets: {figures}."


def answer_blocks(now: Results, base: Results | None) -> list[Block]:
    blocks = _paired_grids(_answer_grids, now, base)
    blocks += [Text(f"{_BASE}: {words.headline(base)}", "note")] if base else []
    blocks += [Text(caution, "warning") for caution in words.cautions(now)]
    return spelt_out(blocks, set())


def _answer_grids(run: Results) -> Iterator[Captioned]:
    model = run.model
    caption = words.method(run) + " Life-years are not discounted." * (model.horizon > 0)
    caption += f" {words.NET_BENEFIT}" * (model.threshold is not None)
    if model.scenario.currency and run.summary["cost"].any():
        caption += f" Money is in {model.scenario.currency}."
    if words.decides(run):
        cells = words.incremental_cells(model, table := run.incremental)
        if model.threshold is not None:
            cells["Incremental net benefit"] = words.estimates(table, "incremental_nmb")
        yield words.incremental_caption(table), cells, 3
    yield caption, words.summary_cells(run), 1


def _paired_grids(
    grids: Callable[[Results], Iterable[Captioned]], now: Results, base: Results | None
) -> list[Block]:
    """Each row with the base case's row under it, where that has a table of the same kind."""
    blocks: list[Block] = []
    before = list(grids(base)) if base else []
    for caption, cells, text_columns in grids(now):
        headings = list(cells)[: text_columns + 1]
        alike = [
            n for n, (_, other, _) in enumerate(before) if list(other)[: len(headings)] == headings
        ]
        if not alike:
            blocks.append(Grid(cells, caption, text_columns))
            continue
        both = {_CHANGED: cells, _BASE: before.pop(alike[0])[1]}
        table = pd.concat(both, names=["Inputs", None]).reset_index("Inputs").fillna("")
        keys = [key for key in ("Subgroup", "Strategy") if key in cells]
        table = table.iloc[table.groupby(keys, sort=False).ngroup().to_numpy().argsort(stable=True)]
        table.insert(len(keys), "Inputs", table.pop("Inputs"))
        blocks.append(Grid(table, caption, text_columns + 1, list(table["Inputs"] == _CHANGED)))
    return blocks


def _paired_axes(
    now: Results, base: Results | None, height: float, is_stacked: bool = False
) -> tuple[Figure, list[tuple[Results, Axes, str]]]:
    """A figure with axes on the same scales for the base case and the changed run, side by side or
    stacked. Returns it with each run, its axes and its title."""
    figure, axes = panels(2 if base else 1, height=height)
    if base is None:
        figure.set_figheight(height)
        return figure, [(now, axes[0], "")]
    if is_stacked:
        figure.clear()
        figure.set_figheight(2 * height)
        axes = list(figure.subplots(2, 1))
    axes[1].sharex(axes[0])
    axes[1].sharey(axes[0])
    return figure, [(base, axes[0], _BASE), (now, axes[1], _CHANGED)]


def _palette(now: Results, base: Results | None) -> Palette:
    """One set of colours for both runs, so that a strategy has the same colour in each."""
    return Palette.of(now._decision, also=base._decision.efficient if base else ())


def _plane(now: Results, base: Results | None) -> Figure:
    """With many strategies the two planes are stacked, since each needs room for its legend."""
    is_stacked = len(now.model.compared) > _MOST_SIDE_BY_SIDE
    figure, panes = _paired_axes(now, base, 4.2, is_stacked)
    for run, ax, title in panes:
        plots.plot_plane(run, ax, _palette(now, base)).set_title(title)
        if base and (key := ax.get_legend()):
            key.set(**_BESIDE if is_stacked else _BELOW)
    return figure


def plane_blocks(now: Results, base: Results | None) -> list[Block]:
    blocks: list[Block] = []
    if words.decides(now):
        blocks.append(Picture("plane", _plane(now, base), words.plane_caption(now)))
    blocks += _paired_grids(group_words.outcome_grids, now, base)
    blocks += (Text(caution, "warning") for caution in group_words.subgroup_cautions(now))
    blocks += map(Text, group_words.subgroup_verdicts(now))
    blocks += _paired_grids(group_words.subgroup_grids, now, base)
    return [*blocks, *resource_blocks(now), *budget_blocks(now)]


def survival_blocks(now: Results, base: Results | None) -> list[Block]:
    if not now.model.horizon:
        return [_NO_TIME]
    dashed = " Dashed lines are the base case." * bool(base)
    figure, (ax,) = panels(1)
    figure.set_figheight(3.6)
    if base:
        curve_plots.plot_survival(base, ax, _palette(now, base))
        for band in list(ax.collections):
            band.remove()
        for line in ax.lines:
            line.set(linestyle="--", linewidth=1)
    curve_plots.plot_survival(now, ax, _palette(now, base))
    caption = words.survival_caption(now) + dashed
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
    misses = findings(now.validation, now.validation_summary, now.model.scenario.time_unit)
    return [
        *blocks,
        Text("Observed cohorts", "heading"),
        *(Text(miss, "warning") for miss in misses),
        Picture("validation", figure, f"The model against each observed cohort.{dashed}"),
    ]


def state_blocks(now: Results, base: Results | None, strategy: str) -> list[Block]:
    if not now.model.horizon:
        return [_NO_TIME]
    blocks: list[Block] = []
    for process in now.model.scenario.processes:
        figure, panes = _paired_axes(now, base, 3.3)
        for run, ax, title in panes:
            entries = curve_plots.plot_occupancy(run, strategy, process, ax)
            ax.set_title(title or ax.get_title())
        legend(figure, entries, loc="outside right upper", ncols=1 + len(entries) // 17)
        blocks.append(Picture("occupancy", figure, words.occupancy_caption(process)))
    return blocks


def diagram_blocks(now: Results, _: Results | None) -> list[Block]:
    return [*specification(now.model), *diagram_pictures(now)]


def analysis_blocks(analysis: Analysis, answer_engine: str) -> list[Block]:
    analysis = analysis._labelled
    verdict = analysis.verdict()
    blocks = [block for section in analysis.sections().values() for block in section]
    further = [b for b in blocks if not (isinstance(b, Text) and b.text in verdict)]
    # A tornado says more at a glance than its long verdict, which would push it out of sight.
    first = [further.pop(0)] if further and isinstance(further[0], Picture) else []
    is_apart = analysis.plan.exact and analysis.plan.engine != answer_engine
    return spelt_out(
        [*first, Text(verdict, "lead"), *[_SOLVED_EXACTLY] * is_apart, *further], set()
    )


def export_blocks(export: Export) -> list[Block]:
    """What the command `export` prints, after the model's name."""
    _, *shown = export._shown()
    return [
        Grid(own.cells, "", own.text_columns) if isinstance(own, Cells) else Text(own)
        for own in shown
        if own
    ]


def patient_blocks(trace: Trace) -> list[Block]:
    model, patients, events = trace.model, trace.patients.head(_MOST_STORIES), trace.events
    caption = "One simulated patient, who has the same random numbers under each strategy."
    caption += f" The first {len(patients)} strategies are shown." * (
        len(patients) < len(trace.patients)
    )
    blocks: list[Block] = []
    if model.horizon:
        blocks.append(Picture("timeline", timeline_figure(model, patients, events), caption))
    labels = {"strategy": {name: strategy_label(model, name) for name in model.strategies}}
    patients, events = patients.replace(labels), events.replace(labels)
    for end in ("from", "to"):
        events[end] = list(map(partial(state_label, model), events["process"], events[end]))
    for process in model.scenario.processes:
        start = f"start.{process}"
        patients[start] = patients[start].map(partial(state_label, model, process))
    return [*blocks, Text(story(model, patients, events))]
