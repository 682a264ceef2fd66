"""The name of a stream, with what the engines need in order to give it Sobol points."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property

INDEPENDENT, SOBOL = "random", "sobol"
LIFELONG = "lifelong hazard"
"""Begins the name of a stream that has one number for a whole life."""


class SobolStream(str):
    """The name of a stream whose first occurrences are Sobol points."""

    dimensions: tuple[int, ...] = ()
    """By occurrence."""
    draws: Mapping[str, str] = {}
    """The streams of the draws in expressions at this place, by their variable's name."""

    @classmethod
    def of(cls, name: str, dimensions: Iterable[int]) -> SobolStream:
        stream = cls(name)
        stream.dimensions = tuple(dimensions)
        return stream

    @cached_property
    def drawn_once(self) -> bool:
        """Whether every occurrence gives the first one's number."""
        return self.startswith(LIFELONG)


def stream_of_draw(place: str, variable: str) -> str:
    """The stream of a draw in an expression, such as `normal(0, 1)`."""
    known = place.draws.get(variable) if isinstance(place, SobolStream) else None
    return known or f"{place} {variable}"
