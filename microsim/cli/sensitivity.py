"""`sensitivity`."""

from typing import Annotated

from typer import Option

import microsim
from microsim.cli.shared.clashes import refuse_inputs_in_the_way
from microsim.cli.shared.options import (
    DEFAULT_OUT,
    Docx,
    Out,
    Report,
    Template,
    Xlsx,
    numbers,
    pairs,
    ranges,
)
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import save_and_show
from microsim.errors import InputError, Place
from microsim.runs.options import RunOptions


@scenario_command(RunOptions)
def sensitivity(
    model: "microsim.Model",
    options: RunOptions,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LOW:HIGH",
            help="One-way analysis: run the model with this parameter at its low and its high "
            "value. Repeatable.",
        ),
    ] = None,
    grid: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=A,B,C",
            help="Two-way or multi-way analysis: run every combination of these parameters' "
            "values, up to 10,000. NAME=LOW:HIGH:COUNT gives evenly spaced values. Repeatable.",
        ),
    ] = None,
    switch: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LOW:HIGH",
            help="Threshold analysis: find the value in this range at which another strategy has "
            "the highest net benefit. It needs a cost-effectiveness threshold. Repeatable.",
        ),
    ] = None,
    swap: Annotated[
        str | None,
        Option(
            metavar="SET",
            help="Change to the values of this input set or scenario file, one parameter after "
            "another, to see what explains the difference. A file may differ only in parameters.",
        ),
    ] = None,
    spread: Annotated[
        float | None,
        Option(
            metavar="SHARE",
            help="Also vary each input that has no range by this share of its value, such as 0.2.",
        ),
    ] = None,
    names: Annotated[
        bool,
        Option("--list", help="Only list the inputs, with the names that options know them by."),
    ] = False,
    report: Report = True,
    xlsx: Xlsx = False,
    docx: Docx = False,
    template: Template = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Run a deterministic sensitivity analysis, to show which inputs matter most.

    With none of --vary, --grid, --switch and --swap, it varies every input over its range or its
    central 95%, and does what the scenario's `sensitivity` asks. Every run uses the same random
    numbers. A NAME is a parameter, a value that a strategy sets (new_drug.hr), a table's cell or a
    fit's coefficient. --list gives them all.

    It writes base_case.csv and, for the analyses that it ran, one_way.csv, grid.csv,
    switching_values.csv and swap.csv. The report has the tornado diagram.
    """
    from microsim.analyses.sensitivity.api import TABLES

    if names:
        for own in model.named_inputs.values():
            print(f'"{own.name}" = {own.value}' + f"  ({own.label})" * (own.label != own.name))
        return
    refuse_inputs_in_the_way(model, out, TABLES)
    result = microsim.sensitivity(
        model,
        vary=ranges("--vary", vary),
        grid={
            name: _axis(name, text) for name, text in pairs("--grid", grid, of_inputs=True).items()
        },
        switch=ranges("--switch", switch),
        swap=swap,
        spread=spread,
        **options,
    )
    save_and_show(result, out, report, xlsx=xlsx, docx=docx, template=template)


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
