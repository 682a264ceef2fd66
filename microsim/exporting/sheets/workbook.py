"""Write a live model, and the results that are stored beside it, as one file."""

from __future__ import annotations

import io

import numpy as np
import xlsxwriter

from microsim.exporting.sheets.checks import CHECKS, ChecksSheet
from microsim.exporting.sheets.contents import CONTENTS, write_contents
from microsim.exporting.sheets.frontier import FRONTIER
from microsim.exporting.sheets.inputs import InputSheets
from microsim.exporting.sheets.layout import (
    CALCULATIONS,
    IN_STATE,
    INPUTS,
    OTHER_INPUTS,
    TABLES,
    WEIGHTS,
    Layout,
)
from microsim.exporting.sheets.psa import DRAWS, PSA, PsaSheets
from microsim.exporting.sheets.results import RESULTS, ResultsSheet
from microsim.exporting.sheets.sensitivity import ONE_WAY, SCENARIOS, write_one_way, write_scenarios
from microsim.exporting.sheets.sheet import Workbook
from microsim.exporting.sheets.workings import (
    write_calculations,
    write_columns,
    write_weights,
)
from microsim.exporting.stored import Stored
from microsim.exporting.terms.book import Topic
from microsim.exporting.trace.model import LiveModel
from microsim.runs.progress import Progress

_INPUT, _RESULT, _WORKING, _STORED = "#FFC000", "#1F3864", "#8EA9DB", "#A6A6A6"
"""The colours of the sheets' tabs."""


@np.errstate(all="ignore")
def workbook(live: LiveModel, stored: Stored, advance: Progress) -> bytes:
    """Write the whole workbook, and return the contents of its file."""
    layout, model = Layout(live, stored.draws), live.model
    options = {"in_memory": True, "use_future_functions": True}
    book = Workbook(xlsxwriter.Workbook(data := io.BytesIO(), options))
    book.file.set_properties({"title": model.name[:250], "comments": "Written by microsim"})
    tabs = _tabs(layout, stored)
    for name, colour in tabs.items():
        book.file.add_worksheet(name).set_tab_color(colour)

    draws = PsaSheets(book, layout, stored) if PSA in tabs else None
    inputs = InputSheets(book, layout, draws.name if draws else "", draws.inputs if draws else {})
    probabilities = write_calculations(book, layout) if CALCULATIONS in tabs else []
    write_columns(book, layout, advance)
    if WEIGHTS in tabs:
        write_weights(book, layout)
    results = ResultsSheet(book, layout)
    if ONE_WAY in tabs:
        write_one_way(book, model, live.base, stored)
    if SCENARIOS in tabs:
        write_scenarios(book, model, stored)
    checks = ChecksSheet(book, layout, results, draws)
    checks.write(stored, inputs.edits, probabilities)
    for sheet in (write_contents(book, live, stored, list(tabs)), results.sheet, *inputs.sheets):
        checks.show_status(sheet)
    book.file.close()
    return data.getvalue()


def _tabs(layout: Layout, stored: Stored) -> dict[str, str]:
    """The sheets that have something to hold, in order, with the colour of each."""
    is_compared = len(layout.live.model.compared) > 1
    columns = (*(topic.value for topic in Topic), IN_STATE)
    sheets: list[tuple[str, str, object]] = [
        (CONTENTS, _RESULT, True),
        (INPUTS, _INPUT, True),
        (OTHER_INPUTS, _INPUT, True),
        (TABLES, _INPUT, layout.tables),
        (RESULTS, _RESULT, True),
        (CHECKS, _RESULT, True),
        (CALCULATIONS, _WORKING, any(layout.calculations.values())),
        *((name, _WORKING, name in layout.sheets) for name in columns),
        *((trace.sheet, _WORKING, True) for trace in layout.live.traces.values()),
        (WEIGHTS, _WORKING, layout.weights),
        (FRONTIER, _WORKING, is_compared),
        *((name, _STORED, stored.by_draw is not None) for name in (PSA, DRAWS)),
        (ONE_WAY, _STORED, stored.one_way),
        (SCENARIOS, _STORED, stored.scenarios is not None),
    ]
    return {name: colour for name, colour, is_needed in sheets if is_needed}
