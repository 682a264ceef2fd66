"""`report`."""

from typing import Any

from typer import Exit

import microsim
from microsim.cli.shared.clashes import refuse_inputs_in_the_way
from microsim.cli.shared.options import DEFAULT_OUT, Docx, Draws, Out, Template, Xlsx
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import show_saved, warn
from microsim.runs.options import RunOptions


@scenario_command(RunOptions)
def report(
    model: "microsim.Model",
    options: RunOptions,
    draws: Draws = 1000,
    xlsx: Xlsx = False,
    docx: Docx = False,
    template: Template = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Write one report with the base case, the sensitivity analyses and the verification.

    It does the work of run, psa, sensitivity and verify, and writes all their tables. It skips the
    probabilistic analysis if nothing has a distribution, and the one-way analysis if nothing has a
    range. The validation allows for the uncertainty of the inputs, using up to 2,000 of the draws.
    It does the work of voi too if the scenario has `research`, and runs any `scenario_analyses`.
    It exits with status 1 if a verification check fails.

    --replications applies to the base case and the deterministic sensitivity analysis. It applies
    to each draw of the probabilistic analysis only if patients interact, and never to the
    verification.
    """
    from microsim.analyses.base_case.tables import TABLES
    from microsim.analyses.base_case.words import cautions, headline
    from microsim.analyses.psa.tables import TABLES as PSA
    from microsim.analyses.scenarios.api import analyse_scenarios, has_scenario_analyses
    from microsim.analyses.sensitivity.api import TABLES as SENSITIVITY
    from microsim.analyses.sensitivity.api import has_default_analysis
    from microsim.analyses.submission import Analysis, write_report
    from microsim.analyses.verification.tables import TABLES as VERIFICATION
    from microsim.analyses.voi.api import TABLES as VOI
    from microsim.analyses.voi.api import obstacle

    research = model.scenario.research is not None
    if research and (problem := obstacle(model)):
        warn([problem])
        research = False
    own = "discounting", "changes"
    tables = (*TABLES, *PSA, *SENSITIVITY, *VERIFICATION, *VOI * research, *own)
    tables += ("scenario_analyses",) * has_scenario_analyses(model)
    refuse_inputs_in_the_way(model, out, tables)
    # --replications stands in for the scenario's, which `verify` and a draw usually ignore.
    few: RunOptions = options | {"replications": None}
    results, checks = microsim.run(model, **options), microsim.verify(model, **few)
    analyses: list[Analysis] = []
    if model.uncertainty:
        psa = microsim.psa(model, draws, **(options if model.common.interacts else few))
        warn(psa.warnings)
        analyses.append(psa)
        if research:
            working: Any = {key: options.get(key) for key in ("jobs", "engine", "progress")}
            analyses.append(microsim.voi(psa, **working))
    if has_scenario_analyses(model):
        scenarios = analyse_scenarios(results.model, None, options)
        warn(scenarios.warnings)
        analyses.append(scenarios)
    if has_default_analysis(model):
        analyses.append(microsim.sensitivity(model, **options))
    analyses.append(checks)
    kept = write_report(
        results,
        *analyses,
        out=out,
        xlsx=xlsx,
        docx=docx,
        template=template,
        jobs=options.get("jobs"),
    )
    print(model.name, headline(results), *cautions(results), sep="\n")
    print("", *(f"{analysis.verdict()}\n" for analysis in analyses), sep="\n")
    show_saved(out / "report.html", kept)
    if not checks.passed:
        raise Exit(1)
