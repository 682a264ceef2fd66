"""`examples`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import microsim
from microsim.cli.shared.app import app


@app.command()
def examples(
    names: Annotated[
        list[str] | None, Argument(metavar="[NAME]...", help="Scenarios to copy.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to copy them (all, if none is named).")
    ] = None,
) -> None:
    """List the shipped scenarios, or copy them with their data."""

    if names or out:
        for path in microsim.copy_examples(out or Path(), *names or []):
            print(f"Copied {path}")
        return
    shipped = microsim.examples()
    width = max(map(len, shipped))
    for name, path in shipped.items():
        print(f"{name:{width}}  {microsim.load(path).name}")
    print("\nCopy one here with: microsim examples NAME")
