"""Times to an event, read from a table and checked."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError, Place, Problem, listing
from microsim.estimation.survival.design import Design
from microsim.estimation.weights import Clusters, RowWeights
from microsim.numeric import NON_NEGATIVE, SAME_TIME, Floats, Numeric
from microsim.tables import Table
from microsim.tables.columns import emptied
from microsim.tables.survival import TIME, FollowUp

_ENDLESS = ("inf", "+inf", "infinity", "\u221e")
_WEIGHED = re.compile(r"weight|wg?t|ipt?w|match|^s?w$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Sample:
    """Each row is followed from `entry`, is event-free until `time`, and has the event by `upper`.

    So `upper` equals `time` for an exact event, and is infinite for a right-censored row.
    """

    entry: Floats
    time: Floats
    upper: Floats
    design: Design
    background: Floats | None = None
    """It is the general population's hazard at each row's `time`, for relative survival."""
    weights: RowWeights | None = None
    clusters: Clusters | None = None
    """It says whose each row is, where errors must allow for a patient's several rows."""

    def __len__(self) -> int:
        return len(self.time)

    @property
    def events(self) -> NDArray[np.bool_]:
        return np.isfinite(self.upper)

    @property
    def weight(self) -> Floats:
        """Give each row's weight, on the scale where 1 is one patient's information."""
        return (
            self.weights.values / self.weights.per_patient if self.weights else np.ones(len(self))
        )

    @property
    def patients(self) -> Floats:
        """Give the number of patients that each row stands for: its count, or else 1."""
        return np.ones(len(self)) if self.weights and self.weights.robust else self.weight

    @property
    def intervals(self) -> NDArray[np.bool_]:
        """Mark the rows whose event is known only to lie in an interval."""
        return self.events & (self.upper > self.time)

    @property
    def midpoints(self) -> Floats:
        """Give each row's time, or its interval's middle, for placing knots and first guesses."""
        return np.where(self.events, (self.time + self.upper) / 2, self.time)

    def rows(self, chosen: Numeric) -> Sample:
        times = (self.entry[chosen], self.time[chosen], self.upper[chosen])
        background = None if self.background is None else self.background[chosen]
        weights, clusters = self.weights and self.weights[chosen], self.clusters
        design = self.design.rows(chosen)
        return Sample(*times, design, background, weights, clusters and clusters[chosen])

    def in_units_of(self, unit: float) -> Sample:
        """Restate the times and the background hazard in a unit that is `unit` times as long."""
        background = None if self.background is None else self.background * unit
        times = (self.entry / unit, self.time / unit, self.upper / unit)
        return Sample(*times, self.design, background, self.weights, self.clusters)

    def until(self, end: float) -> Sample:
        """Give the sample as it would stand had follow-up stopped at `end`.

        A row whose interval spans `end` is shared between an event before it and censoring there,
        by the lengths on each side. To censor it at the interval's start would take away only the
        time of those about to have the event, and so understate the hazard.
        """
        rows = self.rows(self.entry < end)
        spanning = np.flatnonzero((rows.time < end) & (end < rows.upper) & rows.events)
        if len(spanning):
            before = (end - rows.time[spanning]) / (rows.upper - rows.time)[spanning]
            added = np.arange(len(spanning)) + len(rows)
            rows = rows.rows(np.append(np.arange(len(rows)), spanning))
            weights = rows.weights or RowWeights(np.ones(len(rows)))
            rows.upper[spanning], rows.time[added], shares = end, end, np.ones(len(rows))
            shares[spanning], shares[added] = before, 1 - before
            rows = replace(rows, weights=replace(weights, values=weights.values * shares))
        seen = rows.upper <= end
        return replace(
            rows, time=np.minimum(rows.time, end), upper=np.where(seen, rows.upper, np.inf)
        )

    def after(self, origin: float) -> Sample:
        """Keep the rows that are still followed after `origin`, as if they entered no earlier."""
        if origin == 0:
            return self
        later = self.rows(self.time > origin)
        return replace(later, entry=np.maximum(later.entry, origin))


def read_sample(
    found: FollowUp,
    design: Design,
    background: str | None = None,
    weights: RowWeights | None = None,
) -> tuple[Sample, list[Problem]]:
    """Read the rows as a likelihood takes them, and give warnings about them and their table.

    `background` names any column of the general population's hazard.
    """
    table, time, event, upper = found.table, found.time, found.event, found.upper
    if upper:  # R writes an open end as Inf.
        table = emptied(emptied(table, upper, _ENDLESS), time, ["-inf"])
        found = replace(found, table=table)
    times, entered = found.times(), found.entries()
    if upper is None:
        ends = np.where(found.events(), times, np.inf)
    else:
        ends = _interval_ends(table, upper, times, found.events() if event else None)
        times = np.where(np.isnan(times), entered, times)
        cause = "the interval ends before it starts"
        table.refuse(upper, ends < times, cause, f"Give a time no earlier than '{time}'.")
    if not np.isfinite(ends).any():
        place = Place(table.file, item=f"column '{event or upper}'")
        raise InputError.at(place, "no row has an event", "Check the column and its coding.")

    instant, warnings = ends * SAME_TIME <= entered, []
    empty = instant | ((times * SAME_TIME <= entered) & np.isinf(ends))
    if empty.any():
        lengths = np.where(np.isfinite(ends), ends, times) - entered
        moment, warning = zero_length_policy(table, lengths[~empty], np.flatnonzero(empty))
        times = np.where(empty, entered + moment * instant, times)
        ends, warnings = np.where(instant, times, ends), [warning]
    sample = Sample(entered, times, ends, design, None, weights)
    if barren := design.levels_without(sample.events):
        cause = f"there is no event where {listing(barren)}, so no hazard can be fitted there"
        remedy = "Merge it with another level, or leave that column out."
        raise InputError.at(Place(table.file), cause, remedy)
    if background:
        cause = "a background hazard needs exact event times"
        table.refuse(upper or time, sample.intervals, cause, "Leave out --upper or --background.")
        rates = table.numbers(background, NON_NEGATIVE, allow_missing=True)
        remedy = "Give the expected hazard at each event."
        table.refuse(background, np.isnan(rates) & sample.events, "a value is missing", remedy)
        sample = replace(sample, background=np.nan_to_num(rates))
        # The hazard at exit overstates that before it, but not by the factor of a wrong unit.
        if (
            np.nansum(sample.weight * rates * (times - entered))
            > 5 * sample.weight[sample.events].sum()
        ):
            cause = "this background hazard alone would give many more events than there are"
            place = Place(table.file, item=f"column '{background}'")
            warnings.append(Problem(place, cause, f"Give it in the unit of '{time}'."))
    return sample, [*warnings, *found.warnings()]


def read_weights(
    found: FollowUp, column: str | None = None, robust: bool | None = None
) -> tuple[FollowUp, RowWeights | None, list[Problem]]:
    """Keep the rows with a count or weight above 0, and give their weights and any warning.

    Unless `robust` says, whole numbers in `column` are counts, and anything else needs robust
    errors, as in R.
    """
    table = found.table
    if found.count:
        if column or robust:
            cause = "counts of patients leave nothing for --weights or --robust to say"
            raise InputError.at(Place(item="--count"), cause, "Give one or the other.")
        column, robust = found.count, False
    if column is None:
        return found, RowWeights(np.ones(len(table)), True) if robust else None, []
    values = found.counts() if found.count else table.weights(column)
    place = Place(table.file, item=f"column '{column}'")
    fractions, warnings = values % 1 > 0, []
    if robust is False:
        table.refuse(column, fractions, "a count is not a whole number", "Leave out --no-robust.")
    elif robust is None and not fractions.any() and values.max() > 1 and _WEIGHED.search(column):
        cause = "these weights are whole numbers, so each row is taken to be that many patients"
        remedy = "For matching or sampling weights give --robust, and for counts --no-robust."
        warnings.append(Problem(place, cause, remedy))
    weights = RowWeights(values, bool(robust or fractions.any()))
    return replace(found, table=table.select(values > 0)), weights[values > 0], warnings


def zero_length_policy(
    table: Table, lengths: Floats, rows: Iterable[int], what: str = "row"
) -> tuple[float, Problem]:
    """Give the length that an event at the moment of entry gets, and a warning about `rows`.

    It happened within the data's resolution, so it gets half the shortest of the other `lengths`.
    """
    lines = sorted(table.lines[row] for row in rows)
    if not len(lengths):
        cause = "no row has any time at risk"
        raise InputError.at(Place(table.file), cause, "Check the columns of times.")
    moment = float(lengths.min()) / 2
    cause = (
        f"{len(lines):,} {what}{' has' if len(lines) == 1 else 's have'} no length "
        f"(line {listing(lines)}). Any that ends in an event is given a length of {moment:.4g}, "
        "half the shortest in the data; any that is censored adds no time at risk"
    )
    return moment, Problem(Place(table.file), cause, "Correct the times if that is not right.")


def _interval_ends(
    table: Table, upper: str, times: Floats, happened: NDArray[np.bool_] | None
) -> Floats:
    """Read the time by which each row had the event, which is infinite if it is censored."""
    ends = table.numbers(upper, TIME, allow_missing=True)
    open_ended = np.isnan(ends)
    table.refuse(upper, open_ended & np.isnan(times), "the row has no time", "Give one.")
    if happened is None:
        return np.where(open_ended, np.inf, ends)
    cause = "the row is censored, yet its interval has an end"
    table.refuse(upper, ~happened & ~open_ended & (ends != times), cause, "Leave the end empty.")
    return np.where(happened, np.where(open_ended, times, ends), np.inf)
