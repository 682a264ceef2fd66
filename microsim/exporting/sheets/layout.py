"""Decide which terms get cells of their own, and where those are."""

from __future__ import annotations

import collections
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from microsim.exporting.terms.book import Label, Table, Topic
from microsim.exporting.terms.columns import Across, Column, ColumnBlock, Convolution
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
    factors,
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
_NEVER_PLACED = Input, Listed, Counter, Clock, Ago, Across
"""These kinds of term have a place of another sort, or need none."""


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
        self.weights: dict[ColumnBlock, list[Across]] = defaultdict(list)
        self.weight_labels: dict[Term, str] = {}
        self.probabilities: dict[str, list[Term]] = {}
        """By sheet, those that must stay from 0 to 1. They stand together."""
        self._trace_of = {t: own.sheet for own in live.traces.values() for t, _ in _columns_of(own)}
        """The sheet of each column of a trace, and of all that is worked out from one."""
        self._trace_columns = dict.fromkeys(self._trace_of)
        self._terms = list(in_order(self._roots(), _parts))
        self.used = {term for term in self._terms if isinstance(term, Input)}
        self._labels: dict[Term, Label] = {}
        self.held_in: dict[Term, Cell] = {}
        """For a term that a `Cell` holds, that cell. Every formula reads it there."""
        for cell in (term for term in self._terms if isinstance(term, Cell)):
            inner = cell.parts[0]
            is_formula = isinstance(inner, Applied | Convolution | Across)
            if is_formula and inner.axis is cell.axis and cell is not self.timeline.time:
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
        for term in self._trace_columns:
            yield from (term, term.start, term.step) if isinstance(term, Column) else (term,)
        yield from self.book.shown
        yield from (self.live.threshold, self.timeline.time, self.timeline.horizon)
        yield from (own.value for own in self.book.requirements.values())

    def _name_inputs(self, drawn: set[Input]) -> None:
        stated = self.book.inputs
        self.inputs = {INPUTS: list(self.live.parameters.values()), OTHER_INPUTS: list[Input]()}
        parameters = set(self.inputs[INPUTS])
        wanted = self.used | drawn | {term for term in stated if stated[term].is_fixed}
        others = (term for term in stated if term in wanted and term not in parameters)
        self.inputs[OTHER_INPUTS] = sorted(others, key=lambda t: _rank(stated[t].path))
        self.input_names: dict[Input, str] = {}
        """The name of the cell in which each input is typed."""
        for term in (*self.inputs[INPUTS], *self.inputs[OTHER_INPUTS]):
            own, new = stated[term], self.new_names
            name = new.new(own.name) if own.name else new.from_label(own.label)
            self.names[term] = self.input_names[term] = name
        for term in (term for term in self.input_names if term in drawn):
            self.names[term] = self.new_names.new(f"{self.names[term]}.used")

    def _place_tables(self) -> None:
        """Lay the tables that are read side by side. A cell's term has its home in the first."""
        reached, known, first = set(self._terms), list(self.book.tables.values()), 0
        listed = {own for table in known for own in table.lists}
        strays = (term for term in self._terms if isinstance(term, Listed) and term not in listed)
        for table in (*known, *(Table("Look-up", (), {"Value": own}) for own in strays)):
            inputs = (c for own in table.lists for c in own.parts if isinstance(c, Input))
            homeless = (t for t in (*table.lists, *inputs) if not self._has_place(t))
            if not reached.isdisjoint(homeless):
                self.tables.append((table, first))
                for column, own in enumerate(table.columns.values(), first):
                    if isinstance(own, Listed):
                        self._place_list(own, column)
                first += len(table.columns) + 1
        placed = (own for table, _ in self.tables for own in table.columns.values())
        self._terms = list(in_order([*self._terms, *placed], _parts))

    def _has_place(self, term: Term) -> bool:
        return term in self.names or term in self.addresses

    def _place_list(self, cells: Listed, column: int) -> None:
        if len(cells.operands) > _MOST_ROWS:
            raise too_large()
        self.addresses.setdefault(cells, Address(TABLES, column, TOP))
        for row, cell in enumerate(cells.operands, TOP):
            if isinstance(cell, Term) and not (self._has_place(cell) or cell in self.book.labels):
                self.addresses[cell] = Address(TABLES, column, row)

    def _divided(self) -> dict[Term, None]:
        """The terms that need a place: those with labels, and enough to keep formulas short."""
        uses = collections.Counter(part for term in self._terms for part in term.parts)
        settled = {*self._trace_columns, *self.addresses, *self.held_in}
        own: set[Term] = set()
        sizes: dict[Term, int] = {}

        def size(value: Value) -> int:
            """About how many characters stand for the value in a formula."""
            if not isinstance(value, Term):
                return 6
            if value in self.names:
                return len(self.names[value])
            return _REFERENCE if value in own or value in settled else sizes[value]

        def length(term: Term) -> int:
            """About how many characters the term's own formula has."""
            if isinstance(term, Across | Listed | Counter | Clock):
                return 3 * _REFERENCE if isinstance(term, Across) else _REFERENCE
            symbols = len(term.operator.excel) // 2 if isinstance(term, Applied) else 0
            return sum(map(size, term.operands)) + symbols

        for term in self._terms:
            if sheet := next(filter(None, map(self._trace_of.get, term.parts)), None):
                self._trace_of.setdefault(term, sheet)
            if isinstance(term, Across) and not term.is_plain:
                self.weights[term.block].append(term)
            if term.axis is Axis.BOTH or isinstance(term, Convolution):
                # Within a convolution, only a range can stand for all the times in state.
                by_stay = (_unshifted(part) for part in term.parts if part.axis is Axis.STAY)
                own.update(part for part in by_stay if not isinstance(part, Clock | Counter))
            parts = sorted(map(_unshifted, term.parts), key=size)
            while parts and length(term) > _LONG and size(parts[-1]) > _WORTH_SHARING:
                if self._can_stand_alone(part := parts.pop()):
                    own.add(part)
                    sizes |= {each: _REFERENCE for each in term.parts if _unshifted(each) is part}
            sizes[term] = length(term)
            if sizes[term] > _LONGEST_FORMULA:
                raise too_large()
            is_shared = uses[term] > 1 and sizes[term] > _WORTH_SHARING
            is_wanted = term in self.book.labels or is_shared
            if isinstance(term, Cell | Running) or (is_wanted and self._can_stand_alone(term)):
                own.add(term)
        own -= settled | {self.timeline.time}
        return {term: None for term in self._terms if term in own}

    def _can_stand_alone(self, term: Term) -> bool:
        """Whether it can have cells, and they would show no error that an IF now passes over."""
        if term.axis is Axis.BOTH or isinstance(term, _NEVER_PLACED):
            return False
        return term in self._trace_of or self.live.now.is_finite(term)

    def rows_of(self, term: Term) -> int:
        """The row after the last in which the term's column has a value."""
        return self.timeline.last + 1 if term in self._trace_of else self.timeline.rows - term.ahead

    def _place(self, terms: dict[Term, None]) -> None:
        """Give each of the terms a column, or a cell among the calculations."""
        texts, labels, rows = self._texts(terms), self.book.labels, self.timeline.rows
        for trace in self.live.traces.values():
            columns = dict(_columns_of(trace))
            sheet = ColumnSheet(trace.sheet, Axis.ROW, self.timeline.last + 1, columns)
            self.sheets[trace.sheet] = sheet
        self.sheets[Topic.TIME.value] = ColumnSheet(Topic.TIME.value, Axis.ROW, rows)
        topics = {term: self._topic(term) for term in terms}
        firsts = {labels[term].text: term.number for term in reversed(terms) if term in labels}

        def order(term: Term) -> tuple[int, int]:
            """Like columns stand together, with probabilities after the rest, and workings last."""
            if term not in labels:
                return 2, 0
            return int(topics[term] is Topic.PROBABILITIES), firsts[labels[term].text]

        for term in sorted(terms, key=order):
            topic, name = topics[term], CALCULATIONS
            if term.axis:
                name = IN_STATE if term.axis is Axis.STAY else self._trace_of.get(term, topic.value)
                sheet = self.sheets.setdefault(name, ColumnSheet(name, term.axis, rows))
                sheet.columns[term] = Heading("" if term in labels else "Workings", texts[term])
            else:
                self.calculations[topic][term] = texts[term]
            if topic is Topic.PROBABILITIES:
                self.probabilities.setdefault(name, []).append(term)
        for sheet in self.sheets.values():
            self.addresses |= {t: Address(sheet.name, at) for at, t in enumerate(sheet.columns, 2)}
        self._name_calculations()
        row = TOP
        for sums in self.weights.values():
            self.addresses |= {own: Address(WEIGHTS, 1, at) for at, own in enumerate(sums, row + 1)}
            self.weight_labels |= _distinct({own: self._of_weights(own, texts) for own in sums})
            row += len(sums) + 2
        sizes = [(len(sheet.columns), sheet.rows) for sheet in self.sheets.values()]
        if max(sizes)[0] > _MOST_COLUMNS or sum(a * b for a, b in sizes) > _MOST_CELLS:
            raise too_large()

    def _of_weights(self, term: Across, texts: dict[Term, str]) -> str:
        """The label of a row of weights, with the headings of the columns that multiply its sum."""
        label, by_row = self.book.weights[term]
        times = [texts[own] for own in factors(by_row) if isinstance(own, Term) and own in texts]
        return f"{label}, to be multiplied by {' and '.join(times)}" if times else label

    def _topic(self, term: Term) -> Topic:
        """The topic of the term's label. A probability counts as a mere value if it leaves the
        range 0 to 1 in a row where no patient is, since it would then fail their check."""
        if (topic := self._labels[term].topic) is not Topic.PROBABILITIES:
            return topic
        values = self.live.now.column(term)[:, term.first : self.rows_of(term)]
        holds = term in self.book.labels and (abs(values - 0.5) <= 0.5 + SUM_TOLERANCE).all()
        return topic if holds else Topic.VALUES

    def _texts(self, terms: dict[Term, None]) -> dict[Term, str]:
        """A heading for each term. A working is named after the first that needs it."""
        for term in reversed(self._terms):
            label = self.book.labels.get(term) or self._labels.get(term)
            if term in self._trace_columns:
                label = Label("the trace", Topic.VALUES, {})
            label = label or Label("a result", Topic.VALUES, {})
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
            same = shared.get(label.text, label.about)
            telling = [own for key, own in label.about.items() if key not in same]
            text = f"{label.text} ({', '.join(telling)})" if telling else label.text
            texts[term] = text if term in self.book.labels else f"Part of: {text}"
        return _distinct(texts)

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


def _distinct(texts: dict[Term, str]) -> dict[Term, str]:
    """The texts, with a number after each that would otherwise be the same as another."""
    counts, seen, found = collections.Counter(texts.values()), collections.Counter[str](), {}
    for term, text in texts.items():
        seen[text] += 1
        found[term] = f"{text}, {seen[text]} of {counts[text]}" if counts[text] > 1 else text
    return found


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
