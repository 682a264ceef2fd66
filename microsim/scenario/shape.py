"""Check data against the schema, word what is wrong, and keep what is sound.

The sound remainder goes on to the other checks, so that one run lists every problem.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from microsim.errors import Problem, listing, nearest, suggest
from microsim.scenario.document import KeyPath, Origins
from microsim.scenario.schema import TableFile

Schema = TypeVar("Schema", bound=BaseModel)

_LESSER_KEYS = ("source", "description", *TableFile.model_fields)
"""Inherited, and so listed first unless they are moved."""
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


@dataclass
class ShapeCheck:
    """`stand_ins` replace a broken part, by key path with "*" for any key, so its name survives."""

    origins: Origins
    stand_ins: dict[tuple[str, ...], Any] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    damaged: list[KeyPath] = field(default_factory=list)
    """The parts that were removed or replaced."""

    def salvage(self, schema: type[Schema], data: dict[str, Any]) -> Schema | None:
        """The valid part of `data`, which is altered; None if nothing usable is left."""
        for _ in range(50):
            try:
                valid = schema.model_validate(data)
                self._refuse_blanks(data, ())
                return valid
            except ValidationError as failure:
                # Mending a misspelt key may supply one that was reported missing.
                errors = failure.errors()
                errors = [e for e in errors if e["type"] == "extra_forbidden"] or errors
            if not all([self._remove(schema, data, error) for error in errors]):  # noqa: C419
                break
        return None

    def _refuse_blanks(self, data: Any, path: KeyPath) -> None:
        """`utility:` with nothing after it is a value forgotten, not a wish for the default."""
        if data is None and path[-1] not in ("source", "description"):
            self._report(path, "the value is empty", "Give one, or remove the key.")
        elif isinstance(data, dict | list):
            for key, value in data.items() if isinstance(data, dict) else enumerate(data):
                self._refuse_blanks(value, (*path, key))

    def _remove(self, schema: type[BaseModel], data: Any, error: ErrorDetails) -> bool:
        tags = ("<single>", "<mapping>", "<list>", "[key]")
        path = tuple(key for key in error["loc"] if key not in tags)
        if error["type"] == "extra_forbidden":
            key, known = str(path[-1]), _keys_at(schema, error["loc"][:-1])
            owner = _find(data, path[:-1])
            value = owner.pop(key)
            remedy = suggest(key, known)
            if value is None and ("(" in "".join(map(str, owner.values())) or key.isdigit()):
                remedy = "Inside { }, put quotes round a value that holds a comma."
            self._report(path, f"unknown key '{key}'", remedy)
            if (meant := nearest(key, known)) and meant not in owner:
                owner[meant] = value
            return True
        if not any(part[: len(path)] == path for part in self.damaged):
            self._report(path, *_wording(schema, error))
        if error["type"] == "missing":
            self.damaged.append(path)
            path = path[:-1]
        while path and isinstance(path[-1], int) and self._stand_in(path) is None:
            path = path[:-1]
        self.damaged.append(path)
        owner = _find(data, path[:-1])
        if path and owner is not None:
            if (stand_in := self._stand_in(path)) is not None:
                owner[path[-1]] = stand_in.copy() if isinstance(stand_in, dict) else stand_in
            elif isinstance(owner, dict):
                owner.pop(path[-1], None)
        return bool(path)

    def _stand_in(self, path: KeyPath) -> Any:
        for pattern, value in self.stand_ins.items():
            if len(pattern) == len(path) and all(
                part in ("*", key) for part, key in zip(pattern, path, strict=True)
            ):
                return value
        return None

    def _report(self, path: KeyPath, cause: str, remedy: str) -> None:
        self.problems.append(Problem(self.origins.place(path), cause, remedy))


def _find(data: Any, path: KeyPath) -> Any:
    try:
        for key in path:
            data = data[key]
    except (KeyError, IndexError, TypeError):
        return None  # Removed for an earlier error.
    return data


def _wording(schema: type[BaseModel], error: ErrorDetails) -> tuple[str, str]:
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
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
        expected = "a mapping with keys such as " + listing(_keys_at(schema, error["loc"]), 6)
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
    found = {"dict": "a mapping", "list": "a list"}.get(type(value).__name__, repr(value)[:60])
    return f"{found} does not fit here", f"Give {expected}."


def _keys_at(schema: type[BaseModel], location: tuple[str | int, ...]) -> list[str]:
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
