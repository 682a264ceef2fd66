"""`fit survival`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import microsim
from microsim.cli.shared import options
from microsim.cli.shared.fit_options import AT_THE_START, HAZARDS, Data, column, fit_command
from microsim.cli.shared.options import keywords
from microsim.cli.shared.terminal import save_and_show, warn
from microsim.errors import CheckFailed


def _external(text: str, metavar: str) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="External evidence")


@fit_command(*HAZARDS, covariates=AT_THE_START)
def survival(
    shared: dict[str, Any],
    data: Data,
    time: Annotated[
        str,
        column(
            "The column of times to the event or to censoring. A CDISC ADTTE table or a Stata "
            "stset table needs neither --time nor --event."
        ),
    ] = "time",
    event: Annotated[
        str | None,
        column(
            "The column that says whether the event happened: 1/0, TRUE/FALSE or yes/no. Default: "
            "event or status."
        ),
    ] = None,
    entry: Annotated[
        str | None,
        column(
            "The column of late entry times (left truncation), on the same clock as --time, such "
            "as age."
        ),
    ] = None,
    upper: Annotated[
        str | None,
        column(
            "For interval censoring, the column of times by which the event had happened, after "
            "--time. Empty or Inf means right-censored, and a time equal to --time is exact. "
            "--event is then optional."
        ),
    ] = None,
    background: Annotated[
        str | None,
        column(
            "For relative survival, the column of the general population's hazard at each "
            "patient's last time, per unit of the data's time. The fits are then of the excess "
            "hazard."
        ),
    ] = None,
    count: Annotated[
        str | None, column("The column that says how many patients each row stands for.")
    ] = None,
    weights: Annotated[
        str | None,
        column(
            "The column of weights. Whole numbers are counts of patients, and give what repeated "
            "rows would. Other weights, such as propensity weights, get robust standard errors, "
            "and AIC and BIC then use the effective sample size."
        ),
    ] = None,
    robust: Annotated[
        bool | None,
        Option(
            help="Treat each row as one patient and give robust (sandwich) standard errors, or "
            "treat weights as counts. Default: robust if any weight is not a whole number."
        ),
    ] = None,
    by: Annotated[
        str | None,
        column(
            "A column, such as the arm, whose levels each get their own parameters. The levels "
            "share the covariates' effects and a spline's knots."
        ),
    ] = None,
    drop_missing: Annotated[
        bool,
        Option(
            "--drop-missing",
            help="Leave out rows that lack a value, and say how many. Otherwise they are an error.",
        ),
    ] = False,
    horizon: Annotated[
        float | None,
        Option(
            metavar="TIME",
            help="How far the tables and plots extrapolate, in the data's unit. Default: four "
            "times the follow-up.",
        ),
    ] = None,
    backtest: Annotated[
        bool,
        Option(
            "--backtest",
            help="Refit to shortened follow-up, and show how far each family misses the survival "
            "that was observed later.",
        ),
    ] = False,
    external: Annotated[
        Path | None,
        _external(
            "A similar cohort with longer follow-up, from which the curves borrow their shape: "
            "patient rows, a published table or a digitised curve. Splines with 1 to 4 knots then "
            "join the default families.",
            "FILE",
        ),
    ] = None,
    external_ratio: Annotated[
        str | None,
        _external(
            "The hazard ratio of the trial to the external cohort: exact, or with 95% limits that "
            "the data then update. Default: estimated, which needs a period in which both were "
            "followed.",
            "HR[,LOWER,UPPER]",
        ),
    ] = None,
    external_from: Annotated[
        float | None,
        _external(
            "Use the external cohort only after this time, in the trial's unit, as when a trial's "
            "entry criteria keep its early hazard low.",
            "TIME",
        ),
    ] = None,
    external_n: Annotated[
        int | None,
        _external(
            "The number of patients behind an external curve or table that has no number at risk "
            "at time 0.",
            "N",
        ),
    ] = None,
    external_at_risk: Annotated[
        Path | None, _external("The table of numbers at risk for an external curve.", "FILE")
    ] = None,
    external_where: Annotated[
        list[str] | None,
        _external(
            "Use only the external rows in which this column has this value. Repeatable.",
            "COL=VALUE",
        ),
    ] = None,
    external_event_value: Annotated[
        str | None, _external("As --event-value, if the external cohort has other codes.", "CODE")
    ] = None,
    external_censored_value: Annotated[
        str | None,
        _external("As --censored-value, if the external cohort has other codes.", "CODE"),
    ] = None,
    external_time_unit: Annotated[
        str | None,
        _external("The unit of the external cohort's times, if it is not the trial's.", "UNIT"),
    ] = None,
    external_sheet: Annotated[
        str | None, _external("The workbook sheet that holds the external cohort.", "NAME")
    ] = None,
    report: options.Report = True,
    out: options.Out = options.DEFAULT_OUT,
) -> None:
    """Fit parametric survival curves to patient data, and rank them by AIC.

    DATA has one row for each patient. The command writes a fit file, FAMILY.json, for each family
    that converged, which a scenario can use as a hazard. It also writes report.html and the tables
    fits.csv, estimates.csv, summary.csv, curves.csv and kaplan_meier.csv. With groups or covariates
    it adds log_rank.csv, cox.csv and proportional_hazards.csv. If no family converges, fits.csv
    gives the reasons and the exit status is 1.
    """
    given = keywords(locals(), "shared")
    given["external_where"] = options.pairs("--external-where", external_where, "COLUMN=VALUE")
    result = microsim.fit_survival(**given, **shared)
    warn(result.warnings)
    save_and_show(result, out, report)
    if not result.models:
        raise CheckFailed("no family converged, so there is no fit file")
