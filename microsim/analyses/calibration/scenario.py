"""The calibrated scenario: what it changes in the original, as the keys of an extending file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from microsim.analyses.calibration.fit import CalibrationFit
from microsim.analyses.validation.independence import observations, repeats
from microsim.model import Model
from microsim.scenario import schema
from microsim.scenario.files import beside
from microsim.tables.folder import relative_path

_JOINT = "calibration"
_CLEAR_OF_BOUNDS = 5
"""Standard errors. Nearer than this, a normal draw has to be held within the bounds."""


def calibrated_model(model: Model, fit: CalibrationFit) -> Model:
    parameters, joint = _parameters(model, fit)
    scenario = model.scenario
    changes = {
        "name": _name(model),
        "parameters": _overlaid(scenario.parameters, parameters, schema.Parameter),
        "joint": _overlaid(scenario.joint, joint, schema.Joint),
        "validation": scenario.validation | _marked(model, fit),
    }
    overrides = {name: v for name, v in model.overrides.items() if name not in fit.space.names}
    restated = (name for keys in joint.values() if keys for name in keys["parameters"])
    replaced = model.variant.replaced.union(parameters).difference(restated)
    return model.changed(
        scenario.model_copy(update=changes), overrides=overrides, replaced=replaced
    )


def extending_file(
    model: Model, fit: CalibrationFit, original: Path, folder: Path
) -> dict[str, Any]:
    """The keys of calibrated.yaml, which extends `original`. Paths are relative to `folder`."""
    parameters, joint = _parameters(model, fit)
    chosen = (model.scenario.input_sets[name] for name in model.variant.input_sets)
    parameters = {
        name: _keys(spec) for inputs in chosen for name, spec in inputs.items()
    } | parameters
    cohorts = {}
    for name, cohort in _marked(model, fit).items():
        cohorts[name] = keys = _keys(cohort)
        for key in ("file", "at_risk"):
            if isinstance(keys.get(key), str):
                place = model.origins.place(("validation", name, key))
                keys[key] = relative_path(beside(keys[key], place), folder)
    return {
        "format": schema.FORMAT,
        "extends": relative_path(original, folder),
        "name": _name(model),
        "parameters": parameters,
        **({"joint": joint} if joint else {}),
        **({"cycle": {"length": length}} if (length := model.variant.cycle_length) else {}),
        "validation": cohorts,
    }


def _keys(spec: Any) -> Any:
    return spec.model_dump(exclude_defaults=True) if isinstance(spec, BaseModel) else spec


def _overlaid(old: Mapping[str, Any], new: dict[str, Any], kind: type[BaseModel]) -> dict[str, Any]:
    """As an extending file would: None removes an entry."""
    made = {name: keys and kind(**keys) for name, keys in new.items()}
    return {name: spec for name, spec in {**old, **made}.items() if spec is not None}


def _name(model: Model) -> str:
    return model.name.removesuffix(", calibrated") + ", calibrated"


def _marked(model: Model, fit: CalibrationFit) -> dict[str, schema.Cohort]:
    """The targets, and the cohorts that repeat their data."""
    cohorts = observations(model)
    targets = [seen for seen in cohorts if seen.cohort.name in fit.targets]
    used = [s.cohort.name for s in cohorts if s in targets or any(repeats(s, t) for t in targets)]
    marked = {"kind": "calibration"}
    return {name: model.scenario.validation[name].model_copy(update=marked) for name in used}


def _parameters(model: Model, fit: CalibrationFit) -> tuple[dict[str, Any], dict[str, Any]]:
    """The parameters and the joint distributions to restate. None removes one."""
    scenario, table = model.scenario, fit.table.assign(logged=fit.space.logged)
    parameters: dict[str, Any] = {
        name: {"value": value, "source": "set for the calibration"}
        for name, value in model.overrides.items()
    }
    several = f"{len(fit.targets)} cohorts"
    source = f"calibrated to {fit.targets[0] if len(fit.targets) == 1 else several}"
    drawn, factors = [], []
    for row in table[table["status"] != "no_effect"].itertuples():
        name, value = row.parameter, float(row.estimate)
        helpers = f"calibrated_{name}", f"calibrated_log_{name}"
        parameters |= {helper: None for helper in helpers if helper in scenario.parameters}
        if not row.identified:
            note = "One of many values that fit: the targets do not identify it"
            parameters[name] = {"value": value, "source": source, "description": note}
            continue
        note = f"{value:.4g} (95% interval {row.lower:.4g} to {row.upper:.4g})"
        parameters[name] = {"value": value, "source": source, "description": note}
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

    joint: dict[str, Any] = {}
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
    if drawn:
        known = table["identified"].to_numpy()
        covariance = fit.covariance[np.ix_(known, known)] * np.outer(factors, factors)
        names = (_JOINT, *(f"{_JOINT}_{number}" for number in range(2, len(scenario.joint) + 2)))
        joint[next(name for name in names if not joint.get(name, name in scenario.joint))] = {
            "distribution": "multivariate_normal",
            "parameters": drawn,
            "covariance": ((covariance + covariance.T) / 2).tolist(),
            "source": source,
        }
    return parameters, joint
