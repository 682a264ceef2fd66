"""The section of a report that holds the standard tables."""

from __future__ import annotations

import pandas as pd

from microsim.analyses.base_case import words
from microsim.analyses.base_case.tables import RunTables
from microsim.report.numbers import number
from microsim.report.page import Block, Grid


def standard_blocks(run: RunTables, discounting: pd.DataFrame) -> list[Block]:
    """The tables that a submission pastes, whose cells hold plain numbers."""
    model, effect = run.model, run.model.effect
    names = {"cost": "cost", "life_years": "life-years", effect.column: effect.name}
    if not model.horizon:
        del names["life_years"]

    def figures(table: pd.DataFrame) -> dict[str, list[str]]:
        def shown(column: str) -> list[str]:
            places = 0 if column.endswith(("cost", "icer")) else 3
            sign = effect.sign if column == effect.column else 1
            return ["" if x != x else number(sign * x, places) for x in table[column]]

        cells = {f"Total {name}": shown(column) for column, name in names.items()}
        for column, name in names.items():
            title = effect.added_heading if column == effect.column else f"Incremental {name}"
            cells[title] = shown(f"incremental_{column}")
        gains, costs = table[f"incremental_{effect.column}"], table["incremental_cost"]
        cells["ICER"] = [
            words.icer_cell(effect, ratio, gain, cost) if gain == gain and (gain or cost) else ""
            for ratio, gain, cost in zip(shown("icer"), gains, costs, strict=True)
        ]
        return cells

    table = run.standard
    first = {"Strategy": table["strategy"], "Status": words.statuses(model, table)}
    first["Comparator"] = table["comparator"].fillna("")
    labels = discounting["discounted"].map({True: "Discounted", False: "Undiscounted"})
    second = {"Basis": labels.mask(labels.duplicated(), ""), "Strategy": discounting["strategy"]}
    own = f" {effect.heading} are discounted only if the scenario says so." * (not effect.is_qalys)
    errors = " The Monte Carlo errors are in {}.csv." * (not run.plan.exact)
    return [
        Grid(
            pd.DataFrame(first | figures(table)),
            "Results in order of cost. Life-years are not discounted." + errors.format("standard"),
            3,
        ),
        Grid(
            pd.DataFrame(second | figures(discounting)),
            f"With everything discounted, even life-years, and with nothing discounted. Increments "
            f"are against {model.compared[0]}.{own}" + errors.format("discounting"),
            2,
        ),
    ]
