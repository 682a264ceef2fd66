"""A scenario that is made from a fit, to be written as files or built as a model."""

from __future__ import annotations

import keyword
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from microsim.model import Model, build
from microsim.model.compile.names import RESERVED
from microsim.model.compile.syntax import GRAMMAR_WORDS
from microsim.model.saving import SCENARIO_FILE as SCENARIO_FILE
from microsim.scenario.fit_file import Fit
from microsim.scenario.in_memory import in_memory, write_contents
from microsim.scenario.yaml_files import write_yaml

Values: TypeAlias = str | Path | Mapping[str, Any] | None
PROCESS = "disease"
TAKEN = frozenset({*RESERVED, *GRAMMAR_WORDS, *keyword.kwlist, PROCESS})
"""These words cannot name anything else in a written scenario."""
RUN = {"patients": 2000, "replications": 10, "seed": 1, "sampling": "sobol"}
"""The `run` of a scenario that is fitted to a trial."""


def as_name(*words: str) -> str:
    """Join users' words with _, which also replaces each character that a name cannot hold."""
    text = unicodedata.normalize("NFKC", "_".join(words))
    return re.sub("_+", "_", "".join(c if f"_{c}".isidentifier() else "_" for c in text))


def rounded_up(time: float) -> float:
    """Round a time up to two significant figures, as for a horizon that covers the follow-up."""
    step = 10.0 ** (math.floor(math.log10(time)) - 1)
    return round(math.ceil(time / step) * step, 12)


@dataclass(frozen=True)
class FittedScenario:
    """The keys of a scenario that was made from a fit, and the files that they name."""

    keys: dict[str, Any]
    files: dict[str, pd.DataFrame | Fit]
    comment: str = ""

    def write(self, folder: Path) -> None:
        """Write scenario.yaml and the files."""
        for name, contents in self.files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            write_contents(contents, folder / name)
        write_yaml(self.keys, folder / SCENARIO_FILE, self.comment)

    def model(self, values: Values) -> Model:
        """Build the model that loading the written files would give, with `values` laid over it."""
        held = cache(lambda name: in_memory(name, self.files[name]))

        def with_files(key: object, value: Any) -> Any:
            if isinstance(value, dict):
                return {inner: with_files(inner, own) for inner, own in value.items()}
            if isinstance(value, list):
                return [with_files(None, own) for own in value]
            return held(value) if key in ("file", "fit") and value in self.files else value

        return build(with_files(None, self.keys), values=values)


class GivesModel:
    """Gives `to_model` to the result of a fit, which must supply `_fitted_scenario`."""

    def _fitted_scenario(self) -> FittedScenario:
        raise NotImplementedError

    def to_model(self, values: Values = None) -> Model:
        """The fitted model, ready to simulate. It is the scenario that `save` would write.

        Every state has a utility of 1 and no costs until `values` adds them. Its process is called
        `disease`, and `psa` draws its estimates from their covariance.

        Args:
            values: Further scenario keys, such as costs, utilities and strategies, which are read
                as if they extended the scenario. Give a dictionary, or the path of a file.
        """
        return self._fitted_scenario().model(values)
