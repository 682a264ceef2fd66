"""Death rates by age from a life table's qx, mx or lx, by single year or age band."""

from __future__ import annotations

import html

import numpy as np

from microsim.errors import InputError, Place, Problem
from microsim.hazards.piecewise import Mortality
from microsim.numeric import NON_NEGATIVE, PROBABILITY, Domain, Floats
from microsim.scenario.life_table_layout import MEASURES, by_sex
from microsim.scenario.schema.hazard import LifeTableFile
from microsim.tables import Table
from microsim.tables.cells import band

COLUMNS = (
    *("age", "age group", "x", "sex", "year", "indicator"),
    *("qx", "q(x)", "nqx", "mx", "m(x)", "nmx", "lx", "l(x)", "qy", "ly"),
)
_RATE = Domain("a death rate for each person-year, from 0 to 10", 0.0, 10.0)


def read_mortality(
    table: Table, spec: LifeTableFile | None = None, warnings: list[Problem] | None = None
) -> dict[str, Mortality]:
    """The death rates under "male" and "female", or under "all" for a table that is not by sex.

    Any doubts about the table are added to `warnings`.
    """
    spec, mortality = spec or LifeTableFile(), {}
    parts, unread = by_sex(table, spec.year, spec.measure)
    for sex, part in parts.items():
        mortality[sex], doubts = _mortality(part, spec)
        if warnings is not None and (spec.sex in (None, sex) or sex == "all"):
            warnings += [doubt for doubt in (*unread, *doubts) if doubt not in warnings]
    return mortality


def for_sex(mortality: dict[str, Mortality], sex: str, place: Place) -> Mortality:
    """One sex's rates, or everyone's if the table is not by sex. Raises `InputError` if neither."""
    if sex in mortality:
        return mortality[sex]
    if set(mortality) == {"all"}:
        return mortality["all"]
    remedy = f"Add them, or use one sex for everyone with `sex: {max(mortality)}`."
    raise InputError.at(place, f"the life table has no {sex} rows", remedy)


def _mortality(table: Table, spec: LifeTableFile) -> tuple[Mortality, list[Problem]]:
    """One sex's death rates a year, and any doubts about them.

    Over a band w years wide, the rate is mx, -log(1 - qx) / w, or log(lx / next lx) / w. With
    `qx_per: year`, a qx is not divided by w.
    """
    measure = next(name for name in MEASURES if spec.measure in (None, name) and name in table)
    ages, _ = _ages(table)
    blank = table.missing(measure)
    if not blank.all():  # Published tables leave the oldest ages blank where nobody reached them.
        table = table.select(ages <= ages[~blank].max())
    ages, ends = _ages(table)
    order = np.argsort(ages, kind="stable")
    _check_ages(table, ages, ends, even=measure == "qx")
    ages, ends = ages[order], ends[order]

    def column(name: str, domain: Domain) -> Floats:
        if name not in table:
            return np.full(len(ages), np.nan)
        return table.numbers(name, domain, allow_missing=name != measure)[order]

    widths = np.diff(ages, append=2 * ages[-1] - ages[-2] if len(ages) > 1 else ages[0] + 1)
    if ends[-1] < np.inf and (ends[:-1] + 1 == ages[1:]).all() and ends[-1] > ages[-1]:
        widths[-1] = ends[-1] + 1 - ages[-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        if measure == "mx":
            rates = column("mx", _RATE)
        elif measure == "qx":
            rates = -np.log1p(-column("qx", PROBABILITY)) / (1 if spec.qx_per == "year" else widths)
            if spec.qx_per is None and "lx" not in table:
                _check_band_probabilities(table, ages, widths, rates)
        else:
            survivors = column("lx", NON_NEGATIVE)
            rising = np.isin(np.arange(len(ages)), order[1:][np.diff(survivors) > 0])
            table.refuse("lx", rising, "the number of survivors rises", "Check the figure.")
            rates = np.log(survivors / np.append(survivors[1:], np.nan)) / widths

        # A table closes with qx = 1, or runs out of lx. Its mx or ex says how long the last live.
        last = int(np.argmax(np.append(~np.isfinite(rates[:-1]), True)))
        ages, rates = ages[: last + 1], rates[: last + 1]
        if not np.isfinite(rates[last]):
            final = np.isinf(rates[last]) and widths[last] == 1 and ends[last] != np.inf
            candidates = [
                column("mx", NON_NEGATIVE)[last],
                1 / column("ex", NON_NEGATIVE)[last],
                Mortality.from_probabilities(np.zeros(1), np.ones(1)).rates[0] if final else np.nan,
                rates[last - 1],
            ]
            rates[last] = next((rate for rate in candidates if 0 < rate < np.inf), rates[last - 1])
    if not np.isfinite(rates[last]):
        raise InputError.at(Place(table.file), "the life table gives no rate", "Add more ages.")
    mortality = Mortality.from_rates(ages, rates)
    stated = column("ex", NON_NEGATIVE)[0]
    return mortality, _doubts(mortality, stated, widths.max(), Place(table.file))


def _ages(table: Table) -> tuple[Floats, Floats]:
    """The first and last age that each row names. The last is NaN for 60 and infinite for 60+."""
    found = [band(html.unescape(cell)) for cell in table.labels("age")]
    remedy = "Write whole years, as in 60, 60-64 or 85+. A spreadsheet may turn 1-4 into a date."
    table.refuse("age", (limits is None for limits in found), "the age is not understood", remedy)
    starts, ends = np.array(found, dtype=float).reshape(-1, 2).T
    return starts, ends


def _check_ages(table: Table, ages: Floats, ends: Floats, even: bool) -> None:
    """Refuse an age that is repeated or follows a gap. With `even`, unmarked bands must be equal.

    A lost row must not pass for a wider band, which would halve a probability of dying.
    """
    order = np.argsort(ages, kind="stable")
    starts, widths, short = (
        ages[order][:-1],
        np.diff(ages[order]),
        ages[order][1:] - ends[order][:-1],
    )
    wrong = (widths == 0) | (short < 0) | (short > 1)
    if widths.size:
        usual = np.median(widths[starts >= 5]) if starts[-1] >= 5 else widths.min()
        if even or usual == 1:  # Bands narrow below 5, as in 0, 1, 5, 10.
            wrong |= np.isnan(short) & np.where(starts >= 5, widths != usual, widths > usual)
    remedy = "Give each age once for each sex and year. Write uneven bands as in 60-64."
    rows = np.isin(np.arange(len(ages)), order[1:][wrong])
    table.refuse("age", rows, "an age is repeated or follows a gap", remedy)


def _check_band_probabilities(table: Table, ages: Floats, widths: Floats, rates: Floats) -> None:
    """Refuse a banded qx that is too low to be surely the whole band's.

    Modellers often list a yearly qx by band, where demographers give the whole band's.
    """
    old = np.flatnonzero((ages >= 50) & (ages < 90) & (widths > 1) & np.isfinite(rates))
    # Below any nation's mortality: 2% a year at 82, falling by a tenth with each year less.
    least = 0.02 * np.exp(0.1 * (ages + widths / 2 - 82))
    if np.any(widths > 1) and (old.size == 0 or np.mean(rates[old] < least[old]) >= 0.5):
        cause = "qx may be the probability of dying within each age band, or within one year of it"
        remedy = "Say which with `qx_per: band` or `qx_per: year`."
        raise InputError.at(Place(table.file, table.header_line), cause, remedy)


def _doubts(mortality: Mortality, stated: float, width: float, place: Place) -> list[Problem]:
    first, last = mortality.ages[0], mortality.ages[-1]
    if mortality.rates[-1] == 0:
        cause = f"the life table's last rate is 0, so nobody dies of it after age {last:g}"
        return [Problem(place, cause, "Remove or correct its last rows.")]
    if abs((expected := mortality.life_expectancy(first)) - stated) > (0.5 if width == 1 else 1):
        cause = f"its rates give a life expectancy of {expected:.1f} at {first:g}, not {stated:g}"
        return [Problem(place, cause, "Check that the table is whole, and what its columns hold.")]
    return []
