"""`fit partitioned`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import microsim
from microsim.cli.compare import Values, show_comparison
from microsim.cli.shared import fit_options, options
from microsim.cli.shared.app import fit
from microsim.cli.shared.fit_options import column
from microsim.cli.shared.options import keywords
from microsim.cli.shared.terminal import show_saved, show_table, warn
from microsim.errors import InputError, Place


def _endpoint(what: str) -> Any:
    ways = "A PARAMCD, or the columns TIME:STATUS. With no DATA, ARM=FILE for each arm."
    return Option(metavar="WHERE", help=f"{what} {ways}")


@fit.command()
def partitioned(
    data: Annotated[
        Path | None, Argument(metavar="[DATA]", help="ADTTE, or a table with a row a patient.")
    ] = None,
    pfs: Annotated[list[str] | None, _endpoint("Progression-free survival (default PFS).")] = None,
    os: Annotated[list[str] | None, _endpoint("Overall survival (default OS).")] = None,
    ttd: Annotated[list[str] | None, _endpoint("Any time on treatment.")] = None,
    time_unit: fit_options.TimeUnit = None,
    patient: Annotated[str | None, column("Who it is. Default: USUBJID, patient or id.")] = None,
    where: fit_options.Where = None,
    arm: Annotated[str | None, column("The treatment arm. Each becomes a strategy.")] = None,
    arm_effect: Annotated[
        str, Option(help="separate: a curve an arm. shared: one shape, and a coefficient an arm.")
    ] = "separate",
    covariates: fit_options.Covariates = None,
    categorical: fit_options.Categorical = None,
    reference: fit_options.Reference = None,
    family: Annotated[
        list[str] | None, Option(help=f"{fit_options.FAMILY_HELP} For one curve: os=FAMILY.")
    ] = None,
    horizon: Annotated[float | None, Option(help="Default: the end of follow-up.")] = None,
    compare: Annotated[
        bool, Option("--compare", help="Also fit the illness-death model, and run both.")
    ] = False,
    values: Values = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    report: options.Report = True,
    out: options.Out = options.DEFAULT_OUT,
) -> None:
    """Fit a trial's progression-free and overall survival, and write a scenario that runs."""
    given = keywords(locals(), "compare", "values")
    from microsim.estimation.fitted_scenario import SCENARIO_FILE
    from microsim.estimation.partitioned import words

    for name in {"pfs", "os", "ttd"} & given.keys():
        if data is None:
            given[name] = options.pairs(f"--{name}", given[name], "ARM=FILE")
        elif len(given[name]) == 1:
            given[name] = given[name][0]
        else:
            remedy = "Give it once with a table of patients, or ARM=FILE with no table."
            raise InputError.at(Place(item=f"--{name}"), "it is given more than once", remedy)
    if values and not compare:
        remedy = "Add --compare, or write a scenario that `extends` the fitted one."
        raise InputError.at(Place(item="--values"), "only a comparison reads this", remedy)
    options.claim(out)
    result = microsim.fit_partitioned(**fit_options.parsed(given))
    other = result.illness_death() if compare else None
    warn(dict.fromkeys([*result.warnings, *(other.warnings if other else ())]))
    kept = result.save(out, report=report)
    print(words.description(result))
    show_table(words.ranking(result), 2)
    show_saved(out / "report.html" if report else out, kept)
    print(f"To simulate it and compare it with the data: microsim run {out / SCENARIO_FILE}")
    if other:
        show_saved(out / "illness_death", other.save(out / "illness_death", report=report))
        folders = {"partitioned": out, "illness-death": out / "illness_death"}
        scenarios = {name: folder / SCENARIO_FILE for name, folder in folders.items()}
        show_comparison(microsim.compare(scenarios, values=values), out / "comparison", report)
