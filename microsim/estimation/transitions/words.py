"""A multi-state fit as the tables and sentences that the terminal and the report share."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from microsim.errors import listing
from microsim.estimation.survival.words import figures, span
from microsim.estimation.transitions.conversions import CONVERSIONS
from microsim.estimation.transitions.tables import TransitionTables
from microsim.report.numbers import number, percent_range

_SHARES = "and fixed shares of those who leave go to each next state"


def description(result: TransitionTables) -> str:
    histories = result.histories
    return (
        f"{Path(histories.file).name}: {len(histories.first):,} patients, "
        f"{len(histories.stays):,} stays, time in {result.settings.time_unit}. "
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
        rows.append(
            (route.name, route.family, f"{route.fit.events:,}", number(route.fit.aic, 1), rival)
        )
    return pd.DataFrame(rows, columns=["Transition", "Family", "Events", "AIC", "Next best"])


def shares(result: TransitionTables) -> pd.DataFrame:
    """Where patients go next, for the states that have more than one transition."""
    table = result.shares[result.shares.groupby("from")["to"].transform("nunique") > 1]
    columns = {
        "From": table["from"],
        "Arm": table["arm"].mask(table["pooled"], table["arm"] + " (pooled)"),
        "To": table["to"],
        "Transitions": table["moves"].map("{:,}".format),
        "Share, %": [number(100 * share, 1) for share in table["share"]],
        "95% interval": list(map(percent_range, table["lower"], table["upper"])),
    }
    return pd.DataFrame(columns)


def conversions(result: TransitionTables) -> pd.DataFrame:
    """A row for each state and arm: each method's rate, with the mean stay that it implies."""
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
