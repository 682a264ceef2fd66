"""The sheets of stored results: the PSA, the one-way analysis and the scenario analyses."""

from __future__ import annotations

from typing import Any

import numpy as np

from microsim.errors import listing
from microsim.exporting.sheets.formulas import area
from microsim.exporting.sheets.layout import TOP, Layout
from microsim.exporting.sheets.results import measure_format, measure_headings
from microsim.exporting.sheets.sheet import COLOURS, GRIDLINES, MONEY, YEARS, Sheet, Workbook
from microsim.exporting.stored import Stored, increments
from microsim.exporting.terms.term import Input
from microsim.model import Model
from microsim.model.labels import parameter_label, strategy_label
from microsim.numeric import Floats
from microsim.outcomes import TOTALS

PSA, DRAWS, ONE_WAY, SCENARIOS = "PSA", "PSA draws", "One-way", "Scenario analyses"
_VALUES = (
    "The grey cells are stored values, from the inputs as exported: they do not follow an edit."
)
_SOUTH_WEST = "(SW) marks an ICER of a strategy that costs less and does less."
_COST = TOTALS.index("cost")
_MOST_BARS, _THRESHOLDS = 12, 20


class Draws:
    """The PSA's sheets. Their first columns hold each strategy's results, and then the inputs."""

    def __init__(self, book: Workbook, layout: Layout, stored: Stored) -> None:
        assert stored.by_draw is not None
        self.book, self.model, self.totals = book, layout.live.model, stored.by_draw
        self.count, self.name = len(stored.by_draw), layout.new_names.new("draw")
        self.labels = [strategy_label(self.model, name) for name in self.model.compared]
        self.inputs: dict[Input, str] = {}
        """The formula of each drawn input's value in the chosen draw."""
        self._write_draws(layout, stored)
        self._write_summary(stored.seed)

    def result(self, strategy: int, measure: int) -> str:
        """The range of one strategy's total in all draws."""
        return area(1 + strategy * self.totals.shape[2] + measure, TOP, self.count, sheet=DRAWS)

    def _write_draws(self, layout: Layout, stored: Stored) -> None:
        model = self.model
        sheet = Sheet(self.book, DRAWS, f"Each draw's results and inputs. {_VALUES}", [7, 16])
        sheet.cells.freeze_panes(TOP, 1)
        sheet.cells.repeat_rows(TOP - 1)
        sheet.cells.repeat_columns(0)
        columns = [("Draw", np.arange(1.0, self.count + 1), "0")]
        for number, name in enumerate(model.strategies):
            columns += [
                (
                    f"{strategy_label(model, name)}: {heading}",
                    self.totals[:, number, m],
                    measure_format(m),
                )
                for m, heading in enumerate(measure_headings(model))
            ]
        self._first_increment = len(columns)
        costs, gains = increments(model, self.totals)
        for number, label in enumerate(self.labels[1:], 1):
            columns.append((f"{label}: {model.effect.gained}", gains[:, number], YEARS))
            columns.append((f"{label}: incremental cost", costs[:, number], MONEY))
        for term, values in stored.draws.items():
            self.inputs[term] = f"INDEX({sheet.area(len(columns), TOP, self.count)},{self.name})"
            columns.append((layout.input_names[term], values, ""))
        sheet.cells.fit_to_pages(-(-len(columns) // 12), 0)
        sheet.headings(TOP - 1, [heading for heading, _, _ in columns], words=0)
        for column, (_, values, numbers) in enumerate(columns):
            for row, value in enumerate(values.tolist(), TOP):
                sheet.number(row, column, value, "stored", numbers)

    def _write_summary(self, seed: int) -> None:
        model, effect = self.model, self.model.effect
        note = f"The probabilistic analysis, of {self.count:,} draws with seed {seed}. {_VALUES}"
        sheet = Sheet(self.book, PSA, note, [30, 15])
        sheet.text(TOP - 1, 0, "The draw that the model shows", "strong")
        sheet.number(TOP - 1, 1, 0, "input", "0")
        sheet.name_cell(self.name, TOP - 1, 1)
        advice = f"0 is the base case. Give a draw from 1 to {self.count:,}."
        sheet.text(TOP - 1, 2, f"  {advice}", "line")
        rule = {"validate": "integer", "criteria": "between", "minimum": 0, "maximum": self.count}
        sheet.cells.data_validation(TOP - 1, 1, TOP - 1, 1, rule | {"error_message": advice})
        limits = ["2.5% of draws are below", "2.5% are above"]
        sheet.headings(TOP + 1, ["Strategy", "Mean cost", *limits, f"Mean {effect.name}", *limits])
        for number, name in enumerate(model.strategies):
            sheet.text(row := TOP + 2 + number, 0, strategy_label(model, name))
            for column, measure in ((1, _COST), (4, effect.position)):
                cells, values = self.result(number, measure), self.totals[:, number, measure]
                sheet.formula(
                    row, column, f"=AVERAGE({cells})", values.mean(), measure_format(measure)
                )
                for offset, share in enumerate((0.025, 0.975), 1):
                    formula = f"=PERCENTILE.INC({cells},{share})"
                    sheet.formula(
                        row,
                        column + offset,
                        formula,
                        np.quantile(values, share),
                        measure_format(measure),
                    )
        if len(self.labels) > 1:
            top = TOP + 3 + len(model.strategies)
            self._plane(sheet, top)
            self._acceptability(sheet, top, top + 20)

    def _plane(self, sheet: Sheet, row: int) -> None:
        chart = self.book.file.add_chart({"type": "scatter"})
        for number, colour in enumerate(COLOURS[1 : len(self.labels)]):
            gain, cost = (
                area(self._first_increment + 2 * number + n, TOP, self.count, sheet=DRAWS)
                for n in (0, 1)
            )
            name = sheet.area(
                0, TOP + 2 + self.model.strategies.index(self.model.compared[number + 1])
            )
            marker = {
                "type": "circle",
                "size": 3,
                "fill": {"color": colour},
                "border": {"none": True},
            }
            chart.add_series(
                {
                    "name": f"={name}",
                    "categories": f"={gain}",
                    "values": f"={cost}",
                    "marker": marker,
                }
            )
        title = "Each draw, against the first compared strategy" + _only_first(len(self.labels))
        sheet.chart(
            row,
            0,
            chart,
            title,
            self.model.effect.added_heading,
            "Incremental cost",
            size={"width": 480},
            x_axis={"num_format": "General"},
        )

    def _acceptability(self, sheet: Sheet, chart_row: int, top: int) -> None:
        model = self.model
        costs, gains = increments(model, self.totals)
        typical = model.threshold or np.abs(costs).mean() / (np.abs(gains).mean() or 1) or 1.0
        thresholds = np.linspace(
            0, 2 * float(f"{typical:.6g}" if model.threshold else f"{typical:.1g}"), _THRESHOLDS + 1
        )
        sheet.cells.set_h_pagebreaks([top])
        sheet.text(
            top,
            0,
            "The share of draws in which each strategy has the highest net benefit",
            "section",
        )
        sheet.headings(top + 1, [f"Threshold, {model.effect.each}", *self.labels], words=0)
        for row, threshold in enumerate(thresholds.tolist(), top + 2):
            benefit = threshold * gains - costs
            best = benefit == benefit.max(axis=1, keepdims=True)
            sheet.number(row, 0, threshold, "stored", MONEY)
            for column, share in enumerate(
                (best / best.sum(axis=1, keepdims=True)).mean(axis=0), 1
            ):
                sheet.number(row, column, share, "stored", "0.0%")
        chart = self.book.file.add_chart({"type": "scatter", "subtype": "straight"})
        for column, colour in enumerate(COLOURS[: len(self.labels)], 1):
            chart.add_series(
                {
                    "name": "=" + sheet.area(column, top + 1),
                    "categories": "=" + sheet.area(0, top + 2, len(thresholds)),
                    "values": "=" + sheet.area(column, top + 2, len(thresholds)),
                    "line": {"color": colour, "width": 1.75},
                }
            )
        axes = {
            "x_axis": {"min": 0, "max": thresholds[-1]},
            "y_axis": {"min": 0, "max": 1, "num_format": "0%"},
        }
        title = "Acceptability" + _only_first(len(self.labels))
        sheet.chart(
            chart_row,
            4,
            chart,
            title,
            f"Threshold, {model.effect.each}",
            "Share of draws",
            size={"width": 480},
            **axes,
        )


def _only_first(strategies: int) -> str:
    return f" (the first {len(COLOURS)} strategies)" * (strategies > len(COLOURS))


def write_one_way(book: Workbook, model: Model, base: Floats, stored: Stored) -> None:
    """A table for each strategy against the first, and the tornado diagram of the first table."""
    effect, threshold = model.effect, model.threshold
    note = (
        "Results with one input at its low and its high value. Inputs that are drawn together "
        f"move together. {_SOUTH_WEST} {_VALUES}"
    )
    sheet, row = Sheet(book, ONE_WAY, note, [46, 13]), TOP + 21
    measure = "Incremental cost" if threshold is None else "Incremental net benefit"
    pairs = [
        f"{what}, {end}"
        for what in ("Incremental cost", effect.added_heading)
        for end in ("low", "high")
    ]
    pairs += [
        f"{what}, {end}"
        for what in ("ICER", f"Change in {measure.lower()}")
        for end in ("low", "high")
    ]
    base_cost, base_gain = increments(model, base)

    def worth(cost: Floats, gain: Floats) -> Floats:
        return cost if threshold is None else threshold * gain - cost

    sheet.cells.set_h_pagebreaks([row])
    for number, name in enumerate(model.compared[1:], 1):
        title = f"{strategy_label(model, name)} against {strategy_label(model, model.compared[0])}"
        sheet.text(row, 0, title, "section")
        sheet.headings(row + 1, ["Input", "Low", "High", *pairs])
        rows = []
        for own, (low, high, totals) in stored.one_way.items():
            cost, gain = (values[:, number] for values in increments(model, totals))
            change = worth(cost, gain) - worth(base_cost, base_gain)[number]
            rows.append((parameter_label(model, own), low, high, cost, gain, change))
        rows.sort(key=lambda own: -np.ptp([0, *own[-1]]))
        for at, (label, low, high, cost, gain, change) in enumerate(rows, row + 2):
            sheet.text(at, 0, label)
            for end in (0, 1):
                sheet.number(at, 1 + end, (low, high)[end], "stored")
                sheet.number(at, 3 + end, cost[end], "stored", MONEY)
                sheet.number(at, 5 + end, gain[end], "stored", YEARS)
                _write_icer(sheet, at, 7 + end, cost[end], gain[end])
                sheet.number(at, 9 + end, change[end], "stored", MONEY)
        if number == 1:
            _tornado(sheet, row, min(len(rows), _MOST_BARS), f"Change in {measure.lower()}")
        row += len(rows) + 3
    for reason, labels in stored.not_varied.items():
        sheet.paragraph(row, f"Not varied ({reason}): {listing(labels, 40)}.")
        row += 1


def _tornado(sheet: Sheet, top: int, bars: int, measure: str) -> None:
    chart = sheet.book.file.add_chart({"type": "bar"})
    for column, name, colour in ((9, "Low value", COLOURS[0]), (10, "High value", COLOURS[1])):
        chart.add_series(
            {
                "name": name,
                "categories": "=" + sheet.area(0, top + 2, bars),
                "values": "=" + sheet.area(column, top + 2, bars),
                "fill": {"color": colour},
                "overlap": 100,
                "gap": 40,
            }
        )
    # In a bar chart, XlsxWriter's x axis is the horizontal one.
    axes: dict[str, dict[str, Any]] = {
        "y_axis": {"reverse": True, "major_gridlines": {"visible": False}, "interval_unit": 1},
        "x_axis": {"label_position": "high", "major_gridlines": GRIDLINES},
    }
    sheet.chart(
        TOP - 1,
        0,
        chart,
        "=" + sheet.area(0, top),
        measure,
        "",
        size={"width": 960, "height": 420},
        **axes,
    )


def _write_icer(sheet: Sheet, row: int, column: int, cost: float, gain: float) -> None:
    """The ratio, or in words why there is none."""
    if cost * gain > 0:
        sheet.number(row, column, cost / gain, "stored", MONEY if cost > 0 else f'{MONEY}" (SW)"')
    else:
        verdict = "dominates" if gain > 0 or cost < 0 else "dominated" if gain or cost else "equal"
        sheet.text(row, column, verdict, "stored", "right")


def write_scenarios(book: Workbook, model: Model, stored: Stored) -> None:
    assert stored.scenarios is not None
    effect, has_benefit = model.effect, model.threshold is not None
    note = f"Each scenario analysis, solved by the cohort engine. {_SOUTH_WEST} {_VALUES}"
    sheet = Sheet(book, SCENARIOS, note, [24, 50, 22, 22, 14])
    headings = [
        "Analysis",
        "What differs",
        "Strategy",
        "Against",
        "Incremental cost",
        effect.added_heading,
        "ICER",
    ]
    sheet.headings(TOP - 1, [*headings, *["Incremental net benefit"] * has_benefit], words=4)
    sheet.cells.freeze_panes(TOP, 0)
    sheet.cells.repeat_rows(TOP - 1)
    for row, own in enumerate(stored.scenarios.to_dict("records"), TOP):
        strategies = (strategy_label(model, own[key]) for key in ("strategy", "comparator"))
        for column, text in enumerate([own["analysis"], own["changes"] or "", *strategies]):
            sheet.text(row, column, text)
        cost, gain = own["incremental_cost"], own[effect.renamed("incremental_qalys")]
        sheet.number(row, 4, cost, "stored", MONEY)
        sheet.number(row, 5, gain, "stored", YEARS)
        _write_icer(sheet, row, 6, cost, gain)
        if has_benefit:
            sheet.number(row, 7, own["incremental_nmb"], "stored", MONEY)
