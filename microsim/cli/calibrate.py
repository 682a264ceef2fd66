"""`calibrate`."""

from typing import Annotated

from typer import Option

import microsim
from microsim.cli.shared.clashes import refuse_inputs_in_the_way
from microsim.cli.shared.options import DEFAULT_OUT, Out, Report, ranges
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import show_saved, show_table, warn
from microsim.errors import InputError, Place
from microsim.runs.options import RunOptions


@scenario_command(RunOptions)
def calibrate(
    model: "microsim.Model",
    options: RunOptions,
    parameter: Annotated[
        list[str],
        Option(metavar="NAME=LOW:HIGH", help="A parameter to fit, with its bounds. Repeatable."),
    ],
    target: Annotated[
        list[str] | None,
        Option(metavar="COHORT", help="A cohort to fit. Repeatable. Default: all but external."),
    ] = None,
    report: Report = True,
    out: Out = DEFAULT_OUT,
) -> None:
    """Fit parameters to observed cohorts, and write the calibrated scenario."""
    from microsim.analyses.calibration.words import change_cells, estimate_cells, headline

    if str((written := out / "calibrated.yaml").resolve()) in model.files.checksums:
        cause = "this input would be overwritten by a result"
        raise InputError.at(Place(str(written)), cause, "Choose another --out folder.")
    tables = ("calibration", "calibration_validation", "calibration_summary")
    refuse_inputs_in_the_way(model, out, tables)
    result = microsim.calibrate(model, ranges("--parameter", parameter), target, **options)
    warn(warning for warning in result.warnings if warning not in model.warnings)
    kept = result.save(out, report=report)
    print(result.model.name)
    show_table(estimate_cells(result.estimates), text_columns=2)
    show_table(change_cells(result.before.summary, result.after.summary), text_columns=2)
    print(headline(result.estimates, result.before.table, result.after.table), end="\n\n")
    print(f"The calibrated scenario is {written}")
    show_saved(out / "report.html" if report else out, kept)
