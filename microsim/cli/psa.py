"""`psa`."""

from typing import Annotated

from typer import Option

import microsim
from microsim.cli.shared.clashes import refuse_inputs_in_the_way
from microsim.cli.shared.options import DEFAULT_OUT, Docx, Draws, Out, Report, Template, Xlsx
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import save_and_show, warn
from microsim.runs.options import LongRunOptions


@scenario_command(LongRunOptions)
def psa(
    model: "microsim.Model",
    options: LongRunOptions,
    draws: Draws = 1000,
    evppi: Annotated[
        list[str] | None,
        Option(
            metavar="A,B",
            help="Also estimate the expected value of partial perfect information (EVPPI) for "
            "these parameters together. Repeatable. The EVPPI of each single or joint "
            "distribution is estimated without this option.",
        ),
    ] = None,
    report: Report = True,
    xlsx: Xlsx = False,
    docx: Docx = False,
    template: Template = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Run a probabilistic sensitivity analysis, to show how sure the decision is.

    It draws every parameter that has a distribution, and every fitted curve, and simulates new
    patients for each draw. It writes the draws, their means, the acceptability curves, the expected
    value of perfect information (EVPI), and a report that also holds the base case.

    --patients is the number in each draw. A draw has one replication unless you give --replications
    or patients interact. --precision adds draws, and --set holds a parameter fixed.
    """
    from microsim.analyses.psa.tables import TABLES

    refuse_inputs_in_the_way(model, out, TABLES)
    result = microsim.psa(model, draws, evppi=evppi or (), **options)
    warn(result.warnings)
    save_and_show(result, out, report, xlsx=xlsx, docx=docx, template=template)
