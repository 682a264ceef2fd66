"""`reconstruct`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import microsim
from microsim.cli.shared import options
from microsim.cli.shared.app import app
from microsim.cli.shared.options import keywords
from microsim.cli.shared.terminal import show_saved, show_table, warn


@app.command()
def reconstruct(
    curve: Annotated[
        Path, Argument(metavar="CURVE", help="Points clicked off the figure: time and survival.")
    ],
    at_risk: Annotated[
        Path | None, Option(metavar="FILE", help="The numbers at risk under the figure.")
    ] = None,
    n: Annotated[int | None, Option("--n", help="Patients in the arm at the start.")] = None,
    total_events: Annotated[int | None, Option(help="Events in the arm, if published.")] = None,
    arm: Annotated[str | None, Option(help="The arm, where a file holds several.")] = None,
    time: Annotated[str | None, Option(metavar="COL", help="The curve's time column.")] = None,
    survival: Annotated[
        str | None, Option(metavar="COL", help="The curve's survival column.")
    ] = None,
    incidence: Annotated[
        bool, Option("--incidence", help="The curve rises from 0: it is 1 - survival.")
    ] = False,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    at_risk_sheet: Annotated[str | None, Option(help="The sheet of the risk table.")] = None,
    encoding: options.Encoding = None,
    report: options.Report = True,
    out: options.Out = options.DEFAULT_OUT,
) -> None:
    """Rebuild patient-level data from a digitised Kaplan-Meier curve."""
    given = keywords(locals())
    from microsim.estimation.reconstruct.words import at_risk_cells, headline

    result = microsim.reconstruct(**given)
    warn(result.warnings)
    kept = result.save(out, report=report)
    print(headline(result))
    if at_risk:
        show_table(at_risk_cells(result), text_columns=0)
    if result.changes:
        print("Changes to the input:", *result.changes, sep="\n  ", end="\n\n")
    show_saved(out / "patients.csv", kept)
