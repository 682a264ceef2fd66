"""The `Timing` protocol, and the wait for a hazard. Engines call both with numbers or arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from microsim.hazards import Exponential, Family, Fixed
from microsim.model.ir.clocks.inversion import VaryingHazard
from microsim.model.ir.clocks.pieces import has_pieces
from microsim.model.ir.expressions import Expression
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import Scope
from microsim.model.ir.timings.curve import Curve
from microsim.model.ir.traversal import Element
from microsim.numeric import Numeric, everywhere, maximum, where


class Timing(Element):
    """All that engines, passes and checks may ask about when a transition is due.

    The defaults describe a transition that never comes of itself, and each kind overrides what
    differs. Times are in model time. `reads` is what it takes to time the transition on entry.
    """

    label: ClassVar[str]
    """The name of its kind within the names of streams. Another would change seeded numbers."""
    spends: ClassVar[bool] = False
    """Whether it uses up a unit exponential as time passes, as a hazard does."""
    per_cycle: ClassVar[bool] = False
    """Whether it gets a chance at the end of each cycle, and does not race in continuous time."""
    commanded: ClassVar[bool] = False
    """Whether only a user's own process can make it happen."""
    for_life: ClassVar[bool] = False
    """Whether one random number times it for a patient's whole life, in every state."""

    @cached_property
    def watches(self) -> frozenset[str]:
        """The variables whose change during a stay makes it be timed again."""
        return frozenset()

    def first(self, scope: Scope, now: Numeric, exponential: Numeric) -> Numeric:
        """When it is due for a patient who enters the state `now`, with this unit exponential."""
        return np.inf

    def due(self, scope: Scope, now: Numeric, left: Numeric) -> Numeric:
        """When it is next due, given that `left` of the exponential remains `now`."""
        return self.first(scope, now, left)

    def used(self, scope: Scope, since: Numeric, now: Numeric) -> Numeric:
        """How much of the exponential went between two times at which `scope` held."""
        return 0.0

    def at_once(self, scope: Scope, now: Numeric) -> Numeric | None:
        """In cycles, the probability that it happens on entry. None if it never can."""
        return None

    def risk(self, scope: Scope, start: Numeric, end: Numeric) -> Numeric:
        """A number that is above 0 if chance alone can bring it about between these times."""
        return 0.0

    def foreseeable(self, at_start: bool) -> bool:
        """Whether `first`, read for a whole block at time 0, gives the wait from any entry."""
        return False

    @property
    def sobol_delay(self) -> int | None:
        """By how many stays its random number ranks later than its state. None if it uses none."""
        return None

    @property
    def wait(self) -> Wait | None:
        """Its hazard, if it has one."""
        return None

    @property
    def chance_on_entry(self) -> Quantity | None:
        """The probability with which it happens on entry, if that is its only chance."""
        return None

    @property
    def chance_in_cycle(self) -> Steps | None:
        """Its stated probability for each cycle, if it has one."""
        return None

    @property
    def hazard_ratio(self) -> Steps | None:
        """What multiplies its hazard, including any `when`. It is 0 while that is false."""
        return self.wait.ratio if self.wait else None

    @property
    def condition(self) -> Quantity | None:
        """The condition for which it waits, if it does."""
        return None

    @property
    def queue(self) -> Queue | None:
        """The queue in which patients wait for it, if they do."""
        return None

    @property
    def read_ahead(self) -> Steps:
        """What is read at later times to time it, and may be invalid then. It may be empty."""
        return Steps(())

    @property
    def is_smooth(self) -> bool:
        """Whether it is a hazard that never jumps between two events."""
        return False

    @property
    def is_fixed(self) -> bool:
        """Whether its hazard is a fixed time, which leaves nothing to chance."""
        return bool(self.wait and self.wait.curve.kind is Fixed)

    @property
    def fixed_time(self) -> float | None:
        """Its fixed time, if that is the same for everyone and always applies."""
        if not (wait := self.wait) or not self.is_fixed or wait.watches or wait.ratio.constant == 0:
            return None
        return float(wait.curve.family({}).inverse(1.0) * wait.unit)

    @property
    def is_instant(self) -> bool:
        """Whether it is certain to happen at the moment of entry."""
        chance = self.chance_on_entry
        return chance.constant == 1 if chance else self.fixed_time == 0

    @property
    def may_be_instant(self) -> bool:
        """Whether it can happen at the moment of entry, to some patients or to all."""
        return bool(self.chance_on_entry) or self.is_instant


@dataclass(frozen=True)
class Queue(Element):
    """A queue for a shared resource: who may join it, and who is served first."""

    resource: str
    eligible: Quantity
    priority: Quantity


@dataclass(frozen=True)
class Wait(Timing):
    """The event comes when the integral of hazard x ratio uses up a unit exponential."""

    curve: Curve
    ratio: Steps
    origin: Expression
    """The model time at which the hazard's clock read 0."""
    unit: float
    """The number of model time units in one unit of that clock."""
    restarts: bool
    """Whether the clock reads 0 on entering the state."""
    stops: tuple[float, ...] = ()
    """The horizon, and any later end of follow-up. A varying ratio is followed no further."""

    label, spends = "Wait", True

    @cached_property
    def watches(self) -> frozenset[str]:
        return self.curve.reads | self.ratio.reads

    @cached_property
    def has_formula(self) -> bool:
        """Whether `due` and `used` are closed forms, with no pieces of time to go through."""
        return not (self.ratio.changes or self.ratio.varies)

    @cached_property
    def reads(self) -> frozenset[str]:
        return self.watches if self.starts_afresh else self.watches | self.origin.reads

    @property
    def wait(self) -> Wait:
        return self

    @property
    def sobol_delay(self) -> int | None:
        return None if self.is_fixed else 0

    @property
    def read_ahead(self) -> Steps:
        return Steps(()) if self.is_fixed or self.ratio.checked else self.ratio

    def risk(self, scope: Scope, start: Numeric, end: Numeric) -> Numeric:
        return 0.0 if self.is_fixed else self.used(scope, start, end)

    def foreseeable(self, at_start: bool) -> bool:
        # A user's own family need not have been written for arrays.
        return self.curve.takes_arrays and (at_start or self.starts_afresh)

    def first(self, scope: Scope, now: Numeric, exponential: Numeric) -> Numeric:
        if not self.starts_afresh:
            return self.due(scope, now, exponential)
        if self._shared_family and (ratio := self._shared_ratio):
            wait = self._shared_family.inverse(exponential if ratio == 1 else exponential / ratio)
        else:
            ratio = self.ratio.values[0](scope)
            family = self._family(scope)
            if (single := isinstance(ratio, float)) and not ratio:
                return np.inf
            wait = family.inverse(exponential / ratio)
            if not single and not everywhere(ratio > 0):
                wait = where(ratio > 0, wait, np.inf)
        return now + (wait if self.unit == 1 else wait * self.unit)

    def due(self, scope: Scope, now: Numeric, left: Numeric) -> Numeric:
        if self.memoryless:
            return self.first(scope, now, left)
        if self._varying:
            times = [now, *(maximum(stop, now) for stop in self.stops)]
            return self._varying.spend(scope, times, left)[0]
        family = self._family(scope)
        if not self.ratio.changes:
            ratio = self._shared_ratio or self.ratio.values[0](scope)
            if (single := isinstance(ratio, float)) and not ratio:
                return np.inf
            origin = self.origin.evaluate(scope)
            clock = family.time_after((now - origin) / self.unit, left / ratio)
            time = maximum(origin + self.unit * clock, now)
            return time if single else where(ratio > 0, time, np.inf)
        origin, due = self.origin(scope), np.inf
        for start, end, ratio in self.ratio.pieces(scope, now, np.inf):
            clock = (start - origin) / self.unit
            time = maximum(origin + self.unit * family.time_after(clock, left / ratio), start)
            due = where((due == np.inf) & (ratio > 0) & (start < end) & ~(time >= end), time, due)
            left = maximum(left - self._used(family, origin, start, end, ratio), 0.0)
        return due

    def used(self, scope: Scope, since: Numeric, now: Numeric) -> Numeric:
        if self.memoryless:
            elapsed = now - since if self.unit == 1 else (now - since) / self.unit
            return self.ratio.values[0](scope) * self._family(scope).cumulative(elapsed)
        if self._varying:
            return self._varying.spend(scope, [since, now], np.inf)[1]
        if not self.ratio.changes:
            ratio = self.ratio.values[0](scope)
            if isinstance(ratio, float) and not ratio:
                return 0.0
            return self._used(self._family(scope), self.origin(scope), since, now, ratio)
        family, origin = self._family(scope), self.origin(scope)
        pieces = self.ratio.pieces(scope, since, now)
        return sum(self._used(family, origin, *piece) for piece in pieces)

    def _used(
        self, family: Family, origin: Numeric, start: Numeric, end: Numeric, ratio: Numeric
    ) -> Numeric:
        amount = family.between((start - origin) / self.unit, (end - origin) / self.unit)
        return where((ratio > 0) & (start < end), ratio * amount, 0.0)

    def _family(self, scope: Scope) -> Family:
        return self._shared_family or self.curve.checked_family(scope)

    @cached_property
    def is_smooth(self) -> bool:
        return self.curve.is_smooth and not (self.ratio.changes or has_pieces(self.ratio.values[0]))

    @property
    def has_clock(self) -> bool:
        """Whether the hazard, before its ratio, depends on when its clock read 0."""
        return self.curve.kind is not Exponential

    @cached_property
    def memoryless(self) -> bool:
        """Whether the hazard is constant between events, so that its clock does not matter."""
        return not (self.has_clock or self.ratio.changes or self.ratio.varies)

    @cached_property
    def _varying(self) -> VaryingHazard | None:
        if not self.ratio.varies:
            return None
        return VaryingHazard(self._family, self.ratio, self.origin, self.unit)

    @cached_property
    def _shared_family(self) -> Family | None:
        return None if self.curve.reads else self.curve.family({})

    @cached_property
    def _shared_ratio(self) -> float | None:
        return self.ratio.constant

    @cached_property
    def starts_afresh(self) -> bool:
        """Whether the ratio is level, and the clock either starts at entry or does not matter."""
        return self.memoryless or (self.restarts and not (self.ratio.changes or self.ratio.varies))
