"""A random choice among states or categories."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from microsim.errors import Place
from microsim.model.ir.quantities import Quantity, refuse_unless
from microsim.model.ir.scopes import PATIENT, REPLICATION, Scope
from microsim.model.ir.traversal import Element
from microsim.numeric import Numeric

SUM_TOLERANCE = 1.1e-6
"""This lets three shares of 0.333333 pass as 1."""
ROUNDED_SUM = 0.025
"""How far from 1 published shares may sum, because each was rounded."""


def count_passed(point: Numeric, shares: list[Numeric]) -> Numeric:
    """How many of the shares, laid end to end from 0, lie wholly below `point`."""
    passed = np.zeros(point.shape, np.int16) if isinstance(point, np.ndarray) else 0
    for edge in accumulate(shares):
        passed += point >= edge
    return passed


@dataclass(frozen=True)
class Branching(Element):
    """A random choice among `targets`, sorted by name so that reordering a file changes nothing."""

    stream: str
    """The name of its random numbers."""
    targets: tuple[int, ...]
    shares: tuple[Quantity, ...]
    place: Place

    @cached_property
    def _fixed_shares(self) -> tuple[list[Numeric], Numeric]:
        return self._shares({PATIENT: -1, REPLICATION: 0})

    @cached_property
    def certain(self) -> bool:
        return len(self.shares) == 1 and self.shares[0].constant is not None

    def branch(self, scope: Scope, uniform: Numeric) -> Numeric:
        """The position in `targets` of the branch taken."""
        shares, total = self._shares(scope) if self.reads else self._fixed_shares
        point = uniform * total
        return count_passed(point, shares[:-1])

    def edges(self, scope: Scope) -> tuple[list[float], float]:
        """Where one patient's branches, but for the last, end when laid along a line, and its
        length."""
        shares, total = self._shares(scope)
        return list(map(float, accumulate(shares[:-1]))), float(total)

    def probabilities(self, scope: Scope) -> list[Numeric]:
        """The probability of each branch. Raises `PatientError` unless they sum to 1."""
        shares, total = self._shares(scope)
        return [share / total for share in shares]

    def _shares(self, scope: Scope) -> tuple[list[Numeric], Numeric]:
        shares = [share(scope) for share in self.shares]
        total = sum(shares)
        cause, remedy = "the probabilities sum to {}", "Make them sum to 1, or give one as `rest`."
        refuse_unless(abs(total - 1) <= SUM_TOLERANCE, total, scope, self.place, cause, remedy)
        return shares, total

    def __call__(self, scope: Scope, uniform: Numeric) -> Numeric:
        return np.array(self.targets)[self.branch(scope, uniform)]
