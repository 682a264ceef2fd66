"""`compare`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import microsim
from microsim.cli.shared.app import app
from microsim.cli.shared.options import DEFAULT_OUT, Docx, Out, Report, Template, Xlsx, claim
from microsim.cli.shared.simulating import settings, with_options
from microsim.cli.shared.terminal import save_and_show, warn
from microsim.runs.options import RunOptions

Values = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="A YAML file of scenario keys, such as costs and utilities, to lay over each "
        "scenario as `extends` would.",
    ),
]


@app.command()
@with_options(RunOptions)
def compare(
    scenarios: Annotated[
        list[Path],
        Argument(
            metavar="SCENARIO...",
            help="Scenario files: several, or one with its own analyses or with --families.",
        ),
    ],
    families: Annotated[
        str | None,
        Option(
            metavar="CURVE",
            help="Run the scenario once for each family of distribution that was fitted for this "
            "curve. Name the curve by its partitioned state or by its fit file.",
        ),
    ] = None,
    values: Values = None,
    draws: Annotated[
        int | None,
        Option(
            help="Make one scenario's analyses probabilistic, with so many draws of the parameters."
        ),
    ] = None,
    report: Report = True,
    xlsx: Xlsx = False,
    docx: Docx = False,
    template: Template = None,
    out: Out = DEFAULT_OUT,
    **options: Any,
) -> None:
    """Set a scenario's analyses beside its base case, or several scenarios side by side.

    Given one scenario, it runs its `scenario_analyses` and `input_sets`. scenario_analyses.csv says
    what each changes, its result, and its change from the base case.

    Give several to see how much the answer depends on the model's structure, or on the family
    chosen for a survival curve. compared.csv has the totals, and the ICERs against each scenario's
    first strategy. compared_states.csv has the years in each state, and compared_survival.csv the
    curves.

    The scenarios that `fit partitioned` writes have the process `disease`, with the states
    `progression_free`, `progressed` and `dead`. Use those names in --values.
    """
    options |= {"set": settings(options["set"]), "strategies": options["strategies"] or None}
    options["progress"] = sys.stderr.isatty()
    claim(out)
    result = microsim.compare(scenarios, families=families, values=values, draws=draws, **options)
    warn(result._doubts())
    save_and_show(result, out, report, xlsx=xlsx, docx=docx, template=template)
