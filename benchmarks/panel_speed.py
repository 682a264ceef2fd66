"""The cost of a hidden Markov fit with five covariates, and of ten times the patients.

    python benchmarks/panel_speed.py

Each time is the best of three whole calls of `fit_panel` with its defaults, on one core: reading
the file, three searches, standard errors and every table. Exits with 1 if a target is missed.
"""

from __future__ import annotations

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from microsim.estimation.panel.api import fit_panel

DATA = Path(__file__).parent / "panel_data" / "hmm_sim_1925.csv"
MODEL = DATA.with_suffix(".yaml")
MOST_SECONDS, MOST_RATIO, ROUNDS = 2.7, 12, 3


def write_resampled(path: Path, times: int) -> None:
    """Patients drawn with replacement, so that the larger fit has a maximum of its own."""
    visits = pd.read_csv(DATA)
    patients = visits["id"].unique()
    drawn = pd.DataFrame({"id": np.random.default_rng(1).choice(patients, times * len(patients))})
    larger = drawn.reset_index().merge(visits, on="id").sort_values(["index", "months"])
    larger.drop(columns="id").rename(columns={"index": "id"}).to_csv(path, index=False)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_resampled(larger := Path(folder) / "larger.csv", 10)
        seconds, fits = {DATA: [], larger: []}, {}
        for _ in range(ROUNDS):  # In turns, so that a busy machine slows both alike.
            for data, times in seconds.items():
                started = time.process_time()
                fits[data] = fit_panel(MODEL, data)
                times.append(time.process_time() - started)
    for data, fit in fits.items():
        print(
            f"{fit.n_patients:6,} patients, {fit.n_visits:7,} visits: {min(seconds[data]):5.2f} "
            f"CPU seconds, -2 log-likelihood {-2 * fit.log_likelihood:,.4f}, "
            f"converged {fit.converged}"
        )
    small, large = map(min, seconds.values())
    print(f"Ratio {large / small:.1f}. Targets: under {MOST_SECONDS} seconds, ratio {MOST_RATIO}.")
    met = small < MOST_SECONDS and large / small <= MOST_RATIO
    sys.exit(0 if met and all(fit.converged for fit in fits.values()) else 1)


if __name__ == "__main__":
    main()
