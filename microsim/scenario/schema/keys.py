"""The keys of a typed object in a user's words, for `help()`, the JSON Schema and the reference."""

from __future__ import annotations

import inspect
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from types import UnionType
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Literal,
    Union,
    dataclass_transform,
    get_args,
    get_origin,
)

from pydantic import BaseModel, Field, ValidationError

from microsim.docstrings import DOC_WITH_FIELDS, field_docs, own_doc, section
from microsim.scenario.schema.wording import refused

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)

Namer = Callable[[type[BaseModel]], str]
_PLAIN: dict[object, str] = {
    Any: "its value",
    bool: "true or false",
    int: "whole number",
    float: "number",
    str: "text",
    date: "date",
}


@dataclass(frozen=True)
class Key:
    """One key of a file, which is a field of a typed object unless `in_python` is false."""

    annotation: Any
    meaning: str
    required: bool = False
    default: str | None = None
    """As a file would have it. None if it is empty, or if only the meaning can say what it is."""
    in_python: bool = True

    def takes(self, name: Namer = lambda kind: kind.__name__) -> str:
        """What may be written, such as "list of Transition"."""
        return _one_of(_forms(self.annotation, name))

    @property
    def description(self) -> str:
        """The meaning, with the default at the end of its first paragraph."""
        first, gap, rest = self.meaning.partition("\n\n")
        default = f" Default: `{self.default}`." if self.default else ""
        return first + default + gap + rest


def keys_of(kind: Any) -> dict[str, Key]:
    """A class's own keys and then those that it inherits, as its `_described` amends them."""
    kind.model_rebuild()  # Resolves the names in its annotations.
    docs = field_docs(kind)
    keys = {
        name: Key(
            field.annotation, docs.get(name, ""), field.is_required(), _written(field.default)
        )
        for name, field in kind.model_fields.items()
    }
    described: dict[str, Key] = kind._described(keys)
    return dict(sorted(described.items(), key=lambda item: item[0] in ("source", "description")))


def parts_of(*roots: type[BaseModel]) -> list[type[BaseModel]]:
    """These classes and all that their keys can hold, each followed by its own."""
    found: dict[type[BaseModel], None] = {}

    def visit(kind: type[BaseModel]) -> str:
        if kind not in found:
            found[kind] = None
            for key in keys_of(kind).values():
                key.takes(visit)
        return ""

    for root in roots:
        visit(root)
    return list(found)


def _written(default: Any) -> str | None:
    if isinstance(default, str):
        return default
    if isinstance(default, float):
        return f"{default:g}"
    if isinstance(default, int):
        return json.dumps(default)
    if isinstance(default, list) and default:
        return f"[{', '.join(str(_written(item)) for item in default)}]"
    return None


def _forms(annotation: Any, name: Namer) -> list[str]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _forms(arguments[0], name)
    if origin is Literal:
        return [f"`{value}`" for value in arguments]
    if origin in (Union, UnionType):
        if {float, str} <= set(arguments):
            others = (kind for kind in arguments if kind not in (float, str))
            return ["number", "expression", *(f for kind in others for f in _forms(kind, name))]
        return list(dict.fromkeys(form for kind in arguments for form in _forms(kind, name)))
    if origin in (list, tuple):
        return [f"list of {_grouped(_forms(arguments[0], name))}"]
    if origin is dict:
        is_word = get_origin(arguments[0]) is Literal or _forms(arguments[0], name) == ["text"]
        key = "name" if is_word else "number"
        return [f"mapping of {key} to {_grouped(_forms(arguments[1], name))}"]
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [name(annotation)]
    # Anything else is None, or a Python object that no file can hold.
    return [_PLAIN[annotation]] if annotation in _PLAIN else []


def _one_of(forms: Iterable[str]) -> str:
    *others, last = forms
    return f"{', '.join(others)} or {last}" if others else last


def _grouped(forms: list[str]) -> str:
    return f"({_one_of(forms)})" if len(forms) > 1 else forms[0]


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(Field,))
class PartType(ModelMetaclass):
    # Makes `help()` describe a class's keys, in place of Pydantic's methods.
    __doc__ = DOC_WITH_FIELDS

    if not TYPE_CHECKING:  # A type checker would take it for the constructor.

        def __call__(cls, /, *arguments, **keys):
            try:
                return super().__call__(*arguments, **keys)
            except ValidationError as failure:
                raise refused(cls, failure) from None

    def _help(cls) -> str:
        entries = {
            f"{name} ({key.takes()}{'; required' * key.required})": key.description
            for name, key in keys_of(cls).items()
            if key.in_python
        }
        return f"{introduction(cls)}\n\n{section('Fields', entries)}".strip()

    def __dir__(cls) -> list[str]:
        names = set(super().__dir__()) - set(dir(BaseModel))
        return [name for name in names if not name.startswith("_") and name != "merges"]

    @property
    def __signature__(cls: Any) -> inspect.Signature:
        fields = cls.model_fields.items()
        return inspect.Signature(
            [
                inspect.Parameter(
                    name,
                    inspect.Parameter.KEYWORD_ONLY,
                    default=inspect.Parameter.empty if field.is_required() else field.default,
                )
                for name, field in fields
            ]
        )

    @__signature__.setter
    def __signature__(cls, _: Any) -> None:
        """Pydantic's own spells out every validator."""


def introduction(kind: Any) -> str:
    """What is said of a class before its keys."""
    return f"{own_doc(kind)}\n\n{kind._notes()}".strip()
