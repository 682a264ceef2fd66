"""`psa`."""

from typing import Annotated

from typer import Option

import microsim
from microsim.cli.shared.clashes import refuse_inputs_in_the_way
from microsim.cli.shared.options import DEFAULT_OUT, Draws, Out, Report, Xlsx
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import show_precision, show_saved, show_table, warn
from microsim.runs.options import LongRunOptions


@scenario_command(LongRunOptions)
def psa(
    model: "microsim.Model",
    options: LongRunOptions,
    draws: Draws = 1000,
    evppi: Annotated[
        list[str] | None,
        Option(metavar="A,B", help="Also the EVPPI of these together. Repeatable."),
    ] = None,
    report: Report = True,
    xlsx: Xlsx = False,
    out: Out = DEFAULT_OUT,
) -> None:
    """Draw the uncertain parameters, and show how sure the decision is.

    A draw has one replication unless patients interact.
    """
    from microsim.analyses.base_case import words as answer
    from microsim.analyses.psa import words
    from microsim.analyses.psa.tables import TABLES

    refuse_inputs_in_the_way(model, out, TABLES)
    groups = [[name.strip() for name in group.split(",")] for group in evppi or []]
    result = microsim.psa(model, draws, evppi=groups, **options)
    warn(result.warnings)
    kept = result.save(out, report=report, xlsx=xlsx)
    print(model.name, "Means over the draws. Brackets hold Monte Carlo standard errors.", sep="\n")
    show_precision(result.manifest, "draws")
    show_table(words.summary_cells(result))
    if len(model.compared) > 1:
        show_table(answer.incremental_cells(model, result.psa_incremental), text_columns=3)
    for caption, cells, text_columns in words.group_grids(result):
        print(f"{caption}:")
        show_table(cells, text_columns)
    print(result.verdict(), *words.cautions(result), *words.advice(result), "", sep="\n")
    show_saved(out / "report.html" if report else out, kept)
