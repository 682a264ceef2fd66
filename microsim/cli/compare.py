"""`compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import microsim
from microsim.cli.shared.app import app
from microsim.cli.shared.options import DEFAULT_OUT, Jobs, Out, Report, Xlsx, claim, keywords
from microsim.cli.shared.simulating import settings
from microsim.cli.shared.terminal import show_saved, show_table, warn

Values = Annotated[
    Path | None,
    Option(metavar="FILE", help="Scenario keys, such as costs, to lay over each scenario."),
]


@app.command()
def compare(
    scenarios: Annotated[list[Path], Argument(metavar="SCENARIO...", help="Scenario files.")],
    families: Annotated[
        str | None,
        Option(metavar="CURVE", help="Try each family for a curve: its state, or its fit file."),
    ] = None,
    values: Values = None,
    patients: Annotated[int | None, Option(help="Patients in each replication.")] = None,
    replications: Annotated[int | None, Option(help="The number of replications.")] = None,
    seed: Annotated[int | None, Option(help="The seed of the random numbers.")] = None,
    jobs: Jobs = None,
    engine: Annotated[str | None, Option(help="auto, simpy, vector or cohort.")] = None,
    set: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Change a parameter. Repeatable.")
    ] = None,
    threshold: Annotated[float | None, Option(help="Willingness to pay for a QALY.")] = None,
    report: Report = True,
    xlsx: Xlsx = False,
    out: Out = DEFAULT_OUT,
) -> None:
    """Run several scenarios, or each family for a curve, and set their results side by side."""
    given = keywords(locals(), "xlsx")
    given["set"] = settings(set)
    claim(out)
    show_comparison(microsim.compare(**given), out, report, xlsx)


def show_comparison(
    result: "microsim.Comparison", out: Path, report: bool, xlsx: bool = False
) -> None:
    from microsim.analyses.comparison import words

    warn(result.warnings)
    kept = result.save(out, report=report, xlsx=xlsx)
    for caption, cells, text_columns in words.grids(result):
        print(caption)
        show_table(cells, text_columns)
    print(words.verdict(result))
    show_saved(out / "report.html" if report else out, kept)
