"""The command tree. Each module of `cli` adds its command to it."""

from typing import Annotated

import typer

from microsim.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
fit = typer.Typer(no_args_is_help=True, help="Estimate a model's inputs from patient data.")
app.add_typer(fit, name="fit")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"microsim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Patient-level simulation for health economics."""
