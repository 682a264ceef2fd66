"""Python objects where a file would hold an expression or a path.

Each becomes a text that carries the object. So whatever compares, lists or copies a scenario treats
it as the text of a file, and only the compiler looks inside.
"""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

_HAZARD_LIBRARIES = ("lifelines", "sksurv", "scipy")


class StandIn(str):
    """A text that stands for a Python object, its `value`.

    Two are equal only if they have the same text and the same `identity`.
    """

    value: Any
    identity: object

    def __eq__(self, other: object) -> bool:
        return str.__eq__(self, other) is True and self.identity == getattr(other, "identity", None)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str.__new__, (type(self), str(self)), vars(self)


class Function(StandIn):
    """A user's function in place of an expression. Its text is its name and its arguments."""

    def __new__(cls, function: Callable[..., Any]) -> Self:
        own = function.func if isinstance(function, partial) else function
        name = getattr(own, "__name__", type(own).__name__).strip("<>")
        code = getattr(own, "__code__", None)
        arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount] if code else ()
        made = super().__new__(cls, f"Python's {name}({', '.join(arguments)})")
        made.value = made.identity = function
        return made


class InMemory(StandIn):
    """A data frame or a fit in place of a file. Its text is the name of the file that would hold
    it, and its `identity` is a SHA-256 of its contents."""

    def __new__(cls, name: str, value: Any, checksum: str) -> Self:
        made = super().__new__(cls, name)
        made.value, made.identity = value, checksum
        return made


def is_frame(value: object) -> bool:
    """Whether it is a pandas data frame. Asking pandas itself would be slow to import."""
    return library_of(value) == "pandas" and hasattr(type(value), "columns")


def is_foreign_hazard(value: object) -> bool:
    """Whether it is a fitted model, or another library's distribution or curve."""
    return library_of(value) in _HAZARD_LIBRARIES or hasattr(type(value), "terms_from")


def library_of(value: object) -> str | None:
    """The library that defines its class or a base of it, among those whose objects are read."""
    roots = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next((root for root in roots if root in (*_HAZARD_LIBRARIES, "pandas")), None)


def as_list(value: Any) -> Any:
    """A range, an array or a pandas column as a list. Anything else is returned as it is."""
    if isinstance(value, range):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") and np.ndim(value) else value


def number_or_expression(value: Any, validate: Callable[[Any], Any]) -> Any:
    """Validate a number, an expression or a function."""
    if isinstance(value, Function):
        return value
    if isinstance(value, numbers.Real | np.bool_):
        return float(value)
    if isinstance(value, str):
        return validate(value)
    if callable(value) and not isinstance(value, type):
        return Function(value)
    raise ValueError("a number or an expression")


def path_or_frame(value: Any, validate: Callable[[Any], Any]) -> Any:
    """Validate what names a table. A data frame is kept as it is until a model is built."""
    if isinstance(value, InMemory) or is_frame(value):
        return value
    return validate(os.fspath(value) if isinstance(value, os.PathLike) else value)


def path_or_fit(value: Any, validate: Callable[[Any], Any]) -> Any:
    """Validate what names a fit. A fitted model is kept as it is until a model is built."""
    if hasattr(value, "models"):
        raise ValueError('one of its fits, such as `fits.model("weibull")`')
    return value if is_foreign_hazard(value) else path_or_frame(value, validate)
