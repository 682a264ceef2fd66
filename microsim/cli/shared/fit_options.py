"""Arguments and options that the commands which fit hazards share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from microsim.cli.shared.options import listed, pairs

Data = Annotated[Path, Argument(metavar="DATA", help="A table: text, XLSX, SAS, Stata, SPSS or R.")]
Covariates = Annotated[
    list[str] | None, Option(metavar="A,B", help="Columns of numbers or categories.")
]
Categorical = Annotated[
    list[str] | None, Option(metavar="A,B", help="Covariates whose numbers are categories.")
]
Reference = Annotated[
    list[str] | None, Option(metavar="COL=LEVEL", help="A category's baseline. Repeatable.")
]
Where = Annotated[
    list[str] | None, Option(metavar="COL=VALUE", help="Use only these rows. Repeatable.")
]
TimeUnit = Annotated[
    str | None, Option(metavar="UNIT", help="Of the data: days, weeks, months or years.")
]
FAMILY_HELP = (
    "exponential, weibull, weibull_ph, gompertz, lognormal, loglogistic, gamma, gengamma, "
    "spline:KNOTS, piecewise:TIME:TIME or mixture_cure:FAMILY. Repeatable. "
    "Default: standard, the usual seven."
)


def parsed(given: dict[str, Any]) -> dict[str, Any]:
    """A command's `keywords`, with these shared options as the Python functions take them."""
    for key in ("where", "reference"):
        given[key] = pairs(f"--{key}", given.get(key), "COLUMN=VALUE")
    for key in ("covariates", "categorical"):
        given[key] = listed(given.get(key))
    given["families"] = given.pop("family", None)
    return given


def column(description: str, *names: str) -> Any:
    return Option(*names, metavar="COL", help=description)
