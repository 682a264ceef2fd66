"""What a workbook will hold besides its traces: inputs, tables, and the labels of its terms."""

from __future__ import annotations

import enum
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from microsim.errors import InputError, Place
from microsim.exporting.terms.term import (
    Ago,
    Axis,
    Cell,
    Input,
    Listed,
    Running,
    Term,
    Value,
    axis_of,
    listed,
    made,
    total,
)
from microsim.numeric import Domain
from microsim.scenario.document import KeyPath

NO_WORKBOOK = "no workbook can hold this model, because "


def cannot_export(reason: str, place: Place | None, remedy: str) -> InputError:
    """The refusal of a model, for a reason that follows the word "because"."""
    return InputError.at(place or Place(item="export"), NO_WORKBOOK + reason, remedy)


class Topic(enum.Enum):
    """What a term is about. That is its sheet, or its section among the calculations."""

    TIME = "Time"
    CURVES = "Curves"
    PROBABILITIES = "Probabilities"
    VALUES = "Values"


@dataclass
class Label:
    """What a term's cell or column is called."""

    text: str
    topic: Topic
    about: dict[str, str]
    """What held wherever it was used, such as the strategy. That tells equal texts apart."""
    name: str = ""
    """What formulas should call it, if it has a single cell. Default: words of its text."""


@dataclass
class InputFacts:
    """What the sheets of inputs say of one input."""

    label: str
    name: str
    path: KeyPath
    """Where the scenario states it."""
    is_fixed: bool = False
    """Whether it decides the workbook's shape, and so cannot be changed there."""
    key: str = ""
    """The name by which the PSA draws it, if it is a parameter or a fit's coefficient."""


@dataclass
class Table:
    """A table whose columns are lists of terms. A column of texts only labels the rows."""

    title: str
    path: KeyPath
    columns: dict[str, Listed | tuple[str, ...]]

    @property
    def lists(self) -> list[Listed]:
        """Its columns that hold numbers."""
        return [column for column in self.columns.values() if isinstance(column, Listed)]


class Requirement(NamedTuple):
    """A single value that must stay within a range for the workbook to be right."""

    value: Term
    domain: Domain
    label: str


@dataclass
class Book:
    """All that is noted while a model is traced, for the sheets to lay out."""

    inputs: dict[Input, InputFacts] = field(default_factory=dict)
    tables: dict[Hashable, Table] = field(default_factory=dict)
    labels: dict[Term, Label] = field(default_factory=dict)
    shown: dict[Term, None] = field(default_factory=dict)
    """Terms that are there to be read, though no result depends on them."""
    weights: dict[Term, tuple[str, Value]] = field(default_factory=dict)
    """For each sum across a trace's columns, what it adds up, and what then multiplies it."""
    requirements: dict[tuple[Term, Domain], Requirement] = field(default_factory=dict)
    limits: dict[Listed, Domain] = field(default_factory=dict)
    """For some of the tables' columns of inputs, the range in which every cell must stay."""
    survivals: set[Listed] = field(default_factory=set)
    """The tables' columns in which no cell may be higher than the one above it."""
    approximations: dict[str, None] = field(default_factory=dict)
    """Each way in which the formulas only come near the cohort engine, as a sentence."""
    curves: dict[Hashable, list[Listed]] = field(default_factory=dict)
    """The times, rates and cumulative hazards of each life table and observed curve."""
    _by_key: dict[Hashable, Input] = field(default_factory=dict)

    def input(
        self, key: Hashable, value: float, facts: InputFacts | None, formula: Value = None
    ) -> Input:
        """The input with this key, which is made if it is new. A table's cell has no `facts`."""
        if key not in self._by_key:
            self._by_key[key] = Input(float(value), formula)
        term = self._by_key[key]
        if facts:
            self.inputs.setdefault(term, facts).is_fixed |= facts.is_fixed
        return term

    def find(self, key: Hashable) -> Input | None:
        """The input with this key, if one has been made."""
        return self._by_key.get(key)

    def table(
        self, title: str, path: KeyPath, columns: Mapping[str, Iterable[Value] | tuple[str, ...]]
    ) -> list[Listed]:
        """Note a table, and give each of its columns that holds numbers."""
        own: dict[str, Listed | tuple[str, ...]] = {}
        for heading, cells in columns.items():
            cells = tuple(cells)
            own[heading] = cells if isinstance(cells[0], str) else listed(cells)
        table = Table(title, path, own)
        self.tables.setdefault(tuple(each.number for each in table.lists), table)
        return table.lists

    def note(
        self, value: Value, text: str, topic: Topic, about: Mapping[str, str], name: str = ""
    ) -> Value:
        """Ask for a cell for the value. It may still be simplified away within another."""
        term = value.parts[0] if isinstance(value, Ago) else value
        if isinstance(term, Term) and not isinstance(term, Input):
            label = self.labels.setdefault(term, Label(text, topic, dict(about), name))
            if label.text == text:
                label.about = {
                    key: own for key, own in label.about.items() if about.get(key) == own
                }
        return value

    def cell(
        self, value: Value, text: str, topic: Topic, about: Mapping[str, str], first: int = 1
    ) -> Value:
        """The value in a cell or column of its own, which may be read from the row `first` on."""
        if not isinstance(value, Term) or axis_of(value) is Axis.BOTH:
            return value
        if not isinstance(value, Input | Cell | Running) or value.first > first:
            value = made(Cell, min(first, value.first), value)
        return self.note(value, text, topic, about)

    def require(self, value: Value, domain: Domain, label: str) -> None:
        """Have the workbook check that a single value stays within its range."""
        if isinstance(value, Term) and not value.axis:
            self.requirements.setdefault((value, domain), Requirement(value, domain, label))

    def require_rising(self, times: Sequence[Value], label: str) -> None:
        """Have the workbook check that no time comes before the one above it."""
        wrong = total(1.0 * (later < earlier) for earlier, later in pairwise(times))
        self.require(wrong, Domain("0", 0, 0), f"{label}: the number of times out of order")
