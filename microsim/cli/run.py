"""`run`."""

import microsim
from microsim.cli.shared.clashes import refuse_inputs_in_the_way
from microsim.cli.shared.options import DEFAULT_OUT, Events, Out, Report, Xlsx
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import show_precision, show_saved, show_table, warn
from microsim.runs.options import LongRunOptions


@scenario_command(LongRunOptions)
def run(
    model: "microsim.Model",
    options: LongRunOptions,
    events: Events = False,
    report: Report = True,
    xlsx: Xlsx = False,
    out: Out = DEFAULT_OUT,
) -> None:
    """Simulate every strategy, and compare their costs and QALYs: the base case.

    It writes report.html with its figures, manifest.json, and tables as CSV files. summary.csv has
    each strategy's life-years, QALYs and cost, and incremental.csv the ICERs. The other tables
    cover survival, states, events, costs and inputs. The model is also compared with any observed
    cohorts that the scenario lists.
    """
    from microsim.analyses.base_case import group_words, words
    from microsim.analyses.base_case.tables import TABLES
    from microsim.analyses.validation.findings import findings, validation_warnings

    refuse_inputs_in_the_way(model, out, TABLES, events)
    results = microsim.run(model, **options)
    warn(validation_warnings(model, results.tally))
    kept = results.save(out, report=report, events=events, xlsx=xlsx)
    print(model.name, words.method(results), sep="\n")
    show_precision(results.manifest, "replications")
    show_table(words.summary_cells(results))
    if words.decides(results):
        show_table(words.incremental_cells(model, results.incremental), text_columns=3)
    for grids in (group_words.outcome_grids, group_words.subgroup_grids):
        for caption, cells, text_columns in grids(results):
            print(f"{caption}:")
            show_table(cells, text_columns)
    for resource in model.scenario.resources:
        print(f"Waiting for {resource} (means per replication):")
        show_table(words.resource_cells(results, resource))
    print(words.headline(results), *words.cautions(results), sep="\n")
    for sentence in group_words.subgroup_verdicts(results) + group_words.subgroup_cautions(results):
        print(sentence)
    if model.cohorts:
        misses = findings(results.validation, model.scenario.time_unit)
        print("", *misses or ["Every prediction is inside its observed 95% interval."], sep="\n")
    print()
    show_saved(out / "report.html" if report else out, kept)
