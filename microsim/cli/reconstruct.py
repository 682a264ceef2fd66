"""`reconstruct`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import microsim
from microsim.cli.shared import options
from microsim.cli.shared.app import app
from microsim.cli.shared.options import keywords
from microsim.cli.shared.terminal import show, show_saved, warn


@app.command()
def reconstruct(
    curve: Annotated[
        Path,
        Argument(
            metavar="CURVE",
            help="The digitised points: time, and survival as a proportion or a percentage.",
        ),
    ],
    at_risk: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The table of numbers at risk under the figure: times and counts, as columns or "
            "as rows, in the curve's unit of time.",
        ),
    ] = None,
    n: Annotated[
        int | None,
        Option(
            "--n",
            help="The number of patients in the arm. Needed if there is no --at-risk table, or if "
            "that table does not start at time 0.",
        ),
    ] = None,
    total_events: Annotated[
        int | None, Option(help="The number of events in the arm, if it is published.")
    ] = None,
    arm: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The arm to rebuild, where a file holds several: the name of a column, a row or "
            "a digitiser's data set, or a value in the column `arm`. Default for the numbers "
            "at risk: the arm named like the curve's file, or else the one that starts at "
            "--n.",
        ),
    ] = None,
    time: Annotated[
        str | None,
        Option(metavar="COL", help="The curve's column of times, if the headings leave doubt."),
    ] = None,
    survival: Annotated[
        str | None,
        Option(metavar="COL", help="The curve's column of survival, if the headings leave doubt."),
    ] = None,
    incidence: Annotated[
        bool,
        Option(
            "--incidence",
            help="The curve rises from 0, and is 1 - survival. It must have no competing event.",
        ),
    ] = False,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    at_risk_sheet: Annotated[
        str | None,
        Option(metavar="NAME", help="The workbook sheet that holds the numbers at risk."),
    ] = None,
    encoding: options.Encoding = None,
    report: options.Report = True,
    out: options.Out = options.DEFAULT_OUT,
) -> None:
    """Rebuild patient-level data from a digitised Kaplan-Meier curve.

    Run it once for each arm. The command writes patients.csv, with the columns time and event, for
    `fit survival`, `fit partitioned` or `validate --observed`. rebuilt_curve.csv,
    rebuilt_at_risk.csv and report.html compare those patients with the input. reconstruction.json
    records the counts, the median, the changes to the input, the warnings and the inputs'
    checksums.
    """
    given = keywords(locals())
    result = microsim.reconstruct(**given)
    warn(result.warnings)
    kept = result.save(out, report=report)
    show(result)
    show_saved(out / "patients.csv", kept)
