"""The first sheet: what the workbook is, how near it is to the model, and where things are."""

from __future__ import annotations

from xlsxwriter.utility import quote_sheetname

from microsim.exporting.sheets.layout import TOP
from microsim.exporting.sheets.results import measure_headings
from microsim.exporting.sheets.sheet import MONEY, YEARS, Sheet, Workbook
from microsim.exporting.stored import Stored
from microsim.exporting.trace.model import LiveModel
from microsim.exporting.words import gap_sentences, method
from microsim.model.labels import strategy_label
from microsim.outcomes import TOTALS
from microsim.version import __version__

CONTENTS = "Contents"
_KEY = {
    "input": "An input, which you can change.",
    "fixed": "An input that decides the workbook's shape, and cannot be changed here.",
    "stored": "A stored value, which does not follow an edit.",
    "plain": "A formula, or a constant that labels a row.",
}
_LAST = 5


def write_contents(book: Workbook, live: LiveModel, stored: Stored, order: list[str]) -> Sheet:
    model, described = live.model, dict(book.contents)
    note = f"A live model with no macros, written by microsim {__version__}."
    sheet, row = Sheet(book, CONTENTS, note, [28, 34, 14, 14, 14, 14], model.name), TOP

    def section(title: str, *paragraphs: str) -> None:
        nonlocal row
        sheet.text(row, 0, title, "section")
        for row, text in enumerate(filter(None, paragraphs), row + 1):  # noqa: B020
            sheet.paragraph(row, text, "words")
        row += 1

    def beside(text: str) -> None:
        sheet.cells.merge_range(row, 1, row, _LAST, "", book.style("words"))
        sheet.cells.write_string(row, 1, text, book.style("words", align="indented"))
        sheet.make_room(row, text, sum(map(sheet.width, range(1, _LAST + 1))) * 1.05)

    section("The model", model.scenario.description or "", *method(live))
    row += 1
    section("How near it is to microsim's own results", *gap_sentences(live, stored))
    if stored.simulated is not None:
        against = "".join(f", against {strategy_label(model, s)}" for s in model.compared[:1])
        headings = dict(zip(TOTALS, measure_headings(model), strict=False))
        headings["incremental_cost"] = f"Incremental cost{against}"
        headings[f"incremental_{model.effect.column}"] = model.effect.added_heading + against
        sheet.headings(
            row,
            [
                "Strategy",
                "",
                "This workbook, as exported",
                "Simulation",
                "Its standard error",
                "Difference",
            ],
            words=2,
        )
        for row, own in enumerate(stored.simulated.itertuples(), row + 1):  # noqa: B020
            sheet.text(row, 0, strategy_label(model, own.strategy))
            sheet.text(row, 1, headings[own.measure])
            for column, value in enumerate((own.workbook, own.simulation, own.simulation_se), 2):
                sheet.number(
                    row, column, value, "stored", MONEY if "cost" in own.measure else YEARS
                )
            sheet.number(row, _LAST, own.difference, "stored", "+0.00%;-0.00%;0.00%")
        row += 1
    for title, sentences in (
        ("What it leaves out", stored.left_out),
        ("Warnings", [str(w) for w in model.warnings]),
    ):
        if sentences:
            row += 1
            section(title, *sentences)
    row += 1
    section("The sheets")
    for name in order[1:]:
        sheet.cells.write_url(
            row, 0, f"internal:{quote_sheetname(name)}!A1", book.style("link"), name
        )
        beside(described[name])
        row += 1
    row += 1
    section("The cells")
    for style, meaning in _KEY.items():
        sheet.number(row, 0, 123, style, "0")
        beside(meaning)
        row += 1
    sheet.cells.set_portrait()
    return sheet
