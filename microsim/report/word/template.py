"""The document that a report is written into: a plain one, or an organisation's template."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import docx
from docx.document import Document
from docx.enum.section import WD_SECTION
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.exceptions import PythonDocxError
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml import parse_xml
from docx.oxml.exceptions import XmlchemyError
from docx.shared import Mm, Pt
from docx.text.paragraph import Paragraph

from microsim.errors import InputError, Place
from microsim.report.word.markup import add_field
from microsim.tables import read_bytes

_MOST_BYTES = 200 * 2**20
_TYPES = "[Content_Types].xml"
_TEMPLATE, _DOCUMENT = (b"wordprocessingml.%b.main" % own for own in (b"template", b"document"))
_SAVE_AS = "Save it from Word as a Word Document (.docx) or a Word Template (.dotx)."
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, SyntaxError),
    *(KeyError, ValueError, AttributeError, TypeError, PythonDocxError, XmlchemyError),
)
"""What the libraries raise for a file that is not as it should be."""
_PAGE = {"page_width": Mm(210), "page_height": Mm(297)} | {
    f"{side}_margin": Mm(20) for side in ("left", "right", "top", "bottom")
}
_LEAST_ROOM = Mm(100)
_ENDS_COVER = (
    './/w:br[@w:type="page"] | ./w:pPr/w:sectPr | .//w:docPartGallery[@w:val="Cover Pages"]'
)


@dataclass(frozen=True)
class Stationery:
    """A document with page numbers, every style that a report needs, and no text but a cover."""

    document: Document
    styles: dict[str, Any]
    """The document's own style for each of those in styles.xml, by the name that it has there."""

    @classmethod
    def of(cls, template: str | Path | None) -> Stationery:
        """Prepare a .docx or .dotx file, or a plain document for None. Raises `InputError` if the
        file cannot serve."""
        if template is None:
            return cls._prepared(_plain())
        place = Place(str(template))
        data = read_bytes(Path(template), _MOST_BYTES)
        try:
            made = cls._prepared(_opened(data, place))
            room = min(made.room)
        except InputError:
            raise
        except _DAMAGE:
            cause = "this is not a Word document or template, or it is damaged"
            raise InputError.at(place, cause, _SAVE_AS) from None
        if room < _LEAST_ROOM:
            cause = "its page leaves less than 10 cm between the margins, too little for a table"
            raise InputError.at(place, cause, "Give it a larger page or smaller margins.")
        return made

    @classmethod
    def _prepared(cls, document: Document) -> Stationery:
        _clear(document)
        ours = {style.name_val: style for style in _our_styles()}
        made = cls(document, {name: _style(document, own) for name, own in ours.items()})
        made._number_pages()
        return made

    @property
    def room(self) -> tuple[int, int]:
        """The width and the height within the margins, in English metric units."""
        page: Any = self.document.sections[-1]
        width = page.page_width - page.left_margin - page.right_margin - (page.gutter or 0)
        return width, page.page_height - abs(page.top_margin) - abs(page.bottom_margin)

    def styled(self, paragraph: Paragraph, name: str) -> Paragraph:
        paragraph._p.style = self.styles[name].styleId  # Giving python-docx the name is slow.
        return paragraph

    def _number_pages(self) -> None:
        page = self.document.sections[-1]
        pairs = [(page.header, page.footer)]
        if self.document.settings.odd_and_even_pages_header_footer:
            pairs.append((page.even_page_header, page.even_page_footer))
        for header, footer in pairs:
            codes = ".//w:instrText/text() | .//w:fldSimple/@w:instr"
            fields = " ".join([*header._element.xpath(codes), *footer._element.xpath(codes)])
            if not re.search(r"\bPAGE\b", fields):
                paragraph = self.styled(footer.add_paragraph(), "footer")
                paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
                add_field(paragraph, "PAGE", "1")


def _our_styles() -> list[Any]:
    root = parse_xml((resources.files(__package__) / "styles.xml").read_bytes())
    return list(root.xpath("w:style"))


def _plain() -> Document:
    """An empty A4 document, without the styles that python-docx starts with."""
    document = docx.Document()
    for style in document.styles.element.xpath("w:style[not(@w:default)]"):
        style.delete()
    normal: Any = document.styles["Normal"]
    normal.font.name, normal.font.size = "Calibri", Pt(10.5)
    normal.paragraph_format.space_after, normal.paragraph_format.line_spacing = Pt(6), 1.05
    for key, length in _PAGE.items():
        setattr(document.sections[0], key, length)
    about = document.core_properties
    about.author = about.comments = about.last_modified_by = ""
    return document


def _opened(data: bytes, place: Place) -> Document:
    """Open a document or a template, which differ only in the type that they declare. Raises
    `InputError` for one that is old, encrypted, too large or may hold macros."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        cause = "this is in an old format (.doc or .dot), or it is encrypted"
        raise InputError.at(place, cause, f"Remove any password. {_SAVE_AS}")
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(copy := io.BytesIO(), "w") as new,
    ):
        if sum(part.file_size for part in old.infolist()) > _MOST_BYTES:
            raise InputError.at(place, "this is too large for a template", "Remove its pictures.")
        if b"macroEnabled" in (types := old.read(_TYPES)):
            raise InputError.at(place, "this may hold macros, which a report must not", _SAVE_AS)
        for name in dict.fromkeys(old.namelist()):
            new.writestr(
                name, types.replace(_TEMPLATE, _DOCUMENT) if name == _TYPES else old.read(name)
            )
    return docx.Document(copy)


def _clear(document: Document) -> None:
    """Remove the document's text, but keep any cover and the layout of the section after it. The
    cover ends at the first page or section break."""
    body = document.element.body
    layout = body.get_or_add_sectPr()
    last = body.xpath(f"*[{_ENDS_COVER}]")[:1]
    rest = [part for part in (last[0].itersiblings() if last else body) if part is not layout]
    if breaks := [own for part in rest for own in part.iter(layout.tag)]:
        body.replace(layout, breaks[0])
    for part in rest:
        body.remove(part)
    named = set(body.xpath(".//@r:*"))
    for key, link in list(document.part.rels.items()):
        if link.reltype in (RELATIONSHIP_TYPE.IMAGE, RELATIONSHIP_TYPE.CHART) and key not in named:
            del document.part.rels[key]  # An earlier report's figures must not travel unseen.
    for columns in body.xpath("w:sectPr/w:cols"):
        columns.getparent().remove(columns)
    page = document.sections[-1]
    if page.start_type == WD_SECTION.CONTINUOUS:
        page.start_type = WD_SECTION.NEW_PAGE
    for key, length in _PAGE.items():
        if getattr(page, key) is None:
            setattr(page, key, length)


def _style(document: Document, ours: Any) -> Any:
    """The document's style that serves for one of ours, which is added if there is none.

    Word stores its built-in styles under English names, whatever it shows. Other programs may not,
    and their headings are then known by their level in the outline.
    """
    styles = document.styles.element
    kin = [own for own in styles.xpath("w:style[w:name][@w:styleId]") if own.type == ours.type]
    level = "w:pPr/w:outlineLvl/@w:val"
    tests: tuple[Callable[[Any], object], ...] = (
        lambda own: own.name_val.casefold() == ours.name_val.casefold(),
        lambda own: own.styleId == ours.styleId,
        lambda own: ours.xpath(level) and own.xpath(level) == ours.xpath(level),
    )
    for is_it in tests:
        if found := [own for own in kin if is_it(own)]:
            return found[0]
    taken = {name.casefold() for name in styles.xpath("w:style/@w:styleId | w:style/w:name/@w:val")}
    while {ours.styleId.casefold(), ours.name_val.casefold()} & taken:
        ours.styleId, ours.name_val = f"{ours.styleId}X", f"{ours.name_val} X"
    if (usual := styles.default_for(ours.type)) is not None:
        ours.basedOn_val = usual.styleId
    styles.append(ours)
    return ours
