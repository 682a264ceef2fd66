"""How well known patients come back from their curve: python benchmarks/reconstruct.py"""

import numpy as np
import pandas as pd
from scipy import stats

from microsim.estimation.reconstruct.api import reconstruct

TRIALS = 100
GIVEN = {"risk table": (1, 0), "risk table, events": (1, 1), "n, events": (0, 1), "n": (0, 0)}


def errors(n, seed, table, total):
    random = np.random.default_rng(seed)
    death = 20 * random.weibull(1.2, n)
    loss = np.minimum(random.uniform(12, 60, n), random.exponential(100, n))
    time, event = np.minimum(death, loss), death <= loss
    true = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf.evaluate
    corners = np.concatenate([[0], np.sort(time[event]), [time.max()]])
    curve = pd.DataFrame({"time": corners, "survival": true(corners).round(3)})
    risk = pd.DataFrame([(t, np.sum(time >= t)) for t in range(0, 61, 6)], columns=["time", "n"])
    rebuilt = reconstruct(
        curve, risk if table else None, n=n, total_events=event.sum() if total else None
    )
    assert len(rebuilt.time) == n
    gap = np.abs(rebuilt.survival_at(time) - true(time)).max()
    return abs(rebuilt.event.sum() / event.sum() - 1), gap


for given, options in GIVEN.items():
    for n in (50, 200, 1000):
        events, gaps = np.array([errors(n, seed, *options) for seed in range(TRIALS)]).T
        print(
            f"{given:18} n {n:4}: worst error in events {events.max():5.1%}, in survival "
            f"{gaps.max():.3f}; {np.sum((events <= 0.03) & (gaps <= 0.01))} of {TRIALS} trials "
            "within 3% and 0.01"
        )
