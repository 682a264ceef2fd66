"""Names of cells and sheets that Excel accepts, made from a user's own words."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

_LIKE_A_CELL = re.compile(r"[a-z]{1,3}\d+|r|c|rc|true|false", re.IGNORECASE)
_BAD_START = re.compile(r"[\d.]|(r|c|rc)\d", re.IGNORECASE)
"""Excel takes C1_cost for a reference in its R1C1 style, and no ending would mend that."""
_LONGEST_NAME, _LONGEST_SHEET = 200, 31
_LONGEST_MADE_UP = 60
_SMALL_WORDS = {"a", "the", "of", "in", "for", "its", "with"}


class Names:
    """Gives out defined names. Excel ignores their case, so two may not differ only in that."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, wanted: str) -> str:
        """The name nearest to the one wanted. `_` is added if Excel would take it for a cell."""
        name = re.sub(r"[^\w.]+", "_", unicodedata.normalize("NFKC", wanted))
        name = name[:_LONGEST_NAME] or "value"
        name = f"_{name}" if _BAD_START.match(name) else name
        first, dot, rest = name.partition(".")  # Excel reads A1.B2 as a range.
        stem = name = f"{first}_{dot}{rest}" if _LIKE_A_CELL.fullmatch(first) else name
        number = 1
        while name.casefold() in self._taken:
            name = f"{stem}_{(number := number + 1)}"
        self._taken.add(name.casefold())
        return name

    def from_label(self, label: str, prefix: str = "") -> str:
        """A name made of the first words of a label, but for the small ones."""
        name = prefix
        for word in (w for w in re.findall(r"[^\W_]+", label.lower()) if w not in _SMALL_WORDS):
            if len(name) + len(word) > _LONGEST_MADE_UP:
                break
            name = f"{name}_{word}".lstrip("_")
        return self.new(name)


def sheet_names(labels: Iterable[str]) -> list[str]:
    """A distinct name for a sheet with each of these labels."""
    names: list[str] = []
    for label in labels:
        stem = " ".join(re.sub(r"[^\w +.,()-]", " ", label).split())
        name, number = stem[:_LONGEST_SHEET].rstrip(), 1
        while name.casefold() in map(str.casefold, names):
            ending = f" ({(number := number + 1)})"
            name = stem[: _LONGEST_SHEET - len(ending)] + ending
        names.append(name)
    return names
