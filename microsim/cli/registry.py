"""`registry`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import microsim
from microsim.cli.shared import options
from microsim.cli.shared.app import app
from microsim.cli.shared.terminal import show, show_saved, warn
from microsim.errors import InputError, Place


@app.command()
def registry(
    study: Annotated[
        Path | None,
        Argument(
            metavar="STUDY",
            help="The study file (YAML), which names the data files, codes and rules.",
        ),
    ] = None,
    example: Annotated[
        bool,
        Option(
            "--example",
            help="In place of STUDY, simulate hepatitis C records into the folder synthetic "
            "under --out, and analyse them.",
        ),
    ] = False,
    synthetic: Annotated[
        bool,
        Option(
            "--synthetic",
            help="First simulate STUDY's records from the scenario in its `synthetic` section, "
            "into the folder synthetic under --out.",
        ),
    ] = False,
    mask_below: Annotated[
        int | None,
        Option(
            metavar="N",
            min=0,
            help="In the report and on the terminal, hide counts from 1 to N - 1 and round the "
            "rest to a multiple of N. The CSV files stay exact. Default: the study's mask_below.",
        ),
    ] = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    date_order: Annotated[
        str | None,
        Option(
            help="The order of day, month and year in dates that leave it in doubt: dmy, mdy "
            "or ymd."
        ),
    ] = None,
    report: options.Report = True,
    out: options.Out = options.DEFAULT_OUT,
) -> None:
    """Estimate a cohort's transition rates and costs from health-service records.

    It writes report.html, a scenario.yaml with those rates and costs, and CSV tables of the
    cohort's selection, data quality, rates, survival and costs. episodes.csv is ready for
    `fit transitions`, and visits.csv with panel.yaml for `fit panel`. Those two tables and
    cohort.csv hold patient identifiers, but the report holds none.

    The options --decimal, --sheet, --encoding and --date-order apply to the files for which the
    study file gives no such key. The command needs the package DuckDB.
    """
    import warnings

    from microsim.registry.reading.database import require_duckdb

    require_duckdb()
    if (study is not None) == example:
        cause = "give either a study file or --example"
        raise InputError.at(Place(), cause, "To start, try: microsim registry --example")
    options.claim(out)
    if study is None or synthetic:
        with warnings.catch_warnings(record=True) as caught:
            study = microsim.synthetic_records(out / "synthetic", study)
        warn(warning.message for warning in caught)
        print(f"Synthetic records and their study file are in {study.parent}")
    results = microsim.run_study(
        study,
        mask_below=mask_below,
        decimal=decimal,
        sheet=sheet,
        encoding=encoding,
        date_order=date_order,
    )
    kept = results.save(out, report=report)
    warn(results.warnings)
    show(results)
    print(f"Next: microsim run {out / 'scenario.yaml'}")
    show_saved(out / "report.html" if report else out, kept)
