"""How well a short trial is extrapolated, with and without external evidence.

    python benchmarks/extrapolation.py trials
    python benchmarks/extrapolation.py coverage [TRIALS]

The simulated trials are drawn with NumPy, and not by microsim.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate

import microsim

TRIALS = Path(__file__).parents[1] / "tests" / "reference" / "trials"


def real_pairs():
    """Each trial's name, its patients and the external cohort's, with time in years."""

    def years(days, event):
        return pd.DataFrame({"time": days / 365.25, "event": event})

    colon, gbsg, bank = (pd.read_csv(TRIALS / f"{n}.csv") for n in ("colon", "gbsg", "rotterdam"))
    for arm in ("Lev", "Lev+5FU"):
        for code, endpoint in ((1, "recurrence"), (2, "death")):
            rows = (colon[(colon["rx"] == rx) & (colon["etype"] == code)] for rx in (arm, "Obs"))
            yield f"Colon {arm}, {endpoint}", *(years(r["time"], r["status"]) for r in rows)
    bank = bank[bank["nodes"] > 0]
    first = bank["rtime"].where(bank["recur"] == 1, bank["dtime"])
    yield (
        "GBSG",
        years(gbsg["rfstime"], gbsg["status"]),
        years(first, bank["recur"] | bank["death"]),
    )


def at_a_third(trial, external):
    """The back-test's row for the family with the lowest AIC at the first cut."""
    table = microsim.fit_survival(trial, external=external, time_unit="years").backtest
    return table[table["aic_rank"] == 1].iloc[0]


def trials():
    errors = []
    for name, trial, external in real_pairs():
        alone, both = at_a_third(trial, None), at_a_third(trial, external)
        errors.append([100 * alone["error"], 100 * both["error"]])
        print(
            f"| {name} | {both['cut']:.1f} | {both['time']:.1f} | {100 * both['observed']:.1f} "
            f"| {errors[-1][0]:+.1f} | {errors[-1][1]:+.1f} | {both['family']} |"
        )
    print("Mean absolute error, alone and with the external cohort:", np.abs(errors).mean(axis=0))


CUMULATIVE_HAZARDS = {
    "Weibull": lambda t: (t / 7) ** 1.3,
    "log-logistic": lambda t: np.log1p((t / 4) ** 1.6),
    "two in five cured": lambda t: -np.log(0.4 + 0.6 * np.exp(-((t / 2) ** 1.3))),
    "falls, then rises with age": lambda t: 0.5 * (1 - np.exp(-t / 2)) + 0.1 * np.expm1(t / 6),
}
RATIO, HORIZON = 0.7, 15.0


def cohort(rng, cumulative, n, shortest, longest):
    grid = np.linspace(0, longest, 4001)
    time = np.interp(rng.exponential(size=n), cumulative(grid), grid, right=np.inf)
    leaving = rng.uniform(shortest, longest, n)
    return pd.DataFrame({"time": np.minimum(time, leaving), "event": time < leaving})


def covered(rng, cumulative, **options):
    """Whether the interval of the mean to the horizon, by the lowest AIC, holds the truth."""
    trial = cohort(rng, lambda t: RATIO * cumulative(t), 300, 2, 3)
    external = cohort(rng, cumulative, 1000, 10, 20)
    fits = microsim.fit_survival(trial, external=external, horizon=HORIZON, **options)
    mean, se = fits.predictions["all", next(iter(fits.models))].restricted_mean(HORIZON)
    truth = integrate.quad(lambda t: np.exp(-RATIO * cumulative(t)), 0, HORIZON)[0]
    return abs(mean - truth) < 1.96 * se


def coverage(count=200):
    for seed, (name, cumulative) in enumerate(CUMULATIVE_HAZARDS.items()):
        rng = np.random.default_rng(seed)
        share = np.mean([covered(rng, cumulative) for _ in range(int(count))])
        print(f"| {name} | {100 * share:.1f} |", flush=True)


if __name__ == "__main__":
    {"trials": trials, "coverage": coverage}[sys.argv[1]](*sys.argv[2:])
