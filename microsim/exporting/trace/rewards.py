"""What one kind of patient yields: rates in each row, and events within each cycle."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import pairwise

from microsim.engines.cohort.events import is_at_set_times
from microsim.exporting.terms.book import Topic, cannot_export
from microsim.exporting.terms.term import (
    Value,
    ago,
    apply,
    axis_of,
    choose,
    identity,
    is_number,
    product,
    total,
)
from microsim.exporting.trace.chances import share_of_band
from microsim.exporting.trace.kinds import Kind
from microsim.exporting.trace.moves import UNTRACED, Account, Moves
from microsim.exporting.trace.reader import Patient, at_least, variables
from microsim.exporting.trace.timeline import Discount
from microsim.model.ir.arm import NumberedTransition
from microsim.model.ir.operators import ROUNDING
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.scopes import DEATH, NOW
from microsim.model.ir.timings.simple import Periodic
from microsim.numeric import Domain
from microsim.report.prose import counted

_MOST_IN_A_CYCLE = 60


class Rewards:
    """The rewards of one strategy."""

    def __init__(self, moves: Moves) -> None:
        self.moves, self.kinds, self.arm = moves, moves.kinds, moves.arm
        self.reader, self.timeline, self.book = moves.reader, moves.timeline, moves.book
        self._surviving = cache(self._surviving_chances)

    def rates(self, kind: Kind) -> dict[Account, Value]:
        """What a year is worth to these patients in each row."""
        timeline, who = self.timeline, self.kinds.patient(kind, self.timeline.time)
        far_off = timeline.time + (timeline.beyond + 2) * timeline.length
        deaths = [ago(timeline.time, -cycles) for cycles in range(1, timeline.beyond + 1)]
        rates, *near = (self._rates(kind, who.but({DEATH: own})) for own in (far_off, *deaths))
        for account, rate in rates.items():
            if any(identity(own[account]) != identity(rate) for own in near):
                by_cycle = [*(own[account] for own in near), rate]
                rates[account] = self._by_time_to_death(kind, account, by_cycle)
        return rates

    def _by_time_to_death(self, kind: Kind, account: Account, rates: list[Value]) -> Value:
        """The expected rate, where it depends on the time to death. `rates` has the rate if death
        comes in each cycle ahead, and lastly that if it comes later."""
        alive = [self._alive(kind, cycles) for cycles in range(len(rates))]
        chances = [*(before - after for before, after in pairwise(alive)), alive[-1]]
        name, about = describe_account(account, "a year"), self.kinds.patient(kind, 0.0).about
        for cycles, rate in enumerate(rates, 1):
            when = f"comes in cycle {cycles} from now" if cycles < len(rates) else "is further off"
            self.book.note(rate, f"{name}, if death {when}", Topic.VALUES, about)
        return total(chance * rate for chance, rate in zip(chances, rates, strict=True))

    def _rates(self, kind: Kind, who: Patient) -> dict[Account, Value]:
        states = [process.states[kind.state(process)] for process in self.arm.processes]
        read = self.reader.steps
        utility = product(read(state.utility, who) for state in states if state.utility)
        utility = utility - total(read(s.disutility, who) for s in states if s.disutility)
        costs = defaultdict(list)
        for category, rate in (pair for state in states for pair in state.costs.items()):
            costs[Account("cost", category)].append(read(rate, who))
        rates = {Account("life_years"): 1.0, Account("qalys"): utility}
        for name, outcome in self.arm.outcomes.items():
            if outcome.per_year:
                rates[Account("outcome", name)] = read(outcome.per_year, who)
        return rates | {account: total(parts) for account, parts in costs.items()}

    def at_horizon(self, kind: Kind) -> dict[Account, Value]:
        """The outcomes that count for those who are alive at the horizon, in its row."""
        who = self.kinds.patient(kind, self.timeline.time)
        return {
            Account("outcome", name): choose(
                self.timeline.is_last, self.reader.quantity(own.at_end, who), 0
            )
            for name, own in self.arm.outcomes.items()
            if own.at_end
        }

    def _alive(self, kind: Kind, cycles: int) -> Value:
        """The probability that these patients are alive so many cycles after each row."""
        who, parts = self.kinds.patient(kind, self.timeline.time), []
        for number, process in enumerate(self.arm.processes):
            if self._by_heights(number) and any(state.death for state in process.states) and cycles:
                edges = self.moves.chances.curves(self.moves.partitions[process.name], who)
                rank = self.moves.rank(number, kind)
                later = ago(edges[-2], -cycles)
                parts.append(share_of_band(edges[rank], edges[rank + 1], 0.0, later, 1.0))
        alive = product([*parts, self._surviving(kind, cycles)])
        return self.book.cell(alive, _alive_label(cycles), Topic.CURVES, who.about, first=0)

    def _by_heights(self, number: int) -> bool:
        """Whether a process has a state between curves, so that its future is no Markov chain."""
        partition = self.moves.partitions.get(self.arm.processes[number].name)
        return partition is not None and len(partition.curves) > 1

    def _surviving_chances(self, kind: Kind, cycles: int) -> Value:
        """The probability of outliving the other processes for so many cycles after each row."""
        others = [n for n in range(len(self.arm.processes)) if not self._by_heights(n)]
        if not cycles or not any(s.death for n in others for s in self.arm.processes[n].states):
            return 1.0
        prospect = self.moves.turns(others, self.kinds.aged(kind), ends_cycle=True)
        shares = [
            share * self._surviving(own, cycles - 1) for own, share in prospect.living.items()
        ]
        alive = ago(total([*shares, prospect.amounts.get(UNTRACED, 0.0)]), -1)
        about = self.kinds.patient(kind, 0.0).about
        return self.book.cell(alive, _alive_label(cycles), Topic.CURVES, about, first=0)

    def events(self, kind: Kind) -> dict[Account, Value]:
        """The present value of the events that these patients have in the cycle up to each row."""
        who, found = self.kinds.patient(kind, self.timeline.time), defaultdict(list)
        for event in self.arm.transitions:
            if event.event and kind.state(self.arm.processes[event.process]) == event.source:
                for account, key, amount in _amounts(event):
                    worth = self._at_set_times if is_at_set_times(event) else self._with_hazard
                    found[account].append(worth(event, amount, self.reader.discounts[key], who))
        return {account: total(parts) for account, parts in found.items()}

    def _with_hazard(
        self, event: NumberedTransition, amount: Quantity, discount: Discount, who: Patient
    ) -> Value:
        assert event.timing.wait
        timeline = self.timeline
        middle = timeline.time - (timeline.time - timeline.begin) / 2
        count = self.moves.chances.used(event.timing.wait, who)
        return count * discount.factor(middle) * self.reader.quantity(amount, who.at(middle))

    def _times(self, event: NumberedTransition, entered: Patient) -> tuple[Value, Value, Value]:
        """An event's first wait, its period and its greatest number, as read on entry."""
        assert event.event
        reader, timing, most = self.reader, event.timing, math.inf
        if event.event.at_most:
            most = apply("floor", reader.value(event.event.at_most.expression, entered))
        if isinstance(timing, Periodic):
            wait, period = (reader.quantity(own, entered) for own in (timing.delay, timing.period))
            return wait, period, most
        assert timing.wait
        due = self.moves.chances.fixed_time(timing.wait, entered)
        return apply("max", due - entered.values[NOW], 0), math.inf, most

    def _at_set_times(
        self, event: NumberedTransition, amount: Quantity, discount: Discount, who: Patient
    ) -> Value:
        """The present value of an amount at each of the event's times within the cycle."""
        assert event.event
        reader, timeline, book, when = self.reader, self.timeline, self.book, event.event.when
        label, about = reader.describe(event.place), who.about
        entry = who.values[self.arm.processes[event.process].entry_variable]
        wait, period, most = self._times(event, who.at(entry))
        only_once = is_number(period, math.inf)

        def count_before(time: Value) -> Value:
            """How many times it has happened in the stay, before this time."""
            if only_once:
                count = 1 - at_least(wait, time - entry)
            else:
                periods = apply("floor", (time - entry - wait) / period - ROUNDING)
                count = apply("max", periods + 1, 0)
            count = apply("min", count, most)
            return book.note(count, f"{label}: number so far", Topic.VALUES, about)

        past = count_before(timeline.begin)
        count = count_before(timeline.time) - past
        count = book.cell(count, f"{label}: number in the cycle", Topic.VALUES, about)

        def worth(number: int) -> Value:
            """The present value of the cycle's event that has so many before it."""
            time = entry + (wait if only_once else wait + (past + number) * period)
            value = reader.quantity(amount, then := who.at(time))
            happens = apply("!=", reader.quantity(when, then), 0) if when else 1.0
            return choose(count > number, happens * discount.factor(time), 0.0) * value

        if only_once:
            return worth(0)
        if NOW not in variables(amount, when) and len(discount.steps) < 2:
            text = f"{label}: discounting from one to the next"
            ratio = book.cell(discount.factor(period), text, Topic.VALUES, about)
            return worth(0) * choose(ratio == 1, count, apply("/", 1 - ratio**count, 1 - ratio))
        in_a_cycle = timeline.length / period
        if (limit := math.ceil(timeline.now.largest(in_a_cycle)) + 1) > _MOST_IN_A_CYCLE:
            reason = f"a cycle holds over {_MOST_IN_A_CYCLE} of this event, and its worth changes"
            remedy = "Write it as a cost a year, or shorten the cycle."
            raise cannot_export(reason, event.place, remedy)
        domain = Domain(f"at most {limit}, for which this workbook has formulas", 0, limit)
        book.require(in_a_cycle, domain, f"{label}: number in a cycle")
        # No requirement covers a period that changes by row, so too many then give an error.
        beyond = choose(count > limit, math.nan, 0.0) if axis_of(in_a_cycle) else 0.0
        return total([*map(worth, range(limit)), beyond])


def describe_account(account: Account, when: str = "") -> str:
    """An account in words. `when` is such as "a year"."""
    name = account.name.replace("_", " ")
    words = {"life_years": "Life-years", "qalys": "QALYs", "cost": f"Cost of {name}"}
    text = words.get(account.measure, name[:1].upper() + name[1:] or "Not traced")
    if (account.measure, when) == ("qalys", "a year"):
        return "Utility"
    return f"{text}, {when}" if when else text


def _amounts(event: NumberedTransition) -> Iterator[tuple[Account, str, Quantity]]:
    """Each of an event's lump sums, with its account and the key of its discounting."""
    for category, cost in event.effects.costs.items():
        yield Account("cost", category), "costs", cost
    if event.effects.qalys:
        yield Account("qalys"), "effects", event.effects.qalys


def _alive_label(cycles: int) -> str:
    return f"Alive {counted(cycles, 'cycle')} later"
