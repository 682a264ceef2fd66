"""The fully incremental analysis as formulas, which follow an edit that changes the order."""

from __future__ import annotations

from collections.abc import Callable

from xlsxwriter.utility import xl_rowcol_to_cell as cell

from microsim.exporting.sheets.formulas import area
from microsim.exporting.sheets.layout import TOP
from microsim.exporting.sheets.sheet import MONEY, WHOLE, YEARS, Sheet, Workbook
from microsim.exporting.trace.model import COST, LiveModel
from microsim.model.labels import strategy_label
from microsim.outcomes.incremental import ROUNDING, comparators, frontier

FRONTIER = "Frontier"
_NOTE = (
    "How the fully incremental analysis finds each strategy's place. On the right is the ICER of "
    "each row's strategy against each less effective one, if neither is dominated."
)
STATUSES = {
    "dominated": "Dominated",
    "extendedly_dominated": "Extendedly dominated",
    "frontier": "On the frontier",
}
_LABEL, _COST, _EFFECT, _NAME, _OUT, _RANK, _STATUS, _ICER, _PAIRS = range(9)
"""The sheet's columns. From the last on, there is one for each strategy."""


class FrontierSheet:
    """Writes the sheet that finds each compared strategy's place.

    A strategy that nothing dominates is on the frontier if its highest ICER against a less
    effective one is no higher than the lowest ICER of a more effective one against it.

    `reference` gives the cell of a total, from the positions of its strategy and its measure.
    """

    def __init__(
        self, book: Workbook, live: LiveModel, reference: Callable[[int, int], str]
    ) -> None:
        self.model = model = live.model
        effect, self._count = model.effect, len(model.compared)
        numbers = {name: model.strategies.index(name) for name in model.compared}
        self._labels = {name: strategy_label(model, name) for name in numbers}
        self._points = points = {
            name: (live.base[number, COST], effect.sign * live.base[number, effect.position])
            for name, number in numbers.items()
        }
        self._statuses = frontier(points)
        self._order = sorted(points, key=lambda name: (points[name][0], -points[name][1], name))
        self._minus = "-" * (effect.sign < 0)

        self.sheet = sheet = Sheet(book, FRONTIER, _NOTE, [30, 14, 14, 11, 11, 11, 22, 14])
        headings = ["Strategy", "Cost", effect.heading, "Order of names", "Dominated"]
        headings += ["Rank by cost", "Status", "ICER"]
        sheet.headings(TOP - 1, [*headings, *(f"Against {own}" for own in self._labels.values())])
        sheet.cells.freeze_panes(TOP, 1)
        self._write_rounding()
        for row, (name, number) in enumerate(numbers.items(), TOP):
            cost, gain = reference(number, COST), reference(number, effect.position)
            sheet.text(row, _LABEL, self._labels[name])
            sheet.formula(row, _COST, f"={cost}", points[name][0], MONEY)
            sheet.formula(row, _EFFECT, f"={self._minus}{gain}", points[name][1], YEARS)
            sheet.number(row, _NAME, sorted(points).index(name) + 1, numbers=WHOLE)
            self._write_dominance(row, name)
            self._write_status(row, name, self._write_pairs(row, name))

    def _all(self, column: int) -> str:
        """The range of a column, over all the strategies."""
        return area(column, TOP, self._count)

    def _write_rounding(self) -> None:
        row = TOP + self._count + 1
        self.sheet.text(row, _LABEL, "Differences that are only rounding")
        for column in (_COST, _EFFECT):
            cells = self._all(column)
            largest = max(abs(point[column - _COST]) for point in self._points.values())
            formula = f"={ROUNDING:G}*MAX(MAX({cells}),-MIN({cells}))"
            self.sheet.formula(row, column, formula, ROUNDING * largest)

    def _write_dominance(self, row: int, name: str) -> None:
        """Write whether another strategy dominates this one, and its rank. Names settle ties."""
        costs, gains, names = map(self._all, (_COST, _EFFECT, _NAME))
        c, e, n = (cell(row, column, col_abs=True) for column in (_COST, _EFFECT, _NAME))
        dc, de = (area(column, TOP + self._count + 1) for column in (_COST, _EFFECT))
        no_worse = f"({costs}<={c}+{dc})*({gains}>={e}-{de})"
        better = f"(({costs}<{c}-{dc})+({gains}>{e}+{de})+({names}<{n}))"
        earlier = f"({costs}<{c})+({costs}={c})*(({gains}>{e})+({gains}={e})*({names}<{n}))"
        is_out, rank = self._statuses[name] == "dominated", self._order.index(name) + 1
        self.sheet.formula(row, _OUT, f"=IF(SUMPRODUCT({no_worse}*{better})>0,1,0)", is_out, WHOLE)
        self.sheet.formula(row, _RANK, f"=1+SUMPRODUCT({earlier})", rank, WHOLE)

    def _write_pairs(self, row: int, name: str) -> list[float]:
        """Write its ICER against each less effective strategy, and give those."""
        c, e, out = (cell(row, column, col_abs=True) for column in (_COST, _EFFECT, _OUT))
        (cost, gain), icers = self._points[name], []
        for number, (other, (other_cost, other_gain)) in enumerate(self._points.items()):
            oc, oe, other_out = (area(column, TOP + number) for column in (_COST, _EFFECT, _OUT))
            formula = f'=IF(AND({out}+{other_out}=0,{e}>{oe}),({c}-{oc})/({e}-{oe}),"")'
            statuses = self._statuses[name], self._statuses[other]
            if applies := gain > other_gain and "dominated" not in statuses:
                icers.append((cost - other_cost) / (gain - other_gain))
            self.sheet.formula(row, _PAIRS + number, formula, icers[-1] if applies else "", MONEY)
        return icers

    def _write_status(self, row: int, name: str, icers: list[float]) -> None:
        before, after = area(_PAIRS, row, columns=self._count), self._all(_PAIRS + row - TOP)
        is_higher = f"MAX({before})*(1-{ROUNDING:G})>MIN({after})"
        is_bent = f"AND(COUNT({before})>0,COUNT({after})>0,{is_higher})"
        out, bent, on = (f'"{words}"' for words in STATUSES.values())
        formula = f"=IF({cell(row, _OUT, col_abs=True)}=1,{out},IF({is_bent},{bent},{on}))"
        self.sheet.formula(row, _STATUS, formula, STATUSES[self._statuses[name]], style="right")
        formula = f'=IF(AND({cell(row, _STATUS)}={on},COUNT({before})>0),MAX({before}),"")'
        icer = max(icers) if icers and self._statuses[name] == "frontier" else ""
        self.sheet.formula(row, _ICER, formula, icer, MONEY)

    # The table among the results.

    @property
    def headings(self) -> list[str]:
        """Those of the table that `write_table` fills."""
        effect = self.model.effect
        increments = ["Incremental cost", effect.added_heading, f"ICER, {effect.each}"]
        return ["Strategy", "Status", "Cost", effect.heading, *increments]

    def write_table(self, sheet: Sheet, top: int) -> None:
        """List the strategies by cost on another sheet, from this row down."""
        against = dict(comparators({name: self._statuses[name] for name in self._order}))
        for rank, name in enumerate(self._order, 1):
            row, (cost, gain), status = top + rank - 1, self._points[name], self._statuses[name]
            sheet.formula(row, 0, f"={self._of(rank, _LABEL)}", self._labels[name], style="words")
            sheet.formula(row, 1, f"={self._of(rank, _STATUS)}", STATUSES[status], style="words")
            sheet.make_room(row, max(self._labels.values(), key=len), sheet.width(0))
            if self._count > 2:
                sheet.make_room(row, STATUSES["extendedly_dominated"], sheet.width(1))
            sheet.formula(row, 2, f"={self._of(rank, _COST)}", cost, MONEY)
            effect = self.model.effect.sign * gain
            sheet.formula(row, 3, f"={self._minus}{self._of(rank, _EFFECT)}", effect, YEARS)
            if rank == 1:
                continue
            values: list[float | str] = ["", "", ""]
            if other := self._points.get(against.get(name, "")):
                more, better = cost - other[0], gain - other[1]
                values = [more, better, more / better if status == "frontier" else ""]
            for column, is_gain in ((2, False), (3, True)):
                formula = _increment(top, row, column, is_gain and bool(self._minus))
                numbers = YEARS if is_gain else MONEY
                sheet.formula(row, column + 2, formula, values[is_gain], numbers, is_array=True)
            sheet.formula(row, 6, f"={self._of(rank, _ICER)}", values[2], MONEY)

    def _of(self, rank: int, column: int) -> str:
        """The formula of what a column holds for the strategy of this rank."""
        cells, ranks = (self.sheet.area(own, TOP, self._count) for own in (column, _RANK))
        return f"INDEX({cells},MATCH({rank},{ranks},0))"


def _increment(top: int, row: int, column: int, lower_is_better: bool) -> str:
    """The formula of a cell of the table less that of the last row above it on the frontier."""
    statuses, values = (f"{area(own, top)}:{cell(row - 1, own)}" for own in (1, column))
    own, last = cell(row, column), f'LOOKUP(2,1/({statuses}="{STATUSES["frontier"]}"),{values})'
    return f'=IFERROR({last}-{own},"")' if lower_is_better else f'=IFERROR({own}-{last},"")'
