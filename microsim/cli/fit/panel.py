"""`fit panel`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import microsim
from microsim.cli.shared.fit_options import fit_command
from microsim.cli.shared.options import (
    DEFAULT_OUT,
    Jobs,
    Out,
    Report,
    keywords,
)
from microsim.cli.shared.terminal import save_and_show, warn
from microsim.errors import CheckFailed


@fit_command()
def panel(
    shared: dict[str, Any],
    model: Annotated[
        Path,
        Argument(
            metavar="MODEL", help="The panel model file (YAML), which lists the states or tests."
        ),
    ],
    data: Annotated[
        Path, Argument(metavar="DATA", help="A table with one row per visit, or counts of paths.")
    ],
    starts: Annotated[
        int | None,
        Option(
            help="The number of searches from different starting values, of which the best is "
            "kept. Default: 3, or 5 in discrete time."
        ),
    ] = None,
    bootstrap: Annotated[
        int | None,
        Option(
            help="In discrete time only, the number of resamples of the patients for standard "
            "errors and intervals. 0 gives no intervals. Default: 100."
        ),
    ] = None,
    max_iterations: Annotated[
        int, Option(help="The most iterations that one search may take.")
    ] = 2000,
    seed: Annotated[int, Option(help="The seed of the starting values and the resamples.")] = 1,
    jobs: Jobs = None,
    report: Report = True,
    out: Out = DEFAULT_OUT,
) -> None:
    """Fit a multi-state Markov model to states observed at visits, perhaps with error.

    It writes report.html, the parameters in estimates.csv, further tables as CSV files, a summary
    in fit.json, and scenario.yaml, which simulates the fitted model. A fit that has not converged
    has no standard errors, and the command then exits with status 1.
    """
    given = keywords(locals(), "shared")
    result = microsim.fit_panel(**given, **shared, progress=sys.stderr.isatty())
    warn(result.warnings)
    save_and_show(result, out, report)
    if not result.converged:
        raise CheckFailed("The fit has not converged, so do not use its estimates or its scenario.")
