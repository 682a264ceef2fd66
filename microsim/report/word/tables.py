"""A table of a page as Word tables that fit between the margins."""

from __future__ import annotations

import math

import numpy as np
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.shared import Emu, Pt

from microsim.report.page import LONGEST_WORD, Grid
from microsim.report.word.markup import element
from microsim.report.word.template import Stationery
from microsim.tables.write import printable

_CHARACTER = 0.52
"""The mean width of a character, as a share of the size of its font."""
_SMALLEST, _USUAL = 7.0, 8.5
"""Sizes of font, in points."""
_LONGEST_WORD, _SHORT_CELL, _LONGEST_CELL = 34, 22, 300
"""The characters that a column asks for at most, in turn, as long as there is room."""
_LONGEST_WHOLE_ROW, _LONGEST_WHOLE_TABLE = 600, 1200
"""A row or a table of more characters may run over the end of a page."""
_MOST_WHOLE_ROWS = 10


def fitted(paper: Stationery, grid: Grid) -> list[Grid]:
    """The table whole if a smaller font would fit it across the page, and else its parts."""
    if sum(_least_widths(grid)) <= _characters(paper, _SMALLEST):
        return [grid]
    return grid.parts(_characters(paper, _font_size(paper)), _longest_whole(grid))


def add_table(paper: Stationery, grid: Grid) -> None:
    """Add the table, with a row of headings that is repeated on each page."""
    usual = _font_size(paper)
    fitting = math.floor(2 * _characters(paper, 1) / sum(_least_widths(grid))) / 2
    size = min(usual, max(_SMALLEST, fitting))
    widths = [Emu(int(share * paper.room[0])) for share in _shares(grid, _characters(paper, size))]
    rows = [list(grid.cells.columns), *grid.cells.to_numpy().tolist()]
    is_small = len(rows) <= _MOST_WHOLE_ROWS and len(str(rows)) <= _LONGEST_WHOLE_TABLE
    table = paper.document.add_table(len(rows), len(widths))
    table._tbl.tblStyle_val, table.autofit = paper.styles["Report Table"].styleId, False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    for number, (row, values) in enumerate(zip(table.rows, rows, strict=True)):
        texts = [printable(str(value)) for value in values]
        if max(map(len, texts)) <= _LONGEST_WHOLE_ROW:
            row._tr.get_or_add_trPr().append(element("cantSplit"))
        if number == 0:
            row._tr.get_or_add_trPr().append(element("tblHeader"))
        is_marked = number and len(grid.marked) and grid.marked[number - 1]
        holds_next = number == 0 or (is_small and number + 1 < len(rows))
        for position, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            cell.width = widths[position]
            if is_marked:
                cell._tc.get_or_add_tcPr().append(element("shd", val="clear", fill="FDF3E1"))
            paragraph = paper.styled(cell.paragraphs[0], "Table Text")
            if holds_next:
                paragraph.paragraph_format.keep_with_next = True
            if position >= grid.text_columns:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            run = paragraph.add_run(text)
            if size < usual:
                run.font.size = Pt(size)


def _font_size(paper: Stationery) -> float:
    halves = paper.styles["Table Text"].xpath("w:rPr/w:sz/@w:val")
    return int(halves[0]) / 2 if halves and halves[0].isdigit() and int(halves[0]) else _USUAL


def _characters(paper: Stationery, size: float) -> float:
    """How many characters of this size fit between the margins."""
    return float(Emu(paper.room[0]).pt) / (_CHARACTER * size)


def _longest_whole(grid: Grid) -> int:
    """The length of the longest word that must not be broken.

    Beside numbers, a long word is a name. Among sentences it is more likely to be an address.
    """
    return _LONGEST_WORD if grid.text_columns < grid.cells.shape[1] else LONGEST_WORD


def _least_widths(grid: Grid) -> list[int]:
    """The characters that each column needs, with one more if its longest word is in its bold
    heading."""
    bold = (max(map(len, str(name).split()), default=0) + 3 for name in grid.cells.columns)
    least = grid.least_widths(_longest_whole(grid))
    return [max(own, min(word, own + 1)) for own, word in zip(least, bold, strict=True)]


def _shares(grid: Grid, room: float) -> list[float]:
    """Each column's share of the width. Spare room keeps long words whole, and then whole cells."""
    widths = np.array(_least_widths(grid), float)
    columns = [(str(name), [*map(str, cells)]) for name, cells in grid.cells.items()]
    words = [" ".join([name, *cells]).split() for name, cells in columns]
    whole = [cells for _, cells in columns]
    for pieces, most in ((words, _LONGEST_WORD), (whole, _SHORT_CELL), (whole, _LONGEST_CELL)):
        wanted = [min(max(map(len, own), default=0), most) + 2 for own in pieces]
        lacking = np.maximum(wanted - widths, 0)
        if lacking.any():
            widths += lacking * np.clip((room - widths.sum()) / lacking.sum(), 0, 1)
    return list(widths / widths.sum())
