"""`validate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import microsim
from microsim.cli.shared.clashes import refuse_inputs_in_the_way
from microsim.cli.shared.options import (
    DEFAULT_OUT,
    Decimal,
    Docx,
    Encoding,
    Events,
    Out,
    Report,
    Sheet,
    Template,
    Xlsx,
    grouped,
    keywords,
)
from microsim.cli.shared.simulating import scenario_command
from microsim.cli.shared.terminal import save_and_show, warn
from microsim.errors import InputError, Place, suggest
from microsim.invocation import listed
from microsim.runs.options import LongRunOptions


def _about_data(text: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel="The observed data")


def _column(text: str, *names: str) -> Any:
    return _about_data(text, *names, metavar="COLUMN")


def _about_endpoint(text: str, metavar: str) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="What is compared")


@scenario_command(LongRunOptions)
def validate(
    model: "microsim.Model",
    options: LongRunOptions,
    observed: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A file with a row per patient (time, event), with figures at given times (time, "
            "survival), or with a digitised curve. Default: the scenario's own cohorts.",
        ),
    ] = None,
    strategy: Annotated[
        str | None, Option(metavar="NAME", help="The strategy that the observed patients had.")
    ] = None,
    name: Annotated[
        str | None, Option(help="What to call the observed cohort. Default: the file's name.")
    ] = None,
    kind: Annotated[
        str | None,
        Option(
            help="internal if these data supplied the model's inputs, calibration if the model was "
            "fitted to them, or external if neither. Default: external."
        ),
    ] = None,
    strict: Annotated[
        bool,
        Option(
            "--strict",
            help="Exit with status 1 if a cohort is missed, or 2 if one could not be tested.",
        ),
    ] = False,
    tolerance: Annotated[
        float | None,
        Option(help="A gap between the curves, such as 0.05, that is too small to be a miss."),
    ] = None,
    draws: Annotated[
        int | None,
        Option(
            help="Allow for the uncertainty of the inputs by drawing them this many times. About "
            "200 is enough. Default: treat the inputs as exact."
        ),
    ] = None,
    time_unit: Annotated[
        str | None,
        _about_data(
            "The unit of the data's times: days, weeks, months or years. Default: the unit in the "
            "column's heading, or else the scenario's.",
            metavar="UNIT",
        ),
    ] = None,
    time: Annotated[str | None, _column("The column of times. Default: time.")] = None,
    event: Annotated[str | None, _column("The column of events. Default: event or status.")] = None,
    patient: Annotated[
        str | None, _column("With --mean-count, the column of patients. Default: patient or id.")
    ] = None,
    entry: Annotated[
        str | None, _column("The column of times at which patients came under observation.")
    ] = None,
    count: Annotated[
        str | None, _column("The column that says how many patients each row stands for.")
    ] = None,
    event_value: Annotated[
        str | None, _about_data("The code that marks the event, if it is not 1, TRUE or yes.")
    ] = None,
    censored_value: Annotated[
        str | None, _about_data("The code that marks censoring. Every other code is then an event.")
    ] = None,
    column: Annotated[
        str | None,
        _column("The column of survival or cumulative incidence.", "--column", "--survival"),
    ] = None,
    where: Annotated[
        list[str] | None,
        _about_data(
            "Use only the rows in which this column has this value. Repeatable.",
            metavar="COLUMN=VALUE",
        ),
    ] = None,
    n: Annotated[
        int | None, _about_data("The number of patients behind the figures or the curve.", "--n")
    ] = None,
    at_risk: Annotated[
        Path | None, _about_data("A table of the numbers at risk at given times.", metavar="FILE")
    ] = None,
    at_risk_sheet: Annotated[
        str | None, _about_data("The sheet of the --at-risk workbook that holds the table.")
    ] = None,
    arm: Annotated[
        str | None, _about_data("The arm to use, if the curve or risk table holds several.")
    ] = None,
    total_events: Annotated[
        int | None, _about_data("The published number of events behind a digitised curve.")
    ] = None,
    digitised: Annotated[
        bool | None,
        _about_data(
            "Whether the file is a digitised curve, from which patients are rebuilt. Default: "
            "judged from the file."
        ),
    ] = None,
    until: Annotated[
        list[str] | None,
        _about_endpoint(
            "Count entering this state as an event, as well as death, as in recurrence-free "
            "survival. Write PROCESS=STATE if several processes have it. Repeatable.",
            "STATE",
        ),
    ] = None,
    cause: Annotated[
        list[str] | None,
        _about_endpoint(
            "Compare the cumulative incidence of entering this state. Death and any --until states "
            "are competing events. Repeatable.",
            "STATE",
        ),
    ] = None,
    mean_count: Annotated[
        list[str] | None,
        _about_endpoint(
            "Compare the mean number of transitions into this state, which death stops. The file "
            "has a row for each stay, with a patient, a stop, and the next state or a status code. "
            "Repeatable.",
            "STATE",
        ),
    ] = None,
    subgroup: Annotated[
        str | None,
        _about_endpoint(
            'Use only patients who meet this condition at baseline, such as "age >= 70".',
            "CONDITION",
        ),
    ] = None,
    covariates: Annotated[
        list[str] | None,
        _about_endpoint(
            "Give the simulated patients the observed patients' values of these attributes or "
            "starting states, and score the predicted risks. Write all for every matching column.",
            "A,B=COLUMN",
        ),
    ] = None,
    baseline: Annotated[
        list[str] | None,
        _about_endpoint(
            "Weight the simulated patients to match published baseline figures, such as "
            "age=68,age.sd=9,stage.II=0.3.",
            "NAME=VALUE",
        ),
    ] = None,
    times: Annotated[
        str | None,
        _about_endpoint(
            "The times at which to compare, in the data's unit. Default: each whole year, or "
            "shorter steps in a short study.",
            "1,3,5",
        ),
    ] = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    events: Events = False,
    xlsx: Xlsx = False,
    docx: Docx = False,
    template: Template = None,
    report: Report = True,
    out: Out = DEFAULT_OUT,
) -> None:
    """Compare the model with observed survival, cumulative incidence or recurrences.

    It tests whether the model could have produced each cohort. validation.csv compares them at each
    time, validation_summary.csv has each cohort's verdict, and the report shows the curves. With
    covariates it also writes risk_groups.csv and risk_scores.csv.

    Without --observed, the options --name, --strategy and --kind choose among the scenario's own
    cohorts.
    """
    given = keywords(locals(), "options", "strict", "events", "xlsx", "docx", "template")
    from microsim.analyses.validation.tables import TABLES

    states = {name: list(process.states) for name, process in model.scenario.processes.items()}
    for key in ("until", "cause", "mean_count"):
        given[key] = _by_process(f"--{key.replace('_', '-')}", given.get(key), states)
    given |= {"where": grouped("--where", where, "COLUMN=VALUE") or None}
    given |= {"times": times.split(",") if times else None}
    given |= {"covariates": _covariates(covariates), "baseline": _baseline(baseline)}
    refuse_inputs_in_the_way(model, out, TABLES, events, [observed, at_risk])
    result = microsim.validate(**options, **given)
    warn(warning for warning in result.warnings if warning not in model.warnings)
    save_and_show(result, out, report, events=events, xlsx=xlsx, docx=docx, template=template)
    if strict:
        result.require()


def _covariates(texts: list[str] | None) -> str | dict[str, str] | None:
    names = listed(*(texts or ()))
    pairs = (name.partition("=") for name in names)
    return "all" if names == ["all"] else {a.strip(): (b or a).strip() for a, _, b in pairs} or None


def _baseline(figures: list[str] | None) -> dict[str, Any] | None:
    """NAME=VALUE is a mean, and NAME.PART=VALUE an sd, a median or a category's share."""
    found: dict[str, dict[str, str]] = {}
    for figure in listed(*(figures or ())):
        name, _, value = (part.strip() for part in figure.rpartition("="))
        if not (name and value):
            place = Place(item=f"--baseline {figure}")
            raise InputError.at(place, "this is not NAME=VALUE", "Write it as in age=68.")
        first, dot, part = name.partition(".")
        name, part = (first, part) if dot and first.isidentifier() else (name, "mean")
        found.setdefault(name, {})[part] = value
    return {
        k: parts["mean"] if [*parts] == ["mean"] else parts for k, parts in found.items()
    } or None


def _by_process(
    option: str, names: list[str] | None, states: dict[str, list[str]]
) -> dict[str, list[str]] | None:
    """Each name is a state, or PROCESS=STATE where several processes have that state."""
    pairs = [(process, state) for process, own in states.items() for state in own]
    chosen: dict[str, list[str]] = {}
    for name in names or []:
        found = [pair for pair in pairs if name in (pair[1], "=".join(pair))]
        place = Place(item=f"{option} {name}")
        if not found:
            raise InputError.at(place, "unknown state", suggest(name, (s for _, s in pairs)))
        if len(found) > 1:
            remedy = f"Say which, as in {option} {'='.join(found[0])}."
            raise InputError.at(place, "several processes have this state", remedy)
        chosen.setdefault(found[0][0], []).append(found[0][1])
    return chosen or None
