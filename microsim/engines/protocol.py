"""What a run may ask of an engine, and the four that there are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from typing import Protocol

from microsim.engines.block import Block
from microsim.engines.cohort.solver import Solution, draws_at_once, solve
from microsim.engines.cohort.start import starting_cohort
from microsim.engines.follow_on import followed_on
from microsim.engines.history import HISTORY, History, Simulate, Wanted, Worth
from microsim.engines.look_ahead import as_far_as_reached
from microsim.engines.simpy.simulate import simulate
from microsim.engines.vector import simulate as vector
from microsim.errors import InputError, Place
from microsim.model.ir.arm import Arm
from microsim.model.ir.call import Call
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.scopes import DEATH
from microsim.model.ir.timings.curve import Curve
from microsim.model.ir.traversal import walk

_PILOT_PATIENTS = 32
_ROWS_IN_A_BLOCK = 1_000_000
_CELLS_IN_A_BLOCK = 4_000_000
_COMPILED_BLOCK = 50_000


class Engine(Protocol):
    """A way of running one strategy, a block of patients or parameter draws at a time."""

    name: str
    exact: bool
    """Whether it gives expected values: no patients, and no Monte Carlo error."""
    is_quick: bool
    """Whether many patients cost it little."""

    def check(self, arm: Arm) -> None:
        """Raise `InputError`, with the reason, if it cannot run this arm."""

    def block_size(self, arm: Arm, whole: Block) -> int:
        """How many positions of the `whole` run it should take at once."""

    def run(self, arm: Arm, block: Block, wanted: Wanted = HISTORY) -> History | Worth | Solution:
        """What happens to the block's patients. It is their `Worth` only if no rows are wanted."""


@dataclass
class PatientEngine:
    """An engine that simulates each patient, and gives their histories."""

    name: str
    simulate: Simulate
    largest_block: int
    is_quick: bool
    exact: bool = False

    def check(self, arm: Arm) -> None:
        if self.is_quick:
            _need_independence(self, arm)

    def block_size(self, arm: Arm, whole: Block) -> int:
        """How many patients fit in a block, judged by the length of a few patients' histories.

        Those few also stop an endless loop while it is cheap. Patients who interact cannot be
        parted, so their block is a replication.
        """
        if arm.interacts:
            return whole.patients
        SIMPY.run(arm, replace(whole, positions=range(1)))
        pilot = replace(whole, positions=whole.positions[:_PILOT_PATIENTS])
        history = SIMPY.run(arm, pilot)
        rows = len(history.time) / len(history.patients)
        columns = max(
            len(arm.branches) // 2 if arm.revisited else 0,
            *(len(p.states) * (1 + max(len(s.costs) for s in p.states)) for p in arm.processes),
        )
        size = min(self.largest_block, _ROWS_IN_A_BLOCK / rows, _CELLS_IN_A_BLOCK / columns)
        return max(1, int(size))

    def run(self, arm: Arm, block: Block, wanted: Wanted = HISTORY) -> History:
        simulate = partial(as_far_as_reached, self.simulate)
        if DEATH in arm.reads:
            return followed_on(simulate, arm, block.draw(arm))
        return simulate(arm, block.draw(arm))


class CompiledEngine:
    """The engine that follows and values each patient in machine code.

    A block in which it meets an invalid value goes to the vector engine. That words the error, or
    finds that no patient reaches the value.
    """

    name, exact, is_quick = "compiled", False, True

    def check(self, arm: Arm) -> None:
        _need_independence(self, arm)
        place = Place(item="engine")
        for what in _python_in(arm):
            cause = f"the compiled engine cannot run Python, and {what}"
            raise InputError.at(place, cause, "Use the simpy or vector engine.")
        if find_spec("numba") is None:
            cause = "the compiled engine needs numba, which is not installed"
            raise InputError.at(place, cause, "Install it with pip, or use the vector engine.")

    def block_size(self, arm: Arm, whole: Block) -> int:
        return min(VECTOR.block_size(arm, whole), _COMPILED_BLOCK)

    def run(self, arm: Arm, block: Block, wanted: Wanted = HISTORY) -> History | Worth:
        from microsim.engines.compiled.simulate import UnfinishedError, simulate

        try:
            return simulate(arm, block.draw(arm), wanted)
        except UnfinishedError:
            return VECTOR.run(arm, block)

    def seconds_to_start(self, arms: Sequence[Arm]) -> float:
        """About how long it will take to compile or load all that these arms need."""
        from microsim.engines.compiled.simulate import seconds_to_start

        return seconds_to_start(arms)


class CohortEngine:
    """The engine that gives exact expected values. A position in its blocks is a parameter draw."""

    name, exact, is_quick = "cohort", True, True

    def check(self, arm: Arm) -> None:
        _need_independence(self, arm)
        starting_cohort(arm, range(1))

    def block_size(self, arm: Arm, whole: Block) -> int:
        return draws_at_once(arm)

    def run(self, arm: Arm, block: Block, wanted: Wanted = HISTORY) -> Solution:
        return Solution(block.positions, solve(arm, block.positions))


SIMPY = PatientEngine("simpy", simulate, largest_block=1_000, is_quick=False)
VECTOR = PatientEngine("vector", vector.simulate, largest_block=200_000, is_quick=True)
COMPILED, COHORT = CompiledEngine(), CohortEngine()
_ALL: tuple[Engine, ...] = SIMPY, VECTOR, COMPILED, COHORT
ENGINES = {engine.name: engine for engine in _ALL}


def supports(engine: Engine, *arms: Arm) -> bool:
    """Whether the engine can run all these arms."""
    try:
        for arm in arms:
            engine.check(arm)
    except InputError:
        return False
    return True


def curves_of(arm: Arm) -> Iterator[Curve]:
    """The hazards of its transitions and events."""
    return (curve for each in arm.transitions for curve in walk(each.timing, Curve, Quantity))


def _python_in(arm: Arm) -> Iterator[str]:
    """Each part of the arm that only Python can run, in words."""
    for curve in (curve for curve in curves_of(arm) if not curve.is_built_in):
        what = "a SciPy distribution" if curve.takes_arrays else "your own class"
        yield f"{curve.place.item} is {what}"
    if next(walk(arm, Call), None):
        calling = (value for value in walk(arm, Quantity) if next(walk(value, Call), None))
        yield f"{next((value.place.item for value in calling), 'a value')} calls a function"


def _need_independence(engine: Engine, arm: Arm) -> None:
    if arm.interacts:
        how = "arrive over calendar time" if arm.arrivals else "run Python processes"
        how = "share resources" if arm.resources else how
        cause = f"the {engine.name} engine needs independent patients, and these {how}"
        raise InputError.at(Place(item="engine"), cause, "Use the simpy engine.")
