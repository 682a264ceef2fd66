"""Text as a value. A text is stored as its position among all that the scenario states."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic import BaseModel

from microsim.model.compile.syntax import ExpressionError, parse
from microsim.scenario import schema


def stated_texts(scenario: schema.Scenario) -> set[str]:
    """The states, categories, `choices`, and quoted values of parameters and trackers.

    Text that is only compared with is left out, so that a misspelling there is noticed.
    """
    found = {state for process in scenario.processes.values() for state in process.states}
    for attribute in scenario.population.values():
        found.update(getattr(attribute, "probabilities", None) or ())
    inputs = (spec for chosen in scenario.input_sets.values() for spec in chosen.values())
    values: list[object] = list(_set_values(scenario))
    for spec in (*scenario.parameters.values(), *scenario.trackers.values(), *inputs):
        found.update(getattr(spec, "choices", None) or ())
        values.append(getattr(spec, "value", spec))
    for value in values:
        if isinstance(value, str):
            try:
                found.update(_outcomes_of(parse(value)))
            except (ExpressionError, RecursionError, MemoryError):
                continue  # It is reported where it is compiled.
    return found


def _set_values(part: Any) -> Iterator[float | str]:
    """The values in every `set`, of a strategy or at an event."""
    children: Iterable[Any] = ()
    if isinstance(part, BaseModel):
        yield from getattr(part, "set", {}).values()
        children = vars(part).values()
    elif isinstance(part, dict | list):
        children = part.values() if isinstance(part, dict) else part
    for child in children:
        yield from _set_values(child)


def _outcomes_of(node: ast.expr) -> Iterator[str]:
    if isinstance(node, ast.IfExp):
        yield from _outcomes_of(node.body)
        yield from _outcomes_of(node.orelse)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
