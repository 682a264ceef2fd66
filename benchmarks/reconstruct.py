"""How well known patients come back from their curve: python benchmarks/reconstruct.py"""

import numpy as np
import pandas as pd
from scipy import stats

from microsim.estimation.reconstruct.api import reconstruct

TRIALS = 100
GIVEN = {"risk table": (1, 0), "risk table, events": (1, 1), "n, events": (0, 1), "n": (0, 0)}


CENSORING = {  # In months, for a trial with a mean survival of 100 and a risk table every 6.
    "soon after a row": lambda random, n: np.where(
        random.random(n) < 0.85, 12 + random.exponential(0.7, n), random.uniform(12, 23, n)
    ),
    "steady": lambda random, n: random.uniform(6, 22, n),
    "just before a row": lambda random, n: np.where(
        random.random(n) < 0.9, 18 - random.exponential(0.7, n), random.uniform(12, 23, n)
    ),
}


def rebuild(death, loss, table=True, total=False):
    """The relative error in events, the largest in survival, and whether there was a warning."""
    time, event = np.minimum(death, loss), death <= loss
    true = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf.evaluate
    corners = np.concatenate([[0], np.sort(time[event]), [time.max()]])
    curve = pd.DataFrame({"time": corners, "survival": true(corners).round(3)})
    risk = pd.DataFrame([(t, np.sum(time >= t)) for t in range(0, 61, 6)], columns=["time", "n"])
    rebuilt = reconstruct(
        curve, risk if table else None, n=len(time), total_events=event.sum() if total else None
    )
    assert len(rebuilt.time) == len(time)
    gap = np.abs(rebuilt.survival_at(time) - true(time)).max()
    return abs(rebuilt.event.sum() / event.sum() - 1), gap, bool(rebuilt.warnings)


def mature(n, seed):
    random = np.random.default_rng(seed)
    death = 20 * random.weibull(1.2, n)
    return death, np.minimum(random.uniform(12, 60, n), random.exponential(100, n))


def short(n, seed, censoring, grain):
    random = np.random.default_rng(seed)
    return np.ceil(random.exponential(100, n) / grain) * grain, censoring(random, n)


for given, options in GIVEN.items():
    for n in (50, 200, 1000):
        events, gaps, _ = np.array([rebuild(*mature(n, s), *options) for s in range(TRIALS)]).T
        print(
            f"{given:18} n {n:4}: worst error in events {events.max():5.1%}, in survival "
            f"{gaps.max():.3f}; {np.sum((events <= 0.03) & (gaps <= 0.01))} of {TRIALS} trials "
            "within 3% and 0.01"
        )
for name, censoring in CENSORING.items():
    for n, unit, grain in (
        (150, "days", 1 / 30),
        (320, "days", 1 / 30),
        (1000, "days", 1 / 30),
        (320, "months", 1),
    ):
        trials = (short(n, seed, censoring, grain) for seed in range(TRIALS))
        events, _, warned = np.array([rebuild(*trial) for trial in trials]).T
        print(
            f"censoring {name:17} n {n:4}, whole {unit:6}: {np.sum(events <= 0.05)} of {TRIALS} "
            f"within 5% of the events; {np.sum(warned[events > 0.05]):.0f} of the others warned, "
            f"and {np.sum(warned[events <= 0.05]):.0f} of these"
        )
