"""`observe`."""

from typing import Annotated

from typer import Option

import microsim
from microsim.cli.shared.options import DEFAULT_OUT, Out
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import show, show_saved
from microsim.runs.options import ModelOptions


@scenario_command(ModelOptions)
def observe(
    model: "microsim.Model",
    options: ModelOptions,
    strategy: Annotated[
        str | None, Option(help="The strategy whose patients are observed. Default: the first.")
    ] = None,
    patients: Annotated[
        int | None,
        Option(help="The number of patients in the study. Default: the scenario's run.patients."),
    ] = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Simulate the data that a study of the scenario's patients would record at visits.

    The scenario's `visits` section describes the visits and tests. The command writes panel.csv,
    with one row per visit, which `fit panel` can read. Patients are always sampled at random, even
    with --sampling sobol.
    """

    study = microsim.observe(model, strategy=strategy, patients=patients, **options)
    kept = study.save(out)
    show(study)
    show_saved(out / "panel.csv", kept)
