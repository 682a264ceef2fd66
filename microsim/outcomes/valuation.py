"""Value histories: each patient's life-years, QALYs and costs, and how they divide."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray

from microsim.engines.history import History, Moment, Worth
from microsim.engines.patients import groups
from microsim.engines.randomness.draws import Drawing
from microsim.errors import InputError, Place
from microsim.model.ir.arm import Arm
from microsim.model.ir.discounting import Discounting, discounting
from microsim.model.ir.process import BoundEffects, BoundProcess
from microsim.model.ir.quantities import Quantity, Steps
from microsim.model.ir.scopes import Scope
from microsim.numeric import Floats, Indices, Numeric
from microsim.outcomes.accrual import accrued
from microsim.outcomes.ledger import NOTHING, Account, Amount, Stays, enter, sum_by

TOTALS = ("life_years", "qalys", "cost")


def valued(arm: Arm, history: History) -> tuple[Iterator[dict[Account, Amount]], Floats]:
    """The history's ledgers and each patient's `TOTALS`, from the engine if it has valued them.

    The totals are complete only once the ledgers have been iterated to their end.
    """
    if history.worth:
        return _ledgers_of(arm, history.worth), history.worth.totals[: len(TOTALS)]
    valuation = Valuation(arm, history)
    return valuation.ledgers(), valuation.totals


def _ledgers_of(arm: Arm, worth: Worth) -> Iterator[dict[Account, Amount]]:
    """The ledgers that `Valuation.ledgers` would give, from an engine's own valuation."""
    categories: dict[Account, Amount] = {}
    for process, health, costs in zip(arm.processes, worth.health, worth.costs, strict=True):
        by_state = [(Amount(years), Amount(qalys)) for years, qalys in health]
        amounts = ((state, category, Amount(*amount)) for state, category, *amount in costs)
        yield _ledger(process, by_state, amounts, categories, by_state=True)
    yield categories


def _ledger(
    process: BoundProcess,
    health: Sequence[tuple[Amount, Amount]],
    costs: Iterable[tuple[str, str, Amount]],
    categories: dict[Account, Amount],
    by_state: bool,
) -> dict[Account, Amount]:
    """One process's ledger, from each state's life-years and QALYs. Its costs join `categories`."""
    ledger: dict[Account, Amount] = {}
    for state, (years, qalys) in zip(process.states, health, strict=False):
        ledger[Account("life_years", process.name, state.name)] = years
        ledger[Account("qalys", process.name, state.name)] = qalys
    for name, category, amount in costs:
        if by_state:
            enter(ledger, Account("cost", process.name, name, category), amount)
            enter(ledger, Account("cost", process.name, name), amount)
        enter(categories, Account("cost", category=category), amount)
    return ledger


class Valuation:
    """Each patient's undiscounted life-years, and QALYs and costs discounted at their own rates."""

    def __init__(self, arm: Arm, history: History) -> None:
        self.arm, self.history, self.count = arm, history, len(history.patients)
        self.for_life, self.for_effects, self.for_costs = discounting(arm)
        self._years: dict[Discounting, Floats] = {}
        self._gains_at_events = bool(self._lump_qalys or history.payments)
        self._rows = slice(None if self._gains_at_events else history.lasting)
        """The rows of the history that can hold years or QALYs."""
        self.totals = np.zeros((len(TOTALS), self.count))
        """Each patient's `TOTALS`. They are complete once `ledgers` has been run through."""

    def totals_alone(self) -> Floats:
        """`totals`, without the work of dividing them by state."""
        list(self.ledgers(by_state=False))
        return self.totals

    def ledgers(self, by_state: bool = True) -> Iterator[dict[Account, Amount]]:
        """Yield each patient's amount in every account, and add to `totals` meanwhile.

        There is a ledger for each process, to keep memory small. The last holds the costs by
        category and the payments of Python processes. Without `by_state`, the costs are not divided
        by state.
        """
        arm, history = self.arm, self.history
        categories: dict[Account, Amount] = {}
        for number, process in enumerate(arm.processes):
            stays, health = self._stays(process), []
            if by_state or number == 0:  # Every process divides up the same years and QALYs.
                years = map(Amount, stays.discounted_years(self.for_life))
                health = list(zip(years, self._qalys(stays), strict=True))
            for lived, qalys in health if number == 0 else ():
                if lived.base is not NOTHING:
                    self.totals[0] += lived.base
                    self.totals[1] += qalys.values()
            yield _ledger(process, health, self._costs(number, stays), categories, by_state)
        ledger: dict[Account, Amount] = {}
        for (owner, paid_for), paid in history.payments.items():
            if paid_for is not None:
                paid = paid * self.for_costs.factor(history.time)
                amount = Amount(sum_by(history.patient, paid, self.count))
                enter(ledger, Account("cost", owner, "", paid_for), amount)
                enter(ledger, Account("cost", owner, ""), amount)
                enter(categories, Account("cost", category=paid_for), amount)
        for amount in categories.values():
            self.totals[2] += amount.values()
        yield ledger | categories
        self._refuse_overflow()

    def _refuse_overflow(self) -> None:
        if not np.isfinite(self.totals.sum()):
            cause = "a patient's costs or QALYs are too large to hold"
            raise InputError.at(Place(), cause, "Look for a value that grows without bound.")

    def _stays(self, process: BoundProcess) -> Stays:
        reachable = process.reachable(process.start.targets)
        counted = [
            s for s in sorted(reachable) if self._gains_at_events or not process.states[s].death
        ]
        return Stays(self.history, self._rows, process, counted, self._row_years)

    def _row_years(self, discounting: Discounting) -> Floats:
        if discounting not in self._years:
            start, end = self.history.time[self._rows], self.history.end[self._rows]
            self._years[discounting] = discounting.years(start, end, self._lengths)
        return self._years[discounting]

    @cached_property
    def _lengths(self) -> Floats:
        return self.history.end[self._rows] - self.history.time[self._rows]

    def _qalys(self, stays: Stays) -> list[Amount]:
        """Each patient's discounted QALYs in each state of one process."""
        states = stays.process.states
        simple = all(not s.disutility and (not s.utility or s.utility.stands_still) for s in states)
        if simple and len(self.arm.processes) == 1 and not self._gains_at_events:
            patients = self.history.patients.values
            return [
                Amount(years, state.utility.values[0](patients) if state.utility else 1.0)
                for state, years in zip(
                    states, stays.discounted_years(self.for_effects), strict=True
                )
            ]
        return [Amount(base) for base in stays.total(self._qalys_by_row)]

    @cached_property
    def _qalys_by_row(self) -> Floats:
        """Each row's discounted QALYs: the product of the processes' utilities less their
        disutilities, over the row's time, and any lump sums."""
        history = self.history
        qalys = self._utility_years()
        for process in self.arm.processes:
            for index, state in enumerate(process.states):
                if state.disutility:
                    rows = self._stays_in(process, index)
                    qalys[rows] -= self._accrued([state.disutility], rows, self.for_effects)
        for lump, effects, at in self._lump_qalys:
            qalys[at.rows] += self._paid(lump, effects, at, self.for_effects)
        for (_, category), gained in history.payments.items():
            if category is None:
                qalys += gained * self.for_effects.factor(history.time)
        return qalys

    def _utility_years(self) -> Floats:
        """For each row, the discounted integral in years of the product of the processes'
        utilities.

        Rows are grouped by which utilities change within them, and each group is integrated at
        once.
        """
        history = self.history
        utility: Numeric = 1.0
        changing: list[tuple[tuple[Steps, ...], NDArray[np.bool_]]] = [((), self._lived)]
        for process in self.arm.processes:
            states = history.values[process.state_variable][self._rows]
            constants = [state.utility.constant if state.utility else 1 for state in process.states]
            if any(value != 1 for value in constants):
                table = np.array([1.0 if value is None else value for value in constants])
                utility = utility * table.take(states)
            for index, state in enumerate(process.states):
                if (rate := state.utility) and (rate.changes or rate.varies):
                    inside = states == index
                    changing = [
                        part
                        for rates, rows in changing
                        for part in ((rates, rows & ~inside), ((*rates, rate), rows & inside))
                        if part[1].any()
                    ]
                elif rate and rate.constant is None:
                    rows = self._stays_in(process, index)
                    utility[rows] *= rate.values[0](Moment(history, rows))
        if not any(rates for rates, _ in changing):
            return np.asarray(utility * self._row_years(self.for_effects))
        years = np.zeros(len(self._lived))
        for rates, chosen in changing:
            rows = np.flatnonzero(chosen)
            years[rows] = self._accrued(rates, rows, self.for_effects)
        return np.asarray(utility * years)

    def _accrued(self, rates: Sequence[Steps], rows: Indices, discounting: Discounting) -> Floats:
        start, end = self.history.time.take(rows), self.history.end.take(rows)
        return accrued(rates, Moment(self.history, rows), start, end, discounting)

    @cached_property
    def _lived(self) -> NDArray[np.bool_]:
        return self._lengths > 0

    def _stays_in(self, process: BoundProcess, state: int) -> Indices:
        states = self.history.values[process.state_variable][self._rows]
        return np.flatnonzero((states == state) & self._lived)

    @cached_property
    def _lump_qalys(self) -> list[tuple[Quantity, BoundEffects, Moment]]:
        found = (lump for lumps in self._lump_sums for lump in lumps)
        return [(effects.qalys, effects, at) for _, effects, at in found if effects.qalys]

    def _paid(
        self, lump: Quantity, effects: BoundEffects, at: Moment, discounting: Discounting
    ) -> Floats:
        """The present value of a lump sum on each of its occasions."""
        history, scope = self.history, cast(Scope, at)
        if lump.reads & effects.draws:
            who = history.patient[at.rows]
            scope = Drawing(
                at, history.patients.keys[who], effects.stream, effects.draws, _occurrences(who)
            )
        return np.asarray(lump(scope) * discounting.factor(history.time[at.rows]))

    def _costs(self, number: int, stays: Stays) -> Iterator[tuple[str, str, Amount]]:
        """The state, category and amount of each cost. A transition's counts for the state it
        leaves."""
        history = self.history
        for index, state in enumerate(stays.process.states):
            for category, rate in state.costs.items():
                if rate.stands_still:
                    years = stays.discounted_years(self.for_costs)[index]
                    yield (
                        state.name,
                        category,
                        Amount(years, rate.values[0](history.patients.values)),
                    )
                    continue
                rows = self._stays_in(stays.process, index)
                paid = self._accrued([rate], rows, self.for_costs)
                yield state.name, category, Amount(sum_by(history.patient[rows], paid, self.count))
        for name, effects, at in self._lump_sums[number]:
            for category, lump in effects.costs.items():
                if not at.rows.size:
                    yield name, category, Amount(NOTHING)
                    continue
                paid = self._paid(lump, effects, at, self.for_costs)
                yield name, category, Amount(sum_by(history.patient[at.rows], paid, self.count))

    @cached_property
    def _lump_sums(self) -> list[list[tuple[str, BoundEffects, Moment]]]:
        return [self._find_lump_sums(number) for number in range(len(self.arm.processes))]

    def _find_lump_sums(self, number: int) -> list[tuple[str, BoundEffects, Moment]]:
        """Each of one process's lump sums, with the name of the state that is charged and the rows
        at which it is incurred."""
        arm, history, process = self.arm, self.history, self.arm.processes[number]
        found, entries = [], {}
        if any(state.on_entry.costs or state.on_entry.qalys for state in process.states):
            entered = (
                np.where(
                    (arm.branches.process == number) & (arm.branches.event == ""),
                    arm.branches.target + 1,
                    0,
                )
                .astype(np.int16)
                .take(history.branch)
            )
            entered[: self.count] = history.patients.values[process.state_variable] + 1
            entries = dict(groups(entered, skip_zero=True))
        for index, state in enumerate(process.states):
            if state.on_entry.costs or state.on_entry.qalys:
                rows = entries.get(index + 1, np.zeros(0, dtype=np.intp))
                found.append((state.name, state.on_entry, Moment(history, rows)))
            for transition in arm.transitions_by_state[number][index]:
                if (effects := transition.effects).costs or effects.qalys:
                    rows = transition.among(history.branch)
                    found.append((state.name, effects, Moment(history, rows, not transition.event)))
        return found


def _occurrences(patients: Indices) -> Indices:
    """For each entry, how many earlier ones are the same patient's."""
    order = np.argsort(patients, kind="stable")
    earlier = np.empty_like(order)
    earlier[order] = np.arange(len(order)) - patients[order].searchsorted(patients[order])
    return earlier
