"""`bundle`: the scenario, its data, its results and the software, in one folder."""

from __future__ import annotations

import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any, Unpack

from microsim.bundling import reproduce
from microsim.bundling.requirements import download_wheels, requirements_text
from microsim.errors import InputError, Place
from microsim.model import Model
from microsim.model.loading import ModelLike, as_model
from microsim.runs.manifest import versions
from microsim.runs.options import RunOptions, takes
from microsim.runs.progress import progress_bar
from microsim.tables import OutputFolder
from microsim.tables.folder import checksums
from microsim.tables.write import write_json

_SOFTWARE = Path(__file__).resolve().parents[1]
_BATCH = """@echo off
cd /d "%~dp0"
py -{python} -c "" >nul 2>&1
if errorlevel 1 (python reproduce.py) else (py -{python} reproduce.py)
set status=%errorlevel%
pause
exit /b %status%
"""
_SHELL = """#!/bin/sh
cd "$(dirname "$0")" || exit 2
exec "$(command -v python{python} || command -v python3)" reproduce.py
"""
_READ_ME = """{name}

This folder holds a health-economic model, its results, and all that is needed to reproduce them.

To read the results, open results/report.html in a browser. Its tables are the CSV files beside it.

To reproduce them, install Python {python} from python.org. Then, on Windows, double-click
reproduce.bat. On macOS or Linux, run: sh reproduce.sh
That installs the libraries into the folder env, runs the analysis into the folder reproduced, and
says of each table whether it is the same. {network}

model/             The scenario, which is a text file, and the data that it reads
results/           What this command wrote: microsim {command}
software/          The source of microsim {version}, as it was run
requirements.txt   The exact version of each library
bundle.json        The command, the versions, and the SHA-256 of each file
"""


@takes(RunOptions)
def bundle(
    model: ModelLike,
    out: str | Path = "bundle",
    draws: int = 1000,
    *,
    wheels: bool = False,
    **options: Unpack[RunOptions],
) -> Path:
    """Write a folder from which a reviewer can reproduce every table, and return its path.

    It holds the scenario with every file that it reads, the results of `microsim report`, the
    source of microsim, the exact version of each library, and a script for each platform. That
    script installs them, runs the analysis again, and says which tables differ.

    Raises `InputError` for a model that no scenario file can hold, such as one with a function.

    Args:
        model: The path of a scenario file, a `Scenario` or a `Model`.
        out: The folder to write into.
        draws: How many times to draw the parameters, in the probabilistic sensitivity analysis.
        wheels: Whether to add the libraries themselves, for a Windows computer with no network.
    """
    model, python = as_model(model, options), "{}.{}".format(*sys.version_info)
    arguments = _arguments(model, draws, options)
    with OutputFolder(out, "bundle", model.files.checksums, model.name) as folder:
        (model.changed(strategies=None) if model.variant.strategies else model).save(
            folder / "model"
        )
        if wheels:
            with progress_bar(options.get("progress") is True, "Fetching the wheels"):
                download_wheels(folder / "wheels")
        _write_results(folder, arguments, options.get("jobs"), bool(options.get("progress")))
        shutil.copytree(_SOFTWARE, folder / "software" / "microsim", ignore=_not_source)
        shutil.copyfile(reproduce.__file__, folder / "reproduce.py")
        network = "On Windows it needs no network." if wheels else "It needs to reach PyPI."
        read_me = _READ_ME.format(
            name=model.name,
            python=python,
            network=network,
            command=" ".join(arguments),
            version=versions()["microsim"],
        )
        (folder / "README.txt").write_text(read_me, "utf-8", newline="\r\n")
        (folder / "reproduce.bat").write_text(_BATCH.format(python=python), "ascii", newline="\r\n")
        (folder / "reproduce.sh").write_text(_SHELL.format(python=python), "ascii", newline="\n")
        (folder / "reproduce.sh").chmod(0o755)
        (folder / "requirements.txt").write_text(requirements_text(), "utf-8")
        for own_record in folder.glob("*/.microsim-files.json"):
            own_record.unlink()
        record = {"arguments": arguments, "python": python, "versions": versions()}
        write_json(record | {"files": checksums(folder)}, folder / "bundle.json")
    return Path(out)


def _arguments(model: Model, draws: int, options: Any) -> list[str]:
    """The command that gives the results, from within the bundle. The saved scenario holds every
    change to the model."""
    arguments = ["report", "model/scenario.yaml", "--draws", str(draws)]
    for key in ("patients", "replications", "seed", "engine"):
        if options.get(key) is not None:
            arguments += [f"--{key}", str(options[key])]
    for name in model.variant.strategies or ():
        arguments += ["--strategies", name]
    return arguments


def _write_results(folder: Path, arguments: list[str], jobs: int | None, progress: bool) -> None:
    """Run the very command that a reviewer will, on the copy that they will have."""
    command = [sys.executable, "-m", "microsim", *arguments, "--out", "results"]
    command += ["--jobs", str(jobs)] * (jobs is not None)
    errors = None if progress else subprocess.PIPE
    done = subprocess.run(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=errors, text=True, errors="replace"
    )
    if not (folder / "results" / "manifest.json").is_file():
        cause = f"the analysis stopped. {done.stderr or 'Its own message is above.'}".strip()
        raise InputError.at(Place(item="bundle"), cause.rstrip("."), "Nothing was written.")


def _not_source(folder: str, names: list[str]) -> list[str]:
    """What is left out of the copy of microsim: Python's caches, and the example scenarios."""
    return ["__pycache__", *["scenarios"] * (Path(folder) == _SOFTWARE)]
