"""Arguments and options that several commands share."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from microsim.errors import InputError, Place

DEFAULT_OUT = Path("outputs")

ScenarioFile = Annotated[Path, Argument(metavar="SCENARIO", help="A scenario file (YAML).")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder in which to write the results.")]
OptionalOut = Annotated[
    Path | None, Option(metavar="DIR", help="Also write this command's files into this folder.")
]
Jobs = Annotated[
    int | None,
    Option(
        help="The number of worker processes. It changes no result. "
        "Default: all cores, or one for a simulation of a few seconds."
    ),
]
Decimal = Annotated[
    str | None,
    Option(metavar="MARK", help='The decimal mark in the data, "." or ",", if it is in doubt.'),
]
Sheet = Annotated[
    str | None,
    Option(
        "--sheet",
        "--range",
        metavar="NAME",
        help="The sheet or range of a workbook, or the data frame of an R workspace, that holds "
        "the data.",
    ),
]
Encoding = Annotated[
    str | None,
    Option(metavar="NAME", help="The data file's code page, such as cp1251. Default: guessed."),
]
Report = Annotated[bool, Option(help="Write report.html and its figures, besides the tables.")]
Events = Annotated[
    bool,
    Option("--events", help="Also write every event and patient, to events.csv and patients.csv."),
]
Draws = Annotated[
    int, Option(help="How many times the probabilistic sensitivity analysis draws the parameters.")
]
Xlsx = Annotated[
    bool, Option("--xlsx", help="Also write the tables as one Excel workbook, results.xlsx.")
]
Docx = Annotated[
    bool, Option("--docx", help="Also write the report as a Word document, report.docx.")
]


def _usable(template: Path | None) -> Path | None:
    """Refuse a bad template now, and not after a long run."""
    if template is not None:
        from microsim.report.word.template import Stationery

        Stationery.of(template)
    return template


Template = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        callback=_usable,
        help="A .docx or .dotx file whose styles, cover, headers and footers report.docx takes. "
        "It implies --docx.",
    ),
]

held = ExitStack()
"""What a command holds until it ends."""


def claim(out: Path) -> None:
    """Fail now, and not after a long run, if the folder is in use or cannot be written."""
    from microsim.tables.lock import claimed

    held.enter_context(claimed(out))


def pairs(
    option: str, given: list[str] | None, form: str = "NAME=VALUE", of_inputs: bool = False
) -> dict[str, str]:
    """The NAME=VALUE uses of a repeatable option.

    Among the names `of_inputs`, a cell's or a coefficient's may hold a =, but its value cannot.
    """
    values: dict[str, str] = {}
    for text in given or []:
        name, _, value = (part.strip() for part in text.partition("="))
        if of_inputs and ("[" in name or ": " in name):
            name, _, value = (part.strip() for part in text.rpartition("="))
        place = Place(item=f"{option} {text}")
        if not (name and value):
            raise InputError.at(place, f"this is not {form}", f"Write it as {option} {form}.")
        if name in values:
            raise InputError.at(place, f"'{name}' is given twice", "Give it once.")
        values[name] = value
    return values


def grouped(option: str, given: list[str] | None, form: str) -> dict[str, list[str]]:
    """Gather the NAME=VALUE uses of a repeatable option in which a name may have several values."""
    values: dict[str, list[str]] = {}
    for text in given or []:
        ((name, value),) = pairs(option, [text], form).items()
        values.setdefault(name, []).append(value)
    return values


def keywords(parameters: Mapping[str, Any], *besides: str) -> dict[str, Any]:
    """From a command's `locals()` on entry, those that were given and are its function's too."""
    own = ("report", "out", *besides)
    return {k: value for k, value in parameters.items() if k not in own and value is not None}


def numbers(
    option: str, name: str, text: str, separator: str, count: int | None, form: str
) -> list[float]:
    """The numbers in one use of an option, which must have the `form` and any `count`."""
    try:
        found = [float(part) for part in text.split(separator)]
        if count in (None, len(found)):
            return found
    except ValueError:
        pass
    raise InputError.at(
        Place(item=f"{option} {name}={text}"), f"this is not {form}", "Use . for decimals."
    )


def ranges(option: str, given: list[str] | None) -> dict[str, tuple[float, float]]:
    """The NAME=LOW:HIGH uses of a repeatable option."""
    texts = pairs(option, given, "NAME=LOW:HIGH", of_inputs=True).items()
    limits = {name: numbers(option, name, text, ":", 2, "NAME=LOW:HIGH") for name, text in texts}
    return {name: (low, high) for name, (low, high) in limits.items()}
