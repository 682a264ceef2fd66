"""`fit transitions`."""

from typing import Annotated

from typer import Option

import microsim
from microsim.cli.shared import fit_options, options
from microsim.cli.shared.app import fit
from microsim.cli.shared.fit_options import column
from microsim.cli.shared.options import keywords
from microsim.cli.shared.terminal import show_saved, show_table, warn


@fit.command()
def transitions(
    data: fit_options.Data,
    time_unit: fit_options.TimeUnit = None,
    patient: Annotated[str | None, column("Who it is. Default: patient or id.")] = None,
    from_state: Annotated[str | None, column("The state. Default: from.", "--from")] = None,
    to_state: Annotated[str | None, column("The next state. Default: to.", "--to")] = None,
    start: Annotated[str | None, column("When the stay began. Default: start or Tstart.")] = None,
    stop: Annotated[str | None, column("When it ended. Default: stop or Tstop.")] = None,
    status: Annotated[
        str | None, column("In mstate's long format, 1 on the move made. Default: status.")
    ] = None,
    event: Annotated[
        list[str] | None,
        Option(
            metavar="STATE=TIME:STATUS",
            help="With a row a patient, the columns of an event, or its PARAMCD. Repeatable.",
        ),
    ] = None,
    initial: Annotated[
        str | None,
        Option(metavar="STATE", help="The state before any --event. Default: event_free."),
    ] = None,
    tolerance: Annotated[
        float | None, Option(help="The largest gap or overlap to allow between two stays.")
    ] = None,
    censored: Annotated[
        str | None, Option(metavar="CODE", help="What --to holds if censored. Default: nothing.")
    ] = None,
    death: Annotated[
        list[str] | None, Option(metavar="STATE", help="A death state, if in doubt. Repeatable.")
    ] = None,
    where: fit_options.Where = None,
    arm: Annotated[str | None, column("The treatment arm. Each becomes a strategy.")] = None,
    arm_effect: Annotated[
        str, Option(help="separate: a curve an arm. shared: one shape, and a coefficient an arm.")
    ] = "separate",
    covariates: fit_options.Covariates = None,
    categorical: fit_options.Categorical = None,
    reference: fit_options.Reference = None,
    clock: Annotated[
        str, Option(help="reset: time since entering the state. forward: since the start.")
    ] = "reset",
    family: Annotated[
        list[str] | None, Option(help=f"{fit_options.FAMILY_HELP} For one move: FROM:TO=FAMILY.")
    ] = None,
    branch: Annotated[
        bool, Option("--branch", help="Fit the time in each state, then shares of the next.")
    ] = False,
    method: Annotated[
        str, Option(help="likelihood, or a constant rate from a median, survival or rate.")
    ] = "likelihood",
    at: Annotated[float | None, Option(help="Where to read survival. Default: a year.")] = None,
    horizon: Annotated[float | None, Option(help="Default: the end of follow-up.")] = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    report: options.Report = True,
    out: options.Out = options.DEFAULT_OUT,
) -> None:
    """Fit every transition in patients' histories, and write a scenario that runs."""
    given = keywords(locals())
    from microsim.estimation.fitted_scenario import SCENARIO_FILE
    from microsim.estimation.transitions import words

    given["events"] = options.pairs("--event", given.pop("event", None), "STATE=TIME:STATUS")
    options.claim(out)
    result = microsim.fit_transitions(**fit_options.parsed(given))
    warn(result.warnings)
    kept = result.save(out, report=report)
    print(words.description(result), words.method(result), sep="\n")
    show_table(words.chosen(result) if result.routes else words.conversions(result), 2)
    if result.settings.branch and len(shares := words.shares(result)):
        show_table(shares, 3)
    show_saved(out / "report.html" if report else out, kept)
    print(f"To simulate it and compare it with the data: microsim run {out / SCENARIO_FILE}")
