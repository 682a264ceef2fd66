"""`bundle`: the scenario, its data, its results and the software, in one folder."""

from __future__ import annotations

import logging
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Unpack

from microsim.bundling import reproduce
from microsim.bundling.requirements import PYTHON, download_wheels, requirements_text
from microsim.errors import InputError, Place, listing
from microsim.model import Model
from microsim.model.loading import ModelLike, as_model, load, scenario_analysis
from microsim.model.saving import SCENARIO_FILE
from microsim.runs.manifest import versions
from microsim.runs.options import RunOptions, takes
from microsim.runs.progress import progress_bar
from microsim.scenario.fit_file import fits_read
from microsim.tables import OutputFolder
from microsim.tables.folder import checksums
from microsim.tables.write import write_json
from microsim.version import __version__

_SOFTWARE = Path(__file__).resolve().parents[1]
# pushd, unlike cd, can enter a network share. `call` comes back from a python that is itself a
# batch file, as pyenv's is. py's status may be negative, which `if errorlevel 1` would miss.
_BATCH = """@echo off
setlocal
set status=2
pushd "%~dp0"
if not exist reproduce.py goto zipped
set launcher=py -{python}
call %launcher% -c "import venv" >nul 2>&1
if %errorlevel% equ 0 goto run
set launcher=python
call %launcher% -c "import venv" >nul 2>&1
if %errorlevel% equ 0 goto run
echo Python {python} was not found. Install it from python.org, and try again.
goto end
:zipped
echo Extract the whole folder from its zip file, and run this script there.
goto end
:run
call %launcher% reproduce.py
set status=%errorlevel%
:end
popd
pause
exit /b %status%
"""
_SHELL = """#!/bin/sh
cd "$(dirname "$0")" || exit 2
if python{python} -c "" 2>/dev/null; then exec python{python} reproduce.py; fi
exec python3 reproduce.py
"""
_READ_ME = """{name}

This folder holds a health-economic model, its results, and all that is needed to reproduce them.

To read the results, open results/report.html in a browser. Its tables are the CSV files beside it.

To reproduce them, install Python {python} from python.org. Then, on Windows, double-click
reproduce.bat. On macOS or Linux, run: sh reproduce.sh
That installs the libraries into the folder env, runs the analysis into the folder reproduced, and
says of each table whether it is the same. {network}

Fits and calibrations are not repeated. The model reads their estimates as inputs, so to check
those you would need their own commands and data.

model/             The scenario, which is a text file, and the data that it reads
results/           What this command wrote: microsim {command}
software/          The source of microsim {version}, as it was run
requirements.txt   The exact version of each library
bundle.json        The command, the versions, and the SHA-256 of each file

The files in model/ are:
{files}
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
        out: The folder to write into. It must be new or empty, since it is sent whole.
        draws: How many times to draw the parameters, in the probabilistic sensitivity analysis.
        wheels: Whether to add the libraries themselves, for a Windows computer with no network.
    """
    model = as_model(model, options)
    arguments = _arguments(model, draws, options)
    with OutputFolder(out, "bundle") as folder:
        _refuse_other_files(Path(out))
        data = _save_model(model, folder / "model")
        extras = ["parquet"] if any(map(_is_parquet, data)) else []
        (folder / "requirements.txt").write_text(requirements_text(extras), "utf-8")
        if wheels:
            with progress_bar(options.get("progress") is True, "Fetching the wheels"):
                download_wheels(folder / "wheels", extras)
        shutil.copytree(_SOFTWARE, folder / "software" / "microsim", ignore=_examples)
        _write_results(folder, arguments, options)
        _write_instructions(folder, model.name, arguments, wheels)
        for cache in list(folder.glob("software/**/__pycache__")):
            shutil.rmtree(cache)
        for own_record in folder.glob("*/.microsim-files.json"):
            own_record.unlink()
        record = {"arguments": arguments, "python": PYTHON, "versions": versions()}
        write_json(record | {"files": checksums(folder)}, folder / "bundle.json")
    return Path(out)


def _refuse_other_files(out: Path) -> None:
    """Stop if the folder holds anything. An earlier bundle's data would be sent with this one."""
    if found := sorted(own.name for own in out.iterdir() if not own.name.startswith(".microsim")):
        cause = f"a bundle is sent whole, and this folder already holds {listing(found, 3)}"
        remedy = "Choose a new --out folder, or empty this one."
        raise InputError.at(Place(str(out)), cause, remedy)


def _save_model(model: Model, folder: Path) -> list[Path]:
    """Save the model with all its strategies, and return the data files that the copy reads.

    Raises `InputError` unless the copy reads the same data as the model, and all from the folder.
    """
    whole = model.changed(strategies=None) if model.variant.strategies else model
    original, copied = _data_read(whole), _data_read(load(whole.save(folder)))
    inside = {own for file, own in copied.items() if file.is_relative_to(folder.resolve())}
    rewritten = fits_read(whole.files)  # Saving may point a fit to its data frame's new file.
    for file, checksum in (original | copied).items():
        if checksum not in inside and file.is_file() and file not in rewritten:
            cause = "the bundle's copy of the model would not read its own copy of this file"
            remedy = "Move it into the scenario's folder, and give its path from there."
            raise InputError.at(Place(str(file)), cause, remedy)
    return list(copied)


def _data_read(model: Model) -> dict[Path, str]:
    """The SHA-256 of each data file that the model or one of its scenario analyses reads."""
    models = [model, *(scenario_analysis(model, name) for name in model.scenario.scenario_analyses)]
    read = {Path(file): own for each in models for file, own in each.files.checksums.items()}
    scenarios = {Path(document.file).resolve() for document in model.files.layers.documents}
    return {file: checksum for file, checksum in read.items() if file not in scenarios}


def _is_parquet(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(4) == b"PAR1"


def _examples(folder: str, names: list[str]) -> list[str]:
    """What to leave out of a folder of microsim as it is copied: the example scenarios."""
    return ["scenarios"] if Path(folder) == _SOFTWARE else []


def _arguments(model: Model, draws: int, options: RunOptions) -> list[str]:
    """The command that gives the results from within the bundle. It lacks the options that change
    the model, such as `set`, since the saved scenario holds those changes."""
    arguments = ["report", "model/scenario.yaml", "--draws", str(draws)]
    for key in ("patients", "replications", "seed", "engine"):
        if (value := options.get(key)) is not None:
            arguments += [f"--{key}", str(value)]
    for name in model.variant.strategies or ():
        arguments += ["--strategies", name]
    return arguments


def _write_results(folder: Path, arguments: list[str], options: RunOptions) -> None:
    """Run the reviewer's command, with the bundle's own copies of the model and of microsim."""
    command = [sys.executable, "-m", "microsim", *arguments, "--out", "results"]
    if (jobs := options.get("jobs")) is not None:
        command += ["--jobs", str(jobs)]
    path = os.pathsep.join(filter(None, ["software", os.environ.get("PYTHONPATH")]))
    shows_progress = options.get("progress") and sys.stderr.isatty()
    done = subprocess.run(
        command,
        cwd=folder,
        env={**os.environ, "PYTHONPATH": path},
        stdout=subprocess.DEVNULL,
        stderr=None if shows_progress else subprocess.PIPE,
        text=True,
        errors="replace",
    )
    if not reproduce.finished(done.returncode, folder / "results"):
        cause = f"the analysis stopped. {done.stderr or 'Its own message is above.'}".strip()
        raise InputError.at(Place(item="bundle"), cause.rstrip("."), "Nothing was written.")
    if done.returncode:
        logging.getLogger("microsim").warning(
            "Warning: a verification check failed. Read results/report.html before you send it."
        )


def _model_files(folder: Path) -> Iterator[str]:
    """A line for each of the saved model's files, which says what part a scenario file plays."""
    layers = [Path(own.file).name for own in load(folder / SCENARIO_FILE).files.layers.documents]
    yield f"{SCENARIO_FILE:<18} The scenario that is run"
    for base, later in reversed(list(pairwise(layers))):
        yield f"{base:<18} What {later} extends. A value here counts only if none above replaces it"
    names = (file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file())
    yield from sorted(set(names) - {*layers, ".microsim-files.json"})


def _write_instructions(folder: Path, name: str, arguments: list[str], wheels: bool) -> None:
    """Write README.txt, reproduce.py, and the script that starts that on each platform."""
    read_me = _READ_ME.format(
        name=name,
        python=PYTHON,
        network="On Windows it needs no network." if wheels else "It needs to reach PyPI.",
        command=subprocess.list2cmdline(arguments),
        version=__version__,
        files="\n".join(_model_files(folder / "model")),
    )
    (folder / "README.txt").write_text(read_me, "utf-8", newline="\r\n")
    shutil.copyfile(reproduce.__file__, folder / "reproduce.py")
    (folder / "reproduce.bat").write_text(_BATCH.format(python=PYTHON), "ascii", newline="\r\n")
    (folder / "reproduce.sh").write_text(_SHELL.format(python=PYTHON), "ascii", newline="\n")
    (folder / "reproduce.sh").chmod(0o755)
