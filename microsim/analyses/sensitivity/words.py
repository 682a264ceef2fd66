"""A deterministic sensitivity analysis in words and short tables."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from microsim.analyses.base_case.words import estimates
from microsim.errors import listing
from microsim.model import Model
from microsim.model.compile.checks import strategies_replacing

Tables = Mapping[str, pd.DataFrame]


def focus(model: Model) -> tuple[list[str], str, str]:
    """The strategies to show, the column that says most about them, and its name."""
    if len(model.compared) < 2:
        return list(model.strategies), "qalys", "QALYs"
    others, reference = list(model.compared[1:]), model.compared[0]
    if model.threshold is None:
        return others, "incremental_qalys", f"QALYs gained over {reference}"
    return others, "incremental_nmb", f"Net benefit over {reference}"


def figure(value: object) -> str:
    if isinstance(value, str):
        return value
    assert isinstance(value, float | int)
    return "" if value != value else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def swings(one_way: pd.DataFrame, strategy: str, measure: str) -> pd.DataFrame:
    """By parameter, the measure and the value at each level, the widest swing first."""
    rows = one_way[one_way["strategy"] == strategy]
    wide = rows.pivot(index="parameter", columns="level", values=[measure, "value"]).astype(float)
    swing = (wide[measure, "high"] - wide[measure, "low"]).abs()
    return wide.loc[swing.sort_values(ascending=False, kind="stable").index]


def findings(model: Model, tables: Tables) -> list[str]:
    sentences, (strategies, measure, _) = [], focus(model)
    base = tables["base_case"]
    choice = base.loc[base["best"], "strategy"].iloc[0] if "best" in base else None
    if (table := tables.get("one_way")) is not None:
        widest = swings(table, strategies[0], measure).index[:3]
        sentences.append(
            f"One at a time, {listing(widest)} {'matters' if len(widest) == 1 else 'matter'} most."
        )
        if choice:
            turning = table.loc[table["best"] & (table["strategy"] != choice), "parameter"].unique()
            changes = f"The decision changes within the range of {listing(turning)}."
            sentences.append(
                changes if len(turning) else f"No single range changes the decision for {choice}."
            )
    if (table := tables.get("grid")) is not None and choice:
        wins = table.loc[table["best"], "strategy"].value_counts()
        counts = listing(f"{name} at {count}" for name, count in wins.items())
        sentences.append(f"Of the grid's {wins.sum()} points, the best strategy is {counts}.")
    for row in tables.get("switching_values", pd.DataFrame()).itertuples():
        if row.value != row.value:
            span = f"from {figure(row.low)} to {figure(row.high)}"
            sentences.append(f"For {row.parameter} {span}, {row.below} stays best.")
        else:
            error = f" (standard error {figure(float(f'{row.value_se:.2g}'))})" * (row.value_se > 0)
            sentences.append(
                f"The best strategy changes from {row.below} to {row.above} as {row.parameter} "
                f"passes {figure(row.value)}{error}."
            )
    if (table := tables.get("swap")) is not None and choice:
        final = table.loc[table["best"], "strategy"].iloc[-1]
        still = "still " if final == choice else ""
        sentences.append(f"With every input swapped, {final} is {still}best.")
    return sentences + _out_of_reach(model, tables)


def _out_of_reach(model: Model, tables: Tables) -> list[str]:
    """Varying `price` changes only the comparator if the new drug's strategy sets its own."""
    varied = [*grid_labels(tables.get("grid", pd.DataFrame())).values()]
    for table in tables.values():
        varied += table["parameter"].tolist() if "parameter" in table else []
    return [
        f"Take care: {name} was not varied in {listing(setters)}, whose `set` replaces it. "
        "To vary a strategy's value, make that a parameter of its own."
        for name in dict.fromkeys(varied)
        if (setters := strategies_replacing(model.scenario, name))
    ]


def outcome_cells(model: Model, table: pd.DataFrame, labels: dict[str, str]) -> pd.DataFrame:
    """The `labels` columns under their headings, then the outcomes of the strategies in focus."""
    strategies = focus(model)[0]
    table = table[table["strategy"].isin(strategies)]
    cells = [table[column].map(figure).rename(heading) for column, heading in labels.items()]
    shown = {"Strategy": table["strategy"]} if len(strategies) > 1 else {}
    if len(model.compared) < 2:
        shown |= {"QALYs": estimates(table, "qalys"), "Cost": estimates(table, "cost")}
    else:
        gain, cost = table["incremental_qalys"], table["incremental_cost"]
        icers = list(map(_icer_cell, estimates(table, "icer"), gain, cost))
        shown |= {
            "Added QALYs": estimates(table, "incremental_qalys"),
            "Added cost": estimates(table, "incremental_cost"),
            "ICER": icers,
        }
    return pd.concat([*cells, pd.DataFrame(shown, index=table.index)], axis=1)


def _icer_cell(icer: str, qalys: float, cost: float) -> str:
    if icer:
        return icer if qalys > 0 else f"{icer} saved a QALY lost"
    return "equal" if qalys == cost == 0 else "dominant" if qalys >= 0 >= cost else "dominated"


def grid_labels(table: pd.DataFrame) -> dict[str, str]:
    return {c: c.removeprefix("parameter.") for c in table.columns if c.startswith("parameter.")}


SWAP_LABELS = {"parameter": "Input swapped", "from": "From", "to": "To"}
