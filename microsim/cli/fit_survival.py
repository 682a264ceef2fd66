"""`fit survival`."""

from typing import Annotated

from typer import Option

import microsim
from microsim.cli.shared import fit_options, options
from microsim.cli.shared.app import fit
from microsim.cli.shared.fit_options import column
from microsim.cli.shared.options import keywords
from microsim.cli.shared.terminal import show_saved, show_table, warn
from microsim.errors import CheckFailed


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
    show_saved(out / "report.html" if report else out, kept)
    if not result.models:
        raise CheckFailed("no family converged, so there is no fit file")
