"""The kinds of patient that a trace tells apart, and those that it starts with."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from microsim.engines.cohort.events import is_at_set_times
from microsim.engines.cohort.start import distinct_rows, file_columns
from microsim.exporting.terms.book import Topic
from microsim.exporting.terms.term import (
    Ago,
    Axis,
    NeedsTunnelsError,
    Term,
    Value,
    ago,
    axis_of,
    identity,
    is_number,
    total,
)
from microsim.exporting.trace.reader import Patient, Reader, variables
from microsim.exporting.trace.timeline import Timeline
from microsim.exporting.trace.words import state_name
from microsim.model.ir import distributions
from microsim.model.ir.attributes import Distributed, Resampled
from microsim.model.ir.branching import SUM_TOLERANCE, Branching
from microsim.model.ir.expressions import Expression
from microsim.model.ir.grouping import InGroups
from microsim.model.ir.process import BoundEffects, BoundProcess
from microsim.model.ir.quantities import Quantity
from microsim.model.ir.scopes import NOW
from microsim.model.ir.timings.simple import Commanded
from microsim.model.ir.timings.timing import Timing, Wait
from microsim.model.ir.traversal import rewritten, walk
from microsim.numeric import PROBABILITY, Domain
from microsim.report.prose import counted

_WHOLE = Domain("1", 1 - SUM_TOLERANCE, 1 + SUM_TOLERANCE)


@dataclass(frozen=True, eq=False)
class Kind:
    """Patients who are alike in all that the model reads: attributes, states, entries, trackers."""

    values: Mapping[str, Value]

    @cached_property
    def key(self) -> tuple[object, ...]:
        return tuple(map(identity, self.values.values()))

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kind) and self.key == other.key

    def but(self, values: Mapping[str, Value]) -> Kind:
        return Kind({**self.values, **values})

    def state(self, process: BoundProcess) -> int:
        return int(self.values[process.state_variable])

    @property
    def order(self) -> tuple[tuple[float, float], ...]:
        """Where its column stands among others."""
        return tuple((1, v.number) if isinstance(v, Term) else (0, v) for v in self.values.values())


class Kinds:
    """What one strategy's trace must remember of a patient.

    With `tunnels`, a time of entry is so many rows ago. Otherwise it is the timeline's `entry`,
    which stands for all earlier rows at once.
    """

    def __init__(self, reader: Reader, timeline: Timeline, tunnels: bool) -> None:
        self.reader, self.arm, self.timeline, self.tunnels = reader, reader.arm, timeline, tunnels
        arm = self.arm
        sets = [
            pair for effects in walk(arm, BoundEffects, Quantity) for pair in effects.sets.items()
        ]
        unread = {id(value) for _, value in sets}
        parts = (*arm.processes, *arm.partitions, *arm.outcomes.values())
        values = [
            q for part in parts for q in walk(part, Quantity, Quantity) if id(q) not in unread
        ]
        self.needed = variables(*values, *self._outside_quantities(parts))
        """The attributes and trackers on which some result depends."""
        sources = [*sets, *arm.trackers.items(), *arm.attributes.items()]
        while more := variables(*(v for name, v in sources if name in self.needed)) - self.needed:
            self.needed |= more
        self.trackers = [name for name in arm.trackers if name in self.needed]
        self.pooled = {p.name: self._private_to(p) for p in arm.processes}
        """For each process, the attributes that nothing else reads, and so need no columns."""
        self._entry_matters = [self._reading_entry(process) for process in arm.processes]
        self._names: dict[tuple[str, object], str] = {}
        self._words: dict[tuple[tuple[str, ...], Kind], dict[str, str]] = {}

    @staticmethod
    def _outside_quantities(parts: tuple[Any, ...]) -> list[Expression | None]:
        """The expressions that stand in no quantity: a hazard's origin and a floor's condition."""
        waits = (wait for part in parts for wait in walk(part, Wait, Quantity))
        return [each for wait in waits for each in (wait.origin, getattr(wait, "when", None))]

    def _private_to(self, process: BoundProcess) -> list[str]:
        """The attributes that differ between patients, and that only this process's risks of death
        read.

        The mix of them among its survivors then follows from the time alone, as for a life table by
        sex.
        """
        arm, moves = self.arm, [t for state in process.states for t in state.all_transitions]
        timings = [transition.timing for transition in moves]
        steady = {*arm.attributes, NOW, process.entry_variable}
        if not only_kills(process) or not variables(*timings) <= steady:
            return []
        if not all(t.per_cycle and not t.is_fixed for t in timings) or any(
            s.events for s in process.states
        ):
            return []
        rest = rewritten(
            arm, Timing, lambda t: Commanded() if any(t is own for own in timings) else t, Timing
        )
        elsewhere = variables(
            *rest.processes,
            *arm.partitions,
            *arm.outcomes.values(),
            *arm.trackers.values(),
            *arm.attributes.values(),
        )
        private = (variables(*timings) & set(arm.attributes)) - elsewhere
        for columns in file_columns(arm.attributes):
            if (columns.keys() & self.needed) - private:
                private -= columns.keys()
        return [
            name for name, draw in arm.attributes.items() if name in private and not _is_given(draw)
        ]

    def _reading_entry(self, process: BoundProcess) -> list[bool]:
        """For each state of the process, whether anything reads when it was entered."""
        key, arm = process.entry_variable, self.arm
        others = (p for p in arm.processes if p is not process)
        elsewhere = key in variables(*others, *arm.outcomes.values())
        return [
            elsewhere
            or key in variables(s.utility, s.disutility, *s.costs.values(), *s.all_transitions)
            or any(map(is_at_set_times, s.events))
            for s in process.states
        ]

    def patient(self, kind: Kind, time: Value) -> Patient:
        return Patient({**kind.values, NOW: time}, {**self.reader.nobody.about, **self.about(kind)})

    def about(self, kind: Kind) -> dict[str, str]:
        """The kind's states, times of entry, attributes and trackers in words, by their keys."""
        if (key := (tuple(kind.values), kind)) not in self._words:
            self._words[key] = self._described(kind)
        return self._words[key]

    def _described(self, kind: Kind) -> dict[str, str]:
        arm, values, words = self.arm, kind.values, {}
        for process in arm.processes:
            if process.state_variable in values:
                state = process.states[kind.state(process)].name
                words[process.name] = state_name(self.reader.model, process.name, state)
                if isinstance(entry := values[process.entry_variable], Term):
                    words[process.entry_variable] = self._since(process, entry)
        for name in (name for name in values if name in arm.attributes or name in arm.trackers):
            if not _is_given(arm.attributes.get(name)):
                words[name] = f"{name} = {self._shown(name, values[name])}"
        return words

    def _since(self, process: BoundProcess, entry: Value) -> str:
        own = f" in {process.name}" * (len(self.arm.processes) > 1)
        if entry is self.timeline.entry or not self.tunnels:
            return f"entered{own} after the start"
        rows = entry.rows if isinstance(entry, Ago) else 0
        return f"entered{own} {counted(rows, 'cycle')} ago"

    def _shown(self, name: str, value: Value) -> str:
        if not isinstance(value, Term):
            return self.arm.labels[name][int(value)] if name in self.arm.labels else f"{value:.6g}"
        if (name, value.number) not in self._names:
            count = 1 + sum(own == name for own, _ in self._names)
            self._names[name, value.number] = f"its value {count}"
        return self._names[name, value.number]

    def tidied(self, kind: Kind) -> Kind:
        """The kind without the times of entry that nothing reads."""
        pairs = zip(self.arm.processes, self._entry_matters, strict=True)
        return kind.but({p.entry_variable: 0.0 for p, own in pairs if not own[kind.state(p)]})

    def aged(self, kind: Kind) -> Kind:
        """The same patients as the next row sees them."""
        changes = {}
        for key, value in kind.values.items():
            if value is self.timeline.time and key not in self.arm.trackers and not self.tunnels:
                changes[key] = self.timeline.entry
            elif value is not self.timeline.entry and axis_of(value):
                changes[key] = ago(value)
        return kind.but(changes)

    def after(self, effects: BoundEffects, who: Patient) -> dict[str, Value]:
        """The new values that the effects give to the trackers that matter."""
        found = {}
        for name, quantity in effects.sets.items():
            if name in self.trackers:
                if axis_of(value := self.reader.quantity(quantity, who)) & Axis.STAY:
                    raise NeedsTunnelsError
                # Sums that differ only by rounding must make one kind.
                found[name] = value if isinstance(value, Term) else round(value, 12) + 0.0
        return found

    def groups(self, names: list[str], kind: Kind) -> Iterator[tuple[Kind, Value]]:
        """The kind with each combination of values of these attributes, and the share with each."""
        arm, found = self.arm, [(kind, 1.0)]
        for columns in file_columns({name: arm.attributes[name] for name in names}):
            rows, shares = distinct_rows(columns)
            path = ("population", next(iter(columns)))
            cells = [
                self.reader.book.input((path, n), share, None) for n, share in enumerate(shares)
            ]
            keys = {
                n: tuple(self._shown(n, x) for x in column.tolist()) for n, column in rows.items()
            }
            table = self.reader.book.table("The patients in a file", path, keys | {"Share": cells})
            self.reader.book.limits[table[-1]] = PROBABILITY
            found = [
                (
                    own.but({name: float(column[row]) for name, column in rows.items()}),
                    weight * cell,
                )
                for own, weight in found
                for row, cell in enumerate(cells)
            ]
        for name in (name for name in names if not isinstance(arm.attributes[name], Resampled)):
            found = [
                (own.but({name: value}), weight * share)
                for own, weight in found
                for value, share in self._options(name, self.patient(own, 0.0))
                if not is_number(share, 0)
            ]
        return iter(found)

    def _options(self, name: str, who: Patient) -> list[tuple[Value, Value]]:
        """The values that an attribute can have, each with the share who have it."""
        draw, reader = self.arm.attributes[name], self.reader
        if isinstance(draw, Branching):
            return [(float(target), share) for target, share in self.branches(draw, who)]
        assert isinstance(draw, Distributed)
        arguments = [reader.quantity(argument, who) for argument in draw.arguments]
        if draw.quantile is distributions.bernoulli:
            return [(1.0, arguments[0]), (0.0, 1 - arguments[0])]
        if not isinstance(draw.quantile, InGroups):
            return [(reader.book.note(arguments[0], name, Topic.VALUES, who.about), 1.0)]
        count, options = draw.quantile.count, []
        for group in range(count):
            mean = draw.quantile((group + 0.5) / count, *arguments)
            text = f"the mean of group {group + 1} of {count}" if count > 1 else "its mean"
            mean = reader.book.cell(mean, f"{name}: {text}", Topic.VALUES, who.about)
            if isinstance(mean, Term):
                self._names[name, mean.number] = text
            options.append((mean if isinstance(mean, Term) else float(mean), 1 / count))
        return options

    def branches(self, branching: Branching, who: Patient) -> list[tuple[int, Value]]:
        """Each target that patients can reach, with its probability."""
        reader, book, found = self.reader, self.reader.book, []
        shares = [reader.quantity(share, who) for share in branching.shares]
        if not any(map(axis_of, shares)):
            whole, where = total(shares), reader.describe(branching.place)
            book.require(whole, _WHOLE, f"The sum of the shares ({where})")
            if 1e-12 < abs(self.timeline.now.number(whole) - 1) < SUM_TOLERANCE:
                shares = [share / whole for share in shares]  # Such as three of 0.333333.
        for target, stated, share in zip(branching.targets, branching.shares, shares, strict=True):
            if not is_number(share, 0):
                label = reader.describe(stated.place)
                found.append((target, book.cell(share, label, Topic.PROBABILITIES, who.about)))
        return found


def only_kills(process: BoundProcess) -> bool:
    """Whether all that it can do to patients is to end their life."""
    moves = (transition for state in process.states for transition in state.transitions)
    return sum(not state.death for state in process.states) == 1 and all(
        process.states[target].death for move in moves for target in move.branching.targets
    )


def _is_given(draw: object) -> bool:
    """Whether it is an attribute that is a formula, and so makes no kinds of its own."""
    return isinstance(draw, Distributed) and draw.quantile is distributions.given
