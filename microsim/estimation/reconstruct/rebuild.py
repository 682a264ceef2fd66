"""Read, clean and invert a curve, and say how well the result agrees with what was given."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from microsim.errors import InputError, Place, Problem
from microsim.estimation.reconstruct.clean import clean
from microsim.estimation.reconstruct.curve_file import Points, read_points
from microsim.estimation.reconstruct.guyot import guyot
from microsim.estimation.reconstruct.risk_file import MAX_PATIENTS, read_at_risk
from microsim.numeric import Floats
from microsim.tables import Table
from microsim.tables.doubts import as_warnings


@dataclass(frozen=True, eq=False)
class Rebuilt:
    """Patients whose Kaplan-Meier curve is the digitised one. They are not the real patients."""

    time: Floats
    """Each patient's time, in rising order and in the curve's unit."""
    event: NDArray[np.bool_]
    """Whether each patient's time is that of an event."""
    changes: tuple[str, ...]
    """What was done to the input, a sentence each."""
    points: Points
    """The digitised points, as they were read."""
    cleaned: tuple[Floats, Floats]
    """The times and the survival of the points after cleaning."""
    published_at_risk: tuple[Floats, NDArray[np.intp]]
    """The times and the counts of the published numbers at risk."""
    total_events: int | None
    """The published number of events, if it was given."""
    tables: tuple[Table, ...]
    """The input tables."""
    unsettled: tuple[tuple[float, int], ...] = ()
    """The intervals in which another number of events would fit the curve as well. Each is given
    by its start time, and by how many fewer events that would be."""

    def survival_at(self, times: Floats) -> Floats:
        """Give the rebuilt patients' Kaplan-Meier estimate at each of `times`."""
        when, deaths = np.unique(self.time[self.event], return_counts=True)
        levels = np.cumprod(1 - deaths / (len(self.time) - self.time.searchsorted(when)))
        return np.append(1.0, levels)[when.searchsorted(times, side="right")]

    @cached_property
    def median(self) -> float:
        """The first time at which survival is 50% or less. NaN if there is none."""
        reached = self.time[self.survival_at(self.time) <= 0.5 + 1e-9]
        return float(reached[0]) if reached.size else np.nan

    @cached_property
    def curve(self) -> pd.DataFrame:
        """One row for each cleaned point: time, digitised, rebuilt and residual.

        Survival is a proportion, and the residual is rebuilt minus digitised survival.
        """
        time, digitised = self.cleaned
        rebuilt = self.survival_at(time)
        return pd.DataFrame(
            {
                "time": time,
                "digitised": digitised,
                "rebuilt": rebuilt,
                "residual": rebuilt - digitised,
            }
        )

    @cached_property
    def at_risk(self) -> pd.DataFrame:
        """The numbers at risk at each published time: time, published and rebuilt."""
        time, published = self.published_at_risk
        rebuilt = len(self.time) - self.time.searchsorted(time)
        return pd.DataFrame({"time": time, "published": published, "rebuilt": rebuilt})

    @cached_property
    def warnings(self) -> tuple[Problem, ...]:
        """Where the curve and the counts disagree, or leave the number of events in doubt."""
        own = as_warnings(self.points.file, self._doubts())
        return (*(warning for table in self.tables for warning in table.warnings), *own)

    def _doubts(self) -> list[tuple[str, str]]:
        """Give the cause and the remedy of each of the reconstruction's own warnings."""
        doubts, events, end = [], int(self.event.sum()), self.cleaned[0][-1]
        same = "Check that the curve and the counts are of the same arm, in the same time unit."
        if len(self.at_risk) == 1 and self.total_events is None:
            cause = "with no numbers at risk, censoring is unknown and events may be overstated"
            doubts.append((cause, "Give the risk table or the total events if they are published."))
        elif abs(fewer := sum(count for _, count in self.unsettled)) > max(0.05 * events, 1):
            cause = (
                f"the curve does not settle the events after time {self.unsettled[0][0]:g}: "
                f"{events - fewer} in all would fit it as well as {events}"
            )
            doubts.append((cause, "Give --total-events if it is published."))
        if self.total_events is not None and abs(events - self.total_events) > 0.01 * events:
            cause = f"the nearest that the curve allows is {events} events, not {self.total_events}"
            doubts.append((cause, same))
        within = self.at_risk[self.at_risk["time"] <= end]
        gaps = (within["published"] - within["rebuilt"]).abs()
        if (gaps > np.maximum(2, 0.02 * within["published"])).any():
            time, published, rebuilt = within.loc[gaps.idxmax()]
            cause = f"{rebuilt:.0f} rebuilt patients are at risk at {time:g}, not {published:.0f}"
            doubts.append((cause, same))
        if len(self.at_risk) > 1 and (last := self.at_risk["time"].iloc[-1]) < end / 3:
            doubts.append((f"the risk table ends at {last:g} but the curve at {end:.4g}", same))
        beyond = self.at_risk[(self.at_risk["time"] > end * 1.02) & (self.at_risk["published"] > 0)]
        if len(beyond):
            cause = f"the curve ends at {end:.4g} but some are at risk at {beyond['time'].max():g}"
            doubts.append((cause, "Digitise it to its end, or they are censored where it stops."))
        time, residual = self.curve.loc[self.curve["residual"].abs().idxmax(), ["time", "residual"]]
        if abs(residual) > 0.03:
            cause = (
                f"the rebuilt curve misses the digitised one by {100 * abs(residual):.1f} "
                f"percentage points at time {time:.4g}"
            )
            doubts.append((cause, same))
        drops = np.count_nonzero(np.diff(self.cleaned[1]))
        if 0 < drops < min(20, events / 4):
            cause = (
                f"the curve has only {drops} drops for {events} events, so if steps were skipped "
                "the events are placed too late"
            )
            doubts.append((cause, "Click the foot of every step of the curve."))
        if self.points.survival.max() < 0.9:
            cause = f"the highest point is at {self.points.survival.max():.0%}"
            doubts.append((cause, "Digitise the curve from its start, and check the axes."))
        return doubts


def reconstruct_tables(
    curve: Table,
    at_risk: Table | None = None,
    n: int | None = None,
    total_events: int | None = None,
    *,
    arm: str | None = None,
    time: str | None = None,
    survival: str | None = None,
    incidence: bool = False,
) -> Rebuilt:
    """Rebuild one arm from tables read with `CURVE_COLUMNS` and `RISK_COLUMNS`.

    `time` and `survival` name the curve's columns, and `arm` picks among several in either table.
    """
    changes: list[str] = []
    n = None if n is None else _count("n", n, 1, MAX_PATIENTS)
    points = read_points(curve, time, survival, arm, changes, incidence)
    cleaned = clean(points, changes)
    end = cleaned[0][-1]
    if at_risk is not None:
        risk = read_at_risk(at_risk, arm, n, curve.file, changes)
        if np.sum(risk[0] <= end) == 1 and np.count_nonzero(risk[1]) > 2:
            cause = f"the curve ends at {end:.4g}, before the second row's time, {risk[0][1]:g}"
            raise InputError.at(Place(at_risk.file), cause, "Give both in the same time unit.")
        if np.any((risk[0] > end) & (risk[1] > 0)):
            changes.append(f"Ended follow-up with the curve, at {end:.4g}, before the risk table.")
    elif n is not None:
        risk = np.zeros(1), np.array([n])
    else:
        remedy = "Give the risk table with --at-risk, or the size of the arm with --n."
        raise InputError.at(Place(curve.file), "the number of patients is unknown", remedy)
    if total_events is not None:
        total_events = _count("total events", total_events, 0, int(risk[1][0]))
    times, events, unsettled = guyot(*cleaned, *risk, total_events)
    tables = (curve,) if at_risk is None else (curve, at_risk)
    return Rebuilt(
        times, events, tuple(changes), points, cleaned, risk, total_events, tables, tuple(unsettled)
    )


def _count(name: str, value: float, least: int, most: int) -> int:
    """Give `value` as an integer, and refuse one that is not whole and from `least` to `most`."""
    if not least <= value <= most or value % 1:
        cause = f"{value} is not a whole number from {least} to {most:,}"
        raise InputError.at(Place(item=name), cause, "Give the count for this arm.")
    return int(value)
