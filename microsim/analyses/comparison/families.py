"""One scenario, with each of the families that were fitted for one of its curves."""

from __future__ import annotations

from pathlib import Path, PurePath
from typing import Any

from pydantic import BaseModel

from microsim.errors import InputError, Place, listing
from microsim.model import Model
from microsim.model.compile.curves.fit import fitted_hazards
from microsim.model.model import bind
from microsim.scenario.document import KeyPath
from microsim.scenario.files import Files, beside
from microsim.scenario.fit_file import Fit, read_fit
from microsim.scenario.schema.objects import InMemory


def with_each_family(model: Model, curve: str) -> dict[str, tuple[Model, Fit]]:
    """Return, for each family fitted to a curve, the model that uses it and the fit.

    They are in order of AIC, from the lowest. `curve` is a partitioned state, or a fit file's name.
    """
    uses = {path: own.fit or "" for path, own in fitted_hazards(model.scenario, ())}
    files = {path: beside(name, model.origins.place((*path, "fit"))) for path, name in uses.items()}
    found = {
        file
        for path, file in files.items()
        if path[2:5] == ("partitioned", curve, "hazard") or PurePath(curve).stem == file.stem
    }
    if len(found) != 1:
        cause = f"'{curve}' names {len(found) or 'none'} of the scenario's fit files"
        names = listing(dict.fromkeys(file.name for file in files.values()), 12)
        remedy = f"Name one of {names}." if files else "Give the scenario a `fit` first."
        raise InputError.at(Place(item="--families"), cause, remedy)
    (file,) = found
    if file.suffix != ".json" or any(
        isinstance(uses[p], InMemory) for p in files if files[p] == file
    ):
        cause = "this fit is no file that `microsim fit` wrote, with other families beside it"
        remedy = "List the other fits under `scenario_analyses`."
        raise InputError.at(Place(item="--families"), cause, remedy)
    candidates, models = _candidates(file), {}
    for family, (other, fit) in sorted(candidates.items(), key=lambda item: item[1][1].aic):
        scenario = model.scenario
        for path in (path for path in files if files[path] == file):
            scenario = _changed(
                scenario, (*path, "fit"), str(PurePath(uses[path]).with_name(other))
            )
        # Each run records the checksum of the one fit that it uses.
        read = model.files if file.with_name(other) == file else model.files.without_fit(file)
        models[family] = bind(scenario, model.origins, read, model.variant), fit
    return models


def _candidates(file: Path) -> dict[str, tuple[str, Fit]]:
    """Return, by family, the name and contents of each fit beside this file to the same data.

    The file's own fit is among them. Raises `InputError` if there is no other.
    """
    own, found = read_fit(file, Files()), {}
    prefix = file.stem[: file.stem.rfind(own.family)] if own.family in file.stem else file.stem
    for other in sorted(file.parent.iterdir()):
        if other.suffix == ".json" and other.stem.startswith(prefix):
            try:
                fit = read_fit(other, Files())
            except InputError:  # Such as a manifest.
                continue
            same = ("source", "n", "events", "by", "covariates", "time_unit")
            family = other.stem.removeprefix(prefix)
            if family.startswith(fit.family) and all(
                getattr(fit, k) == getattr(own, k) for k in same
            ):
                found[family] = other.name, fit
    if len(found) < 2:
        cause = "no other family's fit of the same data is beside this file"
        remedy = "Fit several families, and keep the files' names as `microsim fit` wrote them."
        raise InputError.at(Place(str(file)), cause, remedy)
    return found


def _changed(part: Any, path: KeyPath, value: str) -> Any:
    """Return a copy of a part of a scenario, with `value` at this path within it."""
    if not path:
        return value
    key, rest = path[0], path[1:]
    if isinstance(part, BaseModel):
        return part.model_copy(update={str(key): _changed(getattr(part, str(key)), rest, value)})
    copy = part.copy()
    copy[key] = _changed(part[key], rest, value)
    return copy
