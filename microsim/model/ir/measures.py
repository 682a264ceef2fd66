"""Measures of the population, and the figures that were observed for them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from microsim.errors import Place
from microsim.model.ir.expressions import Expression
from microsim.model.ir.quantities import Steps
from microsim.model.ir.traversal import Element

SURVIVAL = "survival"
Kind: TypeAlias = Literal["mean", "rate", "share", "survival"]
Likelihood: TypeAlias = Literal["normal", "binomial", "poisson"]
Entries: TypeAlias = frozenset[tuple[int, str]]
"""The states and events that are counted, each as its process's position and its own name."""


class Figure(NamedTuple):
    """One observed figure, and the distribution that it has around the true value."""

    family: Likelihood
    value: float
    """The value in the measure's units if it is normal, and otherwise the number of events."""
    size: float
    """Its standard error, or else the patients or person-years behind the events."""


@dataclass(frozen=True)
class Target:
    """An entry of `validation` that holds observed values of a measure."""

    name: str
    kind: str
    figures: tuple[Figure, ...]
    """One for each of its measure's `bands`."""
    place: Place


@dataclass(frozen=True)
class BoundMeasure(Element):
    """In each band, `per` times a ratio of two sums over the patients.

    A mean is `amount` over `among`, a rate is `entries` over the years of `among`, a share is
    `entries` over `out_of`, and survival is `among` over all who started.
    """

    name: str
    kind: Kind
    by: str
    origin: Expression
    """What its clock reads when the patient starts."""
    unit: float
    """The model time in which its clock moves on by 1."""
    among: Steps
    """1 for a patient who is counted, and otherwise 0."""
    amount: Steps | None = None
    """The value to average, or 0 for a patient who is not counted."""
    entries: Entries = frozenset()
    out_of: Entries = frozenset()
    per: float = 1.0
    bands: tuple[tuple[float, float], ...] = ()
    """The first and last reading of its clock in each band. They are equal for an instant."""
    is_proportion: bool = field(default=False, kw_only=True)
    """Whether it is a part of a whole, as survival and a prevalence are, and so at most `per`."""
    target: Target | None = field(default=None, kw_only=True)
    """The observed figures, if this is a measure taken in the bands of a target."""
