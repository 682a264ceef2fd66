"""Which patients a block holds, and their identities."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from microsim.engines.calendar import arrival_times
from microsim.engines.patients import Columns, Identities, Patients, draw_patients
from microsim.engines.randomness.streams import patient_keys, sobol_keys
from microsim.model.ir.arm import Arm
from microsim.model.ir.scopes import ARRIVAL, DRAW, PATIENT, REPLICATION


@dataclass(frozen=True)
class Block:
    """A range of `positions` in a run.

    Position (d x replications + r) x patients + p is patient p of replication r in parameter draw
    d.
    """

    seed: int
    patients: int
    """The number of patients in a replication."""
    replications: int
    """The number of replications in a parameter draw."""
    positions: range
    stratified: bool = False
    """Whether a replication's patients take Sobol points, and so are not independent."""
    same_patients: bool = False
    """Whether each parameter draw repeats the random numbers of the first. Patients who interact
    never do."""

    def draw(self, arm: Arm) -> Patients:
        """Its patients at time 0. In an open population, those who arrive in its replication."""
        who, given = _identities(self), Columns()
        if arm.arrivals:
            replication = int(who.replications[0])
            scope = {DRAW: replication // self.replications, PATIENT: -1, REPLICATION: replication}
            times = arrival_times(arm, scope, self.seed, replication)
            # One who never comes keeps an empty replication from being a special case.
            given[ARRIVAL] = times = times if times.size else np.array([np.inf])
            numbers, replications = np.arange(len(times)), np.full(len(times), replication)
            who = Identities(replications, numbers, patient_keys(self.seed, replications, numbers))
        if arm.drawn or arm.arrivals:
            given[DRAW] = who.replications // self.replications
        return draw_patients(arm, self.seed, who, given)


@lru_cache(maxsize=1)
def _identities(block: Block) -> Identities:
    positions = np.arange(block.positions.start, block.positions.stop, block.positions.step)
    replications = positions // block.patients
    numbers = positions - replications * block.patients
    keyed = replications % block.replications if block.same_patients else replications
    keys = (sobol_keys if block.stratified else patient_keys)(block.seed, keyed, numbers)
    return Identities(replications, numbers, keys)
