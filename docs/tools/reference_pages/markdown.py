"""Docstrings and help as Markdown that GitHub and MyST read alike."""

import re
import textwrap
from collections.abc import Iterable

from microsim.docstrings import unwrapped

_CODE = re.compile(r"(```.*?```|`[^`\n]+`)", re.DOTALL)
_SECTION = re.compile(r"^([A-Z][a-z ]+):\n((?: {4}.*(?:\n|$)|\n(?= {4}))+)", re.MULTILINE)


def document(title: str, made_from: str, parts: Iterable[str]) -> str:
    notice = f"*Generated from {made_from} by `python docs/tools/reference.py`. Do not edit it.*"
    return "\n\n".join(filter(None, [f"# {title}", notice, *parts])) + "\n"


def anchor(heading: str) -> str:
    """What both GitHub and MyST make of a heading."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def link(text: str, heading: str, page: str = "") -> str:
    return f"[{text}]({page}#{anchor(heading)})"


def prose(text: str) -> str:
    """Text with a line for each paragraph, and its arguments and other sections as lists."""
    pieces = _CODE.split(unwrapped(_SECTION.sub(_as_list, text)))
    pieces[::2] = map(_escaped, pieces[::2])
    return "".join(pieces).strip()


def item(head: str, text: str) -> str:
    """An entry of a list, which may run to several paragraphs."""
    first, _, rest = prose(text).partition("\n")
    return f"- {head}: {first}\n{textwrap.indent(rest, '  ')}".rstrip()


def listed(items: Iterable[str]) -> str:
    return "\n".join(items)


def _as_list(section: re.Match[str]) -> str:
    title, body = section[1], textwrap.dedent(section[2])
    entries = re.findall(r"^(\*{0,2}\w[\w, ]*):\s(.*(?:\n(?: .*|(?=\n )))*)", body, re.MULTILINE)
    if title not in ("Args", "Raises", "Attributes") or not entries:
        return f"{title}: {body}"
    lines = (
        f"- `{'`, `'.join(names.split(', '))}`: {' '.join(text.split())}" for names, text in entries
    )
    return f"{'Arguments' if title == 'Args' else title}:\n\n{listed(lines)}\n"


def _escaped(text: str) -> str:
    """So that no formula is read as emphasis, HTML or maths, and no option as a dash."""
    text = re.sub(r"(\*|\$|<(?=[A-Za-z/]))", r"\\\1", text)
    return re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"`\g<0>`", text)
