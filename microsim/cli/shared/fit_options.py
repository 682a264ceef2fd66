"""The options that the `fit` commands share, and the decorator that adds them to a command."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from microsim.cli.shared.app import fit
from microsim.cli.shared.options import Decimal, Encoding, Sheet, claim, keywords, pairs
from microsim.invocation import listed

Data = Annotated[
    Path,
    Argument(
        metavar="DATA", help="The patients' data: a CSV, XLSX, Parquet, SAS, Stata, SPSS or R file."
    ),
]


class _Shared(NamedTuple):
    kind: Any
    metavar: str | None
    help: str
    default: str | None = None


_OPTIONS = {
    "time_unit": _Shared(
        str,
        "UNIT",
        "The unit of the data's times: days, weeks, months or years. Default: the unit that the "
        "file states, or that is in a column's name such as os_months.",
    ),
    "patient": _Shared(
        str, "COL", "The column of patient identifiers. Default: patient, id, USUBJID or the like."
    ),
    "event_value": _Shared(
        str,
        "CODE",
        "The code that means an event, if it is not 1, TRUE or yes. Any other code is censoring.",
    ),
    "censored_value": _Shared(
        str,
        "CODE",
        "The code that means censoring. Without --event-value, any other code is an event.",
    ),
    "where": _Shared(
        list[str], "COL=VALUE", "Use only the rows in which this column has this value. Repeatable."
    ),
    "arm": _Shared(str, "COL", "The column of treatment arms. Each arm becomes a strategy."),
    "arm_effect": _Shared(
        str,
        None,
        "With 'separate', each arm has its own parameters. With 'shared', the arms share a shape "
        "and differ by one coefficient, such as a hazard ratio.",
        default="separate",
    ),
    "covariates": _Shared(
        list[str], "A,B", "Columns that affect the hazard. A column of words is a category."
    ),
    "categorical": _Shared(
        list[str], "A,B", "Covariates whose numbers are codes of categories, and not amounts."
    ),
    "reference": _Shared(
        list[str],
        "COL=LEVEL",
        "The reference level of a category or of the arms. Repeatable. Default: the first level in "
        "sorted order.",
    ),
    "family": _Shared(
        list[str],
        "NAME",
        "The families of distribution to fit. Repeatable. The default, standard, means "
        "exponential, weibull, gompertz, lognormal, loglogistic, gamma and gengamma. The others "
        "are weibull_ph; spline:K, a Royston-Parmar spline with K inner knots (default 1), to "
        "which :odds or :normal may be added; piecewise:T1:T2, with a rate that changes at these "
        "times (default: the quartiles of the event times); and mixture_cure:FAMILY, where the "
        "uncured follow FAMILY (default weibull).",
    ),
    "horizon": _Shared(
        float,
        "TIME",
        "The scenario's time horizon, in the data's unit. Default: the end of follow-up.",
    ),
}
TRIAL = tuple(_OPTIONS)
"""The options of a command that fits a trial's arms and writes them as a scenario."""
HAZARDS = tuple(name for name in TRIAL if name not in ("patient", "arm", "arm_effect", "horizon"))
"""The options of every command that fits families of hazard to times."""
AT_THE_START = "Give their values at the start."
_READING = {"decimal": Decimal, "sheet": Sheet, "encoding": Encoding}
_KEYWORD = inspect.Parameter.KEYWORD_ONLY


def fit_command(*names: str, **more_help: str) -> Callable[[Callable[..., None]], None]:
    """Add `function(shared, ..., report, out)` as a `fit` command, with `out` claimed.

    The command has the function's own options, the shared ones in `names`, and those for reading a
    file. `shared` holds the last two kinds as the Python function takes them. `more_help` adds this
    command's own sentences to a shared option's help.
    """
    added = []
    for name in names:
        kind, metavar, text, default = _OPTIONS[name]
        option = Option(metavar=metavar, help=f"{text} {more_help.get(name, '')}".rstrip())
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        added.append(inspect.Parameter(name, _KEYWORD, default=default, annotation=annotation))
    added += [
        inspect.Parameter(n, _KEYWORD, default=None, annotation=a) for n, a in _READING.items()
    ]

    def add(function: Callable[..., None]) -> None:
        def command(**given: Any) -> None:
            shared = _parsed(keywords({option.name: given.pop(option.name) for option in added}))
            claim(given["out"])
            function(shared, **given)

        _, *own = (
            p.replace(kind=_KEYWORD) for p in inspect.signature(function).parameters.values()
        )
        vars(command)["__signature__"] = inspect.Signature([*own[:-2], *added, *own[-2:]])
        fit.command(function.__name__, help=function.__doc__)(command)

    return add


def _parsed(given: dict[str, Any]) -> dict[str, Any]:
    """Turn the texts of the shared options into the keywords of the Python functions."""
    for name in given.keys() & {"where", "reference"}:
        given[name] = pairs(f"--{name}", given[name], "COLUMN=VALUE")
    for name in given.keys() & {"covariates", "categorical"}:
        given[name] = listed(*given[name])
    return {"families" if name == "family" else name: value for name, value in given.items()}


def column(description: str, *names: str) -> Any:
    """Make an option whose value is the name of a column."""
    return Option(*names, metavar="COL", help=description)
