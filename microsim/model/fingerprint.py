"""A model as text, from which stored results' checksums are made."""

from __future__ import annotations

import hashlib
import json
import warnings
from pathlib import Path

from microsim.model.model import Model

_NO_BEARING = {"name", "description", "source", "currency", "threshold", "run", "acknowledge"}
_NO_BEARING |= {"research", "sensitivity", "scenario_analyses", "input_sets", "appraisal"}


def fingerprint(model: Model) -> str:
    """A SHA-256 of all that decides its costs and effects: its scenario's keys and its data files.

    It leaves out the keys that only ask questions of the results, such as `research`.
    """
    files = model.files.checksums.items()
    data = sorted(own for path, own in files if Path(path).suffix.lower() not in (".yaml", ".yml"))
    text = f"[{scenario_as_json(model, _NO_BEARING)}, {json.dumps(data)}]"
    return hashlib.sha256(text.encode()).hexdigest()


def scenario_as_json(model: Model, leaving_out: set[str] | None = None) -> str:
    """The keys of its scenario that differ from their defaults, in the order of the schema.

    Checkpoints and saved analyses hold checksums of this text, so it must never change. A Python
    object shows only its name, which is why those also simulate some patients again.
    """
    with warnings.catch_warnings(action="ignore"):  # Pydantic does not know users' own hazards.
        stated = model.scenario.model_dump(exclude_defaults=True, exclude=leaving_out)
    return json.dumps(stated, default=lambda value: type(value).__name__)
