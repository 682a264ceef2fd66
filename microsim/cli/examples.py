"""`examples`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import microsim
from microsim.cli.shared.app import app


@app.command()
def examples(
    names: Annotated[
        list[str] | None, Argument(metavar="[NAME]...", help="The examples to copy.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder to copy into. Default: the current folder."),
    ] = None,
) -> None:
    """List the example scenarios, or copy them with their data.

    Name the examples to copy. With --out and no name, all of them are copied. No file of yours is
    overwritten.
    """

    if names or out:
        for path in microsim.copy_examples(out or Path(), *names or []):
            print(f"Copied {path}")
        return
    shipped = microsim.examples()
    width = max(map(len, shipped))
    for name, path in shipped.items():
        print(f"{name:{width}}  {microsim.load(path).name}")
    print("\nCopy one here with: microsim examples NAME")
