"""`trace`."""

from typing import Annotated

from typer import Option

import microsim
from microsim.cli.shared.options import OptionalOut
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import show, show_saved
from microsim.runs.options import ModelOptions


@scenario_command(ModelOptions)
def trace(
    model: "microsim.Model",
    options: ModelOptions,
    patient: Annotated[int, Option(help="The patient's number, from 0.")] = 0,
    replication: Annotated[int, Option(help="The patient's replication, from 0.")] = 0,
    strategy: Annotated[
        str | None, Option(help="The strategy to show. Default: each in turn.")
    ] = None,
    out: OptionalOut = None,
) -> None:
    """Show what happens to one simulated patient under each strategy.

    The patient has this same history in any run with the same seed. With --out it writes their
    events to trace.csv, and their attributes and totals to trace_patient.csv.
    """
    result = microsim.trace(model, patient, replication=replication, strategy=strategy, **options)
    show(result)
    if out:
        show_saved(out, result.save(out))
