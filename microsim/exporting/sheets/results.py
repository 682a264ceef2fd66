"""The sheet of results: totals, the incremental analysis, charts, and what the totals are of."""

from __future__ import annotations

from collections import defaultdict

from xlsxwriter.utility import xl_rowcol_to_cell as cell

from microsim.exporting.sheets import charts
from microsim.exporting.sheets.formulas import Formula, area
from microsim.exporting.sheets.frontier import FrontierSheet
from microsim.exporting.sheets.layout import TOP, Layout
from microsim.exporting.sheets.sheet import MONEY, YEARS, Sheet, Workbook
from microsim.exporting.sheets.workings import range_of
from microsim.exporting.trace.model import COST
from microsim.exporting.trace.moves import Account
from microsim.exporting.trace.rewards import describe_account
from microsim.model import Model
from microsim.model.labels import strategy_label
from microsim.outcomes import TOTALS

RESULTS = "Results"
_INCREMENTAL = "Fully incremental analysis: each strategy against the last on the frontier above it"


def measure_headings(model: Model) -> list[str]:
    """The heading of each of the `TOTALS`, and then of each of the model's outcomes."""
    currency = f" ({model.scenario.currency})" * bool(model.scenario.currency)
    outcomes = [
        getattr(model.scenario.outcomes.get(name), "label", None)
        or describe_account(Account("outcome", name))
        for name in model.common.outcomes
    ]
    return ["Life-years, not discounted", "QALYs", f"Cost{currency}", *outcomes]


def measure_format(measure: int) -> str:
    """The number format of the measure at this position."""
    return MONEY if measure == COST else YEARS


class ResultsSheet:
    """Writes the sheet of results from the top down."""

    def __init__(self, book: Workbook, layout: Layout) -> None:
        self.layout, self.live, self.model = layout, layout.live, layout.live.model
        note = "Expected values for each patient. Costs and QALYs are discounted."
        self.sheet = Sheet(book, RESULTS, note, [30, 15])
        self.labels = [strategy_label(self.model, name) for name in self.model.strategies]
        self._row = TOP
        self._top = self._totals()
        if (count := len(self.model.compared)) > 1:
            frontier = FrontierSheet(book, self.live, self.reference)
            top = self._table(_INCREMENTAL, frontier.headings, [""] * count, words=2)
            frontier.write_table(self.sheet, top)
        self._plane()
        if self.live.timeline.last:
            self._survival()
        self.sheet.cells.set_h_pagebreaks([self._row])
        self._row += charts.ROWS
        self._by_category()
        self._by_state()

    def reference(self, strategy: int, measure: int) -> str:
        """The cell of one strategy's total, by their positions."""
        return self.sheet.area(1 + measure, self._top + strategy)

    def _table(self, title: str, headings: list[str], labels: list[str], words: int = 1) -> int:
        """Begin a table whose rows have these labels. Gives its first row."""
        self.sheet.text(self._row, 0, title, "section")
        self.sheet.headings(self._row + 1, headings, words=words)
        top = self._row + 2
        for row, label in enumerate(labels, top):
            self.sheet.text(row, 0, label)
        self._row = top + len(labels) + 1
        return top

    def _totals(self) -> int:
        """Write each strategy's totals, and give the row of the first."""
        live, sheet, effect = self.live, self.sheet, self.model.effect
        benefit = ["Net monetary benefit"] * (live.threshold is not None)
        headings = ["Strategy", *measure_headings(self.model), *benefit]
        top = self._table("Totals", headings, self.labels)
        for row, (name, trace) in enumerate(live.traces.items(), top):
            totals, columns = live.base[row - top], defaultdict(list)
            for account, column in trace.values.items():
                columns[live.measure(account)].append(range_of(self.layout, column))
            for measure, value in enumerate(totals):
                formula = f"=SUM({','.join(columns[measure] or '0')})"
                sheet.formula(row, 1 + measure, formula, value, measure_format(measure))
            for measure, total in enumerate(TOTALS):
                sheet.name_cell(self.layout.results[total, name], row, 1 + measure)
            if benefit:
                worth = live.threshold * effect.sign
                factor = Formula(self.layout, RESULTS, worth).as_factor()
                formula = f"={factor}*{cell(row, 1 + effect.position)}-{cell(row, 1 + COST)}"
                value = live.now.number(worth) * totals[effect.position] - totals[COST]
                sheet.formula(row, len(headings) - 1, formula, value, MONEY)
        return top

    def _name(self, strategy: int) -> str:
        """What names a strategy's series in a chart."""
        return "=" + self.sheet.area(0, self._top + strategy)

    def _plane(self) -> None:
        count, measures = len(self.labels), (self.model.effect.position, COST)

        def dots(name: str, first: int, rows: int) -> charts.Options:
            x, y = (self.sheet.area(1 + own, self._top + first, rows) for own in measures)
            return charts.points(name, x, y, charts.COLOURS[first], size=9)

        if count > len(charts.COLOURS):
            shown = [dots("Strategies", 0, count)]
        else:
            shown = [dots(self._name(number), number, 1) for number in range(count)]
        x, y = ({"name": measure_headings(self.model)[own]} for own in measures)
        x["num_format"] = "General"
        charts.add_chart(self.sheet, (self._row, 0), "points", "Cost and effect", shown, x, y)

    def _survival(self) -> None:
        live, shown = self.live, []
        for number, trace in enumerate(list(live.traces.values())[: len(charts.COLOURS)]):
            times = area(1, TOP, live.timeline.last + 1, sheet=trace.sheet)
            alive = range_of(self.layout, trace.alive)
            shown.append(charts.line(self._name(number), times, alive, charts.COLOURS[number]))
        name = f"Time ({self.model.scenario.time_unit})"
        x = {"name": name, "min": 0, "max": self.model.horizon, "num_format": "General"}
        title, y = "Survival" + charts.only_first(len(live.traces)), {"name": "Alive"}
        charts.add_chart(self.sheet, (self._row, 4), "lines", title, shown, x, y | charts.SHARES)

    def _by_category(self) -> None:
        live, accounts = self.live, [own for own in self.live.accounts if own.measure == "cost"]
        if len(accounts) < 2:
            return
        headings = ["Strategy", *map(describe_account, accounts)]
        top = self._table("Costs by category", headings, self.labels)
        for row, trace in enumerate(live.traces.values(), top):
            for column, account in enumerate(accounts, 1):
                if (own := trace.values.get(account)) is not None:
                    formula = f"=SUM({range_of(self.layout, own)})"
                    self.sheet.formula(row, column, formula, live.summed(live.now, own)[0], MONEY)

    def _by_state(self) -> None:
        live, traces = self.live, list(self.live.traces.values())
        states = list(dict.fromkeys(key for trace in traces for key in trace.by_state))
        if not live.timeline.last or len(states) < 2:
            return
        title = "Life-years by state" + ", for each process" * (len({key[0] for key in states}) > 1)
        top = self._table(title, ["State", *self.labels], [key[1] for key in states])
        for column, trace in enumerate(traces, 1):
            for row, key in enumerate(states, top):
                if (share := trace.by_state.get(key)) is not None:
                    ranges = ",".join(range_of(self.layout, own) for own in (share, trace.years))
                    years = live.summed(live.now, share * trace.years)[0]
                    self.sheet.formula(row, column, f"=SUMPRODUCT({ranges})", years, YEARS)
