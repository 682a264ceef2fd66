"""What someone needs in order to repeat a run."""

from __future__ import annotations

import platform
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from microsim.engines.protocol import COMPILED
from microsim.model import Model
from microsim.model.ir.streams import INDEPENDENT, SOBOL
from microsim.runs.plan import Plan
from microsim.version import __version__

RESULTS_FORMAT = 1
"""The version of the manifest and of the tables beside it."""
_LIBRARIES = ("simpy", "numpy", "scipy", "pandas", "joblib")


def versions() -> dict[str, str]:
    """The versions of microsim, of Python and of the libraries that bear on results."""
    own = {"microsim": __version__, "python": platform.python_version()}
    return own | {name: _version_of(name) for name in _LIBRARIES}


@cache
def _version_of(library: str) -> str:
    """A library's version, found without importing it, since a run may have no use for joblib."""
    return metadata.version(library)


def manifest(model: Model, plan: Plan) -> dict[str, Any]:
    """The contents of a run's manifest.json."""
    check = {"patients_per_strategy": plan.replayed, "identical": True} if plan.replayed else None
    compiler = {"numba": _version_of("numba")} if plan.engine == COMPILED.name else {}
    return {
        "format": RESULTS_FORMAT,
        "scenario": model.name,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "seed": plan.seed,
        "patients": plan.patients,
        "replications": plan.replications,
        "sampling": SOBOL if plan.stratified else INDEPENDENT,
        "strategies": list(model.strategies),
        "engine": plan.engine,
        "simpy_replay": check,
        "time_unit": model.scenario.time_unit,
        "horizon": model.horizon,
        "currency": model.scenario.currency,
        "threshold": model.threshold,
        "cycle_length": model.common.cycle.length if model.common.cycle else None,
        "inputs": list(model.variant.input_sets),
        "set": model.overrides,
        "python_processes": list(model.variant.user_processes),
        "files": [
            {"name": Path(path).name, "sha256": checksum}
            for path, checksum in model.files.checksums.items()
        ],
        "warnings": [str(warning) for warning in model.warnings],
        "versions": versions() | compiler,
    }
