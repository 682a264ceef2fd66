"""`fit transitions`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import microsim
from microsim.cli.shared import options
from microsim.cli.shared.fit_options import TRIAL, Data, column, fit_command
from microsim.cli.shared.options import keywords
from microsim.cli.shared.terminal import save_and_show, warn
from microsim.invocation import listed


@fit_command(
    *TRIAL,
    covariates="A value may change between a patient's stays, as the treatment does. A:B adds the "
    "interaction of two covariates, the arm or a count, with their own effects.",
    family="Each transition takes the family with the lowest AIC. FROM:TO=FAMILY sets the "
    "candidates of one transition, or with --branch, STATE=FAMILY those of one state.",
)
def transitions(
    shared: dict[str, Any],
    data: Data,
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
            "happened. In data with no states, the column of codes. Default: status."
        ),
    ] = None,
    code: Annotated[
        list[str] | None,
        Option(
            metavar="CODE=STATE",
            help="For data with a start, a stop and a status code in place of states: the state to "
            "which a code leads, as in --code 1=event_free --code 2=dead. Repeat it for each code "
            "but 0, which is censoring. By default 1 is a recurrence, which enters the first state "
            "again.",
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
            help="The name of the state in which everyone starts, with --event or status codes. "
            "Default: event_free.",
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
    count: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=STATE[:MOST]",
            help="A covariate of every transition: how often the patient has made a transition "
            "into STATE so far, up to MOST. Repeatable.",
        ),
    ] = None,
    frailty: Annotated[
        list[str] | None,
        Option(
            metavar="FROM:TO[=power]",
            help="Multiply this transition's hazard by a gamma variable with mean 1, of which each "
            "patient has one. With =power it is raised to a fitted power. Repeatable.",
        ),
    ] = None,
    weights: Annotated[
        str | None,
        column(
            "The column of each patient's weight. Whole numbers are counts of patients, and any "
            "others get robust errors."
        ),
    ] = None,
    robust: Annotated[
        bool | None,
        Option(
            help="Use errors clustered by patient everywhere, in the scenario's `psa` too. "
            "Default: only if a weight is not a whole number."
        ),
    ] = None,
    propensity: Annotated[
        list[str] | None,
        Option(
            metavar="A,B",
            help="Columns on which the --arm depended. Patients are weighted by the inverse "
            "probability of their arm, and balance.csv compares the arms before and after.",
        ),
    ] = None,
    hold_out: Annotated[
        list[str] | None,
        Option(
            metavar="SHARE or COL=VALUE",
            help="Keep some patients out of the fit, and validate the model on them: a random "
            "share of each arm, such as 0.3, or those with a value, such as centre=B (repeatable).",
        ),
    ] = None,
    seed: Annotated[int, Option(min=0, help="The seed of a random --hold-out.")] = 1,
    clock: Annotated[
        str,
        Option(
            help="With 'reset', hazards depend on the time since entering the state "
            "(semi-Markov). With 'forward', they depend on the time since the start "
            "(Markov)."
        ),
    ] = "reset",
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
    report: options.Report = True,
    out: options.Out = options.DEFAULT_OUT,
) -> None:
    """Fit a multi-state model to patients' histories, and write it as a scenario.

    DATA has one row for each stay in a state, or is in the long format of R's mstate, or has a
    start, a stop and a status code (see --code), or has one row for each patient (see --event).

    The command writes scenario.yaml, which is ready to run and compares itself with the data, and
    the files that the scenario reads: a fit file in fits/ for every family that converged, and CSV
    files of the patients, without their identifiers. It also writes report.html and the tables
    fits.csv, estimates.csv, shares.csv, conversions.csv and aalen_johansen.csv. With --hold-out,
    the folder hold_out has the validation on the patients who were held out.

    The scenario's observed cohorts are each arm's overall survival, its mean number of transitions
    to any state that recurs and, if all patients start in one state, the time until they leave it.
    For `psa`, the shares who go to each next state have a Dirichlet distribution, and a constant
    rate from --method has a log-normal one.
    """
    given = keywords(locals(), "shared")
    from microsim.estimation.fitted_scenario import SCENARIO_FILE

    given["events"] = options.pairs("--event", given.pop("event", None), "STATE=TIME:STATUS")
    given["codes"] = options.pairs("--code", given.pop("code", None), "CODE=STATE")
    given |= {"propensity": listed(*propensity or ()), "hold_out": _held_out(hold_out or [])}
    result = microsim.fit_transitions(**given, **shared)
    warn(result.warnings)
    save_and_show(result, out, report)
    print(f"To simulate it and compare it with the data: microsim run {out / SCENARIO_FILE}")
    if result.held_out:
        _validate(out / SCENARIO_FILE, out / "hold_out", report)


def _held_out(texts: list[str]) -> float | dict[str, list[str]] | None:
    if len(texts) == 1 and "=" not in texts[0]:
        with suppress(ValueError):
            return float(texts[0])
    return options.grouped("--hold-out", texts, "COLUMN=VALUE, or one share") or None


def _validate(scenario: Path, out: Path, report: bool) -> None:
    """The fit's own uncertainty is drawn, since with few patients fitted it explains some gaps."""
    print("\nThe patients who were held out:")
    result = microsim.validate(scenario, kind="external", draws=200, progress=sys.stderr.isatty())
    warn(result.warnings)
    save_and_show(result, out, report)
