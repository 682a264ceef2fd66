"""Amounts for each patient, and the parts of a total under which they are entered."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from microsim.engines.history import History
from microsim.model.ir.discounting import Discounting
from microsim.model.ir.process import BoundProcess
from microsim.numeric import Floats, Indices, Numeric

NOTHING = np.zeros(1)
"""This stands for a 0 for every patient, as in a state that nobody can reach."""


class Account(NamedTuple):
    """A part of a total, such as one category of cost in one state. None stands for all."""

    measure: str
    process: str | None = None
    state: str | None = None
    category: str | None = None


class Amount(NamedTuple):
    """An amount of `factor` x `base` for each patient.

    Constant rates share one base, which is the years spent in a state.
    """

    base: Floats
    factor: Numeric = 1.0
    """One number, or one for each patient's parameter draw."""

    def values(self) -> Floats:
        return (
            self.base if np.ndim(self.factor) == 0 and self.factor == 1 else self.factor * self.base
        )

    def plus(self, other: Amount) -> Amount:
        if self.base is NOTHING or other.base is NOTHING:
            return other if self.base is NOTHING else self
        if self.base is other.base:
            return Amount(self.base, self.factor + other.factor)
        return Amount(self.values() + other.values())


def enter(ledger: dict[Account, Amount], part: Account, amount: Amount) -> None:
    """Add an amount to an account of the ledger."""
    ledger[part] = ledger[part].plus(amount) if part in ledger else amount


class Stays:
    """Adds up a history's rows by patient and by the state of one process."""

    def __init__(
        self,
        history: History,
        rows: slice,
        process: BoundProcess,
        counted: list[int],
        row_years: Callable[[Discounting], Floats],
    ) -> None:
        """The states that are not `counted` hold nothing."""
        self.process, self.count, self._row_years = process, len(history.patients), row_years
        self._counted, self._cells = counted, history.patient[rows]
        if len(counted) > 1:
            slots = np.zeros(len(process.states), np.intp)
            slots[counted] = np.arange(len(counted)) * self.count
            self._cells = slots.take(history.values[process.state_variable][rows])
            self._cells += history.patient[rows]
        self._years: dict[Discounting, list[Floats]] = {}

    def total(self, by_row: Floats) -> list[Floats]:
        """For each state, each patient's sum of `by_row` over their rows in that state."""
        sums = sum_by(self._cells, by_row, len(self._counted) * self.count)
        by_state = dict(zip(self._counted, sums.reshape(-1, self.count), strict=False))
        return [by_state.get(state, NOTHING) for state in range(len(self.process.states))]

    def discounted_years(self, discounting: Discounting) -> list[Floats]:
        """For each state, each patient's discounted years in it."""
        if discounting not in self._years:
            self._years[discounting] = self.total(self._row_years(discounting))
        return self._years[discounting]


def sum_by(group: Indices, amounts: Numeric, groups: int) -> Floats:
    """The sum of the amounts in each of so many groups."""
    return np.bincount(group, amounts, groups).astype(float, copy=False)
