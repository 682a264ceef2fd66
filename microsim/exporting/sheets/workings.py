"""The sheets of formulas between the inputs and the results: single cells, columns and weights."""

from __future__ import annotations

from itertools import groupby

import numpy as np

from microsim.exporting.sheets.formulas import Formula, area
from microsim.exporting.sheets.layout import (
    CALCULATIONS,
    IN_STATE,
    TOP,
    WEIGHTS,
    ColumnSheet,
    Layout,
)
from microsim.exporting.sheets.sheet import SHARE, WHOLE, Sheet, Workbook, cached, suited_to
from microsim.exporting.terms.book import Topic
from microsim.exporting.terms.columns import Column
from microsim.exporting.terms.term import Axis, Cell, Running, Term, ago, apply
from microsim.model.labels import strategy_label
from microsim.runs.progress import Progress

_NOTES = {
    Topic.TIME.value: "Each row is the end of a cycle. These are the years for which being in a "
    "state at that moment counts, and the discount factors.",
    Topic.CURVES.value: "Cumulative hazards from their coefficients, and the survival curves that "
    "they give.",
    Topic.PROBABILITIES.value: "The probabilities that change from cycle to cycle. A row holds "
    "those of the cycle that ends there. Constant ones are among the inputs and calculations.",
    Topic.VALUES.value: "Utilities, costs and other values that change from row to row.",
    IN_STATE: "What depends on the time since a state was entered. The longest stay is at the top, "
    "so that a trace can multiply a column of entries by one of these in a single SUMPRODUCT.",
}
_TRACE = (
    "The share of the cohort in each state at the end of each cycle, and what that row is worth. "
    "Further right are the kinds of patient that make up each state."
)
_SECTIONS = {
    Topic.TIME: "Time",
    Topic.CURVES: "Hazards",
    Topic.PROBABILITIES: "Probabilities",
    Topic.VALUES: "Other values",
}


def write_calculations(book: Workbook, layout: Layout) -> list[str]:
    """Write what is worked out once. Gives the range of any probabilities among it."""
    note = "Values that follow from the inputs, and are the same in every cycle."
    sheet, row, probabilities = Sheet(book, CALCULATIONS, note, [70, 14, 2, 65]), TOP, []
    sheet.headings(TOP - 1, ["What it is", "Value"])
    sheet.headings(TOP - 1, ["", "Its name in formulas"], 2, words=2)
    sheet.cells.freeze_panes(TOP, 0)
    sheet.cells.repeat_rows(TOP - 1)
    for topic in (Topic.VALUES, Topic.TIME, Topic.CURVES, Topic.PROBABILITIES):
        if terms := layout.calculations[topic]:
            sheet.text(row, 0, _SECTIONS[topic], "section")
            probabilities += [sheet.area(1, row + 1, len(terms))] * (topic is Topic.PROBABILITIES)
            for at, (term, text) in enumerate(terms.items(), row + 1):
                sheet.text(at, 0, text)
                formula = Formula(layout, CALCULATIONS, term, defines=True).at()
                sheet.formula(at, 1, formula, layout.live.now.number(term))
                sheet.text(at, 3, layout.names[term], "line")
                sheet.name_cell(layout.names[term], at, 1)
            row += len(terms) + 2
    return probabilities


def write_weights(book: Workbook, layout: Layout) -> None:
    """Write a row of weights for each sum across a block of a trace."""
    note = "What each kind of patient counts for in a sum across a trace, such as its cost."
    sheet = Sheet(book, WEIGHTS, note, [60, 16])
    sheet.cells.freeze_panes(0, 1)
    rows = [layout.addresses[term].row or 0 for sums in layout.weights.values() for term in sums]
    count = max(len(block.headings) for block in layout.weights)
    sheet.print_across(-(-count // 8), min(rows) - 1, max(rows), 1, 1 + count)
    for block, sums in layout.weights.items():
        top = (layout.addresses[sums[0]].row or 0) - 1
        sheet.headings(top, [f"{block.sheet}: {block.title.lower()}", *block.headings.values()])
        for row, term in enumerate(sums, top + 1):
            sheet.text(row, 0, layout.weight_labels[term])
            for column, weight in enumerate(term.weights, 1):
                if isinstance(weight, Term):
                    formula = Formula(layout, WEIGHTS, weight).at()
                    sheet.formula(row, column, formula, layout.live.now.number(weight))
                else:
                    sheet.number(row, column, weight, numbers="General")


def write_columns(book: Workbook, layout: Layout, advance: Progress) -> None:
    """Write each sheet that has a row for each cycle."""
    model, done = layout.live.model, 0
    titles = {t.sheet: f"Trace: {strategy_label(model, s)}" for s, t in layout.live.traces.items()}
    work = sum(len(own.columns) for own in layout.sheets.values())
    for own in layout.sheets.values():
        note, title = _NOTES.get(own.name, _TRACE), titles.get(own.name, "")
        sheet = Sheet(book, own.name, note, [7, 9, 16], title)
        sheet.cells.freeze_panes(TOP, 2)
        sheet.cells.repeat_rows(TOP - 2, TOP - 1)
        if (count := len(own.columns)) > 14:
            sheet.print_across(-(-count // 12), TOP - 2, TOP + own.rows - 1, 2, 2 + count)
        _write_time(sheet, layout, own)
        column = 2
        for group, headings in groupby(own.columns.values(), lambda heading: heading.group):
            texts = [heading.text for heading in headings]
            if group:
                sheet.across(TOP - 2, column, len(texts), group, "group")
            sheet.headings(TOP - 1, texts, column, words=0)
            column += len(texts)
        for column, term in enumerate(own.columns, 2):
            _write_column(sheet, layout, own, column, term)
            advance(done := done + 1, work)


def _row_of(own: ColumnSheet, cycle: int) -> int:
    return TOP + (cycle if own.axis is Axis.ROW else own.rows - 1 - cycle)


def _write_time(sheet: Sheet, layout: Layout, own: ColumnSheet) -> None:
    timeline, unit = layout.timeline, layout.live.model.scenario.time_unit
    is_stay = own.axis is Axis.STAY
    count, elapsed = ("Cycles in state", "Time in state") if is_stay else ("Cycle", "Time")
    sheet.headings(TOP - 1, [count, f"{elapsed} ({unit})"], words=0)
    clock = timeline.time_in_state if is_stay else timeline.time
    time = clock.parts[0] if isinstance(clock, Cell) else apply("*", *clock.operands)
    formula = Formula(layout, own.name, time, defines=True)
    values = layout.live.now.column(clock)[0]
    for cycle in range(own.rows):
        sheet.number(_row_of(own, cycle), 0, cycle, numbers=WHOLE)
        sheet.formula(_row_of(own, cycle), 1, formula.at(cycle), values[cycle], "0.000")


def _write_column(sheet: Sheet, layout: Layout, own: ColumnSheet, column: int, term: Term) -> None:
    first, start, step = term.first, None, term
    if isinstance(term, Column):
        start, step = term.start, term.step
    elif isinstance(term, Running):
        start, step = term.operands
        step = apply(term.operator.name, ago(term), step) if term.operator else step
    elif isinstance(term, Cell):
        first = term.parts[0].first
    values = layout.live.now.column(term)[0, : min(own.rows, layout.rows_of(term))]
    size = float(np.nanmax(np.abs(values[first:]), initial=0))
    style = sheet.book.style("plain", SHARE if 1e-3 < size < 10 or not size else suited_to(size))
    if start is not None:
        formula = Formula(layout, own.name, start)
        sheet.cells.write_formula(_row_of(own, 0), column, formula.at(), style, cached(values[0]))
        first = 1
    formula = Formula(layout, own.name, step, defines=step is term)
    # Digits that no format shows would make the file a quarter larger.
    shown = [cached(float(f"{value:.11g}")) for value in values.tolist()]
    for cycle in range(first, len(values)):
        row, text = _row_of(own, cycle), formula.at(cycle)
        if formula.is_array:
            sheet.cells.write_array_formula(row, column, row, column, text, style, shown[cycle])
        else:
            sheet.cells.write_formula(row, column, text, style, shown[cycle])


def range_of(layout: Layout, term: Term, columns: int = 1) -> str:
    """A column from the start to the horizon, or so many columns from it on."""
    sheet, column, _ = layout.addresses[term]
    return area(column, TOP, layout.timeline.last + 1, columns, sheet)
