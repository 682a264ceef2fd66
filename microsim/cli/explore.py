"""`explore`."""

from importlib.util import find_spec
from typing import Annotated

from typer import Option

import microsim
from microsim.cli.shared.app import app
from microsim.cli.shared.options import ScenarioFile
from microsim.cli.shared.terminal import warn
from microsim.errors import InputError, Place, install_hint


@app.command()
def explore(
    scenario: ScenarioFile,
    port: Annotated[
        int,
        Option(
            metavar="N",
            min=0,
            max=65535,
            show_default=False,
            help="The port on which to serve the page. Left out or 0, any free port is used.",
        ),
    ] = 0,
    browser: Annotated[
        bool, Option(help="Open the page in your browser, or only print its address.")
    ] = True,
    jobs: Annotated[
        int | None,
        Option(
            min=1, help="The most worker processes that a long run may use. Default: all cores."
        ),
    ] = None,
) -> None:
    """Change a scenario's inputs and see the results, in your browser.

    The page is served only to this computer, and never alters the scenario file. It needs Shiny for
    Python. Press Ctrl-C to end it.

    If you shorten the horizon on the page, any observed cohort that is compared at later times is
    left out.
    """
    import threading
    import webbrowser

    if find_spec("shiny") is None:
        cause = "explore needs Shiny for Python"
        raise InputError.at(Place(), cause, install_hint("shiny>=1.8"))
    model = microsim.load(scenario)
    warn(model.warnings)
    from microsim.explore.server import serve

    def ready(address: str) -> None:
        print(f"{model.name} is at {address}\nPress Ctrl-C to end.", flush=True)
        if browser:  # A browser that is not yet running may not return until it is closed.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    serve(scenario, port, jobs, ready)
