"""All that is kept of one strategy's histories. Its size does not grow with the patients."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from microsim.engines.history import History
from microsim.model.ir.arm import Arm
from microsim.model.observed import ObservedCohort
from microsim.numeric import Floats, Indices, Numeric
from microsim.outcomes.curves import count_occupancy, time_grid
from microsim.outcomes.endpoints import count_for_cohort
from microsim.outcomes.valuation import valued


class TransitionKey(NamedTuple):
    """A transition as results name it: by its process, and the states that it leaves and enters."""

    process: int
    source: int
    target: int
    event: str = ""
    """The name of an event within the state `source`."""


class Yearly(NamedTuple):
    """The key of a total for each calendar year, and of the cost category or transition within
    it."""

    measure: str
    item: TransitionKey | str | None = None


@dataclass(frozen=True)
class Sum:
    """The sums from which the mean sum(y) / sum(n) and its standard error follow.

    Each independent unit has a value y and a size n. A unit is a patient (n = 1), or a whole
    replication where patients affect one another. `units` counts them, and the other fields are the
    sums of y, y^2, n, n^2 and y n.
    """

    units: Numeric
    y: Numeric
    yy: Numeric
    n: Numeric
    nn: Numeric
    yn: Numeric

    @classmethod
    def over_patients(cls, count: int, total: Numeric, squares: Numeric) -> Sum:
        return cls(count, total, squares, count, count, total)

    @classmethod
    def one_unit(cls, y: Numeric, n: Numeric = 1.0) -> Sum:
        y, n = np.float64(y), np.float64(n)
        return cls(1, y, y * y, n, n * n, y * n)

    @classmethod
    def exactly(cls, mean: Numeric) -> Sum:
        """The sums of an expected value, whose standard error is 0."""
        return cls(np.inf, mean, mean * mean, 1.0, 1.0, mean)

    def __add__(self, other: Sum) -> Sum:
        return Sum(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    @np.errstate(all="ignore")
    def estimate(self) -> tuple[Numeric, Numeric]:
        """The mean and its standard error, which is NaN for a single unit."""
        mean = np.divide(self.y, self.n)
        spread = self.yy - 2 * mean * self.yn + mean**2 * self.nn
        spread = np.where(spread > 1e-12 * self.yy, spread, 0.0)  # Less is rounding.
        correction = np.nan if self.units == 1 else 1 / (1 - 1 / self.units)
        return mean, np.sqrt(spread * correction) / self.n


@dataclass(frozen=True)
class ArmSummary:
    """All the sums that are kept of one strategy.

    A key is an `Account`, a `TransitionKey`, "survival", or a pair such as ("occupancy", process).
    """

    sums: dict[Hashable, Sum]
    nothing: Sum
    """The sum of a quantity that was 0 for everyone, such as a cost that never arose."""

    def __add__(self, other: ArmSummary) -> ArmSummary:
        sums = {key: self._sum_of(key) + other._sum_of(key) for key in self.sums | other.sums}
        return ArmSummary(sums, self.nothing + other.nothing)

    def _sum_of(self, key: Hashable) -> Sum:
        if key in self.sums:
            return self.sums[key]
        units = self.nothing.units  # A yearly total is a mean over replications, not patients.
        return Sum(units, 0.0, 0.0, units, units, 0.0) if isinstance(key, Yearly) else self.nothing

    @property
    def patients(self) -> float:
        return float(self.nothing.n)

    @property
    def cohort_counts(self) -> dict[str, Floats]:
        """By observed cohort, the counts that `outcomes.endpoints` describes."""
        return {key[1]: sums.y for key, sums in self.of(tuple).items() if key[0] == "cohort"}

    def of(self, kind: type) -> dict[Any, Sum]:
        """The sums whose keys are of exactly this type."""
        return {key: sums for key, sums in self.sums.items() if type(key) is kind}

    def as_one_unit(self) -> ArmSummary:
        """The same totals as a single unit, for a replication whose patients interact."""
        sums = {key: Sum.one_unit(sums.y, sums.n) for key, sums in self.sums.items()}
        return ArmSummary(sums, Sum.one_unit(0, self.patients))


@np.errstate(all="ignore")
def summarise(
    arm: Arm, history: History, cohorts: Sequence[ObservedCohort] = (), uncut: History | None = None
) -> tuple[ArmSummary, Floats]:
    """Summarise a block of independent patients. Also returns each one's `TOTALS`, with a column
    for each patient, for pairing with other strategies.

    Where patients have horizons of their own, curves come from their `uncut` histories.
    """
    (ledgers, totals), grid, count = valued(arm, history), time_grid(arm), len(history.patients)
    sums: dict[Hashable, Sum] = {}
    for ledger in ledgers:
        bases = {id(base): base for base, factor in ledger.values() if factor}
        raw = {
            key: (np.einsum("n->", base), np.einsum("n,n->", base, base))
            for key, base in bases.items()
        }
        for part, (base, factor) in ledger.items():
            total, squares = raw.get(id(base), (0.0, 0.0))
            sums[part] = Sum.over_patients(count, factor * total, factor**2 * squares)
    occupancy, by_branch = count_occupancy(arm, history, grid)
    for transition, total, squares in _count_transitions(arm, history, by_branch):
        sums[transition] = Sum.over_patients(count, total, squares)
    if uncut:
        history, occupancy = uncut, count_occupancy(arm, uncut, grid)[0]
    counts = with_survival(arm, occupancy)
    for cohort in cohorts:
        if cohort.strategy == arm.name:
            counts["cohort", cohort.name] = count_for_cohort(arm, history, cohort, grid.times)[:, 0]
    sums |= {key: Sum.over_patients(count, number, number) for key, number in counts.items()}
    return ArmSummary(sums, Sum.over_patients(count, 0.0, 0.0)), totals


def with_survival(arm: Arm, occupancy: Sequence[Numeric]) -> dict[Hashable, Numeric]:
    """Each process's occupancy, and the survival that follows from it, under a summary's keys."""
    living = [index for index, state in enumerate(arm.processes[0].states) if not state.death]
    curves: dict[Hashable, Numeric] = {("occupancy", p): c for p, c in enumerate(occupancy)}
    return curves | {"survival": occupancy[0][living].sum(axis=0)}


def transitions_of_branches(arm: Arm) -> list[TransitionKey]:
    """The key of each branch. Two may share one, and that of branch 0 is (-1, -1, -1)."""
    columns = arm.branches.process, arm.branches.source, arm.branches.target, arm.branches.event
    return list(map(TransitionKey, *(column.tolist() for column in columns)))


def transition_names(arm: Arm, transition: TransitionKey) -> tuple[str, str, str]:
    """The names of the process and the two states. An event's own name, in brackets, is the
    last."""
    process = arm.processes[transition.process]
    target = f"({transition.event})" if transition.event else process.states[transition.target].name
    return process.name, process.states[transition.source].name, target


def _count_transitions(
    arm: Arm, history: History, by_branch: Indices
) -> list[tuple[TransitionKey, float, float]]:
    """Each transition's number, and the sum over patients of the square of their own number."""
    count, branches = len(history.patients), transitions_of_branches(arm)
    transitions = {
        transition: number for number, transition in enumerate(sorted(set(branches[1:])))
    }
    of_branch = np.array([transitions.get(key, len(transitions)) for key in branches])
    totals = np.bincount(of_branch, by_branch, len(transitions) + 1)[:-1]
    squares = totals.copy()  # Right for a transition that nobody can make twice.
    again = [
        number
        for transition, number in transitions.items()
        if totals[number] > 1
        and (
            transition.event
            or {transition[:2], (transition.process, transition.target)} <= arm.revisited
        )
    ]
    if again:
        slots = np.zeros(len(transitions) + 1, np.intp)  # Slot 0 takes the other transitions.
        slots[again] = np.arange(1, len(again) + 1) * count
        rows = slice(count, history.lasting)
        cells = slots[of_branch].take(history.branch[rows])
        cells += history.patient[rows]
        times = np.bincount(cells, minlength=(len(again) + 1) * count)[count:].reshape(-1, count)
        squares[again] = np.einsum("mn,mn->m", times, times)
    return list(zip(transitions, totals, squares, strict=True))
