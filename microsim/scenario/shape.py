"""Check data against the schema, word what is wrong, and keep what is sound.

The sound remainder goes on to the other checks, so that one run lists every problem.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from microsim.errors import Problem, nearest
from microsim.scenario.document import KeyPath, Origins
from microsim.scenario.schema.wording import first_to_mend, keys_at, path_of, wording

Schema = TypeVar("Schema", bound=BaseModel)


@dataclass
class ShapeCheck:
    """Checks data against a schema, and collects the `problems`.

    One of the `stand_ins` takes the place of a broken part, so that its name is still known. They
    go by key path, with "*" for any key.
    """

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
                errors = first_to_mend(failure)
            if not all([self._remove(schema, data, error) for error in errors]):  # noqa: C419
                break
        return None

    def _refuse_blanks(self, data: Any, path: KeyPath) -> None:
        """Note each empty value. A bare `utility:` is forgotten, and no wish for the default."""
        if path[:1] == ("scenario_analyses",) and len(path) > 2:
            return  # There it may remove a key, and is checked when the analysis is made.
        if data is None and path[-1] not in ("source", "description"):
            if self.origins.place(path).file == "":  # In Python, None does ask for the default.
                return
            self._report(path, "the value is empty", "Give one, or remove the key.")
        elif isinstance(data, dict | list):
            for key, value in data.items() if isinstance(data, dict) else enumerate(data):
                self._refuse_blanks(value, (*path, key))

    def _remove(self, schema: type[BaseModel], data: Any, error: ErrorDetails) -> bool:
        path, (cause, remedy) = path_of(error), wording(schema, error)
        if error["type"] == "extra_forbidden":
            key, known = str(path[-1]), keys_at(schema, error["loc"][:-1])
            owner = _find(data, path[:-1])
            value = owner.pop(key)
            if value is None and ("(" in "".join(map(str, owner.values())) or key.isdigit()):
                remedy = "Inside { }, put quotes round a value that holds a comma."
            self._report(path, cause, remedy)
            if (meant := nearest(key, known)) and meant not in owner:
                owner[meant] = value
            return True
        if not any(part[: len(path)] == path for part in self.damaged):
            self._report(path, cause, remedy)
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
