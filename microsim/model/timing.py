"""When a transition is due. Both engines call this, with numbers or with arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from microsim.errors import Place
from microsim.hazards import Exponential, Family
from microsim.hazards.accelerated import Accelerated
from microsim.hazards.proportional import Proportional
from microsim.model.clocks.inversion import VaryingHazard
from microsim.model.expressions import DRAW, PATIENT, REPLICATION, Expression, Scope
from microsim.model.quantities import Quantity, Steps, refuse_unless
from microsim.numeric import Numeric, everywhere, maximum, where


@dataclass(frozen=True)
class Curve:
    """A hazard whose parameters may differ from patient to patient."""

    make: Callable[..., Family]
    arguments: dict[str, Quantity | tuple[Quantity, ...] | Curve]
    place: Place

    @cached_property
    def reads(self) -> frozenset[str]:
        groups = (a if isinstance(a, tuple) else (a,) for a in self.arguments.values())
        return frozenset().union(*(part.reads for group in groups for part in group))

    def family(self, scope: Scope) -> Family:
        return self._made(lambda quantity: quantity(scope))

    @cached_property
    def kind(self) -> type[Family]:
        """Its family, whatever time ratio or fitted hazard ratio it has."""
        with np.errstate(all="ignore"):
            family = self._made(lambda _: np.float64(0.5))
        while isinstance(family, Accelerated | Proportional):
            family = family.base
        return type(family)

    def _made(self, value: Callable[[Quantity], Numeric]) -> Family:
        values: dict[str, Any] = {}
        for name, part in self.arguments.items():
            if isinstance(part, tuple):
                values[name] = tuple(map(value, part))
            else:
                values[name] = part._made(value) if isinstance(part, Curve) else value(part)
        return self.make(**values)

    @cached_property
    def _valid_in_every_draw(self) -> bool:
        parts = list(self.arguments.values())
        if not all(isinstance(part, Quantity) and part.checked for part in parts):
            return False
        return self.reads <= {DRAW} and not self.family({DRAW: slice(None)}).fault()

    def checked_family(self, scope: Scope) -> Family:
        family = self.family(scope)
        if not self._valid_in_every_draw and family.fault():
            # Rare, so the patient at fault can be sought one at a time.
            names = [*self.reads, PATIENT, REPLICATION]
            for row in np.broadcast(*(scope[name] for name in names)):
                patient = dict(zip(names, row, strict=True))
                fault = self.family(patient).fault()
                cause, remedy = "the hazard is invalid", f"Correct it: {fault}."
                refuse_unless(not fault, 0, patient, self.place, cause, remedy)
        return family


@dataclass(frozen=True)
class Immediate:
    """Leave at the moment of entry with a probability, or else never by this way."""

    probability: Quantity
    reads: frozenset[str] = frozenset()
    """Nothing: the chance is taken once and is not revisited."""

    @property
    def needs(self) -> frozenset[str]:
        return self.probability.reads

    def at_once(self, scope: Scope, now: Numeric) -> Numeric:
        return self.probability(scope)

    def first(self, scope: Scope, now: Numeric, exponential: Numeric) -> Numeric:
        return where(exponential > -np.log(self.probability(scope)), now, np.inf)


@dataclass(frozen=True)
class Queued:
    """Leave when a shared resource is granted. Only the simpy engine can time that."""

    resource: str
    eligible: Quantity
    priority: Quantity

    @property
    def reads(self) -> frozenset[str]:
        return self.eligible.reads | self.priority.reads

    needs = reads

    def first(self, scope: Scope, now: Numeric, exponential: Numeric) -> Numeric:
        return np.inf


@dataclass(frozen=True)
class Commanded:
    """Leave when a user's own process says so."""

    reads: frozenset[str] = frozenset()
    needs: frozenset[str] = frozenset()

    def first(self, scope: Scope, now: Numeric, exponential: Numeric) -> Numeric:
        return np.inf


@dataclass(frozen=True)
class Wait:
    """The event comes when the integral of hazard x ratio uses up a unit exponential."""

    curve: Curve
    ratio: Steps
    origin: Expression
    """The model time at which the hazard's clock read 0."""
    unit: float
    """Model time units in one unit of that clock."""
    restarts: bool
    """Whether the clock reads 0 on entering the state."""
    stops: tuple[float, ...] = ()
    """The horizon, and any later end of follow-up. A varying ratio is followed no further."""

    @cached_property
    def reads(self) -> frozenset[str]:
        """The variables whose change makes the time of the event change."""
        return self.curve.reads | self.ratio.reads

    @property
    def needs(self) -> frozenset[str]:
        """The variables that it takes to work that time out on entry."""
        return self.reads if self.starts_afresh else self.reads | self.origin.reads

    def first(self, scope: Scope, now: Numeric, exponential: Numeric) -> Numeric:
        """The time of the event for a patient who enters the state `now`."""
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
        """The time of the event, given that `left` of the exponential remains `now`."""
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
        """How much of the exponential went between two times at which `scope` held."""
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
    def memoryless(self) -> bool:
        """Whether the hazard is constant between events, so that its clock does not matter."""
        return self.curve.kind is Exponential and not (self.ratio.changes or self.ratio.varies)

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
        """The usual case: the clock starts at entry or does not matter, and the ratio is level."""
        return self.memoryless or (self.restarts and not (self.ratio.changes or self.ratio.varies))
