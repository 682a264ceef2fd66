"""Cut the follow-up short, fit again, and see how far each family misses what came later."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from microsim.estimation.survival.choices import Choice
from microsim.estimation.survival.comparison import compare
from microsim.estimation.survival.external import External
from microsim.estimation.survival.observed import Group
from microsim.estimation.survival.predictions import FittedSurvival
from microsim.estimation.survival.sample import Sample
from microsim.estimation.weights import quantiles

CUTS = (1 / 3, 1 / 2, 2 / 3)
"""Follow-up is cut at these shares of the time at which the prediction is judged."""
COLUMNS = [
    *("group", "cut", "events", "family", "aic_rank", "time"),
    *(
        "observed",
        "observed_se",
        "predicted",
        "predicted_lower",
        "predicted_upper",
        "error",
        "note",
    ),
]


def backtest(
    choices: Sequence[Choice], sample: Sample, groups: Sequence[Group], external: External | None
) -> pd.DataFrame:
    """Give a row for each group, cut and family, with predicted less observed survival.

    Both are at the 90th percentile of the rows' times, or where a group's follow-up ends if that
    is sooner. Later than that, too few are at risk to judge by. An external cohort is not cut.
    """
    origin, rows = groups[0].origin, []
    late = quantiles(sample.midpoints, sample.patients, np.array([0.9]))[0]
    time = np.array([min(late, *(group.end for group in groups))])
    for cut in origin + np.array(CUTS) * (time[0] - origin):
        short = sample.until(cut)
        comparison, events = compare(choices, short, external), short.patients[short.events].sum()
        ranks = comparison.ranking.set_index("family")["aic_rank"]
        for group in groups:
            (observed,), (se,) = group.at(time)
            for name in (choice.name for choice in choices):
                predicted = np.full(3, np.nan)
                if fit := comparison.fits.get(name):
                    predicted = np.ravel(FittedSurvival(fit, group).survival_interval(time))
                found = (observed, se, *predicted, predicted[0] - observed)
                note = comparison.failures.get(name, "")
                rows.append(
                    (group.name, cut, round(events), name, ranks[name], *time, *found, note)
                )
    return pd.DataFrame(rows, columns=COLUMNS).astype({"aic_rank": "Int64"})
