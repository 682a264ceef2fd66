"""The name of a stream, with what the engines need in order to give it Sobol points."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

INDEPENDENT, SOBOL = "random", "sobol"
DIMENSIONS = 128
"""So many of a patient's numbers are Sobol points. The rest are independent."""


class SobolStream(str):
    """The name of a stream whose first occurrences are Sobol points."""

    dimensions: tuple[int, ...] = ()
    """The dimension of the sequence that each of those occurrences takes."""
    draws: Mapping[str, str] = {}
    """The streams of the random draws in expressions at this place, by their numbers' keys."""
    drawn_once = False
    """Whether every occurrence gives the first one's number."""

    @classmethod
    def of(cls, name: str, dimensions: Iterable[int]) -> SobolStream:
        stream = cls(name)
        stream.dimensions = tuple(dimensions)
        return stream


def stream_of_draw(place: str, key: str) -> str:
    """The stream of a draw in an expression, such as `normal(0, 1)`, from its number's key."""
    known = place.draws.get(key) if isinstance(place, SobolStream) else None
    return known or f"{place} {key}"
