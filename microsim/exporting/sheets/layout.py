"""Decide which terms get cells of their own, and where those are."""

from __future__ import annotations

import math
from collections import Counter as Tally
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from microsim.exporting.terms.book import Label, Table, Topic
from microsim.exporting.terms.columns import Across, Block, Column, Convolution
from microsim.exporting.terms.names import Names
from microsim.exporting.terms.term import (
    Ago,
    Applied,
    Axis,
    Cell,
    Clock,
    Counter,
    Input,
    Listed,
    Running,
    Term,
    Value,
    in_order,
)
from microsim.exporting.trace.kinds import only_kills
from microsim.exporting.trace.model import LiveModel, too_large
from microsim.exporting.trace.rewards import describe_account
from microsim.exporting.trace.strategy import Trace
from microsim.model.ir.branching import SUM_TOLERANCE
from microsim.outcomes import TOTALS

INPUTS, OTHER_INPUTS, TABLES, CALCULATIONS = "Inputs", "Other inputs", "Tables", "Calculations"
IN_STATE, WEIGHTS = "Time in state", "Weights"
TOP = 4
"""The first row of numbers on a sheet of columns or of tables, from 0."""
_LONG, _WORTH_SHARING = 200, 50
"""A formula of more characters is divided, and a part of so many that is used twice gets a cell."""
_REFERENCE = 14
_MOST_COLUMNS, _MOST_ROWS, _LONGEST_FORMULA = 16_000, 1_000_000, 4000
_MOST_CELLS = 2_000_000


class Address(NamedTuple):
    """A column of a sheet, from 0. With a `row` it is one cell, or the first of a list."""

    sheet: str
    column: int
    row: int | None = None


class Heading(NamedTuple):
    group: str
    text: str


@dataclass
class ColumnSheet:
    """A sheet with a row for each cycle. Its first two columns hold the count and the time."""

    name: str
    axis: Axis
    rows: int
    columns: dict[Term, Heading] = field(default_factory=dict)


class Layout:
    """The place of every term that has one."""

    def __init__(self, live: LiveModel, drawn: Iterable[Input] = ()) -> None:
        self.live, self.book, self.timeline = live, live.book, live.timeline
        self.addresses: dict[Term, Address] = {}
        self.names: dict[Term, str] = {}
        """What formulas call each single cell."""
        self.sheets: dict[str, ColumnSheet] = {}
        self.calculations: dict[Topic, dict[Term, str]] = {topic: {} for topic in Topic}
        self.tables: list[tuple[Table, int]] = []
        """Each table with its first column."""
        self.weights: dict[Block, list[Across]] = defaultdict(list)
        self._fixed: dict[Term, str] = {}
        """The sheet of each column of a trace, and of all that is worked out from one."""
        for trace in live.traces.values():
            self._fixed |= {term: trace.sheet for term, _ in _columns_of(trace)}
        self._terms = list(in_order(self._roots(), _parts))
        self.used = {term for term in self._terms if isinstance(term, Input)}
        self._labels: dict[Term, Label] = {}
        self.held_in: dict[Term, Cell] = {}
        """For a term that a `Cell` holds, that cell. Every formula reads it there."""
        for cell in (term for term in self._terms if isinstance(term, Cell)):
            inner, is_time = cell.parts[0], cell is self.timeline.time
            if (
                isinstance(inner, Applied | Convolution | Across)
                and inner.axis is cell.axis
                and not is_time
            ):
                self.held_in.setdefault(inner, cell)
        self.new_names = Names()
        self.results = {
            (total, strategy): self.new_names.new(f"{total}.{strategy}")
            for strategy in live.traces
            for total in TOTALS
        }
        self._name_inputs(set(drawn))
        self._place_tables()
        self._place(self._divided())

    def _roots(self) -> Iterator[Value]:
        for term in list(self._fixed):
            yield from (term, term.start, term.step) if isinstance(term, Column) else (term,)
        yield from (
            *self.book.shown,
            self.live.threshold,
            self.timeline.time,
            self.timeline.horizon,
        )
        yield from (own.value for own in self.book.requirements.values())

    def _name_inputs(self, drawn: set[Input]) -> None:
        stated = self.book.inputs
        self.inputs = {INPUTS: list(self.live.parameters.values()), OTHER_INPUTS: list[Input]()}
        parameters = set(self.inputs[INPUTS])
        others = (
            t
            for t in stated
            if t not in parameters and (t in self.used or t in drawn or stated[t].is_fixed)
        )
        self.inputs[OTHER_INPUTS] = sorted(others, key=lambda t: _rank(stated[t].path))
        self.input_names: dict[Input, str] = {}
        """The name of the cell in which each input is typed."""
        for term in (*self.inputs[INPUTS], *self.inputs[OTHER_INPUTS]):
            own = stated[term]
            name = (
                self.new_names.new(own.name) if own.name else self.new_names.from_label(own.label)
            )
            self.names[term] = self.input_names[term] = name
        for term in (term for term in self.input_names if term in drawn):
            self.names[term] = self.new_names.new(f"{self.names[term]}.used")

    def _place_tables(self) -> None:
        """Lay the tables that are read side by side. A cell's term has its home in the first."""
        reached, column = set(self._terms), 0
        known = list(self.book.tables.values())
        listed = {
            own for table in known for own in table.columns.values() if isinstance(own, Listed)
        }
        strays = (term for term in self._terms if isinstance(term, Listed) and term not in listed)
        for table in (*known, *(Table("Look-up", (), {"Value": own}) for own in strays)):
            lists = [own for own in table.columns.values() if isinstance(own, Listed)]
            homeless = (
                c
                for own in lists
                for c in own.parts
                if isinstance(c, Input) and c not in self.names and c not in self.addresses
            )
            if not any(
                own in reached and own not in self.addresses for own in lists
            ) and reached.isdisjoint(homeless):
                continue
            self.tables.append((table, column))
            for own in table.columns.values():
                if isinstance(own, Listed):
                    self.addresses.setdefault(own, Address(TABLES, column, TOP))
                    for row, cell in enumerate(own.operands, TOP):
                        if (
                            isinstance(cell, Term)
                            and cell not in self.names
                            and cell not in self.book.labels
                        ):
                            self.addresses.setdefault(cell, Address(TABLES, column, row))
                    if len(own.operands) > _MOST_ROWS:
                        raise too_large()
                column += 1
            column += 1
        placed = (own for table, _ in self.tables for own in table.columns.values())
        self._terms = list(in_order([*self._terms, *placed], _parts))

    def _divided(self) -> dict[Term, None]:
        """The terms that need a place: those with labels, and enough to keep formulas short."""
        uses = Tally(part for term in self._terms for part in term.parts)
        own: dict[Term, None] = {}
        sizes: dict[Term, int] = {}

        def size(value: Value) -> int:
            if not isinstance(value, Term):
                return 6
            has_cell = any(
                value in found for found in (own, self.addresses, self._fixed_columns, self.held_in)
            )
            return len(self.names.get(value, "")) or (_REFERENCE if has_cell else sizes[value])

        def length(term: Term) -> int:
            if isinstance(term, Across | Listed | Counter | Clock):
                return 3 * _REFERENCE if isinstance(term, Across) else _REFERENCE
            return (
                sum(map(size, term.operands))
                + len(getattr(getattr(term, "operator", ""), "excel", "")) // 2
            )

        self._fixed_columns = set(self._fixed)
        for term in self._terms:
            if sheet := next(
                (self._fixed[part] for part in term.parts if part in self._fixed), None
            ):
                self._fixed.setdefault(term, sheet)
            if isinstance(term, Across) and not term.is_plain:
                self.weights[term.block].append(term)
            for part in (_unshifted(part) for part in term.parts if part.axis is Axis.STAY):
                # Within a convolution, only a range can stand for all the times in state.
                if (term.axis is Axis.BOTH or isinstance(term, Convolution)) and not isinstance(
                    part, Clock | Counter
                ):
                    own[part] = None
            parts = sorted(map(_unshifted, term.parts), key=size)
            while parts and length(term) > _LONG and size(parts[-1]) > _WORTH_SHARING:
                if self._can_stand_alone(part := parts.pop()):
                    own[part] = None
                    sizes |= {each: _REFERENCE for each in term.parts if _unshifted(each) is part}
            sizes[term] = length(term)
            if sizes[term] > _LONGEST_FORMULA:
                raise too_large()
            is_wanted = term in self.book.labels or (
                uses[term] > 1 and sizes[term] > _WORTH_SHARING
            )
            if isinstance(term, Cell | Running) or (is_wanted and self._can_stand_alone(term)):
                own[term] = None
        settled = {*self._fixed_columns, *self.addresses, *self.held_in, self.timeline.time}
        return {term: None for term in self._terms if term in own and term not in settled}

    def _can_stand_alone(self, term: Term) -> bool:
        """Whether it can have cells, and they would show no error that an IF now passes over."""
        if term.axis is Axis.BOTH or isinstance(
            term, Input | Listed | Counter | Clock | Ago | Across
        ):
            return False
        return term in self._fixed or self.live.now.is_finite(term)

    def rows_of(self, term: Term) -> int:
        """The row after the last in which the term's column has a value."""
        return self.timeline.last + 1 if term in self._fixed else self.timeline.rows - term.ahead

    def _place(self, terms: dict[Term, None]) -> None:
        texts = self._texts(terms)
        for trace in self.live.traces.values():
            sheet = self.sheets[trace.sheet] = ColumnSheet(
                trace.sheet, Axis.ROW, self.timeline.last + 1
            )
            sheet.columns = dict(_columns_of(trace))
        self.sheets[Topic.TIME.value] = ColumnSheet(Topic.TIME.value, Axis.ROW, self.timeline.rows)
        # Columns of one kind stand together, and the workings come last.
        firsts = {
            self._labels[term].text: term.number
            for term in reversed(terms)
            if term in self.book.labels
        }
        for term in sorted(
            terms, key=lambda t: firsts[self._labels[t].text] if t in self.book.labels else math.inf
        ):
            label = self._labels[term]
            topic = Topic.VALUES if self._is_no_probability(term, label) else label.topic
            if not term.axis:
                self.calculations[topic][term] = texts[term]
                continue
            name = IN_STATE if term.axis is Axis.STAY else self._fixed.get(term, topic.value)
            sheet = self.sheets.setdefault(name, ColumnSheet(name, term.axis, self.timeline.rows))
            sheet.columns[term] = Heading(
                "" if term in self.book.labels else "Workings", texts[term]
            )
        for sheet in self.sheets.values():
            self.addresses |= {t: Address(sheet.name, at) for at, t in enumerate(sheet.columns, 2)}
        self._name_calculations()
        row = TOP
        for sums in self.weights.values():
            self.addresses |= {own: Address(WEIGHTS, 1, at) for at, own in enumerate(sums, row + 1)}
            row += len(sums) + 2
        sizes = [(len(sheet.columns), sheet.rows) for sheet in self.sheets.values()]
        if max(sizes)[0] > _MOST_COLUMNS or sum(a * b for a, b in sizes) > _MOST_CELLS:
            raise too_large()

    def _is_no_probability(self, term: Term, label: Label) -> bool:
        """Whether it would fail the check of probabilities, in rows where nobody needs it."""
        if label.topic is not Topic.PROBABILITIES:
            return False
        values = self.live.now.column(term)[:, term.first : self.rows_of(term)]
        return term not in self.book.labels or not (abs(values - 0.5) <= 0.5 + SUM_TOLERANCE).all()

    def _texts(self, terms: dict[Term, None]) -> dict[Term, str]:
        """A heading for each term. A working is named after the first that needs it."""
        for term in reversed(self._terms):
            if term in self._fixed_columns:
                label = Label("the trace", Topic.VALUES, {})
            else:
                label = (
                    self.book.labels.get(term)
                    or self._labels.get(term)
                    or Label("a result", Topic.VALUES, {})
                )
            self._labels[term] = label
            self._labels |= dict.fromkeys(term.parts, label)
        namesakes = defaultdict(list)
        for term in (term for term in terms if term in self.book.labels):
            namesakes[self._labels[term].text].append(self._labels[term].about)
        dull = {process.name for process in self.live.model.common.processes if only_kills(process)}
        shared = {
            text: {key for key in abouts[0] if len({own.get(key) for own in abouts}) == 1} | dull
            for text, abouts in namesakes.items()
        }
        texts = {}
        for term in terms:
            label = self._labels[term]
            telling = [
                own
                for key, own in label.about.items()
                if key not in shared.get(label.text, label.about)
            ]
            text = f"{label.text} ({', '.join(telling)})" if telling else label.text
            texts[term] = text if term in self.book.labels else f"Part of: {text}"
        return texts

    def _name_calculations(self) -> None:
        prefixes = {Topic.PROBABILITIES: "p"}
        for topic, terms in self.calculations.items():
            for term, text in terms.items():
                if term not in self.book.labels:
                    self.names[term] = self.new_names.new("working")
                elif name := self._labels[term].name:
                    self.names[term] = self.new_names.new(name)
                else:
                    self.names[term] = self.new_names.from_label(text, prefixes.get(topic, ""))


_parts = attrgetter("parts")


def _unshifted(term: Term) -> Term:
    return term.parts[0] if isinstance(term, Ago) else term


def _rank(path: tuple[str | int, ...]) -> int:
    """Where an input stands among the others: settings first, and the processes last."""
    order = ["horizon", "cycle", "discount", "threshold", "population", "strategies"]
    return order.index(str(path[0])) if path and path[0] in order else len(order)


def _columns_of(trace: Trace) -> Iterator[tuple[Term, Heading]]:
    """A trace's own columns from left to right: first what a reader looks for, then the detail."""
    for block in (trace.states, trace.deaths):
        yield from ((term, Heading(block.title, text)) for term, text in block.headings.items())
    yield trace.alive, Heading("The whole cohort", "Alive")
    if trace.untraced is not None:
        yield trace.untraced, Heading("The whole cohort", "Not traced")
    yield trace.whole, Heading("The whole cohort", "Sum, which must be 1")
    for account, term in trace.values.items():
        yield term, Heading("Present value of the row", describe_account(account))
    for account, term in trace.one_off.items():
        yield term, Heading("Of which at transitions and events", describe_account(account))
    for block in (block for block in trace.blocks if block is not trace.states):
        yield from ((term, Heading(block.title, text)) for term, text in block.headings.items())
