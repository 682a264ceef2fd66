"""`export`."""

from typing import Annotated

from typer import Option

import microsim
from microsim.cli.shared.options import DEFAULT_OUT, Out
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import show, show_saved, warn
from microsim.runs.options import RunOptions


@scenario_command(RunOptions, own_cycles=True)
def export(
    model: "microsim.Model",
    options: RunOptions,
    draws: Annotated[
        int,
        Option(metavar="N", help="How many draws of the PSA to store. 0 leaves the PSA out."),
    ] = 1000,
    groups: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Take each continuous attribute in this many groups of equal size, each at its "
            "mean. With 1, everyone has the mean.",
        ),
    ] = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Write the model as a live Excel workbook, for an assessor to read and change.

    It writes model.xlsx, in which every result is a formula of the inputs, with no macros. A model
    in continuous time is put in cycles, and the workbook states its gap from a simulation.
    --patients, --replications and --engine serve only that simulation.
    """
    from microsim.exporting.api import WORKBOOK
    from microsim.tables import OutputFolder

    OutputFolder(out, "export", model.files.checksums).check([WORKBOOK])
    result = microsim.export(model, draws, groups=groups, **options)
    if "cycle_length" in options:  # Some doubts arise only in those cycles.
        warn(own for own in result.model.warnings if own not in model.warnings)
    kept = result.save(out)
    show(result)
    show_saved(out / WORKBOOK, kept)
