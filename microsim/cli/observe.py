"""`observe`."""

from typing import Annotated

from typer import Option

import microsim
from microsim.cli.shared.options import DEFAULT_OUT, Out
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import show_saved
from microsim.runs.options import ModelOptions


@scenario_command(ModelOptions)
def observe(
    model: "microsim.Model",
    options: ModelOptions,
    strategy: Annotated[str | None, Option(help="Whose patients. Default: the first.")] = None,
    patients: Annotated[int | None, Option(help="The size of the study.")] = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Simulate the panel data that the scenario's visits and tests would record."""

    study = microsim.observe(model, strategy=strategy, patients=patients, **options)
    kept = study.save(out)
    print(
        f"{study.model.name}\nSimulated data: {len(study.panel):,} rows for "
        f"{study.panel['patient'].nunique():,} patients under {study.strategy}, seed {study.seed}."
    )
    show_saved(out / "panel.csv", kept)
