"""`fit partitioned`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import microsim
from microsim.cli.compare import Values
from microsim.cli.shared import options
from microsim.cli.shared.fit_options import AT_THE_START, TRIAL, fit_command
from microsim.cli.shared.options import keywords
from microsim.cli.shared.terminal import save_and_show, show_saved, warn
from microsim.errors import InputError, Place


def _endpoint(what: str) -> Any:
    ways = (
        "Give its PARAMCD in an ADTTE table, or its columns as TIME:STATUS (add :CODE if the "
        "event's code is not 1). With no DATA, give ARM=FOLDER once for each arm."
    )
    return Option(metavar="ENDPOINT", help=f"{what} {ways}")


@fit_command(
    *TRIAL,
    covariates=AT_THE_START,
    family="Each curve takes the family with the lowest AIC. pfs=FAMILY, os=FAMILY or ttd=FAMILY "
    "sets the candidates of one curve.",
)
def partitioned(
    shared: dict[str, Any],
    data: Annotated[
        Path | None,
        Argument(
            metavar="[DATA]",
            help="A CDISC ADTTE table, or a table with one row for each patient. Leave it out for "
            "curves that `reconstruct` rebuilt.",
        ),
    ] = None,
    pfs: Annotated[
        list[str] | None, _endpoint("Progression-free survival (default: the PARAMCD PFS).")
    ] = None,
    os: Annotated[
        list[str] | None, _endpoint("Overall survival (default: the PARAMCD OS).")
    ] = None,
    ttd: Annotated[
        list[str] | None,
        _endpoint("Time to treatment discontinuation, which adds the state on_treatment."),
    ] = None,
    compare: Annotated[
        bool,
        Option(
            "--compare",
            help="Also fit an illness-death model to the same patients, run both models and "
            "compare their results. It needs DATA, and no --ttd.",
        ),
    ] = False,
    values: Values = None,
    report: options.Report = True,
    out: options.Out = options.DEFAULT_OUT,
) -> None:
    """Fit a partitioned survival model to a trial, and write it as a scenario.

    The data come in one of three layouts. In a trial's standard time-to-event data set (CDISC
    ADTTE), --pfs and --os each name an endpoint by its code in the column PARAMCD. In a table with
    one row for each patient, they each name two columns, as in `--os os_months:died`. For published
    curves, give no DATA, and name the folder that `reconstruct` wrote for each curve and arm, as in
    `--os control=os_control`.

    A patient who dies while still followed for progression has an event of progression-free
    survival at death. Progression after death, or a patient who lacks an endpoint, is an error that
    names the lines.

    The command writes scenario.yaml, whose process `disease` has the states progression_free,
    progressed and dead, and the files that the scenario reads, with a fit file in fits/ for every
    family that converged. It also writes report.html and the tables fits.csv, estimates.csv,
    curves.csv and kaplan_meier.csv.
    """
    given = keywords(locals(), "shared", "compare", "values")
    from microsim.estimation.fitted_scenario import SCENARIO_FILE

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
    result = microsim.fit_partitioned(**given, **shared)
    other = result.illness_death() if compare else None
    warn(dict.fromkeys([*result.warnings, *(other.warnings if other else ())]))
    save_and_show(result, out, report)
    print(f"To simulate it and compare it with the data: microsim run {out / SCENARIO_FILE}")
    if other:
        show_saved(out / "illness_death", other.save(out / "illness_death", report=report))
        folders = {"partitioned": out, "illness-death": out / "illness_death"}
        scenarios = {name: folder / SCENARIO_FILE for name, folder in folders.items()}
        comparison = microsim.compare(scenarios, values=values)
        warn(comparison._doubts())
        save_and_show(comparison, out / "comparison", report)
