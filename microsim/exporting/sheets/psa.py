"""The sheets of the PSA: its stored draws, their summary, and the cell that chooses one."""

from __future__ import annotations

import numpy as np

from microsim.exporting.sheets import charts
from microsim.exporting.sheets.formulas import area
from microsim.exporting.sheets.frontier import STATUSES
from microsim.exporting.sheets.layout import TOP, Layout
from microsim.exporting.sheets.results import measure_format, measure_headings
from microsim.exporting.sheets.sheet import MONEY, STORED, WHOLE, YEARS, Sheet, Workbook
from microsim.exporting.stored import Stored, increments
from microsim.exporting.terms.term import Input
from microsim.exporting.trace.model import COST
from microsim.model.labels import strategy_label
from microsim.numeric import Floats
from microsim.outcomes.incremental import comparators, frontier

PSA, DRAWS = "PSA", "PSA draws"
_THRESHOLDS = 21
_MEANS = TOP + 2
"""The first row of the table of means."""


class PsaSheets:
    """Writes the sheet of draws and that of their summary. A draw's row has its results, its
    increments and then its inputs."""

    def __init__(self, book: Workbook, layout: Layout, stored: Stored) -> None:
        assert stored.by_draw is not None
        self.book, self.model, self.totals = book, layout.live.model, stored.by_draw
        self.count, self.name = len(stored.by_draw), layout.new_names.new("draw")
        self.labels = [strategy_label(self.model, name) for name in self.model.compared]
        self.inputs: dict[Input, str] = {}
        """The formula of each drawn input's value in the chosen draw."""
        self._write_draws(layout, stored)
        note = f"The probabilistic analysis, of {self.count:,} draws with seed {stored.seed}."
        self.sheet = Sheet(book, PSA, f"{note} {STORED}", [30, 17, 15])
        self._write_choice()
        self._write_means()
        if len(self.labels) > 1:
            row = self._write_incremental(_MEANS + len(self.model.strategies) + 1)
            self._plane(row)
            self._acceptability(row)

    def result(self, strategy: int, measure: int) -> str:
        """The range of one strategy's total in all draws."""
        return self._column(1 + strategy * self.totals.shape[2] + measure)

    def _column(self, number: int) -> str:
        return area(number, TOP, self.count, sheet=DRAWS)

    def _write_draws(self, layout: Layout, stored: Stored) -> None:
        model = self.model
        sheet = Sheet(self.book, DRAWS, f"Each draw's results and inputs. {STORED}", [7, 16])
        sheet.cells.freeze_panes(TOP, 1)
        sheet.cells.repeat_rows(TOP - 1)
        columns = [("Draw", np.arange(1.0, self.count + 1), WHOLE)]
        for number, name in enumerate(model.strategies):
            for measure, heading in enumerate(measure_headings(model)):
                text = f"{strategy_label(model, name)}: {heading}"
                columns.append((text, self.totals[:, number, measure], measure_format(measure)))
        costs, gains = increments(model, self.totals)
        for number, label in enumerate(self.labels[1:], 1):
            columns.append((f"{label}: {model.effect.gained}", gains[:, number], YEARS))
            columns.append((f"{label}: incremental cost", costs[:, number], MONEY))
        for term, values in stored.draws.items():
            self.inputs[term] = f"INDEX({self._column(len(columns))},{self.name})"
            columns.append((layout.input_names[term], values, ""))
        sheet.print_across(-(-len(columns) // 12), TOP - 1, TOP + self.count - 1, 1, len(columns))
        sheet.headings(TOP - 1, [heading for heading, _, _ in columns], words=0)
        for column, (_, values, numbers) in enumerate(columns):
            for row, value in enumerate(values.tolist(), TOP):
                sheet.number(row, column, value, "stored", numbers)

    def _write_choice(self) -> None:
        sheet, row = self.sheet, TOP - 1
        sheet.text(row, 0, "The draw that the model shows", "strong")
        sheet.number(row, 1, 0, "input", WHOLE)
        sheet.name_cell(self.name, row, 1)
        advice = f"0 is the base case. Give a draw from 1 to {self.count:,}."
        sheet.text(row, 2, f"  {advice}", "line")
        rule = {"validate": "integer", "criteria": "between", "minimum": 0, "maximum": self.count}
        sheet.cells.data_validation(row, 1, row, 1, rule | {"error_message": advice})

    def _write_means(self) -> None:
        model, sheet, effect = self.model, self.sheet, self.model.effect
        limits = ["2.5% of draws are below", "2.5% are above"]
        headings = ["Strategy", "Mean cost", *limits, f"Mean {effect.name}", *limits]
        sheet.headings(_MEANS - 1, headings)
        for number, name in enumerate(model.strategies):
            sheet.text(row := _MEANS + number, 0, strategy_label(model, name))
            for first, measure in ((1, COST), (4, effect.position)):
                cells, values = self.result(number, measure), self.totals[:, number, measure]
                figures = {f"=AVERAGE({cells})": values.mean()}
                for share in (0.025, 0.975):
                    figures[f"=PERCENTILE.INC({cells},{share})"] = np.quantile(values, share)
                for column, (formula, value) in enumerate(figures.items(), first):
                    sheet.formula(row, column, formula, value, measure_format(measure))

    def _write_incremental(self, top: int) -> int:
        """Write the fully incremental analysis of the means, and give the first free row."""
        model, sheet, effect = self.model, self.sheet, self.model.effect
        costs, gains = (own.mean(axis=0) for own in increments(model, self.totals))
        points = dict(zip(model.compared, zip(costs, gains, strict=True), strict=True))
        statuses = frontier(points)
        against = dict(comparators(statuses))
        title = (
            "Probabilistic ICERs: each strategy's means against the last on the frontier above it"
        )
        figures = ["Incremental cost", effect.added_heading, f"ICER, {effect.each}"]
        sheet.text(top, 0, title, "section")
        sheet.headings(top + 1, ["Strategy", "Status", *figures], words=2)
        for row, (name, status) in enumerate(statuses.items(), top + 2):
            sheet.text(row, 0, strategy_label(model, name))
            sheet.text(row, 1, STATUSES[status])
            if name in against:
                cost, gain = np.subtract(points[name], points[against[name]])
                sheet.number(row, 2, cost, "stored", MONEY)
                sheet.number(row, 3, gain, "stored", YEARS)
                if status == "frontier":
                    sheet.number(row, 4, cost / gain, "stored", MONEY)
        return top + len(statuses) + 3

    def _plane(self, row: int) -> None:
        model, first, shown = self.model, 1 + self.totals[0].size, list[charts.Options]()
        for name, colour in zip(model.compared[1:], charts.COLOURS[1:], strict=False):
            label = self.sheet.area(0, _MEANS + model.strategies.index(name))
            gain, cost = (self._column(first + 2 * len(shown) + own) for own in (0, 1))
            shown.append(charts.points(f"={label}", gain, cost, colour, size=3))
        title = "Each draw, against the first compared strategy"
        title += charts.only_first(len(self.labels))
        x = {"name": model.effect.added_heading, "num_format": "General"}
        y = {"name": "Incremental cost"}
        charts.add_chart(self.sheet, (row, 0), "points", title, shown, x, y)

    def _acceptability(self, chart_row: int) -> None:
        """Write the curves' table under the charts, and their chart."""
        model, sheet, top = self.model, self.sheet, chart_row + charts.ROWS + 2
        costs, gains = increments(model, self.totals)
        typical = np.abs(costs).mean() / (np.abs(gains).mean() or 1) or 1.0
        middle = float(f"{model.threshold:.6g}" if model.threshold else f"{typical:.1g}")
        middle *= _reach(costs, gains, middle)
        title = "The share of draws in which each strategy has the highest net benefit"
        heading = f"Threshold, {model.effect.each}"
        sheet.cells.set_h_pagebreaks([top - 2])
        sheet.text(top - 2, 0, title, "section")
        sheet.headings(top - 1, [heading, *self.labels], words=0)
        for row, threshold in enumerate(np.linspace(0, 2 * middle, _THRESHOLDS).tolist(), top):
            benefit = threshold * gains - costs
            best = benefit == benefit.max(axis=1, keepdims=True)
            shares = (best / best.sum(axis=1, keepdims=True)).mean(axis=0)
            sheet.number(row, 0, threshold, "stored", MONEY)
            for column, share in enumerate(shares, 1):
                sheet.number(row, column, share, "stored", "0.0%")
        shown = []
        for column, colour in enumerate(charts.COLOURS[: len(self.labels)], 1):
            thresholds, curve = (sheet.area(own, top, _THRESHOLDS) for own in (0, column))
            shown.append(charts.line(f"={sheet.area(column, top - 1)}", thresholds, curve, colour))
        title = "Acceptability" + charts.only_first(len(self.labels))
        x = {"name": heading, "min": 0, "max": 2 * middle}
        y = {"name": "Share of draws"} | charts.SHARES
        charts.add_chart(sheet, (chart_row, 4), "lines", title, shown, x, y)


def _reach(costs: Floats, gains: Floats, threshold: float) -> int:
    """By how much to stretch the thresholds, up to tenfold, to pass the ICERs of the means."""
    gain, cost = gains.mean(axis=0), costs.mean(axis=0)
    dearest = (cost[gain > 0] / gain[gain > 0]).max(initial=0)
    return next((times for times in (1, 2, 5) if dearest < 1.6 * times * threshold), 10)
