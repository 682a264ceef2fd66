"""`compare`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import microsim
from microsim.cli.shared.app import app
from microsim.cli.shared.options import DEFAULT_OUT, Out, Report, Xlsx, claim
from microsim.cli.shared.simulating import settings, with_options
from microsim.cli.shared.terminal import show, show_saved, warn
from microsim.runs.options import RunOptions

Values = Annotated[
    Path | None,
    Option(metavar="FILE", help="Scenario keys, such as costs, to lay over each scenario."),
]


@app.command()
@with_options(RunOptions, "cycle_length")  # The scenarios may differ in their unit of time.
def compare(
    scenarios: Annotated[list[Path], Argument(metavar="SCENARIO...", help="Scenario files.")],
    families: Annotated[
        str | None,
        Option(metavar="CURVE", help="Try each family for a curve: its state, or its fit file."),
    ] = None,
    values: Values = None,
    report: Report = True,
    xlsx: Xlsx = False,
    out: Out = DEFAULT_OUT,
    **options: Any,
) -> None:
    """Run several scenarios, or each family for a curve, and set their results side by side."""
    options["set"] = settings(options["set"])
    claim(out)
    result = microsim.compare(scenarios, families=families, values=values, **options)
    show_comparison(result, out, report, xlsx)


def show_comparison(
    result: "microsim.Comparison", out: Path, report: bool, xlsx: bool = False
) -> None:
    warn(result.warnings)
    kept = result.save(out, report=report, xlsx=xlsx)
    show(result)
    show_saved(out / "report.html" if report else out, kept)
