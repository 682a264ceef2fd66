"""Partitioned survival for a cohort: the share in a state is the gap between two curves.

A patient sits at one height on all the curves, and leaves a state when its curve falls to that
height. A kind of patient is therefore a band of heights, over which its weight is spread evenly.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from microsim.engines.cohort.events import counts_from_entry
from microsim.engines.cohort.shares import CohortShares
from microsim.model.ir.arm import Arm
from microsim.model.ir.attributes import TimeToEvent
from microsim.model.ir.partition import Partition, end_of
from microsim.model.ir.scopes import PATIENT, REPLICATION, Scope
from microsim.model.ir.timings.floor import Floored
from microsim.numeric import SAME_TIME, Floats, Numeric


class CohortCurves:
    """The curves of a partitioned process at each boundary, for a cohort that is about to start.

    Making it notes in the cohort which curves each kind of patient has.
    """

    def __init__(self, arm: Arm, partition: Partition, cohort: CohortShares, times: Floats) -> None:
        layout, name = cohort.layout, partition.process
        self.number = [process.name for process in arm.processes].index(name)
        process, self._times = arm.processes[self.number], times
        self._state, self._group = process.state_variable, layout.group(name)
        self._band = layout.band(name)
        self._ends = [end_of(name, state).key for state in partition.curves]
        self._rank = np.array([[*partition.curves, s.name].index(s.name) for s in process.states])
        self.history_matters = history_matters(arm, partition)

        rows = [layout.rows[key] for key in sorted({*partition.reads, self._state})]
        _, first, group = np.unique(
            cohort.matrix[rows], axis=1, return_index=True, return_inverse=True
        )
        cohort.set(self._group, group.ravel())
        self.forget(cohort)
        groups = cohort.take(first)
        stated = [_survival(curve, groups, times) for curve in partition.curves.values()]
        capped = np.minimum.accumulate(stated[::-1])[::-1]
        edge = np.ones((1, *capped.shape[1:]))
        self._edges = np.concatenate([0 * edge, capped, edge])
        """By state, boundary and group, the height below which patients are in earlier states."""

    def forget(self, cohort: CohortShares, band: bool = True) -> None:
        """Clear the times of leaving, and with `band` the heights, so that equal kinds merge."""
        for key in self._ends:
            cohort.set(key, np.inf)
        if band:
            cohort.set(self._band[0], 0.0)
            cohort.set(self._band[1], 1.0)

    @np.errstate(all="ignore")
    def divided(self, cohort: CohortShares, begin: float | None, end: float) -> CohortShares:
        """The cohort split by the state that it reaches by `end`, with the times that move it.

        `begin` is None at the start, when a curve that is already below 1 takes patients at once.
        """
        group, rank = cohort[self._group], self._rank[cohort[self._state]]
        low, high = (cohort[key] for key in self._band)
        if begin is not None:
            before = self._edges[:, self._times.searchsorted(begin * SAME_TIME)]
            low = np.maximum(low, before[rank, group])
            high = np.minimum(high, before[rank + 1, group])
        edges = self._edges[:, self._times.searchsorted(end * SAME_TIME), group].clip(low, high)
        states = np.arange(len(edges) - 1)
        shares = np.where(
            high > low, np.diff(edges, axis=0) / (high - low), states[:, None] == rank
        )
        within = ((begin or 0.0) + end) / 2
        ends = {key: np.where(states > k, within, np.inf) for k, key in enumerate(self._ends)}
        bands = dict(zip(self._band, (edges[:-1], edges[1:]), strict=True))
        return cohort.split(ends | bands, list(shares))


def history_matters(arm: Arm, partition: Partition) -> bool:
    """Whether those in a state between two curves may differ by when they came to it.

    Those who came sooner also leave sooner, so their heights must then be kept apart.
    """
    process = next(p for p in arm.processes if p.name == partition.process)
    between = [state for state in process.states if state.name in list(partition.curves)[1:]]
    others = [state for p in arm.processes if p is not process for state in p.states]
    decisive = [
        *(value for state in others for value in state.on_entry.sets.values()),
        *(
            part
            for state in others
            for t in state.transitions
            for part in (t.timing, t.branching, *t.effects.sets.values())
        ),
    ]
    return bool(between) and (
        any(process.state_variable in part.reads for part in decisive)
        or any(process.entry_variable in state.reads for state in (*between, *others))
        or process.entry_variable in arm.outcomes_read
        or any(
            state.on_entry.sets or any(map(counts_from_entry, state.events)) for state in between
        )
    )


@np.errstate(all="ignore")
def _survival(curve: TimeToEvent, groups: CohortShares, times: Floats) -> Floats:
    """The curve at each time (rows) for each group (columns).

    A floor is compared with the hazard over each cycle as a whole, as a spreadsheet does.
    """
    wait, shape = curve.wait, (len(times) - 1, len(groups))

    def scope(repeats: int) -> Scope:
        start: dict[str, Numeric] = defaultdict(float)  # Every clock but age reads 0.
        names = (*curve.reads, PATIENT, REPLICATION)
        return start | {name: np.tile(groups[name], repeats) for name in names}

    if wait.is_fixed:
        due = wait.first(scope(1), np.zeros(len(groups)), np.ones(len(groups)))
        return np.asarray(1.0 * (due * SAME_TIME > times[:, None]) + np.zeros(len(groups)))
    cycles, begin, end = scope(shape[0]), *(np.repeat(t, shape[1]) for t in (times[:-1], times[1:]))
    if isinstance(wait, Floored):
        clock = ((time - wait.origin(cycles)) / wait.unit for time in (begin, end))
        least = wait.floor.checked_family(cycles).between(*clock)
        amount = np.maximum(wait.unfloored.used(cycles, begin, end), least)
    else:
        amount = wait.used(cycles, begin, end)
    amount = np.nan_to_num(amount + np.zeros(len(begin)), nan=np.inf)  # None are left by then.
    return np.exp(-np.vstack([np.zeros(shape[1]), amount.reshape(shape).cumsum(axis=0)]))
