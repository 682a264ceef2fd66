"""Arguments and options that the commands which fit hazards share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from microsim.cli.shared.options import pairs
from microsim.invocation import listed

Data = Annotated[
    Path,
    Argument(
        metavar="DATA", help="The patients' data: a CSV, XLSX, Parquet, SAS, Stata, SPSS or R file."
    ),
]
Covariates = Annotated[
    list[str] | None,
    Option(
        metavar="A,B",
        help="Columns that affect the hazard, with their values at the start. A column of words "
        "is a category.",
    ),
]
Categorical = Annotated[
    list[str] | None,
    Option(
        metavar="A,B", help="Covariates whose numbers are codes of categories, and not amounts."
    ),
]
Reference = Annotated[
    list[str] | None,
    Option(
        metavar="COL=LEVEL",
        help="The reference level of a category or of the arms. Repeatable. Default: the first "
        "level in sorted order.",
    ),
]
Where = Annotated[
    list[str] | None,
    Option(
        metavar="COL=VALUE",
        help="Use only the rows in which this column has this value. Repeatable.",
    ),
]
EventValue = Annotated[
    str | None,
    Option(
        metavar="CODE",
        help="The code that means an event, if it is not 1, TRUE or yes. Any other code is "
        "censoring.",
    ),
]
CensoredValue = Annotated[
    str | None,
    Option(
        metavar="CODE",
        help="The code that means censoring. Without --event-value, any other code is an event.",
    ),
]
TimeUnit = Annotated[
    str | None,
    Option(
        metavar="UNIT",
        help="The unit of the data's times: days, weeks, months or years. Default: the unit that "
        "the file states, or that is in a column's name such as os_months.",
    ),
]
Arm = Annotated[
    str | None,
    Option(metavar="COL", help="The column of treatment arms. Each arm becomes a strategy."),
]
ArmEffect = Annotated[
    str,
    Option(
        help="With 'separate', each arm has its own parameters. With 'shared', the arms share a "
        "shape and differ by one coefficient, such as a hazard ratio."
    ),
]
Horizon = Annotated[
    float | None,
    Option(
        metavar="TIME",
        help="The scenario's time horizon, in the data's unit. Default: the end of follow-up.",
    ),
]
FAMILY_HELP = (
    "The families of distribution to fit. Repeatable. The default, standard, means exponential, "
    "weibull, gompertz, lognormal, loglogistic, gamma and gengamma. The others are weibull_ph; "
    "spline:K, a Royston-Parmar spline with K inner knots (default 1), to which :odds or :normal "
    "may be added; piecewise:T1:T2, with a rate that changes at these times (default: the "
    "quartiles of the event times); and mixture_cure:FAMILY, where the uncured follow FAMILY "
    "(default weibull)."
)


def parsed(given: dict[str, Any]) -> dict[str, Any]:
    """A command's `keywords`, with these shared options as the Python functions take them."""
    for key in ("where", "reference"):
        given[key] = pairs(f"--{key}", given.get(key), "COLUMN=VALUE")
    for key in ("covariates", "categorical"):
        given[key] = listed(*given.get(key, ()))
    given["families"] = given.pop("family", None)
    return given


def column(description: str, *names: str) -> Any:
    return Option(*names, metavar="COL", help=description)
