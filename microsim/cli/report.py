"""`report`."""

from typer import Exit

import microsim
from microsim.cli.shared.clashes import refuse_inputs_in_the_way
from microsim.cli.shared.options import DEFAULT_OUT, Draws, Out, Xlsx
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import show_saved
from microsim.runs.options import RunOptions


@scenario_command(RunOptions)
def report(
    model: "microsim.Model",
    options: RunOptions,
    draws: Draws = 1000,
    xlsx: Xlsx = False,
    out: Out = DEFAULT_OUT,
) -> None:
    """Do run, psa, sensitivity and verify, into one report. Exits 1 if verification fails."""
    from microsim.analyses.base_case.tables import TABLES
    from microsim.analyses.base_case.words import cautions, headline
    from microsim.analyses.psa.tables import TABLES as PSA_TABLES
    from microsim.analyses.sensitivity.api import TABLES as SENSITIVITY_TABLES
    from microsim.analyses.sensitivity.api import has_default_analysis
    from microsim.analyses.submission import Analysis, write_report

    refuse_inputs_in_the_way(
        model, out, (*TABLES, *PSA_TABLES, *SENSITIVITY_TABLES, "verification")
    )
    # --replications stands in for the scenario's, which `verify` and a draw usually ignore.
    few: RunOptions = options | {"replications": None}
    results, checks = microsim.run(model, **options), microsim.verify(model, **few)
    analyses: list[Analysis] = []
    if model.uncertainty:
        analyses.append(microsim.psa(model, draws, **(options if model.arms[0].interacts else few)))
    if has_default_analysis(model):
        analyses.append(microsim.sensitivity(model, **options))
    analyses.append(checks)
    kept = write_report(results, *analyses, out=out, xlsx=xlsx, jobs=options.get("jobs"))
    print(model.name, headline(results), *cautions(results), sep="\n")
    print(*(analysis.verdict() for analysis in analyses), sep="\n")
    show_saved(out / "report.html", kept)
    if not checks.passed:
        raise Exit(1)
