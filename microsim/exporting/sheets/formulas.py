"""Terms as the text of Excel formulas."""

from __future__ import annotations

import math

from xlsxwriter.utility import quote_sheetname, xl_col_to_name

from microsim.exporting.sheets.layout import IN_STATE, TOP, Layout
from microsim.exporting.terms.columns import Across, Convolution
from microsim.exporting.terms.functions import binding
from microsim.exporting.terms.term import (
    Ago,
    Applied,
    Axis,
    Cell,
    Clock,
    Counter,
    Listed,
    Term,
    Value,
    is_number,
    is_truth,
)
from microsim.model.ir.operators import Binding

Text = tuple[str, Binding]
HUGE = 1e300
"""A spreadsheet has no infinity, so this stands in for it."""


class Formula:
    """The formula of a cell, or of every cell in a column, on a sheet.

    With `defines`, the value is written out although it has a place, since this is that place.
    """

    def __init__(self, layout: Layout, sheet: str, value: Value, defines: bool = False) -> None:
        self._layout, self._sheet = layout, sheet
        self._rows: list[tuple[int, int]] = []
        """For each field of the template, the row as a multiple of the cycle and a constant."""
        self._within: tuple[int, int] | None = None
        """Inside a convolution, how many rows back it is read, and where its range ends."""
        self.is_array = False
        self._template, self._binding = (self._written if defines else self._text)(value, 0)

    def as_factor(self) -> str:
        """A single cell's formula, to stand within another."""
        return self._template if self._binding >= Binding.PRODUCT else f"({self._template})"

    def at(self, cycle: int = 0) -> str:
        """Its text in the row of this cycle."""
        return "=" + self._template.format(*[slope * cycle + row for slope, row in self._rows])

    def _row(self, slope: int, row: int) -> str:
        """A field of the template, for a row that moves by `slope` with each cycle."""
        self._rows.append((slope, row + 1))
        return f"{{{len(self._rows) - 1}}}"

    def _on(self, sheet: str) -> str:
        return "" if sheet == self._sheet else f"{quote_sheetname(sheet)}!"

    def _text(self, value: Value, lag: int, is_test: bool = False) -> Text:
        """The value as it was `lag` rows earlier. Only a test may be TRUE or FALSE, which Excel
        does not always take for 1 and 0."""
        layout, timeline = self._layout, self._layout.timeline
        if not isinstance(value, Term):
            return number(value), Binding.SIGN if value < 0 else Binding.WHOLE
        value = layout.held_in.get(value, value)
        if value in layout.names:
            return layout.names[value], Binding.WHOLE
        if isinstance(value, Counter | Clock) or value is timeline.time:
            sheet = IN_STATE if value.axis is Axis.STAY else self._sheet
            return self._column(sheet, int(not isinstance(value, Counter)), value.axis, lag)
        if (address := layout.addresses.get(value)) is None or isinstance(value, Across):
            return self._written(value, lag, is_test)
        if address.row is None:
            return self._column(address.sheet, address.column, value.axis, lag)
        rows = len(value.operands) if isinstance(value, Listed) else 1
        return self._on(address.sheet) + area(address.column, address.row, rows), Binding.WHOLE

    def _column(self, sheet: str, column: int, axis: Axis, lag: int) -> Text:
        letter, bottom = xl_col_to_name(column), TOP + self._layout.timeline.rows - 1
        if axis is Axis.ROW:
            cells = letter + self._row(1, TOP - lag)
        elif self._within is None:  # The times in state run upwards.
            cells = letter + self._row(-1, bottom + lag)
        else:
            outer, back = self._within
            end = bottom + lag - outer - back + 1
            cells = f"{letter}{self._row(-1, bottom + lag)}:{letter}${end}"
        return self._on(sheet) + cells, Binding.WHOLE

    def _written(self, term: Term, lag: int, is_test: bool = False) -> Text:
        """The term's own formula, whether or not it has a place."""
        match term:
            case Ago(rows=rows):
                return self._text(term.parts[0], lag + rows, is_test)
            case Cell(parts=[held]):
                is_its_place = self._layout.held_in.get(held) is term
                return (self._written if is_its_place else self._text)(held, lag)
            case Across():
                return self._across(term, lag), Binding.WHOLE
            case Convolution():
                return self._convolution(term, lag), Binding.WHOLE
        assert isinstance(term, Applied)
        name, own = term.operator.name, binding(term.operator)
        texts = []
        for position, operand in enumerate(term.operands):
            text, inner = self._text(operand, lag, is_test=name == "if" and not position)
            is_later = position > 0 or own >= Binding.SIGN
            is_regrouped = inner == own and is_later and name not in ("+", "*")
            needs = own < Binding.WHOLE and (inner < own or is_regrouped)
            # Excel's minus sign binds more tightly than its power.
            needs |= (own, inner) == (Binding.SIGN, Binding.POWER)
            if (own, inner) == (Binding.SIGN, Binding.PRODUCT) and "^" not in text:
                needs, own = False, inner
            texts.append(f"({text})" if needs else text)
        text = term.operator.excel.format(*texts)
        return (f"IF({text},1,0)", Binding.WHOLE) if is_truth(term) and not is_test else (text, own)

    def _across(self, term: Across, lag: int) -> str:
        addresses = self._layout.addresses
        columns = [xl_col_to_name(addresses[column].column) for column in term.block.headings]
        counted = [at for at, weight in enumerate(term.weights) if not is_number(weight, 0)]
        first, last, row = counted[0], counted[-1], self._row(1, TOP - lag)
        cells = f"{self._on(term.block.sheet)}{columns[first]}{row}:{columns[last]}{row}"
        if term.is_plain:
            return f"SUM({cells})"
        sheet, column, top = addresses[term]
        assert top is not None
        weights = area(column + first, top, columns=last - first + 1)
        return f"SUMPRODUCT({self._on(sheet)}{weights},{cells})"

    def _convolution(self, term: Convolution, lag: int) -> str:
        def so_far(column: Term) -> str:
            sheet, at, _ = self._layout.addresses[column]
            letter, last = xl_col_to_name(at), self._row(1, TOP - lag - term.back)
            return f"{self._on(sheet)}{letter}${TOP + 1}:{letter}{last}"

        entries, weight, hazard = term.operands
        self._within = lag, term.back
        parts = [so_far(entries), self._text(weight, lag)[0]]
        self._within = None
        self.is_array |= weight.axis is Axis.BOTH
        if isinstance(hazard, Term):
            parts.append(f"EXP({so_far(hazard)}-{self._text(hazard, lag + term.back)[0]})")
        return f"SUMPRODUCT({','.join(parts)})"


def storable(value: float) -> float:
    """The nearest number that Excel can hold, which is neither infinite nor denormal."""
    return 0.0 if abs(value) < 1e-307 else max(-HUGE, min(float(value), HUGE))


def number(value: float) -> str:
    """A number as a formula holds it."""
    if math.isnan(value):
        return "NA()"
    if value == math.log(2):
        return "LN(2)"
    return f"{storable(value):.15G}"


def area(column: int, row: int, rows: int = 1, columns: int = 1, sheet: str = "") -> str:
    """The absolute reference of a rectangle of cells, whose corner is counted from 0."""
    first = f"{quote_sheetname(sheet) + '!' if sheet else ''}${xl_col_to_name(column)}${row + 1}"
    last = f"${xl_col_to_name(column + columns - 1)}${row + rows}"
    return first if rows == columns == 1 else f"{first}:{last}"
