"""A multi-state fit as the tables and sentences that the terminal and the report share."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from microsim.errors import listing
from microsim.estimation.survival.words import figures, span
from microsim.estimation.transitions.conversions import CONVERSIONS
from microsim.estimation.transitions.tables import TransitionTables
from microsim.report.numbers import number, p_text, percent_range
from microsim.report.prose import series

_SHARES = "and fixed shares of those who leave go to each next state"


def description(result: TransitionTables) -> str:
    histories = result.histories
    held = (
        f"Another {len(result.held_out.first):,} patients are held out. " if result.held_out else ""
    )
    return (
        f"{Path(histories.file).name}: {len(histories.first):,} patients, "
        f"{len(histories.stays):,} stays, time in {result.settings.time_unit}. {held}"
        f"States counted as death: {listing(histories.deaths) or 'none'}."
    )


def method(result: TransitionTables) -> str:
    settings = result.settings
    if not result.routes:
        rate = CONVERSIONS[settings.method]
        return f"Each state has a constant rate of leaving ({rate}), {_SHARES}."
    what = (
        f"state has one hazard of leaving, {_SHARES}"
        if settings.branch
        else "transition has its own hazard"
    )
    clock = "entering the state" if settings.reset else "the start"
    return f"Each {what}. Time is measured from {clock}."


def chosen(result: TransitionTables) -> pd.DataFrame:
    rows = []
    for route in result.routes:
        rivals = list(route.comparison.fits.items())[1:2]
        rival = "".join(f"{name} (+{fit.aic - route.fit.aic:.1f})" for name, fit in rivals)
        joint = result.frailty and route.fit.frailty and len(result.frailty.transitions) > 1
        aic = number(route.fit.aic, 1) + " (joint)" * bool(joint)
        rows.append((route.name, route.family, f"{route.fit.events:,}", aic, rival))
    table = pd.DataFrame(rows, columns=["Transition", "Family", "Events", "AIC", "Next best"])
    return table if any(table["Next best"]) else table.drop(columns="Next best")


def effects(result: TransitionTables) -> pd.DataFrame:
    """Give the cells of each covariate's effect in each chosen family, with 95% limits.

    The limits are clustered by patient where the fit has such errors.
    """
    rows = []
    for route in result.routes:
        table = route.comparison.estimates
        terms = [term for covariate in route.fit.covariates for term in covariate.terms]
        for row in table[table["family"] == route.family].tail(len(terms)).to_dict("records"):
            limits = [row.get(f"clustered_{end}", row[end]) for end in ("lower", "upper")]
            kind = route.fit.form.ratio or "coefficient"
            value, low, high = (np.exp if route.fit.form.ratio else np.array)(
                [row["estimate"], *limits]
            )
            span = f"{figures(low)} to {figures(high)}"
            rows.append((route.name, row["parameter"], kind, figures(value), span))
    clustered = ", clustered" * any(route.fit.clustered_covariance for route in result.routes)
    columns = ["Transition", "Covariate", "Measure", "Estimate", f"95% interval{clustered}"]
    return pd.DataFrame(rows, columns=columns)


def findings(result: TransitionTables) -> list[str]:
    """Give the sentences on any frailty, weights and changing covariates."""
    histories, sentences = result.histories, []
    if (frailty := result.frailty) and frailty.variance:
        spans = {
            key: f"{figures(value)} (95% interval {figures(low)} to {figures(high)})"
            for key, (_, value, _, low, high, _) in frailty.estimates().items()
        }
        variance = next(spans[key] for key in spans if key not in frailty.powers)
        powers = "".join(f" Its power for {key} is {spans[key]}." for key in frailty.powers)
        p = p_text(frailty.p_value)
        test = (
            f"Against the same families with no frailty, the likelihood ratio statistic is "
            f"{frailty.likelihood_ratio:.1f} ({p}, allowing for the boundary at a variance of 0)."
        )
        if np.isnan(frailty.p_value):
            test = "With weights, there is no likelihood ratio test of it."
        sentences.append(
            f"The frailty of {series(frailty.transitions)} has a variance of {variance}.{powers} "
            f"{test} Those transitions' effects are for patients of the same frailty."
        )
    if np.ptp(weights := histories.patient_weights) > 0:
        sentences.append(
            f"The weights leave an effective sample size of {weights.sum():,.0f}, and errors are "
            "robust. The scenario has no observed cohorts, since those take no weights."
        )
    if histories.propensity:
        table = result.balance[["difference", "weighted_difference"]].abs().max()
        sentences.append(
            f"Weighting brings the largest difference between the arms from {table.iloc[0]:.2f} to "
            f"{table.iloc[1]:.2f} standard deviations. It cannot balance what was not measured."
        )
    if changing := histories.terms.changing:
        sentences.append(
            f"The scenario draws later values of {series(changing)} as observed. Unless those were "
            "randomised, their effects may reflect which patients had them."
        )
    return sentences


def balance(result: TransitionTables) -> pd.DataFrame:
    table = result.balance
    cells = {"Covariate": table["covariate"], "Arm": table["arm"]}
    for column in table.columns[2:]:
        style = (lambda value: number(value, 2)) if "difference" in column else figures
        cells[column.replace("_", " ").capitalize()] = table[column].map(style)
    return pd.DataFrame(cells)


def shares(result: TransitionTables) -> pd.DataFrame:
    """Give the cells of where patients go next, for states that have several transitions."""
    table = result.shares[result.shares.groupby("from")["to"].transform("nunique") > 1]
    columns = {
        "From": table["from"],
        "Arm": table["arm"].mask(table["pooled"], table["arm"] + " (pooled)"),
        "To": table["to"],
        "Transitions": table["moves"].map("{:,.0f}".format),
        "Share, %": [number(100 * share, 1) for share in table["share"]],
        "95% interval": list(map(percent_range, table["lower"], table["upper"])),
    }
    return pd.DataFrame(columns)


def conversions(result: TransitionTables) -> pd.DataFrame:
    """Give a row for each state and arm, with each method's rate and its implied mean stay."""
    unit, rows = result.settings.time_unit, []
    for (state, arm), methods in result.conversions.groupby(["state", "arm"], sort=False):
        rates = [
            f"{figures(row.rate)} ({figures(row.restricted_mean)})" if row.rate > 0 else "none"
            for row in methods.itertuples()
        ]
        rows.append((state, arm, *rates, figures(methods["observed_mean"].iloc[0])))
    sources = [
        "From the median",
        f"From survival at {span(result.settings.at, unit)}",
        "From events",
    ]
    headings = [f"{source}: rate (mean stay)" for source in sources]
    return pd.DataFrame(rows, columns=["State", "Arm", *headings, "Observed mean stay"])
