"""Choose the engine that `auto` stands for, and check it against SimPy.

The patient engines give the same histories, so the choice changes only a result's last digits.
"""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from microsim.engines.block import Block
from microsim.engines.history import TOTALS_ALONE, History, Wanted, first_difference
from microsim.engines.protocol import (
    COHORT,
    COMPILED,
    ENGINES,
    SIMPY,
    VECTOR,
    Engine,
    curves_of,
    supports,
)
from microsim.errors import CheckFailed, InputError, Place, suggest
from microsim.model import Model
from microsim.model.ir.arm import Arm
from microsim.model.ir.quantities import PatientError
from microsim.model.ir.scopes import DEATH
from microsim.numeric import Floats
from microsim.outcomes.service import reported
from microsim.outcomes.stated import outcome_values
from microsim.outcomes.valuation import Valuation

AUTO = "auto"
SIMPY_SECONDS = 3.0
"""A run stays on SimPy if it is expected to take no longer than this there."""
_TRIAL_SECONDS, _REPLAY_SECONDS = 0.1, 0.7
_TICK = 1 / 64
"""Windows counts CPU time in these steps, so a trial may take this much more than it shows."""
_FEWEST_REPLAYED, _MOST_REPLAYED = 5, 200
_REPAID = 3
"""Compiling is worth a try if the vector engine would take so many times as long as that does."""


def engines_for(model: Model, name: str | None, prefer_exact: bool = False) -> tuple[Engine, ...]:
    """The engine of this name, or those among which `auto` chooses. Of several, SimPy is first.

    `auto` takes the cohort engine only for a plain Markov model that it can solve, and then only if
    the caller would `prefer_exact` or the model is a decision tree.
    """
    if name not in (None, AUTO):
        if name not in ENGINES:
            remedy = suggest(str(name), [AUTO, *ENGINES])
            raise InputError.at(Place(item="engine"), f"unknown engine '{name}'", remedy)
        for arm in model.arms:
            ENGINES[name].check(arm)
        return (ENGINES[name],)
    is_markov = model.common.cycle and all(map(_moves_only, model.arms))
    if (prefer_exact or not model.horizon) and is_markov and supports(COHORT, *model.arms):
        return (COHORT,)
    if not all(curve.takes_arrays for arm in model.arms for curve in curves_of(arm)):
        return (SIMPY,)
    quick: tuple[Engine, ...] = VECTOR, COMPILED
    return SIMPY, *(engine for engine in quick if supports(engine, *model.arms))


def _moves_only(arm: Arm) -> bool:
    """Whether it is a plain Markov model, with no events, partition or value by time to death."""
    return not (arm.partitions or DEATH in arm.reads or any(t.event for t in arm.transitions))


def soonest_done(
    arms: Sequence[Arm], whole: Block, repeats: float, quick: Sequence[Engine]
) -> tuple[Engine, int]:
    """Choose the engine for so many `repeats` of the whole run. Also returns how many patients of
    each strategy were replayed in SimPy to check it.

    That is SimPy if it takes only a few seconds, and otherwise whichever of the `quick` ones is
    expected to finish first. Raises `CheckFailed` if the replay gives other histories.
    """
    trial = _Trial(arms, whole, repeats * len(whole.positions) * len(arms))
    if (on_simpy := trial.seconds(SIMPY, 2, SIMPY_SECONDS)) <= SIMPY_SECONDS:
        return SIMPY, 0
    chosen: Engine = VECTOR
    if COMPILED in quick:
        worth_compiling = _REPAID * COMPILED.seconds_to_start(arms)
        on_vector = trial.seconds(VECTOR, 2000, worth_compiling)
        # The vector engine serves if numba cannot be loaded, and repeats any other error.
        with suppress(InputError):
            if (
                on_vector > worth_compiling
                and trial.seconds(COMPILED, 2000, on_vector) <= on_vector
            ):
                chosen = COMPILED
    affordable = _REPLAY_SECONDS * repeats * len(whole.positions) / on_simpy
    count = int(np.clip(affordable, _FEWEST_REPLAYED, _MOST_REPLAYED))
    spread = whole.positions[:: max(1, len(whole.positions) // count)][:count]
    if patient := disagreement(chosen, arms, replace(whole, positions=spread)):
        raise CheckFailed(
            f"The {chosen.name} and simpy engines disagree on {patient}. "
            "Run with the simpy engine, and please report this with the scenario."
        )
    return chosen, len(spread)


@dataclass(frozen=True)
class _Trial:
    """Times an engine on the first patients of the first and last strategies."""

    arms: Sequence[Arm]
    whole: Block
    histories: float

    def seconds(self, engine: Engine, size: int, enough: float) -> float:
        """The CPU time that the whole run is expected to take.

        A block has a fixed cost, so small ones overstate it. They grow from `size` until one takes
        a while, or shows that the run takes no more than `enough`.
        """
        arms, positions = (self.arms[0], *self.arms[1:][-1:]), self.whole.positions
        self._run(engine, arms, positions[:1])  # What is loaded or compiled once is not timed.
        while True:
            started = time.process_time()
            self._run(engine, arms, positions[:size])
            taken = time.process_time() - started
            expected = (taken + _TICK) * self.histories / (len(arms) * len(positions[:size]))
            if expected <= enough or taken > _TRIAL_SECONDS or size >= len(positions):
                return expected
            size *= 4

    def _run(self, engine: Engine, arms: Sequence[Arm], positions: range) -> None:
        for arm in arms:
            with in_strategy(arm):
                happened = engine.run(arm, replace(self.whole, positions=positions), TOTALS_ALONE)
                if isinstance(happened, History):
                    _worth(arm, happened)


def disagreement(engine: Engine, arms: Sequence[Arm], block: Block) -> str | None:
    """Name the first of these patients whose history or totals under the engine are not those of
    SimPy. Returns None if all agree."""
    for arm in arms:
        with in_strategy(arm):
            own = cast(History, engine.run(arm, block, Wanted(worth=True)))
            simpy = SIMPY.run(arm, block)
            if own.worth:
                totals = _worth(arm, simpy)
                simpy = replace(simpy, worth=replace(own.worth, totals=totals))
        if patient := first_difference(simpy, own):
            return f"{patient} in strategy {arm.name}"
    return None


@np.errstate(all="ignore")
def _worth(arm: Arm, history: History) -> Floats:
    """Each patient's `TOTALS`, and then their outcomes."""
    counted = reported(arm, history)
    return np.concatenate([Valuation(arm, counted).totals_alone(), outcome_values(arm, counted)])


@contextmanager
def in_strategy(arm: Arm) -> Iterator[None]:
    """Add the strategy's name to the cause of any `InputError` that is raised within."""
    try:
        yield
    except InputError as error:
        named = type(error)(
            *(replace(p, cause=f"{p.cause} in strategy {arm.name}") for p in error.problems)
        )
        if isinstance(error, PatientError) and isinstance(named, PatientError):
            named.replication = error.original.replication
        raise named from None
