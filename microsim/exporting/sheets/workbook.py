"""Write a live model, and the results that are stored beside it, as one file."""

from __future__ import annotations

import io

import numpy as np
import xlsxwriter

from microsim.exporting.sheets import analyses
from microsim.exporting.sheets.checks import CHECKS, Checks
from microsim.exporting.sheets.contents import CONTENTS, write_contents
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
from microsim.exporting.sheets.results import FRONTIER, RESULTS, Results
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
    """The contents of the file."""
    layout, model = Layout(live, stored.draws), live.model
    options = {"in_memory": True, "use_future_functions": True}
    book = Workbook(xlsxwriter.Workbook(data := io.BytesIO(), options))
    book.file.set_properties({"title": model.name[:250], "comments": "Written by microsim"})
    has_draws, is_compared = stored.by_draw is not None, len(model.compared) > 1
    topics = [topic.value for topic in Topic]
    tabs = {
        CONTENTS: _RESULT,
        **dict.fromkeys([INPUTS, OTHER_INPUTS, *[TABLES] * bool(layout.tables)], _INPUT),
        RESULTS: _RESULT,
        CHECKS: _RESULT,
        **dict.fromkeys([CALCULATIONS] * any(layout.calculations.values()), _WORKING),
        **{name: _WORKING for name in (*topics, IN_STATE) if name in layout.sheets},
        **{trace.sheet: _WORKING for trace in live.traces.values()},
        **dict.fromkeys([WEIGHTS] * bool(layout.weights) + [FRONTIER] * is_compared, _WORKING),
        **dict.fromkeys([analyses.PSA, analyses.DRAWS] * has_draws, _STORED),
        **dict.fromkeys([analyses.ONE_WAY] * bool(stored.one_way and is_compared), _STORED),
        **dict.fromkeys([analyses.SCENARIOS] * (stored.scenarios is not None), _STORED),
    }
    for name, colour in tabs.items():
        book.file.add_worksheet(name).set_tab_color(colour)

    draws = analyses.Draws(book, layout, stored) if has_draws else None
    inputs = InputSheets(book, layout, draws.name if draws else "", draws.inputs if draws else {})
    edits = inputs.write()
    probabilities = write_calculations(book, layout) if CALCULATIONS in tabs else []
    write_columns(book, layout, advance)
    if WEIGHTS in tabs:
        write_weights(book, layout)
    results = Results(book, layout)
    if analyses.ONE_WAY in tabs:
        analyses.write_one_way(book, model, live.base, stored)
    if analyses.SCENARIOS in tabs:
        analyses.write_scenarios(book, model, stored)
    checks = Checks(book, layout, results, draws)
    checks.write(stored, edits, probabilities)
    for sheet in (write_contents(book, live, stored, list(tabs)), results.sheet, *inputs.sheets):
        checks.show_status(sheet)
    book.file.close()
    return data.getvalue()
