"""CPU seconds to fit the seven standard families: on GBSG, and on up to a million rows.

    python benchmarks/fitting.py [LARGEST]

Times include reading the file. Exits with 1 if a target is missed.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from microsim.estimation.survival.api import fit_survival

GBSG = Path(__file__).parents[1] / "scenarios" / "data" / "gbsg.csv"
GBSG_SECONDS = 0.3
GROWTH = 1.5
"""The most by which the time a row may rise from the smallest simulated file to the largest."""


def seconds(file, *columns, covariates):
    start = time.process_time()
    result = fit_survival(file, *columns, covariates=covariates, time_unit="days")
    assert result.fits["converged"].all()
    return time.process_time() - start


def simulated(rows):
    """Generalised gamma times with no ties, two arms, and about half censored."""
    random = np.random.default_rng(1)
    arm, q = random.integers(0, 2, rows), 0.5
    event = np.exp(7 + 0.3 * arm + 0.9 * np.log(q**2 * random.gamma(q**-2, size=rows)) / q)
    censored = random.uniform(0, 2500, rows)
    return pd.DataFrame(
        {"time": np.minimum(event, censored), "event": event < censored, "arm": arm}
    )


def main(largest=1_000_000):
    gbsg = np.median([seconds(GBSG, "rfstime", "status", covariates="hormon") for _ in range(5)])
    print(f"GBSG, 686 rows: {gbsg:.3f} s (target {GBSG_SECONDS})")
    per_row = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (largest // 100, largest // 10, largest):
            simulated(rows).to_csv(file := Path(folder) / "patients.csv", index=False)
            per_row.append(seconds(file, covariates="arm") / rows)
            print(f"{rows:>9,} rows: {per_row[-1] * rows:6.2f} s, {1e6 * per_row[-1]:.0f} us a row")
    return int(gbsg > GBSG_SECONDS or per_row[-1] > GROWTH * per_row[0])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
