"""`registry`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import microsim
from microsim.cli.shared import options
from microsim.cli.shared.app import app
from microsim.cli.shared.terminal import show_saved, show_table, warn
from microsim.errors import InputError, Place


@app.command()
def registry(
    study: Annotated[Path | None, Argument(metavar="STUDY", help="A study file (YAML).")] = None,
    example: Annotated[
        bool, Option("--example", help="Simulate and analyse a hepatitis C extract.")
    ] = False,
    synthetic: Annotated[
        bool, Option("--synthetic", help="First simulate STUDY's records from its scenario.")
    ] = False,
    mask_below: Annotated[
        int | None,
        Option(metavar="N", min=0, help="In the report, hide counts under N and round the rest."),
    ] = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd, if it is in doubt.")] = None,
    report: options.Report = True,
    out: options.Out = options.DEFAULT_OUT,
) -> None:
    """From health-service records to a cohort, rates, costs and a scenario."""
    import warnings

    from microsim.registry import words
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
    group = results.scenario_group
    print(results.study.spec.name, words.headline(results), sep="\n")
    show_table(words.flow_cells(results))
    if len(faults := words.quality_cells(results)):
        show_table(faults, text_columns=3)
    print(f"Transitions ({group})")
    show_table(words.transition_cells(results, group), text_columns=2)
    if len(results.costs):
        print(f"Cost per patient-year ({group})")
        show_table(words.cost_cells(results, group), text_columns=2)
    print(f"Next: microsim run {out / 'scenario.yaml'}")
    show_saved(out / "report.html" if report else out, kept)
