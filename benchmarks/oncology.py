"""How fast a partitioned model's PSA runs, and how often its interval holds the truth.

python benchmarks/oncology.py speed
python benchmarks/oncology.py coverage [TRIALS]
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import microsim
from microsim.runs.totals import draw_parameters

PROGRESSING, DYING, DYING_AFTER, HORIZON = 0.5, 0.1, 0.8, 6.0
"""The illness-death model that the trials are simulated from: rates a year, and years."""


def speed() -> None:
    """Histories a CPU second on one core, in pairs of runs so that a busy machine slows both."""
    hcc, own = (
        microsim.load(microsim.examples()[n]).with_sampling("random")
        for n in ("hcc_treatment", "colon_submission")
    )
    rates = []
    for _ in range(3):
        start = time.process_time()
        microsim.run(hcc, patients=40_000, replications=10, engine="vector", jobs=1)
        middle = time.process_time()
        microsim.psa(own, 1000, patients=1000, jobs=1)
        histories = 400_000 * len(hcc.arms), 1_000_000 * len(own.arms)
        rates.append(np.divide(histories, (middle - start, time.process_time() - middle)))
    for name, found in zip(
        ("HCC, one run", "colon_submission, PSA"), np.median(rates, 0), strict=True
    ):
        print(f"{name}: {found:,.0f} histories a CPU second")
    print(f"Ratio: {statistics.median(b / a for a, b in rates):.2f}")


def simulated_trial(seed: int, patients: int = 400) -> pd.DataFrame:
    """Each patient is censored at a time from 3 to 6 years."""
    random = np.random.default_rng(seed)
    progression, death = (random.exponential(1 / r, patients) for r in (PROGRESSING, DYING))
    first, end = np.minimum(progression, death), random.uniform(3, 6, patients)
    death = np.where(
        progression < death, first + random.exponential(1 / DYING_AFTER, patients), death
    )
    times = {"pfs": first, "os": death}
    return pd.DataFrame(
        {f"{name}_years": np.minimum(t, end) for name, t in times.items()}
        | {name: (t <= end).astype(int) for name, t in times.items()}
    )


def coverage(trials: int = 300) -> None:
    """Of life-years after progression, with the draws that `psa` makes and no simulation noise."""
    leaving, times = PROGRESSING + DYING, (np.arange(120) + 0.5) * HORIZON / 120
    years = [-np.expm1(-rate * HORIZON) / rate for rate in (leaving, DYING_AFTER)]
    truth, found = PROGRESSING / (DYING_AFTER - leaving) * (years[0] - years[1]), []
    for seed in range(trials):
        columns = {"pfs": "pfs_years:pfs", "os": "os_years:os"}
        fits = microsim.fit_partitioned(
            simulated_trial(seed), horizon=HORIZON, time_unit="years", **columns
        )
        with tempfile.TemporaryDirectory() as folder:
            fits.save(folder, report=False)
            model = microsim.load(Path(folder) / "scenario.yaml")
        drawn = model.changed(draws=draw_parameters(model, 1000, seed)).arms[0]
        free, alive = (
            curve.wait.curve.family({"<draw>": slice(None)}).survival(times[:, None])
            for curve in drawn.partitions[0].curves.values()
        )
        gaps = (alive - np.minimum(each, alive) for each in (free, np.roll(free, 1, axis=1)))
        found.append([np.quantile(gap.mean(axis=0) * HORIZON, [0.025, 0.975]) for gap in gaps])
    print(f"{trials} simulated trials of 400 patients. The truth is {truth:.3f} years.")
    for name, (lower, upper) in zip(
        ("together", "apart"), np.transpose(found, (1, 2, 0)), strict=True
    ):
        share, width = np.mean((lower <= truth) & (truth <= upper)), np.mean(upper - lower)
        print(f"Drawn {name}: the 95% interval holds it in {share:.1%}, and is {width:.3f} wide.")


if __name__ == "__main__":
    {"speed": speed, "coverage": coverage}[sys.argv[1]](*map(int, sys.argv[2:]))
