"""What the text of one cell can mean: nothing, a number, yes or no."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "nat", "null", "#n/a", "#na", "#null!", "<na>", "\\n"}
    | {".", "..", "...", "-", "--", "\u2013", "\u2014", "?"}
)
"""These cells hold no value, in any case. "None" is a category, as in no treatment."""
YES = frozenset({"1", "true", "t", "yes", "y", "wahr", "vrai", "vero", "verdadero", "waar"})
NO = frozenset({"0", "false", "f", "no", "n", "falsch", "faux", "falso", "onwaar"})
CENSORED = re.compile(r"cens|cnsr|alive|living|lost|ltfu|withdr|no event|event.free", re.IGNORECASE)
"""It matches the start of the words for follow-up that ends without the event."""

_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {
    0x2212: ord("-"),
    0x3000: ord(" "),
}
_BLANK, _INVISIBLE = re.compile("[\u00a0\u2009\u202f]"), re.compile("[\u200b\u200e\u200f\ufeff]")
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+ ?/?>|^\*\*(.+)\*\*$")
"""It matches what a terminal, a web page or Markdown leaves around a pasted word."""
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
_STOPS_SHORT = re.compile(r"<(?!=)|under|less than|\[")
"""It matches the bands that plainly leave out their upper limit."""
_TOTALS = {"total", "totals", "subtotal", "totale", "gesamt", "insgesamt", "overall", "all"}
_TOTALS |= {"all_ages", "all_persons", "persons", "both", "both_sexes"}


def as_seen(text: str) -> str:
    """Make texts that look alike equal: one form of each accent, and no unusual spaces."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _BLANK.sub(" ", _INVISIBLE.sub("", text)))


def narrow(cell: str) -> str:
    """Write full-width characters and the typographic minus as their ASCII forms."""
    return cell if cell.isascii() else as_seen(cell).translate(_NARROW).strip()


def band(cell: str) -> tuple[float, float] | None:
    """Give the two limits, as written, of a band such as 60-64, or None for other text.

    So <5 is (0, 5) and 85+ is (85, inf). A plain 60 is (60, NaN).
    """
    if not (match := _BAND.fullmatch(narrow(cell).casefold())):
        return None
    last = "inf" if match["open"] or match["from"] else match["end"] or match["under"] or "nan"
    return float(match["start"] or 0), float(last)


def bands(cells: tuple[str, ...]) -> list[tuple[float, float] | None]:
    """Give the limits of each band in a column, or None for a cell that is not clearly one.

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
    """Give each cell's lower limit if the column holds bands, and otherwise an empty list.

    A column of plain numbers does not count as bands.
    """
    found = [limits for limits in bands(cells) if limits]
    if len(found) < len(cells) or all(last != last for _, last in found):
        return []
    return [first for first, _ in found]


def band_edges(cells: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    """Give the edges of each of a column's bands that is clear. The upper one is not in the band.

    The column must show how its bands end: 50-54 runs to 55 beside 55-59, and so does 50-55 beside
    55-60. Rolling periods such as 2010-2012 and 2011-2013 show nothing. Plain numbers are single
    years only if each of them is beside the next band, or after a plain number.
    """
    found = {cell: limits for cell, limits in zip(cells, bands(cells), strict=True) if limits}
    starts = {first for first, _ in found.values()}
    plain = {cell: first for cell, (first, last) in found.items() if last != last}
    edges: dict[str, tuple[float, float]] = {}
    if all(first + 1 in starts or first - 1 in plain.values() for first in plain.values()):
        edges |= {cell: (first, first + 1) for cell, first in plain.items()}
    ranges: dict[str, tuple[float, float]] = {}
    over: dict[str, float] = {}
    for cell, (first, last) in found.items():
        text = narrow(cell).casefold()
        if (match := _EDGE.fullmatch(text)) and match["over"]:
            over[cell] = float(match["over"])
        elif first < last:
            (edges if last == math.inf or _STOPS_SHORT.search(text) else ranges)[cell] = first, last
    # Where >60 begins depends on how the other bands end, so it decides that only if they do not.
    stated = {first for cell, (first, _) in found.items() if cell not in over}
    # A subtotal or a rolling period shows nothing: a band within it would be taken for the next.
    whole = {
        (first, last)
        for first, last in ranges.values()
        if first not in plain.values() and not any(first < start < last for start in starts)
    }
    steps = _steps(whole, stated) or _steps(whole, starts)
    if len(steps) == 1:
        (step,) = steps
        edges |= {cell: (first, last + step) for cell, (first, last) in ranges.items()}
        edges |= {cell: (found[cell][0] if step else age, math.inf) for cell, age in over.items()}
    return edges


def _steps(ranges: set[tuple[float, float]], starts: set[float]) -> set[int]:
    """Give the steps from a range's upper limit to the next start: 0, 1 or both.

    A range with no band next to it gives none.
    """
    return {int(last not in starts) for _, last in ranges if {last, last + 1} & starts}


def is_total(cell: str) -> bool:
    """Say whether a category stands for all the others together, as "All ages" does."""
    return plain_name(cell) in _TOTALS


def plain_name(name: str) -> str:
    """Give a column's name in lower case, with one _ for each run of spaces or underscores."""
    return re.sub(r"[\s_]+", "_", narrow(name).strip().casefold())


def option(key: str, value: str) -> str:
    """Write a reading option both as a flag and as a scenario's key, for a message."""
    quoted = f'"{value}"' if value in ".," else value
    return f"--{key.replace('_', '-')} {quoted} (in a scenario, `{key}: {quoted}`)"


def unit(cell: str) -> str:
    """Give the percent or currency sign in a cell, or "" if it has none."""
    return "".join(_UNIT.findall(narrow(cell)))


def number(cell: str, mark: str) -> float | None:
    """Read a cell whose decimal mark is `mark`, or give None if it is not a number.

    Thousands may be grouped, and a currency sign is ignored. 12% is 0.12, as in a spreadsheet.
    """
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
    """Say whether a cell is a number under either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def marks_shown(cells: Iterable[str]) -> set[str]:
    """Give each decimal mark that some cell needs: 1,5 needs ",", but 1,234 needs neither."""
    marked = [cell for cell in cells if "." in cell or "," in cell or not cell.isascii()]
    return {
        mark
        for mark, other in (".,", ",.")
        if any(number(cell, other) is None and number(cell, mark) is not None for cell in marked)
    }


def category(cell: str) -> str:
    """Give the form that spellings share: Late, "late." and <b>late</b> give "late"."""
    text = _MARKUP.sub(lambda found: found[1] or "", cell.replace("&nbsp;", " "))
    return " ".join(code(text.translate(_TYPED)).split()).rstrip(".")


def code(cell: str) -> str:
    """Give a cell in lower case and with 1.0 as 1, so that codes can be compared."""
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", narrow(cell).casefold())
