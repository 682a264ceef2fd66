"""A report as one offline HTML file, built from a few kinds of block. All text is escaped."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Literal

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from microsim.report import abbreviations
from microsim.report.style import house_style, save_figure

NOTES = "Notes on the simulation"
"""The heading of the section that ends a report with what only a modeller needs."""
LONGEST_WORD = 16
"""A longer word in a table, such as an address, may be broken anywhere."""
_PAGE_WIDTH = 126
"""The characters that fit across a table on A4 or Letter."""


@dataclass(frozen=True)
class Text:
    """A paragraph, or a heading within a section."""

    text: str
    kind: Literal["plain", "lead", "warning", "note", "heading"] = "plain"


@dataclass(frozen=True)
class Grid:
    """A table of cells that are already formatted."""

    cells: pd.DataFrame
    caption: str = ""
    """Its first sentence is the table's title. With none, the heading above serves."""
    text_columns: int = 1
    """How many columns, from the left, hold words and not numbers."""
    marked: Sequence[bool] = ()
    """The rows to highlight."""
    folded: bool = False

    def least_widths(self, longest: int = LONGEST_WORD) -> list[int]:
        """For each column, the characters that its longest word needs, with a gap beside it.

        A word of more than `longest` characters is taken to be broken.
        """
        columns = ([name, *cells] for name, cells in self.cells.items())
        words = (" ".join(map(str, column)).split() for column in columns)
        return [min(max(map(len, own), default=0), longest) + 2 for own in words]

    def parts(self, room: float = _PAGE_WIDTH, longest: int = LONGEST_WORD) -> list[Grid]:
        """The table in parts that are at most `room` characters wide, so that paper holds them.

        Each part repeats the columns of words, and has at least one of the others. The table stays
        whole if it would fit with the words of more than `longest` characters broken.
        """
        if sum(self.least_widths(longest)) <= room:
            return [self]
        widths, keys = self.least_widths(2 * LONGEST_WORD), self.text_columns
        if sum(widths[:keys]) > 0.7 * room:
            keys = 1
        groups: list[list[int]] = [[]]
        for column in range(keys, len(widths)):
            if groups[-1] and sum(widths[c] for c in (*range(keys), *groups[-1], column)) > room:
                groups.append([])
            groups[-1].append(column)
        return [
            replace(
                self,
                cells=self.cells.iloc[:, columns],
                text_columns=sum(column < self.text_columns for column in columns),
            )
            for columns in ([*range(keys), *group] for group in groups)
        ]


@dataclass(frozen=True)
class Picture:
    """A figure with its caption."""

    name: str
    """Its file name under figures/. Never a user's text."""
    figure: Figure
    caption: str


Block = Text | Grid | Picture


@dataclass(frozen=True)
class Page:
    """A whole report, which can be written as HTML or as a Word document."""

    title: str
    subtitle: str
    sections: dict[str, list[Block]]
    """By heading. An empty one is left out."""
    submission: dict[str, list[Block]] | None = None
    """The sections as a Word document has them, if those are in another order."""


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("microsim.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.tests["breakable"] = lambda cell: any(len(w) > LONGEST_WORD for w in str(cell).split())


def spelt_out(blocks: Sequence[Block], known: set[str]) -> list[Block]:
    """The blocks, with a note under the first table, picture or paragraphs to use each
    abbreviation. Those that are `known` need none, and the new ones are added to that set."""
    noted: list[Block] = []
    for _, group in groupby(blocks, lambda block: isinstance(block, Text) or id(block)):
        noted += (together := list(group))
        if note := abbreviations.key(map(_wording, together), known):
            noted.append(Text(note, "note"))
    return noted


def _wording(block: Block) -> str:
    if isinstance(block, Text):
        return block.text
    headings = block.cells.columns if isinstance(block, Grid) else ()
    return " ".join([*map(str, headings), block.caption])


def write_page(make: Callable[[], Page], folder: Path) -> None:
    """Make the page in the house style, and write report.html and each picture as PNG and SVG."""

    def embed(picture: Picture) -> str:
        return _data_address(save_figure(picture.figure, folder / "figures" / picture.name))

    with house_style():
        page = make()
        known: set[str] = set()
        sections = {
            heading: spelt_out(blocks, known) for heading, blocks in page.sections.items() if blocks
        }
        html = _TEMPLATES.get_template("page.html").render(
            title=page.title, subtitle=page.subtitle, sections=sections, embed=embed
        )
    (folder / "report.html").write_text(html, encoding="utf-8")


def blocks_html(make: Callable[[], Sequence[Block]]) -> str:
    """Make some blocks in the house style, as HTML for a page that has blocks.css."""

    def embed(picture: Picture) -> str:
        picture.figure.savefig(svg := io.BytesIO(), format="svg")
        return _data_address(svg.getvalue())

    with house_style():
        return _TEMPLATES.get_template("blocks.html").render(blocks=make(), embed=embed)


def _data_address(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
