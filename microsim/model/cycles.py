"""Cycle models: patients move only at the end of a cycle, by at most one transition a process."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from microsim.errors import Place
from microsim.hazards import Exponential, Fixed
from microsim.model.draws import SUM_TOLERANCE
from microsim.model.expressions import Scope
from microsim.model.quantities import Steps, refuse_unless
from microsim.model.timing import Wait
from microsim.numeric import SAME_TIME, Floats, Numeric, maximum, where


@dataclass(frozen=True)
class Cycle:
    length: float
    counting: str
    horizon: float
    approximates: bool
    """Whether it stands in for continuous time. Its last cycle may then be short."""
    beyond: int = 0
    """Further cycles after the horizon, in which patients are only followed to their death."""
    weights: tuple[float, ...] = ()
    """By boundary, for a rule that weights boundaries and discounts each at its own time."""

    @cached_property
    def boundaries(self) -> Floats:
        """0, and the end of each cycle."""
        count = math.ceil(self.horizon / self.length * SAME_TIME)
        later = self.horizon + np.arange(self.beyond + 1) * self.length
        return np.append(np.arange(count) * self.length, later)

    @property
    def late(self) -> float:
        """Where there are no `weights`, the share of each cycle that is counted at its end."""
        return {"start": 0.0, "half": 0.5, "end": 1.0}[self.counting]

    @cached_property
    def counts(self) -> Floats:
        """The number of cycles that being in a state at each boundary stands for."""
        if self.weights:
            return np.array(self.weights)
        cycles = np.diff(self.boundaries) / self.length
        return np.asarray(np.append((1 - self.late) * cycles, 0) + np.append(0, self.late * cycles))


@dataclass(frozen=True)
class PerCycle:
    """A transition's chance in a cycle: from a `wait`'s hazard, or a `probability`.

    With neither it takes the rest: everyone whom the state's other transitions leave.
    """

    wait: Wait | None = None
    probability: Steps | None = None
    ratio: Steps | None = None
    """A hazard ratio on the probability or the rest. 0 switches it off."""
    reads: frozenset[str] = frozenset()
    """Nothing needs timing again, because every cycle looks afresh."""

    @cached_property
    def is_fixed(self) -> bool:
        return self.wait is not None and self.wait.curve.kind is Fixed

    @cached_property
    def needs(self) -> frozenset[str]:
        parts = [self.wait, self.probability, self.ratio]
        if self.wait and self.wait.curve.kind is not Exponential:
            return self.wait.reads | self.wait.origin.reads
        return frozenset().union(*(part.reads for part in parts if part))

    def at_once(self, scope: Scope, now: Numeric) -> Numeric:
        """A fixed time that has already come takes no cycle."""
        return self._comes_by(scope, now, now) if self.is_fixed else 0.0

    def first(self, scope: Scope, now: Numeric, exponential: Numeric) -> Numeric:
        return where(self.at_once(scope, now) > 0, now, np.inf)

    def takes_rest(self, cycle: Cycle, scope: Scope, start: float, end: float) -> Numeric:
        if not self.is_fixed:
            return 1.0 * (self.ratio.at(scope, start) > 0 if self.ratio else 1)
        if cycle.approximates and end == cycle.horizon:
            end *= SAME_TIME**2  # In continuous time, an event at the horizon does not happen.
        return self._comes_by(scope, start, end)

    def _comes_by(self, scope: Scope, now: Numeric, end: Numeric) -> Numeric:
        assert self.wait
        return 1.0 * (self.wait.due(scope, now, np.float64(1)) * SAME_TIME <= end)


def cycle_shares(
    cycle: Cycle,
    transitions: Sequence[PerCycle],
    scope: Scope,
    start: float,
    end: float,
    place: Place,
) -> list[Numeric]:
    """The probability of each way out of a state, for the cycle from `start` to `end`.

    Hazards compete: together they take 1 - exp(-sum of H(end) - H(start)), shared in proportion.
    Stated probabilities are added to that. The first way that takes the rest gets what is left.
    """
    used = {
        index: transition.wait.used(scope, np.float64(start), np.float64(end))
        for index, transition in enumerate(transitions)
        if transition.wait and not transition.is_fixed
    }
    total = sum(used.values())
    scale = where(total > 0, -np.expm1(-total) / total, 1.0) if used else 0.0
    shares = {index: amount * scale for index, amount in used.items()}
    for index, transition in enumerate(transitions):
        if transition.probability:
            share = transition.probability.at(scope, start)
            shares[index] = (
                1 - (1 - share) ** transition.ratio.at(scope, start) if transition.ratio else share
            )
    total = sum(shares.values())
    cause = f"in the cycle from {start:g}, the probabilities of leaving sum to {{}}"
    refuse_unless(total <= 1 + SUM_TOLERANCE, total, scope, place, cause, "Keep that within 1.")
    left = maximum(1.0 - total, 0.0)
    for index, transition in enumerate(transitions):
        if index not in shares:
            shares[index] = left * transition.takes_rest(cycle, scope, start, end)
            left = left - shares[index]
    return [shares[index] for index in range(len(transitions))]
