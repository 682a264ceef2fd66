"""Lay records out in memory, where compiled code can read them.

Every field takes a 64-bit word. A record is held by its address, and a tuple, list or array by its
address and then its length. A routine begins with the address of its code.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import cache
from types import UnionType
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from microsim.engines.scalar.routine import DrawnFloat, Key, Record, Routine


class Many(NamedTuple):
    """The kind of a tuple, a list or an array, by the kind of its items."""

    item: Any
    is_fixed: bool
    """Whether it is a tuple, whose items never change."""


class Field(NamedTuple):
    """Where a record holds a field, and what kind of value that is."""

    word: int
    kind: Any
    is_fixed: bool


@cache
def layout(record: type[Record]) -> dict[str, Field]:
    """The fields of a class of record. A text is only for Python, and is left out."""
    found, word, hints = {}, int(issubclass(record, Routine)), get_type_hints(record)
    for field in fields(record):  # type: ignore[arg-type]
        if (kind := _kind(hints[field.name])) is not str:
            found[field.name] = Field(word, kind, not field.metadata)
            word += words_of(kind)
    return found


def words_of(kind: Any) -> int:
    """How many 64-bit words a field of this kind takes."""
    return 2 if isinstance(kind, Many) else 1


def _kind(hint: Any) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is UnionType:
        return arguments[0]  # None is the address 0.
    if origin is NDArray:  # From NumPy 2.5 that alias stays in a hint. Before, it was expanded.
        return Many(arguments[0], is_fixed=False)
    if origin is np.ndarray:
        return Many(get_args(arguments[1])[0], is_fixed=False)
    return Many(_kind(arguments[0]), origin is tuple) if origin in (tuple, list) else hint


def routines_in(root: Record) -> Iterator[Routine]:
    """Each routine that a record holds, directly or not."""
    seen, waiting = {id(root)}, list[Any]([root])
    while waiting:
        if isinstance(value := waiting.pop(), Routine):
            yield value
        for part in (part for _, part in value.items()) if isinstance(value, Record) else value:
            if isinstance(part, Record | tuple | list) and id(part) not in seen:
                seen.add(id(part))
                waiting.append(part)


class Image:
    """A record and all that it holds, in one array. Other arrays are used where they lie."""

    def __init__(
        self,
        root: Record,
        code_of: Callable[[Routine], int],
        positions: dict[str, int],
        beside: Image | None = None,
    ) -> None:
        """A key that is not yet in `positions` is added. The root of `beside` is not copied."""
        self.root, self._code_of, self._positions, self._beside = root, code_of, positions, beside
        self._words: list[int] = []
        self._floats: dict[int, float] = {}
        self._addresses: list[int] = []
        """The words that hold the number of another word, until its address is known."""
        self._placed: dict[int, int] = {}
        self._waiting: list[tuple[int, Any, Any]] = []
        self._place(root)
        while self._waiting:
            self._write(*self._waiting.pop())
        self.memory = np.array(self._words, np.uint64)
        self.address: int = self.memory.ctypes.data
        self.memory[self._addresses] = self.memory[self._addresses] * 8 + self.address
        self.by_draw = {w: x for w, x in self._floats.items() if isinstance(x, DrawnFloat)}
        """The values of each word that differs between parameter draws."""
        shared = {word: x for word, x in self._floats.items() if word not in self.by_draw}
        self.memory.view(float)[list(shared)] = list(shared.values())

    def _reserved(self, words: int) -> int:
        self._words += [0] * words
        return len(self._words) - words

    def _place(self, record: Record) -> int:
        if id(record) not in self._placed:
            kind: type = type(record)
            own, is_routine = layout(kind), isinstance(record, Routine)
            size = is_routine + sum(words_of(field.kind) for field in own.values())
            self._placed[id(record)] = start = self._reserved(size)
            if isinstance(record, Routine):
                self._words[start] = self._code_of(record)
            self._waiting += [(start + f.word, f.kind, getattr(record, n)) for n, f in own.items()]
        return self._placed[id(record)]

    def _write(self, word: int, kind: Any, value: Any) -> None:
        if value is None:
            return
        if kind is float:
            self._floats[word] = value
        elif kind is Key:
            self._words[word] = self._positions.setdefault(value, len(self._positions))
        elif isinstance(value, np.ndarray):
            assert value.dtype == kind.item and value.flags.c_contiguous
            self._words[word : word + 2] = value.ctypes.data, value.size
        elif isinstance(kind, Many):
            step = words_of(kind.item)
            start = self._reserved(step * len(value))
            self._words[word : word + 2] = start, len(value)
            self._addresses.append(word)
            self._waiting += [(start + step * n, kind.item, item) for n, item in enumerate(value)]
        elif self._beside and value is self._beside.root:
            self._words[word] = self._beside.address
        elif isinstance(value, Record):
            self._words[word] = self._place(value)
            self._addresses.append(word)
        else:
            self._words[word] = int(value) % 2**64
