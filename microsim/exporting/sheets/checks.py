"""The checks that follow every edit, and how near the workbook is to microsim's own results."""

from __future__ import annotations

import numpy as np
from xlsxwriter.utility import xl_rowcol_to_cell as cell

from microsim.exporting.sheets.analyses import Draws
from microsim.exporting.sheets.formulas import Formula, number
from microsim.exporting.sheets.inputs import Edits
from microsim.exporting.sheets.layout import TOP, Layout
from microsim.exporting.sheets.results import Results, measure_format, measure_headings
from microsim.exporting.sheets.sheet import Sheet, Workbook
from microsim.exporting.sheets.workings import range_of
from microsim.exporting.stored import Stored
from microsim.exporting.terms.book import Topic
from microsim.exporting.trace.model import MOST_UNTRACED
from microsim.model.ir.branching import SUM_TOLERANCE
from microsim.outcomes import TOTALS
from microsim.scenario.parameter_table import OTHER_EDITS

CHECKS = "Checks"
_FAILS, _EDITED = "FAILS", "inputs changed"
_RED = {"font_color": "#9C0006", "bg_color": "#FFC7CE"}


class Checks:
    """Writes the sheet of checks from the top down."""

    def __init__(
        self, book: Workbook, layout: Layout, results: Results, draws: Draws | None
    ) -> None:
        self.book, self.layout, self.live = book, layout, layout.live
        self.results, self.draws, self._row = results, draws, TOP
        note = "These follow every edit. If one fails, the results must not be used."
        self.sheet = Sheet(book, CHECKS, note, [78, 15, 15, 15, 15])
        self.failed, self.edited = map(layout.new_names.new, ("checks_failed", "inputs_changed"))

    def write(self, stored: Stored, edits: Edits, probabilities: list[str]) -> None:
        sheet, layout = self.sheet, self.layout
        for row, (label, name, formula) in enumerate(
            [
                ("Checks that fail", self.failed, f'COUNTIF(C{TOP + 5}:C1048576,"{_FAILS}")'),
                (
                    "Inputs that differ from those exported",
                    self.edited,
                    f"{edits.parameters}+{cell(TOP + 1, 1)}",
                ),
                (
                    "Of those, the ones that are not on the sheet Inputs",
                    layout.new_names.new(OTHER_EDITS),
                    edits.others,
                ),
            ],
            TOP - 1,
        ):
            sheet.text(row, 0, label, "strong")
            sheet.formula(row, 1, f"={formula}", 0, "0")
            sheet.name_cell(name, row, 1)
        self._row = TOP + 3
        self._traces(probabilities)
        self._against_microsim(stored)
        self._section("The inputs", ["Value", "Verdict"])
        if self.draws:
            name, count = self.draws.name, self.draws.count
            self._check(
                "The chosen draw is one of the PSA's",
                name,
                0,
                f"AND({{0}}=INT({{0}}),{{0}}>=0,{{0}}<={count})",
            )
        for label, name, value in edits.fixed:
            self._check(
                f"{label} is as exported",
                name,
                value,
                f"ABS({{0}}-{number(value)})<=1E-13*ABS({{0}})",
            )
        for own in layout.book.requirements.values():
            if own.domain.holds(value := self.live.now.number(own.value)):
                # A sum may pass a limit by rounding, but nothing may be 0 that must be above it.
                low = ">0" if 0 < own.domain.low < 1e-200 else f">={number(own.domain.low - 1e-12)}"
                test = f"AND({{0}}{low},{{0}}<={number(own.domain.high)})"
                formula = Formula(layout, CHECKS, own.value).at()[1:]
                self._check(f"{own.label} is {own.domain.description}", formula, value, test)
        rule = {"type": "cell", "criteria": "==", "value": f'"{_FAILS}"'}
        sheet.cells.conditional_format(
            TOP, 2, self._row, 2, rule | {"format": self.book.file.add_format(_RED)}
        )

    def show_status(self, sheet: Sheet) -> None:
        """Say under a sheet's note whether the results can be used, and what they are for."""
        unedited = "The inputs are as exported."
        inputs = f'IF({self.edited}>0,"Some inputs differ from those exported.","{unedited}")'
        if self.draws:
            drawn = f'"This is draw "&{self.draws.name}&" of the PSA, not the base case."'
            inputs = f"IF({self.draws.name}<>0,{drawn},{inputs})"
        failing = "Do not use these results: see the sheet Checks."
        formula = (
            f'=IF({self.failed}>0,"{failing}",IFERROR("All checks pass. "&{inputs},"{failing}"))'
        )
        sheet.formula(2, 0, formula, f"All checks pass. {unedited}", style="strong")
        rule = {"type": "formula", "criteria": '=LEFT($A$3,3)<>"All"'}
        sheet.cells.conditional_format(
            2, 0, 2, 2, rule | {"format": self.book.file.add_format(_RED)}
        )

    def _section(self, title: str, headings: list[str]) -> None:
        self._row += self._row > TOP + 3
        self.sheet.headings(self._row, [title, *headings])
        self._row += 1

    def _check(self, label: str, formula: str, value: float, test: str, unless: str = "") -> None:
        """A row with a value, and whether it passes a test in which {0} stands for it."""
        verdict = f'IF({test.format(cell(self._row, 1))},"OK","{_FAILS}")'
        verdict = f'IF({unless},"{_EDITED}",{verdict})' if unless else verdict
        self.sheet.text(self._row, 0, label)
        self.sheet.formula(self._row, 1, f"={formula}", value)
        self.sheet.formula(self._row, 2, f'=IFERROR({verdict},"{_FAILS}")', "OK", style="right")
        self._row += 1

    def _traces(self, probabilities: list[str]) -> None:
        live, layout, last = self.live, self.layout, self.live.timeline.last + 1
        self._section("The traces", ["Value", "Verdict"])
        for label, trace in zip(self.results.labels, live.traces.values(), strict=True):
            whole, values = range_of(layout, trace.whole), live.now.column(trace.whole)[0, :last]
            formula, worst = f"MAX(MAX({whole})-1,1-MIN({whole}))", abs(values - 1).max()
            self._check(
                f"{label}: the furthest that the cohort is from summing to 1",
                formula,
                worst,
                "{0}<1E-7",
            )
            blocks = [list(block.headings) for block in trace.blocks if block.headings]
            least = min(
                (np.nanmin(live.now.column(c)[0, :last]) for own in blocks for c in own), default=0
            )
            ranges = ",".join(range_of(layout, own[0], len(own)) for own in blocks) or "0"
            self._check(
                f"{label}: the least share, which must not be negative",
                f"MIN({ranges})",
                least,
                f"{{0}}>-{SUM_TOLERANCE:G}",
            )
            if trace.untraced is not None:
                text = (
                    f"{label}: the share that needs a column which this workbook lacks. If there "
                    "is any, export it again with these inputs"
                )
                self._check(
                    text,
                    f"MAX({range_of(layout, trace.untraced)})",
                    live.now.largest(trace.untraced),
                    f"{{0}}<={MOST_UNTRACED:G}",
                )
        terms = list(layout.calculations[Topic.PROBABILITIES])
        if sheet := layout.sheets.get(Topic.PROBABILITIES.value):
            probabilities = [
                *probabilities,
                range_of(layout, next(iter(sheet.columns)), len(sheet.columns)),
            ]
            terms += sheet.columns
        if terms:
            values = np.concatenate(
                [live.now(t)[0, getattr(t.parts[0], "first", 0) : last] for t in terms]
            )
            ranges = ",".join(probabilities)
            self._check(
                "The least probability",
                f"MIN({ranges})",
                values.min(),
                f"{{0}}>=-{SUM_TOLERANCE:G}",
            )
            self._check(
                "The greatest probability",
                f"MAX({ranges})",
                values.max(),
                f"{{0}}<=1+{SUM_TOLERANCE:G}",
            )

    def _against_microsim(self, stored: Stored) -> None:
        results, headings = self.results, measure_headings(self.live.model)
        whose = "microsim's cohort engine" + ", or the stored result of the chosen draw" * bool(
            self.draws
        )
        self._section(f"Against {whose}", ["Relative difference", "Verdict", "Cohort engine"])
        tolerance = max(1e-8, float(f"{10 * stored.gap:.0e}"))
        for strategy, label in enumerate(results.labels):
            for measure in range(len(TOTALS)):
                exact, own = stored.cohort[strategy, measure], results.totals[strategy, measure]
                self.sheet.number(self._row, 3, exact, "stored", measure_format(measure))
                expected = cell(self._row, 3)
                if self.draws:
                    name, by_draw = self.draws.name, self.draws.result(strategy, measure)
                    expected = f"IF({name}=0,{expected},INDEX({by_draw},{name}))"
                live = results.reference(strategy, measure)
                formula = f"ABS({live}-{expected})/MAX(ABS({live}),1E-6)"
                gap = abs(own - exact) / max(abs(own), 1e-6)
                self._check(
                    f"{label}: {headings[measure]}",
                    formula,
                    gap,
                    f"{{0}}<{tolerance:G}",
                    f"{self.edited}>0",
                )
