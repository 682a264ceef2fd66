"""The sheets whose cells a reviewer changes: parameters, other inputs, and tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from microsim.analyses.specification.inputs import Sources
from microsim.exporting.sheets.formulas import HUGE, Formula, area, number
from microsim.exporting.sheets.layout import INPUTS, OTHER_INPUTS, TABLES, TOP, Address, Layout
from microsim.exporting.sheets.sheet import Sheet, Workbook
from microsim.exporting.terms.term import Input, Listed, Term
from microsim.model.labels import strategy_label
from microsim.numeric import FINITE, Domain
from microsim.report.prose import series
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.scenario.parameter_table import AS_EXPORTED, DRAWN_WITH

_VALUE = 2
_WORDS = {"name": 30, "label": 44, "distribution": 13, DRAWN_WITH: 14, "source": 36, "note": 30}
"""The widths of the columns that hold words."""
_FIXED = "It decides the workbook's shape. Change it in the scenario, and export again."
_NOTES = {
    INPUTS: "The model's parameters. Change a yellow cell, and everything follows. A scenario can "
    "read this sheet back as its parameter_table.",
    OTHER_INPUTS: "Settings, fitted coefficients, the values that strategies set, and numbers that "
    "the scenario states in place. Yellow cells can be changed, and grey ones cannot.",
    TABLES: "The tables that formulas look values up in. Yellow cells can be changed.",
}


class Edits(NamedTuple):
    """What the checks need to find the inputs that differ from those exported."""

    changes: list[tuple[str, str]]
    """Each place that holds inputs, the sheet of parameters first, and a formula of its changes."""
    fixed: list[tuple[str, str, float]]
    """The label, the name and the value of each input that must not change."""
    blanks: list[str]
    """For each range of inputs, a formula of how many are empty or hold text."""
    faults: list[tuple[str, str]]
    """For each rule that a table's column must keep, a label and a formula of how many cells break
    it."""


class InputSheets:
    """Writes the sheets. `draws` has the formula of each drawn input in the chosen `draw`."""

    def __init__(
        self, book: Workbook, layout: Layout, draw: str, draws: Mapping[Input, str]
    ) -> None:
        self.book, self.layout, self.model = book, layout, layout.live.model
        self.draw, self.draws, self._sources = draw, draws, Sources(self.model)
        self._limits = {
            own.value: own.domain for own in reversed(layout.book.requirements.values())
        }
        drawn = {name for group in self.model.uncertainty for name in group.drawn}
        joints = self.model.scenario.joint.items()
        self._joints = {n: label for label, own in joints for n in own.parameters if n in drawn}
        self.edits = Edits([], [], [], [])
        self.sheets = [self._listing(INPUTS), self._listing(OTHER_INPUTS)]
        if layout.tables:
            self._tables()

    def _listing(self, name: str) -> Sheet:
        """Write a sheet with a row for each of its inputs."""
        terms, headings = self.layout.inputs[name], ["name", "label", "value"]
        headings += [*["used"] * bool(self.draws), AS_EXPORTED]
        if name == INPUTS:
            headings += ["distribution", "se", "lower", "upper", *[DRAWN_WITH] * bool(self._joints)]
        headings += ["source", "note"]
        sheet = Sheet(self.book, name, _NOTES[name], [_WORDS.get(own, 12) for own in headings])
        sheet.cells.freeze_panes(TOP, 0)
        sheet.cells.repeat_rows(TOP - 1)
        for column, heading in enumerate(headings):
            sheet.headings(TOP - 1, [heading], column, words=heading in _WORDS)
        for row, term in enumerate(terms, TOP):
            self._value(sheet, row, term)
            for heading, own in self._about(term, name == INPUTS).items():
                if isinstance(own, str):
                    sheet.text(row, headings.index(heading), own)
                elif own is not None:
                    style = "stored" if heading == AS_EXPORTED else "plain"
                    sheet.number(row, headings.index(heading), own, style, _as_typed(own))
        changes = "0"
        if terms:
            columns = _VALUE, headings.index(AS_EXPORTED)
            now, then = (sheet.area(column, TOP, len(terms)) for column in columns)
            changes = f"SUMPRODUCT(--(ABS({now}-{then})>1E-13*ABS({then})))"
            self.edits.blanks.append(f"{len(terms)}-COUNT({now})")
        else:
            sheet.text(TOP, 0, "The scenario has none.", "line")
        self.edits.changes.append((f"The sheet {name}", changes))
        return sheet

    def _about(self, term: Input, is_parameter: bool) -> dict[str, str | float | None]:
        """What an input's row holds beside its value, by heading."""
        facts = self.layout.book.inputs[term]
        description, source = self._source(facts.path)
        if facts.key in self.model.scenario.overrides:
            source = self._source(("overrides", facts.key))[1]
        else:
            source = self._sources.of_fits.get(facts.path, source)
        notes = [description * is_parameter, *self._notes(term, is_parameter)]
        found: dict[str, str | float | None] = {
            "name": facts.name if is_parameter else self.layout.input_names[term],
            "label": facts.label,
            AS_EXPORTED: term.value,
            "source": source,
            "note": " ".join(filter(None, notes)),
        }
        if is_parameter:
            found[DRAWN_WITH] = self._joints.get(facts.name)
            if isinstance(spec := self.model.scenario.parameters[facts.name], schema.Parameter):
                found |= {k: getattr(spec, k) for k in ("distribution", "se", "lower", "upper")}
        return found

    def _notes(self, term: Input, is_parameter: bool) -> Iterator[str]:
        facts, model = self.layout.book.inputs[term], self.model
        if facts.is_fixed:
            yield _FIXED
            return
        if term not in self.layout.used:
            yield "No formula reads it."
        if is_parameter and (setters := model.typed.strategies_replacing(facts.name)):
            labels = series([strategy_label(model, name) for name in setters], 6)
            yield f"It does not apply in {labels}: see the sheet {OTHER_INPUTS}."
        for group in () if is_parameter else model.uncertainty:
            if len(group.names) > 1 and facts.key in group.drawn:
                yield f"It is drawn with the rest of {group.label} ({group.distribution})."

    def _value(self, sheet: Sheet, row: int, term: Input) -> None:
        """Write the cell in which an input is typed, and any that holds its chosen draw."""
        layout, name, numbers = self.layout, self.layout.input_names[term], _as_typed(term.value)
        facts, rule = layout.book.inputs[term], _validation(self._limits.get(term, FINITE))
        if facts.is_fixed:
            sheet.number(row, _VALUE, term.value, "fixed", numbers)
            rule = {"criteria": "==", "value": term.value, "error_message": _FIXED}
            self.edits.fixed.append((facts.label, name, term.value))
        elif isinstance(term.formula, Term):
            formula = Formula(layout, sheet.name, term.formula, defines=True).at()
            sheet.formula(row, _VALUE, formula, term.value, numbers, "input")
        else:
            sheet.number(row, _VALUE, term.value, "input", numbers)
        sheet.name_cell(name, row, _VALUE)
        sheet.cells.data_validation(row, _VALUE, row, _VALUE, {"validate": "decimal", **rule})
        if term in self.draws:
            chosen = f"=IF({self.draw}=0,{name},{self.draws[term]})"
            sheet.formula(row, _VALUE + 1, chosen, term.value, numbers)
            sheet.name_cell(layout.names[term], row, _VALUE + 1)

    def _source(self, path: KeyPath) -> tuple[str, str]:
        """The description and the source of the nearest part of the scenario that has them."""
        source = self._sources.of(path := self._sources.holder(path))[0]
        return self._sources.description(path), source.removeprefix("no source given").strip(" ,")

    def _tables(self) -> None:
        """Write the tables side by side."""
        sheet = Sheet(self.book, TABLES, _NOTES[TABLES], [14])
        sheet.cells.freeze_panes(TOP, 0)
        sheet.cells.repeat_rows(TOP - 2, TOP - 1)
        for table, first in self.layout.tables:
            source = self._source(table.path)[1]
            title = f"{table.title}. Source: {source}" if source else table.title
            sheet.across(TOP - 2, first, len(table.columns), title, "caption")
            for column, (heading, cells) in enumerate(table.columns.items(), first):
                sheet.headings(TOP - 1, [heading], column, words=isinstance(cells, tuple))
                if isinstance(cells, tuple):
                    for row, text in enumerate(cells, TOP):
                        sheet.text(row, column, text, "plain")
                elif typed := self._list(sheet, column, cells):
                    self._watch(sheet, column, cells, typed, f"{table.title}: {heading}")

    def _watch(
        self, sheet: Sheet, column: int, cells: Listed, typed: list[float], label: str
    ) -> None:
        """Note the checks of a table's column of inputs, and limit what can be typed there."""
        count, book, faults = len(typed), self.layout.book, self.edits.faults
        whole, domain = sheet.area(column, TOP, count), book.limits.get(cells, FINITE)
        self.edits.blanks.append(f"{count}-COUNT({whole})")
        self.edits.changes.append((label, _differs(column, typed)))
        if domain is not FINITE and domain.holds_all(np.array(typed)):
            rule = _validation(domain)
            sheet.cells.data_validation(
                TOP, column, TOP + count - 1, column, {"validate": "decimal", **rule}
            )
            outside = f"({whole}<{rule['minimum']:.15G})+({whole}>{rule['maximum']:.15G})"
            faults.append(
                (f"{label}, cells that are not {domain.description}", f"SUMPRODUCT({outside})")
            )
        if cells in book.survivals and count > 1:
            above, below = (sheet.area(column, top, count - 1) for top in (TOP, TOP + 1))
            faults.append((f"{label}, cells that rise", f"SUMPRODUCT(--({below}>{above}))"))

    def _list(self, sheet: Sheet, column: int, cells: Listed) -> list[float]:
        """Write a table's column of numbers, and give the values of any inputs that it holds."""
        layout, typed = self.layout, []
        for row, cell in enumerate(cells.operands, TOP):
            if not isinstance(cell, Term) and cell == cell:
                sheet.number(row, column, cell, numbers=_as_typed(cell))
                continue
            is_home = layout.addresses.get(cell) == Address(TABLES, column, row)
            if isinstance(cell, Input) and is_home:
                sheet.number(row, column, cell.value, "input", _as_typed(cell.value))
                typed.append(cell.value)
            else:
                formula = Formula(layout, TABLES, cell, defines=is_home).at()
                sheet.formula(row, column, formula, layout.live.now.number(cell))
        return typed


def _validation(domain: Domain) -> dict[str, object]:
    """The rule that keeps what is typed in a cell within a domain."""
    low = 1 / HUGE if 0 < domain.low < 1 / HUGE else max(domain.low, -HUGE)
    limits = {"minimum": low, "maximum": min(domain.high, HUGE)}
    return {"criteria": "between", **limits, "error_message": f"Give {domain.description}."}


def _differs(column: int, typed: list[float]) -> str:
    """A formula that is 1 if a table's column no longer holds these values, and otherwise 0."""
    cells = area(column, TOP, len(typed), sheet=TABLES)
    # Each is weighted by its row, so that two changes which cancel in the sum still show.
    weighted = np.array(typed) * np.sqrt(np.arange(len(typed)) + TOP + 1)
    then, slack = number(float(weighted.sum())), number(1e-12 * float(abs(weighted).sum()))
    return f"IF(ABS(SUMPRODUCT({cells},SQRT(ROW({cells})))-({then}))>{slack},1,0)"


def _as_typed(value: float) -> str:
    """A format that shows a number as someone would type it."""
    if abs(value) < 1000 or abs(value) >= 1e11:
        return "General"
    return "#,##0" if float(value).is_integer() else "#,##0.00"
