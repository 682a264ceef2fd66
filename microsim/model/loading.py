"""From a scenario file to a `Model`, or to a list of all that is wrong with it."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from microsim.errors import InputError, Place, Problem, in_file_order, suggest
from microsim.model.checks.catalogue import placed
from microsim.model.checks.hazards import unit_assumed
from microsim.model.checks.structure import other_demand
from microsim.model.model import Model, bind
from microsim.model.saving import changes_since_loading
from microsim.model.variant import Variant
from microsim.numeric import NON_NEGATIVE
from microsim.scenario import schema
from microsim.scenario.document import Origins, YamlNode
from microsim.scenario.extend import (
    extended,
    laid_over,
    overlay,
    read_extended,
    section,
)
from microsim.scenario.files import Files
from microsim.scenario.in_memory import Objects
from microsim.scenario.layers import Layers, time_unit_of
from microsim.scenario.shape import ShapeCheck
from microsim.units import parse_duration

ModelLike: TypeAlias = Model | schema.Scenario | Mapping[str, Any] | str | Path

_IN_PYTHON = "values"
"""Stands for a file's name in messages about keys that were given as a dictionary."""
_NOT_COMPARED = ("validation", "appraisal", "sensitivity", "research", "scenario_analyses")
_USE_TO_MODEL = "Call its `to_model` first."
_STAND_INS: dict[tuple[str, ...], Any] = {
    ("horizon",): 1e3,
    ("parameters", "*"): 1.0,
    ("population", "*"): 1.0,
    ("trackers", "*"): 0.0,
    ("strategies", "*"): {},
    ("processes", "*", "start"): {},
    ("processes", "*", "states", "*"): {},
    ("processes", "*", "states", "*", "transitions", "*"): {"to": {}},
}


def load(path: str | Path, *, values: str | Path | Mapping[str, Any] | None = None) -> Model:
    """Read and check a scenario file. Raises `InputError` with every problem found.

    Args:
        path: The scenario file.
        values: Further scenario keys, such as costs and utilities for a fitted model, which are
            read as if they extended the scenario. Give the path of a file, or a dictionary, whose
            own paths are relative to the working directory. No one file then holds the model, so
            its calibration is saved without `calibrated.yaml`.
    """
    files, problems = Files(), list[Problem]()
    return _model(read_extended(Path(path), files, problems), values, files, problems)


def build(
    scenario: schema.Scenario | Mapping[str, Any],
    *,
    values: str | Path | Mapping[str, Any] | None = None,
) -> Model:
    """Check a scenario that was made in Python. Raises `InputError` with every problem found.

    Args:
        scenario: A `Scenario`, or a dictionary of its keys. Its paths are relative to the working
            directory. Its data frames are copied, so changing one later does not change the model.
        values: Further scenario keys, which are read as if they extended the scenario. Give a
            dictionary, or the path of a file.
    """
    if not isinstance(scenario, schema.Scenario | Mapping):
        cause = f"a {type(scenario).__name__} is not a scenario"
        remedy = "Give a `Scenario` or a dictionary. For a file, use `load`."
        raise InputError.at(
            Place(), cause, _USE_TO_MODEL if hasattr(scenario, "to_model") else remedy
        )
    files, problems, root = Files(), list[Problem](), YamlNode.of(scenario, "")
    return _model(extended(root, files, problems), values, files, problems)


def _model(
    root: YamlNode,
    values: str | Path | Mapping[str, Any] | None,
    files: Files,
    problems: list[Problem],
) -> Model:
    """The model of a document, with any further `values` laid over it."""
    in_one_file = bool(root.file) and values is None
    if values is not None:
        if isinstance(values, str | Path):
            further = read_extended(Path(values), files, problems)
        elif isinstance(values, Mapping | schema.Scenario):
            further = extended(YamlNode.of(values, _IN_PYTHON, is_overlay=True), files, problems)
        else:
            cause = f"a {type(values).__name__} holds no scenario keys"
            raise InputError.at(Place(item="values"), cause, "Give a dictionary or a path.")
        files.layers.note_what_is_inherited(root, further, knows_base=False)
        root = laid_over(root, further, files, problems)
    if not in_one_file:
        root = _with_objects_as_files(root, files)
    files.layers.root = root
    variant = Variant(replaced=frozenset(files.layers.replaced))
    return _bound(root, files, problems, variant, in_one_file)


def scenario_analysis(model: Model, name: str) -> Model:
    """The model as one of its `scenario_analyses` changes it, after any changes of this run.

    It has no observed cohorts and no appraisal, which play no part in the comparison.
    """
    old, problems = model.files.layers, list[Problem]()
    assert old.root
    layers = Layers(sources={**old.sources}, cells={*old.cells}, replaced={*model.variant.replaced})
    files = model.files.for_another_scenario(layers)
    root, change = old.root, old.root.value["scenario_analyses"].value[name]
    if nested := {"extends", "scenario_analyses"}.intersection(change.value):
        place = model.origins.place(("scenario_analyses", name, min(nested)))
        raise InputError.at(place, "this does not belong to a scenario analysis", "Remove it.")
    since = {k: v for k, v in changes_since_loading(model.typed).items() if k not in _NOT_COMPARED}
    root = overlay(root, YamlNode.of(since, ""), (), problems)
    try:
        layers.note_what_is_inherited(root, change := extended(change, files, problems))
        root = laid_over(root, change, files, problems)
        restated = section(change, "parameters").keys()
        layers.replaced |= model.overrides.keys() - restated  # A restated joint must not draw them.
        root = replace(root, value={k: v for k, v in root.value.items() if k not in _NOT_COMPARED})
        chosen, own = model.variant.strategies, model.variant.user_processes
        variant = Variant(replaced=frozenset(layers.replaced), user_processes=own)
        inherited = model.scenario.overrides.keys() - section(change, "overrides").keys()
        found = _bound(root, files, problems, variant, False, inherited)
        return found.with_strategies(chosen) if chosen else found
    except InputError as error:
        raise InputError(*(in_analysis(p, name) for p in error.problems)) from None


def in_analysis(problem: Problem, name: str) -> Problem:
    """The same error or warning, saying in which scenario analysis it arose."""
    return replace(problem, cause=f"{problem.cause}, in the scenario analysis '{name}'")


def _bound(
    root: YamlNode,
    files: Files,
    problems: list[Problem],
    variant: Variant,
    in_one_file: bool,
    inherited: Collection[str] = (),
) -> Model:
    """The model of a whole document. Raises `InputError` with these and any other problems.

    The `inherited` overrides may be of a fit that the document no longer uses.
    """
    check = ShapeCheck(Origins.of(root), _STAND_INS, problems)
    if not in_one_file:
        del check.origins.lines[()]  # No one file holds this model, so none can be extended.
    scenario = check.salvage(schema.Scenario, _with_empty_parts(root.data()))
    if scenario is not None:
        try:
            model = bind(scenario, check.origins, files, variant)
            problems += _unknown_overrides(model, inherited)
            if not problems:
                files.layers.scenario = model.scenario
                return model
        except InputError as error:
            damaged = [check.origins.place(path).item or "" for path in check.damaged]
            problems += [p for p in error.problems if not _follows_from(p, damaged)]
    raise InputError(*in_file_order(problems))


def _unknown_overrides(model: Model, inherited: Collection[str]) -> Iterator[Problem]:
    for name in (name for name in model.scenario.overrides if name not in inherited):
        known = [own.name for own in model.named_inputs.values() if own.path[0] == "overrides"]
        if name not in known:
            cause = f"the model reads no cell or coefficient called '{name}'"
            # A fit that replaces its namesake in a scenario analysis is numbered, as in "os (2)".
            numbered = [own for own in known if re.sub(r" \(\d+\): ", ": ", own) == name]
            remedy = suggest(name, numbered or known) if known else "Remove it."
            if name in model.named_inputs:
                remedy = f"Give its value under `{model.named_inputs[name].path[0]}`."
            yield Problem(model.origins.place(("overrides", name)), cause, remedy)


def _with_objects_as_files(root: YamlNode, files: Files) -> YamlNode:
    """The document, and those that it was made from, with their Python objects converted."""
    objects = Objects(time_unit_of(root))
    root = objects.converted(root)
    for path in sorted(objects.without_unit, key=str):
        files.noticed += placed(unit_assumed(objects.unit), Origins.of(root).place(path))
    files.layers.documents[:] = map(objects.converted, files.layers.documents)
    return root


def as_model(model: ModelLike, options: Mapping[str, Any]) -> Model:
    """The model with the `inputs`, `threshold`, `cycle_length`, `sampling`, `set` and `strategies`
    options."""
    if not isinstance(model, Model):
        model = load(model) if isinstance(model, str | os.PathLike) else build(model)
    inputs = options.get("inputs") or ()
    for name in [inputs] if isinstance(inputs, str) else inputs:
        model = model.with_inputs(name)
    if (threshold := options.get("threshold")) is not None:
        if not NON_NEGATIVE.holds(threshold):
            remedy = f"Make it {NON_NEGATIVE.description}."
            raise InputError.at(Place(item="threshold"), f"the value is {threshold:g}", remedy)
        model = model.changed(threshold=float(threshold))
    if (length := options.get("cycle_length")) is not None:
        if isinstance(length, str):
            length = parse_duration(length, model.scenario.time_unit, Place(item="cycle_length"))
        model = model.with_cycle_length(length)
    if (sampling := options.get("sampling")) is not None:
        model = model.with_sampling(sampling)
    model = model.with_parameters(options.get("set") or {})
    if (strategies := options.get("strategies")) is not None:
        model = model.with_strategies(strategies)
    found = other_demand(model.scenario, options.get("patients"))
    return model.with_warnings(placed(found, Place(item="patients"))) if found else model


def _with_empty_parts(data: dict[str, Any]) -> dict[str, Any]:
    """`standard:` with nothing after it means `standard: {}`, and likewise a state or a section."""

    def entries(mapping: Any) -> list[Any]:
        if not isinstance(mapping, dict):
            return []
        mapping.update({key: {} for key, value in mapping.items() if value is None})
        return [value for value in mapping.values() if isinstance(value, dict)]

    for key in ("parameters", "population", "trackers", "validation"):
        data[key] = {} if data.get(key) is None else data[key]
    entries(data.get("strategies"))
    for process in entries(data.get("processes")):
        entries(process.get("states"))
    return data


def _follows_from(problem: Problem, damaged: list[str]) -> bool:
    """Whether a problem lies in, or just around, a part that was already reported and removed."""
    item = problem.place.item or ""
    return any(
        f"{item}.".startswith((f"{part}.", f"{part}[")) or part.rpartition(".")[0] == item
        for part in damaged
    )
