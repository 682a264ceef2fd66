"""Whole commands, and plain runs, beside an earlier commit of this repository.

    python benchmarks/against_release.py [--rounds 5] [WORD ...]    (some minutes)

WORD keeps only the comparisons whose names hold it. Both versions are copied and compiled to
bytecode, as an installed package is, and both run the earlier one's scenario files. They take
turns in fresh processes with one job, and a ratio is the median over such pairs of CPU times.
"""

from __future__ import annotations

import argparse
import compileall
import io
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
RELEASE, BEFORE_CLOCKS = "612d680", "2050799"
STARTER, HCC = "scenarios/illness_death.yaml", "scenarios/hcc_treatment.yaml"
PLAIN, UNCERTAIN = "baselines/illness_death.yaml", "illness_death_uncertain.yaml"
COMMANDS = {
    "check, starter": f"check {STARTER}",
    "check, HCC": f"check {HCC}",
    "starter with its report": f"run {STARTER} --jobs 1",
    "HCC on the vector engine with its report": f"run {HCC} --engine vector --jobs 1",
    "hcc_transplant.yaml": "run scenarios/hcc_transplant.yaml --jobs 1 --no-report",
}
CALLS = {  # Models that use no smooth clock or event must not pay for them.
    "plain vector run": (
        f"benchmarks/{PLAIN}",
        "run(m, patients=100_000, engine='vector', jobs=1)",
    ),
    "plain simpy run": (f"benchmarks/{PLAIN}", "run(m, patients=500, engine='simpy', jobs=1)"),
    "plain PSA": (f"benchmarks/{UNCERTAIN}", "psa(m, 1000, jobs=1)"),
}
BEST_OF_FIVE = """
import microsim, time, timeit
m = microsim.load({!r})
print(min(timeit.repeat(lambda: microsim.{}, "gc.enable()", time.process_time, 5, 1)))
"""


def unpacked(commit: str, folder: Path) -> Path:
    if not (copy := folder / commit).exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(copy, filter="data")
        compileall.compile_dir(copy / "microsim", quiet=1)
    return copy


def cpu_seconds(name: str, version: Path, inputs: Path) -> float:
    """Of one comparison, with the package in `version` and the scenarios in `inputs`."""

    def python(*arguments: str) -> bytes:
        environment = os.environ | {"PYTHONPATH": str(version)}
        command = [sys.executable, "-P", *arguments]
        return subprocess.check_output(command, cwd=inputs, env=environment)

    if name in CALLS:
        return float(python("-c", BEST_OF_FIVE.format(*CALLS[name])))
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as out:
        python("-m", "microsim", *COMMANDS[name].split(), *("--out", out) * ("check" not in name))
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def compare(names: list[str], rounds: int, folder: Path) -> None:
    now = folder / "now"
    shutil.copytree(ROOT / "microsim", now / "microsim", ignore=shutil.ignore_patterns("*.pyc"))
    compileall.compile_dir(now, quiet=1)
    print(f"{'':42}against   then s   now s   times as fast (range)")
    for name in names:
        then = unpacked(RELEASE if name in COMMANDS else BEFORE_CLOCKS, folder)
        pairs = [
            [cpu_seconds(name, version, then) for version in (then, now)] for _ in range(rounds)
        ]
        old, new = map(statistics.median, zip(*pairs, strict=True))
        ratios = [a / b for a, b in pairs]
        print(
            f"{name:42}{then.name} {old:8.2f} {new:7.2f}   {statistics.median(ratios):.2f} "
            f"({min(ratios):.2f} to {max(ratios):.2f})",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--rounds", type=int, default=5)
    asked = parser.parse_args()
    chosen = [name for name in (*COMMANDS, *CALLS) if any(word in name for word in asked.words)]
    with tempfile.TemporaryDirectory() as temporary:
        compare(chosen, asked.rounds, Path(temporary))
