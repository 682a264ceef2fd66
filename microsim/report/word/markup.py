"""The parts of a Word document that python-docx has no methods for: fields and bookmarks."""

from __future__ import annotations

from typing import Any

from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.text.paragraph import Paragraph


def element(tag: str, **attributes: str) -> Any:
    """An element of WordprocessingML, whose tag and attributes are given without their prefix."""
    return OxmlElement(f"w:{tag}", {qn(f"w:{key}"): value for key, value in attributes.items()})


def begin_field(paragraph: Paragraph, code: str) -> None:
    """Open a field. What is written until `end_field` is its result, which shows until updated."""
    instruction = element("instrText")
    instruction.text = f" {code} "
    instruction.set(qn("xml:space"), "preserve")
    begin, separate = (element("fldChar", fldCharType=kind) for kind in ("begin", "separate"))
    for part in (begin, instruction, separate):
        paragraph.add_run()._r.append(part)


def end_field(paragraph: Paragraph) -> None:
    paragraph.add_run()._r.append(element("fldChar", fldCharType="end"))


def add_field(paragraph: Paragraph, code: str, result: str) -> None:
    begin_field(paragraph, code)
    paragraph.add_run(result)
    end_field(paragraph)


def bookmark(paragraph: Paragraph, name: str, number: int) -> None:
    """Put a bookmark round the paragraph's runs. No other in the document may have its number."""
    paragraph.runs[0]._r.addprevious(element("bookmarkStart", id=str(number), name=name))
    paragraph._p.append(element("bookmarkEnd", id=str(number)))


def add_link(paragraph: Paragraph, text: str, name: str) -> None:
    """Add text that leads to the bookmark of this name."""
    link = element("hyperlink", anchor=name)
    link.append(paragraph.add_run(text)._r)
    paragraph._p.append(link)
