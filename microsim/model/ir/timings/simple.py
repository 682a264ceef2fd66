"""The timings that need no search: on entry, at set times, from a queue and on command."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from microsim.model.ir.quantities import Quantity
from microsim.model.ir.scopes import Scope
from microsim.model.ir.timings.timing import Queue, Timing
from microsim.numeric import Numeric, where


@dataclass(frozen=True)
class Immediate(Timing):
    """It happens at the moment of entry with a probability, and otherwise not in this stay."""

    probability: Quantity
    label = "Immediate"

    def first(self, scope: Scope, now: Numeric, exponential: Numeric) -> Numeric:
        return where(exponential > -np.log(self.probability(scope)), now, np.inf)

    def at_once(self, scope: Scope, now: Numeric) -> Numeric:
        return self.probability(scope)

    def risk(self, scope: Scope, start: Numeric, end: Numeric) -> Numeric:
        return self.probability(scope)

    def foreseeable(self, at_start: bool) -> bool:
        return True

    @property
    def sobol_delay(self) -> int:
        return 3  # It is mostly a small risk, which seldom decides a patient's history.

    @property
    def chance_on_entry(self) -> Quantity:
        return self.probability


@dataclass(frozen=True)
class Periodic(Timing):
    """It is due `delay` after entry, and then a `period` after each time.

    Each is read as it begins, so an appointment that has been made is kept.
    """

    delay: Quantity
    period: Quantity
    label = "Periodic"

    def first(self, scope: Scope, now: Numeric, exponential: Numeric) -> Numeric:
        return now + self.delay(scope)

    def due(self, scope: Scope, now: Numeric, left: Numeric) -> Numeric:
        return now + self.period(scope)


@dataclass(frozen=True)
class Queued(Timing):
    """It happens when a shared resource is granted. Only the simpy engine can time that."""

    line: Queue
    label = "Queued"

    @cached_property
    def watches(self) -> frozenset[str]:
        return self.reads

    def foreseeable(self, at_start: bool) -> bool:
        return True

    @property
    def queue(self) -> Queue:
        return self.line


@dataclass(frozen=True)
class Commanded(Timing):
    """It happens when a user's own process says so."""

    label, commanded = "Commanded", True

    def foreseeable(self, at_start: bool) -> bool:
        return True
