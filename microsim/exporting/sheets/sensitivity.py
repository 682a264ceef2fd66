"""The sheets of stored deterministic analyses: the one-way analysis, and the scenario analyses."""

from __future__ import annotations

import numpy as np

from microsim.analyses.sensitivity.words import PART_OF_A_CURVE
from microsim.errors import listing
from microsim.exporting.sheets import charts
from microsim.exporting.sheets.layout import TOP
from microsim.exporting.sheets.sheet import MONEY, STORED, YEARS, Sheet, Workbook
from microsim.exporting.stored import Stored, increments
from microsim.model import Model
from microsim.model.inputs import Kind
from microsim.model.labels import parameter_label, strategy_label
from microsim.numeric import Floats

ONE_WAY, SCENARIOS = "One-way", "Scenario analyses"
_SOUTH_WEST = "(SW) marks an ICER of a strategy that costs less and does less."
_MOST_BARS = 12
_CHANGE = 9
"""The first of the two columns of a one-way table that its tornado diagram shows."""


def write_one_way(book: Workbook, model: Model, base: Floats, stored: Stored) -> None:
    """Write a table for each strategy against the first, and the tornado diagram of the first.

    `base` holds the totals with no input varied.
    """
    note = (
        "Results with one input at its low and its high value. The shares of a Dirichlet "
        f"distribution move together. {_SOUTH_WEST} {STORED}"
    )
    inputs = (own for name, own in model.named_inputs.items() if name in stored.one_way)
    note += f" {PART_OF_A_CURVE}" * any(own.kind is Kind.COEFFICIENT for own in inputs)
    sheet, row = Sheet(book, ONE_WAY, note, [46, 13]), TOP + 21
    measure = f"Change in incremental {'cost' if model.threshold is None else 'net benefit'}"
    figures = ("Incremental cost", model.effect.added_heading, "ICER", measure)
    pairs = [f"{figure}, {end}" for figure in figures for end in ("low", "high")]
    sheet.cells.set_h_pagebreaks([row])
    for number, name in enumerate(model.compared[1:], 1):
        title = f"{strategy_label(model, name)} against {strategy_label(model, model.compared[0])}"
        sheet.text(row, 0, title, "section")
        sheet.headings(row + 1, ["Input", "Low", "High", *pairs])
        _write_inputs(sheet, row + 2, model, number, base, stored)
        if number == 1:
            _tornado(sheet, row, min(len(stored.one_way), _MOST_BARS), measure)
        row += len(stored.one_way) + 3
    for at, (reason, labels) in enumerate(stored.not_varied.items(), row):
        sheet.paragraph(at, f"Not varied ({reason}): {listing(labels, 40)}.")


def _write_inputs(
    sheet: Sheet, top: int, model: Model, strategy: int, base: Floats, stored: Stored
) -> None:
    """Write a row for each input, the widest first, for the compared strategy at this position."""

    def figures(totals: Floats) -> tuple[Floats, Floats, Floats]:
        """The incremental cost and effect, and what the tornado diagram shows of them."""
        cost, gain = (values[..., strategy] for values in increments(model, totals))
        return cost, gain, cost if model.threshold is None else model.threshold * gain - cost

    rows = []
    for name, (low, high, totals) in stored.one_way.items():
        cost, gain, worth = figures(totals)
        rows.append((name, (low, high), cost, gain, worth - figures(base)[2]))
    rows.sort(key=lambda own: -np.ptp([0, *own[-1]]))
    for row, (name, values, cost, gain, change) in enumerate(rows, top):
        sheet.text(row, 0, parameter_label(model, name))
        for end in (0, 1):
            sheet.number(row, 1 + end, values[end], "stored")
            sheet.number(row, 3 + end, cost[end], "stored", MONEY)
            sheet.number(row, 5 + end, gain[end], "stored", YEARS)
            _write_icer(sheet, row, 7 + end, cost[end], gain[end])
            sheet.number(row, _CHANGE + end, change[end], "stored", MONEY)


def _tornado(sheet: Sheet, top: int, bars: int, measure: str) -> None:
    """Chart the first rows of the table whose title is in the row `top`."""
    shown = []
    for end, name in enumerate(("Low value", "High value")):
        labels, values = (sheet.area(column, top + 2, bars) for column in (0, _CHANGE + end))
        fill = {"color": charts.COLOURS[end]}
        shown.append(charts.series(name, labels, values, fill=fill, overlap=100, gap=40))
    x = {"name": measure, "label_position": "high", "major_gridlines": charts.GRIDLINES}
    y = {"reverse": True, "major_gridlines": {"visible": False}, "interval_unit": 1}
    title = f"={sheet.area(0, top)}"
    charts.add_chart(sheet, (TOP - 1, 0), "bars", title, shown, x, y, size=(960, 420))


def _write_icer(sheet: Sheet, row: int, column: int, cost: float, gain: float) -> None:
    """Write the ratio, or in words why there is none."""
    if cost * gain > 0:
        sheet.number(row, column, cost / gain, "stored", MONEY if cost > 0 else f'{MONEY}" (SW)"')
    else:
        verdict = "dominates" if gain > 0 or cost < 0 else "dominated" if gain or cost else "equal"
        sheet.text(row, column, verdict, "stored", "right")


def write_scenarios(book: Workbook, model: Model, stored: Stored) -> None:
    """Write a row for each scenario analysis and comparison."""
    assert stored.scenarios is not None
    effect, has_benefit = model.effect, model.threshold is not None
    note = f"Each scenario analysis, solved by the cohort engine. {_SOUTH_WEST} {STORED}"
    sheet = Sheet(book, SCENARIOS, note, [24, 50, 22, 22, 14])
    words = ["Analysis", "What differs", "Strategy", "Against"]
    figures = ["Incremental cost", effect.added_heading, "ICER"]
    sheet.headings(TOP - 1, [*words, *figures, *["Incremental net benefit"] * has_benefit], words=4)
    sheet.cells.freeze_panes(TOP, 0)
    sheet.cells.repeat_rows(TOP - 1)
    for row, own in enumerate(stored.scenarios.to_dict("records"), TOP):
        strategies = (strategy_label(model, own[key]) for key in ("strategy", "comparator"))
        for column, text in enumerate([own["analysis"], own["changes"] or "", *strategies]):
            sheet.text(row, column, text)
        cost, gain = own["incremental_cost"], own[effect.renamed("incremental_qalys")]
        if cost * gain > 0 and np.isnan(own["icer"]):  # The effects differ only by rounding.
            gain = 0.0
        sheet.number(row, 4, cost, "stored", MONEY)
        sheet.number(row, 5, gain, "stored", YEARS)
        _write_icer(sheet, row, 6, cost, gain)
        if has_benefit:
            sheet.number(row, 7, own["incremental_nmb"], "stored", MONEY)
