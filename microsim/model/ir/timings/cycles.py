"""Cycle models: patients move only at the end of a cycle, by at most one transition a process."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from microsim.errors import Place
from microsim.model.ir.branching import SUM_TOLERANCE
from microsim.model.ir.quantities import Steps, refuse_unless
from microsim.model.ir.scopes import Scope
from microsim.model.ir.timings.timing import Timing, Wait
from microsim.numeric import SAME_TIME, Floats, Numeric, maximum, where

Piece: TypeAlias = tuple[Scope, Numeric, Numeric]
"""Patients as they stood during a part of a cycle, and the start and end of that part."""


@dataclass(frozen=True)
class BoundCycle:
    """The cycles of a model: how long each lasts in model time, and how rewards are counted."""

    length: float
    counting: str
    horizon: float
    approximates: bool
    """Whether it stands in for continuous time. Its last cycle may then be short."""
    beyond: int = 0
    """Further cycles after the horizon, in which patients are only followed to their death."""
    weights: tuple[float, ...] = ()
    """The weight of each boundary, under a rule that discounts each at its own time."""

    @cached_property
    def boundaries(self) -> Floats:
        """The times between cycles: 0, and then the end of each."""
        count = math.ceil(self.horizon / self.length * SAME_TIME)
        later = self.horizon + np.arange(self.beyond + 1) * self.length
        return np.append(np.arange(count) * self.length, later)

    @cached_property
    def alike(self) -> int:
        """How many of the first cycles have the full length."""
        short = ~np.isclose(np.diff(self.boundaries), self.length, rtol=1e-9, atol=0)
        return int(np.flatnonzero(short).min(initial=len(short)))

    @property
    def late(self) -> float:
        """Where there are no `weights`, the share of each cycle that is counted at its end."""
        return {"start": 0.0, "half": 0.5, "end": 1.0}[self.counting]

    @cached_property
    def spans(self) -> Floats:
        """The edges of the person-time that being in a state at each boundary stands for.

        With `weights`, it is half of the cycle on either side.
        """
        times, late = self.boundaries, 0.5 if self.weights else self.late
        return np.concatenate([times[:1], times[1:] - late * np.diff(times), times[-1:]])

    @cached_property
    def counts(self) -> Floats:
        """The number of cycles that being in a state at each boundary stands for."""
        if self.weights:
            return np.array(self.weights)
        cycles = np.diff(self.boundaries) / self.length
        return np.asarray(np.append((1 - self.late) * cycles, 0) + np.append(0, self.late * cycles))


@dataclass(frozen=True)
class PerCycle(Timing):
    """A transition's chance in a cycle, which comes from a `hazard` or is a `probability`.

    With neither it takes the rest: everyone whom the state's other transitions leave. Every cycle
    looks afresh, so nothing has to be timed again.
    """

    hazard: Wait | None = None
    probability: Steps | None = None
    ratio: Steps | None = None
    """A hazard ratio on the probability or the rest. 0 switches it off."""
    label, per_cycle = "PerCycle", True

    @cached_property
    def reads(self) -> frozenset[str]:
        if not (wait := self.hazard):
            return frozenset().union(*(part.reads for part in self.parts))
        return wait.watches | wait.origin.reads if wait.has_clock else wait.watches

    @property
    def wait(self) -> Wait | None:
        return self.hazard

    @property
    def chance_in_cycle(self) -> Steps | None:
        return self.probability

    @property
    def hazard_ratio(self) -> Steps | None:
        return self.hazard.ratio if self.hazard else self.ratio

    def at_once(self, scope: Scope, now: Numeric) -> Numeric | None:
        """A fixed time that has already come takes no cycle."""
        return self._comes_by(scope, now, now) if self.is_fixed else None

    def first(self, scope: Scope, now: Numeric, exponential: Numeric) -> Numeric:
        return where(self._comes_by(scope, now, now) > 0, now, np.inf) if self.is_fixed else np.inf

    def risk(self, scope: Scope, start: Numeric, end: Numeric) -> Numeric:
        if self.hazard:
            return self.hazard.risk(scope, start, end)
        return self.stated_share(scope, start) if self.probability else 0.0

    def stated_share(self, scope: Scope, start: Numeric) -> Numeric:
        """Its `probability` p after its hazard ratio r, which is 1 - (1 - p)^r."""
        assert self.probability
        share = self.probability.at(scope, start)
        return 1 - (1 - share) ** self.ratio.at(scope, start) if self.ratio else share

    def hazard_used(self, pieces: Sequence[Piece]) -> Numeric:
        """The cumulative hazard over the pieces of a cycle, each at its own trackers' values."""
        assert self.hazard
        if len(pieces) == 1:
            return self.hazard.used(*pieces[0])
        return sum(where(a < b, self.hazard.used(scope, a, b), 0.0) for scope, a, b in pieces)

    def takes_rest(
        self, cycle: BoundCycle, pieces: Sequence[Piece], start: float, end: float
    ) -> Numeric:
        """1 where it takes everyone who is left, as the rest or as a fixed time, and else 0."""
        if not self.is_fixed:
            return 1.0 * (self.ratio.at(pieces[0][0], start) > 0 if self.ratio else 1)
        if cycle.approximates:  # In continuous time, an event at the horizon does not happen.
            end = where(end == cycle.horizon, end * SAME_TIME**2, end)
        return self._comes_by(pieces[-1][0], start, end)

    def _comes_by(self, scope: Scope, now: Numeric, end: Numeric) -> Numeric:
        assert self.hazard
        return 1.0 * (self.hazard.due(scope, now, np.float64(1)) * SAME_TIME <= end)


def cycle_shares(
    cycle: BoundCycle,
    timings: Sequence[PerCycle],
    pieces: Sequence[Piece],
    start: float,
    end: float,
    place: Place,
) -> list[Numeric]:
    """The probability of each of a state's transitions, for the cycle from `start` to `end`.

    Hazards compete: together they take 1 - exp(-sum of H(end) - H(start)), shared in proportion.
    Stated probabilities, which are read as the cycle begins, are added to that. The first
    transition that takes the rest gets what is left.
    """
    scope = pieces[0][0]
    used = {i: t.hazard_used(pieces) for i, t in enumerate(timings) if t.hazard and not t.is_fixed}
    total = sum(used.values())
    scale = where(total > 0, -np.expm1(-total) / total, 1.0) if used else 0.0
    shares = {index: amount * scale for index, amount in used.items()}
    shares |= {i: t.stated_share(scope, start) for i, t in enumerate(timings) if t.probability}
    total = sum(shares.values())
    cause = f"in the cycle from {start:g}, the probabilities of leaving sum to {{}}"
    refuse_unless(total <= 1 + SUM_TOLERANCE, total, scope, place, cause, "Keep that within 1.")
    left = maximum(1.0 - total, 0.0)
    for index, timing in enumerate(timings):
        if index not in shares:
            shares[index] = left * timing.takes_rest(cycle, pieces, start, end)
            left = left - shares[index]
    return [shares[index] for index in range(len(timings))]
