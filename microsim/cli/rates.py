"""`rates`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import microsim
from microsim.cli.shared import options
from microsim.cli.shared.app import app
from microsim.cli.shared.options import keywords, listed
from microsim.cli.shared.terminal import show_saved, show_table, warn


@app.command()
def rates(
    data: Annotated[Path, Argument(metavar="DATA", help="A table of events and person-time.")],
    events: Annotated[str, Option(metavar="COL", help="The column of event counts.")],
    time: Annotated[str, Option(metavar="COL", help="The column of person-time.")],
    by: Annotated[
        list[str] | None,
        Option(metavar="COL,COL", help="A rate for each group. Default: one for all rows."),
    ] = None,
    per: Annotated[float, Option(help="Give rates for this much person-time.")] = 1000,
    interval: Annotated[str, Option(help="lognormal, or exact (Poisson).")] = "lognormal",
    standard: Annotated[
        Path | None, Option(metavar="FILE", help="A standard population, by stratum.")
    ] = None,
    strata: Annotated[
        list[str] | None, Option(metavar="COL,COL", help="The columns to standardise over.")
    ] = None,
    weight: Annotated[
        str | None, Option(metavar="COL", help="The standard's column of weights.")
    ] = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    out: options.Out = options.DEFAULT_OUT,
) -> None:
    """Crude and standardised rates, with intervals, from aggregated counts."""
    given = keywords(locals())
    from microsim.estimation.rates.words import rate_cells

    given.update(by=listed(by), strata=listed(strata))
    result = microsim.rates(**given)
    kept = result.save(out)
    warn(result.warnings)
    show_table(rate_cells(result.rates, result.by, per), len(result.by))
    if not result.by:
        print("All rows are pooled. Use --by for a rate for each group.")
    show_saved(out / "rates.csv", kept)
