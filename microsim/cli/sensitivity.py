"""`sensitivity`."""

from typing import Annotated

from typer import Option

import microsim
from microsim.cli.shared.clashes import refuse_inputs_in_the_way
from microsim.cli.shared.options import DEFAULT_OUT, Out, Report, Xlsx, numbers, pairs, ranges
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import show, show_saved
from microsim.errors import InputError, Place
from microsim.runs.options import RunOptions


@scenario_command(RunOptions)
def sensitivity(
    model: "microsim.Model",
    options: RunOptions,
    vary: Annotated[
        list[str] | None, Option(metavar="NAME=LOW:HIGH", help="Vary one parameter. Repeatable.")
    ] = None,
    grid: Annotated[
        list[str] | None,
        Option(metavar="NAME=A,B,C", help="An axis of a grid; or NAME=LOW:HIGH:COUNT. Repeatable."),
    ] = None,
    switch: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help="Find where the decision changes. Repeatable."),
    ] = None,
    swap: Annotated[
        str | None,
        Option(metavar="SET", help="Swap step by step to an input set or scenario file."),
    ] = None,
    report: Report = True,
    xlsx: Xlsx = False,
    out: Out = DEFAULT_OUT,
) -> None:
    """Show which inputs the answer turns on. By default, vary each that has a range."""
    from microsim.analyses.sensitivity.api import TABLES

    refuse_inputs_in_the_way(model, out, TABLES)
    result = microsim.sensitivity(
        model,
        vary=ranges("--vary", vary),
        grid={name: _axis(name, text) for name, text in pairs("--grid", grid).items()},
        switch=ranges("--switch", switch),
        swap=swap,
        **options,
    )
    kept = result.save(out, report=report, xlsx=xlsx)
    show(result)
    show_saved(out / "report.html" if report else out, kept)


def _axis(name: str, text: str) -> list[float]:
    form = "NAME=A,B,C or NAME=LOW:HIGH:COUNT, with a count from 2 to 10,000"
    if ":" not in text:
        return numbers("--grid", name, text, ",", None, form)
    low, high, count = numbers("--grid", name, text, ":", 3, form)
    if not (2 <= count <= 10_000 and count == int(count)):
        raise InputError.at(
            Place(item=f"--grid {name}={text}"), f"this is not {form}", "Correct the count."
        )
    return [low + (high - low) * step / (count - 1) for step in range(int(count))]
