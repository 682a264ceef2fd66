"""What every family has: a hazard, its integral, and the inverse of that."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from microsim.numeric import Domain, Numeric, ensured, halfway, maximum, repeated, where

quiet = np.errstate(all="ignore")
"""Decorates a formula that reaches its limit through an infinity, as log(0) does at time 0."""


class Family(ABC):
    """The base of every time-to-event distribution. Parameters and arguments are numbers or arrays.

    For a hazard of your own, subclass it with `hazard(t)` and `cumulative(t)`, and pass an instance
    as a transition's `hazard`. The inverse is found by bisection unless you write `inverse` too.
    The `auto` engine then keeps to simpy. The vector engine works if your methods take arrays, and
    the compiled engine declines. Building the model checks that the methods agree with each other.
    """

    domains: ClassVar[dict[str, Domain]] = {}
    """Where each numeric parameter must lie."""

    @abstractmethod
    def hazard(self, t: Numeric) -> Numeric:
        """The hazard h(t): events for each unit of time among those who have not had one."""

    @abstractmethod
    def cumulative(self, t: Numeric) -> Numeric:
        """The cumulative hazard H(t), which is the integral of h from 0 to t."""

    def inverse(self, cumulative: Numeric) -> Numeric:
        """The first t at which H(t) reaches `cumulative`; infinity if it never does."""

        def halve(low: Numeric, high: Numeric) -> tuple[Numeric, ...]:
            middle = halfway(low, high)
            short = self.cumulative(middle) < cumulative
            return False, where(short, middle, low), where(short, high, middle)

        with np.errstate(all="ignore"):  # So many halvings find the very float.
            return repeated(halve, 63, np.float64(0), np.float64(np.inf))[1]

    def survival(self, t: Numeric) -> Numeric:
        """The probability of no event by time t: S(t) = exp(-H(t))."""
        return np.exp(-self.cumulative(t))

    def between(self, start: Numeric, end: Numeric) -> Numeric:
        """The cumulative hazard between two times: H(end) - H(start)."""
        return self.cumulative(end) - self.cumulative(start)

    def time_after(self, start: Numeric, more: Numeric) -> Numeric:
        """The time at which the cumulative hazard has grown by `more` since `start`.

        With `more` drawn from a unit exponential, it is a time to the event given survival to
        `start`.
        """
        return maximum(start, self.inverse(self.cumulative(start) + more))

    def fault(self) -> str | None:
        """Why these parameters do not give a distribution, or None if they do."""
        for name, domain in self.domains.items():
            value = getattr(self, name)
            for part in value if isinstance(value, tuple | list) else [value]:
                if not ensured(domain.holds(part)):
                    return f"{name} must be {domain.description}"
        return None


def families_in(family: Family) -> list[Family]:
    """A family, and all those that it is made of."""
    parts = (part for part in vars(family).values() if isinstance(part, Family))
    return [family, *(inner for part in parts for inner in families_in(part))]
