"""Whole commands, in CPU seconds with one job.

    python benchmarks/commands.py [--rounds 3] [WORD ...]    (about two minutes)

WORD keeps only the commands whose names hold it. The package is first compiled to bytecode, as an
installed one is. Each command runs in a fresh process, and its figure is the median of the rounds.
"""

from __future__ import annotations

import argparse
import compileall
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
STARTER, HCC = "scenarios/illness_death.yaml", "scenarios/hcc_treatment.yaml"
COMMANDS = {
    "check, starter": f"check {STARTER}",
    "check, HCC": f"check {HCC}",
    "starter with its report": f"run {STARTER} --jobs 1",
    "HCC on the vector engine with its report": f"run {HCC} --engine vector --jobs 1",
    "hcc_transplant.yaml": "run scenarios/hcc_transplant.yaml --jobs 1 --no-report",
}


def cpu_seconds(command: str) -> float:
    """The time that one command takes, from the start of Python to its end."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as out:
        words = [*command.split(), *("--out", out) * command.startswith("run")]
        subprocess.check_output([sys.executable, "-m", "microsim", *words], cwd=ROOT)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--rounds", type=int, default=3)
    asked = parser.parse_args()
    compileall.compile_dir(ROOT / "microsim", quiet=1)
    for name, command in COMMANDS.items():
        if any(word in name for word in asked.words):
            times = [cpu_seconds(command) for _ in range(asked.rounds)]
            spread = f"({min(times):.2f} to {max(times):.2f})"
            print(f"{name:42}{statistics.median(times):7.2f} {spread}", flush=True)
