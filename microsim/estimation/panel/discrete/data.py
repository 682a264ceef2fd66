"""Check a discrete-time model file, and read the tests at each numbered visit against it."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from microsim.errors import InputError, Place, listing
from microsim.estimation.panel.records import MISSING, VisitRecords, read_records
from microsim.estimation.panel.sequences import VisitOrder
from microsim.estimation.panel.spec import DiscreteSpec, Levels, Notes
from microsim.estimation.panel.structure import MAX_STATES
from microsim.numeric import Floats, Indices
from microsim.tables import Table

MAX_VISITS = 1000


@dataclass(frozen=True, eq=False)
class Space:
    """The states of a chain: every combination of one level of each test."""

    spec: DiscreteSpec

    def __len__(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(levels) for levels in self.spec.tests.values())

    @cached_property
    def levels(self) -> Indices:
        """Give the number of the level that each state (rows) has in each test (columns)."""
        return np.indices(self.shape).reshape(len(self.shape), -1).T

    @cached_property
    def indicators(self) -> list[Floats]:
        """Give each test a matrix by state and level, with 1 where the state has the level."""
        return [np.eye(size)[self.levels[:, test]] for test, size in enumerate(self.shape)]

    @cached_property
    def names(self) -> list[str]:
        tests = (
            [f"{test}={level}" for level in levels] for test, levels in self.spec.tests.items()
        )
        return ["/".join(parts) for parts in itertools.product(*tests)]

    @cached_property
    def stayer(self) -> int | None:
        """Give the number of the state that stayers never leave, or None with no stayers."""
        return (
            None
            if self.spec.stayer is None
            else int(self.matching(dict(self.spec.stayer)).argmax())
        )

    @cached_property
    def truth(self) -> Indices:
        """Give the true state of each hidden state. Stayers are an extra hidden state, the last."""
        return np.array([*range(len(self)), *([] if self.stayer is None else [self.stayer])])

    def matching(self, stated: dict[str, Levels]) -> NDArray[np.bool_]:
        """Mark the states that have one of the stated levels in each stated test."""
        found = np.ones(len(self), dtype=bool)
        for index, (test, levels) in enumerate(self.spec.tests.items()):
            wanted = _listed(stated.get(test, levels))
            found &= np.isin(self.levels[:, index], [levels.index(level) for level in wanted])
        return found

    @cached_property
    def recordable(self) -> NDArray[np.bool_]:
        """Mark, for each true state (rows), the complete results (columns) that it can give."""
        if self.spec.misclassification == "none":
            return np.eye(len(self), dtype=bool)
        found = np.ones((len(self), len(self)), dtype=bool)
        for zero in self.spec.structural_zeros:
            found &= ~np.outer(self.matching(zero.truth), self.matching(zero.seen))
        return found


@dataclass(frozen=True, eq=False)
class VisitGrid:
    """Has a row for each visit from the study's first to a patient's last, missed or not."""

    space: Space
    names: NDArray[np.object_]
    lengths: Indices
    results: Indices
    """It holds the number of each row's level in each test, or MISSING."""
    visits: Indices
    """It holds the numbers that the data give the study's visits, in order."""

    @cached_property
    def layout(self) -> VisitOrder:
        return VisitOrder.of(self.lengths)

    @cached_property
    def step(self) -> Indices:
        """Give each row's position in `visits`."""
        starts = np.cumsum(self.lengths) - self.lengths
        return np.arange(len(self.results)) - np.repeat(starts, self.lengths)


def read_schedule(spec: DiscreteSpec, table: Table, notes: Notes) -> VisitGrid:
    """Read the tests at each visit, adding a row of MISSING for each visit that was missed."""
    space, column = _checked_space(spec, notes), spec.columns.visit
    records = read_records(table, spec.columns.patient, column)
    records.refuse(
        column,
        (records.time % 1 != 0) | (np.abs(records.time) > 1e9),
        lambda i: f"has visit {records.cell(column, i)}, which is not a visit's number",
        "Number the visits 0, 1, 2, ... For irregular times, fit in continuous time.",
    )
    hint = "Levels are listed under `tests`, and a test that was not done is an empty cell."
    results = np.stack(
        [records.codes(t, ls, "level", hint) for t, ls in spec.tests.items()], axis=1
    )
    for test, codes in zip(spec.tests, results.T, strict=True):
        if (codes == MISSING).all():
            place = Place(table.file, item=f"column '{test}'")
            raise InputError.at(place, "the test has no results", "Remove it from `tests`.")
    if records.first.all():
        cause, remedy = (
            "no patient has two visits",
            "Give a row for each visit, and check `columns`.",
        )
        raise InputError.at(Place(table.file), cause, remedy)

    numbers = records.time.astype(np.intp)
    lowest = numbers.min()
    stride = np.gcd.reduce(numbers - lowest)
    step = (numbers - lowest) // stride
    records.refuse(
        column,
        step >= MAX_VISITS,
        lambda i: f"has visit {numbers[i]}, over {MAX_VISITS:,} steps after the study's first",
        "Number the visits 0, 1, 2, ...",
    )
    _warn_of_late_entry(records, step, notes)
    usual = stride * np.bincount(np.diff(step)[~records.first[1:]]).argmax()
    if usual > 1:
        cause = f"visits are mostly numbered {usual} apart, and one step is {stride}"
        remedy = "Check that `interval` is the length of that step, or number them 0, 1, 2, ..."
        notes.warn(Place(table.file, item=f"column '{column}'"), cause, remedy)
    lengths = step[records.last] + 1
    filled = np.full((lengths.sum(), len(spec.tests)), MISSING, dtype=np.intp)
    filled[(np.cumsum(lengths) - lengths)[records.patient] + step] = results
    return VisitGrid(
        space, records.names, lengths, filled, lowest + stride * np.arange(lengths.max())
    )


def _warn_of_late_entry(records: VisitRecords, step: Indices, notes: Notes) -> None:
    late = records.names[step[records.first] > 0]
    if 2 * len(late) > len(records.names):
        cause = f"most patients are taken to have missed the first visit ({listing(late, 5)})"
        remedy = "If they joined later, number each patient's visits from the same start."
        notes.warn(Place(records.table.file), cause, remedy)


def _listed(levels: Levels) -> list[str]:
    return [levels] if isinstance(levels, str) else levels


def _checked_space(spec: DiscreteSpec, notes: Notes) -> Space:
    def check_levels(path: tuple[str | int, ...], stated: dict[str, Levels]) -> None:
        notes.known(path, "test", stated, spec.tests)
        for test in stated.keys() & spec.tests.keys():
            notes.known((*path, test), "level", _listed(stated[test]), spec.tests[test])

    notes.distinct(("columns",), [spec.columns.patient, spec.columns.visit, *spec.tests])
    for test, levels in spec.tests.items():
        notes.distinct(("tests", test), levels)
        if len(levels) < 2:
            notes.problem(("tests", test), "a test needs two levels or more", "List them all.")
    if (size := math.prod(map(len, spec.tests.values()))) > MAX_STATES:
        cause = f"the levels make {size:,} states, more than the limit of {MAX_STATES}"
        notes.problem(("tests",), cause, "Merge levels, or leave out a test.")
    if spec.stayer is not None:
        check_levels(("stayer",), dict(spec.stayer))
        if absent := [test for test in spec.tests if test not in spec.stayer]:
            notes.problem(
                ("stayer",),
                f"there is no level for {listing(absent)}",
                "Give a level of every test.",
            )
    for index, zero in enumerate(spec.structural_zeros):
        path = ("structural_zeros", index)
        check_levels((*path, "truth"), zero.truth)
        check_levels((*path, "seen"), zero.seen)
        if spec.misclassification == "none":
            notes.problem(path, "nothing is misclassified", "Set `misclassification`.")
        elif spec.misclassification == "per_test" and len({*zero.truth, *zero.seen}) > 1:
            notes.problem(path, "this involves several tests", "Use `misclassification: joint`.")
    notes.stop_if_wrong()
    space = Space(spec)
    if hidden := list(itertools.compress(space.names, ~np.diagonal(space.recordable))):
        cause = f"{listing(hidden, 3)} could never be recorded correctly"
        notes.problem(("structural_zeros",), cause, "List only wrong results.")
    notes.stop_if_wrong()
    return space
