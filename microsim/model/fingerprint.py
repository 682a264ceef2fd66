"""A checksum of all that decides a model's costs and effects."""

from __future__ import annotations

import hashlib
import json
import warnings
from pathlib import Path

from microsim.model.model import Model

_NO_BEARING = {"name", "description", "source", "currency", "threshold", "run", "acknowledge"}
_NO_BEARING |= {"research", "sensitivity", "scenario_analyses", "input_sets", "appraisal"}


def fingerprint(model: Model) -> str:
    """A SHA-256 of its scenario's keys and of its data files, wherever those lie.

    It leaves out the keys that only ask questions of the results, such as `research`.
    """
    with warnings.catch_warnings(action="ignore"):  # Pydantic does not know users' own hazards.
        stated = model.scenario.model_dump(exclude_defaults=True, exclude=_NO_BEARING)
    files = model.files.checksums.items()
    data = sorted(own for path, own in files if Path(path).suffix.lower() not in (".yaml", ".yml"))
    text = json.dumps([stated, data], default=lambda value: type(value).__name__)
    return hashlib.sha256(text.encode()).hexdigest()
