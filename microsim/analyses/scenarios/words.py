"""Sentences and cells about scenario analyses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from microsim.analyses.base_case.doubts import IN_DOUBT
from microsim.analyses.base_case.words import estimates, icer_cells
from microsim.analyses.scenarios.tables import BASE_CASE
from microsim.model import Model
from microsim.model.labels import base_case_label
from microsim.report.numbers import money, number
from microsim.report.prose import series
from microsim.runs.plan import Plan


def caption(model: Model, plan: Plan) -> str:
    means = f"Means over {plan.draws:,} draws" if plan.draws > 1 else "Means"
    text = f"{means} per patient, against {model.compared[0]} unless another is named."
    if plan.exact and plan.draws == 1:
        return text
    shared = "The analyses share their random numbers."
    return f"{text} {shared} Brackets hold Monte Carlo standard errors."


def cells(model: Model, table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Return the formatted table, and how many of its columns from the left hold words."""
    is_later, effect = table["analysis"].duplicated(), model.effect
    names = table["analysis"].replace(BASE_CASE, base_case_label(model))
    shown: dict[str, Any] = {"Analysis": names.mask(is_later, "")}
    pairs = table["strategy"].where(
        table["comparator"] == model.compared[0],
        table["strategy"] + " against " + table["comparator"],
    )
    if pairs.nunique() > 1:
        shown["Strategy"] = pairs
    words, rows = len(shown), table.to_dict("records")
    shown |= {
        effect.added_heading: estimates(table, f"incremental_{effect.column}"),
        "Incremental cost": estimates(table, "incremental_cost"),
        "ICER": icer_cells(effect, table),
        "Change in ICER": [_change(row, "icer", effect.column) for row in rows],
    }
    if table["incremental_nmb"].notna().any():
        shown["Incremental net benefit"] = estimates(table, "incremental_nmb")
        shown["Its change"] = [_change(row, "incremental_nmb", effect.column) for row in rows]
        if "probability" in table:
            shown["Draws with a gain"] = [
                f"{p:.0%}" if p == p else "" for p in table["probability"]
            ]
    return pd.DataFrame(shown), words


def change_cells(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each analysis after the base case, with what it changes."""
    stated = table.drop_duplicates("analysis").iloc[1:]
    said = stated["changes"].replace("", "no input changes")
    return pd.DataFrame({"Analysis": stated["analysis"], "What changes": said})


def _change(row: dict[Any, Any], measure: str, effect: str) -> str:
    """Format a measure's change from the base case, to the nearest whole number.

    It is empty for an ICER whose gain in health has changed sign, since the two then differ in
    meaning.
    """
    change, gain = row[f"change_in_{measure}"], row[f"incremental_{effect}"]
    turned = measure == "icer" and gain * (gain - row[f"change_in_incremental_{effect}"]) < 0
    if row["analysis"] == BASE_CASE or change != change or turned:
        return ""
    return ("+" if round(change) > 0 else "") + number(change, 0)


def verdict(model: Model, table: pd.DataFrame, thresholds: Mapping[str, float | None]) -> str:
    """Return sentences on the analyses in which the best strategy stays the best, and the rest.

    `thresholds` holds each analysis's own threshold, by its name.
    """
    each = table.drop_duplicates("analysis").set_index("analysis")
    others = each.drop(BASE_CASE)
    if model.threshold is None:
        return "To see which strategy each scenario analysis prefers, give a threshold."

    first = "the model with its changed inputs" if model.is_changed else "the base case"

    def priced(threshold: float) -> str:
        return f"{money(threshold, model.scenario.currency)} {model.effect.each}"

    def named(names: pd.Index) -> str:
        words = []
        for name in names:
            words.append(first if name == BASE_CASE else f"'{name}'")
            if (own := thresholds[name]) is not None and own != model.threshold:
                words[-1] += f" (at {priced(own)})"
        return series(words, 12)

    best, count = each["best"][BASE_CASE], len(others)
    same = int((others["best"] == best).sum())
    sentences = [f"At {priced(model.threshold)}, {best} has the highest net benefit in {first}."]
    if same:
        every = "both" if count == 2 else f"all {count}"
        share = every if same == count else f"{same} of the {count}"
        where = f"{share} scenario analyses" if count > 1 else named(others.index)
        sentences.append(f"It keeps it in {where}.")
    for name, rows in others[others["best"] != best].groupby("best", sort=False):
        sentences.append(f"{name} has it in {named(rows.index)}.")
    if len(tied := each.index[each["tied"].astype(bool)]):
        sentences.append(f"Another strategy has the same net benefit in {named(tied)}.")
    if len(unsure := each.index[each["in_doubt"].astype(bool)]):
        sentences.append(f"{IN_DOUBT} the lead in {named(unsure)}.")
    is_same = (table.filter(like="change_in_incremental") == 0).all(axis=1)
    if len(idle := others.index[is_same.groupby(table["analysis"]).all()[others.index]]):
        sentences.append(f"No result changes in {named(idle)}.")
    return " ".join(sentences)
