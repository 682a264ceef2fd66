"""Read the observed figures of an entry of `validation` that names a measure."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import get_args

from microsim.errors import InputError, Place, listing
from microsim.model.checks.measures import unread_target_column
from microsim.model.compile.binder import Binder
from microsim.model.compile.cohorts.reading import Reading
from microsim.model.ir.measures import BoundMeasure, Figure, Target
from microsim.numeric import SAME_TIME, t95
from microsim.scenario import schema
from microsim.scenario.files import TABLE_OPTIONS
from microsim.scenario.schema.cohort import RowKey
from microsim.tables import Table
from microsim.tables.cells import unit

COLUMNS: tuple[str, ...] = get_args(RowKey)
_KEYS = {"kind", "strategy", "source", "description", "measure"}
_FORMS = (
    "Give one of: `value` with `se`; `value` with `lower` and `upper`; `events` with `n`; "
    "`events` with `person_years`."
)


def bind_target(
    binder: Binder, name: str, spec: schema.Cohort, measure: BoundMeasure
) -> BoundMeasure:
    """The measure in the bands of the target's rows, with their figures. Raises `InputError`."""
    reading = Reading(binder, name, spec, binder.horizon, None)
    allowed = _KEYS | ({"rows"} if spec.file is None else {"file", "where", *TABLE_OPTIONS})
    for key in spec.model_dump(exclude_defaults=True, exclude=allowed):
        raise reading.error(key, f"'{key}' does not belong to this target", "Leave it out.")
    bands, figures = [], []
    for place, row, unread in _rows(reading, measure.per):
        bands.append(_band(row, measure, binder.horizon, place, unread))
        figures.append(_figure(row, measure, place, unread))
    if not figures:
        raise reading.error("measure", "the target has no figures", "Give `rows` or a `file`.")
    target = Target(name, spec.kind, tuple(figures), reading.place())
    return replace(measure, bands=tuple(bands), target=target)


def _rows(reading: Reading, per: float) -> Iterator[tuple[Place, Mapping[str, float], str]]:
    """Each row's place, the cells that it fills, and words to add if it lacks some."""
    spec = reading.spec
    for index, row in enumerate(spec.rows or ()):
        yield (
            reading.binder.place(("validation", reading.name, "rows", index)),
            {str(key): cell for key, cell in row.items()},
            "",
        )
    if spec.file is not None:
        table = reading.selected(reading.table("file", COLUMNS))
        columns = _columns(table, per)
        reading.warn("file", unread_target_column(table, COLUMNS))
        unread = f" (not read: {listing(map(repr, table.unused))})" if table.unused else ""
        for index, line in enumerate(table.lines):
            cells = {c: cells[index] for c, cells in columns.items()}
            yield Place(table.file, int(line)), {c: x for c, x in cells.items() if x == x}, unread


def _columns(table: Table, per: float) -> dict[str, list[float]]:
    """The table's figures by column. A percentage is put in the units of a measure's `per`."""
    columns = {c: table.numbers(c, allow_missing=True) for c in COLUMNS if c in table}
    filled = [
        c for c in ("value", "se", "lower", "upper") if c in table and not all(table.missing(c))
    ]
    signed = [c for c in columns if "%" in map(unit, table.text(c))]
    if signed and set(signed) != set(filled):
        cause = (
            f"{listing(map(repr, signed))} has percentages, which the other columns do not match"
        )
        remedy = (
            "Write the value and its `se` or limits all with %, or all without. Others take none."
        )
        raise InputError.at(Place(table.file, table.header_line), cause, remedy)
    return {c: (cells * per if c in signed else cells).tolist() for c, cells in columns.items()}


def _band(
    row: Mapping[str, float], measure: BoundMeasure, horizon: float, place: Place, unread: str
) -> tuple[float, float]:
    given = row.keys() & {"at", "from", "to"}
    if given not in ({"at"}, {"from", "to"}):
        raise InputError.at(
            place, f"this row does not say when{unread}", "Give `at`, or `from` and `to`."
        )
    first, last = (row["at"], row["at"]) if "at" in row else (row["from"], row["to"])
    if first > last:
        raise InputError.at(place, "`from` is after `to`", "Put the lower edge first.")
    if first == last and measure.entries:
        cause = f"'{measure.name}' counts entries, which need a span of time"
        raise InputError.at(place, cause, "Give a `to` above `from`: 60 alone is from 60 to 61.")
    if first < last and measure.kind == "survival":
        raise InputError.at(place, "survival is taken at an instant", "Give `at`.")
    if (origin := measure.origin.constant) is not None:
        end = origin + horizon / measure.unit
        if first < origin * SAME_TIME or last * SAME_TIME > end:
            cause = f"patients are followed only while `{measure.by}` is {origin:g} to {end:g}"
            raise InputError.at(place, cause, "Leave this row out, or follow them for longer.")
    return first, last


def _figure(row: Mapping[str, float], measure: BoundMeasure, place: Place, unread: str) -> Figure:
    """A row's figure, with the likelihood that its columns imply. Raises `InputError` if none."""
    given, is_rate = sorted(row.keys() - {"at", "from", "to"}), measure.kind == "rate"

    def require(holds: bool, cause: str, remedy: str = "Check the figures.") -> None:
        if not holds:
            raise InputError.at(place, cause, remedy)

    too_large = measure.is_proportion and row.get("value", 0) > measure.per
    require(
        not too_large, f"a share cannot be above {measure.per:g}", f"90% is {0.9 * measure.per:g}."
    )
    match given:
        case ["se", "value"]:
            require(row["se"] > 0, "`se` is not above 0")
            return Figure("normal", row["value"], row["se"])
        case ["lower", "upper", "value"]:
            lower, upper, value = (row[key] for key in given)
            require(lower <= value <= upper and lower < upper, "the limits do not hold the value")
            shorter, longer = sorted([value - lower, upper - value])
            cause = "these limits are too lopsided to stand for a normal distribution"
            require(longer <= 1.5 * shorter, cause, "Give the `events` behind them, or an `se`.")
            return Figure("normal", value, (upper - lower) / (2 * t95(float("inf"))))
        case ["events", "n"]:
            require(not is_rate, f"'{measure.name}' is a rate", "Give `person_years` for `n`.")
            require(0 <= row["events"] <= row["n"] > 0, "`events` is not from 0 to `n`")
            return Figure("binomial", row["events"], row["n"])
        case ["events", "person_years"]:
            require(is_rate, f"'{measure.name}' is not a rate", "Give `n` for `person_years`.")
            require(row["events"] >= 0, "`events` is negative")
            require(row["person_years"] > 0, "`person_years` is not above 0")
            return Figure("poisson", row["events"], row["person_years"])
    found = listing(f"`{key}`" for key in given) or "no figure"
    raise InputError.at(place, f"this row has {found}{unread}", _FORMS)
