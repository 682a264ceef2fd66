"""Whole commands beside the release 612d680, in CPU seconds with one job.

    python benchmarks/against_release.py [--rounds 3] [WORD ...]    (about three minutes)

WORD keeps only the comparisons whose names hold it. Both versions are copied and compiled to
bytecode, as an installed package is, and both run the release's scenario files. They take turns
in fresh processes, and a ratio is the median over such pairs. The transplant model takes a minute
a pair, which evens out the noise by itself, so it has a third as many rounds.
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
RELEASE = "612d680"
STARTER, HCC = "scenarios/illness_death.yaml", "scenarios/hcc_treatment.yaml"
LONGEST = "hcc_transplant.yaml"
COMMANDS = {
    "check, starter": f"check {STARTER}",
    "check, HCC": f"check {HCC}",
    "starter with its report": f"run {STARTER} --jobs 1",
    "HCC on the vector engine with its report": f"run {HCC} --engine vector --jobs 1",
    LONGEST: f"run scenarios/{LONGEST} --jobs 1 --no-report",
}


def cpu_seconds(command: str, version: Path, inputs: Path) -> float:
    """Of one command, with the package in `version` and the scenarios in `inputs`."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as out:
        words = [*command.split(), *("--out", out) * command.startswith("run")]
        environment = os.environ | {"PYTHONPATH": str(version)}
        subprocess.check_output(
            [sys.executable, "-P", "-m", "microsim", *words], cwd=inputs, env=environment
        )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def checked_out(commit: str, folder: Path) -> Path:
    """A new folder within `folder` that holds the files of a commit."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / commit, filter="data")
    return folder / commit


def compare(names: list[str], rounds: int, folder: Path) -> None:
    then, now = checked_out(RELEASE, folder), folder / "now"
    shutil.copytree(ROOT / "microsim", now / "microsim", ignore=shutil.ignore_patterns("*.pyc"))
    for version in (then, now):
        compileall.compile_dir(version / "microsim", quiet=1)
    print(f"{'':42} then s   now s  times as fast (range)")
    for name in names:
        command = COMMANDS[name]
        pairs = [
            [cpu_seconds(command, version, then) for version in (then, now)]
            for _ in range(max(1, rounds // 3) if name == LONGEST else rounds)
        ]
        old, new = map(statistics.median, zip(*pairs, strict=True))
        ratios = [a / b for a, b in pairs]
        print(
            f"{name:42}{old:7.2f} {new:7.2f}  {statistics.median(ratios):.2f} "
            f"({min(ratios):.2f} to {max(ratios):.2f})",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--rounds", type=int, default=3)
    asked = parser.parse_args()
    chosen = [name for name in COMMANDS if any(word in name for word in asked.words)]
    with tempfile.TemporaryDirectory() as temporary:
        compare(chosen, asked.rounds, Path(temporary))
