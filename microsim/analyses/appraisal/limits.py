"""Where a stated curve is overruled: by a later curve that it crosses, or by its floor."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from microsim.engines.block import Block
from microsim.engines.patients import Columns
from microsim.engines.protocol import VECTOR, supports
from microsim.engines.randomness.streams import uniforms
from microsim.model import Model
from microsim.model.ir.arm import Arm
from microsim.model.ir.partition import end_of
from microsim.model.ir.scopes import Some
from microsim.model.ir.timings.floor import Floored
from microsim.model.ir.timings.timing import Timing
from microsim.numeric import Floats, Indices
from microsim.runs.plan import Plan

PATIENTS = 2000
"""The number of patients in each strategy from whom the periods are estimated."""
_MOMENTS = 500
_AT_ONCE = 250
_CHANCE_GAP = 0.05
"""A gap between two patients' capped spans ends a period only if it is longer than this share of
the horizon."""
_COLUMNS = ["strategy", "process", "state", "limit", "start", "end", "patients"]
Period = tuple[float, float, float]
"""A period's start and end, and the share of patients who are affected in it."""


def has_limits(model: Model) -> bool:
    """Return whether the model has a curve that could be overruled: a partition, or a floor."""
    arm = model.arms[0]
    return bool(arm.partitions) or any(
        _floor_of(transition.timing) for transition in arm.transitions
    )


@np.errstate(all="ignore")
def curve_limits(model: Model, plan: Plan) -> pd.DataFrame:
    """Return a row for each period in which a curve is `capped`, or its `floor` binds.

    `patients` is the share of all patients who are affected at some time in the period.
    """
    rows = []
    for arm in model.arms:
        for found in (*_in_partitions(arm, plan.seed), *_in_transitions(arm, plan)):
            rows.append((arm.name, *found))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _floor_of(timing: Timing) -> Floored | None:
    return timing.wait if isinstance(timing.wait, Floored) else None


def _in_partitions(arm: Arm, seed: int) -> Iterator[tuple[Any, ...]]:
    """Yield the process, state, kind and `Period` of each limit on a partition's curves."""
    for partition in arm.partitions:
        patients = Block(seed, PATIENTS, 1, range(PATIENTS)).draw(arm)
        scope, everyone = patients.values, np.arange(len(patients))
        stated = partition.uncapped(scope, uniforms(patients.keys, partition.stream))
        for (state, curve), own in zip(partition.curves.items(), stated, strict=True):
            end = np.minimum(scope[end_of(partition.process, state).key], arm.horizon)
            own = np.minimum(own, arm.horizon)
            for period in _capped(end, own, arm.horizon):
                yield partition.process, state, "capped", *period
            if isinstance(curve.wait, Floored):
                stays = everyone, np.zeros(len(end)), end
                for period in _binding(curve.wait, scope, *stays, len(end), arm.horizon):
                    yield partition.process, state, "floor", *period


def _capped(ends: Floats, stated: Floats, horizon: float) -> Iterator[Period]:
    """Yield the periods in which patients leave a state before its own curve would have them.

    `ends` holds the time at which each patient leaves, and `stated` the time that the curve gives.
    """
    cut = np.flatnonzero(ends < stated * (1 - 1e-9))
    cut = cut[np.argsort(ends[cut])]
    gaps = ends[cut][1:] - np.maximum.accumulate(stated[cut])[:-1]
    for some in np.split(cut, 1 + np.flatnonzero(gaps > _CHANCE_GAP * horizon)):
        if some.size:
            yield ends[some].min(), stated[some].max(), len(some) / len(ends)


def _in_transitions(arm: Arm, plan: Plan) -> Iterator[tuple[Any, ...]]:
    """Yield the process, state, kind of limit and `Period` of each floor under a transition."""
    floors = [
        (transition, wait)
        for transition in arm.transitions
        if (wait := _floor_of(transition.timing))
    ]
    if not floors:
        return
    if supports(VECTOR, arm):
        history = VECTOR.run(arm, Block(plan.seed, PATIENTS, 1, range(PATIENTS)))
    else:  # Patients who interact come a replication at a time.
        history = plan.simulate(arm, range(plan.patients))
    for transition, wait in floors:
        process = arm.processes[transition.process]
        end = np.minimum(history.end, arm.horizon)
        rows = np.flatnonzero(
            (history.values[process.state_variable] == transition.source) & (history.time < end)
        )
        who = history.patient[rows]
        scope = {name: column[who] for name, column in history.patients.values.items()}
        scope |= {name: column[rows] for name, column in history.values.items()}
        stays = who, history.time[rows], end[rows]
        for period in _binding(wait, scope, *stays, len(history.patients), arm.horizon):
            yield process.name, process.states[transition.source].name, "floor", *period


def _binding(
    wait: Floored,
    scope: Columns,
    who: Indices,
    start: Floats,
    end: Floats,
    count: int,
    horizon: float,
) -> Iterator[Period]:
    """Yield the periods in which the floor is above the hazard in any of these stays.

    Each stay is that of patient `who` from `start` to `end`, among `count` patients in all. The
    periods' ends are found to 1/500 of the horizon.
    """
    step = horizon / _MOMENTS
    changes = np.zeros((count, _MOMENTS + 1), np.int32)
    for first in range(0, len(who), _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        cells = wait.cells(Some(scope, some), [start[some], end[some]])
        binds = cells.floor > cells.own * (1 + 1e-9)
        patient = who[some][binds.nonzero()[1]]
        for edge, change in ((cells.start, 1), (cells.end, -1)):
            np.add.at(changes, (patient, np.rint(edge[binds] / step).astype(np.intp)), change)
    bound = changes.cumsum(axis=1) > 0
    edges = np.flatnonzero(np.diff(bound.any(axis=0), prepend=False))
    for a, b in zip(edges[::2], edges[1::2], strict=True):
        yield a * step, b * step, bound[:, a:b].any(axis=1).mean()
