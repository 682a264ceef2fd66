"""`bundle`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import microsim
from microsim.cli.shared.options import Draws
from microsim.cli.shared.simulating import scenario_command
from microsim.runs.options import RunOptions


@scenario_command(RunOptions)
def bundle(
    model: "microsim.Model",
    options: RunOptions,
    draws: Draws = 1000,
    wheels: Annotated[
        bool,
        Option("--wheels", help="Add the libraries, for a Windows computer with no network."),
    ] = False,
    out: Annotated[Path, Option(metavar="DIR", help="A new or empty folder to write into.")] = Path(
        "bundle"
    ),
) -> None:
    """Write a folder from which a reviewer can reproduce every table.

    It holds the scenario with its data, the results of `report`, the source of microsim, the exact
    version of each library, and a script for each platform. That script installs them, runs the
    analysis again, and says which tables differ.
    """
    folder = microsim.bundle(model, out, draws, wheels=wheels, **options)
    print(f"Written to {folder}. Its README.txt says how to reproduce the results.")
    files = (file for file in (folder / "model").rglob("*") if file.is_file())
    names = (file.relative_to(folder / "model").as_posix() for file in files)
    if data := sorted(name for name in names if not name.endswith(".yaml")):
        print(f"Before you send it, check that you may share these files: {', '.join(data)}.")
