"""Code lists. Codes are text, and match by prefix whatever their dots, spaces and case."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from microsim.tables.cells import narrow

_CODE = re.compile(r"[^\W_][\w/]*")
_RANGE = re.compile(r"\s*[-\u2013\u00f7]\s*")
# Only after a dot is x a wildcard: it is a real letter in a drug code such as J05AX.
_WILDCARD = re.compile(r"(\.\d*)[xX]+$|\*$|(?<=\.)-$")


def plain_code(code: str) -> str:
    """Write a code in capitals, without spaces, dots or hyphens."""
    return re.sub(r"[\s.\-]", "", narrow(code)).upper()


def codes_in(cell: str) -> list[str]:
    """Give the plain codes in a record's cell: two in "571.2; 571.5", but one in "571,2"."""
    parts = [plain_code(part) for part in re.split(r"[\s,;|]+", cell) if part]
    several = re.search("[;|]", cell) or all(len(part) >= 3 for part in parts)
    return parts if several else ["".join(parts)]


@dataclass(frozen=True)
class Pattern:
    """Matches the codes from `first` to `last`, and all that begin with one of them."""

    written: str
    first: str
    last: str

    @classmethod
    def parse(cls, written: str) -> Pattern:
        """Read 571.2, 456.1x, 50.21-50.99 or the like, or raise ValueError with the cause."""
        parts = _RANGE.split(_WILDCARD.sub(r"\1", written.strip()))
        ends = [plain_code(_WILDCARD.sub(r"\1", part)) for part in parts]
        if len(ends) > 2 or not all(_CODE.fullmatch(end) for end in ends):
            raise ValueError(f"'{written}' is not a code or a range of codes")
        pattern = cls(written, ends[0], ends[-1])
        if not pattern.matches(pattern.first) or min(map(len, ends)) < max(map(len, ends)) - 2:
            raise ValueError(f"the range '{written}' runs backwards or has a short end")
        return pattern

    def matches(self, plain: str) -> bool:
        return plain >= self.first and plain[: len(self.last)] <= self.last


CodeList: TypeAlias = Mapping[str, tuple[Pattern, ...]]
"""A list has patterns for each kind of code, so procedure 50.51 is not diagnosis 505.1."""


def lists_holding(code: str, kind: str, lists: Mapping[str, CodeList]) -> list[str]:
    """Name the lists that match any code in a record's cell of this kind."""
    plains = codes_in(code)
    return [
        name
        for name, kinds in lists.items()
        if kind in kinds and any(p.matches(plain) for p in kinds[kind] for plain in plains)
    ]


class Damage(NamedTuple):
    code: str
    listed: str
    certain: bool
    """It is false if `code` may be a real code, and not the listed one without a zero."""


def lost_zeros(codes: Collection[str], kind: str, lists: Mapping[str, CodeList]) -> list[Damage]:
    """Find one file's codes that look like listed ones which a spreadsheet took for numbers.

    070.54 becomes 70.54, 07054 becomes 7054, and 155.0 becomes 155.
    """
    dotted = {code: code.replace(",", ".") for code in codes if re.fullmatch(r"[\d.,]+", code)}
    keeps_zeros = any(code.startswith("0") for code in dotted)
    found = []
    for name, kinds in lists.items():
        for pattern in kinds.get(kind, ()):
            listed = _WILDCARD.sub(r"\1", pattern.written)
            if not re.fullmatch(r"0*[1-9]\d*(\.\d*)?", listed):
                continue
            led, bare = listed.startswith("0"), pattern.first.lstrip("0")
            # Only a final zero after the point is lost: 155.0 and 155.00 both become 155.
            short = re.sub(r"(\.\d*?)0+$", r"\1", listed).rstrip(".")
            for code, text in dotted.items():
                certain = led and "." in listed and text.startswith(listed.lstrip("0"))
                headless = led and not keeps_zeros and text.isdigit() and text.startswith(bare)
                cut = text == short and text != listed
                if certain or ((headless or cut) and name not in lists_holding(code, kind, lists)):
                    found.append(Damage(code, pattern.written, certain))
                    break
    return found
