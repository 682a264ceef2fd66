"""The time and memory that `microsim registry` takes on a province, and on a quarter of one.

    python benchmarks/registry.py [SHARE ...]

Each extract is the hepatitis C example scaled to that share of 900,000 people and 20 million
records. Writing it is not timed, needs about 3 GB of temporary space, and takes longer than the
analysis. The command runs in a process of its own, report included. Not for Windows.
"""

from __future__ import annotations

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

STUDY = Path(__file__).parents[1] / "scenarios" / "registry" / "hepatitis_c.yaml"
PROVINCE = {"patients": 8_000, "other_people": 892_000, "other_records": 19_850_000}
GENERATE = "import sys, microsim as r; r.synthetic_records(*sys.argv[1:])"


def measure(share: float, folder: Path) -> str:
    text = STUDY.read_text("utf-8")
    for key, size in PROVINCE.items():
        text = re.sub(rf"\b{key}: \d+", f"{key}: {round(share * size)}", text)
    (folder / "study.yaml").write_text(text, "utf-8")
    extract, out = folder / "extract", folder / "out"
    # In another process, because a child's peak memory starts from its parent's.
    subprocess.run([sys.executable, "-c", GENERATE, extract, folder / "study.yaml"], check=True)

    started = time.perf_counter()
    command = [sys.executable, "-m", "microsim", "registry", extract / "study.yaml", "--out", out]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    wall, cpu = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    if status:
        sys.exit("The command failed.")
    rows = pd.read_csv(out / "data_quality.csv").groupby("data")["of"].first()
    people, records = rows["people"], rows.drop(["people", "episodes"]).sum()
    size = sum(file.stat().st_size for file in extract.glob("*.csv")) / 1e9
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return (
        f"{people:9,} people {records:11,} records ({size:.2f} GB): "
        f"{wall:5.1f} s, {cpu:5.1f} CPU s, peak {peak:.2f} GB"
    )


def main() -> None:
    for share in map(float, sys.argv[1:] or ("0.25", "1")):
        with tempfile.TemporaryDirectory() as folder:
            print(measure(share, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
