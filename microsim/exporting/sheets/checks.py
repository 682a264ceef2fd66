"""The checks that follow every edit, and how near the workbook is to microsim's own results."""

from __future__ import annotations

import numpy as np
from xlsxwriter.utility import xl_rowcol_to_cell as cell

from microsim.exporting.sheets.formulas import Formula, number
from microsim.exporting.sheets.inputs import Edits
from microsim.exporting.sheets.layout import INPUTS, TOP, Layout
from microsim.exporting.sheets.psa import PsaSheets
from microsim.exporting.sheets.results import ResultsSheet, measure_format, measure_headings
from microsim.exporting.sheets.sheet import WHOLE, Sheet, Workbook
from microsim.exporting.sheets.workings import range_of
from microsim.exporting.stored import EXACT, Stored, gap_between
from microsim.exporting.trace.model import MOST_UNTRACED
from microsim.exporting.trace.strategy import Trace
from microsim.model.ir.branching import SUM_TOLERANCE
from microsim.outcomes import TOTALS
from microsim.scenario.parameter_table import OTHER_EDITS

CHECKS = "Checks"
_FAILS, _EDITED = "FAILS", "inputs changed"
_RED = {"font_color": "#9C0006", "bg_color": "#FFC7CE"}
_FIRST = TOP + 3
"""The row of the first section, under the counts."""


class ChecksSheet:
    """Writes the sheet of checks from the top down."""

    def __init__(
        self, book: Workbook, layout: Layout, results: ResultsSheet, draws: PsaSheets | None
    ) -> None:
        self.book, self.layout, self.live = book, layout, layout.live
        self.results, self.draws, self._row = results, draws, _FIRST
        note = "These follow every edit. If one fails, the results must not be used."
        self.sheet = Sheet(book, CHECKS, note, [78, 15, 15, 15, 15])
        self.failed, self.edited = map(layout.new_names.new, ("checks_failed", "inputs_changed"))

    def write(self, stored: Stored, edits: Edits, probabilities: list[str]) -> None:
        """Write it all. `probabilities` holds the range of any among the calculations."""
        self._section("The traces", ["Value", "Verdict"])
        for label, trace in zip(self.results.labels, self.live.traces.values(), strict=True):
            self._trace(label, trace)
        self._probabilities(probabilities)
        self._against_microsim(stored)
        self._inputs(edits)
        rule = {"type": "cell", "criteria": "==", "value": f'"{_FAILS}"'}
        self._in_red(self.sheet, (_FIRST, 2, self._row, 2), rule)
        self._counts(edits)

    def show_status(self, sheet: Sheet) -> None:
        """Say under a sheet's note whether the results can be used, and what they are for."""
        unedited = "The inputs are as exported."
        inputs = f'IF({self.edited}>0,"Some inputs differ from those exported.","{unedited}")'
        if self.draws:
            drawn = f'"This is draw "&{self.draws.name}&" of the PSA, not the base case."'
            inputs = f"IF({self.draws.name}<>0,{drawn},{inputs})"
        failing = '"Do not use these results: see the sheet Checks."'
        formula = f'=IF({self.failed}>0,{failing},IFERROR("All checks pass. "&{inputs},{failing}))'
        sheet.formula(2, 0, formula, f"All checks pass. {unedited}", style="strong")
        self._in_red(sheet, (2, 0, 2, 2), {"type": "formula", "criteria": '=LEFT($A$3,3)<>"All"'})

    def _in_red(self, sheet: Sheet, corners: tuple[int, ...], rule: dict[str, str]) -> None:
        sheet.cells.conditional_format(*corners, rule | {"format": self.book.file.add_format(_RED)})

    def _section(self, title: str, headings: list[str]) -> None:
        self._row += self._row > _FIRST
        self.sheet.headings(self._row, [title, *headings])
        self._row += 1

    def _check(self, label: str, formula: str, value: float, test: str, unless: str = "") -> None:
        """Write a row with a value, and whether it passes a test in which # stands for it."""
        verdict = f'IF({test.replace("#", cell(self._row, 1))},"OK","{_FAILS}")'
        verdict = f'IF({unless},"{_EDITED}",{verdict})' if unless else verdict
        self.sheet.text(self._row, 0, label)
        self.sheet.formula(self._row, 1, f"={formula}", value)
        self.sheet.formula(self._row, 2, f'=IFERROR({verdict},"{_FAILS}")', "OK", style="right")
        self._row += 1

    def _trace(self, label: str, trace: Trace) -> None:
        now, layout, rows = self.live.now, self.layout, self.live.timeline.last + 1
        whole, worst = range_of(layout, trace.whole), abs(now.column(trace.whole)[0, :rows] - 1)
        text = f"{label}: the furthest that the cohort is from summing to 1"
        self._check(text, f"MAX(MAX({whole})-1,1-MIN({whole}))", worst.max(), "#<1E-7")

        blocks = [list(block.headings) for block in trace.blocks if block.headings]
        shares = (np.nanmin(now.column(term)[0, :rows]) for own in blocks for term in own)
        ranges = ",".join(range_of(layout, own[0], len(own)) for own in blocks) or "0"
        text = f"{label}: the least share, which must not be negative"
        self._check(text, f"MIN({ranges})", min(shares, default=0), f"#>-{SUM_TOLERANCE:G}")

        if trace.untraced is not None:
            text = (
                f"{label}: the share that needs a column which this workbook lacks. If there is "
                "any, export it again with these inputs"
            )
            formula = f"MAX({range_of(layout, trace.untraced)})"
            self._check(text, formula, now.largest(trace.untraced), f"#<={MOST_UNTRACED:G}")

    def _probabilities(self, calculated: list[str]) -> None:
        layout, rows = self.layout, self.live.timeline.last + 1
        columns = (own for own in layout.probabilities.values() if own[0].axis)
        cells = ",".join([*calculated, *(range_of(layout, own[0], len(own)) for own in columns)])
        if not cells:
            return
        terms = (term for own in layout.probabilities.values() for term in own)
        values = np.concatenate([self.live.now(t)[0, t.parts[0].first : rows] for t in terms])
        slack = f"{SUM_TOLERANCE:G}"
        self._check("The least probability", f"MIN({cells})", values.min(), f"#>=-{slack}")
        self._check("The greatest probability", f"MAX({cells})", values.max(), f"#<=1+{slack}")

    def _against_microsim(self, stored: Stored) -> None:
        results, headings = self.results, measure_headings(self.live.model)
        title = "Against microsim's cohort engine"
        title += ", or the stored result of the chosen draw" * bool(self.draws)
        self._section(title, ["Relative difference", "Verdict", "Cohort engine"])
        test = f"#<{max(EXACT, float(f'{10 * stored.gap:.0e}')):G}"
        for strategy, label in enumerate(results.labels):
            for measure in range(len(TOTALS)):
                exact, own = stored.cohort[strategy, measure], self.live.base[strategy, measure]
                self.sheet.number(self._row, 3, exact, "stored", measure_format(measure))
                expected = cell(self._row, 3)
                if self.draws:
                    name, by_draw = self.draws.name, self.draws.result(strategy, measure)
                    expected = f"IF({name}=0,{expected},INDEX({by_draw},{name}))"
                live, text = results.reference(strategy, measure), f"{label}: {headings[measure]}"
                formula = f"ABS({live}-{expected})/MAX(ABS({live}),1E-6)"
                self._check(text, formula, gap_between(exact, own), test, f"{self.edited}>0")

    def _inputs(self, edits: Edits) -> None:
        self._section("The inputs", ["Value", "Verdict"])
        if self.draws:
            test = f"AND(#=INT(#),#>=0,#<={self.draws.count})"
            self._check("The chosen draw is one of the PSA's", self.draws.name, 0, test)
        if edits.blanks:
            blanks = "+".join(edits.blanks)
            self._check("Inputs that are empty or hold text", blanks, 0, "#=0")
        for label, formula in edits.faults:
            self._check(label, formula, 0, "#=0")
        for label, name, value in edits.fixed:
            test = f"ABS(#-{number(value)})<=1E-13*ABS(#)"
            self._check(f"{label} is as exported", name, value, test)
        for term, domain, label in self.layout.book.requirements.values():
            if domain.holds(value := self.live.now.number(term)):
                # A sum may pass a limit by rounding, but nothing may be 0 that must be above it.
                low = ">0" if 0 < domain.low < 1e-200 else f">={number(domain.low - 1e-12)}"
                test = f"AND(#{low},#<={number(domain.high)})"
                formula = Formula(self.layout, CHECKS, term).at()[1:]
                self._check(f"{label} is {domain.description}", formula, value, test)

    def _counts(self, edits: Edits) -> None:
        """List where inputs have been changed, and write the counts at the top of the sheet."""
        self._section("Where inputs have been changed", ["Changes"])
        sheet, top = self.sheet, self._row
        for row, (place, formula) in enumerate(edits.changes, top):
            sheet.text(row, 0, place)
            sheet.formula(row, 1, f"={formula}", 0, WHOLE)
        last, others = cell(top + len(edits.changes) - 1, 1), self.layout.new_names.new(OTHER_EDITS)
        labels = {
            self.failed: "Checks that fail",
            self.edited: "Inputs that differ from those exported, with a table's column as one",
            others: f"Of those, the ones that are not on the sheet {INPUTS}",
        }
        formulas = (
            f'=COUNTIF({cell(_FIRST, 2)}:{cell(top - 2, 2)},"{_FAILS}")',
            f"=SUM({cell(top, 1)}:{last})",
            f"=SUM({cell(top + 1, 1)}:{last})",
        )
        for row, (name, formula) in enumerate(zip(labels, formulas, strict=True), TOP - 1):
            sheet.text(row, 0, labels[name], "strong")
            sheet.formula(row, 1, formula, 0, WHOLE)
            sheet.name_cell(name, row, 1)
