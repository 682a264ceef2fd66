"""Sentences and cells about a partitioned model's fits."""

import pandas as pd

from microsim.estimation.partitioned.tables import PartitionedTables
from microsim.estimation.partitioned.trial import TITLES
from microsim.report.numbers import number


def description(result: PartitionedTables) -> str:
    trial = result.trial
    events = ", ".join(f"{s.events.sum():,} for {TITLES[n]}" for n, s in trial.samples.items())
    together = trial.paired * (
        " The curves come from the same patients, so probabilistic sensitivity analysis keeps the "
        "correlation between their parameters."
    )
    return (
        f"{len(trial.samples['os']):,} patients, followed for up to {trial.follow_up:,.4g} "
        f"{result.time_unit}. Events: {events}. Each curve takes the family with the lowest AIC, "
        f"but AIC says nothing about the time after follow-up.{together}"
    )


def ranking(result: PartitionedTables) -> pd.DataFrame:
    fits = result.fits
    return pd.DataFrame(
        {
            "Curve": fits["endpoint"].map(TITLES),
            "Family": fits["family"] + fits["chosen"].map({True: " (chosen)", False: ""}),
            "AIC": [number(value, 1) or "did not converge" for value in fits["aic"]],
            "BIC": [number(value, 1) for value in fits["bic"]],
        }
    )
