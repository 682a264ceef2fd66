"""`verify`."""

from typer import Exit

import microsim
from microsim.cli.shared.clashes import refuse_inputs_in_the_way
from microsim.cli.shared.options import DEFAULT_OUT, Docx, Out, Report, Template, Xlsx
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import save_and_show
from microsim.runs.options import RunOptions


@scenario_command(RunOptions)
def verify(
    model: "microsim.Model",
    options: RunOptions,
    report: Report = True,
    xlsx: Xlsx = False,
    docx: Docx = False,
    template: Template = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Test a model's arithmetic with the black-box checks that reviewers use.

    Each check alters the scenario so that the right answer is known: with utilities of 1, for
    example, QALYs must equal life-years. It writes verification.csv and a report, and exits with
    status 1 if a check fails. It runs two replications unless you give --replications.
    """
    from microsim.analyses.verification.tables import TABLES

    refuse_inputs_in_the_way(model, out, TABLES)
    result = microsim.verify(model, **options)
    save_and_show(result, out, report, xlsx=xlsx, docx=docx, template=template)
    if not result.passed:
        raise Exit(1)
