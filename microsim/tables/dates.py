"""Dates in their usual spellings. Nothing here guesses whether the day or the month is first."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError, Place
from microsim.tables.cells import MISSING, is_number, narrow, option

ORDERS = ("dmy", "mdy", "ymd")
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: month for month, name in enumerate(_NAMES.split(), 1) for length in (3, 4, 9)
}
_CLOCK = re.compile(
    r"(?:t|:|,? +)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d*)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_PART, _GAP = r"(\d{1,4}(?!\d)|[a-z]{3,9})(?:st|nd|rd|th)?", r"[-/., 年月년월]*"
_PARTS = re.compile(rf"{_PART}{_GAP}{_PART}{_GAP}{_PART}[.日일]?", re.ASCII)


def readings(cell: str, order: str | None = None) -> dict[str, date]:
    """Give the cell's date under each order that can explain it. A time of day is ignored.

    A date that starts with a full year or names its month reads alike under every order.
    A two-digit year is read only under a stated `order`, as the latest that is not in the future.
    """
    text = _WEEKDAY.sub("", _CLOCK.sub("", narrow(cell).casefold()))
    if re.fullmatch(r"[0-9]{8}", text):
        if order in (None, "ymd"):
            return _certain(text[:4], text[4:6], text[6:])
        parts: tuple[str, ...] = (text[:2], text[2:4], text[4:])
    elif match := _PARTS.fullmatch(text):
        parts = match.groups()
    else:
        return {}
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        return _certain(first, second, third)
    if len(third) != 4 and order is None:
        return {}
    if first in _MONTHS:
        return _certain(third, first, second)
    if second in _MONTHS and (len(third) == 4 or order != "ymd"):
        return _certain(third, second, first)
    found = {name: _date(*(parts[name.index(part)] for part in "ymd")) for name in ORDERS}
    return {name: day for name, day in found.items() if day}


def _certain(year: str, month: str, day: str) -> dict[str, date]:
    """Give the same date under every order, or nothing if there is no such date."""
    found = _date(year, month, day)
    return dict.fromkeys(ORDERS, found) if found else {}


def _date(year: str, month: str, day: str) -> date | None:
    """Make a date from the texts of its parts, or give None. The month may be a name."""
    try:
        found = date(int(year) + 2000 * (len(year) == 2), int(_MONTHS.get(month, month)), int(day))
        if len(year) == 2 and found > date.today():
            found = found.replace(year=found.year - 100)
    except ValueError:
        return None
    return found if found.year >= 1000 and len(day) <= 2 else None


def check_order(order: str | None, item: str) -> None:
    """Refuse an order that is given and is not in `ORDERS`. `item` is where the user gave it."""
    if order not in (None, *ORDERS):
        cause = f"'{order}' is not an order of day, month and year"
        raise InputError.at(Place(item=item), cause, "Give dmy, mdy or ymd.")


def read_dates(
    cells: Sequence[str],
    order: str | None,
    others: Callable[[], Iterable[str]],
    refuse: Callable[[set[str], str, str], None],
) -> NDArray[np.datetime64]:
    """Read a column's cells as days, with NaT where a cell is missing.

    `others` gives cells of the whole table, which may show the order.
    `refuse(cells, cause, remedy)` raises an error if it is given any cells.
    """
    check_order(order, "date order")
    found = {cell: readings(cell, order) for cell in set(cells) if cell.casefold() not in MISSING}
    remedy = f"Say which is first with {option('date_order', 'dmy')}, or mdy or ymd."
    unread = {cell for cell in found if not found[cell]}
    if order is None:
        short = {cell for cell in unread if any(readings(cell, o) for o in ORDERS)}
        refuse(short, "it is unclear which part is the year", remedy)
    mend = "Write it as in 2020-01-31."
    if any(map(is_number, unread)):  # Excel, SAS and R count days from different origins.
        mend += " If it counts days, format the column as dates before saving it."
    refuse(unread, "a value is not a date", mend)
    if order is None:
        shown = _orders_shown(found.values()) or _orders_shown(map(readings, others()))
        if len(shown) != 1:
            doubtful = {cell for cell in found if len(set(found[cell].values())) > 1}
            refuse(doubtful, "the day or the month may be first", remedy)
        order = min(shown, default="dmy")
    misfits = {cell for cell in found if order not in found[cell]}
    cause = f"a date is not in the order {order}"
    refuse(misfits, cause, "Write every date in the same order.")
    days = np.array([*(dates[order] for dates in found.values()), None], "datetime64[D]")
    position = {cell: index for index, cell in enumerate(found)}
    return days[np.array([position.get(cell, -1) for cell in cells], dtype=np.intp)]


def _orders_shown(dates: Iterable[dict[str, Any]]) -> set[str]:
    """Give each order that is the only possible one for some cell, from the cells' `readings`."""
    return {order for found in dates if len(found) == 1 for order in found}
