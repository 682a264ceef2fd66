"""Rates from counts that are already aggregated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, cast, get_args

import pandas as pd

from microsim.display import Cells, Shown
from microsim.errors import InputError, Place, Problem
from microsim.estimation.arguments import check_choice
from microsim.estimation.rates.formulas import Interval
from microsim.estimation.rates.tables import crude_rates, read_counts, standardised_rates
from microsim.estimation.rates.words import rate_cells
from microsim.keywords import like_command
from microsim.numeric import POSITIVE
from microsim.report.result import Contents, Result, axes_or_new
from microsim.tables import read_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Rates(Result):
    """The result of `rates`: event rates by group, with 95% intervals."""

    rates: pd.DataFrame
    """One row for each group.

    After the `by` columns come events, time, per, rate, lower, upper, and `interval`, the kind of
    limits. A standard population adds standardised, standardised_lower and standardised_upper. If
    it has events, it also adds expected, smr, smr_lower and smr_upper.
    """
    by: tuple[str, ...]
    """The columns of `rates` that name the groups."""
    per: float
    """The rates are events per this many units of person-time."""
    warnings: tuple[Problem, ...] = ()
    """What may have been misread or should be checked, each with its place, cause and remedy."""
    _inputs: tuple[str, ...] = field(default=(), repr=False)

    command = "rates"

    def _contents(self) -> Contents:
        return Contents(self._inputs, {"rates": self.rates})

    def plot_rates(self, ax: Axes | None = None) -> Axes:
        """Plot each group's rate with its 95% interval.

        Draws on `ax`, or on a new figure, and returns the axes.
        """
        from microsim.estimation.rates import plots

        names = [", ".join(row) or "all" for row in self.rates[list(self.by)].to_numpy()]
        title = f"Events per {self.per:,g} of person-time, with 95% intervals"
        return plots.plot_intervals(self.rates, names, title, axes_or_new(ax))

    def _shown(self) -> Iterator[Shown]:
        yield Cells(rate_cells(self.rates, self.by, self.per), len(self.by))
        if not self.by:
            yield "All rows are pooled. Use --by for a rate for each group."


@like_command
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
    """Give crude and standardised event rates from counts that are already aggregated.

    Args:
        data: A file or a data frame of event counts and person-time.
        events: The column of event counts.
        time: The column of person-time, in any unit.
        by: The columns that define the groups. Default: all rows are one group.
        per: Rates are events per this many units of person-time.
        interval: The kind of 95% interval: "lognormal" or "exact". With no events it is exact.
        standard: A standard population with one row for each stratum, for direct standardisation.
            If it has the `events` and `time` columns, it is also the reference for the standardised
            mortality ratio (SMR).
        strata: The columns that define the strata in both `data` and `standard`.
        weight: The standard's column of weights. Default: "weight", "population" or `time`.
        decimal: The decimal mark, "." or ",", if the file leaves it in doubt.
        sheet: The sheet of a workbook, or the data frame of an R workspace.
        encoding: The code page of a text file that is not Unicode, such as "cp1251".

    Returns:
        The rates of each group.

    Raises:
        InputError: If the data or an argument cannot be used. It names the place and the remedy.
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
    check_choice("--interval", interval, get_args(Interval))
    if has_standard and not strata:
        remedy = "Name the columns that both tables share, as in --strata age,sex."
        raise InputError.at(Place(item="--standard"), "the strata are not named", remedy)
    if not has_standard and (strata or weight):
        place = Place(item="--strata" if strata else "--weight")
        raise InputError.at(place, "there is no standard population", "Give one with --standard.")
