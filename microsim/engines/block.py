"""Which patients a block holds, and their identities."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from microsim.engines.calendar import arrival_times
from microsim.engines.patients import Columns, Patients, draw_patients
from microsim.engines.randomness.streams import Keys, patient_keys, sobol_keys
from microsim.model.ir.arm import Arm
from microsim.model.ir.scopes import ARRIVAL, DRAW, PATIENT, REPLICATION
from microsim.numeric import Indices


@dataclass(frozen=True)
class Block:
    """Some `positions` in a run, whose patients are numbered on through replications and draws."""

    seed: int
    patients: int
    """The number of patients in a replication."""
    replications: int
    """The number of replications in a parameter draw."""
    positions: range
    stratified: bool = False
    """Whether a replication's patients take Sobol points, and so are not independent."""

    def draw(self, arm: Arm) -> Patients:
        """Its patients at time 0. In an open population, those who arrive in its replication."""
        replications, numbers, keys = _identities(self)
        given: Columns = {DRAW: replications // self.replications} if arm.drawn else {}
        if arm.arrivals:
            replication = int(replications[0])
            scope = {DRAW: replication // self.replications, PATIENT: -1, REPLICATION: replication}
            times = arrival_times(arm, scope, self.seed, replication)
            # One who never comes keeps an empty replication from being a special case.
            times = times if times.size else np.array([np.inf])
            numbers, replications = np.arange(len(times)), np.full(len(times), replication)
            given = {DRAW: replications // self.replications, ARRIVAL: times}
            keys = patient_keys(self.seed, replications, numbers)
        return draw_patients(arm, self.seed, replications, numbers, given, keys)


@lru_cache(maxsize=1)
def _identities(block: Block) -> tuple[Indices, Indices, Keys]:
    """Each patient's replication, number and key, which the strategies share."""
    positions = np.arange(block.positions.start, block.positions.stop, block.positions.step)
    replications = positions // block.patients
    numbers = positions - replications * block.patients
    keys = (sobol_keys if block.stratified else patient_keys)(block.seed, replications, numbers)
    for shared in (replications, numbers, keys):
        shared.flags.writeable = False
    return replications, numbers, keys
