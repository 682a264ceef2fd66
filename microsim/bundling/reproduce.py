"""Install the software in this folder, run the analysis again, and compare every table.

Run it with reproduce.bat on Windows, or reproduce.sh on macOS and Linux. It needs only Python, and
installs nothing outside this folder. The exit status is 0 if every table is reproduced, 1 if one
differs or the bundle has been changed, and 2 if the analysis could not be run.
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
import sysconfig
from collections.abc import Iterable
from itertools import zip_longest
from pathlib import Path
from typing import NoReturn

TOLERANCE = 1e-6
"""Computers round the last digits differently, so numbers may differ by this share of them."""
NEGLIGIBLE = 1e-9
"""Numbers may also differ by this much, since rounding can leave a trace where 0 is meant."""
DECISIVE = ("model/", "results/", "software/", "requirements.txt")
"""The files that must be as they were made. Email may strip a script, which does no harm."""


def main(bundle: Path) -> int:
    """Reproduce the bundle in this folder, and return the exit status."""
    try:
        record = json.loads((bundle / "bundle.json").read_text("utf-8"))
    except (OSError, ValueError):
        stop("bundle.json is missing or damaged. Extract the whole folder again.")
    if changed := changed_files(bundle, record["files"]):
        print("These have changed or gone since the bundle was made:", *changed, sep="\n  ")
    remove(bundle / "reproduced")
    python = installed(bundle, record["python"])
    print("Running: microsim", subprocess.list2cmdline(record["arguments"]), flush=True)
    command = [python, "-m", "microsim", *record["arguments"], "--out", "reproduced"]
    # PYTHONPATH is relative, since it cannot hold a folder's name that has its separator.
    software = {"PYTHONPATH": "software", "MICROSIM_CACHE": str(bundle / "env" / "cache")}
    done = subprocess.run(
        command, cwd=bundle, env={**os.environ, **software}, stdout=subprocess.DEVNULL
    )
    if not finished(done.returncode, bundle / "reproduced"):
        stop("The analysis did not finish. Its own message is above.")
    return compared(bundle, record["files"], changed)


def stop(message: str) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(2)


def changed_files(bundle: Path, checksums: dict[str, str]) -> list[str]:
    """The names of the `DECISIVE` files that are missing, or no longer have their SHA-256."""

    def checksum(file: Path) -> str | None:
        return hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else None

    decisive = (name for name in checksums if name.startswith(DECISIVE))
    return [name for name in decisive if checksum(bundle / name) != checksums[name]]


def remove(folder: Path) -> None:
    """Delete what an earlier attempt left, so that it cannot pass for the work of this one."""
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():
        stop(f"Close any open file of the folder {folder.name}, delete that folder, and try again.")


def finished(status: int, results: Path) -> bool:
    """Whether `microsim report` wrote its results. It does so with status 1 if a check failed."""
    return status in (0, 1) and (results / "manifest.json").is_file()


def installed(bundle: Path, version: str) -> str:
    """Install the libraries into the folder env, and return the path of its Python.

    It keeps an env that this same Python has finished making from the same requirements.
    """
    own, is_windows = "{}.{}".format(*sys.version_info), sys.platform == "win32"
    offline = is_windows and (bundle / "wheels").is_dir()
    if offline and (own, sysconfig.get_platform()) != (version, "win-amd64"):
        stop(
            f"The wheels here are for Python {version} on win-amd64, and this is {own} on "
            f"{sysconfig.get_platform()}. Install that, or delete the folder wheels to use PyPI."
        )
    if own != version:
        print(f"Note: the bundle was made with Python {version}, and this is {own}.")
    python = bundle / ("env/Scripts/python.exe" if is_windows else "env/bin/python")
    receipt = bundle / "env" / "installed.txt"
    # An editor may run this with env's own Python. That has the same base, and must not delete it.
    wanted = os.fsencode(sys.base_prefix + sys.version) + (bundle / "requirements.txt").read_bytes()
    if python.exists() and receipt.is_file() and receipt.read_bytes() == wanted:
        return str(python)
    remove(bundle / "env")
    # With -I, a library on the reviewer's own PYTHONPATH cannot pass for one that is installed.
    pip = [str(python), "-I", "-m", "pip", "--disable-pip-version-check", "install", "--quiet"]
    source = ["--no-index", "--find-links", "wheels"] if offline else []
    print("Installing the libraries into the folder env. This takes a few minutes.", flush=True)
    for step in (
        [sys.executable, "-m", "venv", "env"],
        [*pip, "--no-deps", *source, "--requirement", "requirements.txt"],
    ):
        if subprocess.run(step, cwd=bundle).returncode:
            hint = " If a path was too long, move this folder nearer to C:\\." if is_windows else ""
            stop(f"The libraries could not be installed. The reason is above.{hint}")
    receipt.write_bytes(wanted)
    return str(python)


def compared(bundle: Path, listed: Iterable[str], changed: list[str]) -> int:
    """Print how each table compares, and return the exit status.

    The tables are those among the bundle's `listed` files, and any other that was reproduced.
    Nothing is called reproduced if some files have `changed` since the bundle was made.
    """
    original, reproduced = bundle / "results", bundle / "reproduced"
    tables = [Path(name) for name in listed if name.startswith("results/")]
    names = sorted({f.name for f in (*tables, *reproduced.iterdir()) if f.suffix == ".csv"})
    differing = 0
    for name in names:
        found = difference(original / name, reproduced / name)
        differing += bool(found)
        print(f"  {name}: {f'DIFFERS. {found}' if found else 'the same'}")
    if differing or not names:
        print(f"NOT reproduced: {differing} of the {len(names)} tables differ.")
    if changed:
        others = f" and {len(changed) - 1} more" if changed[1:] else ""
        print(f"This is NOT the bundle as it was made, because of {changed[0]}{others}.")
    if differing or changed or not names:
        return 1
    print(
        f"All {len(names)} tables are reproduced. Each number agrees to 1 part in "
        f"{1 / TOLERANCE:,.0f}, or to within {NEGLIGIBLE:.9f}."
    )
    return 0


def difference(original: Path, reproduced: Path) -> str:
    """How two tables differ, in a sentence. It is empty if they do not."""
    for file in (original, reproduced):
        if not file.is_file():
            return f"The folder {file.parent.name} does not have it."
    before, after = rows(original), rows(reproduced)
    if before[:1] != after[:1] or list(map(len, before)) != list(map(len, after)):
        return "Its columns or its number of rows are not the same."
    cells = [
        (line, column, a, b)
        for line, (old, new) in enumerate(zip(before, after, strict=True), 1)
        for column, a, b in zip_longest(before[0], old, new, fillvalue="")
        if a != b and not math.isclose(number(a), number(b), rel_tol=TOLERANCE, abs_tol=NEGLIGIBLE)
    ]
    if not cells:
        return ""
    line, column, a, b = cells[0]
    others = f". In all, {len(cells):,} cells differ" if cells[1:] else ""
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
