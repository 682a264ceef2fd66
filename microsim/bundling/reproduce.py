"""Install the software in this folder, run the analysis again, and compare every table.

Run it with reproduce.bat on Windows, or reproduce.sh on macOS and Linux. It changes nothing outside
this folder, and needs only Python. The exit status is 0 if every table is reproduced, 1 if any
differs, and 2 if the analysis could not be run.
"""

from __future__ import annotations

import csv
import hashlib
import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

TOLERANCE = 1e-6
"""Computers round the last digits differently, so numbers may differ by this share of them."""
NEGLIGIBLE = 1e-9
"""A difference is also allowed this share of the largest number in its column, as near 0."""


def main(bundle: Path) -> int:
    record = json.loads((bundle / "bundle.json").read_text("utf-8"))
    for name, checksum in record["files"].items():
        file = bundle / name
        if not file.is_file() or hashlib.sha256(file.read_bytes()).hexdigest() != checksum:
            print(f"Note: {name} is not as it was when the bundle was made.")
    python = installed(bundle, record["python"])
    shutil.rmtree(bundle / "reproduced", ignore_errors=True)
    print("Running: microsim", *record["arguments"], flush=True)
    command = [python, "-m", "microsim", *record["arguments"], "--out", "reproduced"]
    software = {"PYTHONPATH": str(bundle / "software"), "MICROSIM_CACHE": str(bundle / "env/cache")}
    subprocess.run(command, cwd=bundle, env={**os.environ, **software}, stdout=subprocess.DEVNULL)
    if not (bundle / "reproduced" / "manifest.json").is_file():
        stop("The analysis did not finish. Its own message is above.")
    return compared(bundle / "results", bundle / "reproduced")


def stop(message: str) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(2)


def installed(bundle: Path, version: str) -> str:
    """Make an environment in the bundle that has the libraries, and give its Python."""
    own, is_windows = "{}.{}".format(*sys.version_info), sys.platform == "win32"
    offline = is_windows and (bundle / "wheels").is_dir()
    if own != version and offline:
        stop(f"The wheels here are for 64-bit Python {version}, and this is {own}. Install that.")
    if own != version:
        print(f"Note: the bundle was made with Python {version}, and this is {own}.")
    python = bundle / ("env/Scripts/python.exe" if is_windows else "env/bin/python")
    pip = [str(python), "-m", "pip", "--disable-pip-version-check", "install", "--quiet"]
    source = ["--no-index", "--find-links", "wheels"] if offline else []
    print("Installing the libraries into the folder env. This takes a few minutes.", flush=True)
    steps = [] if python.exists() else [[sys.executable, "-m", "venv", "env"]]
    for step in (*steps, [*pip, "--no-deps", *source, "--requirement", "requirements.txt"]):
        if subprocess.run(step, cwd=bundle).returncode:
            stop("The libraries could not be installed. Delete the folder env before trying again.")
    return str(python)


def compared(original: Path, reproduced: Path) -> int:
    """Say how each table compares, and give the exit status."""
    names = sorted(
        {file.name for folder in (original, reproduced) for file in folder.glob("*.csv")}
    )
    differing = 0
    for name in names:
        found = difference(original / name, reproduced / name)
        differing += bool(found)
        print(f"  {name}: {f'DIFFERS. {found}' if found else 'the same'}")
    if differing or not names:
        print(f"{differing} of the {len(names)} tables differ. Both sets are in this folder.")
        return 1
    print(f"All {len(names)} tables are reproduced, to 1 part in {1 / TOLERANCE:,.0f}.")
    return 0


def difference(original: Path, reproduced: Path) -> str:
    """How two tables differ, in a sentence. It is empty if they do not."""
    for file in (original, reproduced):
        if not file.is_file():
            return f"The folder {file.parent.name} does not have it."
    before, after = rows(original), rows(reproduced)
    if before[:1] != after[:1] or list(map(len, before)) != list(map(len, after)):
        return "Its columns or its number of rows are not the same."
    cells = []
    for old, new in zip(zip(*before, strict=True), zip(*after, strict=True), strict=True):
        largest = max((abs(x) for x in map(number, old[1:]) if math.isfinite(x)), default=0)
        cells += [
            (line, old[0], a, b)
            for line, (a, b) in enumerate(zip(old, new, strict=True), 1)
            if a != b
            and not math.isclose(
                number(a), number(b), rel_tol=TOLERANCE, abs_tol=NEGLIGIBLE * largest
            )
        ]
    if not cells:
        return ""
    line, column, a, b = min(cells)
    others = f", and {len(cells) - 1:,} more cells differ" if cells[1:] else ""
    return f"In line {line}, {column} was {a!r} and is {b!r}{others}."


def rows(file: Path) -> list[list[str]]:
    with file.open(encoding="utf-8-sig", errors="replace", newline="") as lines:
        return list(csv.reader(lines))


def number(cell: str) -> float:
    """The cell as a number, or NaN if it is none."""
    try:
        return float(cell)
    except ValueError:
        return math.nan


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    sys.exit(main(Path(__file__).resolve().parent))
