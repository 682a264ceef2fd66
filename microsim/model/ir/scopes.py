"""Scopes, which hold the values that expressions read, for one patient or a block of them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

from microsim.numeric import Indices, Numeric

# An attribute's or tracker's key is its name. These cannot clash, since a name is an identifier.
NOW = "<time>"
PATIENT = "<patient>"
REPLICATION = "<replication>"
DRAW = "<draw>"
"""The key of the number of a patient's parameter draw."""
ARRIVAL = "<arrival>"
DEATH = "<time of death>"
"""This is known only when a history is valued. It is infinite for one who is never seen to die."""


class Scope(Protocol):
    """Each variable's value by its key: a number for one patient, or an array for several."""

    def __getitem__(self, name: str, /) -> Numeric: ...


class Variables(Scope, Protocol):
    """A scope whose variables can also be given new values."""

    def __setitem__(self, name: str, value: Numeric, /) -> None: ...


@dataclass(frozen=True, slots=True)
class At:
    """The patients of a scope at another time, or at several."""

    scope: Scope
    now: Numeric

    def __getitem__(self, name: str) -> Numeric:
        return self.now if name == NOW else self.scope[name]


@dataclass(frozen=True, slots=True)
class Some:
    """A scope for some of another's patients. A value that all of them share stays a number."""

    scope: Scope
    rows: Indices | slice
    _read: dict[str, Numeric] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Numeric:
        if name not in self._read:
            value = self.scope[name]
            self._read[name] = value[self.rows] if getattr(value, "ndim", 0) else value
        return self._read[name]
