"""The model file of `fit panel`. Its `kind` chooses one of three schemas."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, Field

from microsim.errors import InputError, Place, Problem, suggest
from microsim.scenario.document import KeyPath, Origins
from microsim.scenario.files import Files
from microsim.scenario.schema.basics import Name, Part, Sourced, Text, either
from microsim.scenario.shape import ShapeCheck
from microsim.units import TimeUnit

Positive: TypeAlias = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Probability: TypeAlias = Annotated[float, Field(ge=0, le=1)]
Setting: TypeAlias = Annotated[Text, BeforeValidator(lambda v: str(v) if type(v) is bool else v)]

if TYPE_CHECKING:
    Levels: TypeAlias = str | list[str]
    Mistakes: TypeAlias = list[str] | dict[str, float]
    Initial: TypeAlias = Literal["estimated"] | dict[str, float]
else:
    Levels = either(Name, Name, list[Name])
    Mistakes = either(list[Name], dict[Name, Probability], list[Name])
    Initial = either(Literal["estimated"], dict[Name, Probability])


class Spec(Sourced):
    format: Literal[1] = 1
    name: Text | None = None
    time_unit: TimeUnit | None = None


class MultiStateSpec(Spec):
    transitions: dict[Name, list[Name]] = Field(min_length=1)
    death: list[Name] | None = None
    """The states that end a life in the scenario."""


class VisitColumns(Part):
    patient: Name = "patient"
    time: Name = "time"
    state: Name = "state"


class ContinuousSpec(MultiStateSpec):
    kind: Literal["continuous"] = "continuous"
    columns: VisitColumns = VisitColumns()
    exact: list[Name] = Field(default=[])
    censored: dict[Name, Annotated[list[Name], Field(min_length=1)]] = Field(default={})
    """A code in the data, and the states that it may stand for."""
    misclassification: dict[Name, Mistakes] = Field(default={})
    """By true state, what it may be seen as: a list to estimate, or known probabilities."""
    first_state_known: bool = False
    initial: Initial | None = None
    covariates: list[Name] = Field(default=[])
    transition_covariates: dict[Name, dict[Name, list[Name]]] = Field(default={})
    """From, to, and the covariates that act there besides `covariates`."""
    misclassification_covariates: list[Name] = Field(default=[])
    reference: dict[Name, Name] = Field(default={})
    """A covariate's baseline level. It makes a category of a column of numbers."""
    profiles: dict[Name, dict[Name, Setting]] = Field(default={})
    times: list[Positive] | None = Field(default=None, min_length=1, max_length=200)


class NumberedColumns(Part):
    patient: Name = "patient"
    visit: Name = "visit"


class StructuralZero(Part):
    """True levels that are never recorded as these levels."""

    truth: dict[Name, Levels] = Field(min_length=1)
    seen: dict[Name, Levels] = Field(min_length=1)


class DiscreteSpec(Spec):
    kind: Literal["discrete"]
    columns: NumberedColumns = NumberedColumns()
    tests: dict[Name, list[Name]] = Field(min_length=1)
    misclassification: Literal["none", "per_test", "joint"] = "none"
    structural_zeros: list[StructuralZero] = Field(default=[])
    stayer: dict[Name, Name] | None = None
    interval: Positive | None = None
    """The time from one visit to the next."""


class CountColumns(Part):
    path: Name = "path"
    count: Name = "count"


class CountsSpec(MultiStateSpec):
    kind: Literal["counts"]
    columns: CountColumns = CountColumns()
    intensities: Literal["constant", "linear"] = "constant"
    interval: Positive = 1.0
    published: dict[Name, dict[Name, Positive]] | None = None
    """Intensities from elsewhere, whose probabilities are shown beside the fitted ones."""


AnySpec: TypeAlias = ContinuousSpec | DiscreteSpec | CountsSpec
_KINDS: dict[str, type[AnySpec]] = {
    "continuous": ContinuousSpec,
    "discrete": DiscreteSpec,
    "counts": CountsSpec,
}


@dataclass
class Notes:
    """Collects what is wrong with a model file, and what is doubtful about a fit."""

    origins: Origins = field(default_factory=Origins)
    problems: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)

    def problem(self, path: KeyPath, cause: str, remedy: str) -> None:
        self.problems.append(Problem(self.origins.place(path), cause, remedy))

    def warn(self, where: KeyPath | Place, cause: str, remedy: str) -> None:
        place = where if isinstance(where, Place) else self.origins.place(where)
        self.warnings.append(Problem(place, cause, remedy))

    def known(self, path: KeyPath, what: str, names: Any, among: Any) -> None:
        for name in names:
            if name not in among:
                self.problem(path, f"unknown {what} '{name}'", suggest(name, among))

    def distinct(self, path: KeyPath, names: list[str]) -> None:
        for name in {name: None for name in names if names.count(name) > 1}:
            self.problem(path, f"'{name}' is listed twice", "List it once.")

    def stop_if_wrong(self) -> None:
        if self.problems:
            raise InputError(*self.problems)


def read_spec(source: str | Path | Mapping[str, Any], files: Files) -> tuple[AnySpec, Notes]:
    """A model file, or a mapping with the same keys."""
    notes = Notes()
    if isinstance(source, Mapping):
        data = copy.deepcopy(dict(source))
    else:
        root = files.document(Path(source), notes.problems)
        data, notes.origins = root.data(), Origins.of(root)
    kind = str(data.get("kind", "discrete" if "tests" in data else "continuous"))
    notes.known(("kind",), "kind", [kind], _KINDS)
    if "processes" in data:
        remedy = "Give a panel model file, with `columns` and `transitions` or `tests`."
        notes.problem((), "this is a scenario", remedy)
    notes.stop_if_wrong()
    check = ShapeCheck(notes.origins, problems=notes.problems)
    spec: AnySpec | None = check.salvage(_KINDS[kind], data | {"kind": kind})
    if spec is None or notes.problems:
        raise InputError(*notes.problems)
    return spec, notes
