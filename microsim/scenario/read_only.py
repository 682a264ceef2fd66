"""A scenario whose dictionaries and lists cannot be changed, as a `Model` holds it."""

from __future__ import annotations

import copy
from typing import Any, NoReturn

from pydantic import BaseModel


def _refuse(*arguments: object, **keywords: object) -> NoReturn:
    raise TypeError(
        "a Model cannot be changed. Use `with_parameters`, or give `load` other `values`."
    )


class _ReadOnlyDict(dict[Any, Any]):
    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)

    def __copy__(self) -> dict[Any, Any]:
        return dict(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> dict[Any, Any]:
        return copy.deepcopy(dict(self), memo)


class _ReadOnlyList(list[Any]):
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (list(self),)

    def __copy__(self) -> list[Any]:
        return list(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> list[Any]:
        return copy.deepcopy(list(self), memo)


def read_only(value: Any) -> Any:
    """An equal copy in which any change raises `TypeError`. A deep copy of that can be changed."""
    if type(value) is dict:
        return _ReadOnlyDict({key: read_only(item) for key, item in value.items()})
    if type(value) is list:
        return _ReadOnlyList(map(read_only, value))
    if isinstance(value, BaseModel):
        value = copy.copy(value)
        vars(value).update({key: read_only(item) for key, item in vars(value).items()})
    return value
