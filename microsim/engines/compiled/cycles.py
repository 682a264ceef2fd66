"""One patient's life in a cycle model."""

from __future__ import annotations

from math import inf

import numpy as np

from microsim.engines.compiled.events import advance, end_row, take
from microsim.engines.compiled.randomness import first_below, uniform
from microsim.engines.compiled.records import Process, Strategy
from microsim.engines.compiled.valuing import boundary_from
from microsim.engines.scalar.routine import Routine, Values

REMEMBERED_BITS = 9
"""A state's turn remembers 2 to this power sets of chances."""
_SPREAD = np.uint64(0x9E3779B97F4A7C15)
"""2^64 over the golden ratio, whose multiples spread the bits of a key over those rows."""


class Cycles(Routine):
    """`live_in_cycles` as a routine of its own, which only cycle models have to compile."""

    strategy: Strategy

    def run(self, values: Values, a: float = 0.0, b: float = 0.0, /) -> float:
        live_in_cycles(self.strategy, values)
        return 0.0


def live_in_cycles(strategy: Strategy, values: Values) -> None:
    """Give each process its turn at the end of every cycle, and catch up on what comes between."""
    boundaries, processes, races = strategy.boundaries, strategy.processes, len(strategy.races)
    for process in processes:
        process.known_until = process.quiet_until = 0
    if not catch_up(strategy, values, inf, len(processes)):
        return
    cycle = 0
    while cycle < len(boundaries) - 1:
        end = boundaries[cycle + 1]
        if races > len(processes) and not catch_up(strategy, values, end, races):
            return
        for process in processes:
            if cycle < process.quiet_until:
                continue
            if cycle >= process.known_until and not look_up(strategy, values, process, cycle):
                strategy.is_invalid = True
                return
            number, turn = uniform(strategy, process.stream, cycle), process.state.turn
            if number < process.leaving and turn:
                choice = 0
                for position in range(len(turn.transitions) - 1):
                    choice += number >= turn.memory[process.edges + position]
                end_row(strategy, values, end)
                if not take(strategy, values, turn.transitions[choice], end):
                    return
                if strategy.has_races and not catch_up(strategy, values, inf, len(processes)):
                    return
        if strategy.earlier:
            strategy.earlier.events = 0
        cycle = _next_eventful(strategy, values, cycle + 1)
    catch_up(strategy, values, strategy.end, strategy.races_of_transitions)


def catch_up(strategy: Strategy, values: Values, until: float, races: int) -> bool:
    """`advance` as a function that is called, since a copy in each place would compile slowly."""
    return advance(strategy, values, until, races)


def _next_eventful(strategy: Strategy, values: Values, cycle: int) -> int:
    """The first cycle from this one on in which something may happen. Most pass with nothing."""
    last = len(strategy.boundaries) - 1
    for number in range(len(strategy.processes), len(strategy.races)):
        due = min(strategy.races[number].time, strategy.end)
        last = min(last, boundary_from(strategy.boundaries, due) - 1)
    likeliest = strategy.processes[0]
    for process in strategy.processes:
        if cycle >= last or cycle < process.stream.dimensions:
            return cycle
        if cycle >= process.known_until and not look_up(strategy, values, process, cycle):
            return cycle
        likeliest = process if process.leaving > likeliest.leaving else likeliest
    last = _quiet_until(strategy, likeliest, cycle, last)  # This leaves the others least to search.
    for process in strategy.processes:
        if process.quiet_until <= last and process is not likeliest:
            last = min(last, _quiet_until(strategy, process, cycle, last + 1))
    return last


def _quiet_until(strategy: Strategy, process: Process, cycle: int, last: int) -> int:
    """The first cycle from this one on, and `last` at most, in which the process needs a turn."""
    start, stop = max(cycle, process.quiet_until), min(last, process.known_until)
    process.quiet_until = first_below(strategy, process.stream, process.leaving, start, stop)
    return min(last, process.quiet_until)


def look_up(strategy: Strategy, values: Values, process: Process, cycle: int) -> bool:
    """Find the chances of the patient's state in this cycle. Returns whether they are valid."""
    turn, process.leaving = process.state.turn, 0.0
    if not turn:
        process.known_until = len(strategy.boundaries)
        return True
    is_divided = strategy.earlier.events > 0 if strategy.earlier else False
    process.known_until = cycle + 1
    if not (turn.is_timed or is_divided or cycle >= strategy.whole_cycles):
        cycle, process.known_until = 0, strategy.whole_cycles
    code = np.uint64(cycle) * _SPREAD
    for key in turn.keys:
        bits = np.float64(values[key]).view(np.uint64)
        code = (code ^ bits ^ bits >> 32) * _SPREAD
    memory, count = turn.memory, len(turn.transitions)
    row = int(np.intp(code >> 64 - REMEMBERED_BITS)) * (1 + len(turn.keys) + count)
    process.edges, is_known = row + 1 + len(turn.keys), memory[row] == cycle + 1
    for position in range(len(turn.keys)):
        is_known &= memory[row + 1 + position] == values[turn.keys[position]]
    if is_divided or not is_known:
        boundaries = strategy.boundaries
        leaving = turn.chances.run(values, boundaries[cycle], boundaries[cycle + 1])
        if leaving != leaving:
            process.known_until = 0
            return False
        memory[row] = 0 if is_divided else cycle + 1
        for position in range(len(turn.keys)):
            memory[row + 1 + position] = values[turn.keys[position]]
        for position in range(count):
            memory[process.edges + position] = turn.chances.edges[position]
    process.leaving = memory[process.edges + count - 1]
    return True
