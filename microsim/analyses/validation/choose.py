"""Choose what to validate: some of a scenario's cohorts, or one that it does not list."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any

import pandas as pd

from microsim.analyses.measures.targets import targets_of, with_only_targets
from microsim.analyses.validation.independence import observations
from microsim.analyses.validation.observed import Observation
from microsim.errors import InputError, Place, Problem, suggest
from microsim.model import Model
from microsim.model.compile.binder import Binder
from microsim.model.compile.cohorts.bind import bind_cohort
from microsim.scenario import schema
from microsim.scenario.document import Origins
from microsim.scenario.in_memory import in_memory
from microsim.scenario.shape import ShapeCheck

_CHOOSING = ("name", "strategy", "kind")


def with_only_cohort(model: Model, name: str, keys: dict[str, Any]) -> Model:
    """Return the model with one cohort in place of its own cohorts and targets.

    `keys` are those of a scenario's cohort, in which a file may be a data frame. If the data repeat
    those of a less independent cohort in the scenario, the new cohort takes that one's kind.
    """
    frames = {key: value for key, value in keys.items() if isinstance(value, pd.DataFrame)}
    keys = keys | {key: in_memory(f"{name}.csv", frame) for key, frame in frames.items()}
    file = "the data frame" if "file" in frames else str(keys.get("file", ""))
    path = ("validation", name)

    def as_option(problem: Problem) -> Problem:
        """Name the command's option as the place, since the user wrote no scenario key."""
        item = problem.place.item or ""
        if problem.place.file or problem.place.line:
            return problem
        key = item.removeprefix(f"validation.{name}").lstrip(".").partition(".")[0]
        if key in ("", "file"):
            named = problem.cause.startswith(f"{file}: ")
            return replace(problem, place=Place(None if named else file))
        return replace(problem, place=Place(item=f"--{key.replace('_', '-')}"))

    check = ShapeCheck(Origins())
    spec = check.salvage(schema.Cohort, {"kind": "external"} | keys)
    if spec is None or check.problems:
        raise InputError(*map(as_option, check.problems))
    lines = {key: line for key, line in model.origins.lines.items() if key[:2] != path}
    kept = {key: copy(getattr(model.files, key)) for key in ("checksums", "paths", "tables")}
    files = replace(model.files, **kept, warnings=[], read={})
    binder = Binder(model.scenario, None, Origins(lines | {path: ("", 0)}), files)
    with binder.collecting():
        cohort = replace(bind_cohort(binder, name, spec, model.horizon), place=Place(file))
    if binder.problems:
        raise InputError(*map(as_option, binder.problems))

    warnings = [*model.warnings, *files.warnings, *map(as_option, binder.warnings)]
    others = [other for other in model.cohorts if other.kind != "external"]
    model = replace(model, cohorts=(*others, cohort), files=files, warnings=tuple(warnings))
    model = with_only_targets(model, ())
    return keeping(model, [seen for seen in observations(model) if seen.cohort is cohort])


def with_own_cohorts(model: Model, keys: dict[str, Any]) -> Model:
    """Return the model with only the cohorts and targets of any `name`, `strategy` and `kind`.

    A `tolerance` among the `keys` is given to the cohorts that state none.
    """
    seen, tolerance = observations(model), keys.get("tolerance")
    chosen = [(s.cohort.name, s.cohort.strategy, s.kind) for s in seen]
    chosen += [(target.name, arm, target.kind) for arm, _, target in targets_of(model)]
    if not chosen:
        remedy = "Give a file with --observed, or list cohorts under `validation`."
        raise InputError.at(Place(), "there is nothing to validate against", remedy)
    for key, value in keys.items():
        place = Place(item=f"--{key.replace('_', '-')}")
        if key in _CHOOSING:
            own = [entry[_CHOOSING.index(key)] for entry in chosen]
            if value not in own:
                cause = f"no cohort has the {key} '{value}'"
                raise InputError.at(place, cause, suggest(value, dict.fromkeys(own)))
            chosen = [entry for entry, its in zip(chosen, own, strict=True) if its == value]
        elif key != "tolerance":
            raise InputError.at(place, "this describes a file", "Give the file with --observed.")
        elif not 0 < value < 1:
            raise InputError.at(place, f"{value} is not a proportion", "Write 5 points as 0.05.")
    names = [name for name, *_ in chosen]
    model = with_only_targets(keeping(model, [s for s in seen if s.cohort.name in names]), names)
    cohorts = (replace(cohort, tolerance=cohort.tolerance or tolerance) for cohort in model.cohorts)
    return replace(model, cohorts=tuple(cohorts))


def keeping(model: Model, chosen: list[Observation]) -> Model:
    """Return the model with only these cohorts.

    One that repeats the data of a less independent cohort keeps that kind, and the warning about
    it, even if the other is left out.
    """
    demoted = [seen for seen in chosen if seen.kind != seen.cohort.kind]
    # A new cohort would have its digitised curve rebuilt again, so the others stay as they are.
    cohorts = (replace(s.cohort, kind=s.kind) if s in demoted else s.cohort for s in chosen)
    warnings = dict.fromkeys([*model.warnings, *(seen.warnings[-1] for seen in demoted)])
    return replace(model, cohorts=tuple(cohorts), warnings=tuple(warnings))


def with_only_their_arms(model: Model) -> Model:
    """Return the model without the strategies that no cohort or target had.

    The remaining strategies' random numbers stay the same.
    """
    needed = {cohort.strategy for cohort in model.cohorts}
    needed |= {strategy for strategy, *_ in targets_of(model)}
    return replace(model, arms=tuple(arm for arm in model.arms if arm.name in needed))
