"""Write a page as a Word document, with contents, numbered captions and page numbers."""

from __future__ import annotations

import io
import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from docx.shared import Inches
from docx.text.paragraph import Paragraph

from microsim.report.page import Block, Grid, Page, Picture, Text, spelt_out
from microsim.report.word import markup, tables
from microsim.report.word.template import Stationery
from microsim.tables.write import printable

_STYLES = {"lead": "Report Answer", "warning": "Report Caution", "note": "Report Note"}
_DOTS_AN_INCH = 250
_TALLEST = 0.8
"""The share of the page's height that a figure may take, so that its caption fits under it."""
_FIRST_BOOKMARK = 900_000_000
"""Far beyond the numbers that a template's own bookmarks have."""


def write_document(page: Page, paper: Stationery, path: Path) -> None:
    """Write the page into `paper`, and save that. Call it within the figures' house style."""
    writer, known = _Writer(paper), set[str]()
    writer.paragraph(page.title, "Title")
    writer.paragraph(page.subtitle, "Subtitle")
    writer.paragraph("Contents", "TOC Heading")
    contents = writer.paragraph("", "toc 1")
    for heading, blocks in (page.submission or page.sections).items():
        if blocks:
            writer.heading(heading, 1)
            for block in spelt_out(blocks, known):
                writer.block(block)
    writer.fill_contents(contents)
    about = paper.document.core_properties
    about.title = printable(page.title)[:255]
    about.created = about.modified = datetime.now(UTC)
    paper.document.save(str(path))


@dataclass
class _Writer:
    """Adds to the end of a document, and remembers its headings and how many captions it has."""

    paper: Stationery
    headings: list[tuple[str, int]] = field(default_factory=list)
    captions: Counter[str] = field(default_factory=Counter)

    def paragraph(self, text: str, style: str | None = None) -> Paragraph:
        paragraph = self.paper.document.add_paragraph(printable(text))
        return self.paper.styled(paragraph, style) if style else paragraph

    def heading(self, text: str, level: int) -> None:
        paragraph = self.paragraph(text or " ", f"heading {level}")
        paragraph.paragraph_format.keep_with_next = True
        if not self.headings:
            paragraph.paragraph_format.page_break_before = True
        number = _FIRST_BOOKMARK + len(self.headings)
        markup.bookmark(paragraph, f"_Toc{number}", number)
        self.headings.append((text, level))

    def fill_contents(self, last: Paragraph) -> None:
        """Write the table of contents, whose last entry goes in this empty paragraph.

        Only a word processor knows where the pages end, so the entries are links, and get
        their page numbers when the field is updated.
        """
        entries = [*(last.insert_paragraph_before() for _ in self.headings[1:]), last]
        markup.begin_field(entries[0], r'TOC \o "1-2" \h \z \u')
        for index, (entry, (text, level)) in enumerate(zip(entries, self.headings, strict=False)):
            self.paper.styled(entry, f"toc {level}")
            markup.add_link(entry, printable(text), f"_Toc{_FIRST_BOOKMARK + index}")
        markup.end_field(last)

    def block(self, block: Block) -> None:
        if isinstance(block, Text) and block.kind == "heading":
            self.heading(block.text, 2)
        elif isinstance(block, Text):
            self.paragraph(block.text, _STYLES.get(block.kind))
        elif isinstance(block, Grid):
            self._table(block)
        else:
            self._picture(block)

    def _table(self, grid: Grid) -> None:
        title, note = self._title_and_note(grid.caption)
        self._caption("Table", title).paragraph_format.keep_with_next = True
        for index, part in enumerate(tables.fitted(self.paper, grid)):
            if index:
                text = f"Table {self.captions['Table']}, continued with further columns"
                self.paragraph(text, "caption").paragraph_format.keep_with_next = True
            tables.add_table(self.paper, part)
        self.paragraph(note, "Report Note")  # Even if empty, it parts the table from what follows.

    def _picture(self, picture: Picture) -> None:
        (across, down), (width, height) = self.paper.room, picture.figure.get_size_inches()
        scale = min(1, across / Inches(width), _TALLEST * down / Inches(height))
        picture.figure.savefig(png := io.BytesIO(), format="png", dpi=_DOTS_AN_INCH * scale)
        run = self.paragraph("", "Report Figure").add_run()
        shape = run.add_picture(png, width=Inches(width * scale))
        shape._inline.attrib.update({f"dist{side}": "0" for side in "TBLR"})  # No gap round it.
        shape._inline.docPr.set("descr", printable(picture.caption))
        title, note = self._title_and_note(picture.caption)
        self._caption("Figure", title).paragraph_format.keep_with_next = bool(note)
        if note:
            self.paragraph(note, "Report Note")

    def _title_and_note(self, caption: str) -> tuple[str, str]:
        """A caption's first sentence, or else the heading above, and the rest of the caption."""
        title, *rest = re.split(r"(?<=\.)\s+(?=[A-Z])", caption, maxsplit=1)
        return title.removesuffix(".") or self.headings[-1][0], "".join(rest)

    def _caption(self, kind: str, title: str) -> Paragraph:
        self.captions[kind] += 1
        paragraph = self.paragraph(f"{kind} ", "caption")
        markup.add_field(paragraph, rf"SEQ {kind} \* ARABIC", str(self.captions[kind]))
        paragraph.add_run(f". {printable(title)}")
        return paragraph
