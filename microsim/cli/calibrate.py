"""`calibrate`."""

from typing import Annotated

from typer import Option

import microsim
from microsim.cli.shared.clashes import refuse_inputs_in_the_way
from microsim.cli.shared.options import DEFAULT_OUT, Out, Report, ranges
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import show, show_saved, warn
from microsim.runs.options import ResumableOptions


@scenario_command(ResumableOptions)
def calibrate(
    model: "microsim.Model",
    options: ResumableOptions,
    parameter: Annotated[
        list[str],
        Option(
            metavar="NAME[=LOW:HIGH]",
            help="A parameter to fit, with its lower and upper bounds. The search starts from "
            "its value in the scenario. With --method bayes, bounds give a uniform prior, and a "
            "name alone gives the parameter's own distribution. Repeatable, up to 30 times.",
        ),
    ],
    target: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="An entry of the scenario's `validation` to fit to. A cohort's size or intervals "
            "must be known. Repeatable. Default: every entry that is not external.",
        ),
    ] = None,
    method: Annotated[
        str,
        Option(
            metavar="NAME",
            help="likelihood to find the best values, or bayes to sample their posterior.",
        ),
    ] = "likelihood",
    draws: Annotated[
        int | None,
        Option(help="With --method bayes, the effective draws to reach. Default: 1,000."),
    ] = None,
    report: Report = True,
    out: Out = DEFAULT_OUT,
) -> None:
    """Fit parameters so that the model matches observed cohorts and measures.

    It writes calibrated.yaml, a scenario that extends the original with the estimates and their
    joint distribution. The original is never changed. calibration.csv has the estimates and their
    95% intervals. calibration_validation.csv, calibration_summary.csv and the report compare the
    model with every cohort, before and after.

    Without --patients or --replications, each trial run has 20 times the patients of the largest
    target, from 50,000 to 200,000 per strategy. It has the scenario's number if that is larger, or
    if it must run on the simpy engine. A cycle model is solved exactly where it can be. Values from
    --set and --inputs are written into the new scenario.

    With --method bayes it writes posterior.csv, whose rows calibrated.yaml draws in `psa`, and the
    fit to each figure in calibration_targets.csv. A pilot chooses the number of patients, unless
    you give it. Only this method takes --resume and --scheduler.
    """
    from microsim.analyses.calibration import api
    from microsim.analyses.calibration.bayes import api as bayes
    from microsim.tables import OutputFolder

    OutputFolder(out, "calibrate", model.files.checksums).check(["calibrated.yaml"])
    refuse_inputs_in_the_way(model, out, (bayes if method == "bayes" else api).TABLES)
    bounds = ranges("--parameter", [text for text in parameter if "=" in text])
    names = [text.partition("=")[0].strip() for text in parameter]
    priors = {name: bounds.get(name) for name in names}
    result = microsim.calibrate(model, priors, target, method=method, draws=draws, **options)
    warn(warning for warning in result.warnings if warning not in model.warnings)
    kept = result.save(out, report=report)
    show(result)
    print(f"The calibrated scenario is {out / 'calibrated.yaml'}")
    show_saved(out / "report.html" if report else out, kept)
