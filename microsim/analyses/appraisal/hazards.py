"""The hazard of death over time in each strategy, beside the general population's."""

from __future__ import annotations

import numpy as np
import pandas as pd

from microsim.analyses.reference import reference
from microsim.engines.block import Block
from microsim.model import Model
from microsim.model.ir.arm import Arm
from microsim.model.ir.scopes import Some
from microsim.model.ir.timings.timing import Wait
from microsim.numeric import Floats

_PATIENTS = 200
_STATED_PERIODS, _SIMULATED_PERIODS = 60, 20
FEWEST_DEATHS = 30
"""A period's simulated hazard is shown only if it has at least this many deaths."""
FEWEST_ALIVE = 1e-3
"""A period's stated hazard is shown only if more than this share are alive at its end."""


def stated_survival(arm: Arm) -> Wait | None:
    """Return the hazard of overall survival, if a partitioned process is the only way to die."""
    mortal = [p.name for p in arm.processes if any(state.death for state in p.states)]
    found = [partition for partition in arm.partitions if [partition.process] == mortal]
    return list(found[0].curves.values())[-1].wait if found and not arm.user_processes else None


@np.errstate(all="ignore")
def hazards(
    model: Model, seed: int, survival: pd.DataFrame, patients: float, general: Model | None
) -> pd.DataFrame:
    """Return the mean yearly hazard of death, by strategy and period.

    It is -log(S(end) / S(start)) over the period's length in years. S is that of the whole cohort:
    the stated curve in a partitioned model, and otherwise the `survival` of the run's `patients`.
    `hazard_ratio` is over the reference strategy's hazard, and `general` is that of the model of
    the general population, if one is given.
    """
    grid, exact = np.unique(survival["time"]), all(map(stated_survival, model.arms))
    even = np.linspace(0, len(grid) - 1, 1 + (_STATED_PERIODS if exact else _SIMULATED_PERIODS))
    picked = np.unique(even.round().astype(int))
    times, tables = grid[picked], {}
    years = np.diff(times) / model.common.per_year
    usual = np.full(len(years), np.nan)
    if general and (wait := general.arms[0].transitions[0].timing.wait):
        usual = -np.diff(np.log(_mean_survival(general.arms[0], wait, seed, times))) / years
    for arm in model.arms:
        if exact and (stated := stated_survival(arm)):
            alive = _mean_survival(arm, stated, seed, times)
            known = alive[1:] > FEWEST_ALIVE
        else:
            alive = survival.loc[survival["strategy"] == arm.name, "survival"].to_numpy()[picked]
            known = (alive[1:] > 0) & (-np.diff(alive) * patients >= FEWEST_DEATHS)
        hazard = np.where(known, -np.diff(np.log(alive)) / years, np.nan)
        periods = {"strategy": arm.name, "start": times[:-1], "end": times[1:]}
        tables[arm.name] = pd.DataFrame(periods | {"hazard": hazard})
    first = tables[reference(model)]["hazard"].where(lambda hazard: hazard > 0)
    return pd.concat(
        [t.assign(hazard_ratio=t["hazard"] / first, general=usual) for t in tables.values()],
        ignore_index=True,
    )


def _mean_survival(arm: Arm, wait: Wait, seed: int, times: Floats) -> Floats:
    """Return survival at these times under a hazard that runs from the start.

    It is the mean over 200 of the arm's patients, as they are at the start.
    """
    patients = Block(seed, _PATIENTS, 1, range(_PATIENTS), stratified=True).draw(arm)
    scope = Some(patients.values, np.tile(np.arange(_PATIENTS), len(times) - 1))
    used = wait.used(scope, times[:-1].repeat(_PATIENTS), times[1:].repeat(_PATIENTS))
    return np.append(1.0, np.exp(-used.reshape(-1, _PATIENTS).cumsum(axis=0)).mean(axis=1))
