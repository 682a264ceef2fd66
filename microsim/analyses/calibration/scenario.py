"""The calibrated scenario: what it changes in the original, as the keys of an extending file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from microsim.analyses.calibration.fit import CalibrationFit
from microsim.analyses.calibration.likelihood import Likelihood
from microsim.analyses.measures.targets import targets_of
from microsim.analyses.validation.independence import observations, repeats
from microsim.errors import Problem
from microsim.model import Model
from microsim.model.saving import changed_cycle, changes_since_loading
from microsim.numeric import Floats
from microsim.report.result import Result, publish
from microsim.scenario import schema
from microsim.scenario.files import beside
from microsim.scenario.in_memory import in_memory
from microsim.scenario.schema.objects import InMemory
from microsim.scenario.yaml_files import write_yaml
from microsim.tables.folder import relative_path
from microsim.units import duration

POSTERIOR_FILE = "posterior.csv"
_JOINT = "calibration"
_CLEAR_OF_BOUNDS = 5
"""An estimate within this many standard errors of a bound has its normal draws held inside the
bounds."""


@dataclass(frozen=True, eq=False)
class Changes:
    """What calibration changes in a scenario. An entry of None removes a parameter or a joint."""

    calibrated: tuple[str, ...]
    targets: tuple[str, ...]
    parameters: dict[str, Any]
    joint: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Calibrated(Result):
    """The part of a calibration's result that maximum likelihood and Bayes have in common."""

    model: Model
    """The calibrated model, ready for `run` or `psa`."""
    warnings: tuple[Problem, ...]
    """Doubts about the result, such as a poor fit."""
    _original: Model = field(repr=False)
    _changes: Changes = field(repr=False)

    command = "calibrate"

    def save(
        self,
        out: str | Path = "outputs",
        *,
        report: bool = True,
        xlsx: bool = False,
        docx: bool = False,
        template: str | Path | None = None,
    ) -> list[Path]:
        """Write the tables and report as `Results.save` does, and the scenario `calibrated.yaml`.

        That file extends the original by a path relative to `out`, so a model that was built in
        Python gets none, nor does one that Python has calibrated before: use `model.save` for
        those. A maximum likelihood estimate within five standard errors of a bound is
        written as `min(max(exp(calibrated_log_NAME), LOW), HIGH)`, so that its draws stay within
        the bounds.
        """
        contents = replace(self._contents(), write=partial(self._write, out=Path(out)))
        return publish(
            out, self.command, contents, report=report, xlsx=xlsx, docx=docx, template=template
        )

    def _write(self, staging: Path, out: Path) -> None:
        """Write calibrated.yaml, if some file holds the model that it would extend."""
        if () in self._original.origins.lines and not _calibrated_since_loading(self._original):
            file = Path(next(iter(self._original.files.checksums)))  # It is the first to be read.
            keys = extending_file(self._original, self._changes, file, out)
            write_yaml(keys, staging / "calibrated.yaml", "Written by microsim calibrate.")


def _calibrated_since_loading(model: Model) -> bool:
    """Whether some parameter differs from its file's, other than by `set` or an input set."""
    chosen = (name for own in model.variant.input_sets for name in model.scenario.input_sets[own])
    changed = changes_since_loading(model.typed).get("parameters", {})
    return bool(changed.keys() - {*model.overrides, *chosen})


def calibrated_model(model: Model, fit: Changes) -> Model:
    """Return the model with the calibration's changes, as loading calibrated.yaml would give it."""
    scenario, parameters, joint = model.scenario, fit.parameters, fit.joint
    changes = {
        "name": _name(model),
        "parameters": _overlaid(scenario.parameters, parameters, schema.Parameter),
        "joint": _overlaid(scenario.joint, joint, schema.Joint),
        "validation": scenario.validation | _marked(model, fit),
    }
    overrides = {name: v for name, v in model.overrides.items() if name not in fit.calibrated}
    restated = (name for keys in joint.values() if keys for name in keys["parameters"])
    replaced = model.variant.replaced.union(parameters).difference(restated)
    return model.changed(
        scenario.model_copy(update=changes), overrides=overrides, replaced=replaced
    )


def extending_file(model: Model, fit: Changes, original: Path, folder: Path) -> dict[str, Any]:
    """Return the keys of calibrated.yaml, which extends `original` and is written in `folder`."""
    parameters = fit.parameters

    def moved(section: str, name: str, keys: Any) -> Any:
        """Return the keys of an entry, with its files' paths made relative to the folder."""

        def path(key: str, file: Any) -> Any:
            if isinstance(file, list | tuple):
                return [path(key, each) for each in file]
            if isinstance(file, InMemory) and str(file) == POSTERIOR_FILE:
                return POSTERIOR_FILE
            if key not in ("file", "at_risk", "index") or not isinstance(file, str):
                return file
            return relative_path(beside(file, model.origins.place((section, name, key))), folder)

        return keys and {key: path(key, value) for key, value in keys.items()}

    joint = {name: moved("joint", name, keys) for name, keys in fit.joint.items()}
    chosen = (model.scenario.input_sets[name] for name in model.variant.input_sets)
    parameters = {
        name: _keys(spec) for inputs in chosen for name, spec in inputs.items()
    } | parameters
    since = changes_since_loading(model.typed)
    cohorts = {n: moved("validation", n, _keys(spec)) for n, spec in _marked(model, fit).items()}
    return {
        "format": schema.FORMAT,
        "extends": relative_path(original, folder),
        "name": _name(model),
        "parameters": parameters,
        **{key: since[key] for key in ("strategies", "overrides") if since.get(key)},
        **({"joint": joint} if joint else {}),
        **({"cycle": cycle} if (cycle := changed_cycle(model.typed)) else {}),
        "validation": cohorts,
    }


def _keys(spec: Any) -> Any:
    return spec.model_dump(exclude_defaults=True) if isinstance(spec, BaseModel) else spec


def _overlaid(old: Mapping[str, Any], new: dict[str, Any], kind: type[BaseModel]) -> dict[str, Any]:
    """Return the new entries laid over the old. As in an extending file, None removes an entry."""
    made = {name: keys and kind(**keys) for name, keys in new.items()}
    return {name: spec for name, spec in {**old, **made}.items() if spec is not None}


def _name(model: Model) -> str:
    return model.name.removesuffix(", calibrated") + ", calibrated"


def _marked(model: Model, fit: Changes) -> dict[str, schema.Cohort]:
    """Return the entries of `validation` that were fitted, with their kind set to calibration.

    A cohort that repeats the data of a fitted one is among them.
    """
    cohorts = observations(model)
    targets = [seen for seen in cohorts if seen.cohort.name in fit.targets]
    used = [s.cohort.name for s in cohorts if s in targets or any(repeats(s, t) for t in targets)]
    used += [target.name for *_, target in targets_of(model) if target.name in fit.targets]
    marked = {"kind": "calibration"}
    return {name: model.scenario.validation[name].model_copy(update=marked) for name in used}


def _set_for_it(model: Model) -> dict[str, Any]:
    """Return the parameters that `set` gave values, since the estimates hold only with those."""
    source = "set for the calibration"
    own = (pair for pair in model.overrides.items() if pair[0] in model.scenario.parameters)
    return {name: _restated(model, name, value=value, source=source) for name, value in own}


def _restated(model: Model, name: str, **keys: Any) -> dict[str, Any]:
    """Return a parameter's new keys with its label, since they replace all of the old ones."""
    label = getattr(model.scenario.parameters[name], "label", None)
    return keys | ({"label": label} if label else {})


def _source(targets: Sequence[str], method: str, solved: Model) -> str:
    """Return how the estimates were made. `solved` is the model as the calibration ran it."""
    fitted = targets[0] if len(targets) == 1 else f"{len(targets)} targets"
    cycle, unit = solved.common.cycle, solved.scenario.time_unit
    time = f"cycles of {duration(cycle.length, unit)}" if cycle else "continuous time"
    return f"calibrated to {fitted} by {method}, in {time}"


def from_posterior(
    model: Model,
    likelihood: Likelihood,
    priors: Iterable[str],
    estimates: pd.DataFrame,
    draws: Floats,
) -> Changes:
    """Return changes that put the parameters at their base case, and draw them from the sample.

    `priors` gives each parameter's prior in words.
    """
    parameters, source = _set_for_it(model), _source(likelihood.names, "Bayes", likelihood.model)
    for row, belief in zip(estimates.itertuples(), priors, strict=True):
        note = f"posterior mean {row.mean:.4g} (95% interval {row.lower:.4g} to {row.upper:.4g})"
        name, note = row.parameter, f"{note}; {belief}"
        parameters[name] = _restated(model, name, value=row.value, source=source, description=note)
    names = estimates["parameter"].tolist()
    rows = in_memory(POSTERIOR_FILE, pd.DataFrame(draws, columns=names))
    joint = _joints(model, parameters, {"file": rows, "parameters": names, "source": source})
    return Changes(tuple(names), likelihood.names, parameters, joint)


def from_estimates(model: Model, solved: Model, fit: CalibrationFit) -> Changes:
    """Return changes that put the parameters at their estimates, and draw the identified ones.

    They are drawn from a multivariate normal distribution. One that is near a bound is drawn
    through a helper parameter, and then held within its bounds. `solved` is the model as the
    calibration ran it.
    """
    scenario, table = model.scenario, fit.table.assign(logged=fit.space.logged)
    parameters, source = _set_for_it(model), _source(fit.targets, "maximum likelihood", solved)
    drawn, factors = [], []
    for row in table[table["status"] != "no_effect"].itertuples():
        name, value = row.parameter, float(row.estimate)
        helpers = f"calibrated_{name}", f"calibrated_log_{name}"
        parameters |= {helper: None for helper in helpers if helper in scenario.parameters}
        bounds = f"sought from {row.lower_bound:.6g} to {row.upper_bound:.6g}"
        if not row.identified:
            note = f"One of many values that fit: the targets do not identify it; {bounds}"
            parameters[name] = _restated(model, name, value=value, source=source, description=note)
            continue
        note = f"{value:.4g} (95% interval {row.lower:.4g} to {row.upper:.4g}); {bounds}"
        parameters[name] = _restated(model, name, value=value, source=source, description=note)
        if min(value - row.lower_bound, row.upper_bound - value) > _CLEAR_OF_BOUNDS * row.se:
            drawn.append(name)
            factors.append(value if row.logged else 1.0)
            continue
        helper = helpers[int(row.logged)]
        free = f"exp({helper})" if row.logged else helper
        parameters[name]["value"] = f"min(max({free}, {row.lower_bound!r}), {row.upper_bound!r})"
        parameters[helper] = {"value": np.log(value) if row.logged else value, "source": source}
        drawn.append(helper)
        factors.append(1.0)

    normal = None
    if drawn:
        known = table["identified"].to_numpy()
        covariance = fit.covariance[np.ix_(known, known)] * np.outer(factors, factors)
        normal = {
            "distribution": "multivariate_normal",
            "parameters": drawn,
            "covariance": ((covariance + covariance.T) / 2).tolist(),
            "source": source,
        }
    return Changes(fit.space.names, fit.targets, parameters, _joints(model, parameters, normal))


def _joints(model: Model, parameters: Mapping[str, Any], new: Any) -> dict[str, Any]:
    """Return the changes to `joint`: the old ones without these parameters, and any `new` one.

    An old one that has no member left is removed, and the new one takes a name that is free.
    """
    scenario, joint = model.scenario, dict[str, Any]()
    taken_out = model.variant.replaced.union(parameters)
    for name, old in scenario.joint.items():
        kept = [i for i, member in enumerate(old.parameters) if member not in taken_out]
        if not kept:
            joint[name] = None
        elif old.covariance and len(kept) < len(old.parameters):  # The rest are still normal.
            joint[name] = _keys(old) | {
                "parameters": [old.parameters[i] for i in kept],
                "covariance": np.array(old.covariance)[np.ix_(kept, kept)].tolist(),
            }
        elif old.file and new and not set(new["parameters"]).isdisjoint(old.parameters):
            rest = [old.parameters[i] for i in kept]  # They still take whole rows.
            columns = {n: column for n, column in (old.columns or {}).items() if n in rest}
            fewer = old.model_copy(update={"parameters": rest, "columns": columns or None})
            joint[name] = _keys(fewer)
    if new:
        names = (_JOINT, *(f"{_JOINT}_{number}" for number in range(2, len(scenario.joint) + 2)))
        joint[next(name for name in names if not joint.get(name, name in scenario.joint))] = new
    return joint
