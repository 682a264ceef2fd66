"""The tables that a submission pastes, whose cells hold plain numbers."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd

from microsim.analyses.base_case import words
from microsim.analyses.base_case.tables import RunTables
from microsim.model import Model
from microsim.report.numbers import increment, money, number
from microsim.report.page import Grid


def standard_grid(run: RunTables, only: Collection[str] | None = None, section: str = "") -> Grid:
    """Return the totals and the fully incremental analysis, of every strategy or `only` some.

    If it leaves any out, its caption points to `section`, the heading under which they all are.
    """
    model, whole = run.model, run.standard
    table = whole if only is None else whole[whole["strategy"].isin(only)]
    first = {"Strategy": table["strategy"], "Status": words.statuses(model, table)}
    first["Comparator"] = table["comparator"].fillna("")
    caption = ["Results per patient, in order of cost.", *words.status_meanings(table)]
    caption += words.units(model)
    if left_out := len(whole) - len(table):
        caption.append(f"The other {left_out:,} strategies are dominated: see {section}.")
    cells = pd.DataFrame(first | _figures(model, table))
    cells.loc[table["status"] == "extendedly_dominated", "ICER"] = "extendedly dominated"
    return Grid(cells, " ".join(caption), 3)


def discounting_grid(model: Model, discounting: pd.DataFrame) -> Grid:
    """Return the totals and the increments over the first strategy, discounted and not."""
    effect = model.effect
    labels = discounting["discounted"].map({True: "Discounted", False: "Undiscounted"})
    first = {"Basis": labels.mask(labels.duplicated(), ""), "Strategy": discounting["strategy"]}
    own = f" {effect.heading} are discounted only if the scenario says so." * (not effect.is_qalys)
    caption = (
        "Results with everything discounted, even life-years, and with nothing discounted. "
        f"Increments are against {model.compared[0]}.{own}"
    )
    return Grid(pd.DataFrame(first | _figures(model, discounting)), caption, 2)


def _figures(model: Model, table: pd.DataFrame) -> dict[str, list[str]]:
    """Return the formatted columns of totals, increments and ICERs, by their headings."""
    effect = model.effect
    names = {"cost": "cost", "life_years": "life-years", effect.column: effect.name}
    if not model.horizon:
        del names["life_years"]
    cells = {}
    for column, name in names.items():
        sign = effect.sign if column == effect.column else 1
        cells[f"Total {name}"] = [
            money(x) if column == "cost" else number(sign * x) for x in table[column]
        ]
    for column, name in names.items():
        title = effect.added_heading if column == effect.column else f"Incremental {name}"
        added = table[f"incremental_{column}"]
        cells[title] = [increment(x, is_money=column == "cost") for x in added]
    gains, costs = table[f"incremental_{effect.column}"], table["incremental_cost"]
    cells["ICER"] = [
        words.icer_cell(effect, money(ratio), gain, cost) if gain == gain and (gain or cost) else ""
        for ratio, gain, cost in zip(table["icer"], gains, costs, strict=True)
    ]
    return cells
