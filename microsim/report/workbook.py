"""results.xlsx: a sheet for each table, as programs read it, and three sheets for people.

A table's sheet has the name, the headings and the values of its CSV file. Those sheets come first,
so that a program that reads by position finds them, and the workbook opens at its contents.
"""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterator, Mapping
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

from microsim.model import Model
from microsim.model.labels import parameter_label, state_label, strategy_label
from microsim.report.sheet_titles import plain_heading, title
from microsim.tables.write import printable

CONTENTS, MAIN, LABELS = "contents", "main results", "labels"
_ROWS_IN_A_SHEET = 1_000_000
_MAIN_TABLES = (
    *("changes", "standard", "discounting", "psa_incremental", "scenario_analyses"),
    *("switching_values", "one_way", "compared", "studies"),
)
_STRATEGIES = ("strategy", "comparator", "best", "below", "above")
"""The columns that name a strategy."""
_MONEY = re.compile(r"(^|_)(cost|nmb|icer|evpi|evppi|evsi|enbs|threshold|lead)(_|$)")
_NUMBERING = ("year", "draw", "replication", "patient")
_WIDEST, _SAMPLE, _SHORT_TABLE = 60, 2000, 200
_LINE, _TALLEST = 15, 409
"""Heights in points: of a line of text, and the most that Excel allows a row."""
_HEADING = {"bold": True, "bg_color": "#DDEBF7", "bottom": 1}
_TITLE = {"bold": True, "font_size": 13}


def write_workbook(
    tables: Mapping[str, pd.DataFrame],
    path: Path,
    model: Model | None,
    ranked: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """Write the tables as one workbook. One too long for a sheet goes on over further sheets.

    `model` gives the labels and units. `ranked` has any tables whose rows the main sheet shows in
    another order.
    """
    with path.open("wb") as file, xlsxwriter.Workbook(file) as book:
        writer, listed = _Writer(book, model), list[tuple[str, str, int | None]]()
        for name, table in tables.items():
            for part, start in enumerate(range(0, max(len(table), 1), _ROWS_IN_A_SHEET), 1):
                rows = table.iloc[start : start + _ROWS_IN_A_SHEET]
                writer.table_sheet(sheet := name if part == 1 else f"{name} {part}", rows)
                listed.append((sheet, title(name), len(rows)))
        contents, own = book.add_worksheet(CONTENTS), list[tuple[str, str, int | None]]()
        bases = {name: re.sub(r"_\d+$", "", name) for name in tables}
        if main := {n: tables[n] for base in _MAIN_TABLES for n in tables if bases[n] == base}:
            writer.main_sheet({name: (ranked or {}).get(name, main[name]) for name in main})
            own.append((MAIN, "The main tables, with plain headings and labels", None))
        if model and (labels := [row for row in _labels(model) if row[1] != row[2]]):
            writer.table_sheet(LABELS, pd.DataFrame(labels, columns=["kind", "name", "label"]))
            own.append((LABELS, "The label of each name that the other sheets use", None))
        writer.contents_sheet(contents, [*own, *listed])


def _labels(model: Model) -> Iterator[tuple[str, str, str]]:
    yield from (("strategy", name, strategy_label(model, name)) for name in model.strategies)
    scenario = model.scenario
    yield from ((own.kind.value, own.name, own.label) for own in model.named_inputs.values())
    for key, process in scenario.processes.items():
        yield from ((f"state of {key}", s, state_label(model, key, s)) for s in process.states)


def _number_format(name: str, values: pd.Series) -> str:
    """Excel's format for a column: whole units for large sums of money, and otherwise enough
    decimals for three figures of a typical value."""
    if not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values):
        return "General"
    sizes = values.astype(float).abs()
    if not len(sizes := sizes[(sizes > 0) & (sizes < math.inf)]):
        return "General"
    if (sizes % 1 == 0).all():
        return "0" if name in _NUMBERING else "#,##0"
    typical = sizes.median()
    if _MONEY.search(name) and typical >= 1:
        return "#,##0" if typical >= 100 else "#,##0.00"
    decimals = max(3 if typical < 1000 else 1, 2 - math.floor(math.log10(typical)))
    # A short table may mix prices with probabilities, which must not be shown as 0.0.
    is_mixed = len(values) <= _SHORT_TABLE and sizes.min() < 10.0 ** (1 - decimals)
    if is_mixed or name in ("value", "low", "high") or typical < 1e-6:
        return "General"
    return "#,##0." + "0" * decimals


def _own_format(value: object) -> str:
    """Excel's format for one cell among figures of all sizes. It shows a short number as it is, and
    any other to four figures."""
    if not isinstance(value, float) or not math.isfinite(value) or float(f"{value:.6g}") == value:
        return "General"
    decimals = max(0, 3 - math.floor(math.log10(abs(value))))
    return "0.00E+00" if decimals > 8 else f"#,##0.{'0' * decimals}".rstrip(".")


def _in_words(values: pd.Series) -> pd.Series:
    """The values with yes and no for True and False, which spreadsheets show in different ways."""
    is_truth = pd.api.types.infer_dtype(values, skipna=True) == "boolean"
    return values.map({True: "yes", False: "no"}) if is_truth else values


class _Writer:
    """Writes the sheets of one workbook."""

    def __init__(self, book: Any, model: Model | None) -> None:
        self.book, self.model = book, model
        self.look = cache(lambda **options: book.add_format(options))

    def cell(self, sheet: Any, row: int, column: int, value: Any, look: Any = None) -> None:
        """Write one value. Text is never taken for a formula, a link or a number."""
        if isinstance(value, str):
            text = printable(value)
            if text.startswith("<r>"):  # XlsxWriter would take it for its own markup.
                sheet.write_rich_string(row, column, text[0], self.look(), text[1:])
            elif text:
                sheet.write_string(row, column, text, look)
        elif isinstance(value, date) and not pd.isna(value):
            sheet.write_datetime(row, column, value, self.look(num_format="yyyy-mm-dd"))
        elif not pd.isna(value):
            value = value.item() if hasattr(value, "item") else value
            sheet.write(row, column, str(value) if value in (math.inf, -math.inf) else value, look)

    def table(self, sheet: Any, top: int, table: pd.DataFrame, headings: list[str]) -> list[int]:
        """Write a table from this row down, and return the width that each column's cells need."""
        widths, lines = [], dict[int, int]()
        for column, (heading, (name, values)) in enumerate(
            zip(headings, table.items(), strict=True)
        ):
            shown = _number_format(str(name), values)
            is_text = not pd.api.types.is_numeric_dtype(values)
            side = {"align": "left", "indent": int(column > 0)} if is_text else {"align": "right"}
            self.cell(sheet, top, column, heading, self.look(**_HEADING, **side, text_wrap=True))
            if is_text:
                width = max(map(len, map(str, values.head(_SAMPLE).dropna())), default=0)
            else:
                width = len(f"{values.abs().max():,.0f}") + len(shown.partition(".")[2]) + 2
            look = partial(self.look, valign="top", text_wrap=width > _WIDEST, **side)
            for row, value in enumerate(values.tolist(), top + 1):
                own = _own_format(value) if shown == "General" else shown
                self.cell(sheet, row, column, value, look(num_format=own))
                if width > _WIDEST and len(str(value)) > _WIDEST:
                    lines[row] = max(lines.get(row, 1), len(textwrap.wrap(str(value), _WIDEST)))
            widths.append(min(max(width, 11 if shown == "General" else 6), _WIDEST))
        for row, count in lines.items():  # Not every program fits a row to its wrapped text.
            sheet.set_row(row, min(_LINE * count, _TALLEST))
        return widths

    def table_sheet(self, name: str, table: pd.DataFrame) -> None:
        sheet, headings = self.book.add_worksheet(name), [str(own) for own in table.columns]
        for column, width in enumerate(self.table(sheet, 0, table, headings)):
            sheet.set_column(
                column, column, max(width, min(len(headings[column]), _WIDEST) + 3) + 2
            )
        sheet.freeze_panes(1, 1)
        sheet.repeat_rows(0)
        if table.size:
            sheet.autofilter(0, 0, len(table), len(headings) - 1)

    def main_sheet(self, tables: Mapping[str, pd.DataFrame]) -> None:
        """Write the tables one under another, with labels and without their standard errors."""
        sheet, top, widest = self.book.add_worksheet(MAIN), 0, dict[int, int]()
        for name, whole in tables.items():
            table = self._labelled(whole[[own for own in whole if not str(own).endswith("_se")]])
            table = pd.DataFrame({key: _in_words(values) for key, values in table.items()})
            self.cell(sheet, top, 0, title(name), self.look(**_TITLE))
            headings = [plain_heading(str(own)) for own in table.columns]
            for column, width in enumerate(self.table(sheet, top + 1, table, headings)):
                widest[column] = max(widest.get(column, 12), width)
            top += len(table) + 3
        for column, width in widest.items():
            sheet.set_column(column, column, width + 2)
        sheet.freeze_panes(0, 1)

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        if not (model := self.model):
            return table
        labels = dict.fromkeys(_STRATEGIES, strategy_label) | {"parameter": parameter_label}
        columns = {
            key: [label(model, x) if isinstance(x, str) else x for x in table[key]]
            for key, label in labels.items()
            if key in table
        }
        return table.assign(**columns)

    def contents_sheet(self, sheet: Any, listed: list[tuple[str, str, int | None]]) -> None:
        notes = [
            "These sheets hold values at full precision, and no formulas.",
            "A column whose name ends in _se is a standard error, which for a simulated result is "
            "its Monte Carlo error.",
        ]
        if model := self.model:
            currency = model.scenario.currency
            money = f" Money is in {currency}." if currency else ""
            notes.append(f"Times are in {model.scenario.time_unit}.{money}")
        self.cell(sheet, 0, 0, model.name if model else "Results", self.look(**_TITLE))
        for row, note in enumerate(notes, 1):
            self.cell(sheet, row, 0, note)
        table = pd.DataFrame(listed, columns=["Sheet", "What it holds", "Rows"])
        for column, width in enumerate(self.table(sheet, top := len(notes) + 2, table, [*table])):
            sheet.set_column(column, column, width + 8)
        for row, (name, _, _) in enumerate(listed, top + 1):
            sheet.write_url(row, 0, f"internal:'{name}'!A1", string=name)
        sheet.hide_gridlines(2)
        sheet.fit_to_pages(1, 0)
        sheet.activate()
        sheet.set_first_sheet()
