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
    """The keys that every kind of panel model has."""

    source: Text | None = None
    """Where the model or the data come from. The report and the fitted scenario repeat it."""
    format: Literal[1] = 1
    """The version of the file format."""
    name: Text | None = None
    """The title of the report and of the fitted scenario. Default: "Panel model"."""
    time_unit: TimeUnit | None = None
    """The unit of the data's times and of `interval`. Intensities are per this unit. Default: the
    unit that the time column is named after, such as `months`, or else years, with a warning."""


class MultiStateSpec(Spec):
    """The keys of a model whose states are joined by transition intensities (hazards)."""

    transitions: dict[Name, list[Name]] = Field(min_length=1)
    """For each state, the states that it leads to directly:
    `{cirrhosis: [hcc, dead], hcc: [dead]}`. States are named by words or numbers, as in the data. A
    model has at most 100 states."""
    death: list[Name] | None = None
    """The states that count as death in the fitted scenario. Each must be absorbing, which means
    that no transition leaves it. Default: every absorbing state, with a warning if one may not be a
    death."""


class VisitColumns(Part):
    """The names of the data's columns, for a continuous-time model."""

    patient: Name = "patient"
    """The column that identifies the patient."""
    time: Name = "time"
    """The column with the time of the visit, in `time_unit`. Times are numbers, not dates, and each
    patient's rows must be in order of time."""
    state: Name = "state"
    """The column with the observed state, or with a code that is listed under `censored`."""


class ContinuousSpec(MultiStateSpec):
    """A continuous-time Markov model of states that are observed at irregular times.

    The data have one row per visit. Give the end of each survivor's follow-up a row too: if deaths
    are traced, but the survivors' time after their last visit is left out, death rates are
    overstated. Patients with a single visit are left out, with a warning. With `misclassification`,
    the model is a hidden Markov model.
    """

    kind: Literal["continuous"] = "continuous"
    """Chooses this kind of model. It is the default, unless the file has `tests`."""
    columns: VisitColumns = VisitColumns()
    """The names of the data's columns."""
    exact: list[Name] = Field(default=[])
    """The states whose time of entry is known exactly, as the date of a death usually is. Only
    absorbing states can be listed. Any other state is taken to have been entered at an unknown time
    since the previous visit."""
    censored: dict[Name, Annotated[list[Name], Field(min_length=1)]] = Field(default={})
    """Codes in the state column that stand for one of several states: `{alive: [cirrhosis, hcc]}`
    means that a patient recorded as `alive` is in one of those two."""
    misclassification: dict[Name, Mistakes] = Field(default={})
    """For each true state, the other states that it may be observed as. With a list, such as
    `{cirrhosis: [hcc]}`, the probabilities are estimated. With a mapping, such as
    `{cirrhosis: {hcc: 0.02}}`, they are fixed. A death cannot be misclassified."""
    first_state_known: bool = False
    """Whether each patient's first visit is free of misclassification."""
    initial: Initial | None = None
    """The distribution of the true state at the first visit: `estimated`, or fixed probabilities
    such as `{cirrhosis: 0.9, hcc: 0.1}`. Default: each patient's observed state if all first states
    are certain, and otherwise `estimated`."""
    covariates: list[Name] = Field(default=[])
    """The columns that act on every intensity, with a hazard ratio for each transition. A column
    may hold numbers, yes and no, or categories. The value at one visit holds until the next. A row
    that lacks a value is left out with a warning, and the previous visit's values then hold until
    the next complete row. A covariate named `age` or `male` also feeds any life table that you add
    to the fitted scenario, so give `age` in years and `male` as 1 and 0."""
    transition_covariates: dict[Name, dict[Name, list[Name]]] = Field(default={})
    """Further covariates that act on single transitions. `{hcc: {dead: [age]}}` lets age act on the
    transition from `hcc` to `dead`."""
    misclassification_covariates: list[Name] = Field(default=[])
    """The columns that act on the odds of each misclassification that is estimated."""
    reference: dict[Name, Name] = Field(default={})
    """The reference level of a categorical covariate: `{stage: 1}`. A column of numbers that is
    named here is treated as categorical. Default: the first level in sorted order."""
    profiles: dict[Name, dict[Name, Setting]] = Field(default={})
    """Named kinds of patient for whom results are reported, with their covariate values:
    `{older man: {male: 1, over_65: 1}}`. A yes/no or categorical covariate that a profile leaves
    out is at its reference level, and any other is at its mean. Results are always given at the
    covariates' means over the intervals between visits. Default: if there are yes/no or categorical
    covariates, a profile with all at their reference levels, and one for each other level."""
    times: list[Positive] | None = Field(default=None, min_length=1, max_length=200)
    """The times, in `time_unit`, at which the report tabulates the transition probabilities.
    Default: three round times within the longest follow-up."""


class NumberedColumns(Part):
    """The names of the data's columns, for a discrete-time model."""

    patient: Name = "patient"
    """The column that identifies the patient."""
    visit: Name = "visit"
    """The column with the number of the visit. Number every patient's visits from the same start:
    0, 1, 2 and so on. A number that a patient lacks is a missed visit."""


class StructuralZero(Part):
    """A misclassification that cannot happen. Its probability is fixed at 0."""

    truth: dict[Name, Levels] = Field(min_length=1)
    """The true level of a test, or a list of levels: `{colposcopy: 0}`."""
    seen: dict[Name, Levels] = Field(min_length=1)
    """The result, or list of results, that is never recorded when `truth` holds:
    `{colposcopy: 1}`."""


class DiscreteSpec(Spec):
    """A discrete-time Markov model of several tests at numbered visits, with optional stayers.

    A state is a combination of one level of each test. Movers follow a Markov chain over all the
    states, while stayers never leave one state. The data have one row per visit and one column per
    test. An empty cell is a test that was not done. The model has no covariates and no deaths.
    """

    kind: Literal["discrete"]
    """Chooses this kind of model. A file that has `tests` and no `kind` is given this value."""
    columns: NumberedColumns = NumberedColumns()
    """The names of the data's columns, other than the tests."""
    tests: dict[Name, list[Name]] = Field(min_length=1)
    """The column of each test, with its levels: `{hpv: [0, 1, 2], colposcopy: [0, 1]}`. The levels
    may make at most 100 combinations. If one test is done because of another's result, list it
    after that test."""
    misclassification: Literal["none", "per_test", "joint"] = "none"
    """How results may differ from the true levels. With `none`, they never do. With `per_test`,
    each test has its own error probabilities, and errors are independent given the true state. With
    `joint`, one matrix gives the probability of each combination of results in each true state.
    Estimating misclassification needs three visits or more."""
    structural_zeros: list[StructuralZero] = Field(default=[])
    """Misclassifications that cannot happen: `[{truth: {colposcopy: 0}, seen: {colposcopy: 1}}]`.
    An entry may name several tests only with `misclassification: joint`."""
    stayer: dict[Name, Name] | None = None
    """The state that stayers never leave, as a level of every test: `{hpv: 0, colposcopy: 0}`. The
    share of stayers is estimated, which needs three visits or more. Default: there are no
    stayers."""
    interval: Positive | None = None
    """The time from one visit to the next, in `time_unit`. Default: 1, with a warning."""


class CountColumns(Part):
    """The names of the data's columns, for counts of paths."""

    path: Name = "path"
    """The column with the path, which names every state that was passed through:
    `cirrhosis -> hcc -> liver_death`. A single state means that the patients stayed in it."""
    count: Name = "count"
    """The column with the number of patients who took the path."""


class CountsSpec(MultiStateSpec):
    """A multi-state model with competing risks, fitted to counts of patients over one interval.

    The data have one row for each path through the states, with the number of patients who took it.
    Paths may start in different states.
    """

    kind: Literal["counts"]
    """Chooses this kind of model."""
    columns: CountColumns = CountColumns()
    """The names of the data's columns."""
    intensities: Literal["constant", "linear"] = "constant"
    """The form of each intensity: `constant` is lambda, and `linear` is lambda times the time since
    the interval began. Counts from one interval cannot tell the two apart."""
    interval: Positive = 1.0
    """The length of the interval, in `time_unit`."""
    published: dict[Name, dict[Name, Positive]] | None = None
    """A value of lambda from another source for every transition: `{cirrhosis: {hcc: 0.6}}`. The
    path probabilities that they imply are shown beside the fitted ones. They do not affect the
    fit."""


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
        """Note a problem for each of `names` that is not `among` the known ones, as a `what`."""
        for name in names:
            if name not in among:
                self.problem(path, f"unknown {what} '{name}'", suggest(name, among))

    def distinct(self, path: KeyPath, names: list[str]) -> None:
        """Note a problem for each name that is listed twice."""
        for name in {name: None for name in names if names.count(name) > 1}:
            self.problem(path, f"'{name}' is listed twice", "List it once.")

    def stop_if_wrong(self) -> None:
        if self.problems:
            raise InputError(*self.problems)


def read_spec(source: str | Path | Mapping[str, Any], files: Files) -> tuple[AnySpec, Notes]:
    """Read and check a model file, or a mapping with the same keys.

    The notes know each key's line, for later problems and warnings.
    """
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
