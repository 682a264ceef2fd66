"""A survival analysis as the tables and sentences that the terminal and the report share."""

from __future__ import annotations

import math
from pathlib import Path

import pandas as pd

from microsim.errors import listing
from microsim.estimation.survival.tables import OBSERVED, SurvivalTables
from microsim.report.numbers import number, significant
from microsim.units import duration

BACKTEST_CAPTION = (
    "Back-test: predicted minus observed survival, in percentage points, when follow-up is cut "
    "short. * marks the family with the lowest AIC at that cut."
)


def figures(value: float) -> str:
    """Write an estimate to four significant figures, with any trailing zeros."""
    return significant(value, zeros=True)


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
        return ["" if pd.isna(value) else f"{value:g}" for value in fits[column]]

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
    """Give the cells of one family's estimates, and how many first columns hold words."""
    rows = table[table["family"] == family]
    words = {"Group": rows["group"], "Parameter": rows["parameter"], "Meaning": rows["meaning"]}
    words = {name: cells for name, cells in words.items() if not cells.isin(["all", ""]).all()}
    numbers = {
        "Estimate": rows["estimate"].map(figures),
        "SE": rows["se"].map(figures),
        "95% interval": rows["lower"].map(figures) + " to " + rows["upper"].map(figures),
    }
    if "clustered_se" in rows:
        numbers["SE, clustered by patient"] = rows["clustered_se"].map(figures)
    if rows["ratio"].notna().any():
        numbers["exp(estimate)"] = rows["ratio"].map(figures)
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


def ratio(row: pd.Series) -> str:
    value, lower, upper = (
        format(row[key], ".2f" if row[key] >= 0.1 else ".2g") for key in ("ratio", "lower", "upper")
    )
    return f"{value} ({lower} to {upper})" if row["lower"] < row["upper"] else value


def borrowing(result: SurvivalTables) -> str:
    """Say what was taken from the external cohort, and on what assumption."""
    external, table, by = result.external, result.external_ratios, result.sample.design.by
    assert external
    rows = table[table["family"] == next(iter(result.models), None)]
    ratios = listing(
        ratio(row) + (f" where {by.name}={row['group']}" if by else "")
        for _, row in rows.iterrows()
    )
    origin = "estimated from the period in which both were followed"
    if external.log_ratio:
        origin = "stated, and updated by the data" if external.log_ratio[1] else "stated"
    lacking = f" The external patients are taken to have {', '.join(external.assumed)}."
    counted = (
        " Each group borrows from the whole cohort. AIC and BIC count the cohort once, and use an "
        "effective number of parameters that need not be whole."
    )
    notes = lacking * bool(external.assumed) + counted * bool(by)
    since = f"from {span(external.start, result.time_unit)} " if external.start else ""
    return (
        f"The curves borrow their shape from {Path(external.files[0]).name} "
        f"({external.n:,} patients, {since}to {span(external.group.end, result.time_unit)}). "
        f"The hazard ratio of the trial to that cohort is {ratios or 'constant'}, as {origin}. "
        "The curves and their intervals assume that this "
        f"ratio lasts for ever.{notes}"
    )


def backtest(result: SurvivalTables) -> pd.DataFrame:
    """Give the back-test's cells: a row for each group and family, and a column for each cut."""
    table = result.backtest
    cells = [
        "no fit" if error != error else f"{100 * error:+.1f}" + ("*" if rank == 1 else "")
        for error, rank in zip(table["error"], table["aic_rank"].fillna(0), strict=True)
    ]
    cuts = zip(table["cut"], table["events"], strict=True)
    table = table.assign(cell=cells, cut=[f"Cut at {figures(c)} ({n:,} events)" for c, n in cuts])
    wide = table.pivot_table("cell", ["group", "family"], "cut", aggfunc="first", sort=False)
    return wide.rename_axis(index=["Group", "Family"], columns=None).reset_index()


def backtest_summary(result: SurvivalTables) -> str:
    table = result.backtest
    chosen = table[table["aic_rank"].fillna(0) == 1].drop_duplicates(["group", "cut"])
    if chosen.empty:
        return "No family could be fitted to the follow-up when it was cut short."
    errors, noise = 100 * chosen["error"].abs(), 196 * chosen["observed_se"].mean()
    chance = f" The 95% margin of error of the observed survival is about {noise:.1f} points."
    return (
        "Fitted to shorter follow-up, the family with the lowest AIC missed survival at "
        f"{span(table['time'].iloc[0], result.time_unit)} by {errors.mean():.1f} percentage points "
        f"on average, and by {errors.max():.1f} at worst.{chance if noise == noise else ''}"
    )


def advice(result: SurvivalTables) -> list[str]:
    """Give a sentence on the choice by AIC and BIC, and then one for each reason for caution."""
    fits = result.fits[result.fits["converged"]].set_index("family")
    by_aic, by_bic = fits["aic"].idxmin(), fits["bic"].idxmin()
    sentences = [f"{by_aic} has the lowest AIC, and {by_bic} the lowest BIC."]
    if by_aic == by_bic:
        only = "is the only fit" if len(fits) == 1 else "has the lowest AIC and BIC"
        sentences = [f"{by_aic} {only}."]
    if close := list(fits.index[fits["aic"] < fits["aic"].min() + 2].drop(by_aic)):
        sentences[0] += f" Within 2 of the lowest AIC, and so about as good: {listing(close)}."
    fitted, unseen = result.summary.dropna(subset="horizon"), "follow-up"
    if result.external:  # Here AIC does speak of later times, and rules some families out.
        fitted = fitted[fitted["family"].isin(fits.index[fits["aic"] < fits["aic"].min() + 10])]
        unseen = "the external cohort's follow-up"
        sentences.append(borrowing(result))
    means = fitted.groupby("group")["mean_to_horizon"]
    widest = (means.max() / means.min()).idxmax()
    low, high = means.min()[widest], means.max()[widest]
    if high > 1.1 * low:
        sentences.append(
            "The choice matters: depending on the family, the mean event-free time up to "
            f"{span(result.horizon, result.time_unit)} runs from "
            f"{figures(low)} to {figures(high)}{'' if widest == 'all' else f' where {widest}'}. "
            f"AIC and BIC say nothing about the time after {unseen}."
        )
    if result.cox:
        tests, by = result.cox.proportional_hazards().iloc[:-1], result.sample.design.by
        drifting = [c for c in tests["covariate"][tests["p"] < 0.05] if not by or c != by.name]
        if drifting:
            sentences.append(
                f"There is evidence that the hazard ratio of {listing(drifting)} changes with time "
                "(Schoenfeld test, p < 0.05). For a treatment arm, --by fits a separate curve to "
                "each level."
            )
    return sentences
