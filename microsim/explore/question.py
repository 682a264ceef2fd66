"""The page's changes, as a scenario that extends the original.

Every number on the page comes from loading this file, so its download cannot give other numbers.
"""

from __future__ import annotations

import contextlib
import json
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as dataclass_field
from pathlib import Path
from typing import Any

import microsim
from microsim.analyses.measures.targets import targets_of
from microsim.analyses.specification.inputs import stated_inputs
from microsim.analyses.validation.independence import observations
from microsim.explore.fields import ENGINE, Field
from microsim.model import Model
from microsim.scenario import schema
from microsim.scenario.yaml_files import write_yaml

_SOURCE = "assumption: changed in explore"
_OF_THE_OLD_VALUE = {"value", "distribution", "se", "lower", "upper", "source"}


@dataclass(frozen=True)
class Question:
    """One state of the page: the changes to the original scenario, and the engine."""

    original: Path
    """The original's path. It is absolute, so that the download runs wherever the browser puts
    it."""
    changes: dict[str, Any]
    """The keys that are laid over the original's."""
    engine: str
    engine_chosen: bool = False
    """Whether the user chose it. If not, an analysis takes the one that suits it."""
    base: schema.Scenario | None = dataclass_field(default=None, compare=False)
    """The original's scenario, if any input differs from it."""

    @classmethod
    def of(
        cls, original: Path, model: Model, values: Sequence[tuple[Field, float | str | None]]
    ) -> Question:
        """The question that the fields ask. `model` is the original's with any input sets, and
        `values` holds a value for each field."""
        scenario, changes = model.scenario, dict[str, Any]()
        # Written out, because --inputs would act after this file and undo its other changes.
        from_sets = [name for s in model.variant.input_sets for name in scenario.input_sets[s]]
        rows = stated_inputs(model) if from_sets else []
        sources = {row.input: row.source for row in rows if row.section == "parameters"}
        for name in from_sets:
            source = {"source": sources[name]} if sources.get(name) else {}
            _put(changes, ("parameters", name), _keys(scenario, name) | source)
        for field, value in values:
            if field.path == ENGINE:
                engine, chosen = str(value), value != field.value
            elif value != field.value:
                _put(changes, field.path, _written_as(scenario, field, value))
                if field.path in (("horizon",), ("parameters", scenario.horizon)):
                    for name, last in _last_observed(model):
                        if isinstance(value, float) and value < last:
                            _put(changes, ("validation", name), None)
        if not changes.keys() - {"run"}:
            return cls(original, changes, engine, chosen)
        changes = {"name": f"{model.name} (inputs changed)", "source": _SOURCE} | changes
        return cls(original, changes, engine, chosen, model.files.layers.scenario)

    @property
    def base_case(self) -> Question:
        """The question with the original's inputs, and with this one's size, seed and engine."""
        run = {key: value for key, value in self.changes.items() if key == "run"}
        return replace(self, changes=run, base=None)

    @property
    def stem(self) -> str:
        """The name of its downloads: never the original's, and needing no quotes in any shell."""
        return re.sub(r"\W", "_", self.original.stem) + "_changed"

    def file(self) -> bytes:
        """The contents of the scenario file that can be downloaded."""
        with self._written() as path:
            return path.read_bytes()

    def load(self) -> Model:
        """Load the changed model. Call it only in a worker, since it changes directory so that no
        message names a temporary folder."""
        with self._written() as path, contextlib.chdir(path.parent):
            model = microsim.load(path.name)
        variant = replace(model.variant, base=self.base)
        model = replace(model, variant=variant, typed=replace(model.typed, variant=variant))
        return model.with_changes_checked()

    def command(self, name: str, options: Mapping[str, Any], folder: str) -> str:
        """The command line that gives the same numbers from the downloaded file.

        `options` are the keywords of the function of this name. It writes into a `folder` of its
        own, so that it replaces no other command's report.
        """
        words = ["microsim", name, f"{self.stem}.yaml"]
        for option, value in options.items():
            if isinstance(value, Mapping):
                ranges = (f"{key}={low!r}:{high!r}" for key, (low, high) in value.items())
                words += (f"--{option} {_quoted(text)}" for text in ranges)
            else:
                words.append(f"--{option}" if value is True else f"--{option} {value}")
        return " ".join([*words, f"--out {self.stem}_{folder}"])

    @contextlib.contextmanager
    def _written(self) -> Iterator[Path]:
        comment = (
            "Inputs changed in microsim explore.\n"
            "To share this file, put it beside the original and leave only that name in `extends`."
        )
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / f"{self.stem}.yaml"
            write_yaml({"extends": self.original.as_posix(), **self.changes}, path, comment)
            yield path


def _quoted(word: str) -> str:
    """The word in double quotes if it needs any. Those suit every shell, cmd.exe included."""
    return word if re.fullmatch(r"[\w.=:+-]+", word) else f'"{word}"'


def _written_as(scenario: schema.Scenario, field: Field, value: float | str | None) -> Any:
    """What the scenario file holds for a changed field. A parameter keeps its label, and like one
    given to --set it loses its distribution."""
    if field.name and field.choices:
        value = json.dumps(value, ensure_ascii=False)  # It is text, and not a name.
    if field.path[0] != "parameters":
        return value
    kept = {k: v for k, v in _keys(scenario, field.path[1]).items() if k not in _OF_THE_OLD_VALUE}
    return {"value": value, **kept, "source": _SOURCE}


def _keys(scenario: schema.Scenario, name: str) -> dict[str, Any]:
    spec = scenario.parameters[name]
    if isinstance(spec, schema.Parameter):
        return spec.model_dump(exclude_defaults=True)
    return {"value": spec}


def _put(changes: dict[str, Any], path: Sequence[str], value: Any) -> None:
    for key in path[:-1]:
        changes = changes.setdefault(key, {})
    changes[path[-1]] = value


def _last_observed(model: Model) -> Iterator[tuple[str, float]]:
    """The name of each observed cohort and target, with the model time of its last figure. A target
    whose clock differs between patients is left out."""
    yield from ((seen.cohort.name, seen.times[-1]) for seen in observations(model))
    for _, measure, target in targets_of(model):
        if (origin := measure.origin.constant) is not None:
            yield target.name, (max(last for _, last in measure.bands) - origin) * measure.unit
