"""The sheets whose cells a reviewer changes: parameters, other inputs, and tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from microsim.analyses.specification.inputs import Sources
from microsim.exporting.sheets.formulas import Formula, area, number
from microsim.exporting.sheets.layout import INPUTS, OTHER_INPUTS, TABLES, TOP, Address, Layout
from microsim.exporting.sheets.sheet import Sheet, Workbook
from microsim.exporting.terms.term import Input, Term
from microsim.numeric import Domain
from microsim.scenario import schema
from microsim.scenario.document import KeyPath

_VALUE = 2
_UNCERTAINTY = ("distribution", "se", "lower", "upper")
_FIXED = "It decides the workbook's shape. Change it in the scenario, and export again."


class Edits(NamedTuple):
    """Formulas that count the inputs which differ from those that were exported."""

    parameters: str
    others: str
    """This covers all that a `parameter_table` cannot read back."""
    fixed: list[tuple[str, str, float]]
    """The label, the name and the value of each input that must not change."""


class InputSheets:
    """`draws` has the formula of each drawn input's value in the draw that is chosen."""

    def __init__(
        self, book: Workbook, layout: Layout, draw: str, draws: Mapping[Input, str]
    ) -> None:
        self.book, self.layout, self.model = book, layout, layout.live.model
        self.draw, self.draws, self._sources = draw, draws, Sources(self.model)
        self.sheets: list[Sheet] = []
        self._limits: dict[Term, Domain] = {}
        for own in layout.book.requirements.values():
            self._limits.setdefault(own.value, own.domain)
        self._fixed: list[tuple[str, str, float]] = []

    def write(self) -> Edits:
        parameters = self._listing(
            INPUTS,
            "The model's parameters. Change a yellow cell, and everything follows. A scenario can "
            "read this sheet back as its parameter_table.",
        )
        others = self._listing(
            OTHER_INPUTS,
            "Settings, fitted coefficients, the values that strategies set, and numbers that the "
            "scenario states in place. Yellow cells can be changed, and grey ones cannot.",
        )
        return Edits(parameters, "+".join([others, *self._tables()]), self._fixed)

    def _listing(self, name: str, note: str) -> str:
        """Write a row for each input of a sheet, and give a formula that counts those changed."""
        terms, is_table = self.layout.inputs[name], name == INPUTS
        headings = ["name", "label", "value", *["used"] * bool(self.draws), "as exported"]
        words = [*_UNCERTAINTY * is_table, "source", "note"]
        widths = [30, 44, *[12] * (len(headings) - 2), *[13, 9, 9, 9] * is_table, 36, 30]
        sheet, exported = Sheet(self.book, name, note, widths), len(headings) - 1
        self.sheets.append(sheet)
        sheet.headings(TOP - 1, headings, words=2)
        for column, text in enumerate(words, len(headings)):
            sheet.headings(TOP - 1, [text], column, words=text not in _UNCERTAINTY[1:])
        sheet.cells.freeze_panes(TOP, 0)
        sheet.cells.repeat_rows(TOP - 1)
        for row, term in enumerate(terms, TOP):
            stating, own = self.layout.book.inputs[term], self.layout.input_names[term]
            sheet.text(row, 0, stating.name if is_table else own)
            sheet.text(row, 1, stating.label)
            self._value(sheet, row, term)
            sheet.number(row, exported, term.value, "stored", _as_typed(term.value))
            if stating.is_fixed:
                self._fixed.append((stating.label, own, term.value))
            spec = self.model.scenario.parameters.get(stating.name) if is_table else None
            for column, key in enumerate(
                _UNCERTAINTY * isinstance(spec, schema.Parameter), exported + 1
            ):
                if isinstance(stated := getattr(spec, key), str):
                    sheet.text(row, column, stated)
                elif stated is not None:
                    sheet.number(row, column, stated, numbers=_as_typed(stated))
            description, source = self._source(stating.path)
            sheet.text(row, len(widths) - 2, source)
            sheet.text(
                row, len(widths) - 1, " ".join([description * is_table, *self._notes(term)]).strip()
            )
        if not terms:
            sheet.text(TOP, 0, "The scenario has none.", "line")
            return "0"
        now, then = (sheet.area(column, TOP, len(terms)) for column in (_VALUE, exported))
        return f"SUMPRODUCT(--(ABS({now}-{then})>1E-13*ABS({then})))"

    def _value(self, sheet: Sheet, row: int, term: Input) -> None:
        layout, is_fixed = self.layout, self.layout.book.inputs[term].is_fixed
        style, numbers = "fixed" if is_fixed else "input", _as_typed(term.value)
        if isinstance(term.formula, Term) and not is_fixed:
            sheet.formula(
                row,
                _VALUE,
                Formula(layout, sheet.name, term.formula, True).at(),
                term.value,
                numbers,
                style,
            )
        else:
            sheet.number(row, _VALUE, term.value, style, numbers)
        sheet.name_cell(name := layout.input_names[term], row, _VALUE)
        if term in self.draws:
            chosen = f"=IF({self.draw}=0,{name},{self.draws[term]})"
            sheet.formula(row, _VALUE + 1, chosen, term.value, numbers)
            sheet.name_cell(layout.names[term], row, _VALUE + 1)
        limits = self._limits.get(term, Domain("a number", -1e300, 1e300))
        low, high, message = (
            max(limits.low, -1e300),
            min(limits.high, 1e300),
            f"Give {limits.description}.",
        )
        rule = {
            "criteria": "between",
            "minimum": 1e-300 if 0 < low < 1e-300 else low,
            "maximum": high,
        }
        if is_fixed:
            rule, message = {"criteria": "==", "value": term.value}, _FIXED
        sheet.cells.data_validation(
            row, _VALUE, row, _VALUE, {"validate": "decimal", "error_message": message, **rule}
        )

    def _notes(self, term: Input) -> list[str]:
        stating = self.layout.book.inputs[term]
        if stating.is_fixed:
            return [_FIXED]
        notes = ["No formula reads it."] * (term not in self.layout.used)
        for group in self.model.uncertainty:
            if len(group.names) > 1 and stating.key in group.drawn:
                notes.append(f"It is drawn with the rest of {group.label} ({group.distribution}).")
        return notes

    def _source(self, path: KeyPath) -> tuple[str, str]:
        """The description and the source of the nearest part of the scenario that has them."""
        source = self._sources.of(path := self._sources.holder(path))[0]
        return self._sources.description(path), source.removeprefix("no source given").strip()

    def _tables(self) -> list[str]:
        """Write the tables side by side. Gives a formula for each list of inputs, which is 1 if
        it has changed."""
        layout, now, changes = self.layout, self.layout.live.now, []
        if not layout.tables:
            return []
        note = "The tables that formulas look values up in. Yellow cells can be changed."
        sheet = Sheet(self.book, TABLES, note, [14])
        sheet.cells.freeze_panes(TOP, 0)
        sheet.cells.repeat_rows(TOP - 2, TOP - 1)
        for table, first in layout.tables:
            source, count = self._source(table.path)[1], len(table.columns)
            title = f"{table.title}. Source: {source}" if source else table.title
            if count > 1:
                sheet.cells.merge_range(TOP - 2, first, TOP - 2, first + count - 1, "", None)
            sheet.cells.write_string(TOP - 2, first, title, self.book.style("caption"))
            sheet.make_room(TOP - 2, title, 13 * count)
            for column, (heading, cells) in enumerate(table.columns.items(), first):
                sheet.headings(TOP - 1, [heading], column, words=isinstance(cells, tuple))
                typed = []
                for row, cell in enumerate(
                    cells if isinstance(cells, tuple) else cells.operands, TOP
                ):
                    is_home = isinstance(cell, Term) and layout.addresses.get(cell) == Address(
                        TABLES, column, row
                    )
                    if isinstance(cell, str):
                        sheet.text(row, column, cell, "plain")
                    elif isinstance(cell, Input) and is_home:
                        sheet.number(row, column, cell.value, "input", _as_typed(cell.value))
                        typed.append(cell.value)
                    elif isinstance(cell, Term) or cell != cell:
                        sheet.formula(
                            row,
                            column,
                            Formula(layout, TABLES, cell, is_home).at(),
                            now.number(cell),
                        )
                    else:
                        sheet.number(row, column, cell, numbers=_as_typed(cell))
                if typed:
                    cells_at = area(column, TOP, len(typed), sheet=TABLES)
                    # Weighted by its row, so that two changes which cancel in the sum still show.
                    weighted = np.array(typed) * np.sqrt(np.arange(len(typed)) + TOP + 1)
                    sums = f"SUMPRODUCT({cells_at},SQRT(ROW({cells_at})))"
                    slack = number(1e-12 * float(abs(weighted).sum()))
                    changes.append(f"(ABS({sums}-({number(float(weighted.sum()))}))>{slack})")
        return changes


def _as_typed(value: float) -> str:
    """A format that shows a number as someone would type it."""
    if abs(value) < 1000 or abs(value) >= 1e11:
        return "General"
    return "#,##0" if float(value).is_integer() else "#,##0.00"
