"""`fit panel`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import microsim
from microsim.cli.shared.app import fit
from microsim.cli.shared.options import (
    DEFAULT_OUT,
    Decimal,
    Encoding,
    Jobs,
    Out,
    Report,
    Sheet,
    claim,
    keywords,
)
from microsim.cli.shared.terminal import show_saved, show_table, warn
from microsim.errors import CheckFailed


@fit.command()
def panel(
    model: Annotated[Path, Argument(metavar="MODEL", help="A panel model file (YAML).")],
    data: Annotated[Path, Argument(metavar="DATA", help="A row a visit, or counts of paths.")],
    starts: Annotated[
        int | None, Option(help="Searches for the maximum. Default: 3, or 5 in discrete time.")
    ] = None,
    bootstrap: Annotated[
        int | None, Option(help="Resamples for errors in discrete time. Default: 100.")
    ] = None,
    max_iterations: Annotated[int, Option(help="The limit on each search.")] = 2000,
    seed: Annotated[int, Option(help="The seed of the starts and resamples.")] = 1,
    jobs: Jobs = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    report: Report = True,
    out: Out = DEFAULT_OUT,
) -> None:
    """Estimate progression from visits and imperfect tests, and write it as a scenario."""
    given = keywords(locals())
    from microsim.estimation.panel import words

    claim(out)
    result = microsim.fit_panel(**given, progress=sys.stderr.isatty())
    kept = result.save(out, report=report)
    print(result.name, result.source, words.headline(result), sep="\n")
    for caption, cells, text_columns in words.main_tables(result):
        print(f"\n{caption}", end="")
        show_table(cells, text_columns)
    warn(result.warnings)
    show_saved(out / "report.html" if report else out, kept)
    if not result.converged:
        raise CheckFailed("The fit has not converged. Its files say so, and are not to be used.")
