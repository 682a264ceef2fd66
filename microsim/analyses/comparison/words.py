"""Sentences and cells about scenarios side by side."""

from __future__ import annotations

import pandas as pd

from microsim.analyses.base_case import doubts
from microsim.analyses.base_case.words import (
    estimates,
    has_costs,
    icer_cells,
    levels,
    rare_event_cautions,
)
from microsim.analyses.comparison.tables import ComparisonTables
from microsim.report.numbers import number
from microsim.report.prose import series


def grids(result: ComparisonTables) -> list[tuple[str, pd.DataFrame, int]]:
    """Return each table's caption, its cells, and how many of its columns hold words."""
    table, first = result.compared, next(iter(result.runs.values()))
    effect, costly = first.model.effect, any(map(has_costs, result.runs.values()))
    cells = pd.DataFrame({"Scenario": table["scenario"], "Strategy": table["strategy"]})
    if result.aic:
        cells["AIC"] = [number(value, 1) for value in table["aic"]]
    shown = {"life_years": "life-years", effect.column: effect.name}
    for column, name in (shown | ({"cost": "cost"} if costly else {})).items():
        cells[name[0].upper() + name[1:]] = levels(first.model, table, column)
    if table["comparator"].notna().any():
        cells[effect.added_heading] = estimates(table, f"incremental_{effect.column}")
        if costly:
            cells["Incremental cost"] = estimates(table, "incremental_cost")
            cells["ICER"] = icer_cells(effect, table)
    caption = (
        "Means per patient, and increments over each scenario's first strategy. Any brackets hold "
        "Monte Carlo standard errors."
    )
    states = result.compared_states
    states = states[states["life_years"] != 0]
    years = states.assign(shown=estimates(states, "life_years"))
    if states.groupby("scenario")["process"].nunique().max() > 1:
        years["state"] = years["process"] + ": " + years["state"]
    by_state = cells[["Scenario", "Strategy"]].copy()
    for state, rows in years.groupby("state", sort=False):
        own = rows.set_index(["scenario", "strategy"])["shown"].to_dict()
        keys = zip(table["scenario"], table["strategy"], strict=True)
        by_state[f"In {state}"] = [own.get(key, "") for key in keys]
    return [
        (caption, cells, 2),
        *[("Undiscounted years in each state.", by_state, 2)] * bool(len(states)),
    ]


def cautions(result: ComparisonTables) -> list[str]:
    """Return a caution for each scenario whose standard errors rest on a few events."""
    runs = result.runs.items()
    return [f"{name}: {note}" for name, run in runs for note in rare_event_cautions(run)]


def verdict(result: ComparisonTables) -> str:
    """Return sentences on the best strategy in each scenario, if every one has a threshold."""
    runs = result.runs
    if any(run.model.threshold is None or len(run.model.compared) < 2 for run in runs.values()):
        return "To see which strategy each scenario prefers, give a threshold."
    choices: dict[str, list[str]] = {}
    for name, run in runs.items():
        choices.setdefault(doubts.choice(run._decision), []).append(name)
    if len(choices) == 1:
        every = "both" if len(runs) == 2 else f"all {len(runs)}"
        return f"In {every} scenarios, {next(iter(choices))}."
    return " ".join(f"In {series(names, 12)}, {choice}." for choice, names in choices.items())
