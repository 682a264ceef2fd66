"""The results, and the fully incremental analysis as formulas."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from xlsxwriter.utility import xl_rowcol_to_cell as cell

from microsim.exporting.sheets.formulas import Formula, area
from microsim.exporting.sheets.layout import TOP, Layout
from microsim.exporting.sheets.sheet import COLOURS, MONEY, YEARS, Sheet, Workbook
from microsim.exporting.sheets.workings import range_of
from microsim.exporting.trace.moves import Account
from microsim.exporting.trace.rewards import describe_account
from microsim.model import Model
from microsim.model.labels import strategy_label
from microsim.outcomes import TOTALS
from microsim.outcomes.incremental import ROUNDING, comparators, frontier

RESULTS, FRONTIER = "Results", "Frontier"
_STATUSES = {
    "frontier": "On the frontier",
    "dominated": "Dominated",
    "extendedly_dominated": "Extendedly dominated",
}
_COST = TOTALS.index("cost")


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
    return MONEY if measure == _COST else YEARS


class Results:
    """Writes the sheet of results from the top down."""

    def __init__(self, book: Workbook, layout: Layout) -> None:
        self.book, self.layout, self.live, self.model = book, layout, layout.live, layout.live.model
        self.totals = self.live.base
        note = "Expected values for each patient. Costs and QALYs are discounted."
        self.sheet = Sheet(book, RESULTS, note, [30, 15])
        self.labels = [strategy_label(self.model, name) for name in self.model.strategies]
        self._row = TOP
        self._top = self._totals()
        if len(self.model.compared) > 1:
            self._incremental(self._frontier())
        self._charts()
        self._by_category()
        self._by_state()

    def reference(self, strategy: int, measure: int) -> str:
        """The cell of one strategy's total, by their positions."""
        return self.sheet.area(1 + measure, self._top + strategy)

    def _table(
        self, title: str, headings: list[str], labels: list[str] | None, words: int = 1
    ) -> int:
        """Begin a table whose rows have these labels. Gives its first row."""
        self.sheet.text(self._row, 0, title, "section")
        self.sheet.headings(self._row + 1, headings, words=words)
        top = self._row + 2
        for row, label in enumerate(labels or (), top):
            self.sheet.text(row, 0, label)
        self._row = top + len(labels or self.model.compared) + 1
        return top

    def _totals(self) -> int:
        """Write each strategy's totals, and give the row of the first."""
        live, sheet, effect = self.live, self.sheet, self.model.effect
        headings = measure_headings(self.model)
        has_benefit = live.threshold is not None
        top = self._table(
            "Totals", ["Strategy", *headings, *["Net monetary benefit"] * has_benefit], self.labels
        )
        for number, (name, trace) in enumerate(live.traces.items()):
            columns = defaultdict(list)
            for account, column in trace.values.items():
                columns[live.measure(account)].append(range_of(self.layout, column))
            for measure, value in enumerate(self.totals[number]):
                formula = f"=SUM({','.join(columns[measure] or '0')})"
                sheet.formula(top + number, 1 + measure, formula, value, measure_format(measure))
            for measure, total in enumerate(TOTALS):
                sheet.name_cell(self.layout.results[total, name], top + number, 1 + measure)
            if has_benefit:
                threshold = Formula(self.layout, RESULTS, live.threshold * effect.sign).as_factor()
                gain, cost = (cell(top + number, 1 + own) for own in (effect.position, _COST))
                formula = f"={threshold}*{gain}-{cost}"
                value = (
                    live.now.number(live.threshold) * self._effect(number)
                    - self.totals[number, _COST]
                )
                sheet.formula(top + number, 1 + len(headings), formula, value, MONEY)
        return top

    def _effect(self, strategy: int) -> float:
        return float(self.model.effect.sign * self.totals[strategy, self.model.effect.position])

    def _frontier(self) -> dict[str, str]:
        """Write the sheet that finds each strategy's place. Gives the range of each of its columns.

        A strategy that nothing dominates is on the frontier if its highest ICER against a less
        effective one is no higher than the lowest ICER of a more effective one against it.
        """
        model, effect, count = self.model, self.model.effect, len(self.model.compared)
        note = (
            "How the fully incremental analysis finds each strategy's place. On the right is the "
            "ICER of each row's strategy against each less effective one, if neither is dominated."
        )
        sheet = Sheet(self.book, FRONTIER, note, [30, 14, 14, 11, 11, 11, 22, 14])
        numbers = [model.strategies.index(name) for name in model.compared]
        labels = [self.labels[number] for number in numbers]
        keys = [
            "Strategy",
            "Cost",
            effect.heading,
            "Order of names",
            "Dominated",
            "Rank by cost",
            "Status",
            "ICER",
        ]
        sheet.headings(TOP - 1, [*keys, *(f"Against {label}" for label in labels)])
        sheet.cells.freeze_panes(TOP, 1)
        whole = dict(
            zip(
                ("label", "cost", "effect", "name", "out", "rank", "status", "icer"),
                (area(n, TOP, count) for n in range(8)),
                strict=True,
            )
        )
        costs, gains, names = whole["cost"], whole["effect"], whole["name"]
        found = {
            name: (self.totals[n, _COST], self._effect(n))
            for name, n in zip(model.compared, numbers, strict=True)
        }
        self.statuses = frontier(found)
        self.order = sorted(found, key=lambda name: (found[name][0], -found[name][1], name))
        self.found = found
        slack = [f"{ROUNDING:G}*MAX(MAX({own}),-MIN({own}))" for own in (costs, gains)]
        sheet.text(TOP + count + 1, 0, "Differences that are only rounding")
        for column, (formula, values) in enumerate(
            zip(slack, zip(*found.values(), strict=True), strict=True), 1
        ):
            sheet.formula(TOP + count + 1, column, f"={formula}", ROUNDING * max(map(abs, values)))
        cs, es = area(1, TOP + count + 1), area(2, TOP + count + 1)
        for row, (name, number) in enumerate(zip(model.compared, numbers, strict=True), TOP):
            c, e, n, out = (cell(row, column, col_abs=True) for column in range(1, 5))
            is_out = self.statuses[name] == "dominated"
            sheet.text(row, 0, self.labels[number])
            sheet.formula(row, 1, f"={self.reference(number, _COST)}", found[name][0], MONEY)
            sheet.formula(
                row,
                2,
                f"={'-' * (effect.sign < 0)}{self.reference(number, effect.position)}",
                found[name][1],
                YEARS,
            )
            sheet.number(row, 3, sorted(found).index(name) + 1, numbers="0")
            no_worse = f"({costs}<={c}+{cs})*({gains}>={e}-{es})"
            better = f"(({costs}<{c}-{cs})+({gains}>{e}+{es})+({names}<{n}))"
            sheet.formula(row, 4, f"=IF(SUMPRODUCT({no_worse}*{better})>0,1,0)", float(is_out), "0")
            earlier = f"({costs}<{c})+({costs}={c})*(({gains}>{e})+({gains}={e})*({names}<{n}))"
            sheet.formula(row, 5, f"=1+SUMPRODUCT({earlier})", self.order.index(name) + 1, "0")
            icers = []
            for column, other in enumerate(model.compared, 8):
                oc, oe, other_out = (area(own, TOP + column - 8) for own in (1, 2, 4))
                applies = (
                    not is_out
                    and self.statuses[other] != "dominated"
                    and found[name][1] > found[other][1]
                )
                icers += [np.divide(*np.subtract(found[name], found[other]))] if applies else []
                formula = f'=IF(AND({out}+{other_out}=0,{e}>{oe}),({c}-{oc})/({e}-{oe}),"")'
                sheet.formula(row, column, formula, icers[-1] if applies else "", MONEY)
            before, after = area(8, row, columns=count), area(8 + row - TOP, TOP, count)
            is_higher = f"MAX({before})*(1-{ROUNDING:G})>MIN({after})"
            is_bent = f"AND(COUNT({before})>0,COUNT({after})>0,{is_higher})"
            words = [
                f'"{_STATUSES[key]}"' for key in ("dominated", "extendedly_dominated", "frontier")
            ]
            sheet.formula(
                row,
                6,
                f"=IF({out}=1,{words[0]},IF({is_bent},{words[1]},{words[2]}))",
                _STATUSES[self.statuses[name]],
                style="right",
            )
            formula = f'=IF(AND({cell(row, 6)}={words[2]},COUNT({before})>0),MAX({before}),"")'
            sheet.formula(
                row,
                7,
                formula,
                max(icers) if icers and self.statuses[name] == "frontier" else "",
                MONEY,
            )
        return {key: f"{FRONTIER}!{own}" for key, own in whole.items()}

    def _incremental(self, ranges: dict[str, str]) -> None:
        model, sheet, effect = self.model, self.sheet, self.model.effect
        title = (
            "Fully incremental analysis: each strategy against the last on the frontier above it"
        )
        headings = [
            "Strategy",
            "Status",
            "Cost",
            effect.heading,
            "Incremental cost",
            effect.added_heading,
            f"ICER, {effect.each}",
        ]
        top = self._table(title, headings, None, words=2)
        against = dict(comparators({name: self.statuses[name] for name in self.order}))
        for row, name in enumerate(self.order, top):

            def own(key: str, rank: int = row - top + 1) -> str:
                return f"INDEX({ranges[key]},MATCH({rank},{ranges['rank']},0))"

            cost, gain = self.found[name]
            sheet.formula(row, 0, f"={own('label')}", strategy_label(model, name), style="words")
            sheet.formula(
                row, 1, f"={own('status')}", _STATUSES[self.statuses[name]], style="words"
            )
            sheet.make_room(row, max(self.labels, key=len), sheet.width(0))
            sheet.make_room(
                row, max(_STATUSES.values(), key=len) * (len(self.order) > 2), sheet.width(1)
            )
            sheet.formula(row, 2, f"={own('cost')}", cost, MONEY)
            sheet.formula(
                row, 3, f"={'-' * (effect.sign < 0)}{own('effect')}", effect.sign * gain, YEARS
            )
            if row == top:
                continue
            other = self.found.get(against.get(name, ""))
            statuses = f"{area(1, top)}:{cell(row - 1, 1)}"
            for column, sign, numbers in ((2, 1.0, MONEY), (3, effect.sign, YEARS)):
                values = f"{area(column, top)}:{cell(row - 1, column)}"
                last = f'LOOKUP(2,1/({statuses}="{_STATUSES["frontier"]}"),{values})'
                difference = (
                    f"{cell(row, column)}-{last}" if sign > 0 else f"{last}-{cell(row, column)}"
                )
                value = self.found[name][column - 2] - other[column - 2] if other else ""
                sheet.formula(
                    row, column + 2, f'=IFERROR({difference},"")', value, numbers, is_array=True
                )
            is_step = other is not None and self.statuses[name] == "frontier"
            icer = (cost - other[0]) / (gain - other[1]) if other and is_step else ""
            sheet.formula(row, 6, f"={own('icer')}", icer, MONEY)

    def _charts(self) -> None:
        live, file, unit = self.live, self.book.file, self.model.scenario.time_unit
        plane = file.add_chart({"type": "scatter"})
        survival = file.add_chart({"type": "scatter", "subtype": "straight"})
        headings, position = measure_headings(self.model), self.model.effect.position
        shown = list(enumerate(live.traces.values()))
        for number, trace in shown[: len(COLOURS)]:
            name, colour = "=" + self.sheet.area(0, self._top + number), COLOURS[number]
            times = area(1, TOP, live.timeline.last + 1, sheet=trace.sheet)
            line = {"color": colour, "width": 1.75}
            survival.add_series(
                {
                    "name": name,
                    "categories": f"={times}",
                    "values": f"={range_of(self.layout, trace.alive)}",
                    "line": line,
                }
            )
        is_many = len(shown) > len(COLOURS)
        for number, _ in shown[:1] if is_many else shown:
            row, rows = self._top + number, len(shown) if is_many else 1
            marker = {
                "type": "circle",
                "size": 9,
                "fill": {"color": COLOURS[number]},
                "border": {"none": True},
            }
            plane.add_series(
                {
                    "name": "Strategies" if is_many else "=" + self.sheet.area(0, row),
                    "categories": "=" + self.sheet.area(1 + position, row, rows),
                    "values": "=" + self.sheet.area(1 + _COST, row, rows),
                    "marker": marker,
                }
            )
        size = {"width": 480}
        self.sheet.chart(
            self._row,
            0,
            plane,
            "Cost and effect",
            headings[position],
            headings[_COST],
            size=size,
            x_axis={"num_format": "General"},
        )
        if live.timeline.last:
            title = "Survival" + f", in the first {len(COLOURS)} strategies" * is_many
            axes = {
                "x_axis": {"min": 0, "max": self.model.horizon, "num_format": "General"},
                "y_axis": {"min": 0, "max": 1, "num_format": "0%"},
            }
            self.sheet.chart(
                self._row, 4, survival, title, f"Time ({unit})", "Alive", size=size, **axes
            )
        self.sheet.cells.set_h_pagebreaks([self._row])
        self._row += 20

    def _by_category(self) -> None:
        live, accounts = self.live, [own for own in self.live.accounts if own.measure == "cost"]
        if len(accounts) < 2:
            return
        top = self._table(
            "Costs by category", ["Strategy", *map(describe_account, accounts)], self.labels
        )
        for row, trace in enumerate(live.traces.values(), top):
            for column, account in enumerate(accounts, 1):
                if (own := trace.values.get(account)) is not None:
                    self.sheet.formula(
                        row,
                        column,
                        f"=SUM({range_of(self.layout, own)})",
                        live.summed(live.now, own)[0],
                        MONEY,
                    )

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
                    self.sheet.formula(
                        row,
                        column,
                        f"=SUMPRODUCT({ranges})",
                        live.summed(live.now, share * trace.years)[0],
                        YEARS,
                    )
