"""The parts of a scenario that every kind of panel fit writes."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from microsim.estimation.fitted_scenario import PROCESS, as_name
from microsim.estimation.panel.spec import MultiStateSpec, Notes
from microsim.estimation.panel.structure import Structure, known_deaths
from microsim.model.compile.names import RESERVED
from microsim.model.compile.syntax import GRAMMAR_WORDS
from microsim.numeric import Floats


class Names:
    """Turns users' words into names that an expression can hold, each one different."""

    def __init__(self) -> None:
        self._taken = {PROCESS, *RESERVED, *GRAMMAR_WORDS}

    def __call__(self, *words: str) -> str:
        stem = as_name(*words)[:80]
        stem = stem if stem.isidentifier() else f"x{stem}"
        options = itertools.chain([stem], (f"{stem}_{n}" for n in itertools.count(2)))
        self._taken.add(name := next(option for option in options if option not in self._taken))
        return name


def frame(time_unit: str, horizon: float, description: str) -> dict[str, Any]:
    """Give the keys with which every panel scenario begins. `horizon` is in `time_unit`."""
    stated = {"description": description, "time_unit": time_unit, "horizon": float(horizon)}
    return stated | {"run": {"sampling": "sobol"}}


def uncertain(names: list[str], values: Floats, spread: Floats) -> dict[str, Any]:
    """Write estimates as a scenario's `parameters`, and their covariance as its `joint`.

    `spread` comes from `PanelMaximum.spread`. An estimate whose row is NaN is held fixed.
    """
    known = ~np.isnan(spread.sum(axis=1))
    fixed = {"description": "Has no standard error, so it does not vary."}
    sections: dict[str, Any] = {
        "parameters": {
            name: value if varies else {"value": value} | fixed
            for name, value, varies in zip(names, values.tolist(), known, strict=True)
        }
    }
    if known.any():
        covariance = spread[known] @ spread[known].T
        sections["joint"] = {
            "fit": {
                "distribution": "multivariate_normal",
                "parameters": list(itertools.compress(names, known)),
                "covariance": ((covariance + covariance.T) / 2).tolist(),
            }
        }
    return sections


def deaths(spec: MultiStateSpec, structure: Structure, notes: Notes) -> NDArray[np.bool_]:
    """Mark the states listed under `death`, or else all absorbing ones, warning if in doubt."""
    dead = known_deaths(spec, structure)
    if spec.death is not None:
        return dead
    # One final state whose time is known exactly is death. Of two, one may be a transplant.
    if structure.absorbing.sum() > 1 or not getattr(spec, "exact", []):
        for state in itertools.compress(structure.states, structure.absorbing & ~dead):
            cause = (
                f"state '{state}' has no transition out of it, so the scenario counts it as death"
            )
            notes.warn(("transitions",), cause, "List the states that are deaths: `death: [...]`.")
    return structure.absorbing


def process(
    structure: Structure, dead: NDArray[np.bool_], start: Any, transitions: list[dict[str, Any]]
) -> dict[str, Any]:
    """Write the scenario's `processes`. `transitions` has each one's keys other than `to`."""
    states: dict[str, Any] = {
        state: {"death": True} if ends else {}
        for state, ends in zip(structure.states, dead, strict=True)
    }
    for (source, target), transition in zip(structure.transitions, transitions, strict=True):
        states[source].setdefault("transitions", []).append({"to": target} | transition)
    return {"processes": {PROCESS: {"start": start, "states": states}}}


def shares(states: tuple[str, ...], weights: Floats) -> str | dict[str, float]:
    """Write a `start`: each state's share of the weights, or the only state that has any."""
    found = {s: float(w / weights.sum()) for s, w in zip(states, weights, strict=True) if w > 0}
    return next(iter(found)) if len(found) == 1 else found
