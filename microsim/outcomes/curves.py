"""Count patients over time. A count at time t includes the events at t."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from microsim.engines.history import History
from microsim.model.ir.arm import Arm
from microsim.numeric import SAME_TIME, Floats, Indices


@dataclass(frozen=True)
class TimeGrid:
    """Evenly spaced times from 0 that include every whole year, and then the horizon."""

    times: Floats
    step: float

    def index(self, time: Floats) -> Indices:
        """The first grid time that is not before each `time`."""
        steps = time * (SAME_TIME / self.step)
        return np.ceil(steps, out=steps).astype(np.intp)


def time_grid(arm: Arm) -> TimeGrid:
    """The times at which curves are given: monthly, finer under 4 years, and yearly over 200."""
    if not (years := arm.horizon / arm.per_year):
        return TimeGrid(np.zeros(1), 1.0)
    in_a_year = 1 if years > 200 else 12 * 2 ** max(0, math.ceil(math.log2(4 / years)))
    before_horizon = np.arange(math.ceil(years * in_a_year * SAME_TIME))
    times = np.append(before_horizon * arm.per_year / in_a_year, arm.horizon)
    return TimeGrid(times, arm.per_year / in_a_year)


def count_occupancy(
    arm: Arm, history: History, grid: TimeGrid, group: Indices | None = None
) -> tuple[list[Indices], Indices]:
    """Count the patients in each state at each grid time, and how often each branch was taken.

    Each process has a row for each state, and a last row for those who died in another process.
    Given each patient's `group`, in rising order, every count has the group as its second axis.
    """
    branches, times, count = arm.branches, len(grid.times), len(history.patients)
    shape = (times,) if group is None else (int(group[-1]) + 1, times)
    points = math.prod(shape)

    def point_of(rows: Indices | slice) -> Indices:
        point = grid.index(history.time[rows])
        return point if group is None else point + (group * times).take(history.patient[rows])

    cells = history.branch[count:] * points
    cells += point_of(slice(count, None))
    taken = np.bincount(cells, minlength=len(branches) * points)
    taken = taken.reshape(len(branches), points)
    fatal = [np.array([state.death for state in process.states]) for process in arm.processes]
    if len(arm.processes) > 1:
        kills = np.array(
            [
                False,
                *(
                    fatal[p][t]
                    for p, t in zip(branches.process[1:], branches.target[1:], strict=True)
                ),
            ]
        )
        deaths = np.append(
            np.flatnonzero(history.patients.dead), np.flatnonzero(kills[history.branch])
        )

    occupancy = []
    for number, process in enumerate(arm.processes):
        states = history.values[process.state_variable]
        change = np.zeros((len(process.states) + 1, points), dtype=np.intp)
        starts = change[:, ::times]
        first = states[:count] if group is None else states[:count] * shape[0] + group
        starts[:] = np.bincount(first, minlength=starts.size).reshape(starts.shape)
        for branch in np.flatnonzero(branches.process == number):
            change[branches.target[branch]] += taken[branch]
            change[branches.source[branch]] -= taken[branch]
        if len(arm.processes) > 1:
            rows = deaths[~fatal[number][states[deaths]]]
            lost = np.bincount(states[rows] * points + point_of(rows), minlength=change.size)
            change -= lost.reshape(change.shape)
            change[-1] += lost.reshape(change.shape).sum(axis=0)
        occupancy.append(change.reshape(-1, *shape).cumsum(axis=-1))
    return occupancy, taken.reshape(-1, *shape).sum(axis=-1)
