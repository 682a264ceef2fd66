"""Give the random draws in attributes, `set` and lump sums their keyed numbers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

from microsim.engines.randomness.streams import Keys, Stream, uniforms
from microsim.model.ir.process import BoundEffects
from microsim.model.ir.scopes import Scope, Variables
from microsim.model.ir.streams import stream_of_draw
from microsim.numeric import Indices, Numeric


@lru_cache(maxsize=4096)
def _stream(name: str, dimensions: tuple[int, ...]) -> Stream:
    """The stream of this name, made once.

    Two models may give one name different Sobol `dimensions`, so those are part of the cache's key.
    """
    return Stream(name)


@dataclass(frozen=True, slots=True)
class Drawing:
    """A scope in which each draw has its own stream, named after its `place`."""

    scope: Scope
    keys: Keys | int
    place: str
    numbers: frozenset[str]
    """The keys of the random numbers that are drawn at the place."""
    occurrence: Indices | int = 0
    """How often each patient has been at this place before."""

    def __getitem__(self, name: str) -> Numeric:
        if name not in self.numbers:
            return self.scope[name]
        stream = stream_of_draw(self.place, name)
        if isinstance(self.keys, int):
            numbers = _stream(stream, getattr(stream, "dimensions", ()))
            return numbers.uniform(self.keys, int(self.occurrence))
        return uniforms(self.keys, stream, self.occurrence)


def drawing(effects: BoundEffects, patients: Scope, keys: Keys | int) -> Scope:
    """The scope in which the effects' `sets` are read, with the random numbers that they draw."""
    if effects.counter is None:
        return patients
    return Drawing(patients, keys, effects.stream, effects.draws, patients[effects.counter])


def set_trackers(effects: BoundEffects, patients: Variables, keys: Keys | int) -> None:
    """`BoundEffects.set_trackers` for patients with these keys, whose new values may be drawn."""
    effects.set_trackers(patients, drawing(effects, patients, keys))
    if effects.counter:
        patients[effects.counter] = patients[effects.counter] + 1
