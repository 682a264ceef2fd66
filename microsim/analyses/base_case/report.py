"""The report of a run: the answer first, then what a reviewer needs in order to judge it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from microsim.analyses.appraisal.report import appraisal_blocks
from microsim.analyses.base_case import curve_plots, group_words, opening, plots, rare_events, words
from microsim.analyses.base_case.cheers import cheers_blocks
from microsim.analyses.base_case.diagram import diagram_pictures
from microsim.analyses.base_case.service_section import budget_blocks, resource_blocks
from microsim.analyses.base_case.standard_report import discounting_grid, standard_grid
from microsim.analyses.base_case.tables import RunTables
from microsim.analyses.base_case.words import HEADINGS, estimates
from microsim.analyses.measures.report import measure_blocks, target_blocks, yearly_blocks
from microsim.analyses.specification.extras import how_discounted
from microsim.analyses.specification.report import input_blocks, structure_blocks
from microsim.analyses.validation.report import validation_blocks
from microsim.errors import listing
from microsim.model import Model
from microsim.model.labels import state_label
from microsim.report.numbers import increment
from microsim.report.page import NOTES, Block, Grid, Page, Picture, Text
from microsim.report.palette import Palette
from microsim.report.provenance import provenance
from microsim.report.style import legend, panels, share_scale

_BASE_CASE, _CHANGED = "Base case", "Results with the changed inputs"
_SUBMISSION = (
    *("Model", "Technical specification", "Inputs", _BASE_CASE, _CHANGED, "Disaggregated results"),
    *("Survival and states", "Extrapolation", "Other outcomes", "Subgroups", "Measures"),
    *("Yearly totals", "Shared resources", "Budget impact", "Uncertainty"),
    *("Measures over the draws", "The value of research", "Sensitivity", "Scenario analyses"),
)
"""The order of a submission's first sections. Validation and the rest follow as in the page."""
_PARTITIONED = (
    "No counts are shown of moves between the states of a partitioned process. Its curves say how "
    "many patients are in each state, and not how many move from one to another. The counts in "
    "event_counts.csv take nearly everyone through every state, and estimate nothing."
)
_LONGEST_OPENING = 12
"""With more strategies than this, the table beside the answer leaves out the dominated."""
_MOST_RIVALS = 3
"""That table still keeps up to this many strategies whose gap to the best is in doubt."""


@dataclass(frozen=True)
class Addition:
    """What a further analysis adds to the report of a base case."""

    verdict: str
    sections: Mapping[str, list[Block]]
    """Its blocks, by heading. Under a heading that the report has already, they join that
    section."""
    is_caution: bool = False
    """Whether the verdict casts doubt on the answer, and so stands beside it."""


def page(
    run: RunTables,
    model: Model,
    further: Sequence[Addition] = (),
    discounting: pd.DataFrame | None = None,
    base: Model | None = None,
) -> Page:
    """Return the report of a run, with any `further` analyses and table of `discounting`.

    In `run` the strategies go by their labels, and in `model` by their names. The report lists the
    inputs that differ from those of `base`, or else from the model's as it was loaded.
    """
    changes = opening.change_blocks(model, base)
    results = _CHANGED if changes else _BASE_CASE
    sections = {
        "Question": opening.question_blocks(run),
        "Answer": [*_answer(run, further, results), *changes, *_verdicts(further)],
        results: _base_case(run, discounting),
    }
    added = [item for addition in further for item in addition.sections.items()]
    own = _sections(run, model)
    sections |= {heading: [] for heading, _ in added if heading not in own} | own
    for heading, blocks in added:
        sections[heading] = [*sections[heading], *blocks]
    changed = " Some inputs differ from the base case." * bool(changes)
    submission = _submission(run, sections, results)
    return Page(run.model.name, _subtitle(run) + changed, sections, submission)


def _submission(
    run: RunTables, sections: Mapping[str, list[Block]], results: str
) -> dict[str, list[Block]]:
    """Return the sections in a submission's order, between a summary and the CHEERS checklist."""
    left = dict(sections)
    ordered = {"Summary": [*left.pop("Question"), *left.pop("Answer")]}
    ordered |= {heading: left.pop(heading, []) for heading in _SUBMISSION} | left
    if not _leading(run):  # Otherwise the whole table is there already.
        ordered[results] = [_main_table(run, results), *ordered[results]]
    held = [heading for heading, blocks in ordered.items() if blocks]
    return ordered | {"CHEERS 2022 checklist": cheers_blocks(run, held, results)}


def _sections(run: RunTables, model: Model) -> dict[str, list[Block]]:
    """Return the sections that follow the main results, in the order of the web page."""
    palette = Palette.of(run._decision)
    return {
        "Other outcomes": _grids(group_words.outcome_grids(run)),
        "Subgroups": _subgroups(run),
        "Measures": measure_blocks(run.model, run.measures, palette),
        "Yearly totals": yearly_blocks(run.model, run.by_year),
        "Shared resources": resource_blocks(run),
        "Budget impact": budget_blocks(run),
        "Disaggregated results": _disaggregated(run),
        "Survival and states": _curves(run) if run.model.horizon else [],
        "Extrapolation": appraisal_blocks(run.model, run._appraisal, run.comparisons, palette),
        "Validation": validation_blocks(run, run.validation, run.validation_summary),
        "Targets": target_blocks(run.model, run.targets),
        "Verification": [],
        "Model": diagram_pictures(run),
        "Technical specification": structure_blocks(model),
        "Inputs": input_blocks(model),
        NOTES: _notes(run),
        "Reproducing this run": provenance(run),
    }


def _subtitle(run: RunTables) -> str:
    """Return the sentences under the title, on the horizon and the discounting."""
    scenario, arm = run.model.scenario, run.model.common
    continuous = scenario.discount.method == "continuous"
    costs, effects = (
        rate.in_words(continuous) for rate in (arm.cost_discount, arm.effect_discount)
    )
    discounting = f"Costs are discounted at {costs} a year and health at {effects}"
    discounting += ", continuously." if continuous else "."
    if not (arm.cost_discount or arm.effect_discount):
        discounting = "Nothing is discounted."
    if outcome := scenario.outcomes.get(scenario.effect or ""):
        rate = how_discounted(outcome)
        discounting += f" Decisions rest on {run.model.effect.name}, which are {rate}."
    if not arm.horizon:
        return "A decision tree, whose payoffs are taken as present values."
    return f"Model results {words.span(run.model)}. {discounting}"


def _answer(run: RunTables, further: Sequence[Addition], results: str) -> list[Block]:
    """Return the headline, the cautions that could change it, and the main table."""
    cautions = [addition.verdict for addition in further if addition.is_caution]
    cautions += opening.decisive_cautions(run)
    warnings = (Text(caution, "warning") for caution in cautions)
    return [Text(words.headline(run), "lead"), *warnings, _main_table(run, results)]


def _main_table(run: RunTables, results: str) -> Grid:
    """Return the table beside the answer.

    If it leaves out any strategies, it points to the section headed `results`, which has them all.
    """
    return standard_grid(run, _leading(run), results) if words.decides(run) else _totals(run)


def _leading(run: RunTables) -> list[str] | None:
    """Return the strategies to show beside the answer, or None if there is room for all.

    They are the reference, those on the frontier and the best strategy's closest rivals.
    """
    if not words.decides(run) or len(run.model.compared) <= _LONGEST_OPENING:
        return None
    return [run.model.compared[0], *run._decision.efficient, *run._decision.rivals[:_MOST_RIVALS]]


def _verdicts(further: Sequence[Addition]) -> list[Block]:
    said: list[Block] = [Text(a.verdict) for a in further if a.verdict and not a.is_caution]
    return [Text("What the further analyses found", "heading"), *said] if said else []


def _totals(run: RunTables) -> Grid:
    caption = ["Totals per patient.", *words.units(run.model)]
    caption += [words.NET_BENEFIT] * (run.model.threshold is not None)
    caption += ["Brackets hold Monte Carlo standard errors."] * (not run.plan.exact)
    return Grid(words.summary_cells(run), " ".join(caption))


def _base_case(run: RunTables, discounting: pd.DataFrame | None) -> list[Block]:
    model, blocks = run.model, list[Block]()
    if words.decides(run):
        figure, (ax,) = panels(1)
        plots.plot_plane(run, ax, Palette.of(run._decision))
        blocks += [standard_grid(run)] if _leading(run) else []
        if others := [name for name in model.strategies if name not in model.compared]:
            blocks.append(Text(f"The scenario leaves {listing(others)} out of the comparison."))
        blocks += [
            _totals(run),
            Picture("cost_effectiveness_plane", figure, words.plane_caption(run)),
        ]
    if discounting is not None and len(model.compared) > 1:
        blocks.append(discounting_grid(model, discounting))
    return blocks


def _notes(run: RunTables) -> list[Block]:
    """Return the notes on how the numbers were got, how precise they are, and the remedies."""
    model = run.model
    noise = " They measure simulation noise, not uncertainty in the inputs."
    blocks: list[Block] = [Text(words.method(run, noise))]
    cautions = [*words.noise_cautions(run), *group_words.subgroup_cautions(run)]
    cautions += map(str, model.warnings)
    blocks += [Text(caution, "warning") for caution in cautions]
    if words.decides(run) and not run.plan.exact:
        caption = (
            "The incremental analysis, with its Monte Carlo standard errors. The strategies share "
            "their random numbers, which the errors allow for."
        )
        cells = words.incremental_cells(model, run.incremental)
        blocks.append(Grid(cells, caption, 3))
    return [*blocks, *_convergence(run)]


def _grids(captioned: Iterable[group_words.Captioned]) -> list[Block]:
    return [Grid(cells, f"{caption}.", text_columns) for caption, cells, text_columns in captioned]


def _subgroups(run: RunTables) -> list[Block]:
    return [
        *map(Text, group_words.subgroup_verdicts(run)),
        *_grids(group_words.subgroup_grids(run)),
    ]


def _curves(run: RunTables) -> list[Block]:
    model, palette = run.model, Palette.of(run._decision)
    shown = palette.slots
    figure, (ax,) = panels(1)
    curve_plots.plot_survival(run, ax, palette)
    blocks: list[Block] = [Picture("survival", figure, words.survival_caption(run))]
    for number, process in enumerate(model.common.processes, 1):
        if sum(state.transitions != () for state in process.states) < 2 and len(process.states) < 3:
            continue  # It would only repeat the survival curve.
        figure, axes = panels(len(shown), height=2.6 if len(shown) > 3 else 3.3)
        for strategy, ax in zip(shown, axes, strict=True):
            entries = curve_plots.plot_occupancy(run, strategy, process.name, ax)
        share_scale(axes)
        legend(figure, entries, loc="outside right upper", ncols=1 + (len(entries) >= 20))
        caption = words.occupancy_caption(process.name) + palette.note("occupancy")
        blocks.append(Picture(f"occupancy_{number}", figure, caption))
    return [*blocks, *_events(run)]


def _events(run: RunTables) -> list[Block]:
    """Return the table of how often each transition and event happens.

    The transitions of a partitioned process are left out, with a note that says why.
    """
    processes, table = run.model.scenario.processes, run.event_counts
    keys = ["process", "from", "to"]
    ends = {(name, state) for name, p in processes.items() if p.partitioned for state in p.states}
    table = table.loc[[end not in ends for end in zip(table["process"], table["to"], strict=True)]]
    blocks: list[Block] = []
    if len(cells := _across(run, table, keys, "per_patient")):
        blocks.append(Grid(cells, "Transitions and events per patient", 3, folded=True))
    counts = table.groupby(keys)["per_patient"]
    blocks += _footnote(run, blocks, bool(((counts.min() == 0) & (counts.max() > 0)).any()))
    return [*blocks, *[Text(_PARTITIONED, "note")] * bool(ends)]


def _disaggregated(run: RunTables) -> list[Block]:
    blocks: list[Block] = []
    if words.has_costs(run):
        figure, (ax,) = panels(1)
        palette = Palette.of(run._decision)
        figure.set_figheight(
            1 + max(0.45 * len(palette.slots), 0.22 * run.costs["category"].nunique())
        )
        plots.plot_costs(run, ax, palette)
        caption = f"Discounted cost per patient, by category.{palette.note('costs_by_category')}"
        blocks.append(Picture("costs", figure, caption))
        by_category = _breakdown(run, run.costs_by_category, ["category"], "cost")
        blocks.append(Grid(by_category, "Cost by category", folded=True))
    for measure in words.measures(run):
        cells = _breakdown(run, run.by_state, ["process", "state"], measure)
        overlap = measure != "cost" and len(run.model.scenario.processes) > 1
        caption = " by state" + " (each process divides up the same total)" * overlap
        blocks.append(Grid(cells, HEADINGS[measure] + caption, 2, folded=True))
    blocks += _footnote(run, blocks)
    if len(run.model.compared) > 1 and not run.plan.exact:
        note = "The increments have Monte Carlo error too, which is measured only for the totals."
        blocks.append(Text(note, "note"))
    return blocks


def _footnote(run: RunTables, blocks: list[Block], zero_count: bool = False) -> list[Block]:
    """Return a note on the marks in the blocks' tables, if `_across` has put any there."""
    cells = (cell for b in blocks if isinstance(b, Grid) for cell in b.cells.to_numpy().flat)
    note = rare_events.footnote(cells, zero_count)
    return [Text(f"{note}.", "note")] if note and not run.plan.exact else []


def _breakdown(run: RunTables, table: pd.DataFrame, keys: list[str], column: str) -> pd.DataFrame:
    """Return a total's parts by strategy, and then their increments over the reference.

    Increments are given only for the strategies that have a colour in the figures.
    """
    parts, palette = _by_strategy(run, table, keys, column, column), Palette.of(run._decision)
    first, is_money = run.model.compared[:1], column == "cost"
    added = [
        (parts[name].fillna(0) - parts[reference].fillna(0))
        .map(partial(increment, is_money=is_money))
        .rename(f"Increment of {name} over {reference}")
        for reference in first
        for name in run.model.compared[1:]
        if name in palette
    ]
    return pd.concat([_across(run, table, keys, column), *added], axis=1)


def _rows(table: pd.DataFrame, keys: list[str], column: str) -> pd.DataFrame:
    """Return the distinct values of the `keys` for which `column` is not 0 in some row."""
    return table.loc[table[column] != 0, keys].drop_duplicates()


def _by_strategy(
    run: RunTables, table: pd.DataFrame, keys: list[str], column: str, wanted: str
) -> dict[str, pd.Series]:
    """Return each strategy's values of the column `wanted`, lined up with the `_rows`."""
    rows = _rows(table, keys, column)
    return {
        name: rows.merge(table[table["strategy"] == name], how="left", on=keys)[wanted].rename(name)
        for name in run.model.strategies
    }


def _across(run: RunTables, table: pd.DataFrame, keys: list[str], column: str) -> pd.DataFrame:
    """Format `column`, with a column of cells for each strategy and the `_rows` as rows."""
    figures = table[column], table[f"{column}_se"]
    shown = rare_events.marked(estimates(table, column), *figures, words.has_few_replications(run))
    cells = _by_strategy(run, table.assign(shown=shown), keys, column, "shown")
    rows, by_strategy = _rows(table, keys, column), [own.fillna("") for own in cells.values()]
    for key in {"state", "from", "to"}.intersection(keys):
        rows[key] = [*map(partial(state_label, run.model), rows["process"], rows[key])]
    return pd.concat(
        [rows.reset_index(drop=True).rename(columns=str.capitalize), *by_strategy], axis=1
    )


def _convergence(run: RunTables) -> list[Block]:
    if run.plan.exact:
        return []
    measures = words.measures(run)[-2:]
    if not run.model.effect.is_qalys:
        measures = ["effect", *measures[-1:] * words.has_costs(run)]
    kinds = [False, True] if words.decides(run) else [False]
    figure, axes = panels(len(measures) * len(kinds), across=2)
    entries = [
        plots.plot_convergence(run, measure, axes.pop(0), incremental, Palette.of(run._decision))
        for incremental in kinds
        for measure in measures
    ]
    legend(figure, entries[0], loc="outside right upper")
    caption = (
        "The running means as patients are added. Monte Carlo error should keep each line inside "
        "the shaded funnel around its final mean about 95% of the time."
    )
    return [Picture("convergence", figure, caption)]
