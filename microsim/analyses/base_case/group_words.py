"""A scenario's own outcomes and subgroups, in short tables and sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain

import pandas as pd

from microsim.analyses.base_case import doubts, rare_events, words
from microsim.analyses.base_case.tables import RunTables
from microsim.report.numbers import estimate

Captioned = tuple[str, pd.DataFrame, int]
"""A caption, formatted cells, and how many columns from the left hold words."""


def outcome_grids(run: RunTables) -> Iterator[Captioned]:
    """Yield a table of the outcomes' means, and one of their increments over the reference."""
    model = run.model
    if not model.scenario.outcomes:
        return
    yield _across(run, "Outcomes per patient", run.outcomes, ["strategy"])
    if len(model.compared) > 1:
        pairs = run.outcome_comparisons
        pairs = pairs[pairs["comparator"] == model.compared[0]]
        cells, is_few = {"Strategy": model.compared[1:]}, words.has_few_replications(run)
        for name, spec in model.scenario.outcomes.items():
            own, is_harm = pairs[pairs["outcome"] == name], spec.better == "lower"
            # A harm that some strategy adds to would read as a negative number averted.
            averted = is_harm and not (own["incremental_value"] > 0).any()
            gains = own["incremental_value"] * (-1 if averted else 1)
            heading = _heading(run, name) + (" averted" if averted else " added" * is_harm)
            shown = _estimates(gains, own["incremental_value_se"])
            cells[heading] = tuple(rare_events.unmeasured(shown, gains) if is_few else shown)
        caption = f"Outcomes added or averted per patient, compared with {model.compared[0]}"
        note = rare_events.footnote(chain(*list(cells.values())[1:]), zero_count=False)
        yield caption + f". {note}" * bool(note), pd.DataFrame(cells), 1


def subgroup_grids(run: RunTables) -> Iterator[Captioned]:
    """Yield the tables of totals, of the incremental analysis and of outcomes, by subgroup."""
    if not run.model.scenario.subgroups:
        return
    table = run.subgroups
    cells = words.summary_cells(run, table)
    cells.insert(0, "Subgroup", table["subgroup"])
    cells.insert(2, "Share", [f"{share:.1%}" for share in table["share"]])
    conditions = "; ".join(f"{n}: {c}" for n, c in run.model.scenario.subgroups.items())
    yield f"Results by subgroup, as defined at baseline ({conditions})", cells, 2
    if words.decides(run) and len(table := run.subgroup_incremental):
        cells = words.incremental_cells(run.model, table)
        cells.insert(0, "Subgroup", table["subgroup"])
        caption = "Incremental analysis within each subgroup, in order of cost"
        yield doubts.explained(caption, cells), cells, 4
    if run.model.scenario.outcomes:
        keys = ["subgroup", "strategy"]
        yield _across(run, "Outcomes per patient, by subgroup", run.subgroup_outcomes, keys)


def subgroup_verdicts(run: RunTables) -> list[str]:
    """Return a sentence on the best strategy in each subgroup, if there is a threshold."""
    model = run.model
    if model.threshold is None or not words.decides(run):
        return []
    return [
        f"In the subgroup '{name}', at {doubts.threshold(model)}, {doubts.choice(decision)}."
        for name, decision in run._subgroup_decisions.items()
    ]


def subgroup_reversals(run: RunTables) -> list[str]:
    """Return a sentence for each subgroup in which the best strategy overall is not the best."""
    if run.model.threshold is None or not words.decides(run):
        return []
    best = run._decision.ranking[0]
    return [
        f"The answer differs in the subgroup '{name}', where {doubts.choice(decision)}: "
        "see Subgroups."
        for name, decision in run._subgroup_decisions.items()
        if best not in (decision.ranking[0], *decision.ties)
    ]


def subgroup_cautions(run: RunTables) -> list[str]:
    """Return cautions about subgroups that are empty, differ by strategy or rest on rare events."""
    notes = []
    for name, rows in run.subgroups.groupby("subgroup", sort=False):
        shares = rows.set_index("strategy").loc[list(run.model.compared), "share"]
        if not rows["share"].any():
            notes.append(f"No patient is in the subgroup '{name}'.")
        elif shares.max() - shares.min() > 1e-9 and not run.model.scenario.arrivals:
            notes.append(
                f"The subgroup '{name}' holds different patients under each strategy, so its "
                "increments do not compare like with like."
            )
    for name in run._subgroup_decisions:
        notes += words.rare_event_cautions(run, name)
    return notes


def _heading(run: RunTables, outcome: str) -> str:
    return run.model.scenario.outcomes[outcome].label or outcome


def _across(run: RunTables, caption: str, table: pd.DataFrame, keys: list[str]) -> Captioned:
    """Return a table with a row for each value of the `keys`, and a column for each outcome."""
    rows = table[keys].drop_duplicates().reset_index(drop=True).rename(columns=str.capitalize)
    columns = []
    for name, own in table.groupby("outcome", sort=False):
        figures = own["value"], own["value_se"]
        cells = rare_events.marked(_estimates(*figures), *figures, words.has_few_replications(run))
        columns.append(pd.Series(cells, name=_heading(run, str(name))))
    note = rare_events.footnote(chain(*columns), bool((table["value"] == 0).any()))
    if note and not run.plan.exact:
        caption += f". {note}"
    return caption, pd.concat([rows, *columns], axis=1), len(keys)


def _estimates(values: pd.Series, errors: pd.Series) -> tuple[str, ...]:
    """Format means and their errors, all to the same number of decimals.

    An outcome may be of any size, so the largest is shown to at least three significant figures.
    """
    largest = values.abs().max()
    decimals = min(8, max(0, 2 - math.floor(math.log10(largest)))) if largest > 0 else 0
    decimals = max(decimals, 3 if largest < 100 else 0)
    return tuple(estimate(*pair, decimals=decimals) for pair in zip(values, errors, strict=True))
