"""Read the observed figures of an entry of `validation` that names a measure."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import get_args

import numpy as np

from microsim.errors import InputError, Place, listing, suggest
from microsim.model.checks.measures import unread_target_column
from microsim.model.compile.binder import Binder
from microsim.model.compile.cohorts.reading import Reading
from microsim.model.ir.measures import BoundMeasure, Figure, Target
from microsim.numeric import SAME_TIME, t95
from microsim.scenario import schema
from microsim.scenario.files import TABLE_OPTIONS
from microsim.scenario.schema.cohort import RowKey
from microsim.tables import Table
from microsim.tables.cells import band_edges, is_total, plain_name, unit
from microsim.tables.columns import unit_named

COLUMNS: tuple[str, ...] = get_args(RowKey)
_KEYS = {"kind", "strategy", "source", "description", "measure"}
_WHEN = ({"at"}, {"from", "to"}, {"band"})
_FIGURES = (
    *({"value", "se"}, {"value", "lower", "upper"}),
    *({"events", "n"}, {"events", "person_years"}),
)
_FORMS = (
    "Give one of: `value` with `se`; `value` with `lower` and `upper`; `events` with `n`; "
    "`events` with `person_years`. `columns` names a file's other headings."
)


def bind_target(
    binder: Binder, name: str, spec: schema.Cohort, measure: BoundMeasure
) -> BoundMeasure:
    """The measure in the bands of the target's rows, with their figures. Raises `InputError`."""
    reading = Reading(binder, name, spec, binder.horizon, None)
    of_a_file = {"file", "where", "columns", *TABLE_OPTIONS}
    allowed = _KEYS | ({"rows"} if spec.file is None else of_a_file)
    if "band" in (spec.columns or ()):
        allowed.add("open_to")
    for key in spec.model_dump(exclude_defaults=True, exclude=allowed):
        raise reading.error(key, f"'{key}' does not belong to this target", "Leave it out.")
    bands, figures = [], []
    for place, row, unread in _rows(reading, measure):
        bands.append(_band(row, measure, binder.horizon, place, unread))
        figures.append(_figure(row, measure, place, unread))
    if not figures:
        raise reading.error("measure", "the target has no figures", "Give `rows` or a `file`.")
    target = Target(name, spec.kind, tuple(figures), reading.place())
    return replace(measure, bands=tuple(bands), target=target)


def _rows(
    reading: Reading, measure: BoundMeasure
) -> Iterator[tuple[Place, Mapping[str, float], str]]:
    """Each row's place, the cells that it fills, and words to add if it lacks some."""
    spec = reading.spec
    for index, row in enumerate(spec.rows or ()):
        yield (
            reading.binder.place(("validation", reading.name, "rows", index)),
            {str(key): cell for key, cell in row.items()},
            "",
        )
    if spec.file is not None:
        named = dict[str, str]((spec.columns or {}).items())
        whole = reading.table("file", [*(c for c in COLUMNS if c not in named), *named.values()])
        headings, table = _headings(reading, whole, named), reading.selected(whole)
        columns: dict[str, list[float]] = {}
        if band := headings.pop("band", None):
            table, columns = _from_bands(reading, measure, whole, table, band)
        columns |= _columns(table, headings, measure.per)
        reading.warn("file", unread_target_column(table, COLUMNS, bool(named)))
        unread = f" (not read: {listing(map(repr, table.unused))})" if table.unused else ""
        for index, line in enumerate(table.lines):
            cells = {c: cells[index] for c, cells in columns.items()}
            yield Place(table.file, int(line)), {c: x for c, x in cells.items() if x == x}, unread


def _headings(reading: Reading, table: Table, named: dict[str, str]) -> dict[str, str]:
    """The heading of each column to read, given those that are `named` under `columns`.

    Any other goes by its own name. It is left out if the named ones make a whole row without it.
    """
    for key, heading in named.items():
        if heading not in table:
            cause = f"the table has no column '{heading}'"
            raise reading.error("columns", cause, suggest(heading, table.header))
        if key == "person_years" and (other := unit_named(heading)) not in (None, "years"):
            raise reading.error("columns", f"'{heading}' is in {other}", "Give person-years.")
    taken = set(map(plain_name, named.values()))
    headings = {key: key for key in COLUMNS if key in table and key not in taken} | named
    for forms in (_WHEN, _FIGURES) if named else ():
        keys = set[str]().union(*forms)
        if chosen := [form for form in forms if named.keys() & keys <= form <= headings.keys()]:
            headings = {k: h for k, h in headings.items() if k not in keys.difference(*chosen)}
    if "band" in headings and (others := sorted(named.keys() & {"at", "from", "to"})):
        raise reading.error("columns", f"`band` and `{others[0]}` both say when", "Keep one.")
    return headings


def _from_bands(
    reading: Reading, measure: BoundMeasure, whole: Table, chosen: Table, column: str
) -> tuple[Table, dict[str, list[float]]]:
    """The `chosen` rows that are not totals, with the `from` and `to` of their bands.

    The `whole` table shows how its bands end, even if only one of them is chosen.
    """
    if measure.by == "time":  # Its unit would be unknown, and years 1-5 may run from 0 or from 1.
        cause = f"bands are of ages or calendar years, but '{measure.name}' is by time"
        raise reading.error("columns", cause, "Give the measure `by`, or give `from` and `to`.")
    totals = np.array([is_total(cell) for cell in chosen.labels(column)], bool)
    table = chosen if totals.all() else chosen.select(~totals)
    edges, cells = band_edges(whole.text(column)), table.text(column)
    remedy = (
        "Write bands that meet, all in one way: 50-54 and 55-59, or 50-55 and 55-60. Or write "
        "[50, 55), give `from` and `to`, or choose other rows with `where`."
    )
    unclear = (cell not in edges for cell in cells)
    table.refuse(column, unclear, "it is not clear where this band starts and ends", remedy)
    first, last = np.array([edges[cell] for cell in cells]).reshape(-1, 2).T
    last = np.where(np.isinf(last), reading.spec.open_to or -np.inf, last)
    remedy = "Give the target an `open_to` above its start, to which few people live."
    table.refuse(column, last <= first, "this band has no upper edge", remedy)
    # A subtotal would count its people again. A repeated band is left to `doubtful_bands`.
    holds = (first[:, None] <= first) & (first < last[:, None])
    differs = (first[:, None] != first) | (last[:, None] > last)
    cause = "this band overlaps another, so the same people would count twice"
    table.refuse(column, (holds & differs).any(axis=1), cause, "Choose bands with `where`.")
    return table, {"from": first.tolist(), "to": last.tolist()}


def _columns(table: Table, headings: Mapping[str, str], per: float) -> dict[str, list[float]]:
    """The table's figures by key. A percentage is put in the units of a measure's `per`."""
    columns = {c: table.numbers(own, allow_missing=True) for c, own in headings.items()}
    estimates = columns.keys() & {"value", "se", "lower", "upper"}
    filled = {c for c in estimates if not all(table.missing(headings[c]))}
    signed = [c for c in columns if "%" in map(unit, table.text(headings[c]))]
    if signed and set(signed) != filled:
        which = listing(repr(headings[c]) for c in signed)
        cause = f"{which} has percentages, which the other columns do not match"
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
        remedy = "Give `at`, or `from` and `to`. For a file's bands, add `columns: {band: ...}`."
        raise InputError.at(place, f"this row does not say when{unread}", remedy)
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
