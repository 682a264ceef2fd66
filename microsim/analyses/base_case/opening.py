"""What a decision maker reads first: the question, the answer, and what could change it."""

from __future__ import annotations

from microsim.analyses.appraisal.words import capping
from microsim.analyses.base_case import doubts, group_words, words
from microsim.analyses.base_case.tables import RunTables
from microsim.analyses.cautions import cycle_cautions
from microsim.analyses.changes import change_cell, change_table
from microsim.analyses.measures.targets import with_verdict
from microsim.analyses.specification.formulas import quoted
from microsim.analyses.validation.findings import missed
from microsim.model import Model
from microsim.report.page import NOTES, Block, Grid, Text
from microsim.report.prose import series

_MOST_NAMED = 6


def question_blocks(run: RunTables) -> list[Block]:
    """Return the scenario's description, and the question that the run answers."""
    model = run.model
    names = model.compared if words.decides(run) else model.strategies
    if len(names) <= _MOST_NAMED:
        among = f"The strategies are {series(map(quoted, names))}." * (len(names) > 1)
    else:
        among = f"There are {len(names):,} strategies."
    if not words.decides(run):
        shown = [words.HEADINGS[measure] for measure in words.measures(run)]
        totals = series(name if name == "QALYs" else name.lower() for name in shown)
        question = f"What {totals} can a patient expect?"
    elif model.threshold is None:
        question = f"How do the strategies compare in cost and {model.effect.name}?"
    else:
        question = f"Which strategy is the best value for money, at {doubts.threshold(model)}?"
    question = f"{question} {among}".strip()
    return [Text(text) for text in (model.scenario.description, question) if text]


def change_blocks(model: Model, base: Model | None = None) -> list[Block]:
    """Return the `change_table` under a heading, or nothing if no input has changed."""
    if (table := change_table(model, base)).empty:
        return []
    caption = "Changes from the base case. Every result in this report has the new values."
    if sets := model.variant.input_sets:
        caption += f" They include the input set{'s' * (len(sets) > 1)} {series(sets)}."
    cells = table.map(change_cell).set_axis(["Input", "Original value", "New value"], axis=1)
    return [Text("Changes from the base case", "heading"), Grid(cells, caption, 3)]


def noise(run: RunTables) -> list[str]:
    """Return sentences, with no remedy, on how the run's size leaves the answer in doubt."""
    unsure = doubts.decisive(run._decision) if words.decides(run) else []
    return unsure + [words.FEW_REPLICATIONS] * words.has_few_replications(run)


def decisive_cautions(run: RunTables) -> list[str]:
    """Return the doubts that could change the answer. Their remedies are left to the notes."""
    model, cautions = run.model, group_words.subgroup_reversals(run)
    if unsure := noise(run):
        cautions.append(f"{' '.join(unsure)} A larger simulation is needed: see {NOTES}.")
    cautions += cycle_cautions(model)
    if misses := missed(run.validation):
        count = f"{len(misses)} of {len(model.cohorts)}"
        cautions.append(f"The model misses {count} observed cohorts: see Validation.")
    if misses := with_verdict(run.targets, "miss"):
        count = f"{len(misses)} of {run.targets['target'].nunique()}"
        cautions.append(f"The model misses {count} targets: see Targets.")
    where = "Technical specification" + " and Inputs" * bool(model.scenario.parameters)
    basis = run.inputs["basis"].value_counts()
    for key, what in (("assumption", "Assumptions"), ("unsourced", "Figures with no source")):
        if key in basis:
            count = f"{basis[key]} of the {basis.drop('derived', errors='ignore').sum()}"
            cautions.append(f"{what} make up {count} stated inputs: see {where}.")
    cautions += capping(model, run.curve_limits) if model.common.partitions else []
    return [*cautions, *_warned(model)]


def _warned(model: Model) -> list[str]:
    """Return one sentence with the causes of the model's warnings, or nothing if it has none."""
    causes = dict.fromkeys(warning.cause.replace("`", "") for warning in model.warnings)
    if not causes:
        return []
    return [f"The model may not be as it was meant: {'; '.join(causes)}. See {NOTES}."]
