"""A survival analysis as the tables and sentences that the terminal and the report share."""

from __future__ import annotations

import math
from pathlib import Path

import pandas as pd

from microsim.errors import listing
from microsim.estimation.survival.tables import OBSERVED, SurvivalTables
from microsim.report.numbers import number
from microsim.units import duration


def figures(value: float) -> str:
    """Four significant figures."""
    if value != value:
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:#.4g}"


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else number(p)


def span(time: float, unit: str | None) -> str:
    return duration(float(f"{time:.4g}"), unit or "units of time")


def description(result: SurvivalTables) -> str:
    sample, unit = result.sample, f", time in {result.time_unit}" if result.time_unit else ""
    rows, events = f"{len(sample):,} rows", sample.patients[sample.events].sum()
    if (weights := sample.weights) and weights.robust:
        rows += f" (effective size {weights.effective_size:,.0f}, robust errors)"
    elif weights:
        rows += f" that count {weights.effective_size:,.0f} patients"
    return f"{Path(result.file).name}: {rows}, {events:,.0f} events{unit}."


def ranking(fits: pd.DataFrame) -> pd.DataFrame:
    def ranks(column: str) -> list[str]:
        return ["" if pd.isna(value) else str(value) for value in fits[column]]

    likelihoods = [number(value, 2) or "did not converge" for value in fits["log_likelihood"]]
    return pd.DataFrame(
        {
            "Family": list(fits["family"]),
            "Log-likelihood": likelihoods,
            "Parameters": ranks("parameters"),
            "AIC": [number(value, 1) for value in fits["aic"]],
            "AIC rank": ranks("aic_rank"),
            "BIC": [number(value, 1) for value in fits["bic"]],
            "BIC rank": ranks("bic_rank"),
        }
    )


def estimates(table: pd.DataFrame, family: str) -> tuple[pd.DataFrame, int]:
    """One family's estimates, and the number of columns that hold words."""
    rows = table[table["family"] == family]
    words = {"Group": rows["group"], "Parameter": rows["parameter"], "Meaning": rows["meaning"]}
    words = {name: cells for name, cells in words.items() if not cells.isin(["all", ""]).all()}
    numbers = {
        "Estimate": rows["estimate"].map(figures),
        "SE": rows["se"].map(figures),
        "95% interval": rows["lower"].map(figures) + " to " + rows["upper"].map(figures),
    }
    if rows["ratio"].notna().any():
        numbers["exp"] = rows["ratio"].map(figures)
    return pd.DataFrame(words | numbers), len(words)


def summary(result: SurvivalTables) -> pd.DataFrame:
    def reached(value: float) -> str:
        return figures(value) or "not reached"

    def median(row: pd.Series) -> str:
        if row["family"] != OBSERVED:
            return "never" if math.isinf(row["median"]) else figures(row["median"])
        if math.isnan(row["median_lower"]):
            return reached(row["median"])
        limits = f"{reached(row['median_lower'])} to {reached(row['median_upper'])}"
        return f"{reached(row['median'])} ({limits})"

    def mean(column: str) -> list[str]:
        pairs = zip(table[column], table[f"{column}_se"], strict=True)
        return [figures(m) + (f" ({float(f'{se:.2g}'):,g})" if se == se else "") for m, se in pairs]

    table, unit = result.summary, result.time_unit
    horizon, origin = span(result.horizon, unit), result.groups[0].origin
    since = f" from {figures(origin)}" if origin else ""
    return pd.DataFrame(
        {
            "Group": table["group"],
            "Curve": table["family"],
            "Median": [median(row) for _, row in table.iterrows()],
            f"Mean{since} to {span(result.follow_up, unit)}": mean("restricted_mean"),
            f"Mean{since} to {horizon}": mean("mean_to_horizon"),
            f"Event-free at {horizon}, %": [
                number(100 * s, 1) for s in table["survival_at_horizon"]
            ],
        }
    )


def advice(result: SurvivalTables) -> list[str]:
    """The choice by AIC and BIC, and then what should give a modeller pause."""
    fits = result.fits[result.fits["converged"]].set_index("family")
    by_aic, by_bic = fits["aic"].idxmin(), fits["bic"].idxmin()
    sentences = [f"{by_aic} has the lowest AIC, and {by_bic} the lowest BIC."]
    if by_aic == by_bic:
        only = "is the only fit" if len(fits) == 1 else "has the lowest AIC and BIC"
        sentences = [f"{by_aic} {only}."]
    if close := list(fits.index[fits["aic"] < fits["aic"].min() + 2].drop(by_aic)):
        sentences[0] += f" Within 2 of the lowest AIC, and so about as good: {listing(close)}."
    means = result.summary.dropna(subset="horizon").groupby("group")["mean_to_horizon"]
    widest = (means.max() / means.min()).idxmax()
    low, high = means.min()[widest], means.max()[widest]
    if high > 1.1 * low:
        sentences.append(
            f"The choice matters: the mean to {span(result.horizon, result.time_unit)} runs from "
            f"{figures(low)} to {figures(high)}{'' if widest == 'all' else f' where {widest}'}. "
            "AIC and BIC say nothing about the time after follow-up."
        )
    if result.cox:
        tests, by = result.cox.proportional_hazards().iloc[:-1], result.sample.design.by
        drifting = [c for c in tests["covariate"][tests["p"] < 0.05] if not by or c != by.name]
        if drifting:
            sentences.append(
                f"The hazard ratio of {listing(drifting)} changes with time (Schoenfeld test, "
                "p < 0.05). For a treatment arm, --by fits a separate curve to each level."
            )
    return sentences
