"""The inputs in which a model differs from its base case, as a table or in one line."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd
from pydantic import BaseModel

from microsim.analyses.specification.formulas import figure
from microsim.analyses.specification.inputs import as_written
from microsim.model import Model
from microsim.model.labels import parameter_label, state_label, strategy_label
from microsim.model.saving import changed_cycle
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

Change = tuple[KeyPath, Any, Any]
"""The path of a part of the scenario, its old value and its new one. An absent part is None."""

_NO_INPUTS = {"name", "source", "description", "label", "run", "acknowledge", "input_sets"}
_NO_INPUTS |= {"sensitivity", "scenario_analyses"}
"""The keys that change no result of a run, or only its Monte Carlo error."""
_NOT_IN_AN_ANALYSIS = ("validation", "appraisal", "research")
"""The sections that every scenario analysis drops, which is no change of its own."""
_POINTS = (("steps",), ("linear",))
"""The ends of the paths at which a schedule lists its points."""
_SETTINGS: dict[KeyPath, str] = {
    ("horizon",): "Time horizon",
    ("horizon", "age"): "Age at the horizon",
    ("cycle", "length"): "Cycle length",
    ("discount", "costs"): "Discount rate for costs",
    ("discount", "effects"): "Discount rate for health",
}


def change_table(model: Model, base: Model | None = None) -> pd.DataFrame:
    """Return a row for each changed `input`, with its `original` and its `new` value.

    The base case is `base`, or else the model as it was loaded. A number stays a number, and any
    other value is put in words.
    """
    rows = [
        (_named(model, path), *(x if isinstance(x, float) else change_cell(x) for x in values))
        for path, *values in _changes(model, base)
    ]
    return pd.DataFrame(rows, columns=["input", "original", "new"], dtype=object)


def change_line(analysis: Model, base: Model) -> str:
    """Return what a scenario analysis changes, such as "Time horizon: 2 (was 10)"."""

    def brief(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.6g}"
        return "none" if value is None else as_written(value, nested=True)

    return "; ".join(
        f"{_named(analysis, path, base)}: {brief(new)} (was {brief(old)})"
        for path, old, new in _changes(analysis, base, _NOT_IN_AN_ANALYSIS)
    )


def change_cell(value: Any) -> str:
    """Return a changed value as a table's cell shows it."""
    if isinstance(value, schema.Cohort):
        return "compared"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return figure(value)
    return "none" if value is None else as_written(value)


def _changes(model: Model, base: Model | None, ignored: Collection[str] = ()) -> list[Change]:
    """Return the changes from `base`, or from the model as loaded, outside `ignored` sections."""
    old, new = _as_run(base) if base else model.base_scenario, _as_run(model)
    if names := old.overrides | new.overrides:  # Where none is stated, a file holds the value.
        before, now = base.named_inputs if base else model.base_inputs, model.named_inputs
        old, new = (
            own.model_copy(update={"overrides": {n: inputs[n].value for n in names if n in inputs}})
            for own, inputs in ((old, before), (new, now))
        )
    return [change for change in _differences(old, new, ()) if change[0][0] not in ignored]


def _as_run(model: Model) -> schema.Scenario:
    """Return the model's scenario, with any threshold or cycle length that its run was given."""
    update: dict[str, Any] = {}
    if model.variant.threshold is not None:
        update["threshold"] = model.variant.threshold
    if keys := changed_cycle(model.typed):
        cycle = model.scenario.cycle
        update["cycle"] = cycle.model_copy(update=keys) if cycle else schema.Cycle(**keys)
    return model.scenario.model_copy(update=update)


def _differences(old: Any, new: Any, path: KeyPath) -> Iterator[Change]:
    """Yield the smallest parts in which two versions of the part at `path` differ.

    A schedule's points and a list of plain values are each taken whole, except in a table.
    """
    if old == new:
        return
    if old is None and isinstance(new, schema.Cycle) and new.approximates:
        yield (*path, "length"), None, new.length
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
    elif (
        isinstance(old, list)
        and isinstance(new, list)
        and len(old) == len(new)
        and (path[0] == "tables" or any(isinstance(item, BaseModel) for item in old))
    ):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict) and path[-1:] not in _POINTS:
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), (*path, key))
    else:
        yield path, old, new


def _named(model: Model, path: KeyPath, base: Model | None = None) -> str:
    """Return what a reader would call the input at this path.

    A parameter that the model has restated without its label takes the one that it has in `base`.
    """

    def label(name: str) -> str:
        own = parameter_label(model, name)
        return parameter_label(base, name) if base and own == name else own

    match path:
        case ("parameters" | "overrides", str(name), *rest):
            parts = [label(name), *rest]
        case ("strategies", str(strategy), "set", str(name)):
            return f"{label(name)}, under {strategy_label(model, strategy)}"
        case ("tables", str(name), "rows", int(row), int(column)):
            table: Any = model.scenario.tables[name]
            key = change_cell(table.rows[row][0])
            return f"{table.columns[column]} of {key}, in the table {name}"
        case ("processes", str(process), "states" | "partitioned" as kind, str(state), *rest):
            title = "Curve of " * (kind == "partitioned") + state_label(model, process, state)
            parts = [title + f" in {process}" * (len(model.scenario.processes) > 1), *rest]
        case ("validation", str(name)):
            return f"The observed cohort {name}"
        case _ if path in _SETTINGS:
            return _SETTINGS[path]
        case _:
            parts = [str(path[0]).capitalize().replace("_", " "), *path[1:]]
    first, *others = (str(part + 1 if isinstance(part, int) else part) for part in parts)
    return ", ".join([first, *(part.replace("_", " ") for part in others)])
