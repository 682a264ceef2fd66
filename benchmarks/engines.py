"""The simpy and vector engines' speed beside the same model written by hand, and large runs.

    python benchmarks/engines.py           speed, on one core (about a minute)
    python benchmarks/engines.py --large   also memory, two workers and start-up (some minutes)

An engine's time is that of a whole `microsim.run` or `microsim.psa`: drawing patients, simulating,
valuing and counting curves. The contestants take turns and each keeps its best time, so that a
busy machine slows them alike. Each takes about as long as its baseline, because a shorter timing
would have more chance to fall in a quiet moment.
"""

from __future__ import annotations

import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from baselines import handwritten

import microsim

BENCHMARK = Path(__file__).parent / "baselines" / "illness_death.yaml"
UNCERTAIN = Path(__file__).parent / "illness_death_uncertain.yaml"
ROUNDS = 9
PEAK_OF = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6)
"""
COMMAND = [sys.executable, "-m", "microsim"]


def best_times(
    works: dict[str, Callable[[], object]], rounds: int, clock: Callable[[], float]
) -> dict[str, float]:
    best = dict.fromkeys(works, float("inf"))
    for _ in range(rounds):
        for name, work in works.items():
            started = clock()
            work()
            best[name] = min(best[name], clock() - started)
    return best


def speed() -> None:
    model = microsim.load(BENCHMARK)
    hcc = microsim.load(microsim.examples()["hcc_treatment"]).with_sampling("random")
    run = partial(microsim.run, replications=10, jobs=1)
    psa = partial(microsim.psa, engine="vector", jobs=1)
    contestants = {  # Name: histories, and the work that makes them.
        "handwritten numpy": (4_000_000, partial(handwritten.with_numpy, 4_000_000)),
        "vector": (2_000_000, partial(run, model, patients=100_000, engine="vector")),
        "vector, PSA": (2_000_000, partial(psa, microsim.load(UNCERTAIN), 1000)),
        "vector, HCC": (2_000_000, partial(run, hcc, patients=40_000, engine="vector")),
        "handwritten simpy": (20_000, partial(handwritten.with_simpy, 20_000)),
        "simpy": (20_000, partial(run, model, patients=1000, engine="simpy")),
    }
    seconds = best_times(
        {k: work for k, (_, work) in contestants.items()}, ROUNDS, time.process_time
    )
    rate = {name: histories / seconds[name] for name, (histories, _) in contestants.items()}
    print(f"{'':18} histories a CPU second   ratio to handwritten")
    for name in contestants:
        baseline = "handwritten simpy" if "simpy" in name else "handwritten numpy"
        ratio = "" if name in (baseline, "vector, HCC") else f"{rate[name] / rate[baseline]:.2f}"
        print(f"{name:18} {rate[name]:22,.0f}   {ratio}")

    def events_a_second(name: str) -> float:
        results = contestants[name][1]()
        assert isinstance(results, microsim.Results)
        return float(results.event_counts["events"].sum() / seconds[name])

    print(f"PSA against a single run: {rate['vector, PSA'] / rate['vector']:.2f}")
    on_hcc, on_benchmark = events_a_second("vector, HCC"), events_a_second("vector")
    print(f"HCC events a CPU second: {on_hcc:,.0f}, {on_hcc / on_benchmark:.2f} of the benchmark's")


def large(out: str) -> None:
    def command(*arguments: object) -> list[str]:
        return [*COMMAND, *map(str, arguments), "--engine", "vector", "--no-report", "--out", out]

    for what, arguments in {
        "10 million histories": ("run", BENCHMARK, "--patients", 500_000),
        "100 million histories": ("run", BENCHMARK, "--patients", 5_000_000),
        "2 million histories with --events": ("run", BENCHMARK, "--patients", 100_000, "--events"),
        "10 million HCC histories": (
            "run",
            microsim.examples()["hcc_treatment"],
            "--patients",
            200_000,
        ),
        "PSA of 1,000 draws": ("psa", UNCERTAIN, "--draws", 1000),
    }.items():
        peak = subprocess.check_output(
            [sys.executable, "-c", PEAK_OF, *command(*arguments, "--jobs", 1)]
        )
        print(f"Peak memory, {what}: {float(peak):.0f} MB")

    quietly = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
    long_run = partial(command, "run", BENCHMARK, "--patients", 5_000_000, "--jobs")
    wall = best_times(
        {jobs: partial(quietly, long_run(jobs)) for jobs in "12"}, 2, time.perf_counter
    )
    gain = wall["1"] / wall["2"]
    print(f"100 million histories: {wall['1']:.0f} s, and {gain:.2f} times as fast with 2 jobs")
    wall = best_times({"help": partial(quietly, [*COMMAND, "--help"])}, ROUNDS, time.perf_counter)
    print(f"microsim --help: {wall['help']:.2f} s")


if __name__ == "__main__":
    print(f"Python {platform.python_version()} on {platform.machine()}")
    speed()
    if "--large" in sys.argv:
        with tempfile.TemporaryDirectory() as folder:
            large(folder)
