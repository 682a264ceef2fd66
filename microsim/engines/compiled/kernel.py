"""The loop over a block of patients."""

from __future__ import annotations

from math import inf, nan

from microsim.engines.compiled.events import advance, begin_stay, end_row, enter, write_row
from microsim.engines.compiled.randomness import take_key
from microsim.engines.compiled.records import OUTCOMES, Column, Log, Strategy
from microsim.engines.compiled.valuing import pay, value_ending
from microsim.engines.randomness.streams import Keys
from microsim.engines.scalar.routine import Record, Routine, Values
from microsim.numeric import Floats, Indices


class Slots(Record):
    """The floats of a strategy's records that differ between parameter draws."""

    memory: Floats
    positions: Indices
    by_draw: Floats
    """The value for each of `positions` in the first draw, then in the second, and so on."""


class Kernel(Routine):
    """Follows each patient of a block. Gives the rows of their history, or NaN if it cannot."""

    strategy: Strategy
    slots: Slots
    keys: Keys
    draws: Indices
    """Each patient's parameter draw. It is empty if the parameters are not drawn."""
    starts: tuple[Indices, ...]
    columns: tuple[Column, ...]
    """Each patient's states, and other variables, at time 0."""
    until: Floats
    """How far each patient's history is valued. It is empty if none is."""
    death: Floats
    totals: Floats
    """The results: each patient's time of death, and by total and then by patient their totals."""
    accounts: Floats
    units: int
    patients_in_a_unit: int
    log: Log | None

    def run(self, values: Values, a: float = 0.0, b: float = 0.0, /) -> float:
        strategy, count, draw, in_unit = self.strategy, len(self.keys), -1, 0
        strategy.accounts, strategy.units, strategy.unit = self.accounts, self.units, 0
        strategy.log, strategy.is_invalid = self.log, False
        if self.log:
            self.log.rows = count
        for who in range(count):
            if len(self.draws) and self.draws[who] != draw:
                draw = self.draws[who]
                _fill(self.slots, draw)
            _start(self, values, who)
            _live(strategy, values)
            self.death[who] = strategy.death
            for total in range(len(strategy.totals) if len(self.until) else 0):
                self.totals[total * count + who], strategy.totals[total] = strategy.totals[total], 0
            if strategy.is_invalid:
                return nan
            in_unit += 1
            if in_unit == self.patients_in_a_unit:
                strategy.unit, in_unit = strategy.unit + 1, 0
        return float(self.log.rows) if self.log else 0.0


def _fill(slots: Slots, draw: int) -> None:
    for slot in range(len(slots.positions)):
        slots.memory[slots.positions[slot]] = slots.by_draw[draw * len(slots.positions) + slot]


def _start(kernel: Kernel, values: Values, who: int) -> None:
    """Set up the patient at this position in the block, as they are at time 0."""
    strategy = kernel.strategy
    take_key(strategy, kernel.keys[who])
    strategy.since, strategy.boundary, strategy.booked, strategy.death = 0.0, 0, 0.0, inf
    strategy.until = kernel.until[who] if len(kernel.until) else -1.0
    for position in range(len(strategy.counts)):
        strategy.counts[position] = 0
    for discount in strategy.discounts:
        discount.factor = 1.0
    for column in kernel.columns:
        values[column.key] = column.values[who]
    for number in range(len(strategy.processes)):
        state = strategy.processes[number].states[kernel.starts[number][who]]
        enter(values, state, 0.0)
        if state.is_death:
            strategy.death = 0.0
    if strategy.earlier:
        strategy.earlier.events = 0
    if kernel.log:
        kernel.log.row = kernel.log.who = who
        write_row(strategy, kernel.log, values, 0, 0.0)


def _live(strategy: Strategy, values: Values) -> None:
    for process in strategy.processes:
        if process.state.on_entry:
            pay(strategy, values, process.state.on_entry, 0.0)
    if strategy.death == inf:
        for process in strategy.processes:
            begin_stay(strategy, values, process.state, 0.0)
        if strategy.cycles:
            strategy.cycles.run(values)
        else:
            advance(strategy, values, strategy.horizon, len(strategy.races))
    end = min(strategy.death, strategy.end)
    end_row(strategy, values, end)
    if strategy.until >= 0 and len(strategy.totals) > OUTCOMES:
        value_ending(strategy, values, end)
