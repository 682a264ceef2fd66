"""Say what is wrong with a part's shape, for a file and for a constructor alike."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from microsim.errors import InputError, Place, Problem, key_path, listing, suggest

_TAGS = ("<single>", "<mapping>", "<list>", "[key]")
_LESSER_KEYS = ("source", "description", "file", "decimal", "sheet", "encoding", "range")
"""Inherited, and so listed first unless they are moved."""
_FOUND = {"dict": "a mapping", "list": "a list", "function": "a function"}
_EXPECTED = {
    "string_type": "a name or text",
    "dict_type": "a mapping of `key: value`",
    "list_type": "a list, in [ ] or with - before each item",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "float_type": "a number",
    "float_parsing": "a number",
    "too_short": "at least one entry",
}


def refused(schema: type[BaseModel], failure: ValidationError) -> InputError:
    """A constructor's failure, with each place named from the class on."""
    errors = first_to_mend(failure)
    return InputError(
        *(
            Problem(Place(item=key_path((schema.__name__, *path_of(e)))), *wording(schema, e))
            for e in errors
        )
    )


def first_to_mend(failure: ValidationError) -> list[ErrorDetails]:
    """The unknown keys if there are any, since mending one may supply a key that is missing."""
    errors = failure.errors()
    return [error for error in errors if error["type"] == "extra_forbidden"] or errors


def path_of(error: ErrorDetails) -> tuple[str | int, ...]:
    """The keys that lead to the faulty value."""
    return tuple(key for key in error["loc"] if key not in _TAGS)


def wording(schema: type[BaseModel], error: ErrorDetails) -> tuple[str, str]:
    """The cause and the remedy of one of Pydantic's errors."""
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "extra_forbidden":
        key = str(error["loc"][-1])
        return f"unknown key '{key}'", suggest(key, keys_at(schema, error["loc"][:-1]))
    if kind == "missing":
        return f"the key '{error['loc'][-1]}' is missing", "Add it."
    if kind == "literal_error":
        choices = context["expected"].replace(" or ", ", ").split(", ")
        if isinstance(value, str) and value in choices:
            return f"{value!r} is text, and a number is needed", "Remove the quotes."
        return f"{value!r} is not known", suggest(str(value), (c.strip("'") for c in choices))
    expected = _EXPECTED.get(kind) or context.get("error")
    expected = expected or "a value " + error["msg"].partition("should be ")[2]
    if kind == "model_type":
        expected = "a mapping with keys such as " + listing(keys_at(schema, error["loc"]), 6)
    if kind == "is_instance_of":
        expected = "a mapping, such as {family: exponential, rate: 0.1}"
    if kind == "dict_type" and error["loc"][-1] == "costs":
        expected = "each cost a category, such as {care: 1000}"
    if kind.startswith("string_too"):
        expected = "a name of 1 to 200 characters"
    if value is None:
        if str(error["loc"][-1]).isdigit() or str(error["loc"][-2:][0]).isdigit():
            return "the value is empty", f"Give {expected}, with no comma inside a number."
        return "the value is empty", f"Give {expected}."
    found = _FOUND.get(type(value).__name__, repr(value)[:60])
    found = f"a {type(value).__name__}" if isinstance(value, BaseModel) or "\n" in found else found
    return f"{found} does not fit here", f"Give {expected}."


def keys_at(schema: type[BaseModel], location: tuple[str | int, ...]) -> list[str]:
    """The keys of the object that pydantic's error location leads to."""
    root = schema.__pydantic_core_schema__
    definitions = {d["ref"]: d for d in root.get("definitions", [])}
    node: Any = root
    steps = list(location)
    while True:
        kind = node["type"]
        if kind == "definition-ref":
            node = definitions[node["schema_ref"]]
        elif kind == "model-fields":
            if not steps:
                return sorted(node["fields"], key=_LESSER_KEYS.__contains__)
            node = node["fields"][steps.pop(0)]
        elif kind == "tagged-union":
            node = node["choices"][steps.pop(0)]
        elif kind in ("dict", "list"):
            steps.pop(0)
            node = node["values_schema" if kind == "dict" else "items_schema"]
        else:
            node = node["schema"]
