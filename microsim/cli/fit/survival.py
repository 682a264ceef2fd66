"""`fit survival`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import microsim
from microsim.cli.shared import fit_options, options
from microsim.cli.shared.app import fit
from microsim.cli.shared.fit_options import column
from microsim.cli.shared.options import keywords
from microsim.cli.shared.terminal import show_saved, show_table, warn
from microsim.errors import CheckFailed


def _external(text: str, metavar: str) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="External evidence")


@fit.command()
def survival(
    data: fit_options.Data,
    time: Annotated[str, column("The time of the event or of censoring.")] = "time",
    event: Annotated[str | None, column("1 for an event, 0 if censored. Default: event.")] = None,
    event_value: Annotated[str | None, Option(help="The code that means an event.")] = None,
    entry: Annotated[str | None, column("The time of late entry, on the same clock.")] = None,
    upper: Annotated[
        str | None, column("The event came between --time and this. Empty or Inf if censored.")
    ] = None,
    background: Annotated[
        str | None, column("The general population's hazard at exit, for relative survival.")
    ] = None,
    weights: Annotated[
        str | None, column("Counts of patients, or matching or propensity weights.")
    ] = None,
    robust: Annotated[
        bool | None, Option(help="Sandwich errors. Default: if the weights are not whole numbers.")
    ] = None,
    covariates: fit_options.Covariates = None,
    by: Annotated[str | None, column("Give each of its levels a curve of its own.")] = None,
    categorical: fit_options.Categorical = None,
    reference: fit_options.Reference = None,
    where: fit_options.Where = None,
    drop_missing: Annotated[
        bool, Option("--drop-missing", help="Leave out rows that lack a value, and count them.")
    ] = False,
    family: Annotated[list[str] | None, Option(help=fit_options.FAMILY_HELP)] = None,
    time_unit: fit_options.TimeUnit = None,
    horizon: Annotated[float | None, Option(help="How far to extrapolate.")] = None,
    backtest: Annotated[
        bool, Option("--backtest", help="Cut follow-up short, refit, and show each family's miss.")
    ] = False,
    external: Annotated[
        Path | None,
        _external("A cohort followed for longer: patients, a curve or a table.", "FILE"),
    ] = None,
    external_ratio: Annotated[
        str | None,
        _external("The trial's hazard over its hazard. Default: estimated.", "HR[,LOWER,UPPER]"),
    ] = None,
    external_from: Annotated[
        float | None, _external("Use it only after this time, in the trial's unit.", "TIME")
    ] = None,
    external_n: Annotated[int | None, _external("The patients behind its curve.", "N")] = None,
    external_at_risk: Annotated[Path | None, _external("Its numbers at risk.", "FILE")] = None,
    external_where: Annotated[
        list[str] | None, _external("Use only these rows of it. Repeatable.", "COL=VALUE")
    ] = None,
    external_time_unit: Annotated[str | None, _external("If not the trial's.", "UNIT")] = None,
    external_sheet: Annotated[str | None, _external("Its sheet in a workbook.", "NAME")] = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    report: options.Report = True,
    out: options.Out = options.DEFAULT_OUT,
) -> None:
    """Fit survival curves to a row a patient, rank them, and write a fit file for each."""
    given = keywords(locals())
    from microsim.estimation.survival import words

    options.claim(out)
    given["external_where"] = options.pairs("--external-where", external_where, "COLUMN=VALUE")
    result = microsim.fit_survival(**fit_options.parsed(given))
    warn(result.warnings)
    kept = result.save(out, report=report)
    print(words.description(result))
    show_table(words.ranking(result.fits))
    if result.models:
        best = next(iter(result.models))
        print(f"{best}: {result.model().formula}")
        show_table(*words.estimates(result.estimates, best))
        print(*words.advice(result), "", sep="\n")
    if backtest:
        print("Predicted less observed survival, in points. * had the lowest AIC at that cut.")
        show_table(words.backtest(result), text_columns=2)
        print(words.backtest_summary(result), "", sep="\n")
    show_saved(out / "report.html" if report else out, kept)
    if not result.models:
        raise CheckFailed("no family converged, so there is no fit file")
