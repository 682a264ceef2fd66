"""What a scenario analysis changes, in a few words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from microsim.analyses.specification.inputs import as_written
from microsim.model import Model
from microsim.model.labels import parameter_label
from microsim.model.saving import changed_cycle
from microsim.scenario import schema

_UNSAID = {"name", "source", "description", "label", "acknowledge", "validation", "appraisal"}
_UNSAID |= {"sensitivity", "research", "scenario_analyses", "input_sets"}
_PLAIN_PATH = ("parameters", "processes", "states", "partitioned", "population", "overrides")


def changes(base: Model, other: Model, labelled: bool = False) -> str:
    """Each value that differs between two models' scenarios, with the base case's after it.

    If `labelled`, an input goes by its label.
    """
    old, new = (
        own.scenario.model_copy(
            update={"overrides": _overridden(own, base, other), "cycle": _cycle(own)}
        )
        for own in (base, other)
    )
    found = []
    for path, was, now in _differences(old, new, ()):
        keys = [key for key in path if key not in _PLAIN_PATH]
        if labelled and path[0] in ("parameters", "overrides"):
            keys[:1] = [parameter_label(base, path[1])]
        found.append(f"{' '.join(keys)}: {now} (was {was})")
    return "; ".join(found)


def _cycle(model: Model) -> schema.Cycle | None:
    """The model's cycle, with any length that its run was given."""
    stated, changed = model.scenario.cycle, changed_cycle(model.typed)
    if not changed:
        return stated
    return stated.model_copy(update=changed) if stated else schema.Cycle(**changed)


def _overridden(model: Model, base: Model, other: Model) -> dict[str, float | str]:
    """The model's value of each cell and coefficient that both have, and either overrides."""
    names = base.scenario.overrides | other.scenario.overrides
    shared = (n for n in names if n in base.named_inputs and n in other.named_inputs)
    return {name: model.named_inputs[name].value for name in shared}


def _differences(
    old: Any, new: Any, path: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], str, str]]:
    """The smallest parts that differ, each with its path and its old and new value in words."""
    if path[:1] == ("parameters",) and len(path) == 2 and None not in (old, new):
        old, new = (
            x if isinstance(x, schema.Parameter) else schema.Parameter(value=x) for x in (old, new)
        )
        if old.value != new.value:  # Its distribution then goes without saying.
            old, new = old.value, new.value
    if isinstance(old, BaseModel) and type(old) is type(new):
        for key, value in new:
            if key not in _UNSAID:
                yield from _differences(getattr(old, key), value, (*path, key))
    elif isinstance(old, dict) and isinstance(new, dict) and path[-1] not in ("steps", "linear"):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), (*path, str(key)))
    elif (
        isinstance(old, list)
        and isinstance(new, list)
        and len(old) == len(new)
        and any(isinstance(x, BaseModel) for x in old)
    ):
        for number, pair in enumerate(zip(old, new, strict=True), 1):
            yield from _differences(*pair, (*path, str(number)))
    elif (was := _shown(old)) != (now := _shown(new)):
        yield path, was, now


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return "none" if value is None else as_written(value, nested=True)
