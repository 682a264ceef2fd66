"""What a run may ask of an engine, and the three that there are."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from microsim.engines.block import Block
from microsim.engines.cohort.shares import starting_cohort
from microsim.engines.cohort.solver import Solution, draws_at_once, solve
from microsim.engines.follow_on import followed_on
from microsim.engines.history import History
from microsim.engines.look_ahead import as_far_as_reached
from microsim.engines.patients import Patients
from microsim.engines.simpy.simulate import simulate
from microsim.engines.vector import simulate as vector
from microsim.errors import InputError, Place
from microsim.model.ir.arm import Arm
from microsim.model.ir.scopes import DEATH

_PILOT_PATIENTS = 32
_ROWS_IN_A_BLOCK = 1_000_000
_CELLS_IN_A_BLOCK = 4_000_000


class Engine(Protocol):
    name: str
    exact: bool
    """Whether it gives expected values: no patients, and no Monte Carlo error."""
    in_arrays: bool
    """Whether it moves a whole block at once, so that many patients cost little."""

    def check(self, arm: Arm) -> None:
        """Raise `InputError`, with the reason, if it cannot run this arm."""

    def block_size(self, arm: Arm, whole: Block) -> int:
        """How many positions of the `whole` run it should take at once."""

    def run(self, arm: Arm, block: Block) -> History | Solution:
        """What happens to the block's patients."""


@dataclass
class PatientEngine:
    """An engine that simulates each patient, and gives their histories."""

    name: str
    simulate: Callable[[Arm, Patients], History]
    largest_block: int
    in_arrays: bool
    exact: bool = False

    def check(self, arm: Arm) -> None:
        if self.in_arrays:
            _need_independence(self, arm)

    def block_size(self, arm: Arm, whole: Block) -> int:
        """A few patients show how long histories are, and stop an endless loop while it is cheap.

        Patients who interact cannot be parted, so their block is a replication.
        """
        if arm.interacts:
            return whole.patients
        SIMPY.run(arm, replace(whole, positions=range(1)))
        pilot = replace(whole, positions=whole.positions[:_PILOT_PATIENTS])
        history = (VECTOR if arm.cycle else SIMPY).run(arm, pilot)
        rows = len(history.time) / len(history.patients)
        columns = max(
            len(arm.branches) // 2 if arm.revisited else 0,
            *(len(p.states) * (1 + max(len(s.costs) for s in p.states)) for p in arm.processes),
        )
        size = min(self.largest_block, _ROWS_IN_A_BLOCK / rows, _CELLS_IN_A_BLOCK / columns)
        return max(1, int(size))

    def run(self, arm: Arm, block: Block) -> History:
        simulate = partial(as_far_as_reached, self.simulate)
        if DEATH in arm.reads:
            return followed_on(simulate, arm, block.draw(arm))
        return simulate(arm, block.draw(arm))


class CohortEngine:
    """The engine that gives exact expected values. A position in its blocks is a parameter draw."""

    name, exact, in_arrays = "cohort", True, True

    def check(self, arm: Arm) -> None:
        _need_independence(self, arm)
        starting_cohort(arm, range(1))

    def block_size(self, arm: Arm, whole: Block) -> int:
        return draws_at_once(arm)

    def run(self, arm: Arm, block: Block) -> Solution:
        return Solution(block.positions, solve(arm, block.positions))


SIMPY = PatientEngine("simpy", simulate, largest_block=1_000, in_arrays=False)
VECTOR = PatientEngine("vector", vector.simulate, largest_block=200_000, in_arrays=True)
COHORT = CohortEngine()
ENGINES: dict[str, Engine] = {SIMPY.name: SIMPY, VECTOR.name: VECTOR, COHORT.name: COHORT}


def supports(engine: Engine, *arms: Arm) -> bool:
    """Whether the engine can run all these arms."""
    try:
        for arm in arms:
            engine.check(arm)
    except InputError:
        return False
    return True


def _need_independence(engine: Engine, arm: Arm) -> None:
    if arm.interacts:
        how = "arrive over calendar time" if arm.arrivals else "run Python processes"
        how = "share resources" if arm.resources else how
        cause = f"the {engine.name} engine needs independent patients, and these {how}"
        raise InputError.at(Place(item="engine"), cause, "Use the simpy engine.")
