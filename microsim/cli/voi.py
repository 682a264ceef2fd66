"""`voi`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import microsim
from microsim.cli.shared.app import app
from microsim.cli.shared.options import (
    DEFAULT_OUT,
    Decimal,
    Docx,
    Encoding,
    Out,
    Report,
    Sheet,
    Template,
    Xlsx,
    claim,
    pairs,
)
from microsim.cli.shared.simulating import settings, with_options
from microsim.cli.shared.terminal import show, show_saved, warn
from microsim.runs.options import LongRunOptions


@app.command()
@with_options(LongRunOptions)
def voi(
    scenario: Annotated[
        Path,
        Argument(
            metavar="SCENARIO", help="A scenario file (YAML), or a table of another tool's draws."
        ),
    ],
    draws: Annotated[
        int | None, Option(help="How many times to draw the parameters. Default: 1000.")
    ] = None,
    psa: Annotated[
        Path | None,
        Option(metavar="DIR", help="Reuse the draws that psa or report wrote into this folder."),
    ] = None,
    research: Annotated[
        Path | None,
        Option(help="A YAML file with the key `research`, to use in place of the scenario's."),
    ] = None,
    evppi: Annotated[
        list[str] | None,
        Option(metavar="A,B", help="Also value knowing these parameters together. Repeatable."),
    ] = None,
    strategy: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=COSTS,EFFECTS",
            help="A strategy's columns in a table. Repeatable. Default: each pair of headings "
            "such as cost_NAME and qalys_NAME.",
        ),
    ] = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    report: Report = True,
    xlsx: Xlsx = False,
    docx: Docx = False,
    template: Template = None,
    out: Out = DEFAULT_OUT,
    **options: Any,
) -> None:
    """Work out what more research is worth, and the best size for each study.

    It gives the expected value of perfect information, for one patient and for the population. For
    each study and size under the scenario's `research`, evsi.csv has the expected value of sample
    information (EVSI) and the expected net benefit of sampling.

    It first runs a probabilistic sensitivity analysis, whose tables it keeps in the folder psa
    within --out. Give that folder to --psa to value other studies without running it again.

    In place of a scenario it takes a table with a row for each draw, a column for each parameter,
    and each strategy's costs and effects. That needs --threshold, and any studies in --research. It
    then also writes the frontier, the acceptability curves, evpi.csv and evppi.csv.
    """
    named = pairs("--strategy", strategy, "NAME=COSTS,EFFECTS").items()
    columns = {name: [column.strip() for column in text.split(",")] for name, text in named}
    options |= {"set": settings(options["set"]), "progress": sys.stderr.isatty()}
    options |= {"decimal": decimal, "sheet": sheet, "encoding": encoding, "checkpoints": out}
    claim(out)
    result = microsim.voi(
        scenario, draws, psa=psa, research=research, evppi=evppi or (), strategy=columns, **options
    )
    warn([*result.model.warnings, *result.warnings])
    kept = result.psa.save(out / "psa", report=False) if result.psa else []
    kept += result.save(out, report=report, xlsx=xlsx, docx=docx, template=template)
    show(result)
    show_saved(out / "report.html" if report else out, kept)
