"""Attributes that are times to an event, and attributes that are correlated."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from microsim.errors import Place
from microsim.model.expressions import PATIENT, REPLICATION, Scope
from microsim.model.quantities import refuse_unless
from microsim.model.timing import Wait
from microsim.numeric import Floats, Numeric

_ALMOST_ONE = float(np.nextafter(1, 0))


@dataclass(frozen=True)
class TimeToEvent:
    """The time from the start until an event with this hazard. Infinite if it never comes."""

    stream: str
    wait: Wait
    reads: frozenset[str]
    place: Place

    def __call__(self, scope: Scope, uniform: Numeric) -> Numeric:
        start: dict[str, Numeric] = defaultdict(float)  # Every clock but age reads 0.
        start |= {name: scope[name] for name in (*self.reads, PATIENT, REPLICATION)}
        time = self.wait.first(start, np.zeros(np.shape(uniform)), -np.log1p(-uniform))
        cause = "no distribution has these parameters"
        refuse_unless(time == time, time, scope, self.place, cause, "Correct the hazard.")
        return time


@dataclass(frozen=True, eq=False)
class Copula:
    """A Gaussian copula: it correlates attributes' normal scores, and keeps each distribution."""

    streams: tuple[str, ...]
    root: Floats
    """The lower Cholesky factor of the correlations."""

    def mixed(self, uniforms: Callable[[str], Floats]) -> dict[str, Floats]:
        """Correlated random numbers for each stream, from its own independent ones."""
        scores = scipy.special.ndtri([uniforms(stream) for stream in self.streams])
        mixed = scipy.special.ndtr(np.einsum("ij,jn->in", self.root, scores))
        return dict(zip(self.streams, np.minimum(mixed, _ALMOST_ONE), strict=True))
