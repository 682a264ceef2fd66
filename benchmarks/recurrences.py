"""Coverage, false alarms and speed of the analyses of recurrences, on simulated trials.

python benchmarks/recurrences.py [coverage] [alarms] [speed]    (about ten minutes in all)
"""

from __future__ import annotations

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from engines import best_times

import microsim
from microsim.analyses.validation.choose import with_only_cohort
from microsim.analyses.validation.independence import observations
from microsim.analyses.validation.predicted import prediction
from microsim.analyses.validation.tables import pointwise, summarise

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from recurrent_trials import TRUTH, trial, true_scenario

FAMILIES = ["free:free=weibull_ph", "free:dead=exponential"]
JOINT = ["free:free", "free:dead=power"]
fit = partial(microsim.fit_transitions, time_unit="years", covariates="x", count="earlier=free:3")


def covered(estimates: pd.DataFrame, truth: dict[str, float], prefix: str = "") -> pd.Series:
    rows = estimates.drop_duplicates("parameter").set_index("parameter").reindex(list(truth))
    return pd.Series(truth).between(rows[f"{prefix}lower"], rows[f"{prefix}upper"])


def coverage(trials: int = 600) -> None:
    truth = {name: TRUTH[name] for name in ("shape", "rate", "x", "earlier")}
    frail = truth | {"frailty variance": 0.5}
    cases = {
        "frailty": (frail, {"power": 0}, ["free:free"]),
        "frailty with a power": (frail | {"frailty power": 1.0}, {}, JOINT),
    }
    for name, (values, model, frailty) in cases.items():
        fits = (
            fit(trial(400, s, **model), families=FAMILIES, frailty=frailty) for s in range(trials)
        )
        print(
            name,
            pd.concat([covered(f.estimates, values) for f in fits], axis=1)
            .mean(axis=1)
            .round(3)
            .to_dict(),
        )
    plain = partial(fit, count=(), families=FAMILIES)
    limit = plain(trial(300_000, 10**6, power=0)).estimates.query("to == 'free'")
    values = limit.set_index("parameter")["estimate"].to_dict()
    tables = [plain(trial(400, seed, power=0)).estimates for seed in range(trials)]
    for prefix in ("", "clustered_"):
        shares = pd.concat([covered(table, values, prefix) for table in tables], axis=1).mean(
            axis=1
        )
        print(f"no frailty fitted, {prefix}limits", shares.round(3).to_dict())
    tests = (
        fit(trial(400, s, variance=0), families=FAMILIES, frailty="free:free")
        for s in range(trials)
    )
    alarmed = np.mean([test.frailty.p_value < 0.05 for test in tests])
    print(f"The test of a frailty that is not there: {alarmed:.3f}")


def alarms(trials: int = 1000) -> None:
    keys = {"mean_count": {"disease": ["free"]}, "times": [1, 2, 4]}
    print("variance  patients  false alarms  intervals that cover")
    for variance in (0, 0.5, 1.5):
        model = microsim.build(microsim.Scenario(**true_scenario(variance)))
        first = with_only_cohort(model, "trial", keys | {"file": trial(500, 0, variance)})
        run = microsim.run(first, patients=40_000, replications=10, engine="vector", jobs=1)
        predicted = prediction(first, run.tally, first.cohorts[0])
        for patients in (50, 150, 600):
            p_values, within = [], []
            for seed in range(trials):
                own = with_only_cohort(
                    model, "trial", keys | {"file": trial(patients, seed, variance)}
                )
                (seen,) = observations(own)
                p_values.append(summarise(seen, predicted)["p_value"])
                within += list(pointwise(seen, predicted)["verdict"] == "within")
            alarmed = np.mean(np.array(p_values) < 0.05)
            print(f"{variance:8} {patients:9} {alarmed:13.3f} {np.mean(within):21.3f}", flush=True)


def speed() -> None:
    stays = trial(10_000, 1, follow_up=(1, 4.2))
    print(f"{len(stays):,} stays")
    for name, families in {"one family": FAMILIES, "seven families": None}.items():
        works = {
            key: partial(fit, stays, families=families, frailty=key.split())
            for key in ("", JOINT[0], " ".join(JOINT))
        }
        plain, *others = best_times(works, 3, time.process_time).values()
        print(
            f"{name}: {plain:.2f} s plain; times as long with a frailty, and with a power:",
            np.round(np.divide(others, plain), 1),
        )


if __name__ == "__main__":
    parts = {"coverage": coverage, "alarms": alarms, "speed": speed}
    for part in sys.argv[1:] or parts:
        parts[part]()
