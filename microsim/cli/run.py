"""`run`."""

import microsim
from microsim.cli.shared.clashes import refuse_inputs_in_the_way
from microsim.cli.shared.options import DEFAULT_OUT, Docx, Events, Out, Report, Template, Xlsx
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import show, show_saved, warn
from microsim.runs.options import LongRunOptions


@scenario_command(LongRunOptions)
def run(
    model: "microsim.Model",
    options: LongRunOptions,
    events: Events = False,
    report: Report = True,
    xlsx: Xlsx = False,
    docx: Docx = False,
    template: Template = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Simulate every strategy, and compare their costs and QALYs: the base case.

    It writes report.html with its figures, manifest.json, and tables as CSV files. summary.csv has
    each strategy's life-years, QALYs and cost, and incremental.csv the ICERs. The other tables
    cover survival, states, events, costs and inputs. The model is also compared with any observed
    cohorts that the scenario lists.
    """
    from microsim.analyses.base_case.tables import TABLES
    from microsim.analyses.validation.findings import validation_warnings

    refuse_inputs_in_the_way(model, out, TABLES, events)
    results = microsim.run(model, **options)
    warn(validation_warnings(model, results.tally))
    kept = results.save(out, report=report, events=events, xlsx=xlsx, docx=docx, template=template)
    show(results)
    print()
    show_saved(out / "report.html" if report else out, kept)
