"""How often a fitted model is called a miss, with and without the uncertainty of its fit.

    python benchmarks/validation_draws.py [TRIALS]

Each trial fits a Weibull to 150 patients, and validates it against 3,000 others. Both are drawn
with NumPy, and not by microsim.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import microsim


def patients(rng, n, ratio=1.0):
    time, leaving = 5 * (rng.exponential(size=n) / ratio) ** (1 / 1.3), rng.uniform(4, 10, n)
    return pd.DataFrame({"time": np.minimum(time, leaving), "event": time < leaving})


def misses(seed, ratio, file):
    """Whether the model misses as fitted, and with draws."""
    rng = np.random.default_rng(seed)
    microsim.fit_survival(patients(rng, 150), families="weibull", time_unit="years").model().write(
        file
    )
    alive = {"transitions": [{"to": "dead", "hazard": {"fit": str(file)}}]}
    process = {"start": "alive", "states": {"alive": alive, "dead": {"death": True}}}
    scenario = microsim.Scenario.model_validate({"horizon": 10, "processes": {"p": process}})
    size = {"patients": 20_000, "replications": 1, "engine": "vector", "jobs": 1}
    result = microsim.validate(scenario, patients(rng, 3000, ratio), draws=200, seed=seed, **size)
    return result.summary[["verdict_as_fitted", "verdict"]].iloc[0] == "miss"


if __name__ == "__main__":
    trials = int(sys.argv[1]) if sys.argv[1:] else 400
    with tempfile.TemporaryDirectory() as folder:
        for ratio, count in ((1.0, trials), (1.6, trials // 4)):
            found = [misses(seed, ratio, Path(folder) / "fit.json") for seed in range(count)]
            print(
                f"hazard x {ratio}, {count} trials, % missed:",
                100 * np.mean(found, axis=0),
                flush=True,
            )
