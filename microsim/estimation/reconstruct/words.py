"""A reconstruction in words and a short table, for the terminal and the report."""

import numpy as np
import pandas as pd

from microsim.estimation.reconstruct.rebuild import Rebuilt


def headline(rebuilt: Rebuilt) -> str:
    events, total = int(rebuilt.event.sum()), rebuilt.total_events
    published = "" if total in (None, events) else f" ({total:,} published)"
    median = "is not reached" if np.isnan(rebuilt.median) else f"is {rebuilt.median:.4g}"
    gap = 100 * rebuilt.curve["residual"].abs().max()
    return (
        f"Rebuilt {len(rebuilt.time):,} patients with {events:,} events{published}. Median "
        f"survival {median}. The rebuilt curve is within {gap:.1f} percentage points of the "
        "digitised points, once those are cleaned."
    )


def at_risk_cells(rebuilt: Rebuilt) -> pd.DataFrame:
    table = rebuilt.at_risk
    return pd.DataFrame(
        {
            "Time": table["time"].map("{:g}".format),
            "At risk, published": table["published"].map("{:,}".format),
            "At risk, rebuilt": table["rebuilt"].map("{:,}".format),
        }
    )
