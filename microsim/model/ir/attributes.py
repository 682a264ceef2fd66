"""The ways in which a uniform random number becomes an attribute's value."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy

from microsim.errors import Place
from microsim.model.ir.branching import Branching
from microsim.model.ir.distributions import IMPOSSIBLE_REMEDY
from microsim.model.ir.expressions import EntryTime
from microsim.model.ir.quantities import Quantity, refuse_unless
from microsim.model.ir.scopes import NOW, PATIENT, REPLICATION, Scope
from microsim.model.ir.timings.timing import Wait
from microsim.model.ir.traversal import Element, walk
from microsim.numeric import Floats, Numeric

_ALMOST_ONE = float(np.nextafter(1, 0))


@dataclass(frozen=True)
class Distributed(Element):
    """An attribute from the quantile function of a distribution, or of a single value."""

    stream: str
    quantile: Callable[..., Numeric]
    arguments: tuple[Quantity, ...]
    place: Place

    def __call__(self, scope: Scope, uniform: Numeric) -> Numeric:
        value = self.quantile(uniform, *(argument(scope) for argument in self.arguments))
        cause = "no distribution has these parameters"
        refuse_unless(np.isfinite(value), value, scope, self.place, cause, IMPOSSIBLE_REMEDY)
        return value


@dataclass(frozen=True, eq=False)
class Resampled(Element):
    """A column of a file. Columns of one file share a stream, so a patient gets a whole row."""

    stream: str
    column: Floats
    weights: Floats | None = None
    """How likely each row is, if they differ. Each is above 0."""

    @cached_property
    def _edges(self) -> Floats | None:
        return None if self.weights is None else np.cumsum(self.weights)[:-1] / self.weights.sum()

    def __call__(self, scope: Scope, uniform: Numeric) -> Numeric:
        if self._edges is None:
            return self.column[(uniform * len(self.column)).astype(np.intp)]
        return self.column[np.searchsorted(self._edges, uniform, "right")]


@dataclass(frozen=True)
class TimeToEvent(Element):
    """The time from the start until an event with this hazard. Infinite if it never comes."""

    stream: str
    wait: Wait
    place: Place

    @cached_property
    def reads(self) -> frozenset[str]:
        """What its hazard reads, besides the clocks, which all begin at 0."""
        clocks = {NOW, *(entry.key for entry in walk(self.wait, EntryTime))}
        return (self.wait.watches | self.wait.origin.reads) - clocks

    def __call__(self, scope: Scope, uniform: Numeric) -> Numeric:
        start: dict[str, Numeric] = defaultdict(float)  # Every clock but age reads 0.
        start |= {name: scope[name] for name in (*self.reads, PATIENT, REPLICATION)}
        time = self.wait.first(start, np.zeros(np.shape(uniform)), -np.log1p(-uniform))
        cause = "no distribution has these parameters"
        refuse_unless(time == time, time, scope, self.place, cause, "Correct the hazard.")
        return time


Draw: TypeAlias = Distributed | Resampled | TimeToEvent | Branching
"""How an attribute is drawn: a function of a scope and of a uniform number from its `stream`."""


@dataclass(frozen=True, eq=False)
class Copula(Element):
    """A Gaussian copula: it correlates attributes' normal scores, and keeps each distribution."""

    streams: tuple[str, ...]
    root: Floats
    """The lower Cholesky factor of the correlations."""

    def mixed(self, uniforms: Callable[[str], Floats]) -> dict[str, Floats]:
        """Correlated random numbers for each stream, from its own independent ones."""
        scores = scipy.special.ndtri([uniforms(stream) for stream in self.streams])
        mixed = scipy.special.ndtr(np.einsum("ij,jn->in", self.root, scores))
        return dict(zip(self.streams, np.minimum(mixed, _ALMOST_ONE), strict=True))
