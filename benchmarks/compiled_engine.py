"""The compiled engine beside hand-written numba and the vector engine, and what `auto` chooses.

    python benchmarks/compiled_engine.py [PART ...]    (all parts take about half an hour)

    handwritten  a PSA and a run of three models, beside the same models written by hand
    scenarios    each shipped scenario's gain over the vector engine
    start        the first compilation of the HCC model, and a start from the cache
    scale        two workers beside one, and peak memory
    simpy        the simpy engine on the diabetes model
    auto         each shipped scenario's plain run, beside its best engine

A time is that of a whole `microsim.psa` or `microsim.run`, or of a whole command. Contestants take
turns and each keeps its best time, so that a busy machine slows them alike.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from baselines import compiled as handwritten
from engines import COMMAND, PEAK_OF, best_times

import microsim

EXAMPLES = microsim.examples()
HCC = EXAMPLES["hcc_treatment"]
FLOOR_IN_CYCLES = Path(__file__).parent / "floor_in_cycles.yaml"
BY_HAND = {  # Name: the hand-written model, and the draws of 10,000 patients in a PSA.
    "hcc_treatment": (partial(handwritten.hcc, background=handwritten.japan_from_65()), 500),
    "sick_sicker": (handwritten.sick_sicker, 250),
    "diabetes": (handwritten.diabetes, 80),
}
START = f"""
import time, microsim
model = microsim.load({str(HCC)!r})
microsim.run(model, engine="simpy", patients=10)
started = time.process_time()
microsim.run(model, engine="compiled", patients=10)
print(time.process_time() - started)
"""
quietly = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)


def analyses(model: microsim.Model, draws: int, patients: int, engine: str) -> dict:
    """A PSA, and a run of as many histories with all its tables."""
    options = {"patients": patients, "engine": engine, "jobs": 1}
    return {
        ("psa", engine): partial(microsim.psa, model, draws, **options),
        ("run", engine): partial(microsim.run, model, replications=draws, **options),
    }


def beside_handwritten() -> None:
    """The last column is a PSA with ordinary random numbers, which the hand-written models use."""
    print(f"{'':16} by hand, a second        PSA share      run share   random share")
    for name, (by_hand, draws) in BY_HAND.items():
        model = microsim.load(EXAMPLES[name])
        histories = draws * 10_000 * len(model.strategies)
        by_hand(1)
        works = analyses(model, draws, 10_000, "compiled")
        plain = analyses(model.with_sampling("random"), draws, 10_000, "compiled")
        works |= {"random": plain["psa", "compiled"], "hand": partial(by_hand, histories)}
        seconds = best_times(works, 3, time.process_time)
        hand = histories / seconds.pop("hand")
        rates = (
            f"{histories / own:10,.0f} {histories / own / hand:4.2f}" for own in seconds.values()
        )
        print(f"{name:16} {hand:17,.0f}", *rates, flush=True)


def vector_seconds(model: microsim.Model, draws: int) -> float:
    psa = analyses(model, draws, 10_000, "vector")["psa", "vector"]
    return best_times({0: psa}, 1, time.process_time)[0]


def beside_vector() -> None:
    print(f"{'':28} compiled PSA, a second   gain in a PSA   in a run")
    for name, path in EXAMPLES.items():
        model = microsim.load(path)
        if model.common.interacts:
            continue
        draws = 10
        while (taken := vector_seconds(model, draws)) < 2:  # So that fixed costs count for little.
            draws = int(draws * min(10, 3 / taken))
        works = analyses(model, draws, 10_000, "compiled") | analyses(
            model, draws, 10_000, "vector"
        )
        seconds = best_times(works, 2, time.process_time)
        rate = draws * 10_000 * len(model.strategies) / seconds["psa", "compiled"]
        gains = (seconds[kind, "vector"] / seconds[kind, "compiled"] for kind in ("psa", "run"))
        print(f"{name:28} {rate:22,.0f}", *(f"{gain:12.1f}" for gain in gains), flush=True)


def start() -> None:
    with tempfile.TemporaryDirectory() as cache:
        for what in ("first compilation", "start from the cache"):
            environment = os.environ | {"MICROSIM_CACHE": cache}
            seconds = subprocess.check_output([sys.executable, "-c", START], env=environment)
            print(f"HCC's {what}: {float(seconds):.1f} CPU seconds", flush=True)


def scale() -> None:
    with tempfile.TemporaryDirectory() as out:

        def command(millions: int, jobs: int) -> list[str]:
            size = "--patients", "20000", "--replications", str(10 * millions)  # Five strategies.
            run = "run", str(HCC), "--engine", "compiled", "--no-report", "--out", out
            return [*COMMAND, *run, *size, "--jobs", str(jobs)]

        for millions in (1, 10, 100):
            peak = subprocess.check_output([sys.executable, "-c", PEAK_OF, *command(millions, 1)])
            print(f"Peak memory, {millions} million HCC patients: {float(peak):.0f} MB", flush=True)
        works = {jobs: partial(quietly, command(100, jobs)) for jobs in (1, 2)}
        wall = best_times(works, 2, time.perf_counter)
        print(
            f"100 million: {wall[1]:.0f} s, and {wall[1] / wall[2]:.2f} times as fast with 2 jobs"
        )


def simpy() -> None:
    model = microsim.load(EXAMPLES["diabetes"])
    run = partial(microsim.run, model, engine="simpy", patients=250, replications=2, jobs=1)
    rate = 500 * len(model.strategies) / best_times({0: run}, 3, time.process_time)[0]
    print(f"Diabetes on SimPy: {rate:.0f} patients a CPU second")


def auto() -> None:
    """SimPy is timed only where `auto` keeps it or must. Elsewhere it takes far longer."""
    print(f"{'':28} auto chose  seconds   best engine  seconds   limit")
    with tempfile.TemporaryDirectory() as out:
        for name, path in (EXAMPLES | {FLOOR_IN_CYCLES.stem: FLOOR_IN_CYCLES}).items():

            def seconds(engine: str, path: Path = path) -> float:
                run = [*COMMAND, "run", str(path), "--engine", engine, "--no-report", "--out", out]
                return best_times({0: partial(quietly, run)}, 1, time.perf_counter)[0]

            quick = () if microsim.load(path).common.interacts else ("vector", "compiled")
            times = {engine: min(seconds(engine), seconds(engine)) for engine in quick}
            plain = seconds("auto")
            chosen = json.loads(Path(out, "manifest.json").read_text("utf-8"))["engine"]
            if chosen == "simpy":
                times[chosen] = seconds(chosen)
            best = min(times, key=times.__getitem__)
            print(
                f"{name:28} {chosen:10} {plain:8.1f}   {best:11} {times[best]:8.1f}",
                f"{2 * times[best] + 6:7.1f}",
                flush=True,
            )


if __name__ == "__main__":
    parts = {"handwritten": beside_handwritten, "scenarios": beside_vector}
    parts |= {"start": start, "scale": scale, "simpy": simpy, "auto": auto}
    for part in sys.argv[1:] or parts:
        parts[part]()
