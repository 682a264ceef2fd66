"""The report of a run: the answer first, then what a reviewer needs in order to judge it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial

import pandas as pd

from microsim.analyses.appraisal.report import appraisal_blocks
from microsim.analyses.appraisal.words import capping
from microsim.analyses.base_case import curve_plots, group_words, plots, rare_events, words
from microsim.analyses.base_case.diagram import diagram_pictures
from microsim.analyses.base_case.service_section import budget_blocks, resource_blocks
from microsim.analyses.base_case.tables import RunTables
from microsim.analyses.base_case.words import HEADINGS, estimates
from microsim.analyses.measures.report import measure_blocks, target_blocks, yearly_blocks
from microsim.analyses.measures.targets import with_verdict
from microsim.analyses.specification.inputs import inputs
from microsim.analyses.validation.findings import missed
from microsim.analyses.validation.report import validation_blocks
from microsim.errors import listing
from microsim.model.checks.catalogue import acknowledged_as
from microsim.model.costs import per_year_reminder
from microsim.model.labels import parameter_label, state_label
from microsim.report.page import Block, Grid, Page, Picture, Text
from microsim.report.provenance import provenance
from microsim.report.style import legend, panels, share_scale

_MOST_PANELS = 12


def page(
    run: RunTables, verdicts: Sequence[str] = (), further: Iterable[dict[str, list[Block]]] = ()
) -> Page:
    """Other analyses add their `verdicts` to the answer, and `further` sections after it."""
    sections = {"Answer": _answer(run, verdicts)}
    for more in further:
        sections |= more
    return Page(run.model.name, _subtitle(run), sections | _sections(run))


def _sections(run: RunTables) -> dict[str, list[Block]]:
    return {
        "Other outcomes": _grids(group_words.outcome_grids(run)),
        "Subgroups": _subgroups(run),
        "Measures": measure_blocks(run.model, run.measures),
        "Yearly totals": yearly_blocks(run.model, run.by_year),
        "Shared resources": resource_blocks(run),
        "Budget impact": budget_blocks(run),
        "Validation": validation_blocks(run, run.validation, run.validation_summary),
        "Targets": target_blocks(run.model, run.targets),
        "Model": _model(run),
        "Survival and states": _curves(run) if run.model.horizon else [],
        "Extrapolation": appraisal_blocks(run.model, run._appraisal, run.comparisons),
        "Costs and QALYs": _economics(run),
        "Convergence": _convergence(run),
        "Inputs": _inputs(run),
        "Reproducing this run": provenance(run),
    }


def _subtitle(run: RunTables) -> str:
    scenario, arm = run.model.scenario, run.model.arms[0]
    continuous = scenario.discount.method == "continuous"
    costs, effects = (
        rate.in_words(continuous) for rate in (arm.cost_discount, arm.effect_discount)
    )
    discounting = f"Costs are discounted at {costs} a year and health at {effects}"
    discounting += ", continuously." if continuous else "."
    if not (arm.cost_discount or arm.effect_discount):
        discounting = "Nothing is discounted."
    if outcome := scenario.outcomes.get(scenario.effect or ""):
        rate = {None: "not discounted", "costs": "discounted as costs are"}.get(
            outcome.discount, "discounted at the rate for health"
        )
        discounting += f" Decisions rest on {run.model.effect.name}, which are {rate}."
    changes = [*run.manifest["inputs"], *(f"{k} = {v}" for k, v in run.model.overrides.items())]
    changed = f" Inputs changed for this run: {listing(changes)}." if changes else ""
    if not arm.horizon:
        return f"A decision tree, whose payoffs are taken as present values.{changed}"
    return f"Model results {words.span(run.model)}. {discounting}{changed}"


def _answer(run: RunTables, verdicts: Sequence[str]) -> list[Block]:
    model = run.model
    blocks: list[Block] = [Text(text, "lead") for text in (words.headline(run), *verdicts) if text]
    blocks += map(Text, group_words.subgroup_reversals(run))
    warnings = words.cautions(run)
    if misses := missed(run.validation):
        count = f"{len(misses)} of {len(model.cohorts)}"
        warnings.append(f"The model misses {count} observed cohorts: see Validation.")
    if misses := with_verdict(run.targets, "miss"):
        count = f"{len(misses)} of {run.targets['target'].nunique()}"
        warnings.append(f"The model misses {count} targets: see Targets.")
    basis = run.inputs["basis"].value_counts()
    for key, what in (("assumption", "Assumptions"), ("unsourced", "Figures with no source")):
        if key in basis:
            count = f"{basis[key]} of the {basis.drop('derived', errors='ignore').sum()}"
            warnings.append(f"{what} make up {count} stated inputs: see Inputs.")
    blocks += [Text(warning, "warning") for warning in [*warnings, *map(str, model.warnings)]]
    blocks += [Text(text, "note") for text in per_year_reminder(model.scenario, model.arms[0])]
    if model.common.partitions:
        blocks += [Text(note, "note") for note in capping(model, run.curve_limits)]
    currency = f" Money is in {model.scenario.currency}." if model.scenario.currency else ""
    noise = " They measure simulation noise, not uncertainty in the inputs." * (not run.plan.exact)
    years = " Life-years are not discounted." * (model.horizon > 0)
    benefit = f" {words.NET_BENEFIT}" * (model.threshold is not None)
    caption = f"{words.method(run, noise)}{years}{benefit}{currency}"
    blocks.append(Grid(words.summary_cells(run), caption))
    if words.decides(run):
        caption = words.incremental_caption(run.incremental)
        if noise:
            caption += " The strategies share their random numbers, which the errors allow for."
        if others := [name for name in model.strategies if name not in model.compared]:
            caption += f" The scenario leaves {listing(others)} out of this comparison."
        if model.threshold is None:
            caption += " Give the scenario a threshold to see net monetary benefit."
        blocks.append(
            Grid(words.incremental_cells(model, run.incremental), caption, text_columns=3)
        )
    return blocks


def _grids(captioned: Iterable[group_words.Captioned]) -> list[Block]:
    return [Grid(cells, f"{caption}.", text_columns) for caption, cells, text_columns in captioned]


def _subgroups(run: RunTables) -> list[Block]:
    notes: list[Block] = [Text(note, "warning") for note in group_words.subgroup_cautions(run)]
    notes += map(Text, group_words.subgroup_verdicts(run))
    return [*notes, *_grids(group_words.subgroup_grids(run))]


def _model(run: RunTables) -> list[Block]:
    scenario = run.model.scenario
    blocks: list[Block] = [Text(scenario.description)] if scenario.description else []
    return [*blocks, *diagram_pictures(run)]


def _curves(run: RunTables) -> list[Block]:
    model, shown = run.model, run.model.strategies[:_MOST_PANELS]
    figure, (ax,) = panels(1)
    curve_plots.plot_survival(run, ax)
    blocks: list[Block] = [Picture("survival", figure, words.survival_caption(run))]
    for number, process in enumerate(model.common.processes, 1):
        if sum(state.transitions != () for state in process.states) < 2 and len(process.states) < 3:
            continue  # It would only repeat the survival curve.
        figure, axes = panels(len(shown), height=2.6 if len(shown) > 3 else 3.3)
        for strategy, ax in zip(shown, axes, strict=True):
            entries = curve_plots.plot_occupancy(run, strategy, process.name, ax)
        share_scale(axes)
        legend(figure, entries, loc="outside right upper", ncols=1 + (len(entries) >= 20))
        caption = words.occupancy_caption(process.name)
        if len(shown) < len(model.arms):
            caption += f" These are the first {len(shown)} strategies; occupancy.csv has them all."
        blocks.append(Picture(f"occupancy_{number}", figure, caption))
    events = _across(run, run.event_counts, ["process", "from", "to"], "per_patient")
    blocks.append(Grid(events, "Transitions and events per patient", 3, folded=True))
    counts = run.event_counts.groupby(["process", "from", "to"])["per_patient"]
    zero_count = bool(((counts.min() == 0) & (counts.max() > 0)).any())
    return [*blocks, *_footnote(run, blocks, zero_count)]


def _economics(run: RunTables) -> list[Block]:
    blocks: list[Block] = []
    if words.decides(run):
        figure, (ax,) = panels(1)
        plots.plot_plane(run, ax)
        blocks.append(Picture("cost_effectiveness_plane", figure, words.plane_caption(run)))
    if words.has_costs(run):
        figure, (ax,) = panels(1)
        figure.set_figheight(
            1 + max(0.45 * len(run.model.arms), 0.22 * run.costs["category"].nunique())
        )
        plots.plot_costs(run, ax)
        blocks.append(Picture("costs", figure, "Discounted cost per patient, by category."))
        by_category = _across(run, run.costs_by_category, ["category"], "cost")
        blocks.append(Grid(by_category, "Cost by category", folded=True))
    for measure in words.measures(run):
        cells = _across(run, run.by_state, ["process", "state"], measure)
        overlap = measure != "cost" and len(run.model.scenario.processes) > 1
        caption = " by state" + " (each process divides up the same total)" * overlap
        blocks.append(Grid(cells, HEADINGS[measure] + caption, 2, folded=True))
    return [*blocks, *_footnote(run, blocks)]


def _footnote(run: RunTables, blocks: list[Block], zero_count: bool = False) -> list[Block]:
    """For the tables that `_across` makes."""
    cells = (cell for b in blocks if isinstance(b, Grid) for cell in b.cells.to_numpy().flat)
    note = rare_events.footnote(cells, zero_count)
    return [Text(f"{note}.", "note")] if note and not run.plan.exact else []


def _across(run: RunTables, table: pd.DataFrame, keys: list[str], column: str) -> pd.DataFrame:
    """A row for each key that is ever non-zero, and a column for each strategy."""
    shown = rare_events.marked(estimates(table, column), table[column], table[f"{column}_se"])
    table = table.assign(shown=shown)
    rows = table.loc[table[column] != 0, keys].drop_duplicates()
    by_strategy = [
        rows.merge(table[table["strategy"] == name], how="left", on=keys)["shown"]
        .fillna("")
        .rename(name)
        for name in run.model.strategies
    ]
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
        plots.plot_convergence(run, measure, axes.pop(0), incremental)
        for incremental in kinds
        for measure in measures
    ]
    legend(figure, entries[0], loc="outside right upper")
    caption = (
        "Each line is the running mean as patients are added. Monte Carlo error should keep it "
        "inside the shaded funnel around the final mean about 95% of the time."
    )
    return [Picture("convergence", figure, caption)]


def _inputs(run: RunTables) -> list[Block]:
    blocks: list[Block] = [Text("Shaded rows are assumptions or have no source.")]
    blocks += [
        Text(f"{acknowledged_as(w)}: {w.cause} [{w.code}]. {w.remedy}")
        for w in run.model.acknowledged
    ]
    blocks += [
        Text(text, "note") for text in per_year_reminder(run.model.scenario, run.model.arms[0])
    ]
    for section, rows in inputs(run.model, with_units=True).groupby("section", sort=False):
        sources = rows["source"].mask(rows["basis"] == "unsourced", "no source given")
        if section == "parameters":  # Expressions use the name, so it stays beside a label.
            labels = rows["input"].map(partial(parameter_label, run.model))
            rows = rows.assign(
                input=labels.where(labels == rows["input"], labels + ": " + rows["input"])
            )
        if "cell" in rows:
            sources += rows["cell"].map(lambda cell: cell and f" ({cell})")
        names = rows["input"] + rows["description"].map(lambda text: text and f" ({text})")
        cells = pd.DataFrame({"Input": names, "Value": rows["value"], "Source": sources})
        marked = list(rows["basis"].isin(["assumption", "unsourced"]))
        blocks += [Text(section[0].upper() + section[1:], "heading"), Grid(cells, "", 3, marked)]
    return blocks
