"""What events within a state and values that follow a clock cost the vector engine.

    python benchmarks/clocks.py           speed, on one core (under a minute)
    python benchmarks/clocks.py --large   also memory at ten million histories

Times are taken as in engines.py.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from baselines import risk_factor
from engines import BENCHMARK, COMMAND, PEAK_OF, best_times

import microsim

RISK_FACTOR = Path(__file__).parent / "baselines" / "risk_factor.yaml"
SMOOTH = Path(__file__).parent / "smooth_utility.yaml"
HISTORIES = 2_000_000
ROUNDS = 5


def by_hand() -> None:
    random = np.random.default_rng(1)
    for start in (8.0, 7.0) * (HISTORIES // 100_000):
        risk_factor.simulate(50_000, start, random)


def speed() -> None:
    run = partial(microsim.run, patients=HISTORIES // 20, replications=10, engine="vector", jobs=1)
    works = {
        "risk factor, by hand": by_hand,
        "risk factor": partial(run, microsim.load(RISK_FACTOR)),
        "benchmark": partial(run, microsim.load(BENCHMARK)),
        "benchmark, smooth utility": partial(run, microsim.load(SMOOTH)),
    }
    seconds = list(best_times(works, ROUNDS, time.process_time).items())
    print(f"{'':26} histories a CPU second   ratio to the row above")
    for row, (name, own) in enumerate(seconds):
        ratio = f"{seconds[row - 1][1] / own:.2f}" if row % 2 else ""
        print(f"{name:26} {HISTORIES / own:22,.0f}   {ratio}")


def memory(out: str) -> None:
    options = ["--patients", "500000", "--jobs", "1", "--no-report", "--out", out]
    peak = subprocess.check_output(
        [sys.executable, "-c", PEAK_OF, *COMMAND, "run", str(RISK_FACTOR), *options]
    )
    print(f"Peak memory, 10 million risk factor histories: {float(peak):.0f} MB")


if __name__ == "__main__":
    speed()
    if "--large" in sys.argv:
        with tempfile.TemporaryDirectory() as folder:
            memory(folder)
