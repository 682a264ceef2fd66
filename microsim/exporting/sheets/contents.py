"""The first sheet: what the workbook is, how near it is to the model, and where things are."""

from __future__ import annotations

import pandas as pd
from xlsxwriter.utility import quote_sheetname

from microsim.exporting.sheets.layout import TOP
from microsim.exporting.sheets.results import measure_headings
from microsim.exporting.sheets.sheet import MONEY, YEARS, Sheet, Workbook
from microsim.exporting.stored import Stored
from microsim.exporting.trace.model import LiveModel
from microsim.exporting.words import cycle_length, gap_sentences, method
from microsim.model import Model
from microsim.model.labels import strategy_label
from microsim.outcomes import TOTALS
from microsim.scenario.parameter_table import EXPORTED_CYCLE
from microsim.version import __version__

CONTENTS = "Contents"
_KEY = {
    "input": "An input, which you can change.",
    "fixed": "An input that decides the workbook's shape, and cannot be changed here.",
    "stored": "A stored value, which does not follow an edit.",
    "plain": "A formula, or a constant that is no input, such as the ages in a table.",
}
_LAST = 5


def write_contents(book: Workbook, live: LiveModel, stored: Stored, order: list[str]) -> Sheet:
    """Write the sheet, once all the others are written. `order` names them all, this one first."""
    model, described = live.model, dict(book.contents)
    note = f"A live model with no macros, written by microsim {__version__}."
    sheet = Sheet(book, CONTENTS, note, [28, 34, 14, 14, 14, 14], model.name)
    sheet.cells.set_portrait()

    def section(row: int, title: str, *paragraphs: str) -> int:
        """Write a title and its paragraphs, and give the row under them."""
        sheet.text(row, 0, title, "section")
        for text in filter(None, paragraphs):
            sheet.paragraph(row := row + 1, text, "words")
        return row + 1

    row = section(TOP, "The model", model.scenario.description or "", *method(live, stored))
    if live.timeline.last:
        sheet.text(row, 0, "The length of a cycle")
        sheet.text(row, 1, cycle_length(model))
        sheet.name_cell(EXPORTED_CYCLE, row, 1)
        row += 1
    row = section(row + 1, "How near it is to microsim's own results", *gap_sentences(live, stored))
    if stored.simulated is not None:
        row = _beside_simulation(sheet, row, model, stored.simulated)
    if stored.left_out:
        row = section(row + 1, "What it leaves out", *stored.left_out)
    if model.warnings:
        row = section(row + 1, "Warnings", *map(str, model.warnings))
    top = section(row + 1, "The sheets")
    for row, name in enumerate(order[1:], top):
        link = f"internal:{quote_sheetname(name)}!A1"
        sheet.cells.write_url(row, 0, link, book.style("link"), name)
        sheet.across(row, 1, _LAST, described[name], "words", "indented")
    top = section(top + len(order), "The cells")
    for row, (style, meaning) in enumerate(_KEY.items(), top):
        sheet.number(row, 0, 123, style, "0")
        sheet.across(row, 1, _LAST, meaning, "words", "indented")
    return sheet


def _beside_simulation(sheet: Sheet, top: int, model: Model, table: pd.DataFrame) -> int:
    """Write the workbook's results beside the simulation's, and give the row under them."""
    measures = dict(zip(TOTALS, measure_headings(model), strict=False))
    if model.compared:
        against = f", against {strategy_label(model, model.compared[0])}"
        measures["incremental_cost"] = f"Incremental cost{against}"
        measures[f"incremental_{model.effect.column}"] = model.effect.added_heading + against
        measures["icer"] = f"ICER{against}"
    figures = ["This workbook, as exported", "Simulation", "Its standard error", "Difference"]
    sheet.headings(top, ["Strategy", "", *figures], words=2)
    for row, own in enumerate(table.itertuples(), top + 1):
        sheet.text(row, 0, strategy_label(model, own.strategy))
        sheet.text(row, 1, measures[own.measure])
        numbers = MONEY if own.measure in ("cost", "incremental_cost", "icer") else YEARS
        for column, value in enumerate((own.workbook, own.simulation, own.simulation_se), 2):
            sheet.number(row, column, value, "stored", numbers)
        sheet.number(row, _LAST, own.difference, "stored", "+0.00%;-0.00%;0.00%")
    return top + 1 + len(table)
