"""What the text of one cell can mean: nothing, a number, yes or no."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "nat", "null", "#n/a", "#na", "#null!", "<na>", "\\n"}
    | {".", "..", "...", "-", "--", "\u2013", "\u2014", "?"}
)
"""Never "None", which is a category: no treatment, no complication."""
YES = frozenset({"1", "true", "t", "yes", "y", "wahr", "vrai", "vero", "verdadero", "waar"})
NO = frozenset({"0", "false", "f", "no", "n", "falsch", "faux", "falso", "onwaar"})
CENSORED = re.compile(r"cens|cnsr|alive|living|lost|ltfu|withdr|no event|event.free", re.IGNORECASE)
"""How the words for follow-up that ends without the event begin."""

_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {
    0x2212: ord("-"),
    0x3000: ord(" "),
}
_BLANK, _INVISIBLE = re.compile("[\u00a0\u2009\u202f]"), re.compile("[\u200b\u200e\u200f\ufeff]")
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+ ?/?>|^\*\*(.+)\*\*$")
"""What pasting from a terminal, a web page or Markdown leaves around a word."""
_TYPED = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014", "''\"\"--")
_UNIT = re.compile(r" ?([%$£€¥₹]) ?")
_NUMBER = {  # By decimal mark. The other mark, a space or an apostrophe may group thousands.
    mark: re.compile(
        rf"[+-]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+"
        rf"|[1-9]\d{{0,2}}(?:(?:[{other}]\d\d)*[{other} '\u2019]\d{{3}})+(?:[{mark}]\d*)?)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", f"{other} '\u2019") for mark, other in (".,", ",.")}
_BAND = re.compile(
    r"(?:ages? *)?(?:(?:<|under|less than) *(?P<under>\d+)|(?P<from>>=|≥)? *(?P<start>\d+)"
    r"(?:[.,]0+)?(?: *(?:[-\u2013\u2014]|to) *(?P<end>\d+))?) *(?:years?|yrs?)? *"
    r"(?P<open>\+|(?:and|or|&) (?:over|older|above|more)|plus)? *(?:years?)?"
)
_EDGE = re.compile(
    r"(?:(?:<=|≤|up to) *(?P<most>\d+)|(?:>|over) *(?P<over>\d+)) *(?:years?|yrs?)?"
    r"|\[(?P<closed>\d+(?:\.\d+)?), *(?P<open>\d+(?:\.\d+)?|inf)\)"
)


def as_seen(text: str) -> str:
    """Text that looks the same is the same: one form of each accent, and one kind of space."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _BLANK.sub(" ", _INVISIBLE.sub("", text)))


def narrow(cell: str) -> str:
    """With full-width letters and the typographic minus as ASCII."""
    return cell if cell.isascii() else as_seen(cell).translate(_NARROW).strip()


def band(cell: str) -> tuple[float, float] | None:
    """The limits of a band such as 60-64, <5 or 85+. The second is NaN for a plain 60."""
    if not (match := _BAND.fullmatch(narrow(cell).casefold())):
        return None
    last = "inf" if match["open"] or match["from"] else match["end"] or match["under"] or "nan"
    return float(match["start"] or 0), float(last)


def bands(cells: tuple[str, ...]) -> list[tuple[float, float] | None]:
    """The limits of each band in a column, or None for a cell that is not clearly one.

    A band such as >64 is clear only after one such as 55-64, which shows where it begins.
    """
    found = [band(cell) for cell in cells]
    ends = {limits[1] for limits in found if limits and 0 < limits[0] < limits[1]}
    for row, cell in enumerate(cells):
        if match := _EDGE.fullmatch(narrow(cell).casefold()):
            if match["closed"]:
                found[row] = float(match["closed"]), float(match["open"])
            elif match["most"]:
                found[row] = 0.0, float(match["most"])
            elif before := ends & {float(match["over"]), float(match["over"]) - 1}:
                found[row] = max(before) + 1, float("inf")
    return found


def band_starts(cells: tuple[str, ...]) -> list[float]:
    """Each cell's lower limit. Empty unless these are bands, and not text or plain numbers."""
    found = [limits for limits in bands(cells) if limits]
    if len(found) < len(cells) or all(last != last for _, last in found):
        return []
    return [first for first, _ in found]


def plain_name(name: str) -> str:
    """A column's name without the case and spacing that people vary."""
    return re.sub(r"[\s_]+", "_", narrow(name).strip().casefold())


def option(key: str, value: str) -> str:
    """How to give a reading option, for a message that may meet the user in either place."""
    quoted = f'"{value}"' if value in ".," else value
    return f"--{key.replace('_', '-')} {quoted} (in a scenario, `{key}: {quoted}`)"


def unit(cell: str) -> str:
    """The percent or currency sign of a number, if it has one."""
    return "".join(_UNIT.findall(narrow(cell)))


def number(cell: str, mark: str) -> float | None:
    """The value of a cell whose decimal mark is `mark`. 12% is 0.12, as in a spreadsheet."""
    if _NUMBER[mark].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[mark]))
    cell = narrow(cell)
    before, *rest = _UNIT.split(cell, maxsplit=1)
    sign, after = rest or ("", "")
    if (after and before not in ("", "-")) or not _NUMBER[mark].fullmatch(before + after):
        return None
    value = float((before + after).translate(_TO_PYTHON[mark]))
    return float(f"{value / 100:.15g}") if sign == "%" else value


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks of the cells that can be read in only one way."""
    marked = [cell for cell in cells if "." in cell or "," in cell or not cell.isascii()]
    return {
        mark
        for mark, other in (".,", ",.")
        if any(number(cell, other) is None and number(cell, mark) is not None for cell in marked)
    }


def category(cell: str) -> str:
    """What the spellings of one category share: Late, "late." and <b>late</b> all give "late"."""
    text = _MARKUP.sub(lambda found: found[1] or "", cell.replace("&nbsp;", " "))
    return " ".join(code(text.translate(_TYPED)).split()).rstrip(".")


def code(cell: str) -> str:
    """A category without case, and with 1.0 as 1."""
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", narrow(cell).casefold())
