"""The records of scalar code, and the routines among them.

Scalar code keeps to what numba compiles: loops, tests and arithmetic on the fields of records. It
raises nothing. Where a value is invalid it gives NaN, and the engine then asks the typed model's
own methods, which word the error.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, NewType, Protocol, TypeVar, dataclass_transform

import numpy as np

Key = NewType("Key", str)
"""The key of one of a patient's variables. Compiled code holds a position in its place."""
Kind = TypeVar("Kind")


class Values(Protocol):
    """One patient's variables."""

    def __getitem__(self, key: Key, /) -> float: ...

    def __setitem__(self, key: Key, value: float, /) -> None: ...


def changing(*, default: Any = None) -> Any:
    """Marks a field that scalar code assigns to. The compiler takes any other to stay as it is."""
    return field(default=default, init=False, metadata={"changing": True})


@dataclass_transform(eq_default=False)
class Record:
    """A dataclass of floats, integers, keys, other records, and tuples, lists or arrays of those.

    A float may be given as an array, with a value for each parameter draw.
    """

    def __init_subclass__(cls) -> None:
        dataclass(cls, eq=False, repr=False)

    def items(self) -> Iterator[tuple[str, Any]]:
        """The name and the value of each field that it was made with."""
        own: Any = self
        return ((each.name, getattr(self, each.name)) for each in fields(own) if each.init)


class Routine(Record):
    """A function of one patient's variables and of up to two numbers, which are mostly times."""

    def run(self, values: Values, a: float = 0.0, b: float = 0.0, /) -> float:
        """Its result, or NaN if something that it reads is invalid."""
        raise NotImplementedError


class Known(Routine):
    """A routine whose result is the same for all patients of a parameter draw."""

    value: float

    def run(self, values: Values, a: float = 0.0, b: float = 0.0, /) -> float:
        return self.value


class DrawnFloat(np.ndarray[Any, np.dtype[np.float64]]):
    """Stands in a record for a float, and holds its value in each parameter draw."""


def number(known: Any) -> float:
    """A number, or an array with one for each parameter draw, as the float of a record."""
    if np.ndim(known):
        return np.asarray(known, float).view(DrawnFloat)  # type: ignore[return-value]
    return float(known)


def in_draw(value: Kind, draw: int) -> Kind:
    """A copy of a record for Python to run, in which each float has its value in this draw."""
    own: Any = value
    if isinstance(own, DrawnFloat):
        own = own.item(draw)
    elif isinstance(own, tuple | list):
        own = type(own)(in_draw(item, draw) for item in own)
    elif isinstance(own, Record):
        own = replace(own, **{name: in_draw(item, draw) for name, item in own.items()})  # type: ignore[type-var]
    return own  # type: ignore[no-any-return]
