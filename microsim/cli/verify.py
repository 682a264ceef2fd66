"""`verify`."""

from typer import Exit

import microsim
from microsim.cli.shared.clashes import refuse_inputs_in_the_way
from microsim.cli.shared.options import DEFAULT_OUT, Out, Report, Xlsx
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import show_saved, show_table
from microsim.runs.options import RunOptions


@scenario_command(RunOptions)
def verify(
    model: "microsim.Model",
    options: RunOptions,
    report: Report = True,
    xlsx: Xlsx = False,
    out: Out = DEFAULT_OUT,
) -> None:
    """Apply reviewers' black-box checks to a scenario. Exits 1 if any fails."""
    refuse_inputs_in_the_way(model, out, ["verification"])
    result = microsim.verify(model, **options)
    kept = result.save(out, report=report, xlsx=xlsx)
    show_table(result.checks[["result", "check", "observed"]].rename(columns=str.capitalize), 3)
    print(result.verdict())
    show_saved(out / "report.html" if report else out, kept)
    if not result.passed:
        raise Exit(1)
