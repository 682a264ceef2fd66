"""The inputs in which a model differs from its base case, in plain words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd
from pydantic import BaseModel

from microsim.analyses.specification.formulas import figure
from microsim.analyses.specification.inputs import as_written
from microsim.model import Model
from microsim.model.labels import parameter_label, state_label, strategy_label
from microsim.report.page import Block, Grid, Text
from microsim.report.prose import series
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

_NO_INPUTS = {"name", "source", "description", "label", "run", "acknowledge", "input_sets"}
_NO_INPUTS |= {"sensitivity", "scenario_analyses"}
"""The keys that change no result of a run, or only its Monte Carlo error."""
_SETTINGS: dict[KeyPath, str] = {
    ("horizon",): "Time horizon",
    ("horizon", "age"): "Age at the horizon",
    ("cycle", "length"): "Cycle length",
    ("discount", "costs"): "Discount rate for costs",
    ("discount", "effects"): "Discount rate for health",
}


def change_table(model: Model, base: Model | None = None) -> pd.DataFrame:
    """A row for each changed `input`, with its `original` and its `new` value.

    The base case is `base`, or else the model's own.
    """
    original = base.scenario if base else model.base_scenario
    old, new = _with_settings(original, base), _with_settings(model.scenario, model)
    if names := old.overrides | new.overrides:  # Where none is stated, a file holds the value.
        before, now = base.named_inputs if base else model.base_inputs, model.named_inputs
        old, new = (
            own.model_copy(update={"overrides": {n: inputs[n].value for n in names if n in inputs}})
            for own, inputs in ((old, before), (new, now))
        )
    rows = [
        (_named(model, path), *(x if isinstance(x, float) else _shown(x) for x in values))
        for path, *values in _differences(old, new, ())
    ]
    return pd.DataFrame(rows, columns=["input", "original", "new"], dtype=object)


def change_blocks(model: Model, base: Model | None = None) -> list[Block]:
    """The `change_table` under a heading. Empty if nothing has changed."""
    if (table := change_table(model, base)).empty:
        return []
    caption = "Changes from the base case. Every result in this report has the new values."
    if sets := model.variant.input_sets:
        caption += f" They include the input set{'s' * (len(sets) > 1)} {series(sets)}."
    cells = table.map(_shown).set_axis(["Input", "Original value", "New value"], axis=1)
    return [Text("Changes from the base case", "heading"), Grid(cells, caption, 3)]


def _with_settings(scenario: schema.Scenario, model: Model | None) -> schema.Scenario:
    """The scenario with what a run of `model` has set beside it."""
    update: dict[str, Any] = {}
    if model and model.variant.threshold is not None:
        update["threshold"] = model.variant.threshold
    if model and (length := model.variant.cycle_length):
        cycle = scenario.cycle
        update["cycle"] = cycle.model_copy(update={"length": length}) if cycle else length
    return scenario.model_copy(update=update)


def _differences(old: Any, new: Any, path: KeyPath) -> Iterator[tuple[KeyPath, Any, Any]]:
    """The smallest parts that differ, each with its path. A part that is absent is None."""
    if old == new:
        return
    if isinstance(old, schema.Parameter) or isinstance(new, schema.Parameter):
        values = [getattr(own, "value", own) for own in (old, new)]
        if values[0] != values[1]:  # That it is no longer drawn then goes without saying.
            yield path, values[0], values[1]
            return
        old, new = (
            x if isinstance(x, BaseModel) else schema.Parameter(value=x) for x in (old, new)
        )
    if isinstance(old, BaseModel) and type(old) is type(new):
        old, new = ({k: v for k, v in own if k not in _NO_INPUTS} for own in (old, new))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), (*path, key))
    else:
        yield path, old, new


def _named(model: Model, path: KeyPath) -> str:
    """What a reader would call the input at this path."""
    match path:
        case ("parameters", str(name), *rest):
            parts = [parameter_label(model, name), *rest]
        case ("strategies", str(strategy), "set", str(name)):
            return f"{parameter_label(model, name)}, under {strategy_label(model, strategy)}"
        case ("overrides", str(name)):
            return parameter_label(model, name)
        case ("tables", str(name), "rows", int(row), int(column)):
            table: Any = model.scenario.tables[name]
            return f"{table.columns[column]} of {_shown(table.rows[row][0])}, in the table {name}"
        case ("processes", str(process), "states", str(state), *rest):
            parts = [state_label(model, process, state), *rest]
        case ("validation", str(name)):
            return f"The observed cohort {name}"
        case ("cycle",) if model.variant.cycle_length:
            return _SETTINGS["cycle", "length"]
        case _ if path in _SETTINGS:
            return _SETTINGS[path]
        case _:
            parts = [str(path[0]).capitalize().replace("_", " "), *path[1:]]
    first, *others = (str(part + 1 if isinstance(part, int) else part) for part in parts)
    return ", ".join([first, *(part.replace("_", " ") for part in others)])


def _shown(value: Any) -> str:
    if isinstance(value, schema.Cohort):
        return "compared"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return figure(value)
    return "none" if value is None else as_written(value)
