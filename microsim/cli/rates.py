"""`rates`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import microsim
from microsim.cli.shared import options
from microsim.cli.shared.app import app
from microsim.cli.shared.options import keywords
from microsim.cli.shared.terminal import show, show_saved, warn
from microsim.invocation import listed


@app.command()
def rates(
    data: Annotated[
        Path, Argument(metavar="DATA", help="A table of event counts and person-time.")
    ],
    events: Annotated[
        str,
        Option(
            metavar="COL", help="The column of event counts: each period's total, not its average."
        ),
    ],
    time: Annotated[str, Option(metavar="COL", help="The column of person-time, in any unit.")],
    by: Annotated[
        list[str] | None,
        Option(
            metavar="COL,COL",
            help="Give a rate for each group that these columns define. Default: one rate for all "
            "rows.",
        ),
    ] = None,
    per: Annotated[float, Option(help="Give rates per this many units of person-time.")] = 1000,
    interval: Annotated[
        str, Option(help="The kind of 95% interval: lognormal or exact (Poisson).")
    ] = "lognormal",
    standard: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A standard population with one row for each stratum, for direct "
            "standardisation. If it also has the --events and --time columns, it is the "
            "reference for the standardised mortality ratio (SMR).",
        ),
    ] = None,
    strata: Annotated[
        list[str] | None,
        Option(
            metavar="COL,COL",
            help="The columns, such as age and sex, that define the strata in both the data and "
            "the standard population.",
        ),
    ] = None,
    weight: Annotated[
        str | None,
        Option(
            metavar="COL",
            help="The standard population's column of weights, on any scale. Default: weight, "
            "population, or else the --time column.",
        ),
    ] = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    out: options.Out = options.DEFAULT_OUT,
) -> None:
    """Give crude and standardised event rates from aggregated counts.

    The command writes rates.csv, with one row for each group and 95% intervals. --sheet applies to
    DATA, and not to the standard population.
    """
    given = keywords(locals())
    given.update(by=listed(*(by or ())), strata=listed(*(strata or ())))
    result = microsim.rates(**given)
    kept = result.save(out)
    warn(result.warnings)
    show(result)
    show_saved(out / "rates.csv", kept)
