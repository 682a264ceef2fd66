"""The points of a digitised curve, as they were clicked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from microsim.errors import InputError, Place, listing
from microsim.estimation.reconstruct.columns import TIME, headed, numeric, rows_of_arm
from microsim.numeric import Floats, Indices
from microsim.tables import Table

CURVE_COLUMNS = ("time", "survival", "surv", "x", "y")
"""`read_table` looks for these names, although a curve may have other headings or none."""
_SURVIVAL = ("survival", "surv", "os", "pfs", "estimate", "probability", "prob", "s", "y")
_BESIDE = ("lower", "upper", "lcl", "ucl", "ci", "se", "err", "risk", "event", "censor")
_SLACK = 0.05
"""A click may fall outside an axis by this share of its length."""


@dataclass(frozen=True, eq=False)
class Points:
    """A digitised curve's points in the file's order, with survival as a proportion."""

    file: str
    lines: Indices
    time: Floats
    survival: Floats


def read_points(
    table: Table,
    time: str | None,
    survival: str | None,
    arm: str | None,
    changes: list[str],
    incidence: bool = False,
) -> Points:
    """Read one arm's clicked points, and refuse any that cannot be a survival curve.

    `time` and `survival` name the columns. Each guess is added to `changes` as a sentence.
    """
    table, _ = rows_of_arm(table, arm)
    time, survival, by_position = _columns(table, time, survival, arm)
    if others := [n for n in table.header if n not in (time, survival) and any(table.text(n))]:
        changes.append(
            f"Read time from '{time}' and survival from '{survival}', and not {listing(others)}."
        )
    # Side by side with a longer curve, this one ends in empty cells.
    table = table.select(~(table.missing(time) & table.missing(survival)))
    times, values = table.numbers(time), table.numbers(survival)
    if len(times) < 2 or times.max() <= 0:
        cause = "the curve needs at least two points, and one after time 0"
        raise InputError.at(
            Place(table.file), cause, "Click each corner of the curve, and its end."
        )
    if np.sum(values > 1 + _SLACK) > 1 or values[times.argmin()] > 20:
        values = values / 100
        changes.append("Read survival as percentages.")
    if incidence:
        values = 1 - values
        changes.append("Read the curve as 1 - survival.")

    remedy = "Check the digitiser's axes, and which columns are --time and --survival."
    outside = (values < -_SLACK) | (values > 1 + _SLACK)
    table.refuse(survival, outside, "survival is not between 0 and 100%", remedy)
    table.refuse(time, times < -_SLACK * times.max(), "a time is well below 0", remedy)
    first, last = values[times == times.min()].max(), values[times == times.max()].min()
    if last > first + _SLACK:
        cause = f"the curve rises from {first:.0%} to {last:.0%}, so it is not survival"
        remedy = "If it is 1 - survival, give --incidence to `reconstruct`."
        if incidence:
            cause, remedy = "the curve falls, so it is not 1 - survival", "Leave out --incidence."
        raise InputError.at(Place(table.file), cause, remedy)
    if first < 0.1 or (by_position and first < 0.8):
        raise InputError.at(Place(table.file), f"the curve starts at {first:.1%}", remedy)
    _refuse_second_curve(table, time, times)
    return Points(table.file, np.array(table.lines), times, values)


def _columns(
    table: Table, time: str | None, survival: str | None, arm: str | None
) -> tuple[str, str, bool]:
    """Find the columns of time and survival, and say whether only their order tells which."""
    if time and survival:
        return time, survival, False
    names = numeric(table)
    if survival is None and arm is not None and arm in table:
        survival = arm
    beside = {name for word in _BESIDE for name in names if headed([name], [word])}
    free = [name for name in names if name not in beside and name not in (time, survival)]
    times = [time] if time else headed(free, TIME)
    free = [name for name in free if name not in times[:1]]
    survivals = [survival] if survival else headed(free, _SURVIVAL)
    if len(times) > 1:  # As in "survival_5_years" beside "years".
        times = [name for name in times if name not in survivals]
    free = [name for name in free if name not in survivals]
    by_position = not (times or survivals)
    times = times or free[: len(free) - (not survivals)]
    survivals = survivals or [name for name in free if name not in times]
    if len(times) != 1 or len(survivals) != 1:
        cause = "it is unclear which columns are time and survival"
        remedy = f"Name them with --time and --survival, from: {listing(table.header, 25)}."
        raise InputError.at(Place(table.file, table.header_line), cause, remedy)
    return times[0], survivals[0], by_position


def _refuse_second_curve(table: Table, column: str, times: Floats) -> None:
    """Refuse times that start again, since sorting would weave two curves into one."""
    half = np.ptp(times) / 2
    restarts = np.flatnonzero(np.diff(times) < -half) + 1
    runs = np.split(times, restarts)
    if all(len(run) >= 5 and np.ptp(run) > half and np.median(np.diff(run)) >= 0 for run in runs):
        in_order = np.mean(np.diff(times) >= 0) > 0.8
        again = np.isin(np.arange(len(times)), restarts) & in_order
        remedy = "Give one curve a file, or add a column named arm and choose with --arm."
        table.refuse(column, again, "time starts again, as if for a second curve", remedy)
