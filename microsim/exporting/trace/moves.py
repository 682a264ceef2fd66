"""What can happen to one kind of patient at the start, and in each process's turn of a cycle."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

from microsim.errors import Place
from microsim.exporting.terms.book import Topic, cannot_export
from microsim.exporting.terms.term import (
    Axis,
    Value,
    ago,
    apply,
    axis_of,
    choose,
    identity,
    is_number,
    running,
    total,
)
from microsim.exporting.trace.chances import Chances, Choice, share_of_band
from microsim.exporting.trace.kinds import Kind, Kinds
from microsim.exporting.trace.reader import Patient
from microsim.exporting.trace.words import state_name
from microsim.model.ir.arm import NumberedTransition
from microsim.model.ir.partition import Partition
from microsim.model.ir.process import BoundEffects

_NEGLIGIBLE = 1e-13
"""A share this small is not followed round a loop again."""
_MOST_AT_ONCE = 200
_MOST_MOVES = 40_000
"""The most moves from one kind of patient to another, each of which is a term of some formula."""


class TooManyKindsError(Exception):
    """A trace would have more kinds of patient, or more moves between them, than it is allowed."""


class Account(NamedTuple):
    """Something that a trace adds up."""

    measure: str
    """One of "life_years", "qalys", "cost", "outcome", "death" and "untraced"."""
    name: str = ""
    """The category of a cost, the name of an outcome, or the label of a death state."""


UNTRACED = Account("untraced")
"""The share that goes where the trace has no column. A check holds it to 0."""
Branches = list[tuple[NumberedTransition, int, Value]]
"""Transitions, each with a state that it leads to and the probability of going there."""


@dataclass
class Prospect:
    """What lies ahead for one patient of a kind: the chance of ending as each kind, and the
    expected amount in each account."""

    _living: dict[Kind, list[Value]] = field(default_factory=lambda: defaultdict(list))
    _amounts: dict[Account, list[Value]] = field(default_factory=lambda: defaultdict(list))

    def lives(self, kind: Kind, share: Value) -> None:
        if not is_number(share, 0):
            self._living[kind].append(share)

    def gains(self, account: Account, amount: Value) -> None:
        if not is_number(amount, 0):
            self._amounts[account].append(amount)

    @property
    def kinds(self) -> list[Kind]:
        """The kinds of those who live, without the work of adding up their chances."""
        return list(self._living)

    @property
    def living(self) -> dict[Kind, Value]:
        return {kind: total(shares) for kind, shares in self._living.items()}

    @property
    def amounts(self) -> dict[Account, Value]:
        return {account: total(amounts) for account, amounts in self._amounts.items()}

    def add(self, other: Prospect, share: Value, with_living: bool = True) -> None:
        """Add a share of another prospect, or only of its amounts."""
        for kind, own in other.living.items() if with_living else ():
            self.lives(kind, share * own)
        for account, amount in other.amounts.items():
            self.gains(account, share * amount)

    def then(self, step: Callable[[Kind], Prospect]) -> Prospect:
        """The prospect once those who live have taken another step, which gives each kind's own."""
        found = Prospect()
        found.add(self, 1.0, with_living=False)
        for kind, share in self.living.items():
            found.add(step(kind), share)
        return found


def certainly(kind: Kind) -> Prospect:
    """The prospect of staying of this kind for certain."""
    return Prospect(defaultdict(list, {kind: [1.0]}))


class Moves:
    """The moves of one strategy. A tracker gets columns for at most `most_values` values.

    `effort` counts the moves that have been worked out for the strategy, in any attempt.
    """

    def __init__(self, kinds: Kinds, most_values: int, effort: Iterator[int]) -> None:
        self.kinds, self.arm, self.reader = kinds, kinds.arm, kinds.reader
        self.timeline, self.book = kinds.timeline, kinds.reader.book
        self.chances, self._most_values = Chances(kinds.reader, kinds.timeline), most_values
        self._values: dict[str, set[object]] = defaultdict(set)
        self.partitions = {partition.process: partition for partition in self.arm.partitions}
        self._count = effort
        self.turn = cache(self._turn)
        self.settled = cache(self._settled)
        self.conditions = cache(self._conditions)

    def start(self, group: Kind) -> Prospect:
        """Start patients who have these attributes, and make the moves that follow at once."""
        arm, kinds, who = self.arm, self.kinds, self.kinds.patient(group, 0.0)
        for name in kinds.trackers:
            who = who.but({name: self.reader.quantity(arm.trackers[name], who)})
        found = [(group.but({name: who.values[name] for name in kinds.trackers}), 1.0)]
        for process in arm.processes:
            state, entry = process.state_variable, process.entry_variable
            found = [
                (kind.but({state: float(to), entry: 0.0}), weight * share)
                for kind, weight in found
                for to, share in kinds.branches(process.start, kinds.patient(kind, 0.0))
            ]
        prospect = Prospect()
        for kind, share in found:
            prospect.add(self._started(kind), share)
        return prospect.then(lambda kind: self.conditions(kind, at_start=True)).then(self.settled)

    def _started(self, kind: Kind) -> Prospect:
        """Enter the first states, and make the moves that each process then makes at once."""
        states = [process.states[kind.state(process)] for process in self.arm.processes]
        for state in states:
            kind = kind.but(self.kinds.after(state.on_entry, self.kinds.patient(kind, 0.0)))
        prospect, who = Prospect(), self.kinds.patient(kind, 0.0)
        for state in states:
            self._pay(prospect, state.on_entry, who, 1.0)
        if dead := [number for number, state in enumerate(states) if state.death]:
            self._die(prospect, dead[0], who, 1.0)
            return prospect
        prospect.lives(kind, 1.0)
        for number, process in enumerate(self.arm.processes):
            # Every process makes its first choice before any has moved.
            if partition := self.partitions.get(process.name):
                edges = self.chances.curves(partition, who, at_start=True)
                moves, stays = self._by_curves(number, partition, kind, (0.0, 1.0), edges)
                prospect = prospect.then(partial(self._follow, number, 0.0, moves, stays))
            else:
                choice = self.chances.at_once(self._transitions(number, kind), who)
                prospect = prospect.then(partial(self._take, number, 0.0, choice))
        return prospect

    def turns(self, numbers: Iterable[int], kind: Kind, ends_cycle: bool) -> Prospect:
        """The turns of some processes in order, and then any moves that end a cycle."""
        prospect = certainly(kind)
        for number in numbers:
            prospect = prospect.then(partial(self.turn, number))
        return prospect.then(self.conditions).then(self.settled) if ends_cycle else prospect

    def _turn(self, number: int, kind: Kind) -> Prospect:
        """One process's turn at the end of a cycle."""
        process, time = self.arm.processes[number], self.timeline.time
        who = self.kinds.patient(kind, time)
        if partition := self.partitions.get(process.name):
            edges, rank = self.chances.curves(partition, who), self.rank(number, kind)
            band = ago(edges[rank]), ago(edges[rank + 1])
            moves, stays = self._by_curves(number, partition, kind, band, edges)
            prospect = self._follow(number, time, moves, stays, kind)
        else:
            prospect = self._take(number, time, self._choice(number, kind), kind)
        found = Prospect()
        found.add(prospect, 1.0, with_living=False)
        for after, share in prospect.then(self.settled).living.items():
            source, target = (self.kinds.about(own)[process.name] for own in (kind, after))
            label = f"{source}: staying" if source == target else f"{source}, to {target}: in all"
            found.lives(after, self.book.cell(share, label, Topic.PROBABILITIES, who.about))
        for after, share in prospect.living.items():
            found.add(self.settled(after), share, with_living=False)
        return found

    def _choice(self, number: int, kind: Kind) -> Choice:
        """A cycle's chances, as a mean over any attributes that have no columns."""
        kinds, transitions = self.kinds, self._transitions(number, kind)
        name = self.arm.processes[number].name
        groups = []
        for own, weight in kinds.groups(kinds.pooled[name], kind):
            who = kinds.patient(own, self.timeline.time)
            choice = self.chances.in_cycle(transitions, who)
            if not kinds.pooled[name]:
                return choice
            label = f"Share of the cohort that {name.replace('_', ' ')} alone would leave"
            alive = running("*", Axis.ROW, weight, choice.stays)
            groups.append((self.book.cell(alive, label, Topic.CURVES, who.about), choice))
        before = total(ago(alive) for alive, _ in groups)
        about, moves = kinds.patient(kind, 0.0).about, []
        for transition in transitions:
            shares = (ago(a) * p for a, own in groups for t, p in own.moves if t is transition)
            share = choose(before > 0, apply("/", total(shares), before), 0.0)
            label = f"{self.reader.describe(transition.place)}: mean among the living"
            moves.append((transition, self.book.cell(share, label, Topic.PROBABILITIES, about)))
        return Choice(moves, 1 - total(share for _, share in moves))

    def rank(self, number: int, kind: Kind) -> int:
        """The place of the kind's state among those that a partitioned process passes through."""
        process = self.arm.processes[number]
        name = process.states[kind.state(process)].name
        return [*self.partitions[process.name].curves, name].index(name)

    def _by_curves(
        self,
        number: int,
        partition: Partition,
        kind: Kind,
        band: tuple[Value, Value],
        edges: list[Value],
    ) -> tuple[Branches, Value]:
        """The moves, and the chance of staying, in a partitioned process.

        Each patient has a fixed height from 0 to 1, and is in the state whose curves lie either
        side of it. `band` holds the heights of this kind, and `edges` the curves at the end of the
        cycle.
        """
        process, rank = self.arm.processes[number], self.rank(number, kind)
        names = [state.name for state in process.states]
        order = [*partition.curves, *(name for name in names if name not in partition.curves)]
        moves: Branches = []
        about = self.kinds.patient(kind, 0.0).about
        for later in range(rank + 1, len(order)):
            share = share_of_band(*band, edges[later], edges[later + 1], 0.0)
            target = state_name(self.reader.model, process.name, order[later])
            label = f"{about[process.name]}, to {target}"
            share = self.book.cell(share, label, Topic.PROBABILITIES, about)
            moves.append((self._transitions(number, kind)[0], names.index(order[later]), share))
        return moves, share_of_band(*band, 0.0, edges[rank + 1], 1.0) if moves else 1.0

    def _conditions(self, kind: Kind, at_start: bool = False) -> Prospect:
        """Take the transitions whose `when` has come true, the first listed first."""
        time = 0.0 if at_start else self.timeline.time
        prospect, level, seen = Prospect(), {kind: 1.0}, set[tuple[int, ...]]()
        for _ in range(_MOST_AT_ONCE + 1):
            moved, place = Prospect(), None
            for own, left in self._worth_following(level, seen, prospect):
                who = self.kinds.patient(own, time)
                for transition in self.arm.transitions:
                    is_here = own.state(self.arm.processes[transition.process]) == transition.source
                    if is_here and (condition := transition.timing.condition):
                        holds, place = self.reader.quantity(condition, who), transition.place
                        label = f"{self.reader.describe(place)}: 1 if its condition holds"
                        holds = self.book.cell(holds, label, Topic.PROBABILITIES, who.about)
                        if not is_number(share := left * holds, 0):
                            choice = Choice([(transition, 1.0)], 0.0)
                            moved.add(self._take(transition.process, time, choice, own), share)
                        left = left * (1 - holds)
                prospect.lives(own, left)
            prospect.add(moved, 1.0, with_living=False)
            if not (level := moved.living):
                return prospect
        raise _endless(place)

    def _transitions(self, number: int, kind: Kind) -> list[NumberedTransition]:
        state = kind.state(self.arm.processes[number])
        return [t for t in self.arm.transitions_by_state[number][state] if not t.event]

    def _branches(self, kind: Kind, choice: Choice, time: Value) -> Branches:
        who = self.kinds.patient(kind, time)
        return [
            (transition, target, share * branch)
            for transition, share in choice.moves
            if not is_number(share, 0)
            for target, branch in self.kinds.branches(transition.branching, who)
        ]

    def _take(self, number: int, time: Value, choice: Choice, kind: Kind) -> Prospect:
        """`_follow` each branch of the transitions that a process can take."""
        return self._follow(number, time, self._branches(kind, choice, time), choice.stays, kind)

    def _follow(
        self, number: int, time: Value, moves: Branches, stays: Value, kind: Kind
    ) -> Prospect:
        """Make these moves in a process, and then those that follow them at once."""
        prospect, seen = Prospect(), set[tuple[int, ...]]()
        prospect.lives(kind, stays)
        pending = [(kind, 1.0, moves)]
        is_partitioned = self.arm.processes[number].name in self.partitions
        for _ in range(_MOST_AT_ONCE + 1):
            entered = Prospect()
            for own, reached, branches in pending:
                for transition, target, share in branches:
                    if not is_number(share, 0):
                        self._move(entered, own, transition, target, reached * share, time)
            prospect.add(entered, 1.0, with_living=False)
            pending = []
            for own, reached in self._worth_following(entered.living, seen, prospect):
                transitions = [] if is_partitioned else self._transitions(number, own)
                choice = self.chances.at_once(transitions, self.kinds.patient(own, time))
                prospect.lives(own, reached * choice.stays)
                if branches := self._branches(own, choice, time):
                    label = f"Reaching {self.kinds.about(own)[self.arm.processes[number].name]}"
                    about = self.kinds.patient(kind, time).about
                    held = self.book.cell(reached, label, Topic.VALUES, about)
                    pending.append((own, held, branches))
            if not pending:
                return prospect
        raise _endless(transition.place)

    def _worth_following(
        self, level: dict[Kind, Value], seen: set[tuple[int, ...]], prospect: Prospect
    ) -> Iterable[tuple[Kind, Value]]:
        """The kinds in `level`, with their shares, that are to be followed through more moves at
        once.

        A negligible share that has come round a loop to states already `seen` is left untraced.
        """
        states = {kind: tuple(map(kind.state, self.arm.processes)) for kind in level}
        found = []
        for kind, share in level.items():
            if states[kind] in seen and self.timeline.now.largest(share) < _NEGLIGIBLE:
                prospect.gains(UNTRACED, share)
            else:
                found.append((kind, share))
        seen.update(states.values())
        return found

    def _move(
        self,
        prospect: Prospect,
        kind: Kind,
        transition: NumberedTransition,
        target: int,
        share: Value,
        time: Value,
    ) -> None:
        """Add to the prospect a share who take this transition to `target`, with its lump sums."""
        kinds, process = self.kinds, self.arm.processes[transition.process]
        if next(self._count) > _MOST_MOVES:
            raise TooManyKindsError
        state, who = process.states[target], kinds.patient(kind, time)
        self._pay(prospect, transition.effects, who, share)
        entry = {process.state_variable: float(target), process.entry_variable: time}
        kind = kind.but(kinds.after(transition.effects, who) | entry)
        kind = kind.but(kinds.after(state.on_entry, kinds.patient(kind, time)))
        self._pay(prospect, state.on_entry, who := kinds.patient(kind, time), share)
        if state.death:
            self._die(prospect, transition.process, who, share)
        else:
            prospect.lives(kind, share)

    def _pay(self, prospect: Prospect, effects: BoundEffects, who: Patient, share: Value) -> None:
        for category, cost in effects.costs.items():
            prospect.gains(Account("cost", category), share * self.reader.quantity(cost, who))
        if effects.qalys:
            prospect.gains(Account("qalys"), share * self.reader.quantity(effects.qalys, who))

    def _die(self, prospect: Prospect, number: int, who: Patient, share: Value) -> None:
        prospect.gains(Account("death", who.about[self.arm.processes[number].name]), share)
        for name, own in self.arm.outcomes.items():
            for amount in filter(None, (own.at_death, own.at_end)):
                prospect.gains(Account("outcome", name), share * self.reader.quantity(amount, who))

    def _settled(self, kind: Kind) -> Prospect:
        """The prospect of resting as this kind, without the times of entry that nothing reads. The
        patient is untraced if a tracker would have too many values."""
        for name in self.kinds.trackers:
            value, seen = kind.values[name], self._values[name]
            if not axis_of(value) and identity(value) not in seen:
                if len(seen) >= self._most_values:
                    return Prospect(_amounts=defaultdict(list, {UNTRACED: [1.0]}))
                seen.add(identity(value))
        return certainly(self.kinds.tidied(kind))


def _endless(place: Place | None) -> Exception:
    reason = f"patients can make over {_MOST_AT_ONCE} transitions at one moment"
    return cannot_export(reason, place, "Let one of the transitions in that loop take a cycle.")
