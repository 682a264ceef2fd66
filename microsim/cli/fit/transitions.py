"""`fit transitions`."""

from typing import Annotated

from typer import Option

import microsim
from microsim.cli.shared import fit_options, options
from microsim.cli.shared.app import fit
from microsim.cli.shared.fit_options import column
from microsim.cli.shared.options import keywords
from microsim.cli.shared.terminal import show, show_saved, warn


@fit.command()
def transitions(
    data: fit_options.Data,
    time_unit: fit_options.TimeUnit = None,
    patient: Annotated[
        str | None,
        column("The column of patient identifiers. Default: patient, id, patient_id or USUBJID."),
    ] = None,
    from_state: Annotated[
        str | None, column("The column of the state of each stay. Default: from.", "--from")
    ] = None,
    to_state: Annotated[
        str | None,
        column(
            "The column of the next state, which is empty if follow-up ended. Default: to.", "--to"
        ),
    ] = None,
    start: Annotated[
        str | None, column("The column of times at which stays began. Default: start or Tstart.")
    ] = None,
    stop: Annotated[
        str | None, column("The column of times at which stays ended. Default: stop or Tstop.")
    ] = None,
    status: Annotated[
        str | None,
        column(
            "In the long format of R's mstate, the column that is 1 for the transition that "
            "happened. Default: status."
        ),
    ] = None,
    event: Annotated[
        list[str] | None,
        Option(
            metavar="STATE=TIME:STATUS",
            help="For data with one row for each patient: a state, and the time and status "
            "columns of the event that leads to it. Add :CODE if the event's code is not 1. "
            "For CDISC ADTTE, give STATE=PARAMCD. Repeat it for each event.",
        ),
    ] = None,
    initial: Annotated[
        str | None,
        Option(
            metavar="STATE",
            help="The name of the state in which everyone starts, before any --event. Default: "
            "event_free.",
        ),
    ] = None,
    tolerance: Annotated[
        float | None,
        Option(
            metavar="TIME",
            help="A stay that starts within this time of the end of the previous stay is taken to "
            "start exactly then. Default: 0.",
        ),
    ] = None,
    censored: Annotated[
        str | None,
        Option(
            metavar="CODE",
            help="The code in the --to column for a censored stay, if it is not empty or "
            "'censored'.",
        ),
    ] = None,
    death: Annotated[
        list[str] | None,
        Option(
            metavar="STATE",
            help="A state that is death. Repeatable. Default: final states with a name like "
            "'dead', or else the only final state or the last --event.",
        ),
    ] = None,
    event_value: fit_options.EventValue = None,
    censored_value: fit_options.CensoredValue = None,
    where: fit_options.Where = None,
    arm: fit_options.Arm = None,
    arm_effect: fit_options.ArmEffect = "separate",
    covariates: fit_options.Covariates = None,
    categorical: fit_options.Categorical = None,
    reference: fit_options.Reference = None,
    clock: Annotated[
        str,
        Option(
            help="With 'reset', hazards depend on the time since entering the state "
            "(semi-Markov). With 'forward', they depend on the time since the start "
            "(Markov)."
        ),
    ] = "reset",
    family: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help=f"{fit_options.FAMILY_HELP} Each transition takes the family with the lowest "
            "AIC. FROM:TO=FAMILY sets the candidates of one transition, or with --branch, "
            "STATE=FAMILY those of one state.",
        ),
    ] = None,
    branch: Annotated[
        bool,
        Option(
            "--branch",
            help="Fit one hazard of leaving each state and the shares who go to each next state, "
            "in place of a hazard for each transition.",
        ),
    ] = False,
    method: Annotated[
        str,
        Option(
            help="'likelihood' fits the families. The other methods give each state a constant "
            "rate of leaving, and shares as with --branch: 'median' is log 2 over the "
            "Kaplan-Meier median (the declining exponential approximation of life expectancy, or "
            "DEALE), 'survival' is -log S(t) / t, and 'rate' is events over person-time."
        ),
    ] = "likelihood",
    at: Annotated[
        float | None,
        Option(
            metavar="TIME",
            help="The time t of --method survival, in the data's unit. Default: one year.",
        ),
    ] = None,
    horizon: fit_options.Horizon = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    report: options.Report = True,
    out: options.Out = options.DEFAULT_OUT,
) -> None:
    """Fit a multi-state model to patients' histories, and write it as a scenario.

    DATA has one row for each stay in a state, or is in the long format of R's mstate, or has one
    row for each patient (see --event). The command writes scenario.yaml, which is ready to run and
    compares itself with the data, and the files that the scenario reads: a fit file in fits/ for
    every family that converged, and CSV files that have one row for each patient, without
    identifiers. It also writes report.html and the tables fits.csv, estimates.csv, shares.csv,
    conversions.csv and aalen_johansen.csv.

    The scenario's observed cohorts are each arm's overall survival and, if all patients start in
    one state, the time until they leave it. For `psa`, the shares who go to each next state have a
    Dirichlet distribution, and a constant rate from --method has a log-normal one.
    """
    given = keywords(locals())
    from microsim.estimation.fitted_scenario import SCENARIO_FILE

    given["events"] = options.pairs("--event", given.pop("event", None), "STATE=TIME:STATUS")
    options.claim(out)
    result = microsim.fit_transitions(**fit_options.parsed(given))
    warn(result.warnings)
    kept = result.save(out, report=report)
    show(result)
    show_saved(out / "report.html" if report else out, kept)
    print(f"To simulate it and compare it with the data: microsim run {out / SCENARIO_FILE}")
