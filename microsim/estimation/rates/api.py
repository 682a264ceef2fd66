"""Rates from counts that are already aggregated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, cast, get_args

import pandas as pd

from microsim.errors import InputError, Place, Problem, suggest
from microsim.estimation.rates.formulas import Interval
from microsim.estimation.rates.tables import crude_rates, read_counts, standardised_rates
from microsim.numeric import POSITIVE
from microsim.report.result import Contents, Result, axes_or_new
from microsim.tables import read_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Rates(Result):
    """`rates` has a row a group, with rates for `per` units of person-time."""

    rates: pd.DataFrame
    by: tuple[str, ...]
    per: float
    warnings: tuple[Problem, ...] = ()
    _inputs: tuple[str, ...] = field(default=(), repr=False)

    command = "rates"

    def _contents(self) -> Contents:
        return Contents(self._inputs, {"rates": self.rates})

    def plot_rates(self, ax: Axes | None = None) -> Axes:
        from microsim.estimation.rates import plots

        names = [", ".join(row) or "all" for row in self.rates[list(self.by)].to_numpy()]
        title = f"Events per {self.per:,g} of person-time, with 95% intervals"
        return plots.plot_intervals(self.rates, names, title, axes_or_new(ax))


def rates(
    data: str | Path | pd.DataFrame,
    *,
    events: str,
    time: str,
    by: str | Sequence[str] = (),
    per: float = 1000,
    interval: str = "lognormal",
    standard: str | Path | pd.DataFrame | None = None,
    strata: str | Sequence[str] = (),
    weight: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Rates:
    """Add up `events` and `time` within each group of `by` (default: one group), and divide.

    With a `standard` table that shares the `strata` columns, also standardise directly to its
    `weight` column. If it has the `events` and `time` columns too, also give the SMR against it.
    """
    by, strata = ((c,) if isinstance(c, str) else tuple(dict.fromkeys(c)) for c in (by, strata))
    _check_options(per, interval, standard is not None, strata, weight)
    method = cast(Interval, interval)
    wanted = [events, time, *by, *strata]
    tables = [read_table(data, wanted, decimal=decimal, sheet=sheet, encoding=encoding)]
    counts = read_counts(tables[0], events, time, by)
    result, warnings = crude_rates(counts, method, per), list[Problem]()
    if standard is not None:
        wanted = [*strata, weight or "weight"]
        tables.append(read_table(standard, wanted, decimal=decimal, encoding=encoding))
        adjusted, warnings = standardised_rates(
            counts,
            tables[1],
            strata,
            weight=weight,
            events=events,
            time=time,
            interval=method,
            per=per,
        )
        result = result.join(adjusted)
    warnings += [warning for table in tables for warning in table.warnings]
    names = tuple(f"by_{column}" if column in result else column for column in by)
    result = pd.DataFrame(list(counts.groups), columns=names).join(result)
    return Rates(result, names, per, tuple(warnings), tuple(table.file for table in tables))


def _check_options(
    per: float, interval: str, has_standard: bool, strata: Sequence[str], weight: str | None
) -> None:
    if not POSITIVE.holds(per):
        raise InputError.at(Place(item="--per"), f"{per:g} is not above 0", "Give 1000, say.")
    if interval not in get_args(Interval):
        remedy = suggest(interval, get_args(Interval))
        raise InputError.at(Place(item="--interval"), f"'{interval}' is not known", remedy)
    if has_standard and not strata:
        remedy = "Name the columns that both tables share, as in --strata age,sex."
        raise InputError.at(Place(item="--standard"), "the strata are not named", remedy)
    if not has_standard and (strata or weight):
        place = Place(item="--strata" if strata else "--weight")
        raise InputError.at(place, "there is no standard population", "Give one with --standard.")
