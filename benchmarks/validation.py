"""How often validation raises a false alarm, and how often calibration's intervals cover the truth.

    python benchmarks/validation.py alarms [COHORTS]
    python benchmarks/validation.py coverage [COHORTS]

The cohorts are drawn with NumPy from the model's own distributions, and not by microsim.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import microsim
from microsim.analyses.calibration.api import calibrate
from microsim.analyses.validation.choose import with_only_cohort
from microsim.analyses.validation.independence import observations
from microsim.analyses.validation.predicted import prediction
from microsim.analyses.validation.tables import summarise
from microsim.estimation.kaplan_meier import kaplan_meier

SHAPE, SCALE, DEATH = 1.3, 6.0, 0.05
TIMES = np.array([1.0, 2, 3, 5, 7])


def model(shape=SHAPE, scale=SCALE, **keys):
    ways = [
        {"to": "ill", "hazard": {"family": "weibull", "shape": "shape", "scale": "scale"}},
        {"to": "dead", "hazard": {"family": "exponential", "rate": DEATH}},
    ]
    states = {"well": {"transitions": ways}, "ill": {}, "dead": {"death": True}}
    keys |= {"horizon": 10, "parameters": {"shape": shape, "scale": scale}}
    keys |= {"processes": {"p": {"start": "well", "states": states}}}
    return microsim.build(microsim.Scenario.model_validate(keys))


def patients(rng, n, censored=True):
    """Event 1 is illness, 2 is death and 0 is censoring."""
    leaving = rng.uniform(0, 10, n) if censored else np.full(n, 10.0)
    times = np.array([leaving, SCALE * rng.weibull(SHAPE, n), rng.exponential(1 / DEATH, n)])
    return pd.DataFrame({"time": times.min(axis=0), "event": times.argmin(axis=0)})


def figures(rows, *columns):
    curve = kaplan_meier(rows["time"].to_numpy(), rows["event"].to_numpy() > 0, TIMES)
    return {"file": curve[["time", "survival", *columns]].round(3), "n": len(rows), **FIRST}


def clicked(rows):
    curve = kaplan_meier(rows["time"].to_numpy(), rows["event"].to_numpy() > 0)
    points = curve[(curve["events"] > 0) | (curve.index == curve.index[-1])]
    at_risk = {year: int((rows["time"] >= year).sum()) for year in range(10)}
    return {"file": points[["time", "survival"]].round(3), "at_risk": at_risk, **FIRST}


FIRST = {"until": {"p": ["ill"]}}
ROWS = {"censored_value": "0", **FIRST}
CAUSE = {"cause": {"p": ["ill"]}, "event_value": "1", "censored_value": "0"}
FORMS = {
    "patients, n = 20": lambda rng: {"file": patients(rng, 20), **ROWS},
    "patients, n = 200": lambda rng: {"file": patients(rng, 200), **ROWS},
    "patients, n = 5,000": lambda rng: {"file": patients(rng, 5000), **ROWS},
    "patients, times rounded up to years": lambda rng: {
        "file": patients(rng, 500, False).apply(np.ceil),
        **ROWS,
    },
    "incidence with competing deaths": lambda rng: {"file": patients(rng, 200), **CAUSE},
    "digitised curve and risk table": lambda rng: clicked(patients(rng, 200)),
    "figures, no censoring": lambda rng: figures(patients(rng, 200, False)),
    "censored figures, numbers at risk": lambda rng: figures(patients(rng, 200), "at_risk"),
    "censored figures, intervals": lambda rng: figures(patients(rng, 200), "lower", "upper"),
    "censored figures, n alone": lambda rng: figures(patients(rng, 200)),
}


def alarms(count):
    base = model()
    print(f"Of {count:,} cohorts, %: false alarms; restricted mean intervals that miss 0")
    for name, draw in FORMS.items():
        rng, rows = np.random.default_rng(1), []
        for index in range(count):
            own = with_only_cohort(base, "c", draw(rng))
            if index % 10 == 0:  # New simulated patients, as their error is part of the test.
                run = microsim.run(own, seed=index, engine="vector", jobs=1)
                predicted = prediction(own, run.tally, own.cohorts[0])
            rows.append(summarise(observations(own)[0], predicted))
        table = pd.DataFrame(rows)
        apart = (table["mean_difference_lower"] > 0) | (table["mean_difference_upper"] < 0)
        print(f"{name:40}{100 * (table['verdict'] == 'miss').mean():5.1f}{100 * apart.mean():6.1f}")


def coverage(count):
    rng, rows = np.random.default_rng(1), []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(count):
            patients(rng, 400).to_csv(file := Path(folder, "trial.csv"), index=False)
            start = model(1, 3, validation={"c": {"kind": "internal", "file": str(file), **ROWS}})
            bounds = {"shape": (0.3, 4), "scale": (1, 30)}
            result = calibrate(start, bounds, seed=seed, patients=2000, jobs=1)
            rows.append(result.estimates.assign(truth=[SHAPE, SCALE]))
    table = pd.concat(rows).eval("covered = (lower <= truth) & (truth <= upper)")
    summary = table.groupby("parameter")[["truth", "estimate", "se", "covered"]].mean()
    print(summary.assign(sd=table.groupby("parameter")["estimate"].std()).round(3))


if __name__ == "__main__":
    task, default = {"alarms": (alarms, 2000), "coverage": (coverage, 200)}[sys.argv[1]]
    task(int(sys.argv[2]) if len(sys.argv) > 2 else default)
